"""What the sources share that keep their files where MOABB does."""

import os
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

import numpy as np

from mibci.data.channels import find_channels
from mibci.data.choices import choose_classes, choose_sessions, choose_window, require_margins_within
from mibci.data.damage import check_complete, damaged, unreadable
from mibci.data.own.markers import Marker
from mibci.data.own.recording import Recording
from mibci.data.public.cutting import JOINTS, Cutter, Run, read_annotations, read_markers
from mibci.data.public.download import Downloader, link_or_copy
from mibci.data.public.library import confined, read_sessions
from mibci.data.source import Source
from mibci.data.trials import Trials
from mibci.errors import UserError


@cache  # it is asked for each subject of each job
def _moabb_version() -> str:
    from importlib.metadata import version

    return version("moabb")


@dataclass(frozen=True, kw_only=True)
class Design:
    """How an experiment was run. Times are in seconds from the cue."""

    n_subjects: int
    n_sessions: int = 1
    classes: tuple[str, ...]
    rate: float | None
    window: tuple[float, float] = (0.0, 4.0)
    limits: tuple[float, float]  # the widest window that stays within a trial
    marker: float = 0.0  # when the event that MOABB reports takes place
    trials: int | None = None  # per session, of all classes
    microvolts: float = 1e6  # in one unit of MOABB's signals
    continuous: bool = True  # if not, the files hold cut trials, with no signal outside `limits`


@dataclass(kw_only=True)
class MoabbSource(Source):
    """MOABB's loader reads most of them. Fetching and cutting are done here, where nothing is lost unsaid."""

    url: ClassVar[str]  # a file's name is appended to this...
    folder: ClassVar[str]  # ...and to this, under data_dir
    older_folder: ClassVar[str | None] = None  # where earlier releases of MOABB kept the same files
    nemar_id: ClassVar[str]  # as in MOABB's class

    def __post_init__(self) -> None:
        design = self.design()
        self._classes = choose_classes(self, design.classes)
        self._window = choose_window(self, design.window, design.limits, design.rate)
        if not design.continuous:
            require_margins_within(self, self._window, design.limits)
        self._sessions = choose_sessions(self, design.n_sessions)

    @abstractmethod
    def design(self) -> Design: ...

    @abstractmethod
    def file_names(self, subject: int) -> list[str]:
        """What the subject needs, relative to `url` and `folder`."""

    @abstractmethod
    def runs(self, subject: int) -> Iterator[Run]:
        """The subject's runs in time order."""

    def expected_trials(self, subject: int, session: int) -> int | None:
        return self.design().trials

    @property
    def root(self) -> Path:
        return self.data_dir / self.folder

    def all_subjects(self) -> list[str]:
        return [str(number) for number in range(1, self.design().n_subjects + 1)]

    def files(self, subject: str) -> list[Path]:
        return [self.locate(name) for name in self.file_names(int(subject))]

    def downloader(self) -> Downloader:
        return Downloader(self.nemar_id, self.data_dir)

    def locate(self, name: str) -> Path:
        """The file's usual path, unless it is absent there and MOABB has left a copy elsewhere."""
        if (usual := self.root / name).exists():
            return usual
        if self.older_folder and (older := self.data_dir / self.older_folder / name).is_file():
            return older
        return self.downloader().on_disk(usual, self.url + name) or usual

    def revision(self) -> Any:
        return {"code": 1, "moabb": _moabb_version()}

    def fetch(self, subjects: list[str]) -> None:
        names = [name for subject in subjects for name in self.file_names(int(subject))]
        self.downloader().fill({self.locate(name): self.url + name for name in names})

    def load(self, subject: str) -> Trials:
        if not all(path.is_file() for path in self.files(subject)):
            self.fetch([subject])
        for path in self.files(subject):
            check_complete(path)
        design = self.design()
        cutter = Cutter(self, subject, self._classes, self._window, design.rate, design.microvolts)
        found: Counter[int] = Counter()
        with self._loading(subject):
            for run in self._readable_runs(subject):
                if self.sessions is None or run.session in self.sessions:
                    found[run.session] += self.count_trials(run)
                    cutter.add(run)
            return cutter.finish(self._count_notes(subject, found))

    def continuous_recordings(self, subject: str, channels: Sequence[str]) -> Iterator[Recording]:
        if not (design := self.design()).continuous:
            return
        name, found = f"subject {subject} of {self.name}", []
        with self._loading(subject):  # it redirects MOABB, so it must end before the caller goes on
            for run in self._readable_runs(subject):
                if self.sessions is None or run.session in self.sessions:
                    signals = run.raw.get_data(find_channels(channels, run.raw.ch_names, name))
                    recording = Recording(
                        path=Path(name),
                        signals=(signals * design.microvolts).astype(np.float32),
                        channels=tuple(channels),
                        sfreq=float(run.raw.info["sfreq"]),
                        markers=[
                            Marker(*cue) for cue in run.cues if cue[1] != "rest" or "rest" in self._classes
                        ],
                        gaps=[(at, at) for at, _ in read_annotations(run.raw, JOINTS)],
                    )
                    found.append(recording)
        yield from found

    def confined(self) -> AbstractContextManager[None]:
        return confined(self.data_dir)

    def count_trials(self, run: Run) -> int:
        """What the run adds to the count that is compared with `expected_trials`."""
        return len(run.cues)

    def as_run(self, raw: Any, dataset: Any, session: int, number: int) -> Run:
        delay = round(-self.design().marker * raw.info["sfreq"])
        cues = [(sample + delay, name) for sample, name in read_markers(raw, dataset.event_id)]
        return Run(raw, session, number, cues)

    def runs_in_key_order(self, dataset: Any, subject: int) -> Iterator[Run]:
        """For the data sets whose session and run keys follow time."""
        for session, raws in enumerate(read_sessions(dataset, subject).values(), 1):
            for number, raw in enumerate(raws, 1):
                yield self.as_run(raw, dataset, session, number)

    @contextmanager
    def _loading(self, subject: str) -> Iterator[None]:
        """MOABB knows only the usual paths. Links lead it to other copies, so data_dir may be read-only."""
        places = {name: self.locate(name) for name in self.file_names(int(subject))}
        if all(path == self.root / name for name, path in places.items()):
            with self.confined():
                yield
            return
        with TemporaryDirectory(prefix="mibci-") as view, confined(Path(view)):
            for name, path in places.items():
                link_or_copy(os.symlink, path, Path(view, self.folder, name))
            yield

    def _readable_runs(self, subject: str) -> Iterator[Run]:
        try:
            yield from self.runs(int(subject))
        except (UserError, MemoryError, ImportError):
            raise
        except Exception as error:  # parsers fail on corrupt bytes in every possible way
            files = self.files(subject)
            reason = f"it cannot be read ({type(error).__name__}: {error})"
            raise damaged(unreadable(files) or files, reason) from error

    def _count_notes(self, subject: str, found: Counter[int]) -> list[str]:
        notes = []
        for session in self._sessions:
            expected = self.expected_trials(int(subject), session)
            if expected is not None and found[session] != expected:
                notes.append(
                    f"Subject {subject}: session {session} has {found[session]} trials, not {expected}."
                )
            elif not found[session]:
                notes.append(f"Subject {subject}: session {session} has no trials.")
        return notes
