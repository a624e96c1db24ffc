"""Trials are neither lost, merged nor invented, and cues keep their time."""

import mne
import numpy as np
import pytest
from scipy.io import savemat

from mibci.data.own.markers import trigger_markers
from mibci.data.own.read.clock import sample_times
from mibci.errors import UserError
from tests.data.own.recordings import (
    CLASSES,
    EVENTS,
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
    lsl_stream,
    make_raw,
    noise,
    pulses,
    said,
    seconds_after_cues,
    write,
    write_streams,
    write_table,
)

EEG = noise(3)
COLUMNS = dict(zip(NAMES, EEG, strict=True))
STACKED = dict(zip(NAMES, np.hstack(list(seconds_after_cues(EEG))), strict=True))
AMPLIFIER = lsl_stream("amp", "EEG", RATE, 50 + SAMPLES / RATE, EEG.T, NAMES)
CUE_TIMES = 50 + MANY_CUES / RATE


@pytest.mark.parametrize(
    ("heading", "settings"), [("trial", {}), ("Epoch_ID", {}), ("Durchgang", {"trial_column": "durchgang"})]
)
@pytest.mark.parametrize("labels", [MANY_CLASSES, MANY_CODES - 1])
def test_a_trial_column_parts_neighbours_of_one_class(tmp_path, heading, settings, labels):
    columns = {heading: np.repeat(range(12), RATE), "label": np.repeat(labels, RATE), **STACKED}
    events = {"left": labels[0], "right": labels[1]}
    loaded = load(write_table(tmp_path / "a.csv", columns), sfreq=RATE, tmax=1, events=events, **settings)
    assert_has_every_trial(loaded, EEG)


def test_one_odd_cell_makes_no_trial_and_moves_no_cue(tmp_path):
    times, labels = np.tile(SAMPLES[:RATE] / RATE, 12), np.repeat(MANY_CLASSES, RATE)
    times[[0, 199]], labels[100] = np.nan, "Right"
    columns = {"time": times, "epoch": np.repeat(range(12), RATE), "event_id": labels, **STACKED}
    assert_has_every_trial(load(write_table(tmp_path / "a.csv", columns)), EEG)


def test_numbered_trials_take_their_classes_from_a_label_file(tmp_path):
    path = write_table(tmp_path / "a.csv", {"trial": np.repeat(range(12), RATE), **STACKED})
    (tmp_path / "y.txt").write_text("\n".join(MANY_CLASSES))
    assert_has_every_trial(load(path, sfreq=RATE, tmax=1, labels=tmp_path / "y.txt"), EEG)


def test_a_new_trial_number_does_not_split_a_pause(tmp_path):
    labels = np.array(["pause", "left", "right"])[pulses(width=80).astype(int)]
    path = write_table(
        tmp_path / "a.csv", {"trial": np.clip((SAMPLES - 60) // 150, 0, 11), "label": labels, **COLUMNS}
    )
    assert class_names(load(path, sfreq=RATE, tmax=0.5)).count("pause") == 13


@pytest.mark.parametrize("variant", ["plain", "ms", "unnumbered", "ragged"])
def test_mne_data_frame(tmp_path, variant):
    events = np.c_[MANY_CUES, [0] * 12, MANY_CODES]
    info = mne.create_info(NAMES, RATE, "eeg")
    epochs = mne.Epochs(mne.io.RawArray(EEG * 1e-6, info), events, EVENTS, -0.2, 1.1, baseline=None)
    frame = epochs.to_data_frame(time_format="ms" if variant == "ms" else None)
    frame = {"unnumbered": frame.drop(columns="epoch"), "ragged": frame[:-3]}.get(variant, frame)
    frame.to_csv(tmp_path / "a.csv")
    assert_has_every_trial(load(tmp_path, tmin=0, tmax=1), EEG)
    if variant == "plain":
        assert (load(tmp_path).tmin, load(tmp_path).signals.shape[2]) == (-0.2, 131)
        epochs.to_data_frame(long_format=True).to_csv(tmp_path / "a.csv")
        with pytest.raises(UserError, match="a row per channel"):
            load(tmp_path)


@pytest.mark.parametrize("names", [NAMES, ["2", "5", "11"]])
@pytest.mark.parametrize("early", [None, 0, 7])
def test_openvibe(tmp_path, names, early):
    codes = [f"32777:{768 + code}" if i % 2 else 768 + code for i, code in enumerate(MANY_CODES)]
    dates = [":".join([str(cue / RATE)] * (1 + i % 2)) for i, cue in enumerate(MANY_CUES)]
    rows = MANY_CUES - (early or 0)
    columns = {"Time:100Hz": SAMPLES / RATE, "Epoch": SAMPLES // 128, **dict(zip(names, EEG, strict=True))}
    columns["Event Id"] = cells(codes, rows)
    if early is not None:
        columns |= {"Event Date": cells(dates, rows), "Event Duration": cells(["0", "0:0"] * 6, rows)}
    loaded = load(write_table(tmp_path / "a.csv", columns), events={"left": 769, "right": 770}, tmax=1)
    assert_has_every_trial(loaded, EEG)
    assert list(loaded.channels) == names


@pytest.mark.parametrize(
    ("codes", "markers"),
    [
        ([0, 1, 3, 3, 3, 0], [(1, "3")]),
        ([0, 3, 3, 3, 2, 0], [(1, "3")]),
        ([1, 1, 1, 3, 2, 2, 2], [(0, "1"), (3, "2")]),
        ([0, 1, 2, 0, 1, 0], [(1, "1"), (2, "2"), (4, "1")]),
        ([0, 4, 3, 3, 3, 0], [(1, "4"), (2, "3")]),
        ([0, 1, 1, 1, *[3] * 9], [(1, "1"), (4, "3")]),
        ([0, 1, 3, *[7] * 6, 6, 4, 0], [(1, "7")]),
    ],
)
def test_trigger_bits_that_switch_a_sample_apart(codes, markers):
    assert [marker[:2] for marker in trigger_markers(np.array(codes))] == markers


def test_trigger_bits_in_a_table(tmp_path):
    codes = pulses(np.where(MANY_CODES == 2, 3, 1), 6)
    codes[MANY_CUES] = 1
    path = write_table(tmp_path / "a.csv", COLUMNS | {"trigger": codes})
    assert_has_every_trial(load(path, events={"left": 1, "right": 3}, sfreq=RATE, tmax=1), EEG)


def test_the_class_of_an_eeglab_epoch_is_its_event_at_time_0(tmp_path):
    epochs = np.empty(12, [(field, object) for field in ("event", "eventtype", "eventlatency")])
    events = []
    for i, name in enumerate(MANY_CLASSES):
        own = (
            {"key": -100.0, name: 0.0, "left" if name == "right" else "right": 900.0}
            if i % 3
            else {name: 0.0}
        )
        epochs[i] = (
            np.arange(len(own)) + len(events) + 1,
            np.array([*own], object),
            np.array([*own.values()], object),
        )
        events += [(kind, 120 * i + 21 + ms / 10, i + 1) for kind, ms in own.items()]
    content = {
        "nbchan": 3,
        "trials": 12,
        "pnts": 120,
        "srate": float(RATE),
        "xmin": -0.2,
        "xmax": 0.99,
        "epoch": epochs,
    }
    content["data"] = np.stack([EEG[:, cue - 20 : cue + RATE] for cue in MANY_CUES], axis=-1)
    content["event"] = np.array(events, [(field, object) for field in ("type", "latency", "epoch")])
    content["chanlocs"] = np.array([(name,) for name in NAMES], [("labels", object)])
    savemat(tmp_path / "a.set", content, appendmat=False)
    assert_has_every_trial(load(tmp_path / "a.set", tmin=0), EEG)


@pytest.mark.parametrize(
    "stream",
    [
        lsl_stream("cues", "Markers", 100, CUE_TIMES, MANY_CODES),
        lsl_stream("cues", "Markers", 1, CUE_TIMES, MANY_CODES.astype(str)),
        lsl_stream("cues", "Trigger", RATE, 50 + SAMPLES / RATE, pulses(width=9)),
        lsl_stream("cues", "Markers", 0, CUE_TIMES, np.c_[CUE_TIMES, MANY_CODES, range(12)]),
        lsl_stream("cues", "Markers", 0, CUE_TIMES, np.c_[[1, 2] * 6, MANY_CODES], ["MarkerType", "Value"]),
    ],
    ids=["declares a rate", "text", "sampled", "several channels", "named channels"],
)
def test_marker_streams(tmp_path, stream):
    assert_has_every_trial(load(write_streams(tmp_path / "a.xdf", AMPLIFIER, stream), **SECOND), EEG)


def test_streams_on_different_clocks(tmp_path):
    cues = lsl_stream("cues", "Markers", 0, 1.7e9 + CUE_TIMES, MANY_CODES)
    with pytest.raises(UserError, match=r"do not overlap.*different clocks") as caught:
        load(write_streams(tmp_path / "a.xdf", AMPLIFIER, cues), **SECOND)
    assert "dataset.tmin" not in str(caught.value)


@pytest.mark.parametrize("tmin", [0, 0.5])
def test_short_dropouts_move_no_cue_and_cost_only_their_trials(tmp_path, tmin):
    kept = np.delete(SAMPLES, np.r_[210:240, 410:440, 690:705, 1110:1140])  # in trial 3, and at the cue of 5
    amplifier = lsl_stream("amp", "EEG", RATE, 50 + kept / RATE, EEG.T[kept], NAMES)
    path = write_streams(
        tmp_path / "a.xdf", amplifier, lsl_stream("cues", "Markers", 0, CUE_TIMES, MANY_CODES)
    )
    loaded = load(path, **SECOND, tmin=tmin)
    expected = np.delete(seconds_after_cues(EEG), [2, 4], axis=0)[..., round(tmin * RATE) :]
    np.testing.assert_allclose(loaded.signals, expected, atol=0.01)
    assert "gap in the window (number 3, 5)" in said(loaded)


@pytest.mark.parametrize("seed", range(5))
def test_late_samples_are_told_from_lost_ones(seed):
    rng, true = np.random.default_rng(seed), np.arange(30_000) / 247
    arrival = np.ceil(true * 8) / 8 + rng.exponential(0.004, len(true))  # in bursts
    arrival[9000:9070] = arrival[9070]  # a stall that loses nothing
    assert sample_times(arrival, 250)[1] == []
    kept = np.delete(np.arange(len(true)), np.r_[5000:5070, 5900:5970, 20_000:20_070])
    times, gaps = sample_times(arrival[kept], 250)
    assert gaps == [5000, 5830, 19_860]
    assert np.ptp(times - true[kept]) < 0.03


def test_many_small_losses_do_not_add_up():
    true = np.delete(np.arange(30_000), np.arange(10_000, 15_000, 40)) / 250
    times, gaps = sample_times(true, 250)
    assert not gaps
    assert np.abs(times - true).max() < 0.02


def test_marker_column_says_it_outright(tmp_path):
    decoy = pulses(3 - MANY_CODES)
    table = write_table(
        tmp_path / "a.csv", {"time": SAMPLES / RATE, **COLUMNS, "marker": decoy, "k": pulses()}
    )
    raw = make_raw(np.vstack([EEG, pulses()]), [*NAMES, "k"], (3 - MANY_CODES).astype(str), MANY_CUES / RATE)
    streams = [
        lsl_stream(n, "Markers", 0, CUE_TIMES, c) for n, c in (("j", 3 - MANY_CODES), ("k", MANY_CODES))
    ]
    for path in (
        table,
        write(tmp_path / "a.vhdr", raw),
        write_streams(tmp_path / "a.xdf", AMPLIFIER, *streams),
    ):
        assert_has_every_trial(load(path, **SECOND, marker_column="k"), EEG)
        with pytest.raises(UserError, match=r"dataset\.marker_column .* 'hand'.*C4.*k"):
            load(path, marker_column="hand")
    assert_has_every_trial(load(table, **SECOND, marker_column=6), EEG)


def test_events_tsv_with_another_class_column(tmp_path):
    path = write_table(tmp_path / "a.csv", {"time": SAMPLES / RATE, **COLUMNS})
    events = {"onset": MANY_CUES / RATE, "duration": 0, "hand": MANY_CLASSES, "block": [1] * 6 + [2] * 6}
    write_table(tmp_path / "a_events.tsv", events, separator="\t")
    with pytest.raises(UserError, match=r"columns onset, duration, hand, block.*dataset\.marker_column"):
        load(path, tmax=1)
    assert_has_every_trial(load(path, tmax=1, marker_column="hand"), EEG)
    events["event_type"] = events.pop("hand")
    sidecar = write_table(tmp_path / "a_events.tsv", events, "# caf", "\t")
    sidecar.write_bytes(sidecar.read_bytes().replace(b"# caf", b"# caf\xe9\n"))
    assert_has_every_trial(loaded := load(path, tmax=1), EEG)
    assert "a_events.tsv is not UTF-8" in said(loaded)


def test_renamed_brainvision_files(tmp_path):
    write(tmp_path / "old.vhdr")
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("née"))
    assert class_names(loaded := load(tmp_path)) == CLASSES
    assert "née.eeg and née.vmrk are used" in said(loaded)
