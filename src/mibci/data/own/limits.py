"""How large an input may be. Sizes are checked from headers, before the data are read."""

from pathlib import Path

from mibci.errors import UserError

MAX_BYTES = 4_000_000_000  # a binary file, on disk and unpacked
MAX_TEXT_BYTES = 500_000_000
MAX_LABEL_BYTES = 10_000_000  # a text file of labels or events
MAX_VALUES = 500_000_000  # numbers in a recording, and in the trials cut from it
MAX_CHANNELS = 1024
MAX_FILES = 100_000  # files looked at under a folder or glob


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
