"""A network trained on the other subjects alone. It is stored once, for all the units that start from it."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from safetensors.numpy import load

from mibci.atomic import remove, write_json, written_aside
from mibci.locks import locked
from mibci.models.estimator import Arrays
from mibci.news import say
from mibci.store.soundness import FORMAT, Damaged, check_sum, checksums, read_record, reading
from mibci.store.trained import PREPROCESSING, WEIGHTS, TrainedModel
from mibci.store.units import Store, unit_lock
from mibci.training.task import History

RECORD = "pretrained.json"
_SHAPE = {"history": {"curve": [dict]}, "checksums": {WEIGHTS: int, PREPROCESSING: int}}
# Given the path for its checkpoint.
Pretrain = Callable[[Path], tuple[TrainedModel, History]]


@dataclass(frozen=True)
class Pretrained:
    weights: Arrays
    arrays: Arrays  # of the fitted preprocessing
    history: History


def pretrained(store: Store, key: str, about: dict[str, Any], pretrain: Pretrain) -> Pretrained:
    """Always read from the store, so that the unit which trains it goes on exactly as the others do."""
    folder, work = store.root / "pretrained" / key, store.work_folder(key)
    with suppress(Damaged):
        return _read(folder)
    with locked(unit_lock(work), wait=True):
        try:
            return _read(folder)
        except Damaged as damage:
            if folder.exists():
                say(str(damage))
                store.set_aside(folder)
        try:
            store.clear_work(key)
            model, history = pretrain(work / "checkpoint")
            with written_aside(folder, work / f"{uuid.uuid4().hex}.partial") as aside:
                _write(aside, about | {"format": FORMAT, "key": key}, model, history)
        except OSError:
            if not folder.exists():  # else a rival that no lock kept out was first, and removed the work
                raise
        remove(work)
        with suppress(OSError):
            unit_lock(work).unlink()
    return _read(folder)


def _write(folder: Path, record: dict[str, Any], model: TrainedModel, history: History) -> None:
    folder.mkdir()
    model.save(folder)
    write_json(folder / RECORD, record | {"checksums": checksums(folder), "history": asdict(history)})


def _read(folder: Path) -> Pretrained:
    record = read_record(folder / RECORD, shape=_SHAPE)
    for name in (WEIGHTS, PREPROCESSING):
        check_sum(folder / name, record)
    with reading(folder / RECORD), np.load(folder / PREPROCESSING, allow_pickle=False) as arrays:
        return Pretrained(load((folder / WEIGHTS).read_bytes()), dict(arrays), History(**record["history"]))
