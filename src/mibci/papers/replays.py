"""A unit's test trials, replayed where they lie in their recordings, for a table with `replay`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from mibci.data.independence import trial_digests
from mibci.data.own.cues import Cue
from mibci.data.own.cutting import DEFAULT_TMAX, rate_of
from mibci.data.own.recording import Recording
from mibci.data.trials import TrialTable
from mibci.decoding.continuous import Rule, scores_of
from mibci.decoding.decoder import Decoder, as_trained_on, decoded_window, load_decoder
from mibci.decoding.replay import Replayer, digests_at
from mibci.decoding.sliding import warm_up
from mibci.store.replays import store_replay
from mibci.store.units import StoredUnit
from mibci.threads import limited_threads
from mibci.units.cleaning import bad_by_subject
from mibci.units.ingredients import make_source
from mibci.units.unit import Unit

_CUT = "Trials that are in no continuous recording were each decoded once: no window slides, and none rests."
_TIMES: dict[str, Callable[[list[float]], float]] = {
    "min_inference": min,
    "mean_inference": fmean,
    "max_inference": max,
}
_Part = tuple[Recording, dict[int, int]]  # with the cohort's row of each test trial, by the sample of its cue


def replay_unit(unit: Unit, stored: StoredUnit, how: Any) -> None:
    """`how` is the table's `replay`. Any code of the unit is the settings' own, which this command trains."""
    decoder, table = load_decoder(stored.folder, trust_code=True), unit.cohort.table
    window, subjects = decoded_window(decoder), {}
    notes = [f"The window has {len(window.eeg)} channels and lasts {window.tmax - window.tmin:g} s."]
    for subject in unit.test_subjects:
        rows = unit.fold.test[table.subject[unit.fold.test] == subject].tolist()
        parts, rule = (
            list(_in_recordings(unit, decoder, subject, rows)),
            None if how == "cues" else Rule(**how),
        )
        if {row for _, own in parts for row in own.values()} != set(rows):
            parts, rule = [_alone(unit, decoder, row) for row in rows], None
            notes.append(_CUT)
        bad = bad_by_subject(unit.cohort, unit.settings.preprocess).get(subject, ())
        parts = [(replace(recording, bad=bad), own) for recording, own in parts]
        with limited_threads(1):  # as `mibci online` decodes
            _play(played := Replayer(decoder, rule), parts, table)
        subjects[subject] = scores_of(played.tracks)
        if lost := len(rows) - sum(len(track.decisions) for track in played.tracks):
            notes.append(f"Subject {subject}: {lost} of {len(rows)} test trials got no answer in the replay.")
        if seconds := [float(own) for answers in played.answers for own in answers["seconds"]]:
            subjects[subject] |= {name: measure(seconds) for name, measure in _TIMES.items()}
        notes += [
            f"Subject {subject}: {n} window(s) not decoded: {why}." for why, n in played.skipped.items()
        ]
    store_replay(stored, how, subjects, notes)


def _play(played: Replayer, parts: Sequence[_Part], table: TrialTable) -> None:
    warm_up(played.decoder, rate_of(parts[0][0]))
    in_order = sorted(parts, key=lambda part: min(part[1].values()))
    for _, session in groupby(in_order, lambda part: table.session[min(part[1].values())]):
        played.new_session()
        for recording, rows in session:
            played.play(
                recording, [Cue(at, played.decoder.classes[table.label[row]]) for at, row in rows.items()]
            )


def _in_recordings(unit: Unit, decoder: Decoder, subject: str, rows: Sequence[int]) -> Iterator[_Part]:
    """A trial is found by its samples, so that no source's numbering can put another in its place."""
    trials = unit.cohort.signals()[np.array(rows)][:, : len(unit.cohort.info.eeg)]
    row_of = dict(zip(trial_digests(trials), rows, strict=True))
    for recording in make_source(unit.settings).continuous_recordings(subject, decoder.channels):
        recording = as_trained_on(decoder, recording)
        cues = sorted({marker.sample for marker in recording.markers})
        digests = digests_at(decoder, recording, cues)
        if own := {cue: row_of[key] for cue, key in zip(cues, digests, strict=True) if key in row_of}:
            yield replace(recording, gaps=[*recording.gaps, *_others(decoder, recording, cues, own)]), own


def _others(
    decoder: Decoder, recording: Recording, cues: Sequence[int], tested: Mapping[int, int]
) -> Iterator[tuple[int, int]]:
    """The spans of the trials that are not tested, with any rest that leads to no test trial."""
    rate, total = rate_of(recording), recording.signals.shape[1]
    lead, busy = round(min(0, decoder.tmin) * rate), round(max(DEFAULT_TMAX, decoder.tmax) * rate)
    for previous, cue, following in zip([None, *cues], cues, [*cues[1:], total], strict=False):
        if cue in tested:
            continue
        start = 0 if previous is None else cue + lead
        if previous is not None and previous in tested:
            start = max(start, previous + round(decoder.tmax * rate))
        stop = min(cue + busy, following + lead) if following in tested else following
        yield start, max(start, stop)


def _alone(unit: Unit, decoder: Decoder, row: int) -> _Part:
    signals = unit.cohort.widened()[np.array([row])][0, : len(decoder.channels)]
    recording = Recording(
        path=Path("a trial"), signals=signals, channels=decoder.channels, sfreq=decoder.sfreq
    )
    return recording, {-round(decoder.tmin * decoder.sfreq): row}
