"""The layouts that `dataset=files` knows, from the readers in data/own."""

from mibci.data.own import limits
from mibci.data.own.read.variable_roles import NAMES
from scripts.manual.docstrings import details
from scripts.manual.markup import names, page, table

_LIMITS = {
    "Bytes of a binary file, and of an NPZ, MAT or EEGLAB file when unpacked": limits.MAX_BYTES,
    "Bytes of a table of samples": limits.MAX_TEXT_BYTES,
    "Bytes of a text file of labels or events": limits.MAX_LABEL_BYTES,
    "Numbers in a recording, or in the trials cut from it": limits.MAX_VALUES,
    "Channels": limits.MAX_CHANNELS,
    "Files under a folder or glob": limits.MAX_FILES,
}


def text() -> str:
    roles = ([f"`{role}`", names(known)] for role, known in NAMES.items() if known)
    return page(
        "Layouts of recordings",
        "the docstrings and constants in src/mibci/data/own/",
        "[`dataset=files`](docs/own-data.md) reads these without being told which it has.",
        "## Through MNE",
        details("data/own/read/through_mne.py", "Format", "Remarks"),
        "## Devices",
        details("data/own/read/devices.py", "Device or program", "Layout"),
        "## Arrays",
        details("data/own/read/arrays.py", "Layout", "Variables"),
        "A file may also hold `tmin` and `unit`. Variables, and the fields of a MATLAB struct, are found by "
        "these names in any case. `dataset.variables` gives any other.",
        table(["Role", "Names"], roles),
        "## Tables",
        details("data/own/read/table_recording.py", "A row is", "Known by"),
        details("data/own/read/columns.py"),
        details("data/own/read/text.py"),
        "## XDF",
        details("data/own/read/xdf.py"),
        "## Side files",
        details("data/own/read/side_files.py", "Cue times", "How they are read"),
        "## The order of sessions, runs and files",
        details("data/own/naming.py", "Names", "Order"),
        "## What is not EEG",
        details("data/own/read/channel_kinds.py", "Judged by", "Left out"),
        "## Limits",
        table(["What", "At most"], ([what, f"{most:,}"] for what, most in _LIMITS.items())),
    )
