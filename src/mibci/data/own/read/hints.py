"""What a user says outright about a file, which the readers would otherwise work out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mibci.errors import unknown_choice


@dataclass(frozen=True, kw_only=True)
class Hints:
    """As the keys of `dataset=files` with the same names."""

    stream: str | None = None
    marker_column: str | int | None = None
    trial_column: str | int | None = None
    variables: Mapping[str, str] | None = None
    cue_file: Path | None = None  # dataset.labels, if it gives the cues' times
    sfreq: float | None = None  # for an array's times, if it has no rate
    # These two only help to tell the axes of an array apart.
    channels: Sequence[str] | None = None
    n_trials: int | None = None


NO_HINTS = Hints()
SETTINGS = ("stream", "marker_column", "trial_column", "variables")


def find_column(setting: str, wanted: str | int, names: Sequence[str], path: Path) -> int:
    """The index of a column or channel that is given by its name, in any case, or by its number from 1."""
    text, folded = str(wanted).strip(), [name.strip().casefold() for name in names]
    if text in names:
        return names.index(text)
    if text.casefold() in folded:
        return folded.index(text.casefold())
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    choices = [*dict.fromkeys(filter(None, names)), f"a number from 1 to {len(names)}"]
    raise unknown_choice(f"dataset.{setting} for {path.name}", wanted, choices)
