"""An activation of each value."""

from mibci.models.kernels.loops.activations import elu, gelu, silu
from mibci.models.kernels.loops.compiler import Floats1, kernel
from mibci.models.kernels.loops.vectors import LANES, load, store


@kernel
def activate(x: Floats1, kind: int, y: Floats1, slopes: Floats1) -> None:
    for i in range(0, len(x), LANES):
        z = load(x, i)
        value, slope = elu(z) if kind == 0 else gelu(z) if kind == 1 else silu(z)
        store(value, y, i)
        store(slope, slopes, i)
