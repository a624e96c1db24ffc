"""What a worker can be asked to do. Each job takes a device and a progress callback last."""

import errno
import traceback
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mibci.atomic import Locked, locked, remove, written_aside
from mibci.data.signal import SignalInfo
from mibci.errors import UserError
from mibci.settings import Settings
from mibci.store.units import Store, unit_lock
from mibci.units.features import Feature
from mibci.units.unit import Unit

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


Failures = dict[str, Failure]  # by unit key


@dataclass(frozen=True)
class Busy:
    """Another process is training this unit."""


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
    from mibci.preprocessing.geometry import input_spec
    from mibci.training.building import make_learner
    from mibci.transfer.adaptation import require_adaptable

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        learner = make_learner(settings.model, input_spec(settings.preprocess, info))
        learner.try_out()
        require_adaptable(learner, settings.train)


def prepare_feature(feature: Feature, device: str, progress: Progress) -> None:
    feature.array()


def run_unit(unit: Unit, device: str, progress: Progress, wait: bool = False) -> Failure | Busy | None:
    """Train and store the unit, unless it is stored. Its lock dies with its process, however that ends."""
    from mibci.units.train import train_unit

    store = store_of(unit.settings)
    work, target = store.work_folder(unit.key), store.unit_folder(unit.key)
    try:
        with locked(unit_lock(work), wait=wait):
            if store.damage(unit.key):
                if target.exists() or target.is_symlink():
                    store.set_aside(target)
                store.clear_work(unit.key)
                forget_failure(unit)
                # A name of its own, as some file systems' locks do not reach other nodes.
                with written_aside(target, work / f"{uuid.uuid4().hex}.partial") as folder:
                    train_unit(unit, folder, work / "checkpoint", device, progress)
            remove(work)
            with suppress(OSError):  # safe now: whoever takes a new lock finds the unit stored
                unit_lock(work).unlink()
    except Locked:
        return Busy()
    except Exception as error:
        if not store.damage(unit.key):  # stored by a rival that no lock kept out
            return None
        failure = Failure.of(error)
        note_failure(unit, failure)
        return failure
    return None
