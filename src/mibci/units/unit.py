"""The grain of work, and the experiment that is made of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mibci.config.parts import is_open
from mibci.config.recipe import Recipe, shipped_recipe
from mibci.data.cohort import Cohort
from mibci.data.independence import explained
from mibci.hashing import key_of
from mibci.protocols.fold import Fold
from mibci.protocols.validation import validation_folds, validation_mask
from mibci.settings import Settings, flatten
from mibci.store.searches import TRIAL
from mibci.transfer.fine_tuning import own_validation


@dataclass(frozen=True)
class Unit:
    """One fold with one seed."""

    key: str
    settings: Settings
    description: dict[str, Any]  # the settings as they are stored
    cohort: Cohort  # the fold's subjects only
    fold: Fold  # its rows index the cohort's table
    method: str  # a hash of all in the key but the split, the fold and the seed
    split: str  # equal for two units exactly when they are given the same trials, and test on the same
    seed: int
    drawn_from: list[str] | None  # under a protocol across subjects, all that were chosen
    # How the subject's own trials join the others': a value of train.transfer, or None if they do not.
    transfer: str | None = None
    pretraining: str | None = None  # the key of the other subjects' network, if it starts from one
    unadapted: str | None = None  # if it adapts, the key of the unit that differs only in that
    unthinned: Fold | None = None  # `fold` with any trials that preprocess.reject took

    @property
    def whole(self) -> Fold:
        """The fold as the protocol gave it."""
        return self.unthinned or self.fold

    @cached_property
    def test_subjects(self) -> list[str]:
        return self.cohort.table[self.fold.test].subjects

    @property
    def title(self) -> str:
        subjects = self.test_subjects
        who = f"subject {subjects[0]}, " if len(subjects) == 1 else ""
        names = " ".join(self.description[section]["name"] for section in ("model", "dataset", "protocol"))
        return f"{names} ({who}fold {self.fold.number}, seed {self.seed})"

    def validation(self) -> np.ndarray:
        """A mask over the training rows."""
        train, table, is_own = self.settings.train, self.cohort.table[self.fold.train], self.fold.is_own
        mask = np.zeros(len(table), dtype=bool)
        if train.selection == "last":
            return mask
        if self.transfer:
            mask[is_own] = own_validation(train, table[is_own])
        if not mask.any():
            with explained(self.cohort):
                mask[~is_own] = validation_mask(
                    table[~is_own], train.validation_fraction, train.validation_split
                )
        return mask

    def validation_folds(self) -> np.ndarray | None:
        """For a vote, the fold of each training row, or -1 if it always trains."""
        train = self.settings.train
        if train.voters == 1:
            return None
        folds = np.full(len(self.fold.train), -1)
        # Held out as one of the subjects, the test subject would be unknown to a voter.
        dealt = ~self.fold.is_own | (train.validation_split != "subjects")
        table = self.cohort.table[self.fold.train[dealt]]
        with explained(self.cohort):
            folds[dealt] = validation_folds(table, train.voters, train.validation_split)
        return folds

    def without_own(self) -> Self:
        """The part of it that is pretraining."""
        fold = replace(self.fold, train=self.fold.others, own=None)
        return replace(self, fold=fold, transfer=None, pretraining=None)

    def pooled(self) -> Self:
        """For a decoder that cannot be trained on from where it stands."""
        return replace(self, transfer="pool" if self.fold.is_own.any() else None, pretraining=None)


@dataclass(frozen=True)
class Experiment:
    """All the units of one set of settings."""

    settings: Settings
    description: dict[str, Any]
    cohort: Cohort
    units: list[Unit]

    @property
    def key(self) -> str:
        return key_of([unit.key for unit in self.units])


def recipe_of(experiment: Experiment) -> Recipe:
    """With its departures as they are stored, and in that order."""
    recipe, described = experiment.settings.recipe, flatten(experiment.description)
    if not recipe:
        return shipped_recipe(described)
    departures = {key: value for key, value in described.items() if key in recipe["departures"]}
    removed = {key: None for key, value in recipe["departures"].items() if value is None and is_open(key)}
    return {"name": recipe["name"], "epochs": recipe["epochs"], "departures": departures | removed}


@dataclass(frozen=True)
class TrialExperiment(Experiment):
    """The units of those folds whose studies try these settings. It is no result of its own."""

    @property
    def key(self) -> str:
        return key_of(super().key, TRIAL)
