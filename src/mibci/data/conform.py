"""Cached trials, brought to fewer channels and classes, a shorter window or a lower rate."""

from dataclasses import astuple, replace
from functools import partial

import numpy as np

from mibci.data.cache import Cache, Content, Entry
from mibci.data.channels import find_channels
from mibci.data.cohort import Cohort, content_of, files_of, table_of
from mibci.data.common import Form
from mibci.data.margins import NO_MARGINS, Margins, Reach, Widened, margin_samples
from mibci.data.signal import SignalInfo
from mibci.data.trials import Trials
from mibci.errors import UserError
from mibci.hashing import key_of

_REVISION = 1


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
    names = named_as or form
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
    )
    return content_of(trials)
