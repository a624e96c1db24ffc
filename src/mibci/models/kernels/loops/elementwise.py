"""An activation of each value."""

from mibci.models.kernels.loops.activations import elu, maximum
from mibci.models.kernels.loops.compiler import Floats1, kernel
from mibci.models.kernels.loops.vectors import LANES, load, store


@kernel
def apply_elu(x: Floats1, y: Floats1) -> None:
    for i in range(0, len(x), LANES):
        store(elu(load(x, i))[0], y, i)


@kernel
def elu_gradients(y: Floats1, of_y: Floats1, of_x: Floats1) -> None:
    for i in range(0, len(y), LANES):
        store(load(of_y, i) * (1.0 - maximum(0.0 - load(y, i), 0.0)), of_x, i)
