"""Cue times in a text file land on the right sample, whichever clock and unit they are in."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from mibci.data.own.read.channel_kinds import with_channel_types
from mibci.data.own.read.side_files import is_cue_table, with_cue_file
from mibci.data.own.read.table_recording import read_csv
from mibci.errors import UserError
from tests.data.own.recordings import (
    MANY_CLASSES,
    MANY_CUES,
    NAMES,
    RATE,
    SAMPLES,
    noise,
    pulses,
    write_table,
)

COLUMNS = dict(zip(NAMES, noise(3), strict=True))
START = 1_900_000_000.25
EXPECTED = list(zip(MANY_CUES, MANY_CLASSES, [""] * 12, strict=True))


def written(form, hours=0):
    zone = timezone(timedelta(hours=hours)) if hours else UTC
    return lambda seconds: [f"{datetime.fromtimestamp(START + s, zone):{form}}" for s in seconds]


CLOCKS = {
    "unix": lambda seconds: START + seconds,
    "unix ms": lambda seconds: np.rint((START + seconds) * 1000).astype(int),
    "iso": written("%Y-%m-%d %H:%M:%S.%f"),
    "with a zone": written("%Y-%m-%dT%H:%M:%S.%f%z", 2),
    "local": written("%Y-%m-%d %H:%M:%S.%f", -5),
    "day first": written("%d.%m.%Y %H:%M:%S.%f", 5.5),
    "time of day": written("%H:%M:%S.%f"),
    "since boot": lambda seconds: 5234.5 + seconds,
    "elapsed": lambda seconds: seconds,
    "elapsed ms": lambda seconds: np.rint(seconds * 1000).astype(int),
    "samples": lambda seconds: np.rint(seconds * RATE).astype(int),
}


def recording(tmp_path, clock="unix", rows=SAMPLES):
    columns = {"timestamp": CLOCKS[clock](rows / RATE)} | {name: COLUMNS[name][rows] for name in NAMES}
    return read_csv(write_table(tmp_path / "eeg.csv", columns))


def cues(tmp_path, times, heading="timestamp", labels=MANY_CLASSES):
    return write_table(tmp_path / "log.csv", {"trial": range(len(times)), "Marker": labels, heading: times})


@pytest.mark.parametrize(
    ("own", "theirs", "heading"),
    [
        *(("unix", clock, "TimeStamp") for clock in CLOCKS if clock not in ("since boot", "samples")),
        *((clock, "unix", "time") for clock in ("unix ms", "iso", "time of day")),
        ("day first", "day first", "datetime"),
        ("unix", "unix", "onset"),
        ("unix", "elapsed ms", "onset (ms)"),
        ("unix", "samples", "sample"),
        ("since boot", "since boot", "lsl_time"),
        ("since boot", "elapsed", "onset"),
    ],
)
def test_cues_on_any_clock(tmp_path, own, theirs, heading):
    path = cues(tmp_path, CLOCKS[theirs]((MANY_CUES + 0.2) / RATE), heading)
    assert is_cue_table(path)
    assert with_cue_file(recording(tmp_path, own), path).markers == EXPECTED


@pytest.mark.parametrize("clock", ["unix", "unix ms", "iso"])
def test_absolute_times_need_no_known_heading(tmp_path, clock):
    times = CLOCKS[clock](MANY_CUES / RATE)
    for columns in ([times, MANY_CLASSES], {"hand": MANY_CLASSES, "when": times}):
        assert is_cue_table(path := write_table(tmp_path / "log.csv", columns))
        assert with_cue_file(recording(tmp_path), path).markers == EXPECTED


def test_one_recording_cannot_take_several_subjects_cues(tmp_path):
    columns = {"subject": [1] * 6 + [2] * 6, "onset": MANY_CUES / RATE, "label": MANY_CLASSES}
    with pytest.raises(UserError, match="more than one subject"):
        with_cue_file(recording(tmp_path), write_table(tmp_path / "log.csv", columns))


def test_a_sidecars_ending_may_be_in_capitals(tmp_path):
    path = write_table(
        tmp_path / "eeg_channels.TSV", {"name": NAMES, "type": ["EEG", "EEG", "EOG"]}, "", "\t"
    )
    assert with_channel_types(recording(path.parent)).ocular == {"C4"}


def test_lost_samples_move_no_cue_and_cues_without_signal_are_dropped(tmp_path):
    kept = np.delete(SAMPLES, np.r_[370:470])
    path = cues(tmp_path, START + np.r_[MANY_CUES / RATE, 900], labels=[*MANY_CLASSES, "left"])
    marked = with_cue_file(recording(tmp_path, rows=kept), path)
    assert kept[[marker.sample for marker in marked.markers]].tolist() == np.delete(MANY_CUES, 2).tolist()
    assert "2 times in log.csv are outside it" in " ".join(marked.notes)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (MANY_CUES, "'onset_ms' or 'sample'"),
        (START + 3600 + MANY_CUES / RATE, "not on the clock of eeg.csv"),
        ([START] * 11 + ["soon"], "line 13"),
    ],
)
def test_times_that_fit_nowhere_are_refused(tmp_path, times, message):
    with pytest.raises(UserError, match=message):
        with_cue_file(recording(tmp_path), cues(tmp_path, times))


@pytest.mark.parametrize(
    "columns",
    [
        {"timestamp": START + SAMPLES / RATE, **COLUMNS, "marker": pulses()},
        {"time": SAMPLES * 10, "C3": COLUMNS["C3"], "label": pulses(width=100)},
        {"time": SAMPLES[:40] * 10, **{name: COLUMNS[name][:40] for name in NAMES}},
        {"time": SAMPLES * 4, **COLUMNS, "status": SAMPLES % 3},
        {"time": COLUMNS["C3"][:12] ** 2, "label": MANY_CLASSES},
        {"sample": range(12), "label": MANY_CLASSES},
        {"trial": range(12), "label": MANY_CLASSES, "reaction time": COLUMNS["C3"][:12]},
    ],
)
def test_recordings_and_label_files_are_no_cue_tables(tmp_path, columns):
    assert not is_cue_table(write_table(tmp_path / "a.csv", columns))
