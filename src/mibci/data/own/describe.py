"""What `mibci data PATH` prints: what the files hold, and a command line to start from."""

import glob
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.own.cut.joining import merge_notes
from mibci.data.own.discovery import find_recordings
from mibci.data.own.markers import list_markers
from mibci.data.own.read.any_format import read_stored
from mibci.data.own.read.hints import SETTINGS, Hints
from mibci.data.own.read.selection import select_channels
from mibci.data.own.read.units import choose_unit, shared_units, size_of, unit_by_size
from mibci.data.own.read.xdf import SeveralStreams
from mibci.data.own.starting_point import Summary, suggestion
from mibci.errors import UserError

TOLD = (*SETTINGS, "sfreq")  # the settings that bear on what a file is found to hold
_MOST_SHOWN = 30
Facts = tuple[tuple[str, str], ...]


def _summarise(path: Path, told: dict[str, Any]) -> Summary:
    recording = select_channels(read_stored(path, Hints(**told)), None)
    notes = [note for note in choose_unit(recording, None)[1] if not note.startswith("no unit")]
    axes = (0, 2) if recording.epoched else 1
    varies = np.fmax.reduce(recording.signals, axis=axes) > np.fmin.reduce(recording.signals, axis=axes)
    if missing := int(np.sum(~np.isfinite(recording.signals))):
        notes.append(f"{missing:,} values are NaN or infinite")
    if gaps := {gap for gap in recording.gaps if 0 < gap[0] < recording.signals.shape[-1]}:
        notes.append(f"{len(gaps)} gaps or splices; no trial is cut across one")
    dead = [name for name, alive in zip(recording.channels, varies, strict=True) if not alive]
    empty = np.empty((0,) * recording.signals.ndim, np.float32)
    return Summary(
        replace(recording, signals=empty).noting(*notes), recording.signals.shape, size_of(recording), dead
    )


def _facts(summary: Summary, unit: str) -> list[tuple[str, str]]:
    recording, shape = summary.recording, summary.shape
    rate, clock = recording.sfreq, recording.clock_rate
    length = f"{shape[-1]:,} samples"
    if rate:
        start = recording.tmin or 0
        length += f" ({start:g} to {start + shape[-1] / rate:g} s)"
    stated = f"{rate:g} Hz" if rate else "not stated"
    if clock and (not rate or abs(clock / rate - 1) > 0.01):
        stated += f"; {clock:.0f} samples a second by its clock"
    unnamed = "" if recording.named else " without names"
    facts = [
        ("content", f"{shape[0]} trials of {length}" if recording.epoched else f"continuous, {length}"),
        ("channels", f"{shape[-2]}{unnamed}: {', '.join(recording.channels)}"),
        ("subjects", ", ".join(dict.fromkeys(own.subject for own in recording.stretches))),
        ("sessions", ", ".join(dict.fromkeys(own.session for own in recording.stretches))),
        ("flat", ", ".join(summary.dead)),
        ("rate", stated),
        ("unit", unit if unit == recording.unit else f"probably {unit}"),
        (
            "labels" if recording.epoched else "blocks" if recording.blocks else "markers",
            list_markers(recording.markers),
        ),
    ]
    return [fact for fact in facts if fact[1]] + [("note", note) for note in recording.notes]


def _readable_part(given: str, read: list[Path], unread: list[Path]) -> str | None:
    """A path or glob for just the files that could be read, if there is a simple one."""
    if len(read) == 1:
        return str(read[0])
    suffixes = {path.suffix for path in read}
    if Path(given).is_dir() and len(suffixes) == 1 and not suffixes & {path.suffix for path in unread}:
        pattern = str(Path(glob.escape(given), "**", f"*{suffixes.pop()}"))
        return pattern if set(find_recordings(pattern)) == set(read) else None
    return None


def describe_path(path: Path | str, **told: Any) -> str:
    """A summary of each recording under a file, folder or glob, then a command line that loads them."""
    paths, given = find_recordings(str(path)), str(Path(path).expanduser())
    lines, summaries = [], []
    alike: dict[Facts, list[Path]] = {}
    errors: dict[Path, str] = {}
    for file in paths:
        try:
            try:
                summaries.append(_summarise(file, told))
            except SeveralStreams as error:
                if "stream" in told:
                    raise
                told["stream"] = error.names[0]
                summaries.append(_summarise(file, told))
                lines.append(f"{error} Below, it is the first: check that.")
        except UserError as error:
            if len(paths) == 1:
                raise
            errors[file] = str(error)
    shared = None
    with suppress(UserError):  # trying the command shows it
        shared = shared_units([summary.size for summary in summaries])
    for summary in summaries:
        facts = tuple(_facts(summary, unit_by_size(summary.size, shared)))
        alike.setdefault(facts, []).append(summary.recording.path)
    for facts, files in list(alike.items())[:_MOST_SHOWN]:
        names = list(map(str, files)) if len(files) < 4 else [f"{files[0]} and {len(files) - 1} more files"]
        lines += [*names, *(f"  {name:<9}{value}" for name, value in facts), ""]
    if hidden := sum(map(len, list(alike.values())[_MOST_SHOWN:])):
        lines += [f"{hidden} more files are read. Give one as the path to see what it holds.", ""]
    for sentence in merge_notes([(file.name, error.rstrip(".")) for file, error in errors.items()]):
        name, _, rest = sentence.partition(": ")
        lines += [rest if rest.startswith(name) else sentence, ""]
    if not summaries:
        raise UserError("\n".join(["No file could be read.", *lines]).strip())
    narrowed = errors and _readable_part(given, [s.recording.path for s in summaries], list(errors))
    lines += suggestion(narrowed or given, summaries, told)
    if errors and not narrowed:
        lines.append("Narrow dataset.path to leave out the files that could not be read.")
    # A marker or channel name must not be able to send commands to the terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)
