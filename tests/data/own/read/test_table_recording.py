"""Tables in the layouts that labs use, and with the slips that they make."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mibci.data.own.read.any_format import may_name_owners
from mibci.data.own.read.columns import column_markers
from mibci.data.own.read.side_files import read_label_file
from mibci.data.own.read.table import Column
from mibci.data.own.read.table_recording import read_csv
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
    cells,
    class_names,
    load,
    noise,
    pulses,
    read_recording,
    said,
    seconds_after_cues,
    write_table,
)

EEG = noise(3)
TRIALS = seconds_after_cues(EEG)
STACKED = dict(zip(NAMES, np.hstack(list(TRIALS)), strict=True))
OWN_CLOCK = np.tile(SAMPLES[:RATE] / RATE, 12)
PEOPLE = np.repeat(["ann", "bo", "cy"], [4, 3, 5])  # the second begins with the class that the first ends on
ERRORS = ["#DIV/0!", "#REF!", "#N/A", "#VALUE!", "#NAME?", "Err:502", "#BEZUG!", "#NV", "#¡VALOR!", "#Н/Д"]  # noqa: RUF001


def each(values):
    return np.repeat(np.asarray(values, object), RATE)


def write_rows(path, rows, separator=",", above=""):
    path.write_text(above + "".join(separator.join(map(str, row)) + "\n" for row in rows), "utf-8")
    return path


def texts(recording):
    return [marker.text for marker in recording.markers]


@pytest.mark.parametrize(
    ("heading", "trials"),
    [
        ("subject", {"time": OWN_CLOCK, "trial": each(range(12))}),
        ("Patient ID", {"time": OWN_CLOCK}),
        ("user_id", {"trial": each(range(12))}),
        ("PARTICIPANT", {"epoch": each([1, 2, 3, 4, 4, 5, 6, 1, 2, 3, 4, 5])}),
    ],
)
@pytest.mark.parametrize("written", ["always", "once", "with a slip"])
def test_stacked_trials_have_subjects(tmp_path, heading, trials, written):
    people = cells(["ann", "bo", "cy"], [0, 400, 700])[:1200] if written == "once" else each(PEOPLE)
    if written == "with a slip":
        people[[150, 1000]] = "", "cyy"
    path = write_table(tmp_path / "a.csv", {**trials, **STACKED, heading: people, "y": each(MANY_CLASSES)})
    recording, scale = read_csv(path), 1 if "time" in trials else RATE
    assert recording.stretches == [(0, "ann", ""), (4 * scale, "bo", ""), (7 * scale, "cy", "")]
    assert (texts(recording), list(recording.channels)) == (MANY_CLASSES, NAMES)
    assert may_name_owners(path)


def test_continuous_rows_have_subjects_and_sessions(tmp_path):
    columns = {"Subj": SAMPLES // 1050 + 7, "session": SAMPLES // 525 % 2 + 1, "time": SAMPLES % 525 / RATE}
    columns |= dict(zip(NAMES, EEG, strict=True))
    recording = read_csv(write_table(tmp_path / "a.csv", columns | {"marker": pulses()}))
    assert recording.stretches == [(0, "7", "1"), (525, "7", "2"), (1050, "8", "1"), (1575, "8", "2")]
    assert ([marker.sample for marker in recording.markers], recording.sfreq) == (list(MANY_CUES), RATE)
    blocks = read_csv(write_table(tmp_path / "a.csv", columns | {"label": (SAMPLES + 150) // 300 % 2 + 1}))
    assert {525, 1050, 1575} < {marker.sample for marker in blocks.markers}
    assert not may_name_owners(write_table(tmp_path / "b.csv", {"time": SAMPLES, "C3": EEG[0]}))


@pytest.mark.parametrize("heading", ["{name}_{at}", "t{at}_{name}", "by channel", "{at}"])
def test_a_trial_per_row(tmp_path, heading):
    about = {"patient": PEOPLE, "age": 30, "label": MANY_CLASSES}
    if heading == "by channel":
        columns = {key: np.resize(value, 12).repeat(3) for key, value in about.items()} | {
            "channel": NAMES * 12
        }
        columns |= dict(enumerate(TRIALS.reshape(36, -1).T))
    elif heading == "{at}":
        columns = about | dict(enumerate(TRIALS.reshape(12, -1).T))
    else:
        places = [(row, name, at) for at in range(RATE) for row, name in enumerate(NAMES)]
        columns = about | {heading.format(name=name, at=at): TRIALS[:, row, at] for row, name, at in places}
    path = write_table(tmp_path / "a.csv", columns, separator=";")
    recording = read_recording(path, channels=NAMES if heading == "{at}" else None)
    np.testing.assert_allclose(recording.signals, TRIALS, atol=0.01)
    assert (texts(recording), list(recording.channels)) == (MANY_CLASSES, NAMES)
    assert recording.stretches == [(0, "ann", ""), (4, "bo", ""), (7, "cy", "")]


def test_trials_in_rows_without_a_clear_order_are_refused(tmp_path):
    headed = {f"x{i}": c[:120] for i, c in enumerate(noise(40))} | {"y": [*MANY_CODES] * 10}
    for columns in (headed, [*TRIALS.reshape(12, -1).T, MANY_CODES]):
        with pytest.raises(UserError, match=r"a row per trial.*dataset\.channels"):
            load(write_table(tmp_path / "a.csv", columns))


def test_a_label_file_names_subjects(tmp_path):
    people = np.where(np.r_[True, PEOPLE[1:] != PEOPLE[:-1]], PEOPLE, "")
    found = read_label_file(write_table(tmp_path / "y.csv", {"Participant": people, "class": MANY_CLASSES}))
    assert (found.labels, list(found.columns["participant"])) == (MANY_CLASSES, list(PEOPLE))


@pytest.mark.parametrize(
    ("separator", "time", "names"),
    [
        ("\t", ["Time", *SAMPLES * 10], True),
        ("\t", ["", *SAMPLES * 10.0], True),
        (";", ["t (s)", *SAMPLES / RATE], True),
        ("  ", SAMPLES / RATE, True),
        (",", SAMPLES / RATE, False),
    ],
)
def test_a_row_per_channel(tmp_path, separator, time, names):
    rows = [
        [name, *row][not names :] for name, row in zip([*NAMES, "Trigger"], [*EEG, pulses()], strict=True)
    ]
    path = write_rows(tmp_path / "a.txt", [time, *rows], separator, "Exported on day 2\n")
    if separator == ";":
        path.write_text(path.read_text().replace(".", ","))
    assert_has_every_trial(loaded := load(path, **SECOND), EEG)
    assert (list(loaded.channels) == NAMES) == names


def test_a_row_of_totals_is_no_channel_and_no_label(tmp_path):
    rows = [[name, *row] for name, row in zip([*NAMES, "Total"], [*EEG, EEG.sum(axis=0)], strict=True)]
    assert list(read_csv(write_rows(tmp_path / "a.csv", rows)).channels) == NAMES
    for labels, total in ((MANY_CLASSES, [("Total", 12)]), (["sum", "rest"] * 5 + ["sum"], [])):
        rows = [("label", "trial"), *zip(labels, range(12), strict=False), *total]
        assert read_label_file(write_rows(tmp_path / "y.csv", rows)).labels == labels


def test_a_word_in_a_channels_row_is_refused_with_its_column(tmp_path):
    with pytest.raises(UserError, match="column 51: 'oops'"):
        load(write_rows(tmp_path / "a.csv", [EEG[0], [*EEG[1, :50], "oops", *EEG[1, 51:]]]))


@pytest.mark.parametrize("heading", ["Ch{}", "Amp1_{}"])
def test_a_short_table_of_many_channels_has_a_row_per_sample(tmp_path, heading):
    columns = {heading.format(i): row[:100] for i, row in enumerate(noise(64))} | {"n": SAMPLES[:100] % 8}
    assert read_csv(write_table(tmp_path / "a.csv", columns)).signals.shape == (64, 100)


@settings(max_examples=60)
@given(
    st.sampled_from([50, 200]),
    st.lists(st.tuples(st.integers(0, 11), st.sampled_from([0, 1, 7, -2, -1])), max_size=3),
    st.sampled_from(["", "lefft", "left", "right", "0"]),
)
def test_odd_label_cells_change_no_numbered_trial(length, places, odd):
    labels = np.repeat(np.array(MANY_CLASSES, object), length)
    labels[[trial * length + row % length for trial, row in dict(places).items()][: 1 + 2 * (odd == "")]] = (
        odd
    )
    markers, blocks = column_markers(Column("label", labels, {}), list(range(0, len(labels), length)))
    assert blocks
    assert markers == [(trial * length, name, "") for trial, name in enumerate(MANY_CLASSES)]


@pytest.mark.parametrize("width", [8, 100])
@pytest.mark.parametrize("odd", ["", 7, "x"])
def test_an_odd_cell_splits_no_block_and_no_pulse(tmp_path, width, odd):
    labels = pulses(width=width).astype(object)
    labels[MANY_CUES[3] + 4] = odd
    path = write_table(tmp_path / "a.csv", {"label": labels, **dict(zip(NAMES, EEG, strict=True))})
    assert_has_every_trial(loaded := load(path, sfreq=RATE, **SECOND), EEG)
    assert "1 odd label cells, the first in line 556" in said(loaded)


def test_single_rows_between_blocks_are_no_slips():
    labels = np.repeat(MANY_CODES.astype(float), 100)
    labels[99::100] = np.nan
    assert len(column_markers(Column("label", labels, {}))[0]) == 12


def test_an_odd_trial_number_splits_no_trial(tmp_path):
    numbers = each(range(1, 13))
    numbers[[250, 870]] = "", 90
    path = write_table(tmp_path / "a.csv", {"trial": numbers, "label": each(MANY_CLASSES), **STACKED})
    assert_has_every_trial(load(path, sfreq=RATE, tmax=1), EEG)


def test_a_trial_without_a_label_moves_no_other_cue(tmp_path):
    columns = {"time": OWN_CLOCK - 0.2, "label": each(["", *MANY_CLASSES[1:]]), **STACKED}
    loaded = load(write_table(tmp_path / "a.csv", columns), tmin=0, tmax=0.5)
    np.testing.assert_allclose(loaded.signals, TRIALS[1:, :, 20:70], atol=0.01)


@pytest.mark.parametrize("error", ERRORS)
def test_a_spreadsheets_error_is_no_class(tmp_path, error):
    labels = [error, *MANY_CLASSES[1:-1], error]
    table = write_table(tmp_path / "a.csv", {"label": each(labels), "time": OWN_CLOCK, **STACKED})
    plain = write_table(tmp_path / "b.csv", {"time": OWN_CLOCK, "trial": each(range(12)), **STACKED})
    listed = write_rows(tmp_path / "y.txt", [[label] for label in labels])
    continuous = write_table(
        tmp_path / "c.csv", {"time": SAMPLES / RATE} | dict(zip(NAMES, EEG, strict=True))
    )
    events = {"onset": MANY_CUES / RATE, "trial_type": labels, "value": MANY_CODES}
    write_table(tmp_path / "c_events.tsv", events, separator="\t")
    for loaded in (load(table), load(plain, labels=listed), load(continuous, tmax=1)):
        assert class_names(loaded) == MANY_CLASSES[1:-1]
        np.testing.assert_allclose(loaded.signals, TRIALS[1:-1], atol=0.01)
        assert error in said(loaded)


@pytest.mark.parametrize(("count", "others", "step"), [(16, 13, 2), (8, 13, 1), (4, 8, 1), (4, 1, 1)])
@pytest.mark.parametrize("added", ["words", "codes", "headed"])
def test_brainflow_with_packets_out_of_order_and_labels(tmp_path, count, others, step, added):
    counter = step * (SAMPLES + np.random.default_rng(0).integers(-3, 3, len(SAMPLES))) % 256
    eeg, stop = noise(count), np.where(SAMPLES == 700, 195, 192)
    codes = pulses(width=100).astype(int)
    labels = codes if added == "codes" else np.array(["", "1", "2"])[codes]
    labels = np.array(["", "left", "right"])[codes] if added == "words" else labels
    columns = [counter, *eeg, stop, *noise(others - 1, 1), 1.9e9 + SAMPLES / RATE, 0, labels, 31.5]
    if added == "headed":
        columns = dict(enumerate(columns[:-2])) | {"label": labels}
    events = {"left": "left", "right": "right"} if added == "words" else SECOND["events"]
    assert_has_every_trial(load(write_table(tmp_path / "a.csv", columns), events=events, tmax=1), eeg)


def test_a_long_hole_splits_no_numbered_trial():
    labels = np.repeat(np.array(MANY_CLASSES, object), 200)
    labels[450:490] = ""
    markers, _ = column_markers(Column("label", labels, {}), list(range(0, len(labels), 200)))
    assert [marker.text for marker in markers] == MANY_CLASSES
