"""One progress display for all workers, with the time left. A unit may cost a hundred times another."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from statistics import median
from typing import Any, Self

from mibci.news import in_notebook, notebook_line, say
from mibci.settings import TrainSettings
from mibci.training.building import is_classical
from mibci.training.selection import Course, within_max_steps
from mibci.units.unit import Unit

_NOMINAL_SECONDS = 1e-3  # for one trial in one epoch, where nothing was timed
_TRUST_SECONDS = 60.0  # of observed work, after which it counts as much as the expectation
_QUIET_SECONDS = 30.0  # between plain lines while no unit finishes
_REDRAW_SECONDS = 0.5
_NEARLY = 0.99  # the most that is shown, as running units may be overdue


@dataclass(frozen=True)
class Work:
    kind: Hashable  # units of one kind take equally long
    seconds: float  # expected, with no early stop
    timed: bool = False  # or else `seconds` is only good for comparing units


def most_epochs(train: TrainSettings, n_examples: int) -> int:
    """Of both stages together, with no early stop."""
    return Course().most_epochs_left(within_max_steps(train, max(1, n_examples)))


def nominal_work(unit: Unit) -> Work:
    trials, train = len(unit.fold.train), unit.settings.train
    epochs = 1 if is_classical(unit.settings.model) else train.voters * most_epochs(train, trials)
    return Work(id(unit.settings), _NOMINAL_SECONDS * trials * epochs)


class Forecast:
    """A kind's units are expected to take as long as those of its own that have run. A kind that has not
    begun keeps its expectation, corrected by how far out the others' were."""

    def __init__(self, work: Sequence[Work]) -> None:
        self.work = work
        self._waiting = Counter(one.kind for one in work)
        self._expected = {one.kind: one.seconds for one in work}
        self._first: dict[int, tuple[float, float]] = {}  # of a running unit: time and share, first reported
        self._began: dict[int, float] = {}
        self._shares: dict[int, float] = {}
        self._paces: dict[Hashable, float] = {}  # seconds for a unit with no early stop
        self._taken: dict[Hashable, list[float]] = {}
        self._took = self._due = _TRUST_SECONDS  # what reported work took, and was expected to
        self._reported: dict[int, float] = {}
        self._ended = Counter[Hashable]()
        self._timed = all(one.timed for one in work)
        self._parallel = 1

    def update(self, index: int, share: float, now: float) -> None:
        one = self.work[index]
        if index not in self._shares:
            self._waiting[one.kind] -= 1
            self._began[index] = now
        before, self._shares[index] = self._shares.get(index, 0.0), share
        self._parallel = max(self._parallel, len(self._shares))
        if share:  # measured from the first report, which may follow imports or a checkpoint
            since, start = self._first.setdefault(index, (now, share))
            if share > start:
                self._paces[one.kind] = (now - since) / (share - start)
                self._took += now - self._reported[index]
                self._due += one.seconds * (share - before)
            self._reported[index] = now

    def put_off(self, index: int) -> None:
        if self._shares.pop(index, None) is not None:
            self._waiting[self.work[index].kind] += 1
            self._first.pop(index, None)

    def finish(self, index: int, now: float, *, failed: bool) -> None:
        one = self.work[index]
        self._ended[one.kind] += 1
        if self._shares.pop(index, None) is None:
            self._waiting[one.kind] -= 1
            return
        since, start = self._first.pop(index, (now, 0.0))
        if not failed:
            before = max(since - self._began[index], start * self._paces.get(one.kind, 0.0))
            self._taken.setdefault(one.kind, []).append(before + now - since)

    def left(self, now: float) -> tuple[float, float] | None:
        """Seconds, and the share of the work that is done. None while there is nothing to go by."""
        if not (self._paces or self._taken or self._timed):
            return None
        whole = {kind: s * self._took / self._due for kind, s in self._expected.items()} | self._paces
        usual = whole | {kind: median(times) for kind, times in self._taken.items()}
        # An ended unit counts as a usual one, since the first also waited for imports.
        running, behind = [], sum(count * usual[kind] for kind, count in self._ended.items())
        for index, share in self._shares.items():
            kind = self.work[index].kind
            done = share * whole[kind] if share else now - self._began[index]
            running.append(max(0.0, (whole[kind] if share and done > usual[kind] else usual[kind]) - done))
            behind += done if share else min(done, usual[kind])
        waiting = {kind: usual[kind] for kind, count in self._waiting.items() if count}
        to_do = sum(running) + sum(self._waiting[kind] * seconds for kind, seconds in waiting.items())
        seconds = max([to_do / self._parallel, *running, *waiting.values()])
        return seconds, min(_NEARLY, behind / (behind + to_do) if to_do else 1.0)


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


@dataclass(frozen=True)
class Watcher:
    """What a caller knows of the units' cost, and wants to hear of their end."""

    seconds: Mapping[str, float] = field(default_factory=dict)  # by unit key, from a timing
    on_finish: Callable[[Unit, str | None], None] = lambda unit, failure: None

    def work(self, unit: Unit) -> Work:
        timing = self.seconds.get(unit.key)
        return nominal_work(unit) if timing is None else Work(nominal_work(unit).kind, timing, timed=True)


class Progress:
    """A bar on a terminal, one line in a notebook, else plain lines."""

    def __init__(self, units: Sequence[Unit], watcher: Watcher | None = None) -> None:
        self.units, self.watcher = units, watcher or Watcher()
        self.forecast = Forecast([self.watcher.work(unit) for unit in units])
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
        text = f"{self.finished} of {len(self.units)} units, {len(self.running)} running"
        text += f", {duration(now - self.started)} so far"
        if self.finished < len(self.units) and (left := self.forecast.left(now)):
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
            self._print(f"Failed: {self.units[index].title}. {failure}")
        elif not (self.bar or self.notebook):
            self._print(f"Done: {self.units[index].title}. {self.status()}")
        self.watcher.on_finish(self.units[index], failure)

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
