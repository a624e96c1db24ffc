"""What SEED and FACED share: film clips, each cut into overlapping segments."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mibci.data.channels import find_channels, standard_name, standard_positions
from mibci.data.choices import choose_classes, choose_sessions, choose_window, window_samples
from mibci.data.damage import check_complete, damaged
from mibci.data.signal import Reach, Widened, resample, resampled_length
from mibci.data.source import Source
from mibci.data.trials import Trials, TrialTable
from mibci.errors import UserError

_LISTED = 20
_MOST_SEGMENTS = 2000  # of one clip
# SEED's cerebellar electrodes are outside the 10-05 system. These are the nearest that are in it.
_STAND_INS = {"CB1": "I1", "CB2": "I2"}


@dataclass(frozen=True)
class Clip:
    signal: np.ndarray  # (channels, samples), microvolts
    session: int
    number: int
    label: str
    path: Path


@dataclass(kw_only=True)
class ClipSource(Source):
    """A trial is a segment. `tmin` and `tmax` choose the part of each clip that is segmented."""

    path: str | None = None
    segment: float = 20.0  # seconds
    step: float = 4.0

    placement = (*Source.placement, "path")
    title: ClassVar[str]  # also the default folder under data_dir
    recordings: ClassVar[str]  # the folder inside it that holds the EEG
    rate: ClassVar[float]
    electrodes: ClassVar[tuple[str, ...]]
    offered: ClassVar[tuple[str, ...]]
    n_sessions: ClassVar[int]
    shortest: ClassVar[float]  # clip, in seconds
    longest: ClassVar[float]

    def __post_init__(self) -> None:
        self._classes = choose_classes(self, self.offered)
        self._sessions = choose_sessions(self, self.n_sessions)
        self._picks = find_channels(
            self.channels or self.electrodes, self.electrodes, f"dataset.channels: {self.title}"
        )
        self._part = choose_window(self, (0, self.longest), (0, self.longest), self.rate)
        room = min(self._part[1], self.shortest) - self._part[0]
        if not 2 / min(self.rate, self.sfreq or self.rate) <= self.segment <= room:
            raise UserError(
                f"dataset.segment={self.segment:g} s must hold two samples and fit between dataset.tmin and "
                f"dataset.tmax in the shortest clip of {self.title}, which leaves {max(room, 0):g} s."
            )
        least = self.longest / _MOST_SEGMENTS
        if not least <= self.step <= self.longest:
            raise UserError(f"dataset.step must be from {least:g} to {self.longest:g} s, not {self.step:g}.")

    @abstractmethod
    def clips(self, subject: str) -> Iterator[Clip]:
        """The clips of the chosen sessions, in the order in which they were watched."""

    @property
    def root(self) -> Path:
        """The folder of the EEG files. `path` may name it or its parent."""
        folder = Path(self.path).expanduser().absolute() if self.path else self.data_dir / self.title
        holds_eeg = folder.name == self.recordings or (folder / "label.mat").is_file()
        return folder if holds_eeg and not (folder / self.recordings).is_dir() else folder / self.recordings

    def fetch(self, subjects: list[str]) -> None:
        missing = list(
            dict.fromkeys(p for subject in subjects for p in self.files(subject) if not p.is_file())
        )
        if not missing:
            return
        lines = [f"  {path}" for path in missing[:_LISTED]]
        if len(missing) > _LISTED:
            lines.append(f"  ...and {len(missing) - _LISTED} more")
        whole = [subject for subject in self.all_subjects() if all(p.is_file() for p in self.files(subject))]
        other_way = f", or set dataset.subjects=[{','.join(whole)}], which are there" if whole else ""
        raise UserError(
            f"{self.title} needs its authors' licence, so it is not downloaded. These files are missing:\n"
            + "\n".join(lines)
            + f"\nSet dataset.path to the folder that holds {self.recordings}{other_way}."
        )

    def load(self, subject: str) -> Trials:
        self.fetch([subject])
        for path in self.files(subject):
            check_complete(path)
        clips = [(clip, self._segments(clip)) for clip in self.clips(subject) if clip.label in self._classes]
        counts = [len(segments) for _, segments in clips]
        sfreq = self.sfreq or self.rate
        length = resampled_length(round(self.segment * self.rate), self.rate, sfreq)
        signals = np.empty((sum(counts), len(self._picks), length), np.float32)
        for (_, segments), end in zip(clips, np.cumsum(counts), strict=True):
            signals[end - len(segments) : end] = resample(segments, self.rate, sfreq)
        rows = np.array([(self._classes.index(c.label), c.session, c.number) for c, _ in clips]).reshape(
            -1, 3
        )
        label, session, number = np.repeat(rows, counts, axis=0).T
        channels = tuple(standard_name(self.electrodes[index]) for index in self._picks)
        absent = [name for index, name in enumerate(self._classes) if index not in label]
        widened = None
        if any(self.filter_margins) and clips:
            reach = Reach.of(self.filter_margins, round(self.segment * self.rate), self.rate, length, sfreq)
            widened = Widened.join([self._widened(clip, len(segments), reach) for clip, segments in clips])
        return Trials(
            signals=signals,
            table=TrialTable.of_subject(subject, label, session, group=number),
            sfreq=sfreq,
            channels=channels,
            classes=self._classes,
            positions=standard_positions([_STAND_INS.get(name, name) for name in channels]),
            recorded_sfreq=None if sfreq == self.rate else self.rate,
            notes=(
                *self.notes(subject, [clip for clip, _ in clips]),
                *(f"Subject {subject}: no clip is {name}." for name in absent),
            ),
            widened=widened,
            order="scripted",
        )

    def notes(self, subject: str, clips: list[Clip]) -> list[str]:
        return []

    def _widened(self, clip: Clip, count: int, reach: Reach) -> Widened:
        signal, first = clip.signal[self._picks], window_samples(self._part, self.rate)[0]
        starts = (first + number * round(self.step * self.rate) for number in range(count))
        return Widened.around(reach, signal, starts)

    def _segments(self, clip: Clip) -> np.ndarray:
        """A view (segments, channels, samples)."""
        first, length = window_samples(self._part, self.rate)
        end = None if self.tmax is None else first + length
        part = clip.signal[self._picks, first:end].astype(np.float32)
        size = round(self.segment * self.rate)
        if part.shape[-1] < size:
            raise damaged([clip.path], f"clip {clip.number} is too short for one segment")
        if not np.isfinite(part).all():
            raise damaged([clip.path], f"clip {clip.number} has values that are not finite")
        windows = np.lib.stride_tricks.sliding_window_view(part, size, axis=-1)
        return windows[:, :: round(self.step * self.rate)].swapaxes(0, 1)


def read_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        # Other readers of SEED switch SciPy's check of compressed data off, as its files may fail it.
        return loadmat(path, simplify_cells=True, verify_compressed_data_integrity=False)
    except MemoryError:
        raise
    except Exception as error:  # the parser fails on corrupt bytes in every possible way
        raise damaged([path], f"it is not a MATLAB file that SciPy reads ({error})") from error
