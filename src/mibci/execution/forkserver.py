"""A process that imports the libraries once, and from which every worker is forked.

The server itself imports this module, and so runs the last line.
"""

import atexit
import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from types import ModuleType
from typing import Any

_MODULES = "MIBCI_PRELOAD"
_FORKS = sys.platform == "linux"  # forking is not safe on macOS


@contextmanager
def _environment(**defaults: str) -> Iterator[None]:
    added = defaults.keys() - os.environ.keys()
    os.environ.update({name: defaults[name] for name in added})
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Or each worker would run the user's script again. What it needs of that script is sent to it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def starting_workers(preload: Sequence[str]) -> Iterator[Any]:
    """Yield the multiprocessing context to start workers from. The server imports in the background.

    `preload` has modules' names. In `module:function`, the function is called too, and must start no thread.
    """
    # Libraries warn as they are imported, and a pool of threads would not survive the fork.
    with _environment(PYTHONWARNINGS="ignore", OMP_NUM_THREADS="1"), _main_hidden():
        if _FORKS:
            from multiprocessing import forkserver

            with _environment(**{_MODULES: ",".join(preload)}):
                forkserver.set_forkserver_preload([__name__])
                forkserver.ensure_running()
            atexit.unregister(_stop_server)
            atexit.register(_stop_server)
        yield multiprocessing.get_context("forkserver" if _FORKS else "spawn")


def _stop_server() -> None:
    """While it imports it does not notice that we have gone, and would hold our output open."""
    from multiprocessing import forkserver

    if pid := getattr(getattr(forkserver, "_forkserver", None), "_forkserver_pid", None):
        with suppress(OSError):
            os.kill(pid, signal.SIGKILL)


def _import_for_workers(modules: str | None) -> None:
    if modules is None:
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    gc.disable()
    for name in filter(None, modules.split(",")):
        with suppress(Exception):  # the worker that needs it will say what is wrong
            module, _, function = name.partition(":")
            imported = import_module(module)
            if function:
                getattr(imported, function)()
    gc.freeze()  # or every worker's collector would walk, and so copy, all these objects
    gc.enable()


_import_for_workers(os.environ.pop(_MODULES, None))
