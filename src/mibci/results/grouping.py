"""Which units may be pooled into a row, and which rows may be compared."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

from mibci.config.recipe import Flat, Recipe, shipped_recipe
from mibci.data.trials import natural_order
from mibci.hashing import key_of
from mibci.metrics import BALANCED, Metric
from mibci.plain_text import Row
from mibci.results.description import departures_of, overrides
from mibci.results.marks import LEAKY_KEY, Marks, most_marked_first
from mibci.results.scores import Scores, lead_metric
from mibci.settings import flatten
from mibci.store.searches import TRIAL, StoredSearch, only_tried, stored_searches
from mibci.store.units import Store, StoredUnit

_DATA = ("dataset.", "protocol.")


@dataclass(eq=False)
class Entry:
    """One method under one condition, over any subjects and seeds: a row of the tables."""

    condition: "Condition"
    settings: Flat  # model, preprocess, train and hardware
    recipe: Recipe
    by_key: dict[str, StoredUnit] = field(default_factory=dict)
    missing: set[str] = field(default_factory=set)  # keys of the units that were asked for and are not stored
    places: dict[tuple[Any, ...], str] = field(default_factory=dict)  # its units' keys, by `_place`
    label: str = ""
    brief: str = ""  # with only what tells it from the other rows of its model
    former: tuple[str, ...] = ()  # its label and brief, if the user gave it a name in their place
    told: Flat = field(default_factory=dict)  # the settings in its label
    varied: Flat = field(default_factory=dict)  # the settings in which this model's rows differ
    version: int | None = None  # numbers rows with equal settings that were trained by different code
    search: StoredSearch | None = None  # if one chose each fold's settings; `settings` are the first unit's

    @property
    def model(self) -> str:
        return str(self.settings["model.name"])

    @property
    def names(self) -> tuple[str, ...]:
        return self.label, self.brief, *self.former

    @property
    def family(self) -> str:
        """Its name, but for the settings that tell it from others."""
        if not self.search:
            return self.model
        return " or ".join(sorted({unit.settings["model"]["name"] for unit in self.units})) + " (searched)"

    @property
    def named(self) -> Flat:
        """The settings that may be said of all its units."""
        if not self.search:
            return self.settings
        varied = (key for key in _by_fold(self.search) if not key.startswith((*_DATA, "model.name")))
        return self.settings | dict.fromkeys(varied, "searched") | {"search.trials": self.search.n_trials}

    @property
    def departures(self) -> Flat:
        """From its model's file. What a search chose is one, whatever the value."""
        if not self.search:
            return departures_of(self.recipe)
        names = {name.lstrip("+") for study in self.search.studies for name in study["chosen"]}
        searched = [key for key in self.search.record["varied"] if key in names]
        chosen = {key: "searched" if self.search.nested else self.settings.get(key) for key in searched}
        return departures_of(self.recipe) | {k: v for k, v in chosen.items() if not k.startswith(_DATA)}

    @property
    def shortfall(self) -> str | None:
        """Such as '60 of 200 epochs', if `train.max_epochs` is below the recipe's."""
        given, whole = self.settings["train.max_epochs"], self.recipe["epochs"]
        trained = any(unit.record["epochs"] for unit in self.by_key.values())
        return f"{given} of {whole} epochs" if trained and whole and given < whole else None

    @property
    def units(self) -> list[StoredUnit]:
        return list(self.by_key.values())

    @property
    def planned(self) -> int:
        return len(self.by_key) + len(self.missing)

    @cached_property
    def scores(self) -> Scores:
        """Read it only once the entry is whole."""
        return Scores(self.units, self.condition.asked)

    @property
    def marks(self) -> Marks:
        alignment, adaptation = self.settings["preprocess.alignment"], self.settings["train.adaptation"]
        thinned = self.settings["preprocess.reject_test"]
        return Marks(self.condition.simulated, self.condition.leaky, alignment, adaptation, thinned)

    @property
    def mark_columns(self) -> Row:
        """In the order of the report's CSV files."""
        marks = self.marks
        columns: Row = {
            "simulated": marks.simulated,
            "alignment": marks.alignment,
            "adaptation": marks.adaptation,
        }
        columns |= {"departures": overrides(self.departures), "leaky": marks.leaky}
        return columns | {"reject_test": marks.reject_test}

    def marked(self, name: str | None = None, *, short: bool = True, missing: bool = False) -> str:
        """Its label or another name, with the marks that `naming.mark_notes` explains."""
        epochs = f" ({self.shortfall})" if short and self.shortfall else ""
        incomplete = " ‡" * bool(missing or self.missing)
        return (self.label if name is None else name) + epochs + self.marks.signs + incomplete


@dataclass(eq=False)
class Condition:
    """One body of data, split one way. Nothing is pooled or paired across conditions."""

    settings: Flat  # dataset and protocol
    simulated: bool
    drawn_from: list[str] | None  # under a protocol across subjects
    origin: Flat  # where the recordings were
    facts: dict[tuple[Any, ...], Any] = field(default_factory=dict)  # see _facts
    entries: list[Entry] = field(default_factory=list)
    experiments: set[str] = field(default_factory=set)  # their keys
    label: str = ""
    asked: Metric | None = None  # set it before any scores are read

    @cached_property
    def metric(self) -> Metric:
        """What its rows are compared by."""
        return self.asked or lead_metric(entry.scores for entry in self.entries)

    @property
    def units(self) -> list[StoredUnit]:
        return [unit for entry in self.entries for unit in entry.units]

    @property
    def scored(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.scores.subjects]

    @property
    def subjects(self) -> list[str]:
        return natural_order({subject for entry in self.entries for subject in entry.scores.subjects})

    @property
    def leaky(self) -> bool:
        return LEAKY_KEY in self.settings

    @property
    def fingerprints(self) -> dict[str, str]:
        return {fact[1]: digest for fact, digest in self.facts.items() if fact[0] == "data"}

    @property
    def title(self) -> str:
        return self.label + " (LEAKY split)" * self.leaky + " (SIMULATED data)" * self.simulated

    def name_of(self, entry: Entry) -> str:
        """The one name of an experiment in every output."""
        return f"{entry.label} on {self.label}"


def common_metric(entries: Iterable[Entry]) -> Metric:
    """For what spans conditions: balanced accuracy if any leads with it."""
    leading = [condition.metric for condition in dict.fromkeys(entry.condition for entry in entries)]
    return BALANCED if BALANCED in leading else leading[0]


@dataclass(frozen=True)
class Run:
    """What one command asked for."""

    settings: Flat
    units: list[StoredUnit]
    missing: set[str]
    subjects: list[str]
    simulated: bool
    recipe: Recipe | None = None  # None for a unit that was copied in without its experiment
    search: StoredSearch | None = None
    key: str = ""  # of its experiment

    def section(self, data: bool) -> Flat:
        return {k: v for k, v in self.settings.items() if v is not None and k.startswith(_DATA) == data}

    @property
    def drawn_from(self) -> list[str] | None:
        return self.subjects if self.units and self.units[0].record["data"]["drawn_from"] else None

    @property
    def origin(self) -> Flat:
        origin = self.units[0].record["data"]["origin"] if self.units else {}
        return {key: value for key, value in origin.items() if key != "data_dir"}


def find_conditions(store: Store, *, tried: bool = False) -> list[Condition]:
    """With `tried`, the settings that a search passed over are rows too."""
    return conditions_of(_runs(store, tried))


def searched_condition(store: Store, search: StoredSearch) -> Condition | None:
    """That of one search alone. None if no chosen unit is stored."""
    stored = {key: store.unit(key) for key in search.choices if store.has(key)}
    return next(iter(conditions_of(_searched(search, stored, _recipes(store.experiments())))), None)


def conditions_of(runs: Iterable[Run]) -> list[Condition]:
    by_data: dict[str, list[Condition]] = {}
    by_method: dict[tuple[Condition, str, StoredSearch | None], list[Entry]] = {}
    unrecorded: set[Entry] = set()
    # The largest first, so that the runs which it spans find one another through it.
    for run in sorted(runs, key=lambda run: -len(run.units)):
        facts, data, method = _facts(run.units), run.section(data=True), run.section(data=False)
        conditions = by_data.setdefault(key_of(data), [])
        if (condition := next((c for c in conditions if _same_data(c, run, facts)), None)) is None:
            conditions.append(condition := Condition(data, run.simulated, run.drawn_from, run.origin))
        condition.facts |= facts
        condition.experiments.add(run.key)
        entries = by_method.setdefault((condition, key_of(method), run.search), [])
        if (entry := next((e for e in entries if _same_code(e, run)), None)) is None:
            entry = Entry(condition, method, run.recipe or shipped_recipe(run.settings), search=run.search)
            entries.append(entry)
            condition.entries.append(entry)
            unrecorded.add(entry)
        if run.recipe and entry in unrecorded:
            entry.recipe = run.recipe
            unrecorded.remove(entry)
        entry.by_key |= {unit.key: unit for unit in run.units}
        entry.places |= {_place(unit): unit.key for unit in run.units}
        entry.missing |= run.missing
    return [condition for conditions in by_data.values() for condition in conditions]


def lone_run(unit: StoredUnit, recipe: Recipe | None = None) -> Run:
    data = unit.record["data"]
    return Run(flatten(unit.settings), [unit], set(), data["drawn_from"] or [], data["simulated"], recipe)


def _runs(store: Store, tried: bool) -> Iterator[Run]:
    """By experiment, as two may share a unit, whose record then has the settings of only one."""
    stored, searches = {unit.key: unit for unit in store.units()}, stored_searches(store)
    experiments = store.experiments()
    recipes = _recipes(experiments)
    claimed = set() if tried else only_tried(experiments, searches)
    for search in searches:
        claimed.update(search.choices)
        yield from _searched(search, stored, recipes)
    for e in (experiment for experiment in experiments if not experiment.get(TRIAL)):
        keys = [unit["key"] for unit in e["units"]]
        units, missing = [stored[key] for key in keys if key in stored], {k for k in keys if k not in stored}
        claimed.update(keys)
        about = (e["subjects"], e["simulated"], e["recipe"])
        yield Run(flatten(e["settings"]), units, missing, *about, key=e["key"])
    # Copied in without its experiment, or only tried.
    yield from (lone_run(unit, recipes.get(key)) for key, unit in stored.items() if key not in claimed)


def _recipes(experiments: list[dict[str, Any]]) -> dict[str, Recipe]:
    return {unit["key"]: e["recipe"] for e in experiments for unit in e["units"]}


def _searched(
    search: StoredSearch, stored: dict[str, StoredUnit], recipes: dict[str, Recipe]
) -> Iterator[Run]:
    choices = search.choices
    if units := most_marked_first(stored[key] for key in choices if key in stored):
        # A study whose trials all failed has no keys to miss, so numbers stand in for them.
        missing = {*(k for k in choices if k not in stored), *map(str, range(search.planned - len(choices)))}
        varied = [key for key in _by_fold(search) if key.startswith("dataset.") and key != "dataset.name"]
        settings = flatten(units[0].settings) | dict.fromkeys(varied, "searched")
        simulated, recipe = units[0].record["data"]["simulated"], recipes.get(units[0].key)
        yield Run(settings, units, missing, search.record["subjects"], simulated, recipe, search)


def _by_fold(search: StoredSearch) -> list[str]:
    """The settings whose value may differ from fold to fold."""
    return search.record["varied"] if search.nested else []


def _facts(units: list[StoredUnit]) -> dict[tuple[Any, ...], Any]:
    """What two runs must agree on, wherever both speak of it."""
    facts: dict[tuple[Any, ...], Any] = {}
    for record in (unit.record for unit in units):
        signal = record["signal"]
        facts["signal",] = [
            sorted(set(signal["channels"]) - set(signal.get("eog", ()))),
            *(signal[k] for k in ("classes", "sfreq", "n_samples")),
        ]
        facts |= {("data", subject): digest for subject, digest in record["data"]["fingerprints"].items()}
        facts |= {("split", subject, record["fold"]): record["split"] for subject in record["subjects"]}
    return facts


def _same_data(condition: Condition, run: Run, facts: dict[tuple[Any, ...], Any]) -> bool:
    if not run.units:
        return condition.drawn_from in (None, run.subjects)
    shared = facts.keys() & condition.facts
    # A folder may move. Recordings from another folder are the same only if some subject's trials are.
    same_source = condition.origin == run.origin or any(fact[0] == "data" for fact in shared)
    agree = all(condition.facts[fact] == facts[fact] for fact in shared)
    return same_source and agree and condition.drawn_from == run.drawn_from


def _same_code(entry: Entry, run: Run) -> bool:
    """Equal settings, split and seed under two keys mean that the code changed in between."""

    def code(unit: StoredUnit) -> tuple[Any, ...]:
        return unit.record["run"]["numerical_revision"], unit.record["method"]

    same_keys = all(entry.places.get(_place(unit), unit.key) == unit.key for unit in run.units)
    return same_keys and len({code(unit) for unit in (*islice(entry.by_key.values(), 1), *run.units[:1])}) < 2


def _place(unit: StoredUnit) -> tuple[Any, ...]:
    return unit.record["split"], unit.record["fold"], unit.record["seed"]
