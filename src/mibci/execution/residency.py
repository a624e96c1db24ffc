"""Shares each GPU's memory among the units that train on it, so that their folds stay on the device."""

import math
from collections.abc import Mapping, Sequence

from mibci.preprocessing.geometry import trial_shape
from mibci.training.building import is_classical
from mibci.training.gpu_memory import room_for_fold, streaming_notice
from mibci.units.unit import Unit

Placed = tuple[Unit, Mapping[str, float]]  # with the bytes that its fold may take, by device


def fold_bytes(unit: Unit) -> int:
    if is_classical(unit.settings.model):
        return 0
    return 4 * len(unit.fold.train) * math.prod(trial_shape(unit.settings.preprocess, unit.cohort.info))


class Residency:
    """Fewer units train at once on a GPU if their folds then fit it, unless the user has set either."""

    def __init__(self, devices: Sequence[str], free: Mapping[str, int]) -> None:
        self.free = {device: free[device] for device in devices if device in free}
        self.workers = {device: devices.count(device) for device in devices}

    def crowd(self, unit: Unit, device: str) -> int:
        """How many such units the device trains at once."""
        hardware, workers = unit.settings.hardware, self.workers[device]
        if device not in self.free or hardware.workers or hardware.resident_gb is not None:
            return workers
        fitting = (
            n for n in range(workers, 0, -1) if fold_bytes(unit) <= room_for_fold(self.free[device] / n)
        )
        return next(fitting, workers)

    def room(self, unit: Unit, device: str) -> float:
        return room_for_fold(self.free[device] / self.crowd(unit, device))

    def place(self, unit: Unit) -> Placed:
        if unit.settings.hardware.resident_gb is not None:
            return unit, {}
        rooms = {device: self.room(unit, device) for device in self.free}
        return unit, {device: room * (fold_bytes(unit) <= room) for device, room in rooms.items()}

    def notices(self, units: Sequence[Unit]) -> list[str]:
        """Of each GPU's largest fold that streams, and of its largest that leaves workers idle."""
        lines = []
        chosen = sorted((u for u in units if u.settings.hardware.resident_gb is None), key=fold_bytes)
        for device, workers in self.workers.items():
            if device not in self.free:
                continue
            for unit in [u for u in chosen if fold_bytes(u) > self.room(u, device)][-1:]:
                lines.append(streaming_notice(fold_bytes(unit), self.room(unit, device), device))
            for unit in [u for u in chosen if self.crowd(u, device) < workers][-1:]:
                lines.append(
                    f"{device} trains {self.crowd(unit, device)} unit(s) at once, not {workers}, "
                    f"to hold their folds of {fold_bytes(unit) / 1e9:.3g} GB in its memory."
                )
        return lines
