"""What two data sets have in common, and their cached trials brought to those channels, classes and times."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from mibci.data.cache import Cache, Content, Entry
from mibci.data.channels import channel_key, find_channels
from mibci.data.cohort import Cohort, content_of, files_of, table_of
from mibci.data.signal import NO_MARGINS, Margins, Reach, SignalInfo, Widened, margin_samples
from mibci.data.trials import Trials
from mibci.errors import UserError, unknown_choice
from mibci.hashing import key_of

KEPT, LEFT_OUT = "Common to", "Left out of"  # how the notes start
_SYNONYMS = {"left": "lefthand", "right": "righthand", "bothhands": "hands"}
_SYNONYMS |= dict.fromkeys(("foot", "bothfeet"), "feet")
_MOST_NAMES = 12  # in a list of what is left out
_REVISION = 1  # of the entries that `conformed` makes
Pairs = dict[str, str]  # the source's name for each tested one, in the tested order
Given = Mapping[Any, Any] | None


@dataclass(frozen=True)
class Form:
    """The part of a data set to keep, by its own names."""

    channels: tuple[str, ...]  # with the EOG last
    n_eog: int
    classes: tuple[str, ...]
    sfreq: float
    tmin: float
    n_samples: int

    @classmethod
    def of(cls, info: SignalInfo) -> Self:
        return cls(info.channels, len(info.eog), info.classes, info.sfreq, info.tmin, info.n_samples)


@dataclass(frozen=True)
class Side:
    name: str
    info: SignalInfo


def class_key(name: str) -> str:
    """What is left of a name without case, spaces and punctuation. 13 and 13.0 are one class."""
    if re.fullmatch(r"[-+]?\d+(\.\d*)?", name.strip()):
        return repr(float(name))
    key = re.sub(r"[\s_.-]+", "", name.casefold())
    return _SYNONYMS.get(key, key)


def common_forms(
    tested: Side, source: Side, channels: Given, classes: Given, with_eog: bool
) -> tuple[Form, Form, list[str]]:
    """What to keep of each, and notes that say so."""
    ours, theirs = tested.info, source.info
    eeg = _pairs("channels", 1, tested, source, channels, lambda info: info.eeg, channel_key)
    labels = _pairs("classes", 2, tested, source, classes, lambda info: info.classes, class_key)
    eog = _matched(ours.eog, theirs.eog, channel_key) if with_eog else {}
    if with_eog and not eog:
        raise UserError(
            f"preprocess.regress_eog needs EOG channels in common, but {tested.name} has "
            f"{_listed(ours.eog)} and {source.name} has {_listed(theirs.eog)}. Set it to false."
        )
    # The lower rate, as the other would have a band that only one side has signal in.
    sfreq, tmin = min(ours.sfreq, theirs.sfreq), max(ours.tmin, theirs.tmin)
    n_samples = int((min(ours.tmax, theirs.tmax) - tmin) * sfreq + 1e-6)
    if n_samples < 2:
        raise UserError(
            f"The trials of {tested.name} ({_window(ours)}) and of {source.name} ({_window(theirs)}) have no "
            "time in common. Set tmin and tmax under dataset or protocol.source_settings."
        )
    both = eeg | eog
    kept = Form(tuple(both), len(eog), tuple(labels), sfreq, tmin, n_samples)
    lent = Form(tuple(both.values()), len(eog), tuple(labels.values()), sfreq, tmin, n_samples)
    notes = [
        f"{KEPT} {tested.name} and the source, {source.name}: channels {_paired(eeg)}; classes "
        f"{_paired(labels)}; {tmin:g} to {tmin + n_samples / sfreq:.4g} s from the cue at {sfreq:g} Hz.",
        *_left_out(tested.name, ours, kept),
        *_left_out(f"the source, {source.name}", theirs, lent),
    ]
    if not channels and None in (ours.positions, theirs.positions):
        notes.append("Some electrodes have no known place. Check that equal names mean equal sites.")
    return kept, lent, notes


def _pairs(
    what: str,
    least: int,
    tested: Side,
    source: Side,
    given: Given,
    names_in: Callable[[SignalInfo], Sequence[str]],
    key: Callable[[str], str],
) -> Pairs:
    ours, theirs = names_in(tested.info), names_in(source.info)
    if given is None:
        pairs = _matched(ours, theirs, key)
    else:
        left, right = (
            _find(what, [str(name) for name in names], present, side.name)
            for names, present, side in ((given, ours, tested), (given.values(), theirs, source))
        )
        pairs = dict(sorted(zip(left, right, strict=True), key=lambda pair: ours.index(pair[0])))
    if len(pairs) < least:
        found = f"only {_paired(pairs)} among their {what}" if pairs else f"no {what}"
        raise UserError(
            f"{tested.name} and the source, {source.name}, have {found} in common. The first has "
            f"{_listed(ours)}, and the second {_listed(theirs)}. If they are named differently, pair them "
            f"as in 'protocol.{what}={{{ours[0]}:{theirs[0]},{ours[-1]}:{theirs[-1]}}}'."
        )
    return pairs


def _find(what: str, wanted: list[str], present: Sequence[str], owner: str) -> list[str]:
    if what == "channels":
        return [present[at] for at in find_channels(wanted, present, f"protocol.channels: {owner}")]
    found: Pairs = {}
    for name in wanted:
        found |= _matched([name], present, class_key)
        if name not in found:
            raise unknown_choice(f"class of {owner} in protocol.classes", name, present)
    if len(set(found.values())) < len(wanted):
        raise UserError(f"protocol.classes names a class of {owner} twice. Pair them one to one.")
    return list(found.values())


def _matched(ours: Sequence[str], theirs: Sequence[str], key: Callable[[str], str]) -> Pairs:
    """Equal names first, then those that differ in spelling only."""
    pairs: Pairs = {}
    for name in ours:
        others = [other for other in theirs if other not in ours and key(other) == key(name)]
        matches = [name] if name in theirs else others
        if matches[1:] or (matches and matches[0] in pairs.values()):
            raise UserError(
                f"It is unclear whether '{name}' is {' or '.join(map(repr, matches))}, as several names are "
                "alike. Pair them with protocol.channels or protocol.classes."
            )
        if matches:
            pairs[name] = matches[0]
    return pairs


def _left_out(name: str, info: SignalInfo, kept: Form) -> list[str]:
    channels = [channel for channel in info.eeg if channel not in kept.channels]
    classes = [label for label in info.classes if label not in kept.classes]
    parts = [f"{len(channels)} channel(s) ({_listed(channels)})"] * bool(channels)
    parts += [f"the trials of {_listed(classes)}"] * bool(classes)
    if info.n_samples / info.sfreq - kept.n_samples / kept.sfreq > 1 / kept.sfreq:
        parts.append(f"the rest of {_window(info)}")
    if info.sfreq != kept.sfreq:
        parts.append(f"all above {kept.sfreq / 2:g} Hz, in resampling from {info.sfreq:g} Hz")
    return [f"{LEFT_OUT} {name}: {'; '.join(parts)}."] * bool(parts)


def _window(info: SignalInfo) -> str:
    return f"{info.tmin:g} to {info.tmax:.4g} s"


def _paired(pairs: Pairs) -> str:
    return ", ".join(name if name == other else f"{name} (there {other})" for name, other in pairs.items())


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
    return ", ".join(names[:_MOST_NAMES]) + more or "none"


def conformed(
    cohort: Cohort, form: Form, margins: Margins, cache: Cache, named_as: SignalInfo | None = None
) -> Cohort:
    """`named_as` gives the channels' names and places, and the classes' names, in place of the cohort's own.

    It starts from the cut trials and not from the source's settings, since for files without names or a
    rate, `channels` and `sfreq` say what the files hold.
    """
    if form == Form.of(cohort.info) and named_as in (None, cohort.info):
        return cohort

    def entry(subject: str, whole: Entry) -> Entry:
        key = key_of(_REVISION, whole.folder.name, astuple(form), named_as and named_as.to_json())
        return cache.get("trials", key, partial(_conform, subject, whole, form, margins, named_as))

    return replace(cohort, entries={s: entry(s, whole) for s, whole in cohort.entries.items()})


def _conform(
    subject: str, entry: Entry, form: Form, margins: Margins, named_as: SignalInfo | None
) -> Content:
    info, table = SignalInfo.from_json(entry.about["info"]), table_of(subject, entry)
    picks = find_channels(form.channels, info.channels, f"Subject {subject}")
    n_eeg = len(picks) - form.n_eog
    label = np.array([form.classes.index(c) if c in form.classes else -1 for c in info.classes])[table.label]
    if not len(rows := np.flatnonzero(label >= 0)):
        raise UserError(
            f"Subject {subject} has no trials of {', '.join(form.classes)}. Change dataset.subjects."
        )
    start, length = (
        round((form.tmin - info.tmin) * info.sfreq),
        round(form.n_samples * info.sfreq / form.sfreq),
    )

    def cut(array: str, around: Margins) -> np.ndarray:
        reach = Reach.of(around, length, info.sfreq, form.n_samples, form.sfreq)
        first = start + margin_samples(around, info.sfreq)[0]
        whole = entry.array(array)
        return Widened.cut(reach, ((whole[row, picks], 0, first) for row in rows)).signals

    wide = None
    if "margins" in entry.about:
        wide = Widened(cut("widened", margins), entry.array("spans")[rows], entry.array("mirrored")[rows])
    positions = None if info.positions is None else np.array(info.positions)[picks[:n_eeg]]
    if named_as:
        positions = None if named_as.positions is None else np.array(named_as.positions)
    names, bad = named_as or form, set(map(channel_key, entry.about.get("bad", ())))
    trials = Trials(
        cut("signals", NO_MARGINS),
        replace(table[rows], label=label[rows]),
        form.sfreq,
        names.channels,
        names.classes,
        form.tmin,
        positions,
        info.recorded_sfreq or (info.sfreq if info.sfreq != form.sfreq else None),
        tuple(entry.about["notes"]),
        wide,
        names.channels[n_eeg:],
        entry.about["order"],
        None if (files := files_of(entry)) is None else files[rows],
        tuple(new for new, old in zip(names.channels, form.channels, strict=True) if channel_key(old) in bad),
    )
    return content_of(trials)
