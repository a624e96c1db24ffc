"""Which of a montage's channels lie over the motor cortex, near the eyes and near the muscles."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from mibci.data.channels import channel_key, standard_positions
from mibci.data.signal import SignalInfo

_TEN_FIVE = re.compile(
    r"(N|FP|AFP|AF|AFF|F|FFC|FFT|FC|FT|FCC|FTT|C|T|CCP|TTP|CP|TP|CPP|TPP|P|PPO|PO|POO|O|OI|I)(Z|\d\d?)H?"
)
_MOTOR_ROWS = ("FC", "FCC", "C", "CCP", "CP")
_FOREHEAD_ROWS = ("N", "FP", "AFP", "AF")
_EDGE_ROWS = ("N", "FP", "O", "OI", "I")
# A channel that has a position but no standard name counts as the nearest of these.
_GRID = (
    "Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 F9 F7 F5 F3 F1 Fz F2 F4 F6 F8 F10 "
    "FT9 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 FT10 T9 T7 C5 C3 C1 Cz C2 C4 C6 T8 T10 "
    "TP9 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 TP10 P9 P7 P5 P3 P1 Pz P2 P4 P6 P8 P10 "
    "PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz"
)


@dataclass(frozen=True)
class Site:
    row: str
    column: int  # 0 on the midline, odd on the left, and rising outwards

    @classmethod
    def named(cls, name: str) -> Self | None:
        """A bipolar trace, such as C3-P3, lies at its first electrode."""
        match = _TEN_FIVE.fullmatch(channel_key(name).split("-")[0].strip())
        if match is None:
            return None
        site = cls(match[1], 0 if match[2] == "Z" else int(match[2]))
        return site if site.column <= (6 if site.row in _MOTOR_ROWS else 10) else None


@dataclass(frozen=True)
class Scalp:
    """Its properties are indices of EEG channels."""

    sites: tuple[Site | None, ...]

    @classmethod
    def of(cls, info: SignalInfo) -> Self:
        sites = [Site.named(name) for name in info.eeg]
        if all(sites):
            return cls(tuple(sites))
        if info.positions is not None:
            grid = _GRID.split()
            offsets = np.array(info.positions)[:, None] - np.asarray(standard_positions(grid))
            return cls(tuple(Site.named(grid[i]) for i in np.linalg.norm(offsets, axis=-1).argmin(axis=1)))
        # Some caps number their electrodes A1 to D32, and their C3 is not the standard one.
        lettered = any(re.fullmatch(r"[BC](1[1-9]|[23]\d)", channel_key(name)) for name in info.eeg)
        return cls(tuple(None if lettered else site for site in sites))

    @property
    def known(self) -> bool:
        return any(self.sites)

    @property
    def motor(self) -> list[int]:
        return [i for i, site in enumerate(self.sites) if site and site.row in _MOTOR_ROWS]

    @property
    def frontal(self) -> list[int]:
        """The forehead and the temples, or else the whole frontal row."""
        row = {i: site for i, site in enumerate(self.sites) if site and site.row in ("F", "AFF")}
        forehead = [i for i, site in enumerate(self.sites) if site and site.row in _FOREHEAD_ROWS]
        return sorted(forehead + [i for i, site in row.items() if site.column >= 7]) or list(row)

    @property
    def rim(self) -> list[int]:
        return [
            i
            for i, site in enumerate(self.sites)
            if site and (site.column >= 7 or site.row in _EDGE_ROWS or site.row == "T")
        ]

    def across(self, channels: list[int]) -> list[tuple[int, int]]:
        """Each left one of these channels with its mirror image on the right."""
        index = {site: i for i in channels if (site := self.sites[i])}
        mirrors = {i: Site(site.row, site.column + 1) for site, i in index.items() if site.column % 2}
        return [(i, index[mirror]) for i, mirror in mirrors.items() if mirror in index]
