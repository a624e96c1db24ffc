"""What a data set implements to feed the runner."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from mibci.data.signal import NO_MARGINS, Margins
from mibci.data.trials import Trials

if TYPE_CHECKING:
    from mibci.data.own.recording import Recording


@dataclass(kw_only=True)
class Source(ABC):
    """The base of a data set. Its fields are the keys under `dataset`; a subclass adds its own.

    Only what reads or fetches may import MNE, MOABB, SciPy or pandas: the rest runs on every start.
    The runner applies `subjects`, `sessions` and `max_trials`. `load` applies the other fields,
    and may skip the sessions that are not asked for.
    """

    name: str  # What tables call the data.
    data_dir: Path  # The setting of that name.
    subjects: list[int | str] | None = None  # A subset, such as `[1,2]`. `null` is all.
    # A subset. Sessions count from 1, in time order, and keep their numbers.
    sessions: list[int] | None = None
    max_trials: int | None = None  # Keep each subject's first trials only.
    # Two or more, in the order of their labels. `null` is all.
    classes: list[str | int | float] | None = None
    # Channels and their order, in any case. `null` is every EEG channel; EOG and EMG can be named.
    channels: list[str] | None = None
    # The start of a trial, in seconds from the cue. A negative one takes in the baseline.
    tmin: float | None = None
    tmax: float | None = None  # Its end. The sample at `tmax` is left out.
    # Each cut trial is resampled to this rate, 20,000 Hz at most for public data. `null` is the recorded one.
    sfreq: float | None = None
    # Also keep the [EOG channels](docs/datasets.md#eog), after the EEG. They never reach a model.
    eog: bool = False
    # The classes were mixed when recorded, and only the files are [sorted by
    # class](docs/experiments.md#independent-trials). Folds then need `protocol.stratify=true`.
    interleaved: bool | None = None
    # The runner sets this from `preprocess.margin`. A source that can, fills `Trials.widened` by it.
    filter_margins: Margins = NO_MARGINS

    # Fields that say where the data lie, or whose: they never enter a key.
    placement: ClassVar[tuple[str, ...]] = ("data_dir", "subjects")

    @abstractmethod
    def all_subjects(self) -> list[str]:
        """Every subject that may be asked for. Numbers have no leading zeros."""

    def default_subjects(self) -> list[str]:
        """The subjects used when `subjects` is not set."""
        return self.all_subjects()

    @abstractmethod
    def files(self, subject: str) -> list[Path]:
        """The files that `load` reads, present or not. A change to one rebuilds the cache."""

    def fetch(self, subjects: list[str]) -> None:  # noqa: B027 (most sources have nothing to fetch)
        """Get the missing files of these subjects, or raise a UserError that lists them."""

    @abstractmethod
    def load(self, subject: str) -> Trials:
        """Cut the subject's trials. Channels, classes and rate must agree between subjects."""

    def continuous_recordings(self, subject: str, channels: Sequence[str]) -> Iterator["Recording"]:
        """Those that `load` cuts, if continuous: these channels in microvolts, and a marker per task."""
        return iter(())

    def revision(self) -> Any:
        """JSON that changes whenever the same files would load differently, such as a library version."""
        return 1

    def simulated(self) -> bool:
        """Whether every output must say that these are not real recordings."""
        return False

    def test_sessions(self) -> list[int] | None:
        """The test side of the standard split. None means each subject's last session."""
        return None

    def why_unordered(self) -> str | None:
        """Why the order of the trials is not their order in time, if so."""
        return "its trials are not in time order (dataset.interleaved)" if self.interleaved else None
