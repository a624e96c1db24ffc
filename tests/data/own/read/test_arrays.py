"""The layouts of MAT and NPZ files, and a file per trial."""

import numpy as np
import pytest
from scipy.io import savemat

from mibci.data.own.for_decoder import trials_for_decoder
from mibci.errors import UserError
from tests.data.own.recordings import (
    EVENTS,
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
    noise,
    pulses,
    said,
    seconds_after_cues,
    source,
    write,
    write_table,
)

EEG = noise(3).round(1)
X = seconds_after_cues(EEG)
CELL = np.array(NAMES, object)
WORDS = np.array(["left", "right"], object)
GDF = {"events": {"left": 769, "right": 770}}
EVENT = {"POS": np.r_[MANY_CUES - 29, MANY_CUES + 1], "TYP": np.r_[[768] * 12, 768 + MANY_CODES]}
HEADER = {"SampleRate": RATE, "Label": CELL, "TRIG": MANY_CUES - 29, "Classlabel": MANY_CODES}


def save(path, content):
    savemat(path, content) if path.suffix == ".mat" else np.savez(path, **content)
    return path


def cell_of(*items):
    cell = np.empty(len(items), object)
    for index, item in enumerate(items):
        cell[index] = item
    return cell


def fieldtrip_events(samples):
    rows = [("STATUS", sample, code) for sample, code in zip(samples, MANY_CODES, strict=True)]
    return np.array([("Epoch", 1, []), *rows], [(field, object) for field in ("type", "sample", "value")])


ONE_TRIAL = {"trial": cell_of(EEG), "time": cell_of(SAMPLES / RATE), "label": CELL, "fsample": RATE}
CNT = {"x": EEG.T, "fs": RATE, "clab": CELL}
LAYOUTS = {
    "fieldtrip_events.mat": ({"data": ONE_TRIAL, "event": fieldtrip_events(MANY_CUES + 1)}, SECOND),
    "fieldtrip_segment.mat": (
        {
            "data": ONE_TRIAL
            | {"sampleinfo": [501, 2600], "cfg": {"event": fieldtrip_events(MANY_CUES + 501)}}
        },
        SECOND,
    ),
    "fieldtrip_resampled.mat": (
        {"data": ONE_TRIAL | {"hdr": {"Fs": 4 * RATE}}, "event": fieldtrip_events(4 * MANY_CUES + 1)},
        SECOND,
    ),
    "fieldtrip_status.mat": (
        {
            "ft": ONE_TRIAL
            | {"trial": cell_of(np.vstack([EEG, pulses(width=5)])), "label": np.r_[CELL, ["STATUS"]]}
        },
        SECOND,
    ),
    "bbci_codes.mat": ({"cnt": CNT, "mrk": {"pos": MANY_CUES + 1, "toe": MANY_CODES, "fs": RATE}}, SECOND),
    "bbci_descriptions.mat": (
        {"cnt": CNT, "mrk": {"time": 10 * (MANY_CUES + 1), "event": {"desc": MANY_CODES}}},
        SECOND,
    ),
    "bbci_other_rate.mat": (
        {
            "cnt": CNT,
            "mrk": {
                "pos": 10 * MANY_CUES + 1,
                "y": np.eye(2)[MANY_CODES - 1].T,
                "className": WORDS,
                "fs": 1000,
            },
        },
        {},
    ),
    "row_per_channel.npz": (
        {"data": np.vstack([EEG, pulses()]), "channels": [*NAMES, "Trigger"]},
        SECOND | {"sfreq": RATE},
    ),
    "competition.mat": (
        {
            "cnt": np.rint(EEG.T * 10).astype("i2"),
            "mrk": {"pos": MANY_CUES + 1, "y": 2 * MANY_CODES - 3},
            "nfo": {"fs": RATE, "clab": CELL, "classes": WORDS, "xpos": [0.1, 0.2, 0.3]},
        },
        {},
    ),
    "bbci_toolbox.mat": (
        {
            "cnt": {"x": EEG.T, "fs": RATE, "clab": CELL},
            "mrk": {"time": 10 * (MANY_CUES + 1), "y": np.eye(2)[MANY_CODES - 1].T, "className": WORDS},
            "mnt": {"x": [1, 2, 3], "y": [1, 2, 3], "clab": CELL},
        },
        {},
    ),
    "openvibe.mat": (
        {
            "samples": EEG.T,
            "sampleTime": SAMPLES / RATE,
            "stims": np.c_[MANY_CUES / RATE, 768 + MANY_CODES, [0] * 12],
            "samplingFreq": RATE,
            "channelNames": CELL,
        },
        GDF,
    ),
    "biosig.mat": ({"s": EEG.T, "HDR": HEADER | {"EVENT": EVENT}}, GDF),
    "biosig_trials.mat": ({"s": EEG.T, "h": HEADER}, {"events": EVENTS, "tmin": 0.3, "tmax": 1.3}),
    "bnci_runs.mat": (
        {
            "data": cell_of(
                {"X": noise(3, 1).T, "trial": [], "y": [], "fs": RATE, "classes": WORDS},
                {
                    "X": EEG.T[:990],
                    "trial": MANY_CUES[:6] + 1,
                    "y": MANY_CODES[:6],
                    "fs": RATE,
                    "classes": WORDS,
                },
                {
                    "X": EEG.T[990:],
                    "trial": MANY_CUES[6:] - 989,
                    "y": MANY_CODES[6:],
                    "fs": RATE,
                    "classes": WORDS,
                },
            )
        },
        {},
    ),
    "trigger_vector.mat": ({"y": EEG.T, "trig": pulses(width=80), "fs": RATE}, SECOND),
    "time_and_trigger_rows.mat": ({"y": np.vstack([SAMPLES / RATE, EEG, pulses(width=5)])}, SECOND),
    "mne_events.npz": (
        {"data": EEG, "events": np.c_[MANY_CUES, [0] * 12, MANY_CODES], "sfreq": RATE},
        SECOND,
    ),
    "seconds.npz": ({"eeg": EEG, "onsets": MANY_CUES / RATE, "labels": MANY_CLASSES}, {"sfreq": RATE}),
    "keras.npz": ({"X": X[..., None], "y": MANY_CLASSES, "fs": RATE}, {}),
    "torch.npz": ({"X": X[:, None], "y": MANY_CODES - 1, "fs": RATE, "class_names": ["left", "right"]}, {}),
    "absent_class.mat": (
        {"X": X, "y": MANY_CODES, "fs": RATE, "classes": np.array([*WORDS, "feet"], object)},
        {},
    ),
    "fieldtrip.mat": (
        {
            "data": {
                "trial": cell_of(*(EEG[:, cue - 50 : cue + RATE] for cue in MANY_CUES)),
                "time": cell_of(*[np.arange(-50, RATE) / RATE] * 12),
                "label": CELL,
                "fsample": RATE,
                "trialinfo": np.c_[MANY_CODES, range(12)],
            }
        },
        SECOND | {"tmin": 0},
    ),
    "gtec.mat": (
        {
            "P_C_S": {
                "data": np.stack([EEG[:, cue - 50 : cue + RATE].T for cue in MANY_CUES]),
                "samplingfrequency": RATE,
                "pretrigger": 50,
                "channelname": CELL,
                "attribute": np.array([MANY_CUES == 100, [0] * 12, MANY_CODES == 1, MANY_CODES == 2], "u1"),
                "attributename": np.array(["ARTIFACT", "REMOVE", *WORDS], object),
            }
        },
        {"tmin": 0},
    ),
    "gtec_continuous.mat": (
        {
            "P_C_S": {
                "data": EEG.T[None],
                "samplingfrequency": RATE,
                "pretrigger": 0,
                "marker": np.c_[MANY_CUES + 1, [1] * 12, MANY_CODES],
                "markername": WORDS,
            }
        },
        {},
    ),
    "told.npz": (
        {"a": noise(3, 1), "b": EEG, "when": MANY_CUES, "what": MANY_CLASSES, "hz": RATE, "y": [0]},
        {"variables": {"signals": "b", "onsets": "when", "labels": "what", "sfreq": "hz"}},
    ),
    "cue_inside.npz": (
        {"X": np.stack([EEG[:, cue - 50 : cue + RATE] for cue in MANY_CUES]), "y": MANY_CLASSES, "fs": RATE},
        {"cue_at": 0.5, "tmin": 0},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    content, settings = LAYOUTS[name]
    loaded = load(save(tmp_path / name, content), **{"tmax": 1} | settings)
    assert_has_every_trial(loaded, EEG)
    assert list(loaded.channels) == NAMES or "C3" not in str(content)


def test_named_classes_keep_their_numbers(tmp_path):
    path = save(tmp_path / "a.npz", LAYOUTS["torch.npz"][0])
    assert class_names(load(path, events={"a": 0, "b": 1}))[:2] == ["a", "b"]
    assert load(path, classes=[0, 1]).classes == ("0", "1")


def test_biosigs_header_in_a_second_file(tmp_path):
    save(tmp_path / "k3_s.mat", {"s": EEG.T})
    save(tmp_path / "k3_HDR.mat", {"HDR": HEADER | {"EVENT": EVENT}})
    assert_has_every_trial(load(tmp_path, **GDF, tmax=1), EEG)
    assert [path.name for path in source(tmp_path).files("1")] == ["k3_s.mat", "k3_HDR.mat"]


@pytest.mark.parametrize("count", [12, 4])
def test_cues_of_unknown_class_take_a_label_file(tmp_path, count):
    mrk = {"pos": MANY_CUES + 1, "y": np.r_[MANY_CODES[:8], [np.nan] * 4], "className": WORDS}
    path = save(tmp_path / "a.mat", {"cnt": EEG.T, "mrk": mrk, "fs": RATE})
    assert class_names(loaded := load(path, tmax=1)) == MANY_CLASSES[:8]
    assert "4 trials have no label" in said(loaded)
    labels = save(tmp_path / "truth.mat", {"true_y": MANY_CODES[-count:]})
    assert_has_every_trial(load(path, tmax=1, labels=labels), EEG)


@pytest.mark.parametrize("spelling", ["{kind}_{set}", "{set}{kind}", "{set}.{kind}"])
def test_training_and_test_arrays_are_sessions(tmp_path, spelling):
    sets = {"test": slice(9, 12), "train": slice(0, 9)}
    content = {
        spelling.format(kind=kind, set=name): values[rows].T
        for name, rows in sets.items()
        for kind, values in (("X", X), ("y", MANY_CODES))
    }
    path = save(tmp_path / "a.npz", content)
    assert_has_every_trial(loaded := load(path, **SECOND, sfreq=RATE), EEG)
    assert loaded.table.session.tolist() == [1] * 9 + [2] * 3
    assert len(load(path, sfreq=RATE, variables={"signals": spelling.format(kind="X", set="test")})) == 3
    del content[spelling.format(kind="y", set="test")]
    (tmp_path / "y.txt").write_text("\n".join(map(str, MANY_CODES[9:])))
    assert_has_every_trial(load(save(path, content), **SECOND, sfreq=RATE, labels=tmp_path / "y.txt"), EEG)


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ({"a": X, "b": X}, {}, r"several arrays.*a \(12, 3, 100\), b .*dataset\.variables"),
        ({"a": X}, {"variables": {"signals": "c"}}, r"dataset\.variables\.signals for a\.npz 'c'.*from: a"),
        ({"a": X}, {"variables": {"signal": "a"}}, "Did you mean 'signals'"),
        ({"a": EEG, "fs": RATE}, {}, r"without markers.*dataset\.marker_column"),
        ({"X": EEG.T, "y": SAMPLES % 2}, {}, "a row per trial"),
        ({"X": EEG, "onsets": MANY_CUES, "y": [1, 2]}, {}, "2 labels in 'y' for 12 onsets"),
    ],
)
def test_a_refusal_says_what_is_there_and_what_to_set(tmp_path, content, settings, message):
    with pytest.raises(UserError, match=message):
        load(save(tmp_path / "a.npz", content), **settings)


@pytest.mark.parametrize("n_trials", [12, 150])
@pytest.mark.parametrize("turned", [False, True])
def test_one_channels_trials_need_no_axis_for_it(tmp_path, n_trials, turned):
    signals, labels = (
        np.random.default_rng(0).normal(0, 10, (n_trials, RATE)),
        np.resize(MANY_CLASSES, n_trials),
    )
    stored = signals.T if turned else signals
    np.save(tmp_path / "X.npy", stored)
    np.save(tmp_path / "y.npy", labels)
    for loaded in (
        load(save(tmp_path / "a.npz", {"X": stored, "y": labels, "fs": RATE})),
        load(tmp_path / "X.npy", labels=tmp_path / "y.npy", sfreq=RATE, channels=["Cz"]),
    ):
        np.testing.assert_allclose(loaded.signals, signals[:, None], atol=1e-4)
        assert class_names(loaded) == labels.tolist()


def test_a_label_for_every_sample_does_not_make_channels_into_samples(tmp_path):
    np.save(tmp_path / "X.npy", noise(32))
    np.save(tmp_path / "y.npy", SAMPLES // 300 % 2)
    with pytest.raises(UserError, match="2100 labels, but"):
        load(tmp_path / "X.npy", labels=tmp_path / "y.npy", sfreq=RATE)


@pytest.mark.parametrize("in_cells", [False, True])
def test_bbci_signal_and_markers_in_two_files(tmp_path, in_cells):
    mrk = {"time": 10 * (MANY_CUES + 1), "y": np.eye(2)[MANY_CODES - 1].T, "className": WORDS}
    save(tmp_path / "cnt.mat", {"cnt": cell_of(CNT, CNT | {"x": noise(3, 1).T}) if in_cells else CNT})
    save(tmp_path / "mrk.mat", {"mrk": cell_of(mrk, mrk) if in_cells else mrk})
    loaded = load(tmp_path, tmax=1)
    assert len(loaded) == 12 * (1 + in_cells)
    assert_has_every_trial(loaded.take(np.arange(12)), EEG)


def write_each_trial(folder, name, cut_short=None):
    for number, (trial, label) in enumerate(zip(X, MANY_CLASSES, strict=True)):
        path = folder / name.format(label=f"{label}_hand", n=number)
        path.parent.mkdir(exist_ok=True)
        trial = trial[:, :70] if number == cut_short else trial
        if path.suffix == ".npy":
            np.save(path, trial.T if number % 2 else trial)
        else:
            write_table(
                path, {"time": SAMPLES[: trial.shape[1]] / RATE, **dict(zip(NAMES, trial, strict=True))}
            )
    return folder


@pytest.mark.parametrize(
    ("name", "pattern"),
    [("{label}/{n}.npy", "{label}/*"), ("{label}_{n}.csv", "{label}_*"), ("t{n}_{label}.csv", "*_{label}")],
)
def test_a_file_per_trial(tmp_path, name, pattern):
    events = {"left": "left_hand", "right": "right_hand"}
    loaded = load(write_each_trial(tmp_path, name), pattern=pattern, sfreq=RATE, events=events)
    assert_has_every_trial(loaded, EEG)
    assert set(loaded.table.run) == {1}
    with pytest.raises(UserError, match=r"and 11 more files.*\{label\}") as caught:
        load(tmp_path, sfreq=RATE)
    assert str(caught.value).count("no trials") == 1


def test_a_short_file_costs_only_itself(tmp_path):
    loaded = load(write_each_trial(tmp_path, "{label}_{n}.csv", cut_short=2), pattern="{label}_*", tmax=1)
    assert len(loaded) == 11
    assert "right_hand_2.csv: no trials: it ends at 0.7 s" in said(loaded)


def test_a_run_per_class(tmp_path):
    for seed, name in enumerate(["left", "right"]):
        write(tmp_path / f"{name}.edf", data=noise(3, seed), texts=["go", "go", "stop", "go"])
    loaded = load(tmp_path, pattern="{label}", events={"cue": "go"})
    assert class_names(loaded) == ["left"] * 3 + ["right"] * 3


def test_many_files_with_one_fault_give_one_note(tmp_path):
    for number in range(8):
        data = seconds_after_cues(noise(3, number))
        data[number, 0, 0] = np.nan
        save(tmp_path / f"{number}.npz", {"X": data, "y": MANY_CODES, "fs": RATE})
    assert said(loaded := load(tmp_path)).count("NaN") == 1
    assert "Likewise 7 more files" in said(loaded)


def test_a_decoder_reads_a_new_file_as_its_training_files_were_read(tmp_path):
    decoder = {"channels": ["1", "2", "3"], "sfreq": RATE, "tmin": 0, "n_samples": RATE}
    content = {"a": LAYOUTS["cue_inside.npz"][0]["X"], "b": np.ones((2, 2, 2))}
    usual = {"variables": {"signals": "a"}, "cue_at": 0.5, "pattern": "{label}_*"}
    for path in (save(tmp_path / "a.npz", content), save(tmp_path / "b.npz", {"data": X})):
        np.testing.assert_allclose(trials_for_decoder(path, **decoder, usual=usual).signals, X, atol=1e-4)
    np.save(tmp_path / "one.npy", X[0])
    np.testing.assert_allclose(
        trials_for_decoder(tmp_path / "one.npy", **decoder, usual=usual).signals, X[:1], atol=1e-4
    )
