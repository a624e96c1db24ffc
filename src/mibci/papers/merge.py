"""`mibci reproduce --merge`: one table out of stores and finished tables' CSV files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from mibci.atomic import locked
from mibci.data.cohort import chosen_subjects
from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.news import say
from mibci.papers.cell_costs import with_costs
from mibci.papers.cells import Selection, compose_cells
from mibci.papers.composer import Composer, parse_override
from mibci.papers.files import table_text, write_table
from mibci.papers.filling import FilledTable
from mibci.papers.identity import settings_key
from mibci.papers.merging import Conflict, Offer, fuller, same_extent
from mibci.papers.outcome import Outcome, Position, Score, empty_outcome
from mibci.papers.reading import SavedCell, plain_label, read_cells
from mibci.papers.stored_cells import StoredCells
from mibci.store.units import Store
from mibci.units.ingredients import cache_of, make_source

_REMEDY = "Nothing was written. Leave one of them out, or delete that cell's lines or units from it."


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
    settings = next(iter(selections[0].cells.values())).settings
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
        texts = []
        for merged in tables:
            filled = merged.filled()
            texts.append(
                f"{table_text(filled)}\n\nWritten to {write_table(filled, out / filled.selection.name)}\n"
            )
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
            if outcome.complete and not outcome.changes and not table.costs and self._has_scores(cell):
                for place in (place for place, key in self.keys.items() if key == outcome.settings_key):
                    if chosen_subjects(make_source(self.whole.cells[place].settings)) == list(
                        outcome.subjects
                    ):
                        yield place, self._borrowed(place, outcome)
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
        return {name: outcome.scores[name].at_scale(self.table.scale(name)) for name in self.table.rates}

    def _borrowed(self, place: Position, outcome: Outcome) -> Outcome:
        seeds, cell = list(outcome.seeds), self.whole.cells[place]
        return replace(
            outcome,
            departures=(f"seeds={seeds}".replace(" ", ""),) * (seeds != sorted(cell.settings.seeds)),
            stand_in=cell.stand_in,
            scores=self._in_units(outcome),
            costs={},
            cost_notes=(),
        )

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
