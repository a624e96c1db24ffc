"""A unit that adapts: its store, its marks, and the same answers from its decoder in every use."""

import json
import shutil

import numpy as np
import pytest

from mibci import Classifier, load_decoder
from mibci.data.simulated import Simulated
from mibci.decoding.decoder import calls_of
from mibci.live.buffer import SignalBuffer
from mibci.live.windows import LiveDecoder
from tests.decoding.signals import CHANNELS, noise, shares, simulated_trials, write_fif
from tests.running import SMALL, call_run

RECIPE = ("model=recommended", "model.waveform_members=1", "train.max_epochs=2")
DATA = ("dataset.subjects=[1]", "dataset.n_sessions=3", "dataset.n_trials=14", "protocol.test_sessions=[2,3]")
ENTROPY = ("train.adaptation=entropy", "train.adaptation_lr=0.003")
MARK = "earlier UNLABELLED TEST TRIALS"


def record_of(unit):
    return json.loads((unit / "unit.json").read_text())


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Its folder, the units by method, and what the sweep printed."""
    out = tmp_path_factory.mktemp("adapted")
    printed = call_run(out, "-m", *RECIPE, *DATA, ENTROPY[1], "train.adaptation=none,batch_norm,entropy").out
    return out, {record_of(u)["settings"]["train"]["adaptation"]: u for u in out.glob("units/*")}, printed


def session_of(unit, number):
    trials, stored = simulated_trials(unit), np.load(unit / "predictions.npz")
    return trials.signals[trials.table.session == number], stored["probabilities"][
        stored["session"] == number
    ]


@pytest.mark.parametrize("method", ["batch_norm", "entropy"])
def test_predict_and_live_give_the_stored_answers(store, mibci, tmp_path, method):
    unit, folder = store[1][method], tmp_path / "decoder"
    assert MARK in mibci("export", unit, "--out", folder).out
    (x, stored), unadapted = session_of(unit, 3), session_of(store[1]["none"], 3)[1]
    assert np.abs(stored - unadapted).max() > 1e-3  # or the comparisons below could not fail
    signals, cues = np.hstack([*x, x[0]]), 2.0 * np.arange(len(x))
    offline = mibci(
        "predict", folder, write_fif(tmp_path / "a_raw.fif", signals, [(at, "cue") for at in cues])
    )
    assert MARK in offline.err
    np.testing.assert_allclose(shares(offline.rows), stored, atol=1e-5)

    # A sliding decoder answers twice as often, and learns from the same windows.
    for step, every in ((None, 1), (1.0, 2)):
        buffer = SignalBuffer(3, 250)
        live, answers = LiveDecoder(load_decoder(folder), buffer, CHANNELS, step, every_window=True), []
        for at in cues if step is None else ():
            live.cue(at, "")
        for part in np.array_split(np.arange(signals.shape[1]), 40):
            buffer.append(signals.T[part], part / 250)
            answers += live.answers()
        np.testing.assert_allclose([a.probabilities for a in answers[::every][: len(x)]], stored, atol=1e-5)


def test_a_reference_carries_adaptation_from_call_to_call(store):
    decoder, (x, stored) = load_decoder(store[1]["entropy"]), session_of(store[1]["entropy"], 2)
    reference = decoder.new_reference()
    parts = [decoder.predict_proba(part, reference=reference) for part in (x[:9], x[9:10], x[10:])]
    np.testing.assert_allclose(np.concatenate(parts), stored, atol=1e-5)
    np.testing.assert_allclose(decoder.predict_proba(x), stored, atol=1e-5)


def test_short_calls_adapt_and_trials_of_one_class_do_not(store):
    adapting, plain = (load_decoder(store[1][name]) for name in ("entropy", "none"))
    x = session_of(store[1]["entropy"], 2)[0]
    one_by_one = [[decoder.predict_proba(trial) for trial in x[:12]] for decoder in (adapting, plain)]
    assert not np.allclose(*one_by_one, atol=1e-5)
    frozen = [d.predict_proba(x, reference=calls_of(d).start(["left"] * len(x))) for d in (adapting, plain)]
    np.testing.assert_allclose(*frozen, atol=1e-6)


def test_reused_weights_give_what_training_again_gives(store, run, out):
    plain, reusing = store[1]["none"], store[1]["entropy"]
    assert MARK in run(*RECIPE, *DATA, *ENTROPY).out
    fresh = out / "units" / reusing.name
    assert record_of(reusing)["run"]["weights_from"] == plain.name
    assert "weights_from" not in record_of(fresh)["run"]
    timed = dict.fromkeys(("run", "checksum", "checksums"))
    assert record_of(fresh) | timed == record_of(reusing) | timed
    assert (reusing / "curve.csv").read_text() == (plain / "curve.csv").read_text()
    for unit in (fresh, reusing):
        assert (unit / "weights.safetensors").read_bytes() == (plain / "weights.safetensors").read_bytes()
    np.testing.assert_array_equal(session_of(fresh, 3)[1], session_of(reusing, 3)[1])


def test_a_unit_whose_weights_were_deleted_is_not_reused(store, run, out):
    plain = shutil.copytree(store[1]["none"], out / "units" / store[1]["none"].name)
    (plain / "weights.safetensors").unlink()
    run(*RECIPE, *DATA, "train.adaptation=batch_norm")
    assert "weights_from" not in record_of(out / "units" / store[1]["batch_norm"].name)["run"]


def test_results_and_reports_are_marked(store, mibci):
    out, units, printed = store
    assert printed.count(MARK) == 2
    for flags in ((), ("--trials",)):
        rows = mibci("results", out, *flags).rows
        assert {(row["adaptation"], row["unit"]) for row in rows} == {(m, str(u)) for m, u in units.items()}
    text = mibci("report", out).out
    assert "(memory of 64 trials" in (out / "report/index.html").read_text(encoding="utf-8")  # its methods
    assert "adaptation=entropy" in text and text.count(MARK) >= 2
    assert all(
        ("§" in line) != ("=none" in line) for line in text.splitlines() if " ± " in line and "†" in line
    )


def test_a_table_is_marked_even_when_it_is_read_back_from_its_csv(store, mibci, tmp_path):
    (tmp_path / "table/lab").mkdir(parents=True)
    words = " ".join([*SMALL[2:], *DATA, *RECIPE, *ENTROPY])
    (tmp_path / "table/lab/t.yaml").write_text(f"title: T\nrows:\n  Adapted: {words}\n")
    call, out = ("reproduce", "lab/t", "--config-dir", tmp_path), shutil.copytree(store[0], tmp_path / "copy")
    assert "[ADAPTED ON TEST TRIALS]" in mibci(*call, f"output_dir={out}").out
    merged = mibci(*call, "--out", tmp_path / "merged", "--merge", out / "tables/lab/t.csv").out
    assert "[ADAPTED ON TEST TRIALS]" in merged


def test_a_classifier_adapts_within_a_call():
    x, labels = noise(12, 3, 500), np.arange(12) % 2
    plain, adapting = (
        Classifier("recommended", sfreq=250, channels=CHANNELS, overrides=[*RECIPE[1:], *more]).fit(x, labels)
        for more in ((), ENTROPY)
    )
    before, after = plain.predict_proba(x), adapting.predict_proba(x)
    np.testing.assert_allclose(after[0], before[0], atol=1e-5)
    assert np.abs(after[-1] - before[-1]).max() > 1e-3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("model=tangent_space",), "needs a neural network"),
        ((*RECIPE, "train.track_test=true"), "Leave out one of the two"),
        (RECIPE, "needs the trials in time order"),
    ],
)
def test_refusals_come_before_training(run, out, monkeypatch, words, message):
    if "time order" in message:
        monkeypatch.setattr(Simulated, "why_unordered", lambda self: "they are sorted by class")
    outcome = run(*words, "train.adaptation=entropy", check=False)
    assert outcome.status == 2 and message in outcome.err and not list(out.glob("work/*"))


def test_onnx_would_not_adapt_and_is_refused(store, mibci, tmp_path):
    outcome = mibci("export", store[1]["entropy"], "--out", tmp_path / "d", "--onnx", check=False)
    assert "cannot adapt" in outcome.err and not (tmp_path / "d").exists()
