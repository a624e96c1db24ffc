"""Cleaning in runs: what it may learn from, what is reported, and that decoders repeat it."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import mibci as api
from mibci.data.own.source import Files
from mibci.decoding.replay import Replayer
from mibci.store.units import Store
from tests.explain.galleries import skip_drawing
from tests.preprocessing.dirty import JOLTED, LABELS, NAMES, epochs_of, microvolts, recording
from tests.running import call_run

MODEL = "model=tangent_space"
BAD = {1: ["T7"], 2: ["T8", "Pz"], 3: []}
ALL = ("interpolate=true", "ica=frontal", "notch=50", "baseline=[0,0.2]", "reference=average", "reject=200")
ALL = tuple(f"preprocess.{word}" for word in ALL)
NETWORK = ("model=eegnet", "train.max_epochs=1", "train.selection=last", "train.patience=null")


def save(raw, folder, subject, session):
    raw.save(folder / f"sub-{subject}_ses-{session}_eeg.fif", overwrite=True, fmt="double", verbose="error")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dirty")
    for subject, bad in BAD.items():
        for session in (1, 2):
            save(recording(subject, session, bad, eog=True), folder, subject, session)
    return folder


def on(folder, subjects="[1,2,3]"):
    return "dataset=files", f"dataset.path={folder}", "dataset.tmax=2", f"dataset.subjects={subjects}"


def units_of(out):
    return {next(iter(unit.record["subjects"])): unit for unit in Store(out).units()}


def fitted(unit):
    arrays = np.load(unit.folder / "preprocessing.npz")
    return (unit.folder / "weights.safetensors").read_bytes(), {
        name: a.tobytes() for name, a in arrays.items()
    }


@pytest.mark.parametrize(
    ("protocol", "sessions"), [("session_independent", [2]), ("loso", [1, 2]), ("transfer", [2])]
)
def test_test_trials_cannot_change_what_is_fitted_or_rejected(files, tmp_path, protocol, sessions):
    changed = shutil.copytree(files, tmp_path / "changed")
    for session in sessions:  # another head, and too restless to pass the threshold
        save(recording(9, session, BAD[1], eog=True).apply_function(lambda x: 3 * x), changed, 1, session)
    units = []
    for name, folder in (("a", files), ("b", changed)):
        call_run(
            tmp_path / name, MODEL, *on(folder), f"protocol={protocol}", "preprocess.alignment=train", *ALL
        )
        units.append(units_of(tmp_path / name)["1"])
    assert units[0].key != units[1].key and fitted(units[0]) == fitted(units[1])
    assert {"ica", "interpolation", "rereference"} <= fitted(units[0])[1].keys()
    assert units[0].record["cleaning"] == units[1].record["cleaning"]
    assert all(len(unit.predictions()["label"]) == 20 * len(sessions) for unit in units)


def test_rejection_thins_training_alone_and_such_runs_are_paired_and_reported(files, run, mibci, out):
    shown = run(MODEL, *on(files), *ALL).out
    assert "9 of 60 training trials rejected in 3 folds, for over 200 uV peak to peak, and no test" in shown
    assert "3 bad channel(s) of 2 subject(s) interpolated" in shown and "2 eye component(s) removed" in shown
    assert "a notch at 50 Hz" in shown
    record = units_of(out)["2"].record
    assert record["n_train"] == 17 and record["cleaning"] == {
        "interpolated": {"2": ["T8", "Pz"]},
        "components": {"2": 2},
        "rejected_train": {"2": np.bincount(LABELS[list(JOLTED)]).tolist()},
        "rejected_test": {},
    }
    run(MODEL, *on(files))
    assert len({unit.record["split"] for unit in Store(out).units()}) == 3
    mibci("report", out)
    page = next(out.rglob("*.html")).read_text()
    assert page.count("A trial is 12 channels") == 1 and "Accuracy was compared with" in page
    for words in ("9 of 60 training trials rejected", "FastICA", "an average reference"):
        assert words in page


def test_a_run_without_its_rejected_test_trials_is_marked_and_never_paired(files, run, mibci, out):
    assert "9 of 60 TEST TRIALS" in run(MODEL, *on(files), *ALL, "preprocess.reject_test=true").out
    unit = units_of(out)["1"]
    assert sorted(set(range(20)) - set(unit.predictions()["trial"] - 1)) == list(JOLTED)
    assert "answers every trial" in mibci("export", unit.folder, "--out", out / "d").out
    run(MODEL, *on(files), *ALL)
    assert len({unit.record["split"] for unit in Store(out).units()}) == 6
    mibci("report", out)
    page = next(out.rglob("*.html")).read_text()
    assert "(test trials rejected)" in page and "Accuracy was compared with" not in page
    assert sorted(row["reject_test"] for row in mibci("results", out).rows) == ["False"] * 3 + ["True"] * 3
    assert sorted(pd.read_csv(out / "report/summary.csv").reject_test) == [False, True]
    assert (
        "TEST TRIALS are not" in run("-m", MODEL, *on(files), *ALL, "preprocess.reject_test=true,false").out
    )
    assert page.count("A trial is 12 channels") == 2 and "9 of 60 TEST TRIALS" in page


def test_rejected_test_trials_leave_no_other_rows_calibration_curve(files, run, mibci, out):
    swept = ("protocol=calibration", "protocol.trials=0,2", "preprocess.reject_test=false,true")
    run("-m", MODEL, *on(files, "[2,3]"), *ALL, *swept)
    mibci("report", out)
    curve = pd.read_csv(out / "report/calibration.csv")
    assert set(zip(curve.reject_test, curve.n_test, strict=True)) == {(False, 18), (True, 15)}


@pytest.mark.parametrize(
    "method",
    [
        (MODEL, "preprocess.alignment=train", "preprocess.reference=laplacian", "preprocess.ica=eog"),
        ("model=fbcsp_svm", "preprocess.reference=[Cz]", "protocol=loso_sessions"),
        (*NETWORK, "preprocess.margin=0.5", "preprocess.crop=[0.5,2]", "protocol=transfer"),
    ],
    ids=lambda method: method[0],
)
def test_an_exported_decoder_gives_the_runs_probabilities(files, run, mibci, out, tmp_path, method):
    run(*on(files, "[1,2]"), *ALL, *method)
    unit = units_of(out)["2"]
    mibci("export", unit.folder, "--out", tmp_path / "d")
    assert api.load_decoder(tmp_path / "d").channels == NAMES
    save(recording(2, 2, BAD[2]), tmp_path, 2, 2)
    for path in (files, tmp_path):  # with the EOG, and without
        rows = mibci("predict", tmp_path / "d", path / "sub-2_ses-2_eeg.fif").rows
        stored = unit.predictions()["probabilities"][-20:, 0]
        np.testing.assert_allclose([float(row["p_left"]) for row in rows], stored, atol=1e-4)


def test_a_unit_of_several_subjects_goes_by_each_ones_marks(files, run, mibci, out, monkeypatch):
    run(
        *NETWORK,
        *on(files),
        "protocol=subject_kfold",
        "protocol.folds=2",
        *ALL[:1],
        "preprocess.reference=average",
    )
    unit = next(unit for unit in Store(out).units() if len(unit.record["subjects"]) > 1)
    tested, decoder, who = unit.predictions(), api.load_decoder(unit.folder), min(unit.record["subjects"])
    stored = tested["probabilities"][tested["subject"] == who][-20:]
    epochs = epochs_of(recording(int(who), 2, BAD[int(who)]))
    np.testing.assert_allclose(decoder.predict_proba(epochs), stored, atol=1e-4)
    rows = mibci("predict", unit.folder, files / f"sub-{who}_ses-2_eeg.fif").rows
    np.testing.assert_allclose([float(row["p_left"]) for row in rows], stored[:, 0], atol=1e-4)
    slid = mibci("predict", unit.folder, files / f"sub-{who}_ses-2_eeg.fif", "--step", 1).rows
    np.testing.assert_allclose([float(row["p_left"]) for row in slid[1::3]], stored[:, 0], atol=1e-4)
    skip_drawing(monkeypatch)
    mibci("explain", out)  # it refuses a network whose answers are not the stored ones


def test_a_training_file_is_known_though_its_bad_channels_are_mended(files, run, mibci, out):
    run(MODEL, *on(files, "[1,3]"), "protocol=all", *ALL[:1])
    (unit,) = Store(out).units()
    for words in ((), ("--step", 3)):
        said = [mibci("predict", unit.folder, files / f"sub-{s}_ses-1_eeg.fif", *words).err for s in (1, 2)]
        assert ["TRAINED ON" in text for text in said] == [True, False]


@pytest.mark.parametrize("continuous", [True, False])
def test_a_table_replays_each_subject_with_their_bad_channels_mended(
    files, mibci, out, tmp_path, monkeypatch, continuous
):
    own = shutil.copytree(files, tmp_path / "files")
    save(recording(1, 2, BAD[1]).apply_function(lambda x: x * np.nan, picks=BAD[1]), own, 1, 2)
    (tmp_path / "table").mkdir()
    (tmp_path / "table/mine.yaml").write_text(
        f"title: Mine\nrows: {{A: {MODEL} protocol=subject_kfold protocol.folds=2 {ALL[0]}}}\n"
        "replay: cues\nscores: [decision_accuracy]\n"
    )
    played, play = [], Replayer.play
    monkeypatch.setattr(Replayer, "play", lambda *given: played.append(play(*given)))
    if not continuous:
        monkeypatch.setattr(Files, "continuous_recordings", lambda *given: ())
    mibci("reproduce", "mine", *on(own), f"output_dir={out}", "hardware.workers=1", "--config-dir", tmp_path)
    assert len(played) == (6 if continuous else 120)
    stored = np.concatenate([unit.predictions()["probabilities"][:, 0] for unit in Store(out).units()])
    found = np.concatenate([track.probabilities[:, 0] for track in played])
    np.testing.assert_allclose(np.sort(found), np.sort(stored), atol=1e-4)


def test_the_onnx_file_gives_the_runs_probabilities(files, run, mibci, out, tmp_path):
    runtime = pytest.importorskip("onnxruntime")
    run(*NETWORK, *on(files, "[2]"), *ALL)
    unit, raw = units_of(out)["2"], recording(2, 2, BAD[2])
    stored = unit.predictions()["probabilities"]
    mibci("export", unit.folder, "--out", tmp_path / "d", "--onnx")
    inputs = api.load_decoder(tmp_path / "d").network_inputs(epochs_of(raw))
    logits = runtime.InferenceSession(tmp_path / "d/network.onnx").run(None, inputs)[0]
    np.testing.assert_allclose(softmax(logits, axis=1), stored, atol=1e-4)


def test_calibration_cleans_for_the_new_person(files, run, out, tmp_path):
    run(MODEL, *on(files, "[3]"), *ALL)
    unit = units_of(out)["3"]
    result = api.calibrate(unit.folder, files / "sub-1_ses-1_eeg.fif", tmp_path / "c")
    assert any("kept 3 trial(s) out" in note for note in result.notes) and result.trials == 20
    call_run(tmp_path / "own", MODEL, *on(files, "[1]"), *ALL)
    own, new = (
        np.load(f / "preprocessing.npz") for f in (units_of(tmp_path / "own")["1"].folder, tmp_path / "c")
    )
    for name in ("interpolation", "ica"):
        np.testing.assert_allclose(new[name], own[name], atol=0.01)


def test_one_subjects_bad_channel_costs_the_others_nothing_even_if_it_is_nan(out):
    epochs = {
        s: [epochs_of(recording(s, session, BAD[s] * (session == 2))) for session in (1, 2)] for s in (1, 3)
    }
    epochs[1][1].apply_function(lambda x: x * np.nan, picks=["T7"])
    words = [f"output_dir={out}", "hardware.workers=1", "preprocess.interpolate=[3:O1]"]
    api.run("tangent_space", epochs, "session_independent", overrides=words)
    for subject, bad in (("1", ["T7"]), ("3", ["O1"])):
        unit = units_of(out)[subject]
        assert unit.record["cleaning"]["interpolated"] == {subject: bad}
        x, decoder = microvolts(epochs[3][1]), api.load_decoder(unit.folder)
        noisy = x + 50 * np.random.default_rng(0).normal(size=x.shape) * np.isin(NAMES, bad)[:, None]
        np.testing.assert_allclose(decoder.predict_proba(noisy), decoder.predict_proba(x), atol=1e-5)


def test_the_audit_sees_what_ica_leaves(files, out):
    def eyes(*words):
        given = [*on(files)[1:], f"output_dir={out}", "preprocess.interpolate=true", *words]
        return api.audit("csp_lda", "files", overrides=given).probes.set_index("probe").loc["eyes"]

    assert eyes()["accuracy"] > 0.95
    after = eyes("preprocess.ica=frontal")
    assert after["accuracy"] < 0.8 and "Fp1" in after["sees"]


def test_planning_with_a_warm_cache_imports_nothing_heavy(files, run, out):
    run(MODEL, *on(files), *ALL)
    script = (
        "import sys; from mibci.cli.run import main\ntry: main()\nfinally: "
        "print('heavy:', *{'mne', 'scipy', 'sklearn', 'torch'} & set(sys.modules))"
    )
    words = [sys.executable, "-c", script, MODEL, *on(files), *ALL, f"output_dir={out}"]
    shown = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    assert "9 of 60" in shown and shown.endswith("heavy:\n")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("notch=64", "Nyquist frequency, 64 Hz"),
        ("notch=-50", "preprocess.notch=-50 is not valid"),
        ("reference=averge", "is average, laplacian or channels, and the EEG has no channel averge"),
        ("reference=[Cz,cz]", "named twice"),
        ("reference=laplacian dataset.channels=[C3,Cz,C4]", "electrodes that outline a head"),
        ("reference=average dataset.channels=[Cz]", "nothing of a single channel"),
        ("baseline=[-0.2,0]", "runs from 0 to 2 s"),
        ("baseline=[0.2,0]", "a start and a later end"),
        ("reject=0", "greater than 0"),
        ("reject=0.00015", "rejects all 10 training trials of fold 1 (subject 1) in class 'left'"),
        ("reject_test=true", "needs a threshold"),
        ("interpolate=[7:T7]", "subject in preprocess.interpolate"),
        ("interpolate=[1:X1]", "has no channel X1"),
        ("interpolate=true dataset.channels=[T7,C3,Cz,C4]", "Subject 1: preprocess.interpolate needs 4 good"),
        ("ica=true", "'frontal' or 'eog'"),
        ("ica=frontal dataset.channels=[T8,C3,Cz,C4]", "by a channel of the Fp or AF row"),
        ("ica=eog dataset.channels=[C3,Cz,C4]", "needs 4 EEG channels"),
        ("ica=frontal preprocess.regress_eog=true", "Set only one"),
    ],
)
def test_bad_values_are_refused_before_any_training(files, run, out, words, said):
    refused = run(MODEL, *on(files, "[1]"), *f"preprocess.{words}".split(), check=False)
    assert refused.status == 2 and said in refused.err
    assert not list(out.glob("*/*"))


def test_a_class_that_rejection_takes_from_the_test_trials_is_refused(files, tmp_path, run):
    shutil.copytree(files, tmp_path / "data")
    save(recording(1, 2, BAD[1]).apply_function(lambda x: 9 * x), tmp_path / "data", 1, 2)
    refused = run(MODEL, *on(tmp_path / "data", "[1]"), *ALL, "preprocess.reject_test=true", check=False)
    assert refused.status == 2 and "rejects all 10 test trials of fold 1 (subject 1)" in refused.err
