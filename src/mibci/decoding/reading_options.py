"""What the user says about a recording that a decoder is to read."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mibci.errors import UserError, unknown_choice

_FLAGS = "events|labels|unit|channels|sfreq|stream|marker_column|trial_column|variables|cue_at"
# Those that a decoder keeps, to read later files in the same way.
REMEMBERED = ("events", "unit", "stream", "marker_column", "trial_column", "variables", "cue_at")


@dataclass(frozen=True)
class ReadingOptions:
    """As the keys of `dataset=files` with the same names."""

    events: dict[Any, Any] | None = None
    labels: Path | None = None
    sfreq: float | None = None
    channels: Sequence[str] | None = None
    unit: str | float | None = None
    stream: str | None = None
    marker_column: str | int | None = None
    trial_column: str | int | None = None
    variables: dict[str, str] | None = None
    cue_at: float | None = None

    def for_reader(self) -> dict[str, Any]:
        same = {name: getattr(self, name) for name in ("labels", *REMEMBERED)}
        return same | {"file_sfreq": self.sfreq, "file_channels": self.channels}

    def check_classes(self, classes: Sequence[str]) -> None:
        from mibci.data.own.cues import CUE

        for name in map(str, self.events or ()):
            if name not in (*classes, CUE):
                raise unknown_choice("class in --events", name, [*classes, CUE])


def with_flags(text: str) -> str:
    """The readers' messages name settings; here the same things are flags."""
    text = re.sub(r"dataset\.(events|variables)=\{(.*?)\}", r"--\1 \2", text)
    text = re.sub(r",? but kept unless dataset\.channels leaves them out", "", text)
    return re.sub(rf"dataset\.({_FLAGS})\b", lambda match: f"--{match[1].replace('_', '-')}", text)


@contextmanager
def errors_with_flags() -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise UserError(with_flags(str(error))) from error
