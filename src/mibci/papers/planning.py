"""What the cells of `mibci reproduce` need: their units, what would stop them, and their time.

What goes wrong with one cell leaves the others alone.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.cohort import chosen_subjects, is_prepared, load_cohort
from mibci.data.signal import SignalInfo
from mibci.data.source import Source
from mibci.data.trials import TrialTable, natural_order
from mibci.errors import UserError
from mibci.execution.execute import check_hardware, missing_features, missing_units, require_writable
from mibci.execution.jobs import Failure, store_of, try_at_shape
from mibci.execution.progress import duration, nominal_work
from mibci.hardware.devices import usable_cores, worker_devices
from mibci.news import say
from mibci.papers.cells import subject_name
from mibci.papers.outcome import SettingsKey
from mibci.plain_text import aligned
from mibci.profiling.duration import BUDGET_SECONDS, Estimate, estimate_units
from mibci.profiling.workload import nominal_shape, workload_of
from mibci.protocols.fold import Design
from mibci.settings import Settings
from mibci.store.searches import whole_experiments
from mibci.store.units import StoredUnit
from mibci.tracking.process import check_login_before_fetching
from mibci.units.ingredients import cache_of, make_protocol, make_source, make_sources
from mibci.units.inventory import subjects_at_hand
from mibci.units.plan import description_of, plan_experiment
from mibci.units.refusals import check_without_data
from mibci.units.unit import Experiment

_WORTH_TIMING_SECONDS = 600.0  # nominal. A shorter run is over before a timing would pay


@dataclass
class Plan:
    settings: Settings
    experiment: Experiment | None = None  # None if the trials were not read
    keys: list[str] = field(default_factory=list)
    subjects: list[str] = field(default_factory=list)
    simulated: bool = False
    n_units: int = 0  # known without the trials, unlike the keys
    problem: str = ""

    @property
    def missing(self) -> int:
        """The number of units that are left to train, and can be."""
        return 0 if self.problem else self.n_units - len(self.stored_keys())

    def stored_keys(self) -> list[str]:
        return [key for key in self.keys if store_of(self.settings).has(key)]

    def stored(self) -> list[StoredUnit]:
        return [store_of(self.settings).unit(key) for key in self.stored_keys()]


class Planner:
    """Plans each distinct set of settings once. Unless it is `to_train`, it fetches nothing."""

    def __init__(self, to_train: bool) -> None:
        self.to_train = to_train
        self._plans: dict[str, Plan] = {}
        self._data_problems: dict[str, str] = {}
        self._say_once = cache(say)
        self._experiments_in = cache(whole_experiments)

    def check(self, jobs: Iterable[Settings]) -> None:
        """Refuse at once, before any data are fetched, what would fail every cell."""
        problems = []
        for settings in jobs:
            if self.to_train:
                check_hardware(settings)
            try:
                return None if self._subjects_if_gone(settings) else check_without_data(settings)
            except UserError as error:
                problems.append(error)
        raise problems[0]

    def plan(self, settings: Settings) -> Plan:
        if (key := repr(settings)) not in self._plans:
            plan = self._plans[key] = Plan(settings)
            try:
                self._fill(plan)
            except UserError as error:
                plan.experiment, plan.problem = None, str(error)
        return self._plans[key]

    def _fill(self, plan: Plan) -> None:
        settings = plan.settings
        if not (recorded := self._subjects_if_gone(settings)):
            check_without_data(settings)
        source = make_source(settings)
        plan.subjects, plan.simulated = recorded or chosen_subjects(source), source.simulated()
        sources = [] if self.to_train else make_sources(settings)
        if recorded or not all(_worth_reading(each, settings) for each in sources):
            plan.keys = self._recorded_keys(settings, plan.subjects)
            plan.n_units = len(plan.keys) or count_units(source, settings, plan.subjects)
            return
        self._load(source, settings)
        plan.experiment = plan_experiment(settings, self._say_once)
        plan.keys = [unit.key for unit in plan.experiment.units]
        plan.n_units = len(plan.keys)
        for unit in missing_units([plan.experiment]):
            unit.validation()

    def _subjects_if_gone(self, settings: Settings) -> list[str]:
        return [] if self.to_train else subjects_if_gone(settings, self._experiments_in(store_of(settings)))

    def _load(self, source: Source, settings: Settings) -> None:
        """A data set that cannot be had is tried once, not once for each of its cells."""
        if (key := repr(source)) not in self._data_problems:
            self._data_problems[key] = ""
            try:
                load_cohort(source, cache_of(settings), say)
            except UserError as error:
                self._data_problems[key] = str(error)
        if self._data_problems[key]:
            raise UserError(self._data_problems[key])

    def _recorded_keys(self, settings: Settings, subjects: list[str]) -> list[str]:
        """Of a run with these settings in a store that came without its recordings, as from a cluster."""
        key = SettingsKey(settings)  # blind to settings that an earlier release did not have

        def identity(described: dict[str, Any]) -> tuple[Any, ...]:
            return key.of(described), described["hardware"], described["train"]["track_test"]

        wanted = (identity(description_of(settings)), subjects, settings.seeds)
        found = [
            e
            for e in self._experiments_in(store_of(settings))
            if (identity(e["settings"]), e["subjects"], e["seeds"]) == wanted
        ]
        if len(found) > 1:
            raise UserError(
                f"{len(found)} stored runs have these settings, and only the recordings can tell which is "
                "current. Set data_dir or dataset.path to where they are."
            )
        return [unit["key"] for experiment in found for unit in experiment["units"]]


def subjects_if_gone(settings: Settings, experiments: Sequence[dict[str, Any]]) -> list[str]:
    """Those of the stored runs, where only the recordings could name the subjects and they are not there."""
    source = make_source(settings)
    with suppress(UserError):
        source.all_subjects()
        return []
    key = SettingsKey(settings)
    run = {subject for e in experiments if key.of(e["settings"]) == key.own for subject in e["subjects"]}
    asked = set(map(subject_name, source.subjects or run))
    return natural_order(run & asked)


def _worth_reading(source: Source, settings: Settings) -> bool:
    """Cutting a large data set takes long, and tells nothing about a store that is empty."""
    subjects = chosen_subjects(source)
    if source.simulated() or all(is_prepared(source, subject, cache_of(settings)) for subject in subjects):
        return True
    return (store_of(settings).root / "units").is_dir() and subjects_at_hand(source, settings) == subjects


def count_units(source: Source, settings: Settings, subjects: list[str]) -> int:
    """The protocol's folds over made-up trials: their number depends on the subjects alone."""
    protocol, design = make_protocol(settings), Design(source.test_sessions(), source.why_unordered())
    whole_subjects = protocol.across_subjects and not protocol.transfers
    session = np.repeat(source.sessions or range(1, 21), 2 if whole_subjects else 400)
    together = subjects if protocol.across_subjects else subjects[:1]
    table = TrialTable.join(
        [TrialTable.of_subject(s, np.arange(len(session)) % 2, session) for s in together]
    )
    return (
        sum(1 for _ in protocol.split(table, design)) * len(subjects) // len(together) * len(settings.seeds)
    )


def rehearse_table(plans: Sequence[Plan]) -> str:
    """Gives its problem to each plan whose model does not fit, and returns what would stop them all."""
    plans = [plan for plan in plans if plan.missing]
    problems: dict[str, str] = {}
    for plan in plans:
        if info := _shape(plan):
            settings = plan.settings
            if (key := repr((settings.model, settings.preprocess, settings.train, info))) not in problems:
                problems[key] = _why_unfit(settings, info)
            plan.problem = problems[key]
    try:
        for plan in plans:
            check_hardware(plan.settings)
            require_writable(Path(plan.settings.output_dir))
        check_login_before_fetching([plan.settings for plan in plans])
        missing_features(missing_units([p.experiment for p in plans if p.experiment and not p.problem]))
    except UserError as error:
        return str(error)
    return ""


def _shape(plan: Plan) -> SignalInfo | None:
    """Of the trials if they are read; else as documented, or from one subject; None if nothing tells."""
    if plan.experiment:
        return plan.experiment.cohort.info
    source, *others = make_sources(plan.settings)
    with suppress(UserError):
        if not others:
            return nominal_shape(source, plan.subjects[0])[0]
    with suppress(UserError):
        return workload_of(plan.settings).info
    return None


def _why_unfit(settings: Settings, info: SignalInfo) -> str:
    try:
        try_at_shape(settings, info)
    except Exception as error:  # a user's model may raise anything
        return Failure.of(error).reason
    return ""


def _timed(plans: Sequence[Plan]) -> dict[int, Estimate]:
    """By the plan's id."""
    say(f"Timing a few batches of each model. None is begun after {BUDGET_SECONDS:.0f} s of computing.")
    return dict(zip(map(id, plans), estimate_units([plan.settings for plan in plans]), strict=True))


def expected_seconds(plans: Sequence[Plan]) -> dict[str, float]:
    """By unit key. Empty where a timing adds nothing: for one kind of unit, a short run or a cluster."""
    plans = [plan for plan in plans if plan.experiment and plan.missing]
    units = missing_units([plan.experiment for plan in plans if plan.experiment])
    if len(plans) < 2 or plans[0].settings.hardware.slurm:
        return {}
    if sum(nominal_work(unit).seconds for unit in units) < _WORTH_TIMING_SECONDS:
        return {}
    estimates = _timed(plans)
    return {key: seconds for plan in plans if (seconds := estimates[id(plan)].seconds) for key in plan.keys}


def hours_text(rows: Mapping[str, Sequence[Plan]]) -> str:
    """For rows by their labels. A plan that several share counts once in all. Empty if nothing is missing."""
    plans = list({id(plan): plan for own in rows.values() for plan in own if plan.missing}.values())
    if not plans:
        return ""
    estimates, hardware = _timed(plans), plans[0].settings.hardware
    workers = 1
    if not hardware.slurm and any(estimate.seconds for estimate in estimates.values()):
        devices = worker_devices(hardware, sum(plan.missing for plan in plans))
        cores = max(1, usable_cores() // hardware.threads)
        workers = min(len(devices), cores) if devices[0] == "cpu" else len(devices)
    lines = [["time to train", "units", "each", "worker-hours", f"with {workers} worker(s)"]]
    for label, own in (*rows.items(), ("in all", plans)):
        work = [(plan.missing, estimates[id(plan)]) for plan in own if plan.missing]
        lines.append([label, *time_cells(work, workers)])
    shown = aligned([line[:-1] for line in lines] if hardware.slurm else lines)
    return "\n".join([shown, *_notes(list(estimates.values()), on_cluster=bool(hardware.slurm))])


def time_cells(work: Sequence[tuple[int, Estimate]], workers: int) -> list[str]:
    """Units, the mean time of one, worker-hours and time on the clock, for counts of units."""
    units = str(sum(count for count, _ in work))
    timed = [(count, estimate.seconds) for count, estimate in work if estimate.seconds is not None]
    if not timed:
        return [units, "", "not timed" * bool(work), ""]
    total = sum(count * seconds for count, seconds in timed)
    mark = "> " if len(timed) < len(work) else "≤ " * any(estimate.may_stop_early for _, estimate in work)
    clock = max(total / workers, *(seconds for _, seconds in timed))
    each = duration(total / sum(count for count, _ in timed))
    return [units, each, f"{mark}{total / 3600:.2f}", mark + duration(clock)]


def _notes(estimates: Sequence[Estimate], on_cluster: bool) -> Iterator[str]:
    if devices := " and ".join(sorted({estimate.device for estimate in estimates} - {""})):
        where = "The cluster's nodes may differ." if on_cluster else "Busy workers slow each other down."
        yield f"Scaled up from a few batches on this machine ({devices}), so it is rough. {where}"
    if any(estimate.may_stop_early for estimate in estimates):
        yield "≤ Every epoch is counted, but training may stop early."
    if scaled := sum(estimate.scaled for estimate in estimates):
        yield f"{scaled} cell(s) were not timed, but scaled from the same model's by the size of the input."
    for reason in dict.fromkeys(estimate.why_not for estimate in estimates if estimate.why_not):
        yield f"Not timed, and left out of the sums: {reason}"
