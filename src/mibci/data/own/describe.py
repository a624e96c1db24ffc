"""What `mibci data PATH` prints: what the files hold, and a command line that was tried on them."""

import glob
import math
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress, repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mibci.data.channels import channel_key
from mibci.data.independence import ties_in
from mibci.data.own.cues import CUE, Events, of_one_class
from mibci.data.own.cutting import DEFAULT_TMAX
from mibci.data.own.discovery import find_recordings
from mibci.data.own.joining import merge_notes
from mibci.data.own.markers import GDF_CLASSES, GDF_UNKNOWN_CUE, is_code, list_markers, sample_of
from mibci.data.own.naming import PERSON, Place, names_subjects, place_files, speaks_of
from mibci.data.own.read.any_format import read_stored
from mibci.data.own.read.clock import nearest_common_rate
from mibci.data.own.read.devices import is_chatter
from mibci.data.own.read.units import Size, choose_unit, shared_units, size_of, unit_by_size
from mibci.data.own.read.variable_roles import set_of
from mibci.data.own.read.xdf import SeveralStreams
from mibci.data.own.recording import SETTINGS, Hints, Recording
from mibci.data.own.source import Files
from mibci.data.trials import natural_order
from mibci.errors import UserError

_KEYWORDS = ("null", "true", "false", "inf", "nan")
_MOST_CLASSES = 12
_GUESSED_RATE = 250
_FOLDS = 5  # of protocol=kfold
_LABEL_PATTERNS = ("{label}/*", "{label}_*", "{label}-*", "*_{label}", "*_{label}_*", "{label}*")
TOLD = (*SETTINGS, "sfreq")  # the settings that bear on what a file is found to hold
_MOST_SHOWN = 30
_SORTED = (
    "The trials are sorted by class, so the run will refuse them as one block of each. Only if the classes "
    "were mixed when recorded, add dataset.interleaved=true protocol.stratify=true."
)


def _hydra(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_hydra(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_hydra, value)) + "]"
    if not isinstance(value, str):
        return f"{value:g}" if isinstance(value, float) else str(value).lower()
    if re.fullmatch(r"(\./|[A-Za-z_/])[A-Za-z0-9_/.*-]*", value) and value.lower() not in _KEYWORDS:
        return value
    value = re.sub(r"(\\*)\$\{", r"\1\1\\${", value)  # or OmegaConf would interpolate it
    return '"' + re.sub(r'(\\*)("|\Z)', lambda m: m[1] * 2 + ("\\" + m[2] if m[2] else ""), value) + '"'


def command_line(settings: Mapping[str, Any]) -> str:
    """Quoted for both Hydra and the shell."""
    return shlex.join(["mibci-run", *(f"{key}={_hydra(value)}" for key, value in settings.items())])


def _events_for(cues: Sequence[str]) -> dict[str, int | str]:
    """Class names that are valid keys on Hydra's command line, each with its marker."""
    events: dict[str, int | str] = {}
    for text in cues:
        spelled = unicodedata.normalize("NFKD", re.sub(r"^-(?=\d)", "minus ", text))
        spelled = "".join(letter for letter in spelled if not unicodedata.combining(letter))
        name = GDF_CLASSES.get(text) or re.sub(r"[^A-Za-z0-9]+", "_", spelled).strip("_")
        if not name[:1].isalpha() or name.lower() in (*_KEYWORDS, CUE):
            name = f"class_{name or len(events) + 1}"
        while name in events:
            name += "_"
        events[name] = int(text) if is_code(text) and text.isdigit() else text
    return events


class _Summary(NamedTuple):
    recording: Recording  # with only the shape of its signals, so that a folder fits in memory
    size: Size
    dead: list[str]  # channels that are flat or missing throughout


def _summarise(path: Path, told: dict[str, Any]) -> _Summary:
    recording = read_stored(path, Hints(**told))
    signals, axes = recording.signals, (0, 2) if recording.epoched else 1
    notes = [*recording.notes, *choose_unit(recording, None)[1]]
    notes = [note for note in notes if not note.startswith(("no unit", "read at"))]  # the facts show those
    if missing := int(np.sum(~np.isfinite(signals))):
        notes.append(f"{missing:,} values are NaN or infinite")
    if gaps := {gap for gap in recording.gaps if 0 < gap[0] < signals.shape[-1]}:
        notes.append(f"{len(gaps)} gaps or splices; no trial is cut across one")
    varies = np.fmax.reduce(signals, axis=axes) > np.fmin.reduce(signals, axis=axes)
    outline = replace(recording, signals=np.broadcast_to(0, signals.shape), notes=tuple(notes))
    return _Summary(outline, size_of(recording), list(compress(recording.channels, ~varies)))


def _facts(recording: Recording, dead: list[str], unit: str) -> tuple[str, ...]:
    shape, rate, clock = recording.signals.shape, recording.sfreq, recording.clock_rate
    start, stated = recording.tmin or 0, f"{rate:g} Hz" if rate else "not stated"
    length = f"{shape[-1]:,} samples" + (f" ({start:g} to {start + shape[-1] / rate:g} s)" if rate else "")
    if clock and (not rate or abs(clock / rate - 1) > 0.01):
        stated += f"; {clock:.0f} samples a second by its clock"
    kind = "labels" if recording.epoched else "blocks" if recording.blocks else "markers"
    unnamed = "" if recording.named else " without names"
    facts = [
        ("content", f"{shape[0]} trials of {length}" if recording.epoched else f"continuous, {length}"),
        ("channels", f"{shape[-2]}{unnamed}: {', '.join(recording.channels)}"),
        ("subjects", ", ".join(dict.fromkeys(own.subject for own in recording.stretches))),
        ("sessions", ", ".join(dict.fromkeys(own.session for own in recording.stretches))),
        ("flat", ", ".join(dead)),
        ("rate", stated),
        ("unit", unit if unit == recording.unit else f"probably {unit}"),
        (kind, list_markers(recording.markers)),
        *(("note", note) for note in recording.notes),
    ]
    return tuple(f"  {name:<9}{value}" for name, value in facts if value)


def _likely_cues(recordings: list[Recording]) -> list[str]:
    """The markers that look like classes: not one-offs, nor those that come with every trial."""
    texts = (m.text for r in recordings for m in r.markers if not (r.blocks and m.text == "0"))
    counts = Counter(text for text in texts if text and not is_chatter(text))
    if all(r.epoched or r.blocks or r.cued for r in recordings if r.markers):
        return ["0"] * (len(counts) == 1 and any(r.blocks for r in recordings)) + natural_order(counts)
    if (known := [code for code in GDF_CLASSES if code in counts]) or GDF_UNKNOWN_CUE in counts:
        return known
    most = max(counts.values(), default=0)
    repeated = {text: n for text, n in counts.most_common(_MOST_CLASSES) if n > max(1, most / 12)} or counts
    rarer = [text for text, count in repeated.items() if count < 0.9 * most]
    once_a_trial = len(rarer) > 1 and abs(sum(counts[text] for text in rarer) - most) <= max(1, most / 10)
    return natural_order(rarer if once_a_trial else repeated)


def _fitting(recordings: list[Recording], patterns: Iterable[str]) -> Iterator[tuple[str, list[Place]]]:
    for pattern in patterns:
        with suppress(UserError):
            places = {place.path: place for place in place_files([r.path for r in recordings], pattern)}
            yield pattern, [places[recording.path] for recording in recordings]


def _subject_pattern(recordings: list[Recording]) -> str | None:
    """For folders or files that are named like S01 or patient_3, if nothing else gives the subjects."""
    path, patterns = recordings[0].path, []
    if names_subjects(path, None) or any(own.subject for r in recordings for own in r.stretches):
        return None
    for depth, name in enumerate(path.with_suffix("").parts[::-1][:4]):
        if (match := PERSON.search(name)) and (depth or match[1]):
            before, after = "*" * (match.start() > 0), "*" * (match.end() < len(name))
            patterns.append(f"{before}{match[1]}{{subject}}{match[2]}{after}{'/*' * depth}")
    grouped = [f"{{group}}/{own}" for own in patterns if speaks_of("/".join(path.parts[-5:-1]), "group")]
    for pattern, places in _fitting(recordings, reversed(grouped + patterns)):
        counts = Counter[str]()
        for place, recording in zip(places, recordings, strict=True):
            counts[place.subject] += max(1, len(recording.markers))
        if len(counts) > 1 and min(counts.values()) > 3:
            numbered = all(subject.rpartition("-")[2].isdecimal() for subject in counts)
            return pattern if numbered else re.sub(r"[^/*]*\{subject", "{subject", pattern)  # S01, subject3
    return None


def _label_pattern(recordings: list[Recording], subjects: str | None) -> tuple[str, list[str]] | None:
    """A pattern that finds a few classes in the names, with each file's class. It extends `subjects`."""
    first, patterns, found = recordings[0], list(_LABEL_PATTERNS), []
    if subjects:
        head = subjects.removesuffix("*")
        patterns = [head + own for own in (*patterns[1:], "{label}") if head != subjects]
        patterns += [head.removesuffix("*/") + "{label}/*", "{label}/" + subjects]
    # Folders of files with many trials each may be people's, unless the people are known.
    unsure = not (subjects or names_subjects(first.path, None)) and first.epoched and len(first.signals) > 1
    for pattern, places in _fitting(recordings, patterns):
        counts, folders = Counter(place.label for place in places), "{label}/" in pattern
        doubted = [label for label in counts if not speaks_of(label, "class")]
        others = (set_of(n) or PERSON.match(n) or (len(n) > 2 and speaks_of(n, "occasion")) for n in doubted)
        if any(others) or (not folders and any(map(str.isdecimal, doubted))):
            continue
        known = 1 - len(doubted) / len(counts)
        recurring = 1 < len(counts) <= _MOST_CLASSES and min(counts.values()) > 2
        if recurring and (known or not (folders and unsure)):
            found.append((known, pattern, [place.label for place in places]))
    return max(found, key=lambda one: one[0])[1:] if found else None


def _window(recordings: list[Recording], cues: list[str], usual_rate: float) -> dict[str, Any]:
    """The longest window, up to the default, that every epoch covers and that reaches no other trial."""
    starts, stops = [recording.tmin or 0.0 for recording in recordings], []
    for start, recording in zip(starts, recordings, strict=True):
        rate, n_samples = recording.sfreq or usual_rate, recording.signals.shape[-1]
        edges = [m for m in recording.markers if m.text in cues or recording.blocks or recording.cued]
        steps = np.diff([*map(sample_of, edges), n_samples])
        lengths = steps[[index for index, marker in enumerate(edges) if marker.text in cues]]
        if len(lengths) > 1 and lengths[-1] < 0.9 * lengths[:-1].min():  # the recording was stopped early
            lengths = lengths[:-1]
        room = min([DEFAULT_TMAX, *lengths[lengths >= 0.5 * rate] / rate])
        stops.append(start + n_samples / rate if recording.epoched else room)
    if all(recording.epoched for recording in recordings) and len(set(zip(starts, stops, strict=True))) == 1:
        return {}
    return {"tmin": max(starts), "tmax": math.floor(min(stops) * 10 + 1e-6) / 10}


def _tried(dataset: dict[str, Any]) -> tuple[dict[str, Any], str, list[str]]:
    """On the first subject: a protocol that trains on every class, any fault that is left, and advice."""
    try:
        source = Files(name="files", data_dir=Path(), **dataset)
        trials = source.load(source.all_subjects()[0])
    except UserError as error:
        return {"protocol": "kfold"}, str(error), []
    unnamed = any(note.startswith("No file name gives a subject") for note in trials.notes)
    advice = ["The names give no subject: see dataset.pattern, as in 'S{subject}_{session}'."] * unnamed
    table = trials.table
    sessions = [len({place.session for place in source.places_of(own)}) for own in source.all_subjects()]
    earlier = set(table.label[table.session < table.session.max()])
    if earlier == set(table.label) and not min(sessions) == 1 < max(sessions):
        return {}, "", advice
    ties = ties_in(trials.signals, trials.sfreq, table, trials.order)
    groups = set(zip(table.label, ties.applied(table).groups(), strict=True))
    fewest = min(Counter(label for label, _ in groups).values())
    if ties.in_blocks and fewest < 2:
        return {"protocol": "kfold"}, _SORTED, advice
    return {"protocol": "kfold"} | ({"protocol.folds": max(2, fewest)} if fewest < _FOLDS else {}), "", advice


def _suggestion(dataset: dict[str, Any], summaries: list[_Summary]) -> list[str]:
    """The lines of a command and of advice on it. `dataset` has what the user said, and is filled in."""
    recordings, advice = [summary.recording for summary in summaries], []
    cues = _likely_cues(recordings)
    unlabelled = any(m.text in ("", GDF_UNKNOWN_CUE) for recording in recordings for m in recording.markers)
    if subjects := _subject_pattern(recordings):
        dataset["pattern"] = subjects
        advice.append("dataset.pattern is a guess that the names give subjects.")
    if len(cues) < 2 and (named := _label_pattern(recordings, subjects)):
        dataset["pattern"], labels, unlabelled = *named, False
        listed = ", ".join(sorted(set(labels)))
        advice.append(f"dataset.pattern is a guess that the names give classes: {listed}.")
        if cues and all(len(r.markers) > 1 and not r.epoched for r in recordings):
            dataset["events"] = {CUE: cues[0]}
        else:
            recordings = list(map(of_one_class, recordings, labels, repeat(Events())))
    elif len(cues) < 2 and not unlabelled:
        why = f"there is one kind of marker, {cues[0]}" if cues else recordings[0].unmarked
        return [
            f"Fewer than two classes are marked, so there is no command to suggest: {why}.",
            "Classes can also come from a file (dataset.labels) or from the files' names (dataset.pattern).",
        ]
    elif len(cues) > 1 and not all(recording.epoched for recording in recordings):
        dataset["events"] = _events_for(cues)
        advice.append("dataset.events is a guess from the markers: check it, and name the classes.")
    rates = {recording.sfreq for recording in recordings if recording.sfreq}
    rate = min(rates, default=_GUESSED_RATE)
    if lacking := [recording.clock_rate for recording in recordings if not recording.sfreq]:
        rate = nearest_common_rate(lacking[0]) if lacking[0] else rate
        advice.append(f"dataset.sfreq={rate:g} is a guess: set the amplifier's rate.")
    dataset |= _window(recordings, cues or ["", GDF_UNKNOWN_CUE], rate)
    if "sfreq" not in dataset and (lacking or len(rates) > 1):
        dataset["sfreq"] = rate
    live = [{channel_key(c) for c in s.recording.channels if c not in s.dead} for s in summaries]
    shared = [name for name in recordings[0].channels if all(channel_key(name) in keys for keys in live)]
    if not recordings[0].named:
        advice.append("Models that use positions need names: list them in order in dataset.channels.")
    if not shared:
        advice.append("No channel has signal in every file: narrow dataset.path, or set dataset.channels.")
    elif any(len(recording.channels) > len(shared) for recording in recordings):
        dataset["channels"] = shared
    heading, protocol = "To start from, with dataset.labels=FILE for the classes:", {"protocol": "kfold"}
    if len(cues) > 1 or not unlabelled:
        protocol, fault, more = _tried(dataset)
        heading = "To start from, once the fault below is mended:" if fault else "To start from:"
        advice = [fault] * bool(fault) + advice + more
        advice += ["Some trials have no class in the file: add dataset.labels=FILE."] * unlabelled
    settings = {"model": "tangent_space", "dataset": "files"} | {f"dataset.{k}": dataset[k] for k in dataset}
    return [heading, f"  {command_line(settings | protocol)}", *advice]


def _readable_part(given: str, read: list[Path]) -> str | None:
    """A path or glob for just the files that could be read, if there is a simple one."""
    pattern = str(Path(glob.escape(given), "**", f"*{read[0].suffix}"))
    if len(read) == 1:
        return str(read[0])
    return pattern if Path(given).is_dir() and set(find_recordings(pattern)) == set(read) else None


def describe_path(path: Path | str, **told: Any) -> str:
    """A summary of each recording under a file, folder or glob, then a command line that loads them."""
    paths, given = find_recordings(str(path)), str(Path(path).expanduser())
    lines, summaries, errors, shared = [], [], [], None
    for file in paths:
        try:
            summaries.append(_summarise(file, told))
        except UserError as error:
            if isinstance(error, SeveralStreams) and "stream" not in told:
                first = describe_path(path, **told, stream=error.first)
                return _printable([f"{error} Below, it is the first: check that.", *first.splitlines()])
            if len(paths) == 1:
                raise
            errors.append((file.name, str(error).rstrip(".")))
    with suppress(UserError):  # trying the command shows it
        shared = shared_units([summary.size for summary in summaries])
    alike: dict[tuple[str, ...], list[str]] = {}
    for recording, size, dead in summaries:
        alike.setdefault(_facts(recording, dead, unit_by_size(size, shared)), []).append(str(recording.path))
    for facts, files in list(alike.items())[:_MOST_SHOWN]:
        lines += [*(files if len(files) < 4 else [f"{files[0]} and {len(files) - 1} more files"]), *facts, ""]
    if hidden := sum(map(len, list(alike.values())[_MOST_SHOWN:])):
        lines += [f"{hidden} more files are read. Give one as the path to see what it holds.", ""]
    for sentence in merge_notes(errors):
        name, _, rest = sentence.partition(": ")
        lines += [rest if rest.startswith(name) else sentence, ""]
    if not summaries:
        raise UserError("\n".join(["No file could be read.", *lines]).strip())
    narrowed = errors and _readable_part(given, [summary.recording.path for summary in summaries])
    lines += _suggestion({"path": narrowed or given, **told}, summaries)
    if errors and not narrowed:
        lines.append("Narrow dataset.path to leave out the files that could not be read.")
    return _printable(lines)


def _printable(lines: list[str]) -> str:
    """A marker or channel name must not be able to send commands to the terminal."""
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)
