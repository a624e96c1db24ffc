"""The OpenBMI, PhysioNet, Zhou2016 and Liu2024 motor-imagery data sets."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mibci.data.damage import damaged
from mibci.data.public.base import Design, MoabbSource
from mibci.data.public.cutting import Run
from mibci.data.public.download import unpack
from mibci.data.public.library import read_sessions
from mibci.errors import UserError

_HANDS = ("left_hand", "right_hand")


@dataclass(kw_only=True)
class OpenBmi(MoabbSource):
    """MOABB's Lee2019_MI, with both blocks of a session: run 1 has no feedback, run 2 has."""

    _tail = "gigadb-datasets/live/pub/10.5524/100001_101000/100542/"
    url = f"https://s3.ap-northeast-1.wasabisys.com/{_tail}"
    folder = f"MNE-lee2019-mi-data/{_tail}"
    nemar_id = "nm000338"

    def design(self) -> Design:
        return Design(n_subjects=54, n_sessions=2, classes=_HANDS, rate=1000.0, limits=(-3, 5), trials=200)

    def file_names(self, subject: int) -> list[str]:
        return [f"session{n}/s{subject}/sess{n:02d}_subj{subject:02d}_EEG_MI.mat" for n in self._sessions]

    def runs(self, subject: int) -> Iterator[Run]:
        from moabb.datasets import Lee2019_MI

        for session in self._sessions:  # one at a time: each takes gigabytes to read
            dataset = Lee2019_MI(test_run=True, sessions=[session])
            for number, raw in enumerate(read_sessions(dataset, subject)[str(session)], 1):
                yield self.as_run(raw, dataset, session, number)


@dataclass(kw_only=True)
class Physionet(MoabbSource):
    """The imagery runs of the EEG Motor Movement/Imagery data set. R04, R06, ... R14 are runs 1 to 6."""

    url = "https://physionet.org/files/eegmmidb/1.0.0/"
    folder = "MNE-eegbci-data/files/eegmmidb/1.0.0"
    nemar_id = "on004362"

    def design(self) -> Design:
        return Design(
            n_subjects=109, classes=(*_HANDS, "hands", "feet", "rest"), rate=160.0, limits=(-4, 4.1)
        )

    def default_subjects(self) -> list[str]:
        """All but the five with another rate, other timing or missing data."""
        return [subject for subject in self.all_subjects() if int(subject) not in (88, 89, 92, 100, 104)]

    def _recordings(self) -> tuple[list[int], list[int]]:
        """Those with one hand and those with both hands or feet, as far as the classes need them."""
        chosen = set(self._classes)
        return [4, 8, 12] if chosen & set(_HANDS) else [], [6, 10, 14] if chosen & {"hands", "feet"} else []

    def file_names(self, subject: int) -> list[str]:
        one_hand, both = self._recordings()
        return [f"S{subject:03d}/S{subject:03d}R{number:02d}.edf" for number in sorted(one_hand + both)]

    def expected_trials(self, subject: int, session: int) -> int:
        return 15 * len(self.file_names(subject))

    def count_trials(self, run: Run) -> int:
        return sum(name != "rest" for _, name in run.cues)

    def runs(self, subject: int) -> Iterator[Run]:
        from moabb.datasets import PhysionetMI

        dataset = PhysionetMI()
        dataset.hand_runs, dataset.feet_runs = self._recordings()
        raws = dict(
            zip(dataset.hand_runs + dataset.feet_runs, read_sessions(dataset, subject)["0"], strict=True)
        )
        for recording in sorted(raws):
            yield self.as_run(raws[recording], dataset, 1, recording // 2 - 1)


@dataclass(kw_only=True)
class Zhou2016(MoabbSource):
    """A BIDS folder per subject, each from an archive of its own."""

    url = "https://zenodo.org/api/records/16534752/files/"
    folder = "MNE-BIDS-zhou2016"
    nemar_id = "nm000115"

    def design(self) -> Design:
        classes = (*_HANDS, "feet")
        return Design(
            n_subjects=4, n_sessions=3, classes=classes, rate=250.0, window=(0, 5), limits=(-2, 6), trials=150
        )

    def _unpacked(self, subject: int) -> list[Path]:
        """The recording and the events of each run that has either."""
        folder, endings = self.root / f"sub-{subject}", ("_eeg.edf", "_events.tsv")
        runs = {str(path).removesuffix(end) for end in endings for path in folder.rglob(f"sub-*{end}")}
        return [Path(run + end) for run in sorted(runs) for end in endings]

    def file_names(self, subject: int) -> list[str]:
        """The folder itself stands for files whose names only the archive knows."""
        return [str(path.relative_to(self.root)) for path in self._unpacked(subject)] or [f"sub-{subject}"]

    def _complete(self, subject: str) -> bool:
        return all(path.is_file() for path in self.files(subject))

    def fetch(self, subjects: list[str]) -> None:
        archives = {s: self.root / f"sub-{s}.zip" for s in subjects if not self._complete(s)}
        self.downloader().fill({path: f"{self.url}{path.name}/content" for path in archives.values()})
        for subject, archive in archives.items():
            unpack(archive)
            if not self._complete(subject):
                raise damaged([archive], f"it lacks the recordings or events of sub-{subject}")

    def runs(self, subject: int) -> Iterator[Run]:
        from moabb import datasets

        dataset = datasets.Zhou2016()
        # MOABB's own step asks Zenodo, writes lock files and deletes folders that it finds incomplete.
        dataset._download_subject = lambda *_: self.root
        sessions = read_sessions(dataset, subject)
        numbers = [int(key) for key in sessions if key.isdecimal()]
        # Where the folders count from 0, one that is missing does not renumber the others.
        if len(numbers) < len(sessions) or not set(numbers) <= {0, 1, 2}:
            numbers = list(range(len(sessions)))
        for session, raws in zip(numbers, sessions.values(), strict=True):
            for number, raw in enumerate(raws, 1):
                yield self.as_run(raw, dataset, session + 1, number)


@dataclass(kw_only=True)
class Liu2024(MoabbSource):
    """Patients with acute stroke. One archive holds all recordings, and one table all labels."""

    url = "https://ndownloader.figshare.com/files/"
    folder = "MNE-liu2024-data/files"
    nemar_id = "nm000158"
    _archive = "38516654"
    _tables = ("38516078", "38516084")  # electrodes, events

    def design(self) -> Design:
        return Design(n_subjects=50, classes=_HANDS, rate=500.0, limits=(-2, 5), trials=40, continuous=False)

    def file_names(self, subject: int) -> list[str]:
        return [f"edffile/sub-{subject:02d}/eeg/sub-{subject:02d}_task-motor-imagery_eeg.edf", *self._tables]

    def fetch(self, subjects: list[str]) -> None:
        absent = [path for path in (self.files(subject)[0] for subject in subjects) if not path.is_file()]
        names = [*self._tables, self._archive] if absent else self._tables
        downloader = self.downloader()
        try:
            downloader.fill({self.root / name: self.url + name for name in names})
        except UserError as failure:
            if not all((self.root / name).is_file() for name in self._tables):
                raise
            try:  # the mirror has the recordings one by one, but neither the archive nor the tables
                return downloader.fill(dict.fromkeys(absent, self.url + self._archive), mirror_only=True)
            except UserError:
                raise failure from None
        if absent:
            unpack(self.root / self._archive)
        for path in absent:
            if not path.is_file():
                raise damaged([self.root / self._archive], f"it lacks {path.name}")

    def runs(self, subject: int) -> Iterator[Run]:
        from moabb import datasets

        dataset = datasets.Liu2024()
        # MOABB's own step wants the archive even when it is unpacked, and hashes it for every subject.
        dataset.data_path = lambda *_: [str(self.files(str(subject))[0])]
        return self.runs_in_key_order(dataset, subject)
