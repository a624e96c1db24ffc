"""An activation and dropout of each value."""

from mibci.models.kernels.loops.activations import activated
from mibci.models.kernels.loops.compiler import Bytes1, Floats1, kernel
from mibci.models.kernels.loops.vectors import LANES, load, store, where_bits


@kernel
def activate(x: Floats1, kind: int, bits: Bytes1, gain: float, y: Floats1, slopes: Floats1) -> None:
    for i in range(0, len(x), LANES):
        value, slope = activated(kind, load(x, i))
        if len(bits):
            value, slope = where_bits(value * gain, bits, i), where_bits(slope * gain, bits, i)
        store(value, y, i)
        if len(slopes):
            store(slope, slopes, i)
