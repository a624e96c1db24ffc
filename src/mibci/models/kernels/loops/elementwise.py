"""An activation of each value."""

from mibci.models.kernels.loops.activations import elu
from mibci.models.kernels.loops.compiler import Floats1, kernel
from mibci.models.kernels.loops.vectors import LANES, load, store


@kernel
def apply_elu(x: Floats1, y: Floats1) -> None:
    for i in range(0, len(x), LANES):
        store(elu(load(x, i))[0], y, i)
