"""Which modules are a user's own, and the importing of those that settings name."""

import sys
import sysconfig
from contextlib import suppress
from functools import cache
from importlib import import_module, invalidate_caches
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from mibci.hashing import file_digest, key_of

# As for the shipped models, their versions are recorded and are not in the key.
_KNOWN = {"mibci", "torch", "braindecode", "sklearn", "pyriemann", "mne", "moabb", "numpy", "scipy"}
# Their classes' defaults changed, and with them the result of a user's code that builds on one.
_REVISED = tuple(
    f"mibci.models.{name}." for name in ("lidsn", "dpmsnet", "mffdanet", "baselines.eeg_gat", "classical.csp")
)
# The user's modules that mibci has imported, and what their files held then.
_imported: dict[str, tuple[Path, str | None]] = {}


def is_known(module: str) -> bool:
    package = module.partition(".")[0]
    return package in _KNOWN or package in sys.stdlib_module_names


def is_library(name: str) -> bool:
    """Whether the module of this name is installed, as opposed to a script, a notebook or a working copy."""
    if is_known(name):
        return True
    if name == "__main__":
        return False
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
        return bool(file) and (Path(str(file)).suffix != ".py" or _is_installed(Path(str(file))))
    return any(map(_is_installed, _places(name.partition(".")[0])))


def _is_installed(path: Path) -> bool:
    in_packages = bool({"site-packages", "dist-packages"} & set(path.parts))
    return in_packages or path.is_relative_to(sysconfig.get_path("stdlib"))


def _places(package: str) -> list[Path]:
    """Its folders, or its one file. Imports nothing."""
    with suppress(ImportError, ValueError):
        if spec := find_spec(package):
            return [Path(place) for place in spec.submodule_search_locations or filter(None, [spec.origin])]
    return []


@cache
def library_digest(module: str) -> str | None:
    """Of all the Python files of the package that holds it, and of the module itself if it is compiled."""
    if is_known(module):
        return "revision 2" if f"{module}.".startswith(_REVISED) else None
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "none.py")
    return key_of(_package_digest(module.partition(".")[0]), file.suffix != ".py" and _content(file))


@cache
def _package_digest(package: str) -> str:
    files = (file for place in _places(package) for file in [place, *sorted(place.rglob("*.py"))])
    return key_of([_content(file) for file in files if file.suffix == ".py"])


def _content(file: Path) -> str | None:
    with suppress(OSError):
        return file_digest(file)
    return None


def search_also(*folders: Path) -> None:
    """Last of all, so that a user's file hides no library."""
    sys.path += [folder for folder in dict.fromkeys(map(str, folders)) if folder not in sys.path]


def imported(name: str) -> ModuleType:
    """`import_module`, after which `forget_edited` watches the user's modules that it brought in."""
    if is_known(name) or name in sys.modules:
        return import_module(name)
    before = set(sys.modules)
    try:
        return import_module(name)
    finally:
        for new in sys.modules.keys() - before:
            if not is_library(new) and (file := getattr(sys.modules[new], "__file__", None)):
                _imported[new] = Path(file), _content(Path(file))


def forget_edited() -> None:
    """Settings name code by its files, so in a notebook the next run must import an edited one anew."""
    edited = [name for name, (file, content) in _imported.items() if _content(file) != content]
    if not edited:
        return
    for name in edited:  # Python tells stale bytecode only by the file's size and its time in whole seconds
        with suppress(OSError, KeyError, TypeError):
            Path(vars(sys.modules[name])["__cached__"]).unlink()
    for name in _imported:  # all, as the others may hold what the edited ones defined
        parent, _, child = name.rpartition(".")
        if sys.modules.pop(name, None) and parent in sys.modules and parent not in _imported:
            vars(sys.modules[parent]).pop(child, None)
    _imported.clear()
    invalidate_caches()
