"""What makes a search's choice sound: the folds that may share one, and the settings that it may be among.

A search is refused where validation scores could not tell its trials apart.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar
from zlib import crc32

import numpy as np
from omegaconf import DictConfig

from mibci.data.trials import TrialTable
from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.protocols.fold import Fold
from mibci.protocols.validation import LEAST_PER_CLASS
from mibci.settings import ADAPTATION_KEYS, TRANSFER_KEYS, Settings
from mibci.training.building import is_estimator
from mibci.units.idle import why_idle
from mibci.units.unit import Experiment, Unit

Name = TypeVar("Name", bound=Hashable)

Place = tuple[tuple[str, ...], int]  # a fold's test subjects and its number

# Beside the protocol's, the settings whose purpose is to say which trials or labels are scored.
_CHOOSE_TRIALS = (
    *("train.validation_fraction", "train.validation_split"),
    *("dataset", "dataset.subjects", "dataset.sessions", "dataset.classes", "dataset.max_trials"),
    *("preprocess.reject", "preprocess.reject_test"),
)
_UNLIKE = "A winner among scores of different trials would mean nothing."


@dataclass(frozen=True)
class Exposure:
    """What some folds learn from, and what they are tested as not knowing: trials, and whole subjects."""

    learnt: np.ndarray  # sorted codes
    withheld: np.ndarray

    @classmethod
    def of(cls, table: TrialTable, fold: Fold) -> Self:
        """The codes hold across tables. Should two coincide, folds are parted that need not be."""
        names, index = np.unique(table.subject, return_inverse=True)
        subject = np.array([crc32(name.encode()) << 30 for name in names], dtype=np.int64)[index]
        trial = subject + (table.session << 20) + table.trial
        strangers = np.setdiff1d(subject[fold.test], subject[fold.train])
        return cls(
            np.union1d(trial[fold.train], subject[fold.train]), np.union1d(trial[fold.test], strangers)
        )

    @classmethod
    def join(cls, parts: Iterable["Exposure"]) -> Self:
        sides = zip(*((part.learnt, part.withheld) for part in parts), strict=True)
        return cls(*(np.unique(np.concatenate(side)) for side in sides))

    def clashes_with(self, other: "Exposure") -> bool:
        return _meet(self.learnt, other.withheld) or _meet(other.learnt, self.withheld)


def _meet(ordered: np.ndarray, codes: np.ndarray) -> bool:
    return bool((np.searchsorted(ordered, codes, "right") > np.searchsorted(ordered, codes)).any())


def compatible_groups(folds: Mapping[Name, Exposure]) -> list[list[Name]]:
    """Each fold joins the first group in which none learns from what another withholds."""
    groups: list[list[Name]] = []
    joint: list[Exposure] = []
    for name, own in folds.items():
        at = next((at for at, theirs in enumerate(joint) if not theirs.clashes_with(own)), None)
        if at is None:
            groups.append([name])
            joint.append(own)
        else:
            groups[at].append(name)
            joint[at] = Exposure.join([joint[at], own])
    return groups


@dataclass
class OuterFolds:
    places: list[Place]
    exposure: Exposure  # under all the settings that were admitted so far
    n_units: int

    def __post_init__(self) -> None:
        self.key = key_of(self.exposure.learnt, self.exposure.withheld)

    @property
    def label(self) -> str:
        numbers = dict.fromkeys(str(number) for _, number in self.places)
        subjects = {subject for tested, _ in self.places for subject in tested}
        return f"fold {', '.join(numbers)}" + (f" (subject {subjects.pop()})" if len(subjects) == 1 else "")

    def admit(self, experiment: Experiment, alone: bool) -> list[Unit] | None:
        """Its units on these folds. None if it lacks one, or splits so that they would clash."""
        units = [unit for unit in experiment.units if alone or _place(unit) in self.places]
        folds = _exposures(units)
        if not alone and len(folds) < len(self.places):
            return None
        joint = Exposure.join([self.exposure, *folds.values()])
        if joint.clashes_with(joint):
            return None
        self.exposure = joint
        return units


def outer_folds(experiment: Experiment) -> list[OuterFolds]:
    folds, seeds = _exposures(experiment.units), len(experiment.settings.seeds)
    return [
        OuterFolds(places, Exposure.join(folds[place] for place in places), len(places) * seeds)
        for places in compatible_groups(folds)
    ]


def _place(unit: Unit) -> Place:
    return tuple(unit.test_subjects), unit.fold.number


def _exposures(units: list[Unit]) -> dict[Place, Exposure]:
    one_seed = {_place(unit): unit for unit in units}
    return {place: Exposure.of(unit.cohort.table, unit.whole) for place, unit in one_seed.items()}


class SameValidation:
    """Holds every trial of a search to the validation trials and labels of the first."""

    def __init__(self) -> None:
        self.first: tuple[str, Sequence[str]] | None = None

    def require(self, validated: str, values: Sequence[str]) -> None:
        self.first = self.first or (validated, values)
        if validated != self.first[0]:
            raise UserError(
                f"{' '.join(values)} validates on other trials or labels than {' '.join(self.first[1])}. "
                f"{_UNLIKE} Fix the setting that moves them, such as train.validation_fraction, train.vote "
                "or the data's window, at one value for all. Under preprocess.reject, filters and cleaning "
                "move them too."
            )


def validated_trials(plan: Experiment) -> str:
    """A hash of which trials each fold scores in validation, and of their classes."""
    found = []
    for unit in (unit for unit in plan.units if unit.seed == plan.units[0].seed):
        folds = unit.validation_folds()
        table = unit.cohort.table[unit.fold.train[unit.validation() if folds is None else folds >= 0]]
        found.append(
            [table.subject, table.session, table.trial, np.array(unit.cohort.info.classes)[table.label]]
        )
    return key_of(found)


def require_a_value(config: DictConfig) -> None:
    if config.train.selection == "last":
        raise UserError(
            "A search optimises the validation score, and train.selection=last has none. "
            "Set train.selection=validation."
        )
    if (slurm := config.hardware.get("slurm")) and not slurm.get("wait", True):
        raise UserError("A search needs each trial's score to choose the next. Set hardware.slurm.wait=true.")


def require_validated_keys(searched: Sequence[str]) -> None:
    for name in searched:
        if name in _CHOOSE_TRIALS or re.fullmatch(r"protocol(\.\w+)?", name):
            raise UserError(
                f"A search cannot choose {name}, as it changes which trials or labels are scored. "
                f"{_UNLIKE} Fix its value, or leave out hydra/sweeper to run the values as a grid."
            )
    if key := _among(searched, ADAPTATION_KEYS):
        raise UserError(
            f"A search cannot choose {key}, since validation is scored without adaptation. Fix its value, or "
            "compare values in a grid on sessions that you will not report."
        )


def require_acting_keys(settings: Settings, searched: Sequence[str]) -> None:
    """A network's idle setting may act at another value, or beside another searched one."""
    idle = why_idle(settings) if is_estimator(settings.model) and "model" not in searched else {}
    if key := next((key for key in searched if key in idle and key.startswith("train.")), None):
        model = settings.model["name"]
        raise UserError(f"A search cannot choose {key}, which does not apply to {model} {idle[key]}.")


def require_own_validation(plan: Experiment, searched: Sequence[str]) -> None:
    """Otherwise the value is a score on the other subjects, which says nothing of the new one."""
    key = _among(searched, TRANSFER_KEYS)
    if key and not all(unit.validation()[unit.fold.is_own].any() for unit in plan.units):
        raise UserError(
            f"A search of {key} must validate on each subject's own trials. That needs protocol=transfer or "
            f"calibration, train.finetune_epochs above 0, no vote, and {LEAST_PER_CLASS} trials of each "
            "class held out. Raise protocol.trials or train.validation_fraction, or fix its value."
        )


def _among(searched: Sequence[str], train_keys: Sequence[str]) -> str | None:
    return next((f"train.{key}" for key in train_keys if f"train.{key}" in searched), None)
