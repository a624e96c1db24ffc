"""`preprocess.regress_eog`, on generated Graz files into which known shares of the EOG are mixed."""

import json
import shutil

import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from mibci import Classifier, UserError, load_decoder, load_results
from mibci.data.signal import SignalInfo
from mibci.decoding.predict import ReadingOptions
from mibci.live.buffer import save_block
from mibci.live.feed import SignalFeed
from mibci.live.lsl import Chunk, Layout
from mibci.live.windows import LiveDecoder
from mibci.preprocessing.eog import EogRegression
from tests.data import layouts
from tests.explain.galleries import folder_of, rows_of, skip_drawing
from tests.running import call_run

REGRESS, MODEL = "preprocess.regress_eog=true", "model=tangent_space"
EEG, EOG = ("C3", "Cz", "C4"), ("EOG1", "EOG2", "EOG3")
SHORT = ("dataset.tmax=2", "dataset.sfreq=125")
GRAPHS = ("model=dssicnn", "model.filters=2", "preprocess.bands=[[1,8],[8,14]]", "preprocess.graph_edges=1")
GRAPHS += ("preprocess.band=[1,30]", "train.selection=last", "train.patience=null", "train.max_epochs=1")


@pytest.fixture(autouse=True)
def no_download(monkeypatch):
    monkeypatch.setenv("MIBCI_OFFLINE", "1")


def leakage(subject, n_eeg=3):
    return np.random.default_rng(int(subject)).uniform(0.1, 0.5, (n_eeg, 3))


def change_files(folder, pattern, change):
    for path in folder.rglob(pattern):
        runs = loadmat(path, simplify_cells=True)["data"]
        for run in runs:
            change(run, int(path.stem[1:3]))
        savemat(path, {"data": np.array(runs)})


def look_at_the_cue(run, subject):
    """The EEG becomes noise. The eyes wander, and move much more in the trials of the first class."""
    rng, (length, n_channels) = np.random.default_rng(abs(int(run["X"][0, 0] * 1e6))), run["X"].shape
    eog = np.repeat(rng.normal(0, 40, (length // 25 + 1, 3)), 25, axis=0)[:length]
    for start, label in zip(run["trial"], run["y"], strict=True):
        eog[start : start + 1750] *= 3 if label == 1 else 1
    eeg = rng.normal(0, layouts.NOISE, (length, n_channels - 3))
    run["X"] = np.c_[eeg + eog @ leakage(subject, n_channels - 3).T, eog]


@pytest.fixture(scope="module")
def eyes(tmp_path_factory):
    """2b files of three subjects, whose classes only the eyes tell apart."""
    folder = tmp_path_factory.mktemp("eyes")
    layouts.write_bciciv2b(folder, [1, 2, 3], trials_per_session=20)
    change_files(folder, "B*.mat", look_at_the_cue)
    return folder


def on_2b(folder, subjects="[1]"):
    return "dataset=bciciv2b", f"data_dir={folder}", f"dataset.subjects={subjects}", *SHORT


def units_of(out):
    """By the subject that each is tested on."""
    records = {path.parent: json.loads(path.read_text()) for path in out.glob("units/*/unit.json")}
    return {next(iter(record["subjects"])): folder for folder, record in records.items()}


def coefficients(unit):
    return np.load(unit / "preprocessing.npz")["eog"]


def unseen_trials(folder, subject="1"):
    source = layouts.make_source("bciciv2b", folder, tmax=2, sfreq=125, sessions=[4, 5], eog=True)
    return source.load(subject)


def test_the_eyes_score_is_gone_and_the_report_pairs_the_runs_and_says_how(eyes, run, mibci, out):
    run("-m", MODEL, *on_2b(eyes, "[1,2,3]"), "preprocess.regress_eog=false,true")
    scores = load_results(out).scores
    regressed = scores["unit"].map(lambda unit: "eog" in np.load(f"{unit}/preprocessing.npz"))
    assert scores["accuracy"][~regressed].min() > 0.95
    assert scores["accuracy"][regressed].mean() < 0.62
    for unit, subject in zip(scores["unit"][regressed], scores["subject"][regressed], strict=True):
        np.testing.assert_allclose(coefficients(out / unit), leakage(subject), atol=0.005)
    mibci("report", out)
    page = next(out.rglob("*.html")).read_text()
    assert "EOG1, EOG2, EOG3 regressed out, with coefficients fitted below 7 Hz" in page
    assert page.count("A trial is 3 channels") == 1 and "Accuracy was compared with" in page


def test_2a_has_22_rows_of_coefficients(tmp_path, run, out):
    layouts.write_bciciv2a(tmp_path, [1], trials_per_run=8, runs=2)
    change_files(tmp_path, "A*.mat", look_at_the_cue)
    run(MODEL, "dataset=bciciv2a", f"data_dir={tmp_path}", "dataset.subjects=[1]", REGRESS, *SHORT)
    np.testing.assert_allclose(coefficients(units_of(out)["1"]), leakage(1, 22), atol=0.015)


@pytest.mark.parametrize(("protocol", "tested"), [("session_independent", "B01E.mat"), ("loso", "B01?.mat")])
def test_test_trials_cannot_change_what_is_fitted(eyes, tmp_path, protocol, tested):
    def leak_more(run, subject):
        run["X"][:, :3] += run["X"][:, 3:]

    change_files(shutil.copytree(eyes, tmp_path / "changed"), tested, leak_more)
    units = []
    for name, folder in (("a", eyes), ("b", tmp_path / "changed")):
        call_run(tmp_path / name, MODEL, *on_2b(folder, "[1,2,3]"), f"protocol={protocol}", REGRESS)
        units.append(units_of(tmp_path / name)["1"])
    assert units[0].name != units[1].name
    assert np.array_equal(*map(coefficients, units))
    assert len({(unit / "weights.safetensors").read_bytes() for unit in units}) == 1


def test_across_subjects_each_trains_on_its_own_coefficients_and_a_new_one_gets_their_pool(eyes, run, out):
    run(MODEL, *on_2b(eyes, "[1,2,3]"), "protocol=loso", "preprocess.standardise=channel", REGRESS)
    unit = units_of(out)["1"]
    np.testing.assert_allclose(coefficients(unit), (leakage(2) + leakage(3)) / 2, atol=0.02)
    # Pooled coefficients would leave much of the eyes in the training trials, whose deviation this is.
    assert np.load(unit / "preprocessing.npz")["scale"].max() < 0.6 * layouts.NOISE


def test_hum_offsets_and_flat_or_repeated_channels_do_not_steer_the_fit():
    rng, names = np.random.default_rng(0), ("C3", "V", "twin", "flat")
    eye = np.repeat(rng.normal(0, 30, (40, 1, 20)), 25, axis=-1)
    hum = 60 * np.sin(2 * np.pi * (50 * np.arange(500) / 250 + rng.random((40, 1, 1))))
    raw = np.concatenate([0.2 * eye, eye, eye, 0 * eye], axis=1) + hum * np.array([[1], [1], [1], [0]])
    raw += rng.normal(0, 5000, (40, 4, 1))
    info = SignalInfo(names, ("a", "b"), 250, 0, 500, None, None, names[1:])
    fitted = EogRegression.fit(raw.astype(np.float32), np.arange(40), np.full(40, "1"), info)
    np.testing.assert_allclose(fitted.pooled, [[0.1, 0.1, 0]], atol=0.001)


def test_without_regression_the_model_and_its_unit_are_those_of_the_eeg_alone(eyes, tmp_path):
    units = []
    for kept in ("false", "true"):
        words = (f"dataset.eog={kept}", f"cache_dir={tmp_path / kept}", "preprocess.band=null")
        call_run(tmp_path / kept, MODEL, *on_2b(eyes), *words)
        units.append(units_of(tmp_path / kept)["1"])
    assert units[0].name == units[1].name
    assert len({(unit / "weights.safetensors").read_bytes() for unit in units}) == 1
    assert load_decoder(units[1]).channels == EEG
    assert "eog" not in json.loads((units[1] / "unit.json").read_text())["signal"]


def test_absent_or_empty_eog_is_refused(eyes, tmp_path, run):
    def empty(run, subject):
        run["X"][:, 3:] = 0

    change_files(shutil.copytree(eyes, tmp_path / "empty"), "B01E.mat", empty)
    refused = run(MODEL, *on_2b(tmp_path / "empty"), REGRESS, check=False)
    assert refused.status == 2 and "flat or empty in subject 1 (session 4, 5)" in refused.err
    layouts.write_physionet(tmp_path, [1])
    refused = run(
        MODEL, "dataset=physionet", f"data_dir={tmp_path}", "dataset.subjects=[1]", REGRESS, check=False
    )
    assert refused.status == 2 and "needs EOG channels, and these trials have none" in refused.err


def test_graphs_and_banks_follow_the_regression_in_training_decoding_and_explain(
    eyes, run, mibci, out, monkeypatch
):
    run(*GRAPHS, *on_2b(eyes), REGRESS)
    unit, x = units_of(out)["1"], unseen_trials(eyes).signals
    decoder, stored = load_decoder(unit), np.load(unit / "predictions.npz")["probabilities"]
    np.testing.assert_allclose(decoder.predict_proba(x), stored, atol=1e-5)
    # More eye movement, spread as the decoder expects, must change nothing that the network is given.
    blink = np.random.default_rng(0).normal(0, 300, (len(x), 3, 250))
    given, after = map(decoder.network_inputs, (x, x + np.r_[coefficients(unit), np.eye(3)] @ blink))
    assert given["signals"].shape == (40, 2, 3, 250)
    np.testing.assert_allclose(after["signals"], given["signals"], atol=0.01)
    assert np.array_equal(after["graph"], given["graph"])

    skip_drawing(monkeypatch)
    mibci("explain", out)
    folder = folder_of(out, "dssicnn")
    assert {row["channel"] for row in rows_of(folder, "saliency")} == set(EEG)
    # The eyes would lock every pair of channels.
    assert np.median([float(row["value"]) for row in rows_of(folder, "plv-subject-1")]) < 0.2


def test_an_exported_decoder_takes_the_eog_from_a_file_or_a_stream(eyes, trained, mibci, tmp_path):
    unit, trials = trained(*on_2b(eyes), REGRESS), unseen_trials(eyes)
    mibci("export", unit, "--out", tmp_path / "d")
    decoder, stored = load_decoder(tmp_path / "d"), np.load(unit / "predictions.npz")["probabilities"]
    assert (decoder.channels, decoder.eog) == (EEG + EOG, EOG)
    signal, names, types = np.hstack(trials.signals)[::-1], (EEG + EOG)[::-1], ("eog",) * 3 + ("eeg",) * 3
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(list(names), 125, list(types)), verbose="error")
    raw.set_annotations(mne.Annotations(2.0 * np.arange(40), 0, layouts.class_names(trials)))
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    rows = mibci("predict", tmp_path / "d", tmp_path / "a_raw.fif").rows
    np.testing.assert_allclose([float(row["p_left_hand"]) for row in rows], stored[:, 0], atol=1e-3)

    layout = Layout("amp", 125.0, True, names, types, ("microvolts",) * 6)
    feed = SignalFeed(layout, decoder.channels, ReadingOptions())
    feed.take(layout)
    feed.take(Chunk(signal.T[:1000], 10 + np.arange(1000) / 125))
    live = LiveDecoder(decoder, feed.buffer, feed.channels)
    live.cue(12.0, "")
    np.testing.assert_allclose(next(live.answers()).probabilities, stored[1], atol=1e-3)

    leakier = np.hstack(trials.signals)
    leakier[:3] += 0.5 * leakier[3:]
    other = mne.io.RawArray(leakier[::-1] * 1e-6, raw.info, verbose="error").set_annotations(raw.annotations)
    other.save(tmp_path / "other_raw.fif", verbose="error")
    mibci("calibrate", tmp_path / "d", tmp_path / "other_raw.fif", "--out", tmp_path / "c")
    assert load_decoder(tmp_path / "c").eog == EOG
    np.testing.assert_allclose(coefficients(tmp_path / "c"), leakage(1) + 0.5 * np.eye(3), atol=0.01)

    raw.pick("eeg").save(tmp_path / "b_raw.fif", verbose="error")
    assert "EOG1" in mibci("predict", tmp_path / "d", tmp_path / "b_raw.fif", check=False).err
    with pytest.raises(UserError, match=r"EOG \(EOG1, EOG2, EOG3\) is flat"):
        decoder.predict(trials.signals * np.repeat([1, 0], 3)[:, None])


def test_the_classifier_takes_the_eog_as_its_last_channels(eyes):
    trials = unseen_trials(eyes)
    x, y = trials.signals, trials.table.label

    def score(channels, *overrides):
        classifier = Classifier("tangent_space", sfreq=125, channels=channels, overrides=list(overrides))
        return classifier.fit(x[:20], y[:20]).score(x[20:], y[20:])

    assert score(EEG + EOG) > 0.95 and score(EEG + EOG, REGRESS) < 0.75
    with pytest.raises(UserError, match="EEG channels and then the EOG"):
        score(EOG + EEG, REGRESS)


def test_flat_eeg_or_eog_is_refused_wherever_trials_come_in(eyes, trained):
    decoder, trials = load_decoder(trained(*on_2b(eyes), REGRESS)), unseen_trials(eyes)
    x, dead = trials.signals, trials.signals.copy()
    dead[3, :3] = 0  # all that would be left of this trial is its EOG, with the sign turned
    classifier = Classifier("tangent_space", sfreq=125, channels=EEG + EOG, overrides=[REGRESS])
    classifier.fit(x, trials.table.label)
    for entry in (decoder.predict, decoder.network_inputs, classifier.predict):
        with pytest.raises(UserError, match=r"EOG \(EOG1, EOG2, EOG3\) is flat"):
            entry(x * np.repeat([1, 0], 3)[:, None])
        with pytest.raises(UserError, match="Every EEG channel is flat in the trial at index 3"):
            entry(dead)


def test_the_classifier_finds_the_eog_of_epochs_by_its_type(eyes):
    trials, order = unseen_trials(eyes), [3, 0, 4, 1, 2, 5]
    x, y = trials.signals, trials.table.label
    info = mne.create_info(
        ["LOC", "C3", "ROC", "Cz", "C4", "IO"], 125, ["eog", "eeg", "eog", "eeg", "eeg", "eog"]
    )
    epochs = mne.EpochsArray(x[:, order] * 1e-6, info, verbose="error")

    def answers(X, **options):
        return Classifier("tangent_space", overrides=[REGRESS], **options).fit(X, y).predict_proba(X)

    expected = answers(x, sfreq=125, channels=EEG + EOG)
    for channels in (None, EEG, ["LOC", "C3", "ROC", "IO", "Cz", "C4"]):
        np.testing.assert_allclose(answers(epochs, channels=channels), expected, atol=1e-3)
    with pytest.raises(UserError, match="finds no EOG among C3, Cz, C4"):
        answers(epochs.pick("eeg"))


def test_a_recorded_block_keeps_the_streams_eog_whatever_its_unit(tmp_path):
    names, types = ("C3", "LOC", "pulse", "C4", "VEOG"), ("EEG", "EOG", "ECG", "EEG", "")
    layout = Layout("amp", 125.0, True, names, types, ("uV", "millivolts", "V", "uV", ""))
    signal = np.random.default_rng(0).normal(0, 20, (5, 250))
    feed = SignalFeed(layout, None, ReadingOptions(), everything=True)
    feed.take(layout)
    feed.take(Chunk(signal.T * [1, 1e-3, 1, 1, 1], np.arange(250) / 125))
    save_block(tmp_path / "a_raw.fif", feed.buffer, feed.channels, [], feed.eog)
    raw = mne.io.read_raw(tmp_path / "a_raw.fif", verbose="error")
    assert (raw.ch_names, raw.get_channel_types()) == (["C3", "LOC", "C4", "VEOG"], ["eeg", "eog"] * 2)
    np.testing.assert_allclose(raw.get_data() * 1e6, signal[[0, 1, 3, 4]], rtol=1e-4)
