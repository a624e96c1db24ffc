"""A search is refused where validation scores could not tell its trials apart."""

import re
from collections.abc import Sequence

import numpy as np
from omegaconf import DictConfig

from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.protocols.validation import LEAST_PER_CLASS
from mibci.settings import ADAPTATION_KEYS, TRANSFER_KEYS, Settings
from mibci.training.model_kind import is_estimator
from mibci.units.idle import why_idle
from mibci.units.unit import Experiment

# Beside the protocol's, the settings whose purpose is to say which trials or labels are scored.
_CHOOSE_TRIALS = (
    *("train.validation_fraction", "train.validation_split"),
    *("dataset", "dataset.subjects", "dataset.sessions", "dataset.classes", "dataset.max_trials"),
)
_UNLIKE = "A winner among scores of different trials would mean nothing."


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
                "or the data's window, at one value for all."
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
                f"A search cannot choose {name}, as it changes which trials or labels validation scores. "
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
