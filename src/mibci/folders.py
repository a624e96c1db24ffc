"""Where configs, recordings and the cache lie when no setting says otherwise."""

import json
import os
from contextlib import suppress
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries the repository's conf/ inside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"


def absolute(path: str | Path) -> Path:
    return Path(path).expanduser().absolute()


def data_folder(setting: str | None) -> Path:
    """MNE's data folder, found without MNE, which locks its config file even to read it."""
    chosen = setting or os.environ.get("MNE_DATA")
    if not chosen:
        with suppress(OSError, ValueError, AttributeError):
            chosen = json.loads((Path.home() / ".mne/mne-python.json").read_text()).get("MNE_DATA")
    return absolute(chosen or "~/mne_data")


def cache_folder(setting: str | None) -> Path:
    from platformdirs import user_cache_dir

    return absolute(setting or os.environ.get("MIBCI_CACHE_DIR") or user_cache_dir("mibci"))
