"""FACED: 123 subjects watch 28 video clips and rate each."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mibci.data.damage import damaged
from mibci.data.emotion.array_pickle import read_array
from mibci.data.emotion.clips import Clip, ClipSource, read_mat
from mibci.errors import UserError

_ROWS = (
    "Fp1 Fp2 Fz F3 F4 F7 F8 FC1 FC2 FC5 FC6",
    "Cz C3 C4 T7 T8 CP1 CP2 CP5 CP6",
    "Pz P3 P4 P7 P8 PO3 PO4 Oz O1 O2 A2 A1",
)
_SHAPE = (28, 32, 7500)  # videos, channels, samples
_VALENCE = 9  # among a clip's 12 ratings; 8 is arousal


@dataclass(kw_only=True)
class Faced(ClipSource):
    threshold: float = 3.0  # a valence rating above it is high

    title = "FACED"
    recordings = "Processed_data"
    rate = 250.0
    electrodes = tuple(" ".join(_ROWS).split())
    offered = ("low", "high")
    n_sessions = 1
    shortest = longest = 30.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.threshold < 7:
            raise UserError(
                f"dataset.threshold={self.threshold:g} does not divide the ratings, which run from 0 to 7."
            )

    def all_subjects(self) -> list[str]:
        return [str(number) for number in range(123)]

    def files(self, subject: str) -> list[Path]:
        name = f"sub{int(subject):03d}"
        ratings = [self.root.parent / folder / name / "After_remarks.mat" for folder in ("Data", "Rating")]
        return [self.root / f"{name}.pkl", next((path for path in ratings if path.is_file()), ratings[0])]

    def clips(self, subject: str) -> Iterator[Clip]:
        recording, ratings = self.files(subject)
        signals = read_array(recording)
        if signals.shape != _SHAPE:
            raise damaged([recording], f"its array has the shape {signals.shape}, not {_SHAPE}")
        # The ratings are in the order of viewing, and the EEG in the order of the videos' numbers.
        for video, valence in _read_valence(ratings):
            yield Clip(signals[video - 1], 1, video, "high" if valence > self.threshold else "low", recording)


def _read_valence(path: Path) -> list[tuple[int, float]]:
    """Each video's number and rating, in the order of viewing."""
    content = read_mat(path)
    try:
        rated = [(int(row["vid"]), float(row["score"][_VALENCE])) for row in content["After_remark"]]
    except (LookupError, TypeError, ValueError) as error:
        raise damaged(
            [path], "it must hold 'After_remark', with 'vid' and 12 values of 'score' per clip"
        ) from error
    if sorted(video for video, _ in rated) != list(range(1, _SHAPE[0] + 1)) or not np.isfinite(rated).all():
        raise damaged([path], "it does not rate each of the videos 1 to 28 once")
    return rated
