"""How devices and their programs lay out a recording. A new device is a new row of `DEVICES`.

BrainFlow 5.24, as text or arrays: Known by a counter, in any order, and Unix time in the board's columns.
    Markers are its marker column, or labels appended to the rows.
OpenBCI GUI to version 4: Known by its title line. The EEG is the 4, 8 or 16 columns after the counter, and
    markers are a column of codes.
OpenBCI GUI 5 and 6: The EEG is `EXG Channel 0` and so on, and markers are in `Marker Channel`.
EmotivPRO and TestBench, as CSV, EDF or LSL: Known by `Interpolated`, `CQ.AF3` and the like. `EEG.AF3` is read
    as `AF3`. Markers are `MarkerValueInt`, `MARKER` or the marker stream.
Mind Monitor: `RAW_TP9` is read as `TP9`. Markers are `Elements`, also on rows of their own, and `1` matches
    `/Marker/1`.
OpenViBE's CSV: Known by `Time:128Hz`. The EEG follows `Epoch`, which is no trial number. Markers are `Event
    Id`, with `769:33282` as two, at their `Event Date`.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mibci.data.own.read.text import words_of


@dataclass(frozen=True)
class Named:
    """A layout that names its columns or channels. The patterns match whole names, in any case."""

    name: str
    sign: str  # a name that gives the device away
    others: str = ""  # neither EEG nor markers
    markers: str = ""
    prefix: str = ""  # before the name of an electrode
    marker_times: str = ""  # seconds, for each marker of the row
    chatter: str = ""  # markers that the device sets by itself

    def has(self, role: str, name: str) -> bool:
        """However a spreadsheet or a script has since joined the words of the name."""
        pattern, words = getattr(self, role), words_of(name).split()
        spellings = {name.strip(), *(mark.join(words) for mark in ("", " ", "_", "."))}
        return bool(pattern) and any(re.fullmatch(pattern, one, re.IGNORECASE) for one in spellings)


@dataclass(frozen=True)
class Placed:
    """A layout without names. Columns count from 0, and those before the clock's that are not EEG are other
    sensors, counters or status bytes."""

    name: str
    n_eeg: tuple[int, ...]  # one for each board that writes such rows
    first_eeg: int = 1
    counter: int = 0
    clock: int | None = None  # Unix time, which gives the layout away
    marker: int | None = None
    title: str = ""  # without a `clock`: the words above the table that give it away


def _brainflow(boards: str, clock: int, *n_eeg: int, first_eeg: int = 1, counter: int = 0) -> Placed:
    return Placed(f"BrainFlow's {boards}", n_eeg, first_eeg, counter, clock, marker=clock + 1)


DEVICES: tuple[Named | Placed, ...] = (
    Named(
        "Emotiv",
        sign=r"(eeg\.)?(interpolated?|raw_?cq)|cq[._]\w+|hardwaremarker",
        others=r"(eeg\.)?(counter|interpolated?|raw_?cq|battery\w*|fwbuffersize|fwclocktime|sync)"
        r"|(cq|eq|pow|pm|mc|fe|mot)[._].+|marker_?(index|type)|(or_|original)?time_?stamp\w*",
        markers=r"marker_?value_?int|markers?",
        prefix=r"eeg[._ ]",
    ),
    Named(
        "Mind Monitor",
        sign=r"raw_(tp9|af7|af8|tp10)",
        others=r"(delta|theta|alpha|beta|gamma|hsi|ppg|aux)_\w+|optics\d+|mellow|concentration|heart_rate"
        r"|headbandon",
        markers=r"elements",
        prefix=r"raw[._ ]",
        chatter=r"/muse/.*",
    ),
    Named(
        "OpenViBE",
        sign=r"time:?\d+(\.\d*)?hz|event date",
        others=r"epoch|end time|event (date|duration)",  # its epochs are buffers, not trials
        markers=r"event id",
        marker_times=r"event date",
    ),
    Named("OpenBCI's GUI 5 or 6", r"exg channel \d+", others=r"not used|(accel|analog|digital) .*|other"),
    Placed("OpenBCI's GUI to version 4", (4, 8, 16), title="OpenBCI Raw EEG Data"),
    # From BoardShim.get_board_descr of BrainFlow 5.24, for each board with EEG. Its package is too large
    # (87 MB) to depend on for these few numbers.
    _brainflow("Callibri or Synchroni Uno", 2, 1),
    _brainflow("Synchroni Trio", 4, 2),
    _brainflow("Muse 2016 or Enophone", 5, 4),
    _brainflow("Muse 2, Muse S, BrainBit or Explore", 6, 4),
    _brainflow("PiEEG, Muse S Athena, OB5000 or Synchroni", 9, 4, 7, 8),
    _brainflow("Crown, Notion, Explore or BrainBit", 10, 4, 8),
    _brainflow("Knight or BioListener", 11, 8),
    _brainflow("ANT Neuro", 12, 8),
    _brainflow("Ganglion", 13, 4),
    _brainflow("AAVAA", 15, 8),
    Placed("BrainFlow's BrainAlive", (8,), clock=16, marker=15),
    _brainflow("Unicorn", 17, 8, first_eeg=0, counter=15),
    _brainflow("ANT Neuro or Knight IMU", 20, 8, 16),
    _brainflow("Cyton", 22, 8),
    _brainflow("Ganglion WiFi or NTL", 23, 4, 8),
    _brainflow("OB3000", 25, 23),
    _brainflow("Galea", 27, 16, first_eeg=9),
    _brainflow("Cyton with Daisy", 30, 16),
    _brainflow("ANT Neuro", 32, 24),
    _brainflow("FreeEEG32 or IronBCI", 33, 32),
    _brainflow("Explore+", 34, 32),
    _brainflow("ANT Neuro", 36, 32),
    _brainflow("ANT Neuro", 60, 32),
    _brainflow("ANT Neuro", 68, 64),
    _brainflow("ANT Neuro", 92, 64),
    _brainflow("FreeEEG128", 129, 128),
)


def named_device(names: Sequence[str]) -> Named:
    found = (d for d in DEVICES if isinstance(d, Named) and any(d.has("sign", name) for name in names))
    return next(found, Named("", sign=""))


def is_chatter(marker: str) -> bool:
    return any(isinstance(device, Named) and device.has("chatter", marker) for device in DEVICES)
