"""The units of each cell of `mibci reproduce`. What goes wrong with one cell leaves the others alone."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from mibci.data.cohort import chosen_subjects, is_prepared, load_cohort
from mibci.data.source import Source
from mibci.data.trials import TrialTable, natural_order
from mibci.errors import UserError
from mibci.execution.execute import check_hardware, missing_units
from mibci.execution.jobs import store_of
from mibci.news import say
from mibci.papers.identity import SettingsKey
from mibci.protocols.fold import Design
from mibci.settings import Settings
from mibci.store.searches import whole_experiments
from mibci.store.units import StoredUnit
from mibci.units.ingredients import cache_of, make_protocol, make_source, make_sources
from mibci.units.inventory import subjects_at_hand
from mibci.units.plan import description_of, plan_experiment
from mibci.units.refusals import check_without_data
from mibci.units.unit import Experiment


@dataclass
class Plan:
    settings: Settings
    experiment: Experiment | None = None  # None if the trials were not read
    keys: list[str] = field(default_factory=list)
    subjects: list[str] = field(default_factory=list)
    simulated: bool = False
    n_units: int = 0  # known without the trials, unlike the keys
    problem: str = ""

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
    asked = {str(int(s)) if str(s).isdecimal() else str(s) for s in source.subjects or run}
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
