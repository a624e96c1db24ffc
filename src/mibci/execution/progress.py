"""One progress display for all workers: a bar on a terminal, one line in a notebook, else plain lines."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Self

from mibci.news import in_notebook, notebook_line, say

if TYPE_CHECKING:
    from mibci.execution.forecast import Work

_QUIET_SECONDS = 30.0  # between plain lines while no unit finishes
_REDRAW_SECONDS = 0.5
_Watch = tuple[Sequence["Work"], Callable[[int, str | None], None]]
_watch: ContextVar[_Watch | None] = ContextVar("watch", default=None)


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


@contextmanager
def watching(work: Sequence["Work"], on_finish: Callable[[int, str | None], None]) -> Iterator[None]:
    """A Progress made inside weighs its units by `work`, and reports each one's end, with any failure."""
    token = _watch.set((work, on_finish))
    try:
        yield
    finally:
        _watch.reset(token)


class Progress:
    def __init__(self, titles: Sequence[str]) -> None:
        from mibci.execution.forecast import Forecast, Work  # it needs the planner, which `say` must not load

        work, self.on_finish = _watch.get() or ([Work("", 1.0)] * len(titles), lambda index, failure: None)
        self.titles, self.forecast = titles, Forecast(work)
        self.running: set[int] = set()
        self.finished = 0
        self.started = self.printed = time.monotonic()
        self.bar: Any = None
        self.notebook = in_notebook()

    def __enter__(self) -> Self:
        if sys.stderr.isatty() and not self.notebook:
            from rich.console import Console
            from rich.progress import BarColumn, TextColumn
            from rich.progress import Progress as Bar

            columns = (BarColumn(), TextColumn("{task.description}", markup=False))
            self.bar = Bar(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2)
            self.task = self.bar.add_task(self.status(), total=1)
            self.bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self.bar:
            self.bar.stop()
        elif self.notebook:
            say(self.status())

    def status(self) -> str:
        now = time.monotonic()
        text = f"{self.finished} of {len(self.titles)} units, {len(self.running)} running"
        text += f", {duration(now - self.started)} so far"
        if self.finished < len(self.titles) and (left := self.forecast.left(now)):
            text += f" ({left[1]:.0%} of the work), about {duration(left[0])} left"
        return text

    def update(self, index: int, share: float) -> None:
        self.running.add(index)
        self.forecast.update(index, share, time.monotonic())
        self._redraw()
        if not (self.bar or self.notebook) and time.monotonic() - self.printed > _QUIET_SECONDS:
            self._print(self.status())

    def put_off(self, index: int) -> None:
        self.running.discard(index)
        self.forecast.put_off(index)

    def finish(self, index: int, failure: str | None) -> None:
        self.running.discard(index)
        self.finished += 1
        self.forecast.finish(index, time.monotonic(), failed=bool(failure))
        self._redraw()
        if failure:
            self._print(f"Failed: {self.titles[index]}. {failure}")
        elif not (self.bar or self.notebook):
            self._print(f"Done: {self.titles[index]}. {self.status()}")
        self.on_finish(index, failure)

    def _redraw(self) -> None:
        if self.bar:
            left = self.forecast.left(time.monotonic())
            self.bar.update(self.task, completed=left[1] if left else 0, description=self.status())
        elif self.notebook and (
            not notebook_line.width or time.monotonic() - notebook_line.drawn > _REDRAW_SECONDS
        ):
            notebook_line.show(self.status())

    def _print(self, text: str) -> None:
        self.printed = time.monotonic()
        say(text)
