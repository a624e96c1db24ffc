"""What `mibci data PATH` prints: what the files hold, and a command line that was tried on them."""

import glob
import math
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.channels import channel_key
from mibci.data.own.cues import CUE
from mibci.data.own.cutting import DEFAULT_TMAX
from mibci.data.own.discovery import find_recordings
from mibci.data.own.joining import merge_notes
from mibci.data.own.markers import GDF_CLASSES, GDF_UNKNOWN_CUE, Marker, is_code, list_markers
from mibci.data.own.naming import (
    Place,
    names_a_class,
    names_a_group,
    names_an_occasion,
    names_subjects,
    place_files,
)
from mibci.data.own.read.any_format import read_stored
from mibci.data.own.read.clock import nearest_common_rate
from mibci.data.own.read.devices import is_chatter
from mibci.data.own.read.selection import select_channels
from mibci.data.own.read.units import Size, choose_unit, shared_units, size_of, unit_by_size
from mibci.data.own.read.variable_roles import set_of
from mibci.data.own.read.xdf import SeveralStreams
from mibci.data.own.recording import SETTINGS, Hints, Recording
from mibci.data.own.source import Files
from mibci.data.trials import Trials, natural_order
from mibci.errors import UserError

_KEYWORDS = ("null", "true", "false", "inf", "nan")
_MOST_CLASSES = 12
_GUESSED_RATE = 250
_FOLDS = 5  # of protocol=kfold
_LABEL_PATTERNS = ("{label}/*", "{label}_*", "{label}-*", "*_{label}", "*_{label}_*", "{label}*")
_PERSON = re.compile(  # what comes before a person's number, and after it
    r"((?:s|p|vp|id|sub|subj|subject|pat|patient|participant|person|user|volunteer)[ _-]?"
    r"|(?![dert]\d)[a-z]{0,2}(?=0))\d{1,3}(?!\d)([ _.-]?)",
    re.IGNORECASE,
)
TOLD = (*SETTINGS, "sfreq")  # the settings that bear on what a file is found to hold
_MOST_SHOWN = 30
Facts = tuple[tuple[str, str], ...]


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
    return " ".join(
        ["mibci-run", *(shlex.quote(f"{key}={_hydra(value)}") for key, value in settings.items())]
    )


def likely_cues(counts: Counter[str], all_are_classes: bool) -> list[str]:
    """The markers that look like classes: not one-offs, nor those that come with every trial."""
    if all_are_classes:
        return natural_order(counts)
    if known := [code for code in GDF_CLASSES if code in counts]:
        return known
    if GDF_UNKNOWN_CUE in counts:
        return []
    most = max(counts.values(), default=0)
    repeated = {text: n for text, n in counts.most_common(_MOST_CLASSES) if n > max(1, most / 12)} or counts
    rarer = [text for text, count in repeated.items() if count < 0.9 * most]
    once_a_trial = len(rarer) > 1 and abs(sum(counts[text] for text in rarer) - most) <= max(1, most / 10)
    return natural_order(rarer if once_a_trial else repeated)


def events_for(cues: Sequence[str]) -> dict[str, int | str]:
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


@dataclass(frozen=True)
class Summary:
    recording: Recording  # without its signals, so that a folder fits in memory
    shape: tuple[int, ...]
    size: Size
    dead: list[str]  # channels that are flat or missing throughout


def _fitting(paths: list[Path], patterns: Iterable[str]) -> Iterator[tuple[str, list[Place]]]:
    for pattern in patterns:
        with suppress(UserError):
            places = {place.path: place for place in place_files(paths, pattern)}
            yield pattern, [places[path] for path in paths]


def _subject_pattern(recordings: list[Recording]) -> str | None:
    """For folders or files that are named like S01 or patient_3, if nothing else gives the subjects."""
    paths = [recording.path for recording in recordings]
    if names_subjects(paths[0], None) or any(own.subject for r in recordings for own in r.stretches):
        return None
    names = enumerate(paths[0].with_suffix("").parts[::-1][:4])
    found = [
        (depth, match) for depth, name in names if (match := _PERSON.match(name)) and (depth or match[1])
    ]
    patterns = [
        f"{m[1]}{{subject}}{m[2]}{'*' * (m.end() < len(m.string))}{'/*' * depth}" for depth, m in found
    ]
    grouped = [f"{{group}}/{own}" for own in patterns if any(map(names_a_group, paths[0].parts[-5:-1]))]
    for pattern, places in _fitting(paths, reversed(grouped + patterns)):
        counts: Counter[str] = Counter()
        for place, recording in zip(places, recordings, strict=True):
            counts[place.subject] += max(1, len(recording.markers))
        if len(counts) > 1 and min(counts.values()) > 3:
            return pattern
    return None


def _label_pattern(summaries: list[Summary], subjects: str | None) -> tuple[str, list[str]] | None:
    """A pattern that finds a few classes in the names, with each file's class. It extends `subjects`."""
    paths = [summary.recording.path for summary in summaries]
    patterns = list(_LABEL_PATTERNS)
    if subjects:
        head = subjects.removesuffix("*")
        patterns = [head + own for own in (*patterns[1:], "{label}") if head != subjects]
        patterns += [head.removesuffix("*/") + "{label}/*", "{label}/" + subjects]
    # Folders of files with many trials each may be people's, unless the people are known.
    unsure = (
        not (subjects or names_subjects(paths[0], None))
        and len(summaries[0].shape) == 3
        and summaries[0].shape[0] > 1
    )
    found = []
    for pattern, places in _fitting(paths, patterns):
        counts, folders = Counter(place.label for place in places), "{label}/" in pattern
        doubted = [label for label in counts if not names_a_class(label)]
        if any(_is_no_class(label) or (label.isdecimal() and not folders) for label in doubted):
            continue
        known = 1 - len(doubted) / len(counts)
        if 1 < len(counts) <= 12 and min(counts.values()) > 2 and (known or not (folders and unsure)):
            found.append((known, pattern, [place.label for place in places]))
    return max(found, key=lambda one: one[0])[1:] if found else None


def _is_no_class(name: str) -> bool:
    return bool(set_of(name) or _PERSON.match(name) or (len(name) > 2 and names_an_occasion(name)))


def _as_one_trial(summary: Summary, label: str) -> Summary:
    shape = summary.shape if summary.recording.epoched else (1, *summary.shape)
    recording = replace(summary.recording, signals=np.empty((0, 0, 0)), markers=[Marker(0, label)] * shape[0])
    return replace(summary, recording=recording, shape=shape)


def _rate_settings(recordings: list[Recording], advice: list[str]) -> dict[str, Any]:
    rates = {recording.sfreq for recording in recordings if recording.sfreq}
    lacking = [recording for recording in recordings if not recording.sfreq]
    if lacking:
        clock = lacking[0].clock_rate
        rate = nearest_common_rate(clock) if clock else min(rates, default=_GUESSED_RATE)
        advice.append(f"dataset.sfreq={rate:g} is a guess: set the amplifier's rate.")
        return {"sfreq": rate}
    return {"sfreq": min(rates)} if len(rates) > 1 else {}


def _classes(recordings: list[Recording]) -> list[str]:
    texts = (m.text for r in recordings for m in r.markers if not (r.blocks and m.text == "0"))
    counts = Counter(text for text in texts if text and not is_chatter(text))
    cues = likely_cues(counts, all(r.epoched or r.blocks or r.cued for r in recordings if r.markers))
    return ["0", *cues] if len(cues) == 1 and any(r.blocks for r in recordings) else cues


def _window(summaries: list[Summary], cues: list[str], usual_rate: float) -> dict[str, Any]:
    """The longest window, up to the default, that every epoch covers and that reaches no other trial."""
    starts, stops = [], []
    for summary in summaries:
        recording, rate = summary.recording, summary.recording.sfreq or usual_rate
        starts.append(recording.tmin or 0.0)
        if recording.epoched:
            stops.append(starts[-1] + summary.shape[-1] / rate)
            continue
        edges = [m for m in recording.markers if m.text in cues or recording.blocks or recording.cued]
        steps = np.diff([*(marker.sample for marker in edges), summary.shape[-1]])
        lengths = steps[[index for index, marker in enumerate(edges) if marker.text in cues]]
        if len(lengths) > 1 and lengths[-1] < 0.9 * lengths[:-1].min():  # the recording was stopped early
            lengths = lengths[:-1]
        stops.append(min([DEFAULT_TMAX, *lengths[lengths >= 0.5 * rate] / rate]))
    if all(s.recording.epoched for s in summaries) and len(set(zip(starts, stops, strict=True))) == 1:
        return {}
    return {"tmin": max(starts), "tmax": math.floor(min(stops) * 10 + 1e-6) / 10}


def _channel_settings(summaries: list[Summary], advice: list[str]) -> dict[str, Any]:
    recordings = [summary.recording for summary in summaries]
    live = [{channel_key(c) for c in s.recording.channels if c not in s.dead} for s in summaries]
    shared = [name for name in recordings[0].channels if all(channel_key(name) in keys for keys in live)]
    if not recordings[0].named:
        advice.append("Models that use positions need names: list them in order in dataset.channels.")
    if not shared:
        advice.append("No channel has signal in every file: narrow dataset.path, or set dataset.channels.")
    return {"channels": shared} if shared and any(len(r.channels) > len(shared) for r in recordings) else {}


def _protocol(source: Files, trials: Trials) -> dict[str, Any]:
    """One under which every class is trained on, judged by the first subject's trials."""
    table, classes = trials.table, set(trials.table.label.tolist())
    held_out = table.session == table.session.max()
    if not source.lacks_a_second_session() and set(table.label[~held_out].tolist()) == classes:
        return {}
    folds = max(2, min(_FOLDS, *Counter(table.label.tolist()).values()))
    return {"protocol": "kfold"} | ({"protocol.folds": folds} if folds < _FOLDS else {})


def _tried(dataset: dict[str, Any], advice: list[str]) -> tuple[str, dict[str, Any]]:
    """What to say above the command, and its protocol."""
    try:
        source = Files(name="files", data_dir=Path(), **dataset)
        subject = source.all_subjects()[0]
        trials = source.load(subject)
    except UserError as error:
        advice.insert(0, str(error))
        return "To start from, once the fault below is mended:", {"protocol": "kfold"}
    if any(note.startswith("No file name gives a subject") for note in trials.notes):
        advice.append("The names give no subject: see dataset.pattern, as in 'S{subject}_{session}'.")
    return "To start from:", _protocol(source, trials)


def suggestion(given: str, summaries: list[Summary], told: dict[str, Any]) -> list[str]:
    """The lines of a command and of advice on it."""
    recordings = [summary.recording for summary in summaries]
    advice: list[str] = []
    dataset: dict[str, Any] = {"path": given, **told}
    cues = _classes(recordings)
    texts = {marker.text for recording in recordings for marker in recording.markers}
    unlabelled = bool(texts & {"", GDF_UNKNOWN_CUE})
    if subjects := _subject_pattern(recordings):
        dataset["pattern"] = subjects
        advice.append("dataset.pattern is a guess that the names give subjects.")
    if len(cues) < 2 and (named := _label_pattern(summaries, subjects)):
        dataset["pattern"], labels, unlabelled = *named, False
        advice.append(
            f"dataset.pattern is a guess that the names give classes: {', '.join(sorted({*labels}))}."
        )
        if cues and all(len(r.markers) > 1 and not r.epoched for r in recordings):
            dataset["events"] = {CUE: cues[0]}
        else:
            summaries = list(map(_as_one_trial, summaries, labels))
    elif len(cues) < 2 and not unlabelled:
        why = f"there is one kind of marker, {cues[0]}" if cues else recordings[0].unmarked
        return [
            f"Fewer than two classes are marked, so there is no command to suggest: {why}.",
            "Classes can also come from a file (dataset.labels) or from the files' names (dataset.pattern).",
        ]
    elif len(cues) > 1 and not all(recording.epoched for recording in recordings):
        dataset["events"] = events_for(cues)
        advice.append("dataset.events is a guess from the markers: check it, and name the classes.")
    rate = {} if "sfreq" in told else _rate_settings(recordings, advice)
    dataset |= _window(summaries, cues or ["", GDF_UNKNOWN_CUE], rate.get("sfreq", _GUESSED_RATE)) | rate
    dataset |= _channel_settings(summaries, advice)
    if len(cues) < 2 and unlabelled:
        heading, protocol = "To start from, with dataset.labels=FILE for the classes:", {"protocol": "kfold"}
    else:
        heading, protocol = _tried(dataset, advice)
        advice += ["Some trials have no class in the file: add dataset.labels=FILE."] * unlabelled
    settings = {"model": "tangent_space", "dataset": "files"} | {
        f"dataset.{k}": v for k, v in dataset.items()
    }
    return [heading, f"  {command_line(settings | protocol)}", *advice]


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
