"""Fused loops for the CPU. `loops/` holds their Numba source, and the rest joins them to autograd."""
