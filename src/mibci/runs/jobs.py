"""What a worker can be asked to do. Each job takes a device and a progress callback last."""

import errno
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mibci.atomic import remove, written_aside
from mibci.errors import UserError
from mibci.runs.features import Feature
from mibci.runs.plan import Unit
from mibci.runs.store import Store

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Failure:
    reason: str
    details: str = ""  # a traceback, if the reason may not be enough

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        from mibci.training.task import TrainingError

        if isinstance(error, UserError | TrainingError):
            return cls(str(error))
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return cls("The disk is full. Free some space and run the same command again.")
        if isinstance(error, MemoryError):
            return cls("Memory ran out. Lower hardware.workers or train.batch_size.")
        first_line = (str(error).splitlines() or [""])[0]
        return cls(f"{type(error).__name__}: {first_line}", "".join(traceback.format_exception(error)))


@dataclass(frozen=True)
class Busy:
    """Another process is training this unit."""


def try_model(unit: Unit, device: str, progress: Progress) -> None:
    """Build the unit's model and pass a batch through it."""
    from mibci.preprocessing.geometry import input_spec
    from mibci.training.learner import make_learner

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        make_learner(unit.settings.model, input_spec(unit.settings.preprocess, unit.cohort.info)).try_out()


def prepare_feature(feature: Feature, device: str, progress: Progress) -> None:
    feature.array()


def run_unit(unit: Unit, device: str, progress: Progress, wait: bool = False) -> Failure | Busy | None:
    """Train and store the unit, unless it is stored. Its lock dies with its process, however that ends."""
    from filelock import FileLock, Timeout

    from mibci.runs.train_unit import train_unit

    store = Store(Path(unit.settings.output_dir))
    work = store.work_folder(unit.key)
    try:
        work.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(work.with_suffix(".lock"), timeout=-1 if wait else 0):
            if not store.has(unit.key):
                work.mkdir(exist_ok=True)
                remove(work / "failure.json")
                remove(
                    store.unit_folder(unit.key)
                )  # a folder without a record is what a cut-short copy leaves
                with written_aside(store.unit_folder(unit.key), work / "unit.partial") as folder:
                    train_unit(unit, folder, work / "checkpoint", device, progress)
            remove(work)
            with suppress(OSError):  # safe now: whoever takes a new lock finds the unit stored
                work.with_suffix(".lock").unlink()
    except Timeout:
        return Busy()
    except Exception as error:
        failure = Failure.of(error)
        with suppress(OSError):
            store.note_failure(unit.key, failure.reason, failure.details)
        return failure
    return None
