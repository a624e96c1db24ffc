"""Numba source. Only the compiler's own process imports these modules, and they import no torch.

A loop allocates nothing, raises nothing and checks no index: its caller supplies every array.
"""
