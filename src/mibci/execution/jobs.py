"""How a job fails, and the jobs that come before training. Each takes a device and a progress callback."""

import errno
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from mibci.atomic import remove
from mibci.data.signal import SignalInfo
from mibci.errors import UserError
from mibci.preprocessing.geometry import input_spec
from mibci.settings import Settings, reset
from mibci.store.units import Store
from mibci.training.task import TrainingError
from mibci.transfer.adaptation import require_adaptable
from mibci.units.features import Feature
from mibci.units.starting import new_learner
from mibci.units.unit import Unit

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Failure:
    reason: str
    details: str = ""  # a traceback, if the reason may not be enough

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, UserError | TrainingError):
            return cls(str(error))
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return cls("The disk is full. Free some space and run the same command again.")
        if isinstance(error, MemoryError):
            return cls("Memory ran out. Lower hardware.workers or train.batch_size.")
        first_line = (str(error).splitlines() or [""])[0]
        return cls(f"{type(error).__name__}: {first_line}", "".join(traceback.format_exception(error)))


Failures = dict[str, Failure]  # by unit key


def store_of(settings: Settings) -> Store:
    return Store(Path(settings.output_dir))


def note_failure(unit: Unit, failure: Failure) -> None:
    with suppress(OSError):  # the disk may be what failed
        store_of(unit.settings).note_failure(unit.key, failure.reason, failure.details)


def forget_failure(unit: Unit) -> None:
    remove(store_of(unit.settings).work_folder(unit.key) / "failure.json")


def try_model(unit: Unit, device: str, progress: Progress) -> None:
    try_at_shape(unit.settings, unit.cohort.info)


def try_at_shape(settings: Settings, info: SignalInfo) -> None:
    """Build the model and pass a batch through it."""
    if settings.preprocess.steps:  # only they can tell the shape, once a unit has fitted them
        return
    one = replace(settings, train=reset(settings.train, "vote"))
    with warnings.catch_warnings(action="ignore"):
        learner = new_learner(one, input_spec(settings.preprocess, info), info.classes)
        learner.try_out()
        require_adaptable(learner, settings.train)


def measure_step(unit: Unit, device: str, progress: Progress) -> int:
    """The bytes that a step holds on a GPU, worked out from shapes. 0 where they do not tell."""
    settings, info = unit.settings, unit.cohort.info
    one = replace(settings, train=reset(settings.train, "vote"))
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        learner = new_learner(one, input_spec(settings.preprocess, info), info.classes)
        return learner.training_bytes(settings.train, settings.hardware.fast_paths, "meta")
    return 0


def prepare_feature(feature: Feature, device: str, progress: Progress) -> None:
    feature.array()
