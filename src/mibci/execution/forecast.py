"""How long a run has left, where one unit may cost a hundred times another."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from statistics import median

from mibci.settings import TrainSettings
from mibci.training.building import is_classical
from mibci.training.selection import Course, within_max_steps
from mibci.units.unit import Unit

_NOMINAL_SECONDS = 1e-3  # for one trial in one epoch, where nothing was timed
_TRUST_SECONDS = 60.0  # of observed work, after which it counts as much as the expectation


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
        self._spent = 0.0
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
        if self._shares.pop(index, None) is None:
            self._waiting[one.kind] -= 1
            return
        since, start = self._first.pop(index, (now, 0.0))
        self._spent += now - self._began[index]
        if not failed:
            before = max(since - self._began[index], start * self._paces.get(one.kind, 0.0))
            self._taken.setdefault(one.kind, []).append(before + now - since)

    def left(self, now: float) -> tuple[float, float] | None:
        """Seconds, and the share of the work that is done. None while there is nothing to go by."""
        if not (self._paces or self._taken or self._timed):
            return None
        whole = {kind: s * self._took / self._due for kind, s in self._expected.items()} | self._paces
        usual = whole | {kind: median(times) for kind, times in self._taken.items()}
        running = []
        for index, share in self._shares.items():
            kind = self.work[index].kind
            done = share * whole[kind] if share else now - self._began[index]
            running.append(max(0.0, (whole[kind] if share and done > usual[kind] else usual[kind]) - done))
        waiting = {kind: usual[kind] for kind, count in self._waiting.items() if count}
        to_do = sum(running) + sum(self._waiting[kind] * seconds for kind, seconds in waiting.items())
        spent = self._spent + sum(now - self._began[index] for index in self._shares)
        seconds = max([to_do / self._parallel, *running, *waiting.values()])
        return seconds, spent / (spent + to_do) if to_do else 1.0
