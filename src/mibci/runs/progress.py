"""One progress display for all workers: a bar on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, Self

_QUIET_SECONDS = 30.0  # between plain lines while no unit finishes


def say(text: str) -> None:
    """News goes to standard error, so that standard output holds results only."""
    print(text, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


class Progress:
    def __init__(self, titles: Sequence[str]) -> None:
        self.titles = titles
        self.running: dict[int, float] = {}
        self.head_start: dict[
            int, float
        ] = {}  # the share done at a unit's first report, from a checkpoint or not
        self.finished = 0
        self.started = self.printed = time.monotonic()
        self.bar: Any = None

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, TextColumn
            from rich.progress import Progress as Bar

            columns = (BarColumn(), TextColumn("{task.description}", markup=False))
            self.bar = Bar(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2)
            self.task = self.bar.add_task(self.status(), total=len(self.titles))
            self.bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self.bar:
            self.bar.stop()

    @property
    def done(self) -> float:
        return self.finished + sum(self.running.values())

    def status(self) -> str:
        elapsed = time.monotonic() - self.started
        text = f"{self.finished} of {len(self.titles)} units, {len(self.running)} running"
        text += f", {duration(elapsed)} so far"
        gained, left = self.done - sum(self.head_start.values()), len(self.titles) - self.done
        return f"{text}, about {duration(elapsed * left / gained)} left" if gained > 0 and left else text

    def update(self, index: int, share: float) -> None:
        self.running[index] = share
        if share:
            self.head_start.setdefault(index, share)
        if self.bar:
            self.bar.update(self.task, completed=self.done, description=self.status())
        elif time.monotonic() - self.printed > _QUIET_SECONDS:
            self._print(self.status())

    def put_off(self, index: int) -> None:
        self.running.pop(index, None)

    def finish(self, index: int, failure: str | None) -> None:
        self.running.pop(index, None)
        self.finished += 1
        if self.bar:
            self.bar.update(self.task, completed=self.done, description=self.status())
        if failure:
            self._print(f"Failed: {self.titles[index]}. {failure}")
        elif not self.bar:
            self._print(f"Done: {self.titles[index]}. {self.status()}")

    def _print(self, text: str) -> None:
        self.printed = time.monotonic()
        say(text)
