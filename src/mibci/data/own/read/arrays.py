"""NPZ, MAT and HDF5 files: cut trials or a continuous signal, in one array or in one for each set or run."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mibci.data.own.limits import check_values
from mibci.data.own.read.array_header import stretches_in
from mibci.data.own.read.continuous_arrays import read_continuous
from mibci.data.own.read.epoched_arrays import cube_of, read_epoched
from mibci.data.own.read.hints import Hints
from mibci.data.own.read.variable_roles import SETS, Stored, field_of, set_of, stored_signals
from mibci.data.own.read.variables import read_variables
from mibci.data.own.recording import Recording, Stretch

_SIGNAL_WORD = re.compile(r"(?<![a-z])(s|sig|signals?|data|eeg|cnt)(?![a-z])", re.IGNORECASE)
_HEADER_WORDS = ("HDR", "hdr", "header", "Header", "mrk")


def header_file(path: Path) -> Path | None:
    """'k3_HDR.mat' for 'k3_s.mat' or 'k3.mat': BioSig's header, like BBCI's 'mrk', is often saved apart."""
    if path.suffix.lower() != ".mat":
        return None
    stem = path.stem
    around = [(stem[: m.start()], stem[m.end() :]) for m in _SIGNAL_WORD.finditer(stem)]
    around += [(stem + mark, "") for mark in "_-."]
    others = (path.with_stem(before + word + after) for before, after in around for word in _HEADER_WORDS)
    return next((other for other in others if other.is_file()), None)


def _read_one(stored: Stored, hints: Hints, like: Recording | None) -> Recording:
    signals = cube_of(stored, hints)
    check_values(stored.path.name, signals.size)
    fieldtrip = field_of(stored.name) == "trial" and not stored.named("trialinfo")
    one_long_trial = signals.ndim == 3 and len(signals) == 1 and (fieldtrip or stored.named("markername"))
    if signals.ndim == 3 and signals.dtype.kind in "iuf" and not one_long_trial:
        recording = read_epoched(stored, signals, hints, like)
    else:
        recording = read_continuous(stored, hints)
    return replace(recording, stretches=recording.stretches or stretches_in(stored, recording))


def _joined(parts: list[Recording], stored: list[Stored]) -> Recording:
    """One after the other. Training and test sets become sessions."""
    first, axis = parts[0], 0 if parts[0].epoched else 1
    if len({(p.channels, p.sfreq, p.tmin, p.epoched and p.signals.shape[2]) for p in parts}) > 1:
        raise stored[0].refusal("has sets of signals that differ in their channels, rate or length")
    starts = np.cumsum([0, *(part.signals.shape[axis] for part in parts[:-1])]).tolist()
    placed = list(zip(parts, starts, strict=True))
    sets = [name * (name in SETS) for name in (set_of(one.name) for one in stored)]
    stretches = [
        Stretch(own.start + start, own.subject, name or own.session)
        for (part, start), name in zip(placed, sets, strict=True)
        for own in part.stretches or [Stretch(0)]
    ]
    notes = dict.fromkeys(re.sub(r"\{\d+\}", "{}", note) for part in parts for note in part.notes)
    gaps = [(a + start, b + start) for part, start in placed for a, b in [(0, 0), *part.gaps]]
    return replace(
        first,
        signals=np.concatenate([part.signals for part in parts], axis),
        markers=[m._replace(sample=m.sample + start) for part, start in placed for m in part.markers],
        gaps=() if first.epoched else gaps,
        blocks=any(part.blocks for part in parts),
        cued=all(part.cued for part in parts if part.markers),
        stretches=stretches,
        notes=tuple(notes),
    )


def read_arrays(path: Path, hints: Hints) -> Recording:
    variables, notes = read_variables(path), []
    if header := header_file(path):
        variables = read_variables(header) | variables
        notes.append(f"its header is read from {header.name}")
    stored = stored_signals(variables, hints.variables, path)
    parts: list[Recording] = []
    for one in stored:
        parts.append(_read_one(one, hints, parts[0] if parts else None))
    return (parts[0] if len(parts) == 1 else _joined(parts, stored)).noting(*notes)
