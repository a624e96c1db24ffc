"""What there is of one cell. It holds all that a table shows, and so outlives the store in the CSV."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import compress
from statistics import fmean
from typing import Any

from mibci.errors import UserError
from mibci.execution.jobs import Failure
from mibci.hashing import key_of
from mibci.metrics import Metric, find_metric, is_metric
from mibci.news import say
from mibci.papers.cells import Cell
from mibci.papers.schema import REPLAYED, PaperTable, is_percentage
from mibci.preprocessing.geometry import edge_count
from mibci.profiling.workload import MONTAGES
from mibci.results.marks import Marks
from mibci.results.scores import Scores, mean_and_sd
from mibci.results.statistics import differently_split
from mibci.settings import PreprocessSettings, Settings, TrainSettings
from mibci.store.replays import stored_replay
from mibci.store.units import StoredUnit
from mibci.units.idle import as_written
from mibci.units.ingredients import described as described_as
from mibci.units.ingredients import make_protocol, make_source
from mibci.units.plan import NUMERICAL_REVISION, description_of

Position = tuple[str, str]  # row and column


@dataclass(frozen=True)
class Score:
    """In the unit that the table shows, but for `proportions`."""

    mean: float | None = None
    sd: float | None = None
    best_test_epoch: float | None = None
    constant_answer: float | None = None  # only where unequal classes make it worth saying
    proportions: Mapping[str, float] = field(default_factory=dict)  # by subject; a percentage from 0 to 1
    best_by_subject: Mapping[str, float] = field(default_factory=dict)
    sd_over_seeds: float | None = None  # of `mean`, whatever `sd` is over

    def at_scale(self, scale: float) -> "Score":
        """In percent for 100, and from 0 to 1 for 1. The present unit is told from the mean."""
        factor = scale / (100 if self.mean > 1 else 1) if self.mean else 1
        shown = (self.mean, self.sd, self.best_test_epoch, self.constant_answer, self.sd_over_seeds)
        mean, sd, best, constant, over_seeds = (None if value is None else factor * value for value in shown)
        best_by_subject = {subject: factor * value for subject, value in self.best_by_subject.items()}
        return Score(mean, sd, best, constant, self.proportions, best_by_subject, over_seeds)


@dataclass(frozen=True, kw_only=True)
class Outcome:
    model: str
    dataset: str
    protocol: str
    marks: Marks
    stand_in: bool
    departures: tuple[str, ...]
    seeds: tuple[int, ...]
    track_test: bool
    settings_key: str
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
        own = self.scores[score].proportions if self.marks.leaky == other.marks.leaky else {}
        unlike = differently_split(self.trials, other.trials)
        return {subject: value for subject, value in own.items() if subject not in unlike}

    def of_seeds(self, cell: Cell, seeds: Sequence[int]) -> "Outcome":
        """As a result of this cell, which other seeds than its own depart from."""
        other = [f"seeds={list(seeds)}".replace(" ", "")] * (list(seeds) != sorted(cell.settings.seeds))
        departures = (*cell.departures, *other)
        return replace(self, seeds=tuple(seeds), departures=departures, stand_in=cell.stand_in)


def empty_outcome(cell: Cell, simulated: bool = False) -> Outcome:
    settings, leaky = cell.settings, bool(cell.settings.protocol.get("leaky"))
    steps = settings.preprocess
    return Outcome(
        model=str(settings.model.get("name")),
        dataset=str(settings.dataset.get("name")),
        protocol=str(settings.protocol.get("name")),
        marks=Marks(simulated, leaky, steps.alignment, settings.train.adaptation, steps.reject_test),
        stand_in=cell.stand_in,
        departures=cell.departures,
        seeds=tuple(sorted(settings.seeds)),
        track_test=settings.train.track_test,
        settings_key=settings_key(settings),
    )


def with_units(outcome: Outcome, units: Sequence[StoredUnit], table: PaperTable) -> Outcome:
    """In a table of replays, a unit counts once it has been replayed."""
    replays = [stored_replay(unit, table.replay) for unit in units] if table.replay else []
    if not (units := list(compress(units, replays)) if table.replay else units):
        return outcome
    runs = [unit.record["run"] for unit in units]
    tracked = all(unit.settings["train"]["track_test"] for unit in units)
    scores, records = Scores(units), list(filter(None, replays))
    metrics = metrics_of(table, len(units[0].classes))
    notes = [note for own in records for note in own["notes"]]
    notes += (note for metric in metrics.values() for note in scores.notes(metric))
    return replace(
        outcome,
        units=len(units),
        track_test=tracked,
        scores=dict(_scores(scores, table, metrics, tracked)) | dict(_replayed(records, table)),
        trials={subject: text_key(splits) for subject, splits in scores.splits.items()},
        versions=tuple(sorted({run["versions"]["mibci"] for run in runs})),
        commits=tuple(sorted({run["commit"] or "unknown" for run in runs})),
        data_notes=(*dict.fromkeys(notes), *scores.data_notes),
    )


def metrics_of(table: PaperTable, n_classes: int) -> dict[str, Metric]:
    """A user's function is imported and tried."""
    return {score: find_metric(score, n_classes, "scores") for score in table.rates if is_metric(score)}


def _scores(
    scores: Scores, table: PaperTable, metrics: Mapping[str, Metric], tracked: bool
) -> Iterator[tuple[str, Score]]:
    def values(frame: Scores, name: str | Metric) -> list[float]:
        """Those whose mean and deviation the cell shows: one per subject, seed or fold."""
        return frame.by_seed(name) if table.spread == "seeds" else list(frame.by_subject(name).values())

    first, subjects = scores.units[0], scores.pooled("subject")
    shown = scores.pooled("split") if table.spread == "folds" else subjects
    constant = shown.constant()
    unequal = (mean_and_sd(values(constant, "accuracy"))[0] or 0) > 1 / len(first.classes) + 0.02
    for score in (score for score in table.rates if score not in REPLAYED):
        scale, of_trials = table.scale(score), score.removeprefix("window_")
        # Without windows, a trial is one.
        name = metrics.get(score) or (score if first.settings["preprocess"]["window"] else of_trials)
        mean, sd = mean_and_sd(scale * value for value in values(shown, name))
        best_mean, best = None, {}
        if tracked and of_trials == "accuracy":
            best_mean = mean_and_sd(scale * value for value in values(shown, f"best_test_epoch_{name}"))[0]
            best = {s: scale * value for s, value in subjects.by_subject(f"best_test_epoch_{name}").items()}
        worth_saying = (unequal or "positive_f1" in table.rates) and is_percentage(score)
        guesses = values(constant, of_trials) if worth_saying else []
        guess = scale * fmean(guesses) if guesses else None
        over_seeds = mean_and_sd(scale * value for value in shown.by_seed(name))[1]
        yield score, Score(mean, sd, best_mean, guess, subjects.by_subject(name), best, over_seeds)


def _replayed(records: Sequence[Mapping[str, Any]], table: PaperTable) -> Iterator[tuple[str, Score]]:
    """A subject's value is the mean over its folds and seeds, of those that have one."""
    for score in (score for score in table.rates if score in REPLAYED):
        values: dict[str, list[float]] = {}
        for subject, measures in (pair for record in records for pair in record["subjects"].items()):
            if measures.get(score) is not None:
                values.setdefault(subject, []).append(measures[score])
        by_subject = {subject: fmean(own) for subject, own in values.items()}
        mean, sd = mean_and_sd(table.scale(score) * value for value in by_subject.values())
        yield score, Score(mean, sd, proportions=by_subject)


def with_costs(
    outcome: Outcome, units: Sequence[StoredUnit], settings: Settings, wanted: Sequence[str], *, train: bool
) -> Outcome:
    if list(wanted) == ["parameters"] and units and "parameters" in (run := units[0].record["run"]):
        return replace(outcome, costs={"parameters": run["parameters"]})
    if not wanted or outcome.problem or (list(wanted) == ["parameters"] and not train):
        return outcome
    try:
        return _profiled(outcome, settings, wanted, train)
    except Exception as error:  # as for a unit: one model's fault must not cost the table
        return replace(outcome, problem=Failure.of(error).reason)


def _profiled(outcome: Outcome, settings: Settings, wanted: Sequence[str], train: bool) -> Outcome:
    from mibci.profiling.profile import profile

    say(f"Profiling {settings.model['name']}.")
    timed = "epoch_seconds" in wanted
    found = profile(settings, timed=timed and train)
    costs = {
        "parameters": found.parameters,
        "mflops": found.multiply_adds and found.multiply_adds / 1e6,
        "weights_kb": found.weight_bytes and found.weight_bytes / 1024,
        "epoch_seconds": found.epoch_seconds,
    }
    notes = ["Multiply-adds are those of one example's convolutions, matrix products and attention."]
    if timed and train:
        notes.append(found.data)
        notes.append(
            f"An epoch's training time was scaled up from a few batches on this machine ({found.device}). "
            "It is not compared with another machine's."
        )
    elif timed:
        notes.append("Timing trains a few batches, so --stored leaves it out.")
    known = {name: value for name, value in costs.items() if name in wanted and value is not None}
    return replace(outcome, costs=known, cost_notes=notes)


def text_key(*parts: Any) -> str:
    """With a letter first, or a spreadsheet would take some keys for numbers."""
    return f"k{key_of(*parts)}"


def _as_stored(value: Any) -> Any:
    return json.loads(json.dumps(value, default=str))


class SettingsKey:
    """What makes two results those of one cell: a hash of the settings, but for seeds and subjects.

    Defaults are left out, so that a setting which a later release adds changes no key.
    """

    def __init__(self, settings: Settings) -> None:
        source = make_source(settings)
        self._defaults: dict[str, dict[str, Any]] = {
            name: {f.name: _as_stored(f.default) for f in fields(section)}  # type: ignore[arg-type]
            for name, section in {"dataset": source, "protocol": make_protocol(settings)}.items()
        }
        self._defaults |= _as_stored(
            {"model": {}, "preprocess": asdict(PreprocessSettings()), "train": asdict(TrainSettings())}
        )
        self._written, self._acting = map(
            _as_stored, (described_as(as_written(settings)), description_of(settings))
        )
        channels = source.channels or MONTAGES.get(source.name, "").split()
        self._edges = edge_count(settings.preprocess, len(channels)) if channels else "auto"
        self.own = self.of(self._written)

    def of(self, described: Mapping[str, Any], revision: int = NUMERICAL_REVISION) -> str:
        """For the settings that a unit has stored."""
        described = _as_stored(described)
        # Idle settings count as they were written, which is how earlier releases stored them.
        for section in ("preprocess", "train", "hardware"):
            stored, acting = described[section], self._acting[section]
            stored |= {
                name: self._written[section][name]
                for name in acting.keys() & stored
                if stored[name] == acting[name]
            }
        if described["preprocess"]["graph_edges"] == "auto":  # the same cell as with the number written out
            described["preprocess"]["graph_edges"] = self._edges
        kept = {
            section: {
                name: value
                for name, value in described[section].items()
                if name != "track_test" and value != defaults.get(name)
            }
            for section, defaults in self._defaults.items()
        }
        if "trainer" in described:  # it has only what is set and steers
            kept["trainer"] = described["trainer"]
        return text_key(revision, kept, described["hardware"]["precision"])


def settings_key(settings: Settings) -> str:
    """Empty for settings that cannot be run."""
    try:
        return SettingsKey(settings).own
    except UserError:
        return ""
