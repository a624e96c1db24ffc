"""Cue times that lie beside the recording."""

from datetime import time

import edfio
import mne
import numpy as np
import pytest

from mibci.data.own.for_decoder import trials_for_decoder
from mibci.errors import UserError
from tests.data.own.recordings import (
    MANY_CLASSES,
    MANY_CODES,
    MANY_CUES,
    NAMES,
    RATE,
    SAMPLES,
    SECOND,
    assert_has_every_trial,
    class_names,
    load,
    make_raw,
    noise,
    source,
    write,
    write_table,
)

EEG = noise(3)


def write_edf(path, eeg=EEG, **header):
    kind, channel = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    rows = [
        channel(row, RATE, label=name, physical_dimension="uV") for name, row in zip(NAMES, eeg, strict=True)
    ]
    kind(rows, **header).write(path)


def write_annotations(path, codes=MANY_CODES, late=0):
    notes = [
        edfio.EdfAnnotation(cue / RATE - late, None, str(c)) for cue, c in zip(MANY_CUES, codes, strict=True)
    ]
    if path.suffix == ".bdf":
        empty = edfio.BdfSignal(np.zeros(21), 1, label="Empty", physical_range=(-1, 1))
        edfio.Bdf([empty], annotations=notes).write(path)
    else:
        edfio.Edf([], annotations=notes, starttime=time(0, 0, late)).write(path)


def write_fif(path):
    write(path, make_raw(EEG, first_samp=777).set_annotations(None))


def write_events(path):
    mne.write_events(path, np.c_[MANY_CUES + 777, 0 * MANY_CUES, MANY_CODES])


def write_marked(path):
    make_raw(EEG, texts=MANY_CODES, onsets=MANY_CUES / RATE, first_samp=777).annotations.save(path)


def write_log(path):
    write_table(path, {"onset": MANY_CUES / RATE, "label": MANY_CODES})


PAIRS = {
    "neuracle": ("data.bdf", write_edf, "evt.bdf", write_annotations),
    "annotations": ("S1.edf", write_edf, "S1 Annotations.edf", write_annotations),
    "late annotations": ("a.edf", write_edf, "events.edf", lambda path: write_annotations(path, late=1)),
    "events": ("S1_raw.fif", write_fif, "S1-eve.fif", write_events),
    "events as text": ("S1_raw.fif", write_fif, "S1_raw-eve.txt", write_events),
    "annot": ("S1_raw.fif", write_fif, "S1-annot.fif", write_marked),
    "table": ("day1.edf", write_edf, "day1_markers.csv", write_log),
}


@pytest.mark.parametrize("kind", PAIRS)
def test_a_side_file_is_found_or_given(tmp_path, kind):
    name, write_recording, side, write_side = PAIRS[kind]
    write_recording(tmp_path / name)
    write_side(tmp_path / side)
    assert [path.name for path in source(tmp_path).files("1")] == [name, side]
    for path in (tmp_path, tmp_path / name):
        assert_has_every_trial(load(path, **SECOND), EEG)
    (tmp_path / "elsewhere").mkdir()
    moved = (tmp_path / side).rename(tmp_path / "elsewhere" / side)
    assert_has_every_trial(load(tmp_path / name, labels=moved, **SECOND), EEG)
    window = {"channels": NAMES, "sfreq": RATE, "tmin": 0, "n_samples": RATE, "events": SECOND["events"]}
    assert trials_for_decoder(tmp_path / name, labels=moved, **window).labels.tolist() == MANY_CLASSES


def test_each_recording_takes_its_own_side_file(tmp_path):
    for run, codes in [(1, MANY_CODES), (2, 3 - MANY_CODES)]:
        write_edf(tmp_path / f"run{run}.edf", noise(3, run))
        write_annotations(tmp_path / f"run{run}_events.edf", codes)
    assert (load(tmp_path, **SECOND).table.label + 1).tolist() == [*MANY_CODES, *3 - MANY_CODES]


def test_one_log_on_the_wall_clock_serves_several_recordings(tmp_path):
    starts = [1.8e9, 1.8e9 + 100]
    for run, start in enumerate(starts):
        columns = dict(zip(NAMES, noise(3, run), strict=True))
        write_table(tmp_path / f"run{run}.csv", {"timestamp": start + SAMPLES / RATE, **columns})
    times = np.add.outer(starts, MANY_CUES / RATE).ravel()
    write_table(tmp_path / "markers.csv", {"timestamp": times, "label": MANY_CLASSES + MANY_CLASSES[::-1]})
    assert class_names(load(tmp_path, tmax=1)) == MANY_CLASSES + MANY_CLASSES[::-1]


def test_a_recordings_own_cues_outrank_a_file_that_is_only_found(tmp_path):
    path = write(tmp_path / "a_raw.fif", data=EEG, texts=MANY_CLASSES, onsets=MANY_CUES / RATE)
    labels = write_table(tmp_path / "a_events.csv", {"onset": MANY_CUES / RATE + 0.3, "label": MANY_CLASSES})
    assert_has_every_trial(load(tmp_path, tmax=1), EEG)
    assert_has_every_trial(load(path, labels=labels, tmax=1, events={"left": "left", "right": "right"}), EEG)


def test_side_files_that_cannot_be_used_are_named(tmp_path):
    write_edf(tmp_path / "a.edf")
    write_annotations(tmp_path / "hypnogram.edf")
    with pytest.raises(UserError, match=r"hypnogram\.edf holds only .* dataset\.labels"):
        load(tmp_path, **SECOND)
    assert_has_every_trial(load(tmp_path, labels=tmp_path / "hypnogram.edf", **SECOND), EEG)
    mne.write_events(tmp_path / "a-eve.fif", np.array([[9000, 0, 1], [9500, 0, 2]]))
    with pytest.raises(UserError, match=r"a-eve\.fif has no cue within a\.edf"):
        load(tmp_path / "a.edf")
    write_log(tmp_path / "a_log.csv")
    with pytest.raises(UserError, match="both hold cues"):
        load(tmp_path / "a.edf")


def test_a_full_stop_after_a_word_loses_no_trial(tmp_path):
    write_edf(tmp_path / "a.edf")
    write_annotations(tmp_path / "events.edf", ["Left.", *MANY_CLASSES[1:]])
    assert_has_every_trial(load(tmp_path, tmax=1, events={"left": "left", "right": "right"}), EEG)
