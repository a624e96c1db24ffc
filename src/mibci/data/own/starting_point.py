"""The settings that `mibci data PATH` suggests for the recordings that it has read, tried out on them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.channels import channel_key
from mibci.data.own.cues.classes import CUE
from mibci.data.own.cut.cutting import DEFAULT_TMAX
from mibci.data.own.markers import GDF_UNKNOWN_CUE, Marker
from mibci.data.own.naming import (
    Place,
    names_a_class,
    names_a_group,
    names_an_occasion,
    names_subjects,
    place_files,
)
from mibci.data.own.read.clock import nearest_common_rate
from mibci.data.own.read.devices import is_chatter
from mibci.data.own.read.units import Size
from mibci.data.own.read.variable_roles import set_of
from mibci.data.own.recording import Recording
from mibci.data.own.source import Files
from mibci.data.own.suggest import command_line, events_for, likely_cues
from mibci.data.trials import Trials
from mibci.errors import UserError

_GUESSED_RATE = 250
_FOLDS = 5  # of protocol=kfold
_LABEL_PATTERNS = ("{label}/*", "{label}_*", "{label}-*", "*_{label}", "*_{label}_*", "{label}*")
_PERSON = re.compile(  # what comes before a person's number, and after it
    r"((?:s|p|vp|id|sub|subj|subject|pat|patient|participant|person|user|volunteer)[ _-]?"
    r"|(?![dert]\d)[a-z]{0,2}(?=0))\d{1,3}(?!\d)([ _.-]?)",
    re.IGNORECASE,
)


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
