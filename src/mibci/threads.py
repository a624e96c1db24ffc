"""Limits on the threads of BLAS and OpenMP, so that a result does not depend on the number of cores."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any


def limited_threads(count: int) -> AbstractContextManager[Any]:
    """Reaches the libraries that are loaded by now."""
    return _controller(len(sys.modules)).limit(limits=count)


@lru_cache(maxsize=1)
def _controller(n_modules: int) -> Any:
    """Finding the libraries takes as long as fitting a small decoder, and only an import adds one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
