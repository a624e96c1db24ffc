"""What a model is told about its input."""

from dataclasses import dataclass

import numpy as np

from mibci.errors import UserError


@dataclass(frozen=True)
class InputSpec:
    """The shape and meaning of a batch after preprocessing.

    A batch is (batch, channels, samples), or (batch, bands, channels, samples) with a filter bank.
    With band power, `samples` is steps x `n_features`, a step's features side by side.
    """

    channels: tuple[str, ...]
    n_samples: int
    sfreq: float
    n_classes: int
    n_bands: int | None = None
    n_features: int | None = None
    positions: np.ndarray | None = None  # (channels, 3) metres: x right, y front, z up
    has_graph: bool = False  # whether `forward` also gets each trial's (channels, channels) boolean graph
    classes: tuple[str, ...] = ()  # their names, in the order of the logits

    @property
    def n_channels(self) -> int:
        return len(self.channels)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one example."""
        bands = () if self.n_bands is None else (self.n_bands,)
        return (*bands, self.n_channels, self.n_samples)

    def require_positions(self, who: str, alternative: str = "") -> np.ndarray:
        if self.positions is None:
            raise UserError(
                f"{who} needs electrode positions, and none are known for {', '.join(self.channels)}. "
                f"Give the channels their 10-05 names. {alternative}".strip()
            )
        return self.positions

    def require_samples(self, who: str, least: int) -> None:
        if self.n_samples < least:
            raise UserError(
                f"{who} needs at least {least} samples per trial and got {self.n_samples} at "
                f"{self.sfreq:g} Hz. Lengthen the window (dataset.tmin, dataset.tmax)."
            )

    def require_bands(self, who: str) -> int:
        if self.n_bands is None:
            raise UserError(f"{who} needs a filter bank. Set preprocess.bands, such as [[4,8],[8,12]].")
        return self.n_bands

    def refuse_bands(self, who: str) -> None:
        if self.n_bands is not None:
            raise UserError(f"{who} takes one band, not a filter bank. Set preprocess.bands=null.")
