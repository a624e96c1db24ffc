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
    """A data set. Its fields are the keys under `dataset`; a subclass adds its own.

    Only what reads or fetches may import MNE, MOABB, SciPy or pandas: the rest runs on every start.
    The runner applies `subjects`, `sessions` and `max_trials`. `load` applies the other fields,
    and may skip the sessions that are not asked for.
    """

    name: str
    data_dir: Path
    subjects: list[int | str] | None = None
    sessions: list[int] | None = None
    max_trials: int | None = None  # keep each subject's first trials only
    classes: list[str | int | float] | None = None
    channels: list[str] | None = None
    tmin: float | None = None
    tmax: float | None = None  # the sample at tmax is left out
    sfreq: float | None = None
    eog: bool = False  # also keep the EOG channels, if there are any, and name them in `Trials.eog`
    interleaved: bool | None = None  # the classes were mixed when recorded, and only the files are sorted
    # The runner sets this from preprocess.margin. A source that can, fills `Trials.widened` by it.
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
        return False

    def test_sessions(self) -> list[int] | None:
        """The test side of the standard split. None means each subject's last session."""
        return None

    def why_unordered(self) -> str | None:
        """Why the order of the trials is not their order in time, if so."""
        return "its trials are not in time order (dataset.interleaved)" if self.interleaved else None
