"""Guards on input files: sizes, checked from headers before the data are read, and damage."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mibci.errors import UserError

MAX_BYTES = 4_000_000_000  # a binary file, on disk and unpacked
MAX_TEXT_BYTES = 500_000_000
MAX_LABEL_BYTES = 10_000_000  # a text file of labels or events
MAX_VALUES = 500_000_000  # numbers in a recording, and in the trials cut from it
MAX_CHANNELS = 1024
MAX_FILES = 100_000  # files looked at under a folder or glob
FOLDER_SUFFIXES = (".mff", ".mefd")  # recordings that are folders
_FORMATS = {  # those that can fail for want of a reader, each with the program that converts it
    ".cnt": "Neuroscan's or ANT's format; convert it with Scan, eego or EEGLAB",
    ".nedf": "Neuroelectrics' format; convert it with NIC2",
    ".mff": "EGI's format; convert it with Net Station or EEGLAB",
    ".cdt": "Curry's format; convert it with Curry or EEGLAB",
}


def check_bytes(path: Path, size: int, limit: int = MAX_BYTES, state: str = "is") -> None:
    if size > limit:
        raise UserError(
            f"{path.name} {state} {size / 1e6:,.0f} MB; the limit is {limit / 1e6:,.0f} MB. "
            "Split it into runs, or save fewer channels or a lower rate."
        )


def check_values(what: str, count: int) -> None:
    if count > MAX_VALUES:
        raise UserError(
            f"{what} would hold {count:,} numbers; the limit is {MAX_VALUES:,}. "
            "Split the file into runs, or use fewer channels or a lower rate."
        )


def check_channels(path: Path, count: int) -> None:
    if count > MAX_CHANNELS:
        raise UserError(
            f"{path.name} seems to have {count:,} channels; the limit is {MAX_CHANNELS:,}. "
            "If its axes are swapped, save tables with a row per sample and arrays as "
            "(trials, channels, samples)."
        )


def first_bytes(path: Path, count: int) -> bytes:
    """Empty for a folder, or a file that cannot be opened."""
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(count)
    return b""


def is_single(path: Path) -> bool:
    return path.is_file() or (path.is_dir() and path.suffix.lower() in FOLDER_SUFFIXES)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Check a file's size, and turn whatever a library raises on a damaged one into a message."""
    if not is_single(path):
        raise UserError(f"There is no file {path}.")
    check_bytes(path, path.stat().st_size)
    try:
        yield
    except UserError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        remedy = "Check that it is whole, and what its ending says it is."
        if known := _FORMATS.get(path.suffix.lower()):
            remedy = f"It seems to be in {known} to EDF or BrainVision."
        raise UserError(f"{path.name} could not be read: {cause}. {remedy}") from error
