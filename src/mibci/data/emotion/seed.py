"""SEED: 15 subjects watch the same 15 film clips in each of three sessions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mibci.data.damage import damaged
from mibci.data.emotion.clips import Clip, ClipSource, read_mat
from mibci.errors import UserError

_ROWS = (
    "FP1 FPZ FP2 AF3 AF4",
    "F7 F5 F3 F1 FZ F2 F4 F6 F8",
    "FT7 FC5 FC3 FC1 FCZ FC2 FC4 FC6 FT8",
    "T7 C5 C3 C1 CZ C2 C4 C6 T8",
    "TP7 CP5 CP3 CP1 CPZ CP2 CP4 CP6 TP8",
    "P7 P5 P3 P1 PZ P2 P4 P6 P8",
    "PO7 PO5 PO3 POZ PO4 PO6 PO8",
    "CB1 O1 OZ O2 CB2",
)
# Of each subject's sessions. They tell which session a file is when the others are absent.
DATES = (
    (20131027, 20131030, 20131107),
    (20140404, 20140413, 20140419),
    (20140603, 20140611, 20140629),
    (20140621, 20140702, 20140705),
    (20140411, 20140418, 20140506),
    (20130712, 20131016, 20131113),
    (20131027, 20131030, 20131106),
    (20140511, 20140514, 20140521),
    (20140620, 20140627, 20140704),
    (20131130, 20131204, 20131211),
    (20140618, 20140625, 20140630),
    (20131127, 20131201, 20131207),
    (20140527, 20140603, 20140610),
    (20140601, 20140615, 20140627),
    (20130709, 20131016, 20131105),
)
CLIP_SECONDS = (235, 233, 206, 238, 185, 195, 237, 216, 265, 237, 235, 233, 235, 238, 206)


@dataclass(kw_only=True)
class Seed(ClipSource):
    title = "SEED"
    recordings = "Preprocessed_EEG"
    rate = 200.0
    electrodes = tuple(" ".join(_ROWS).split())
    offered = ("negative", "neutral", "positive")  # -1, 0 and 1 in label.mat
    n_sessions = 3
    shortest = min(CLIP_SECONDS)
    longest = max(CLIP_SECONDS)

    def all_subjects(self) -> list[str]:
        return [str(number) for number in range(1, len(DATES) + 1)]

    def files(self, subject: str) -> list[Path]:
        names = [f"{subject}_{date}.mat" for date in DATES[int(subject) - 1]]
        found = sorted(path.name for path in self.root.glob(f"{subject}_{'[0-9]' * 8}.mat"))
        if not set(found) <= set(names):
            if len(found) > self.n_sessions:
                raise UserError(
                    f"{self.root} has more than three sessions of subject {subject}: {', '.join(found)}."
                )
            names = found + [f"{subject}_YYYYMMDD.mat"] * (self.n_sessions - len(found))
        return [*(self.root / names[session - 1] for session in self._sessions), self.root / "label.mat"]

    def clips(self, subject: str) -> Iterator[Clip]:
        *recordings, label_file = self.files(subject)
        labels = np.ravel(read_mat(label_file).get("label", ())).tolist()
        if len(labels) != len(CLIP_SECONDS) or not all(label in (-1, 0, 1) for label in labels):
            raise damaged([label_file], "it must hold 'label', with 15 values of -1, 0 or 1")
        for session, path in zip(self._sessions, recordings, strict=True):
            # The variables start with the subject's initials, and their alphabetical order is not the clips'.
            named = ((re.search(r"eeg(\d+)$", name), value) for name, value in read_mat(path).items())
            signals = {int(match[1]): np.asarray(value) for match, value in named if match}
            for number, label in enumerate(labels, 1):
                signal = signals.get(number, np.empty(0))
                if signal.shape[:-1] != (len(self.electrodes),) or signal.dtype.kind not in "fiu":
                    raise damaged([path], f"it has no variable *_eeg{number} of 62 channels")
                yield Clip(signal, session, number, self.offered[int(label) + 1], path)

    def notes(self, subject: str, clips: list[Clip]) -> list[str]:
        odd = [c for c in clips if abs(c.signal.shape[-1] / self.rate - CLIP_SECONDS[c.number - 1]) > 1]
        return [f"Subject {subject}: {len(odd)} clip(s) do not have their usual length."] if odd else []
