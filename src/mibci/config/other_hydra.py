"""Composing our settings inside a program that has a Hydra of its own."""

from collections.abc import Iterator
from contextlib import contextmanager

from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.version import VersionBase


@contextmanager
def other_hydra_aside() -> Iterator[None]:
    """Hydra keeps one state per process. The caller's neither enters our settings nor is changed by them."""
    store, version = ConfigStore.instance(), VersionBase.instance()
    theirs = GlobalHydra.instance().hydra, store.repo, version.version_base
    GlobalHydra.instance().clear()
    store.repo = {name: node for name, node in store.repo.items() if name.startswith(("hydra", "_dummy"))}
    try:
        yield
    finally:
        GlobalHydra.instance().hydra, store.repo, version.version_base = theirs
