"""The Nakanishi2015 and Kalunga2016 SSVEP data sets. A class is a flicker rate in Hz."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from mibci.data.public.base import Design, MoabbSource
from mibci.data.public.cutting import Run
from mibci.data.trials import Trials

_BLOCKS = 15


@dataclass(kw_only=True)
class Nakanishi2015(MoabbSource):
    """Fifteen blocks, each with one trial of each of twelve targets. A block is a run."""

    url = "https://github.com/mnakanishi/12JFPM_SSVEP/raw/master/data/"
    folder = "MNE-nakanishi-data/mnakanishi/12JFPM_SSVEP/raw/master/data"
    nemar_id = "nm000118"

    def design(self) -> Design:
        classes = tuple(f"{9.25 + 0.5 * step:g}" for step in range(12))
        # The files hold cut trials, which start 0.15 s before the flicker.
        return Design(
            n_subjects=9,
            classes=classes,
            rate=256.0,
            limits=(-0.15, 4.2),
            marker=-0.15,
            trials=180,
            continuous=False,
        )

    def file_names(self, subject: int) -> list[str]:
        return [f"s{subject}.mat"]

    def why_unordered(self) -> str:
        return "its files keep the trials by target and block, without their order of presentation"

    def runs(self, subject: int) -> Iterator[Run]:
        from moabb import datasets

        for run in self.runs_in_key_order(datasets.Nakanishi2015(), subject):
            # MOABB sorts by class, which would leave a contiguous fold with one or two classes.
            for block in range(_BLOCKS):
                yield replace(run, number=block + 1, cues=run.cues[block::_BLOCKS])


@dataclass(kw_only=True)
class Kalunga2016(MoabbSource):
    """Two to five recordings per subject, which MOABB treats as the runs of one session."""

    url = "https://zenodo.org/record/2392979/files/"
    folder = "MNE-ssvepexo-data/zenodo/2392979"
    older_folder = "MNE-ssvepexo-data/record/2392979/files"
    nemar_id = "nm000123"

    def design(self) -> Design:
        # Read as volts, the EEG would have a deviation of 5 to 30 mV. The values fit millivolts.
        classes = ("13", "17", "21", "rest")
        return Design(
            n_subjects=12, classes=classes, rate=256.0, window=(2, 4), limits=(-1.5, 5), microvolts=1e3
        )

    def file_names(self, subject: int) -> list[str]:
        n_runs = {7: 3, 10: 4, 12: 5}.get(subject, 2)
        return [f"subject{subject:02d}_run{run}_raw.fif" for run in range(1, n_runs + 1)]

    def load(self, subject: str) -> Trials:
        # Each recording opens with its eight trials of rest, which published protocols split as any others.
        return replace(super().load(subject), order="scripted")

    def expected_trials(self, subject: int, session: int) -> int:
        return 32 * len(self.file_names(subject))

    def runs(self, subject: int) -> Iterator[Run]:
        from moabb import datasets

        return self.runs_in_key_order(datasets.Kalunga2016(), subject)
