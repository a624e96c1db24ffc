"""What is not EEG is never signal, and EEG is never thrown out."""

import numpy as np
import pytest

from mibci.data.own.read.channel_kinds import not_eeg_by_content
from mibci.data.own.read.text import words_of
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
    lsl_stream,
    make_raw,
    noise,
    pulses,
    read_recording,
    said,
    seconds_after_cues,
    write,
    write_npz,
    write_streams,
    write_table,
)

UNIX = 1.7e9 + SAMPLES / RATE
BYTES = np.random.default_rng(5).integers(0, 256, (6, len(SAMPLES)))
MOTION = (noise(3, 7) / 400 + [[0], [0], [1]]).round(4)
SITES = ["TP9", "AF7", "AF8", "TP10"]


def brainflow(board):
    """The EEG, and all the columns."""
    counter, stop = SAMPLES % 256, np.where(SAMPLES // 100 == 9, 195, 192)
    eeg = noise({"daisy": 16, "ganglion": 4, "brainbit": 4}.get(board, 8))
    columns = {
        "cyton": [counter, *eeg, *MOTION, stop, *BYTES, *noise(3, 1)],
        "daisy": [2 * SAMPLES % 256, *eeg, *MOTION, stop, *BYTES, 0, 0, 0],
        "ganglion": [SAMPLES // 2 % 100 + 101, *eeg, *MOTION, 0, 0, 0, 0, 0],
        "unicorn": [*eeg, *MOTION, *noise(3, 1), 93.3, SAMPLES, 1],
        "crown": [counter, *eeg, 0],
        "brainbit": [counter, *eeg, 0, 0, 0, 0, 80],
    }[board]
    return eeg, [*columns, UNIX, pulses()]


@pytest.mark.parametrize("board", ["cyton", "daisy", "ganglion", "unicorn", "crown", "brainbit"])
def test_brainflow_without_a_header(tmp_path, board):
    eeg, columns = brainflow(board)
    loaded = load(write_table(tmp_path / "a.csv", columns, separator="\t"), tmax=1)
    assert (loaded.classes, loaded.channels[0]) == (("1", "2"), "Channel 1")
    np.testing.assert_allclose(loaded.signals, seconds_after_cues(eeg), atol=0.01)


def test_brainflow_through_pandas_and_with_names_for_every_column(tmp_path):
    eeg, columns = brainflow("cyton")
    path = write_table(tmp_path / "a.csv", {"": SAMPLES} | {str(i): c for i, c in enumerate(columns)})
    assert_has_every_trial(load(path, **SECOND), eeg)
    path = write_table(tmp_path / "b.csv", columns)
    assert_has_every_trial(load(path, **SECOND, channels=["C3", "_", "C4", *"_" * 17]), eeg[[0, 2]])


@pytest.mark.parametrize("count", [4, 8, 16])
def test_older_openbci_gui(tmp_path, count):
    stamps = [f"10:00:{sample // 10 / 12.8:06.3f}" for sample in SAMPLES]
    columns = [SAMPLES % 256, *noise(count), *noise(3, 1), stamps, ""]
    above = "%OpenBCI Raw EEG Data\n%Sample Rate = 125.0 Hz\n"
    recording = read_recording(write_table(tmp_path / "a.txt", columns, above, ", "))
    np.testing.assert_allclose(recording.signals, noise(count), atol=0.01)
    assert recording.sfreq == 125
    assert "taken as 128" not in said(recording)


def test_newer_openbci_gui(tmp_path):
    columns = {"Sample Index": SAMPLES % 256} | {f"EXG Channel {i}": c for i, c in enumerate(noise(8))}
    columns |= {"Accel Channel 0": MOTION[0], "Not Used": BYTES[0], "Digital Channel 0 (D11)": pulses() > 0}
    columns |= {"Timestamp": UNIX, "Marker Channel": pulses()}
    assert_has_every_trial(load(write_table(tmp_path / "a.txt", columns), **SECOND), noise(8))


@pytest.mark.parametrize("spelled", [str, words_of])
def test_emotiv_table(tmp_path, spelled):
    columns = {"Timestamp": UNIX, "EEG.Counter": SAMPLES % 128, "EEG.Interpolated": 0}
    columns |= {f"EEG.{name}": c for name, c in zip(NAMES, noise(3), strict=True)}
    columns |= {"EEG.RawCq": BYTES[0] * 4, "MarkerIndex": cells(range(1, 13)), "MarkerType": cells(1)}
    columns |= {"MarkerValueInt": cells(MANY_CODES), "CQ.C3": SAMPLES // 300 % 5, "PM.Focus": noise(1, 3)[0]}
    columns = {spelled(name): values for name, values in columns.items()}
    loaded = load(
        write_table(tmp_path / "a.csv", columns, "title:a, sampling rate:eeg_100;mot_32\n"), **SECOND
    )
    assert_has_every_trial(loaded, noise(3))
    assert list(loaded.channels) == NAMES
    assert spelled("CQ.C3") in said(loaded)


def test_emotiv_testbench_lists_its_headings_in_the_title(tmp_path):
    title = "title:a, sampling:100, subject:b, labels:COUNTER INTERPOLATED C3 Cz C4 CQ_C3 MARKER , chan:7\n"
    path = write_table(tmp_path / "a.csv", [SAMPLES % 129, 0, *noise(3), 4, pulses()], title, ", ")
    assert_has_every_trial(load(path, **SECOND), noise(3))


@pytest.mark.parametrize("own_rows", [False, True])
def test_mind_monitor(tmp_path, own_rows):
    columns = {"TimeStamp": [f"2030-01-01 10:00:{sample / RATE:06.3f}" for sample in SAMPLES]}
    columns |= {f"Alpha_{site}": c for site, c in zip(SITES, noise(4, 1), strict=True)}
    columns |= {f"RAW_{site}": c for site, c in zip(SITES, noise(4), strict=True)}
    columns |= {"HeadBandOn": 1, "HSI_TP9": 1, "Elements": cells([f"/Marker/{c}" for c in MANY_CODES])}
    path = write_table(tmp_path / "a.csv", columns)
    if own_rows:
        lines = path.read_text().replace(",\n", "\n").splitlines()
        for cue in MANY_CUES + 1:
            sample, _, marker = lines[cue].rpartition(",")
            lines[cue] = f"{sample.partition(',')[0]}{',' * 11}{marker}\n{sample}"
        path.write_text("\n".join(lines))
    loaded = load(path, **SECOND)
    assert_has_every_trial(loaded, noise(4))
    assert (list(loaded.channels), loaded.positions.shape) == (SITES, (4, 3))
    assert load(path, **SECOND, channels=["RAW_AF7", "RAW_TP9"]).channels == ("RAW_AF7", "RAW_TP9")


STRANGERS = {
    "counter": [3 * SAMPLES % 64],
    "clock": [UNIX],
    "marker": [pulses(10 * MANY_CODES, 5)],
    "quality": [np.where(SAMPLES // 400 % 2, 2, 4)],
    "band power": [np.repeat(noise(1, 2)[0, :210], 10)],
    "status": [BYTES[0]],
    "accelerometer": MOTION,
}


@pytest.mark.parametrize("kind", STRANGERS)
@pytest.mark.parametrize("suffix", ["csv", "xdf", "fif", "npz"])
def test_unknown_channels_are_judged_by_their_content(tmp_path, kind, suffix):
    data = np.vstack([noise(2), *STRANGERS[kind]])
    names, path = ["U", "V", "Wa", "Wb", "Wc"][: len(data)], tmp_path / f"a_raw.{suffix}"
    if suffix == "csv":
        write_table(path, {"time": SAMPLES / RATE, **dict(zip(names, data, strict=True)), "marker": pulses()})
    elif suffix == "xdf":
        cues = lsl_stream("cues", "Markers", 0, MANY_CUES / RATE, MANY_CODES)
        write_streams(path, lsl_stream("amp", "EEG", RATE, SAMPLES / RATE, data.T, names), cues)
    elif suffix == "fif":
        write(path, data=data, names=names, texts=MANY_CODES.astype(str), onsets=MANY_CUES / RATE)
    else:
        write_npz(path, X=seconds_after_cues(data), y=MANY_CODES, channels=names)
    loaded = load(path, **SECOND)
    assert_has_every_trial(loaded, noise(2))
    assert "Wa" in said(loaded).partition("left out")[2]


@pytest.mark.parametrize("name", ["MARKER_HARDWARE", "Paradigm"])
def test_an_edf_without_other_markers_takes_them_from_such_a_channel(tmp_path, name):
    import edfio

    data = np.vstack([noise(3).round(), pulses(width=4), np.full(len(SAMPLES), 4)])
    signals = [
        edfio.EdfSignal(values, RATE, label=label, physical_dimension="uV", physical_range=(-32768, 32767))
        for label, values in zip([*NAMES, name, "CQ_C3"], data, strict=True)
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    assert_has_every_trial(loaded := load(tmp_path / "a.edf", **SECOND), data[:3])
    assert f"markers are taken from {name}" in said(loaded)


@pytest.mark.parametrize("seed", range(5))
def test_poor_eeg_is_still_eeg(seed):
    rough = noise(7, seed)
    slow = np.cumsum(rough, axis=1)
    poor = [
        np.minimum(slow[0], np.percentile(slow[0], 5)),  # clipped most of the time
        np.rint(slow[1] / 100),  # stored coarsely
        rough[2] + 20 * SAMPLES,  # drifting faster than it varies
        np.where(SAMPLES < 9, 0, -187500.02),  # unplugged
        np.where(SAMPLES // 500 % 2, 187500.0, -187500.02),
        np.repeat(rough[3, ::2], 2),  # every sample twice
        rough[4] / 1000,  # in another unit
        np.where(SAMPLES < 1500, np.nan, rough[5]),
        rough[6],
    ]
    rows = list(range(len(poor)))
    assert not_eeg_by_content(np.array(poor, np.float32), rows, rows) == {}
    assert not_eeg_by_content(np.rint(rough + 128), rows[:7], rows[:7]) == {}  # from an 8-bit converter


def test_no_real_channel_is_judged_not_to_be_eeg(real_data):
    paths = [*(real_data / "own").glob("*.*"), *(real_data / "mne_data").glob("**/S00[1-4]R04.edf")]
    for path in paths:
        recording = read_recording(path)
        signals = np.hstack(list(recording.signals)) if recording.epoched else recording.signals
        rows = list(range(len(signals)))
        assert (recording.recognised, not_eeg_by_content(signals, rows, rows)) == ({}, {})


LEAKS = {
    "pulse": pulses(),
    "level": pulses(width=150),
    "length": np.max([pulses(code == MANY_CODES, 3 * code) for code in (1, 2)], axis=0),
    "noisy": 500 * pulses(width=20) + noise(1, 4)[0],
}


@pytest.mark.parametrize("leak", LEAKS)
@pytest.mark.parametrize("sfreq", [None, 80])
def test_a_channel_that_holds_the_label_stops_the_run(tmp_path, leak, sfreq):
    data = np.vstack([noise(2), LEAKS[leak]])
    raw = make_raw(data, texts=MANY_CLASSES, onsets=MANY_CUES / RATE)
    with pytest.raises(UserError, match="can be read off C4"):
        load(write(tmp_path / "a_raw.fif", raw), tmax=1, sfreq=sfreq)
    assert class_names(load(tmp_path, tmax=1, channels=["C3", "Cz"])) == MANY_CLASSES


def test_a_clear_rhythm_or_a_spike_at_every_cue_is_no_label(tmp_path):
    data = noise(3) / 100
    data[0] += 50 * np.sin(2 * np.pi * SAMPLES / 10) * pulses(width=100)
    data[1] = 500 * (pulses() > 0)
    assert (
        len(load(write_npz(tmp_path / "a.npz", X=seconds_after_cues(data), y=MANY_CODES, channels=NAMES)))
        == 12
    )
