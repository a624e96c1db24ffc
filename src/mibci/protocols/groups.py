"""Trials that are not independent, such as the segments of one clip, are split as one."""

from dataclasses import dataclass

import numpy as np

from mibci.data.trials import TrialTable


@dataclass(frozen=True)
class Groups:
    """The groups among some rows, numbered in time order."""

    rows: np.ndarray
    of_row: np.ndarray
    label: np.ndarray  # of each group's first trial

    @classmethod
    def among(cls, table: TrialTable, rows: np.ndarray) -> "Groups":
        of_row = table[rows].groups()
        return cls(rows, of_row, table.label[rows[np.unique(of_row, return_index=True)[1]]])

    def __len__(self) -> int:
        return len(self.label)

    def by_class(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.label == label) for label in np.unique(self.label)]

    def divide(self, held_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows outside and inside these groups."""
        inside = np.isin(self.of_row, held_out)
        return self.rows[~inside], self.rows[inside]


def last_share(ordered: np.ndarray, share: float) -> np.ndarray:
    """The end of `ordered`: its share rounded down, but at least one, and never all."""
    count = min(max(1, int(len(ordered) * share + 1e-9)), len(ordered) - 1)
    return ordered[len(ordered) - count :]
