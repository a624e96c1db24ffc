"""The Graz motor-imagery data sets, in the MATLAB files of BNCI Horizon 2020."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from mibci.data.public.base import Design, MoabbSource
from mibci.data.public.cutting import Run, read_annotations
from mibci.data.public.library import read_sessions
from mibci.data.trials import Trials


@dataclass(kw_only=True)
class _Bnci(MoabbSource):
    url = "https://lampx.tugraz.at/~bci/database/"
    folder = "MNE-bnci-data/~bci/database"
    older_folder = "MNE-bnci-data/database/data-sets"


@dataclass(kw_only=True)
class Bciciv2a(_Bnci):
    """BCI Competition IV 2a (MOABB's BNCI2014_001)."""

    nemar_id = "nm000139"
    artifacts: Literal["keep", "drop"] = "keep"  # the trials that the data set's authors flagged

    def design(self) -> Design:
        classes = ("left_hand", "right_hand", "feet", "tongue")
        return Design(
            n_subjects=9, n_sessions=2, classes=classes, rate=250.0, limits=(-2, 5), marker=-2, trials=288
        )

    def file_names(self, subject: int) -> list[str]:
        return [f"001-2014/A{subject:02d}{part}.mat" for part in "TE"]

    def runs(self, subject: int) -> Iterator[Run]:
        from moabb.datasets import BNCI2014_001

        dataset = BNCI2014_001(artifact_handling="annotate" if self.artifacts == "drop" else "ignore")
        for run in self.runs_in_key_order(dataset, subject):
            flagged = read_annotations(run.raw, ["bnci_artifact"])  # MOABB puts these at the cue
            yield replace(run, rejected=frozenset(sample for sample, _ in flagged))


@dataclass(kw_only=True)
class Bciciv2b(_Bnci):
    """BCI Competition IV 2b (MOABB's BNCI2014_004)."""

    nemar_id = "nm000135"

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
        from moabb.datasets import BNCI2014_004

        dataset = BNCI2014_004()
        sessions = read_sessions(dataset, subject)
        # Numbered per file, so that a test session can never slip to the training side.
        for part, first in (("train", 1), ("test", 4)):
            for session, key in enumerate((key for key in sessions if key.endswith(part)), first):
                yield self.as_run(sessions[key][0], dataset, session, 1)


@dataclass(kw_only=True)
class Bnci2014002(_Bnci):
    """Right hand against feet: five runs without feedback, then three with it."""

    nemar_id = "nm000171"

    def design(self) -> Design:
        classes = ("right_hand", "feet")
        return Design(
            n_subjects=14, classes=classes, rate=512.0, window=(0, 5), limits=(-3, 6), marker=-3, trials=160
        )

    def file_names(self, subject: int) -> list[str]:
        return [f"002-2014/S{subject:02d}{part}.mat" for part in "TE"]

    def runs(self, subject: int) -> Iterator[Run]:
        from moabb.datasets import BNCI2014_002

        return self.runs_in_key_order(BNCI2014_002(), subject)

    def load(self, subject: str) -> Trials:
        # The files name no electrodes. MOABB's names are a guess, on which no graph or map may rest.
        return replace(super().load(subject), positions=None)
