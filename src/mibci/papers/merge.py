"""`mibci reproduce --merge`: one table out of stores and finished tables' CSV files.

Nothing is chosen between results that disagree.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from math import isclose
from pathlib import Path
from typing import Any

from mibci.atomic import locked
from mibci.data.cohort import chosen_subjects
from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.news import say
from mibci.papers.cells import Cell, Composer, Selection, compose_cells, parse_override
from mibci.papers.filling import FilledTable
from mibci.papers.layout import table_text
from mibci.papers.outcome import (
    Outcome,
    Position,
    Score,
    SettingsKey,
    empty_outcome,
    settings_key,
    with_costs,
    with_units,
)
from mibci.papers.planning import count_units, subjects_if_gone
from mibci.papers.reading import TOLERANCE, SavedCell, plain_label, read_cells
from mibci.papers.reproduction import write_table
from mibci.papers.schema import PaperTable, is_percentage
from mibci.settings import Settings
from mibci.store.searches import whole_experiments
from mibci.store.units import Store, StoredUnit
from mibci.units.ingredients import cache_of, make_protocol, make_source

_REMEDY = "Nothing was written. Leave one of them out, or delete that cell's lines or units from it."


@dataclass(frozen=True)
class Offer:
    source: str
    outcome: Outcome

    def __str__(self) -> str:
        o = self.outcome
        seeds = ",".join(map(str, o.seeds))
        return f"{self.source} ({o.units} of {o.planned} units, {len(o.trials)} subjects, seeds {seeds})"


class Conflict(UserError):
    """Two results of one cell, of which neither can replace the other."""


def fuller(first: Offer, second: Offer) -> Offer:
    """With the same settings and trials: a complete result over an incomplete one, or else the one that has
    all the other's subjects and seeds. Between equals, the one that says more, and then the first."""
    a, b = first.outcome, second.outcome
    if not a.measured or not b.measured:
        return second if b.measured else first
    if cause := next(_disagreements(a, b), None):
        raise Conflict(f"{first.source} and {second.source} have {cause}.")
    if a.complete != b.complete and a.changes == b.changes:
        return first if a.complete else second
    able = [offer for offer, other in ((first, b), (second, a)) if _covers(offer.outcome, other)]
    if not able:
        raise Conflict(
            f"{first} and {second} each have units that the other lacks, and only stores can be joined "
            "within a cell."
        )
    return max(able, key=lambda offer: _detail(offer.outcome))


def same_extent(a: Outcome, b: Outcome) -> bool:
    return _covers(a, b) and _covers(b, a)


def _covers(a: Outcome, b: Outcome) -> bool:
    return a.units >= b.units and set(a.seeds) >= set(b.seeds) and a.trials.keys() >= b.trials.keys()


def _detail(outcome: Outcome) -> tuple[bool, bool, int, bool]:
    return outcome.complete, outcome.track_test, len(outcome.costs), "unknown" not in outcome.commits


def _disagreements(a: Outcome, b: Outcome) -> Iterator[str]:
    if a.settings_key != b.settings_key:
        changes = [" ".join(outcome.changes) or "the table's" for outcome in (a, b)]
        commits = [" ".join(commit[:10] for commit in outcome.commits) for outcome in (a, b)]
        if changes[0] != changes[1]:
            yield f"different settings: {changes[0]}, against {changes[1]}"
        yield f"different settings: the table or the recipe changed (commits {' and '.join(commits)})"
    # A subject of an incomplete cell may lack folds or seeds, and then differs for that reason alone.
    if (a.complete and b.complete) or (same_extent(a, b) and a.trials == b.trials):
        both = [subject for subject in a.trials if subject in b.trials]
        if others := [subject for subject in both if a.trials[subject] != b.trials[subject]]:
            yield f"different data: the trials of subject {', '.join(others)} are not the same"
        for name in (name for name in a.scores if name in b.scores and a.seeds == b.seeds):
            ours, theirs = a.scores[name].proportions, b.scores[name].proportions
            for subject in (subject for subject in ours if subject in theirs):
                if abs(ours[subject] - theirs[subject]) > TOLERANCE:
                    values = f"{ours[subject]:.4f} and {theirs[subject]:.4f}"
                    yield f"different values: subject {subject}'s {name} is {values}"
    for name in (name for name in a.costs if name in b.costs):
        if not isclose(a.costs[name], b.costs[name], rel_tol=TOLERANCE):
            yield f"different values: {name} is {a.costs[name]:g} and {b.costs[name]:g}"


def distinct_units(units: Sequence[StoredUnit]) -> list[StoredUnit]:
    """One for each fold and seed, out of units with one cell's settings. One that tracked the test wins."""
    kept: dict[tuple[object, ...], StoredUnit] = {}
    splits: dict[tuple[object, ...], StoredUnit] = {}
    methods: dict[str, StoredUnit] = {}
    for unit in sorted(units, key=lambda unit: not unit.settings["train"]["track_test"]):
        record = unit.record
        fold = (tuple(record["subjects"]), record["fold"])
        variant = repr((unit.settings["train"]["track_test"], unit.settings["hardware"]))
        for cause, other, view in (
            ("different data", splits.setdefault(fold, unit), lambda u: u.record["split"]),
            ("different code for the model", methods.setdefault(variant, unit), lambda u: u.record["method"]),
            ("different values", kept.setdefault((*fold, record["seed"]), unit), _confusions),
        ):
            if view(other) != view(unit):
                raise Conflict(f"The units {other.folder} and {unit.folder} have {cause}.")
    return list(kept.values())


def _confusions(unit: StoredUnit) -> object:
    return {subject: result["confusion"] for subject, result in unit.record["subjects"].items()}


class StoredCells:
    """Several stores as one. A cell's units are found by their settings, so that no recording is needed."""

    def __init__(self, stores: Sequence[Store]) -> None:
        self.stores = stores
        self._taken: set[Path] = set()

    @cached_property
    def _units(self) -> list[tuple[Store, StoredUnit]]:
        return [(store, unit) for store in self.stores for unit in store.units()]

    @cached_property
    def _experiments(self) -> list[dict[str, Any]]:
        return [experiment for store in self.stores for experiment in whole_experiments(store)]

    def use_of(self, store: Store) -> tuple[int, int]:
        """How many of its units belong to a cell that was sought, and how many it has."""
        folders = {unit.folder for own, unit in self._units if own == store}
        return len(folders & self._taken), len(folders)

    def find(
        self, cell: Cell, table: PaperTable, *, any_seeds: bool
    ) -> tuple[Outcome, list[StoredUnit], list[int]] | None:
        """Also the seeds that were left out: with `any_seeds`, unfinished ones beside a finished one."""
        settings = cell.settings
        try:
            key = SettingsKey(settings)
            subjects = subjects_if_gone(settings, self._experiments) or chosen_subjects(make_source(settings))
        except UserError:  # no run can have had these settings
            return None
        found = [
            (store, unit)
            for store, unit in self._units
            if unit.settings["model"]["name"] == settings.model.get("name")
            and (any_seeds or unit.record["seed"] in settings.seeds)
            and unit.record["data"]["drawn_from"] in (None, subjects)
            and set(unit.record["subjects"]) <= set(subjects)
            and key.of(unit.settings, unit.record["run"]["numerical_revision"]) == key.own
        ]
        if not found:
            return None
        self._taken |= {unit.folder for _, unit in found}
        units, folds = distinct_units([unit for _, unit in found]), self._folds(settings, key, subjects)
        begun = [unit.record["seed"] for unit in units]
        finished = {seed for seed in begun if begun.count(seed) == folds}
        seeds = sorted((finished or set(begun)) if any_seeds else settings.seeds)
        units = [unit for unit in units if unit.record["seed"] in seeds]
        outcome = empty_outcome(cell, units[0].record["data"]["simulated"]).of_seeds(cell, seeds)
        outcome = replace(outcome, subjects=subjects, planned=folds * len(seeds))
        return with_units(outcome, units, table), units, sorted(set(begun) - set(seeds))

    def _folds(self, settings: Settings, key: SettingsKey, subjects: list[str]) -> int:
        """Units for each seed: as the runs planned them, if together they asked for every subject."""
        across = make_protocol(settings).across_subjects
        runs = [
            experiment
            for experiment in self._experiments
            if (not across or experiment["subjects"] == subjects)
            and key.of(experiment["settings"]) == key.own
        ]
        if not {subject for run in runs for subject in run["subjects"]} >= set(subjects):
            return count_units(make_source(settings), settings, subjects) // len(settings.seeds)
        planned = (unit for run in runs for unit in run["units"] if set(unit["subjects"]) <= set(subjects))
        return len({(tuple(unit["subjects"]), unit["fold"]) for unit in planned})


def merge(
    selections: Sequence[Selection],
    overrides: Sequence[str],
    composer: Composer,
    sources: Sequence[Path],
    out: Path | None,
) -> str:
    """Returns the tables as text. The selections' cells are those sought in stores. A CSV is taken whole."""
    if absent := [path for path in sources if not path.exists()]:
        raise UserError(
            f"{absent[0]} does not exist. --merge takes stores (an output_dir) and tables' CSV files."
        )
    settings = selections[0].shared
    out = out or Path(settings.output_dir, "merged")
    stores = StoredCells([Store.existing(path) for path in sources if path.is_dir()])
    any_seeds = not any(parse_override(word).key == "seeds" for word in overrides)
    with ExitStack() as locks:  # or two merges into one file could each drop the other's row
        for name in sorted(selection.name for selection in selections):
            lock = cache_of(settings).root / "merges" / f"{key_of((out / name).resolve())}.lock"
            locks.enter_context(locked(lock, wait=True))
        saved = {path: read_cells(path) for path in sources if not path.is_dir()}
        tables, used = [], set()
        for selection in selections:
            merged = _Merged(selection, composer)
            used |= {path for path, cells in saved.items() if merged.take_saved(path, cells)}
            merged.take_stored(stores, any_seeds)
            if merged.offers:
                merged.require_no_loss(out / f"{selection.name}.csv")
                tables.append(merged)
        _require_use([s for s in stores.stores if not stores.use_of(s)[0]], saved, used, selections)
        if not tables:
            raise UserError("None of these holds a result yet, so there is nothing to merge.")
        texts = [
            f"{table_text(filled)}\n\nWritten to {write_table(filled, out / filled.selection.name)}\n"
            for filled in map(_Merged.filled, tables)
        ]
    for store in stores.stores:
        taken, held = stores.use_of(store)
        if taken < held:
            say(f"{store.root}: left out {held - taken} of {held} units, which are of no chosen cell.")
    for news in (news for merged in tables for news in merged.news):
        say(news)
    return "\n".join(texts)


def _require_use(
    idle: Sequence[Store],
    saved: Mapping[Path, list[SavedCell]],
    used: set[Path],
    selections: Sequence[Selection],
) -> None:
    names = " or ".join(selection.name for selection in selections)
    for store in idle:
        raise UserError(
            f"{store.root} has no unit with the settings of {names}. Give the overrides of its run, or merge "
            "the CSV that the run wrote under tables/."
        )
    for path, cells in saved.items():
        if cells and path not in used:
            raise UserError(f"{path} is of {cells[0].table}, and has no cell of {names}. Leave it out.")


class _Merged:
    def __init__(self, chosen: Selection, composer: Composer) -> None:
        self.chosen, self.table = chosen, chosen.table
        self.whole = Selection(chosen.name, self.table, list(self.table.rows), list(self.table.columns))
        compose_cells([self.whole], [], composer)
        self.keys = {place: settings_key(cell.settings) for place, cell in self.whole.cells.items()}
        self.offers: dict[Position, list[Offer]] = {}
        self.news: list[str] = []

    def _name(self, place: Position) -> str:
        return ", ".join(filter(None, (self.whole.name, *place)))

    def take_saved(self, path: Path, cells: Sequence[SavedCell]) -> bool:
        found = [(place, outcome) for cell in cells for place, outcome in self._places(path, cell)]
        for place, outcome in found:
            self.offers.setdefault(place, []).append(Offer(str(path), outcome))
        return bool(found)

    def _places(self, path: Path, cell: SavedCell) -> Iterator[tuple[Position, Outcome]]:
        """Its own place; or, if it is of another table, those that hold the same experiment."""
        outcome, table = cell.outcome, self.table
        if cell.table != plain_label(self.whole.name):
            if (
                outcome.complete
                and not (outcome.changes or table.costs or table.replay)
                and self._has_scores(cell)
            ):
                for place, own_cell in self.whole.cells.items():
                    if self.keys[place] != outcome.settings_key:
                        continue
                    if chosen_subjects(make_source(own_cell.settings)) == list(outcome.subjects):
                        borrowed = replace(outcome, scores=self._in_units(outcome), costs={}, cost_notes=())
                        yield place, borrowed.of_seeds(own_cell, outcome.seeds)
            return
        labels = {(plain_label(row), plain_label(column)): (row, column) for row, column in self.keys}
        name = ", ".join(filter(None, cell.position))
        if (own := labels.get(cell.position)) is None:
            raise UserError(
                f"{path} has a result for '{name}', which {cell.table} does not run. Correct the label, or "
                "delete those lines."
            )
        if outcome.units and not (
            self._has_scores(cell) and self._in_units(outcome).items() <= outcome.scores.items()
        ):
            raise UserError(
                f"{path}: '{name}' does not have the table's scores ({', '.join(table.rates)}) in its "
                f"unit and with ± over {table.spread}. If the table has changed, merge the store instead."
            )
        yield own, replace(outcome, outdated=not outcome.changes and outcome.settings_key != self.keys[own])

    def _has_scores(self, cell: SavedCell) -> bool:
        scores, table = cell.outcome.scores, self.table
        return cell.spread == table.spread and bool(table.rates) and scores.keys() >= set(table.rates)

    def _in_units(self, outcome: Outcome) -> dict[str, Score]:
        scores = ((name, outcome.scores[name]) for name in self.table.rates)
        return {name: s.at_scale(self.table.scale(name)) if is_percentage(name) else s for name, s in scores}

    def take_stored(self, stores: StoredCells, any_seeds: bool) -> None:
        for place, cell in self.chosen.cells.items() if self.table.rates and stores.stores else ():
            try:
                found = stores.find(cell, self.table, any_seeds=any_seeds)
            except Conflict as conflict:
                raise UserError(f"{self._name(place)}: {conflict} {_REMEDY}") from None
            if found:
                outcome, units, unfinished = found
                source = " with ".join(dict.fromkeys(str(unit.folder.parents[1]) for unit in units))
                outcome = with_costs(outcome, units, cell.settings, self.table.costs, train=False)
                self.offers.setdefault(place, []).append(Offer(source, outcome))
                if unfinished:
                    self.news.append(f"{self._name(place)}: left out the unfinished seeds {unfinished}.")

    def _kept(self, place: Position) -> Offer:
        """The fullest is tried first, so that the order of the sources does not matter."""
        kept, *others = sorted(self.offers[place], key=lambda o: (not o.outcome.complete, -o.outcome.units))
        try:
            for other in others:
                kept = fuller(kept, other)
        except Conflict as conflict:
            raise UserError(f"{self._name(place)}: {conflict} {_REMEDY}") from None
        return kept

    def require_no_loss(self, target: Path) -> None:
        """The file that is about to be replaced may be the only record of its rows."""
        kept = {place: self._kept(place) for place in self.offers}
        remedy = "Add it to --merge, or choose another --out."
        try:
            cells = read_cells(target) if target.exists() else []
        except UserError as error:
            raise UserError(
                f"The merge would replace {target}. Move it, or choose another --out. {error}"
            ) from None
        for cell in (cell for cell in cells if cell.outcome.measured):
            if not (places := list(self._places(target, cell))):
                raise UserError(
                    f"The merge would replace {target}, which is of {cell.table}. Choose another --out."
                )
            for place, outcome in places:
                offer = kept.get(place)
                try:
                    safe = offer is not None and fuller(offer, Offer(str(target), outcome)) is offer
                except Conflict:
                    safe = False
                if not safe:
                    raise UserError(
                        f"The merge would replace {target} and lose {self._name(place)}. {remedy}"
                    )

    def filled(self) -> FilledTable:
        """Every row, and the columns that have a result."""
        columns = [column for column in self.table.columns if any(at == column for _, at in self.offers)]
        selection = replace(self.whole, columns=columns)
        outcomes = {}
        for place in selection.places:
            if place not in self.offers:
                outcomes[place] = empty_outcome(self.whole.cells[place])
                continue
            kept = self._kept(place)
            outcomes[place] = kept.outcome
            for other in self.offers[place]:
                if other.outcome.measured and not same_extent(other.outcome, kept.outcome):
                    self.news.append(f"{self._name(place)}: kept {kept} in place of {other}.")
        return FilledTable(selection, outcomes)
