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

    channels: tuple[str, ...]  # Their names.
    n_samples: int  # The length of the last axis.
    sfreq: float  # In Hz.
    n_classes: int  # The number of logits.
    n_bands: int | None = None  # Of the filter bank, if there is one.
    n_features: int | None = None  # Of a step of band power, if the input is that.
    positions: np.ndarray | None = None  # (channels, 3) metres, if known: x right, y front, z up.
    has_graph: bool = False  # Whether `forward` also gets each trial's (channels, channels) boolean graph.
    classes: tuple[str, ...] = ()  # Their names, in the order of the logits.
    has_holes: bool = False  # Aligned after ICA or interpolation, each subject lacks some directions.

    @property
    def n_channels(self) -> int:
        """The length of `channels`."""
        return len(self.channels)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one example."""
        bands = () if self.n_bands is None else (self.n_bands,)
        return (*bands, self.n_channels, self.n_samples)

    def require_positions(self, who: str, alternative: str = "") -> np.ndarray:
        """`positions`, or a `UserError` that says that the model `who` needs them."""
        if self.positions is None:
            raise UserError(
                f"{who} needs electrode positions, and none are known for {', '.join(self.channels)}. "
                f"Give the channels their 10-05 names. {alternative}".strip()
            )
        return self.positions

    def require_samples(self, who: str, least: int) -> None:
        """Raise a `UserError` if an example is shorter."""
        if self.n_samples < least:
            raise UserError(
                f"{who} needs at least {least} samples per trial and got {self.n_samples} at "
                f"{self.sfreq:g} Hz. Lengthen the window (dataset.tmin, dataset.tmax)."
            )

    def require_bands(self, who: str) -> int:
        """`n_bands`, or a `UserError` that asks for a filter bank."""
        if self.n_bands is None:
            raise UserError(f"{who} needs a filter bank. Set preprocess.bands, such as [[4,8],[8,12]].")
        return self.n_bands

    def refuse_bands(self, who: str) -> None:
        """Raise a `UserError` if there is a filter bank."""
        if self.n_bands is not None:
            raise UserError(f"{who} takes one band, not a filter bank. Set preprocess.bands=null.")
