"""The curve of a unit that is still training, in its work folder. It is for watchers, and is no record."""

import json
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

LIVE_CURVE = "curve.jsonl"
_PAUSE_SECONDS = 2.0


class LiveCurveWriter:
    """Takes the whole curve after each epoch, and appends what is new, at most once in a pause."""

    def __init__(self, work_folder: Path) -> None:
        self.path = work_folder / LIVE_CURVE
        self.written, self.written_at = 0, -math.inf

    def __call__(self, curve: Sequence[Mapping[str, Any]]) -> None:
        if time.monotonic() - self.written_at < _PAUSE_SECONDS:
            return
        # A resumed unit starts the file again, and so does a write that follows a failed one.
        start, self.written = self.written, 0
        with suppress(OSError):
            with self.path.open("a" if start else "w", encoding="utf-8") as file:
                for row in curve[start:]:
                    numbers = {n: v for n, v in row.items() if "/" not in n and isinstance(v, int | float)}
                    file.write(json.dumps(numbers) + "\n")
            self.written = len(curve)
        self.written_at = time.monotonic()


def read_live_curve(work_folder: Path, start: int = 0) -> list[dict[str, float]]:
    """The epochs after the first `start`, up to any line that is still being written."""
    rows = []
    with suppress(OSError, ValueError, AttributeError, TypeError):
        for line in (work_folder / LIVE_CURVE).read_bytes().splitlines()[start:]:
            rows.append({name: float(value) for name, value in json.loads(line).items()})
    return rows
