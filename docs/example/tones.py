"""A data set from outside the package: noise, with a 10 Hz tone on the channel of the trial's class."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import mibci


@dataclass(kw_only=True)
class Tones(mibci.Source):
    amplitude: float = 8.0

    def all_subjects(self) -> list[str]:
        return ["1", "2", "3"]

    def files(self, subject: str) -> list[Path]:
        return []  # a real source lists what it reads, under self.data_dir

    def simulated(self) -> bool:
        return True

    def load(self, subject: str) -> mibci.Trials:
        labels = np.arange(80) % 2
        signals = np.random.default_rng(int(subject)).normal(scale=10, size=(80, 2, 256))
        signals[np.arange(80), labels] += self.amplitude * np.sin(2 * np.pi * 10 * np.arange(256) / 128)
        table = mibci.TrialTable.of_subject(subject, labels, session=np.repeat([1, 2], 40))
        return mibci.Trials(signals, table, sfreq=128, channels=("C3", "C4"), classes=("left", "right"))
