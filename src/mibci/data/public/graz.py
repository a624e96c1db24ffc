"""The Graz motor-imagery data sets, in the MATLAB files of BNCI Horizon 2020.

The files are plain, and MOABB takes longer to import than they take to read. A test holds the trials to its.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, compress
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from mibci.data.public.base import Design, MoabbSource
from mibci.data.public.cutting import Run
from mibci.data.trials import Trials


@dataclass(kw_only=True)
class _Bnci(MoabbSource):
    url = "https://lampx.tugraz.at/~bci/database/"
    folder = "MNE-bnci-data/~bci/database"
    older_folder = "MNE-bnci-data/database/data-sets"
    electrodes: ClassVar[str]  # the files do not name their columns
    eye_channels: ClassVar[str] = "EOG1 EOG2 EOG3"

    def stored_runs(self, path: Path) -> list[Any]:
        """Without those that have no trials, which record eye movements."""
        from scipy.io import loadmat

        stored = loadmat(path, struct_as_record=False, squeeze_me=True)["data"]
        return [run for run in np.atleast_1d(stored) if np.size(run.trial)]

    def run_of(self, stored: Any, session: int, number: int) -> Run:
        import mne

        eeg, eog = self.electrodes.split(), self.eye_channels.split()
        info = mne.create_info(eeg + eog, stored.fs, ["eeg"] * len(eeg) + ["eog"] * len(eog))
        raw = mne.io.RawArray(np.multiply(stored.X.T, 1e-6, dtype=np.float64), info)
        classes = dict(enumerate(self.design().classes, 1))
        marked = sorted(zip(self.cue_samples(stored), np.ravel(stored.y).tolist(), strict=True))
        return Run(raw, session, number, [(cue, classes[code]) for cue, code in marked if code in classes])

    def cue_samples(self, stored: Any) -> list[int]:
        """The files count from 1, and mark the start of a trial."""
        return [int(start) - 1 + round(-self.design().marker * stored.fs) for start in np.ravel(stored.trial)]


@dataclass(kw_only=True)
class Bciciv2a(_Bnci):
    """BCI Competition IV 2a (MOABB's BNCI2014_001)."""

    nemar_id = "nm000139"
    electrodes = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"
    artifacts: Literal["keep", "drop"] = "keep"  # the trials that the data set's authors flagged

    def design(self) -> Design:
        classes = ("left_hand", "right_hand", "feet", "tongue")
        return Design(
            n_subjects=9, n_sessions=2, classes=classes, rate=250.0, limits=(-2, 5), marker=-2, trials=288
        )

    def file_names(self, subject: int) -> list[str]:
        return [f"001-2014/A{subject:02d}{part}.mat" for part in "TE"]

    def runs(self, subject: int) -> Iterator[Run]:
        for session, path in enumerate(self.files(str(subject)), 1):
            for number, stored in enumerate(self.stored_runs(path), 1):
                flagged = np.ravel(stored.artifacts) if self.artifacts == "drop" else ()
                rejected = frozenset(compress(self.cue_samples(stored), flagged))
                yield replace(self.run_of(stored, session, number), rejected=rejected)


@dataclass(kw_only=True)
class Bciciv2b(_Bnci):
    """BCI Competition IV 2b (MOABB's BNCI2014_004)."""

    nemar_id = "nm000135"
    electrodes = "C3 Cz C4"

    def design(self) -> Design:
        classes = ("left_hand", "right_hand")
        return Design(n_subjects=9, n_sessions=5, classes=classes, rate=250.0, limits=(-3, 5), marker=-3)

    def file_names(self, subject: int) -> list[str]:
        return [f"004-2014/B{subject:02d}{part}.mat" for part in "TE"]

    def expected_trials(self, subject: int, session: int) -> int:
        unusual = {(2, 4): 120, (4, 2): 140, (5, 2): 140, (8, 1): 160}
        return unusual.get((subject, session), 120 if session <= 2 else 160)

    def test_sessions(self) -> list[int]:
        return [4, 5]

    def runs(self, subject: int) -> Iterator[Run]:
        # Numbered per file, so that a test session can never slip to the training side.
        for path, first in zip(self.files(str(subject)), (1, 4), strict=True):
            for session, stored in enumerate(self.stored_runs(path), first):
                yield self.run_of(stored, session, 1)


@dataclass(kw_only=True)
class Bnci2014002(_Bnci):
    """Right hand against feet: five runs without feedback, then three with it."""

    nemar_id = "nm000171"
    electrodes = "FC3 FC1 FCz FC2 FC4 C3 C1 Cz C2 C4 CP3 CP1 CPz CP2 CP4"
    eye_channels = ""

    def design(self) -> Design:
        classes = ("right_hand", "feet")
        return Design(
            n_subjects=14, classes=classes, rate=512.0, window=(0, 5), limits=(-3, 6), marker=-3, trials=160
        )

    def file_names(self, subject: int) -> list[str]:
        return [f"002-2014/S{subject:02d}{part}.mat" for part in "TE"]

    def runs(self, subject: int) -> Iterator[Run]:
        for number, stored in enumerate(chain(*map(self.stored_runs, self.files(str(subject)))), 1):
            yield self.run_of(stored, 1, number)

    def load(self, subject: str) -> Trials:
        # The files name no electrodes. MOABB's names are a guess, on which no graph or map may rest.
        return replace(super().load(subject), positions=None)
