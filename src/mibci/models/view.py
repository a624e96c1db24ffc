"""How a model offers its insides for drawing, without knowing how they are drawn."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class View:
    """An array with named axes.

    Three axis names have a meaning: 'trial' (first if present; averaged per class before drawing),
    'channel' (electrodes, in the input's order) and 'band' (the filter bank's). Any other name is
    a plain axis label, such as 'time window'.
    """

    name: str  # A file stem, such as 'spatial_filters'.
    title: str  # Of the figure.
    values: np.ndarray  # What is drawn.
    axes: tuple[str, ...]  # A name for each axis of `values`.
    unit: str  # The colour bar's label.
    ticks: dict[str, tuple[str, ...]] | None = None  # Labels along an axis, by its name.
    on_head: bool = False  # Draw a (..., channel, channel) array as edges between electrodes.

    def __post_init__(self) -> None:
        if self.values.ndim != len(self.axes):
            raise ValueError(f"View '{self.name}' has shape {self.values.shape} but axes {self.axes}.")
