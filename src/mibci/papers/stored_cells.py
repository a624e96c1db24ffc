"""Finds a cell's units in stores by their settings, so that no recording is needed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mibci.data.cohort import chosen_subjects
from mibci.errors import UserError
from mibci.papers.cell_plans import count_units, subjects_if_gone
from mibci.papers.cells import Cell
from mibci.papers.identity import SettingsKey
from mibci.papers.merging import distinct_units
from mibci.papers.outcome import Outcome, empty_outcome, with_units
from mibci.papers.schema import Table
from mibci.settings import Settings
from mibci.store.searches import whole_experiments
from mibci.store.units import Store, StoredUnit
from mibci.units.ingredients import make_protocol, make_source


class StoredCells:
    """Several stores as one."""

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
        self, cell: Cell, table: Table, *, any_seeds: bool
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
        outcome = replace(
            empty_outcome(cell),
            seeds=tuple(seeds),
            subjects=subjects,
            planned=folds * len(seeds),
            simulated=units[0].record["data"]["simulated"],
        )
        if seeds != sorted(settings.seeds):
            outcome = replace(outcome, departures=(*cell.departures, f"seeds={seeds}".replace(" ", "")))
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
