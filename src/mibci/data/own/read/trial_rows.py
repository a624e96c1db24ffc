"""Tables whose rows are trials, or the channels of trials."""

import re
from pathlib import Path

import numpy as np

from mibci.data.own.markers import Marker, marker_text, run_starts
from mibci.data.own.read.clock import stated_rate
from mibci.data.own.read.columns import sort_columns
from mibci.data.own.read.hints import NO_HINTS, Hints
from mibci.data.own.read.other_channels import is_electrode
from mibci.data.own.read.stacked import filled_down
from mibci.data.own.read.table import ALONG_TIME, Column, Table
from mibci.data.own.recording import Recording, not_eeg, stretches_of
from mibci.errors import UserError

_SAMPLE = re.compile(r"[ts]?\d+[_.](\D.*)|(.*?)[ _.-]*(?:t|s|sample)?\d+|")  # 't17_C3', 'C3_17', '17' or none
_CHANNEL = re.compile(r"(channel|electrode|ch|chan|sensor)s?([ _]?(name|label))?", re.IGNORECASE)


def trials_in_rows(table: Table, path: Path, hints: Hints) -> Recording | None:
    """None if the rows are samples. Other rows would read as samples without an error, and mean nothing."""
    groups: dict[str, list[Column]] = {}
    for column in table.columns:
        if column.numeric and (match := _SAMPLE.fullmatch(column.heading)):
            groups.setdefault(match[1] or match[2] or "", []).append(column)
    length, count = max(map(len, groups.values()), default=0), len(table.line_numbers)
    names = [name for name, group in groups.items() if len(group) == length > 16]
    samples = dict.fromkeys(column for name in names for column in groups[name])
    others = [column for column in table.columns if column not in samples]
    channel = next((c for c in others if _CHANNEL.fullmatch(c.heading) and (names or not c.numeric)), None)
    listed = [] if channel is None else list(map(marker_text, channel.cells()))
    named = bool(names) and all(is_electrode(name) or name[-1:].isdigit() for name in names)
    wide = named or length > 32
    markers = sort_columns(others, "", NO_HINTS, path)[0]["markers"] if wide else []
    restless = any(len(run_starts(column.cells())) > 0.3 * count for column in markers)
    # 'Amp1_17' may also be a channel, so up to 64 such headings prove nothing.
    if not (len(set(listed)) > 1 or restless or (wide and length > count) or (named and length > 64)):
        return None
    numbered = all(ALONG_TIME.fullmatch(column.heading) for column in samples)
    names = list(dict.fromkeys(listed)) or (names if named else list(hints.channels or ()) * numbered)
    step = len(names) if listed else 1
    if (
        not (samples and names)
        or len(samples) * step % len(names)
        or listed not in ([], names * (count // step))
    ):
        raise UserError(
            f"{path.name} seems to have a row per {'channel' if listed else 'trial'}, in no clear order. "
            "Save it with a row per sample, or head each trial's samples C3_1, C3_2 and so on. If they are "
            "headed 1, 2, ... and hold one channel after the other, list those in dataset.channels."
        )
    table.require_numbers(list(samples), path)
    signals = np.array([column.values for column in samples], np.float32).T.reshape(
        count // step, len(names), -1
    )
    roles, _ = sort_columns([column for column in others if column is not channel], "", hints, path)
    labels = roles["markers"][0].cells()[::step] if roles["markers"] else [""] * len(signals)
    owners = {
        role: filled_down(roles[role][0].cells()[::step]) for role in ("subject", "session") if roles[role]
    }
    return Recording(
        path=path,
        signals=signals,
        sfreq=stated_rate(table.preamble),
        channels=tuple(names),
        auxiliary=not_eeg(names),
        markers=[Marker(trial, marker_text(label)) for trial, label in enumerate(labels)],
        stretches=stretches_of(owners, path),
        notes=table.notes,
    )
