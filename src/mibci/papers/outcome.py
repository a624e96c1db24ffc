"""What there is of one cell. It holds all that a table shows, and so outlives the store in the CSV."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

from mibci.data.trials import natural_order
from mibci.papers.cells import Cell
from mibci.papers.identity import settings_key, text_key
from mibci.papers.schema import Table
from mibci.results.cell_scores import by_subject, constant_scorer, scorer, spread_values
from mibci.results.scores import mean_and_sd
from mibci.results.statistics import splits_by_subject
from mibci.store.units import StoredUnit

Position = tuple[str, str]  # row and column


@dataclass(frozen=True)
class Score:
    """In the unit that the table shows, but for `proportions`."""

    mean: float | None = None
    sd: float | None = None
    best_test_epoch: float | None = None
    constant_answer: float | None = None  # only where unequal classes make it worth saying
    proportions: Mapping[str, float] = field(default_factory=dict)  # by subject, from 0 to 1
    best_by_subject: Mapping[str, float] = field(default_factory=dict)

    def at_scale(self, scale: float) -> "Score":
        """In percent for 100, and from 0 to 1 for 1. The present unit is told from the mean."""
        factor = scale / (100 if self.mean > 1 else 1) if self.mean else 1
        shown = (self.mean, self.sd, self.best_test_epoch, self.constant_answer)
        mean, sd, best, constant = (None if value is None else factor * value for value in shown)
        best_by_subject = {subject: factor * value for subject, value in self.best_by_subject.items()}
        return Score(mean, sd, best, constant, self.proportions, best_by_subject)


@dataclass(frozen=True, kw_only=True)
class Outcome:
    model: str
    dataset: str
    protocol: str
    alignment: str
    adaptation: str = "none"
    leaky: bool = False
    stand_in: bool
    departures: tuple[str, ...]
    seeds: tuple[int, ...]
    track_test: bool
    settings_key: str
    simulated: bool = False
    subjects: Sequence[str] = ()  # those chosen, tested yet or not
    units: int = 0
    planned: int = 0
    scores: Mapping[str, Score] = field(default_factory=dict)
    trials: Mapping[str, str] = field(default_factory=dict)  # by tested subject: a hash of its splits
    versions: tuple[str, ...] = ()
    commits: tuple[str, ...] = ()
    data_notes: Sequence[str] = ()
    costs: Mapping[str, float] = field(default_factory=dict)
    cost_notes: Sequence[str] = ()
    problem: str = ""
    outdated: bool = False  # the table, as it is defined now, gives the cell other settings

    @property
    def measured(self) -> bool:
        return bool(self.units or self.costs)

    @property
    def complete(self) -> bool:
        return self.measured and self.units == self.planned and not self.problem

    @property
    def not_yet_run(self) -> bool:
        return not self.measured and not self.problem

    @property
    def changes(self) -> tuple[str, ...]:
        """The departures that make it another experiment. Other seeds only repeat the same one."""
        return tuple(text for text in self.departures if not text.lstrip("+").startswith("seeds="))

    @property
    def replaced(self) -> dict[str, str]:
        """The data set or protocol that was put in place of the table's."""
        pairs = (text.partition("=") for text in self.departures)
        return {key: value for key, _, value in pairs if key in ("dataset", "protocol")}

    @property
    def comparable(self) -> bool:
        """Whether the published value is for the same data and protocol."""
        return not self.stand_in and not self.replaced

    def paired_with(self, other: "Outcome", score: str) -> dict[str, float]:
        """Its subjects' proportions, without those that the other side scored on different trials."""
        own = self.scores[score].proportions if self.leaky == other.leaky else {}
        return {s: value for s, value in own.items() if other.trials.get(s, self.trials[s]) == self.trials[s]}


def empty_outcome(cell: Cell) -> Outcome:
    settings = cell.settings
    return Outcome(
        model=str(settings.model.get("name")),
        dataset=str(settings.dataset.get("name")),
        protocol=str(settings.protocol.get("name")),
        alignment=settings.preprocess.alignment,
        adaptation=settings.train.adaptation,
        leaky=bool(settings.protocol.get("leaky")),
        stand_in=cell.stand_in,
        departures=cell.departures,
        seeds=tuple(sorted(settings.seeds)),
        track_test=settings.train.track_test,
        settings_key=settings_key(settings),
    )


def with_units(outcome: Outcome, units: Sequence[StoredUnit], table: Table) -> Outcome:
    if not units:
        return outcome
    runs = [unit.record["run"] for unit in units]
    tracked = all(unit.settings["train"]["track_test"] for unit in units)
    splits = splits_by_subject(units)
    return replace(
        outcome,
        units=len(units),
        track_test=tracked,
        scores={score: _score(units, table, score, tracked) for score in table.rates},
        trials={subject: text_key(sorted(splits[subject])) for subject in natural_order(splits)},
        versions=tuple(sorted({run["versions"].get("mibci", "unknown") for run in runs})),
        commits=tuple(sorted({run.get("commit") or "unknown" for run in runs})),
        data_notes=tuple(dict.fromkeys(note for unit in units for note in unit.record["data"]["notes"])),
    )


def _score(units: Sequence[StoredUnit], table: Table, score: str, tracked: bool) -> Score:
    scale, best = table.scale(score), scorer(f"best_test_epoch_{score}")
    mean, sd = mean_and_sd([scale * value for value in spread_values(units, scorer(score), table.spread)])
    observed = units if tracked else []
    return Score(
        mean,
        sd,
        mean_and_sd([scale * value for value in spread_values(observed, best, table.spread)])[0],
        _constant_answer(units, table, score),
        by_subject(units, scorer(score)),
        {subject: scale * value for subject, value in by_subject(observed, best).items()},
    )


def _constant_answer(units: Sequence[StoredUnit], table: Table, score: str) -> float | None:
    accuracies, values = (spread_values(units, constant_scorer(s), table.spread) for s in ("accuracy", score))
    if values and ("positive_f1" in table.rates or fmean(accuracies) > 1 / len(units[0].classes) + 0.02):
        return table.scale(score) * fmean(values)
    return None
