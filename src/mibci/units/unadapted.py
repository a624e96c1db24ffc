"""Adaptation comes after fitting, so an adapting unit can take its model from the unit without it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from safetensors.numpy import load

from mibci.preprocessing.fitted import FittedSteps
from mibci.store.units import PREPROCESSING, WEIGHTS, Store, StoredUnit
from mibci.training.learner import Learner
from mibci.training.task import History
from mibci.units.unit import Unit


@dataclass(frozen=True)
class UnadaptedUnit:
    stored: StoredUnit

    @classmethod
    def of(cls, unit: Unit) -> Self | None:
        """If it is stored whole, with its model."""
        store = Store(Path(unit.settings.output_dir))
        if unit.unadapted is None or store.damage(unit.unadapted):
            return None
        stored = store.unit(unit.unadapted)
        return cls(stored) if all((stored.folder / n).exists() for n in (WEIGHTS, PREPROCESSING)) else None

    def restore(self, learner: Learner, unit: Unit) -> tuple[FittedSteps, History]:
        """What fitting would have given."""
        folder, record = self.stored.folder, self.stored.record
        learner.load(load((folder / WEIGHTS).read_bytes()))
        with np.load(folder / PREPROCESSING, allow_pickle=False) as arrays:
            steps = FittedSteps(unit.settings.preprocess, dict(arrays))
        return steps, History(
            curve=[
                row | {name: int(row[name]) for name in ("epoch", "stage")} for row in self.stored.curve()
            ],
            selected_epoch=record["selected_epoch"],
            validation=record["validation"],
            resumed_at=record["run"]["resumed_at"],
            voters=record.get("voters", []),
        )

    def with_training(self, run: dict[str, Any]) -> dict[str, Any]:
        """The facts of a run, with the place and the time of the training that it was spared."""
        trained = self.stored.record["run"]
        seconds = round(run["seconds"] + trained["seconds"], 3)
        return run | {"device": trained["device"], "seconds": seconds, "weights_from": self.stored.key}
