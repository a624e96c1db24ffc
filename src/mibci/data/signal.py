"""What the trials of a data set have in common."""

from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class SignalInfo:
    """Stored with every unit and decoder, to say what input it takes."""

    channels: tuple[str, ...]
    classes: tuple[str, ...]
    sfreq: float
    tmin: float
    n_samples: int
    positions: tuple[tuple[float, ...], ...] | None
    recorded_sfreq: float | None

    @property
    def tmax(self) -> float:
        return self.tmin + self.n_samples / self.sfreq

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Self:
        positions = values["positions"] and tuple(tuple(point) for point in values["positions"])
        names = {key: tuple(values[key]) for key in ("channels", "classes")}
        changed: dict[str, Any] = {**names, "positions": positions}
        return cls(**values | changed)
