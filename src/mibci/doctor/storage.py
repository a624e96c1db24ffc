"""The folders that a run writes to, the recordings at hand, and the store."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from mibci.doctor.finding import Finding, lack
from mibci.errors import UserError
from mibci.execution.jobs import store_of
from mibci.settings import Settings
from mibci.units import inventory

_LEAST_BYTES, _AMPLE_BYTES = 1e9, 10e9  # DSSICNN's filter bank of BCI Competition IV 2a takes 4.1 GB
_MOST_NAMED = 5


def folders(settings: Settings) -> Iterator[Finding]:
    for key in ("data_dir", "cache_dir", "output_dir"):
        yield _folder(key, Path(getattr(settings, key)))


def _folder(key: str, path: Path) -> Finding:
    needed = key != "data_dir"  # recordings that are there already need only be read
    nearest = next(folder for folder in (path, *path.parents) if os.path.lexists(folder))
    elsewhere = f"Set {key} to another folder."
    if not os.path.isdir(nearest):  # noqa: PTH112, as Path.is_dir raises without permission
        return Finding("PROBLEM", key, f"{nearest} is not a folder.", elsewhere)
    if not os.access(nearest, os.W_OK | os.X_OK):
        return Finding(lack(needed), key, f"{nearest} cannot be written to.", elsewhere)
    free = shutil.disk_usage(nearest).free
    text = f"{path}, with {free / 1e9:.1f} GB free"
    if free >= _AMPLE_BYTES:
        return Finding("ok", key, text)
    remedy = f"A large experiment takes several GB. Free some space, or set {key} to a larger disk."
    return Finding(lack(needed and free < _LEAST_BYTES), key, text, remedy)


def data(settings: Settings) -> Finding:
    found = []
    try:
        for name, source, subjects in inventory.shipped_sources(settings):
            if not source.simulated() and (at_hand := inventory.subjects_at_hand(source, settings)):
                found.append(f"{name} ({len(at_hand)} of {len(subjects)})")
    except OSError as error:
        return Finding("PROBLEM", "data", f"It cannot be read: {error}", "Check data_dir and cache_dir.")
    if found:
        return Finding("ok", "data", f"Subjects at hand: {', '.join(found)}.")
    remedy = "A run downloads what it needs. To do so ahead: mibci data dataset=bciciv2a --fetch"
    return Finding("note", "data", "No public data set is at hand.", remedy)


def store(settings: Settings) -> Iterator[Finding]:
    stored = store_of(settings)
    try:
        verdicts = [stored.damage(folder.name) for folder in stored.unit_folders()]
    except (OSError, UserError) as error:
        yield Finding("PROBLEM", "store", str(error))
        return
    if damage := [str(verdict) for verdict in verdicts if verdict]:
        text = "\n".join([f"{len(damage)} of {len(verdicts)} units are damaged.", *damage[:_MOST_NAMED]])
        yield Finding("PROBLEM", "store", text, "Repeat the commands that trained them. Nothing is deleted.")
    elif verdicts:
        yield Finding("ok", "store", f"{len(verdicts)} unit(s), all whole.")
