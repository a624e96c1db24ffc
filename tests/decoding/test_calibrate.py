"""`mibci calibrate`, on people whose classes show as the power of one electrode."""

import json
from dataclasses import replace

import numpy as np
import pytest

from mibci import UserError, calibrate, load_decoder
from mibci.config.recipe import shipped
from mibci.decoding.calibrate import Calibrator, doubts
from mibci.decoding.decoder import open_model
from tests.decoding.signals import noise, write_fif

NETWORK = ("model=recommended", "model.waveform_members=1", "train.max_epochs=8")
NETWORK += ("train.augmentation=none", "model.dropout=0", "model.shift=0")  # so that it can learn by heart
CLASSICAL = ("model=tangent_space", "preprocess.alignment=train")


def person(count, louder=(2, 0), seed=0):
    """Trials and labels. `louder` is each class's electrode."""
    x, labels = noise(count, 3, 250, seed=seed), np.random.default_rng(seed).permutation(count) % 2
    x[np.arange(count), np.array(louder)[labels]] *= 3
    return x, labels


def recorded(path, x, labels, names=("a", "b")):
    return write_fif(path, np.hstack([*x, x[0]]), [(at, names[label]) for at, label in enumerate(labels)])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def pretrained(trained, tmp_path_factory):
    """On someone whose electrodes are the other way round."""
    path = recorded(tmp_path_factory.mktemp("other") / "other_raw.fif", *person(24, louder=(0, 2), seed=9))
    return lambda *words: trained(
        "dataset=files", f"dataset.path={path}", "dataset.tmax=1", "protocol=all", *words
    )


@pytest.mark.parametrize(
    ("words", "tuning", "method"),
    [(NETWORK, {"epochs": 12, "lr": 0.03}, "finetuned"), (CLASSICAL, {}, "refitted")],
)
def test_it_learns_the_new_person_and_leaves_the_original(pretrained, mibci, tmp_path, words, tuning, method):
    unit, new = pretrained(*words), tmp_path / "new"
    original, first = contents(unit), recorded(tmp_path / "1_raw.fif", *person(20), names="xy")
    result = calibrate(unit, first, new, events={"a": "x", "b": "y"}, **tuning)
    assert (result.trials, result.method) == (20, method) and result.before < 0.2 and result.after > 0.8
    assert len(result.warnings) == 1 and "too short" in result.warnings[0]
    assert contents(unit) == original
    # A later recording is read as the first was.
    rows = mibci("predict", new, recorded(tmp_path / "2_raw.fif", *person(20, seed=1), names="xy")).rows
    assert np.mean([row["label"] == row["predicted"] for row in rows]) > 0.8
    assert json.loads((new / "decoder.json").read_text())["calibrations"][0]["after"] == result.after


def test_a_classical_decoder_that_suits_is_kept_and_recentred(pretrained, tmp_path):
    unit, gains = pretrained(*CLASSICAL), np.array([[8], [1], [1]], np.float32)
    (x, labels), (later, truth) = person(20, louder=(0, 2)), person(20, louder=(0, 2), seed=1)
    result = calibrate(unit, recorded(tmp_path / "1_raw.fif", gains * x, labels), tmp_path / "new")
    assert (result.method, result.before, result.after) == ("kept", 0.5, 1)
    assert (load_decoder(tmp_path / "new").predict_proba(gains * later).argmax(-1) == truth).all()


def test_labels_without_meaning_are_said_to_be_at_chance(pretrained, mibci, tmp_path):
    """A network learns 20 trials by heart, so scoring it on its own trials would fail here."""
    path = recorded(tmp_path / "1_raw.fif", *person(20, louder=(1, 1)))
    said = mibci(
        "calibrate", pretrained(*NETWORK), path, "--out", tmp_path / "new", "--epochs", 12, "--lr", 0.03
    ).out
    assert (
        "fine-tuned for 12 epoch" in said
        and "WARNING: The calibrated decoder is no better than chance" in said
    )


@pytest.mark.parametrize(("words", "epochs"), [(NETWORK, 1), (CLASSICAL, 0)])
def test_a_fit_knows_nothing_of_the_trials_that_it_is_scored_on(pretrained, words, epochs):
    (x, labels), rows = person(16), np.arange(12)
    one = Calibrator(open_model(pretrained(*words), False)[0], x, labels, np.arange(16), epochs, 8)
    other = replace(one, raw=np.concatenate([x[:12], 5 * x[12:]]), labels=np.r_[labels[:12], 1 - labels[12:]])
    models = [calibrator.fit(rows)[0] for calibrator in (one, other)]
    np.testing.assert_equal(*[(model.learner.weights(), model.steps.arrays) for model in models])


def test_blocks_of_one_class_are_not_parted(pretrained, tmp_path):
    gains = np.random.default_rng(0).lognormal(0, 0.7, (24, 3, 1)).repeat(6, axis=0)
    x, labels = noise(144, 3, 250, seed=1) * gains, np.arange(144) // 6 % 2
    result = calibrate(pretrained(*CLASSICAL), recorded(tmp_path / "1_raw.fif", x, labels), tmp_path / "new")
    assert "144 trials count as 24" in str(result) and result.independent == 24
    calibrator = Calibrator(None, x, labels, np.arange(144) // 6, 0, 0)
    for training, test in calibrator._folds(calibrator.labelled, 5):
        assert not set(training // 6) & set(test // 6) and len(set(labels[test])) == 2

    two = recorded(tmp_path / "2_raw.fif", x[:40], np.repeat([0, 1], 20))
    with pytest.raises(UserError, match=r"has 1 of a.*Record the classes in random order.*--interleaved"):
        calibrate(pretrained(*CLASSICAL), two, tmp_path / "two")
    assert calibrate(pretrained(*CLASSICAL), two, tmp_path / "two", interleaved=True).trials == 40


def test_sequences_of_overlapping_trials_of_both_classes_are_folded_whole(pretrained, tmp_path):
    cues = [(5 * sequence + at / 2, "ab"[(sequence + at) % 2]) for sequence in range(6) for at in range(6)]
    path = write_fif(tmp_path / "1_raw.fif", noise(3, 250 * 31, seed=3), cues)
    result = calibrate(pretrained(*CLASSICAL), path, tmp_path / "new")
    assert (result.trials, result.independent) == (36, 6)


def test_a_recording_that_it_has_learnt_from_is_refused(pretrained, tmp_path):
    seen = recorded(tmp_path / "seen_raw.fif", *person(24, louder=(0, 2), seed=9))
    with pytest.raises(UserError, match="has learnt from trials of seen_raw"):
        calibrate(pretrained(*CLASSICAL), seen, tmp_path / "new")
    path = recorded(tmp_path / "1_raw.fif", *person(14))
    calibrate(pretrained(*CLASSICAL), path, tmp_path / "new")
    with pytest.raises(UserError, match="has learnt from"):
        calibrate(tmp_path / "new", path, tmp_path / "again")


def test_a_slow_fit_is_cut_and_an_adapting_decoder_stays_one(pretrained, tmp_path, monkeypatch):
    monkeypatch.setattr("mibci.decoding.calibrate._TRAINING_SECONDS", 0)
    unit, (x, labels) = pretrained(*NETWORK, "train.adaptation=batch_norm"), person(14)
    labels[:2] = 2
    result = calibrate(unit, recorded(tmp_path / "1_raw.fif", x, labels, ("a", "b", "cue")), tmp_path / "new")
    assert (result.trials, result.epochs) == (12, 1) and "--epochs 8 runs them all" in str(result)
    assert load_decoder(tmp_path / "new").adaptation == "batch_norm" and "without adaptation" in str(result)


def test_fine_tuning_follows_the_file_of_the_model(pretrained, tmp_path, monkeypatch):
    """A unit of protocol=all does not store these two settings."""
    for key, value in {"train.finetune_epochs": 1, "train.finetune_lr": 0.005}.items():
        monkeypatch.setitem(shipped("model", "recommended"), key, value)
    result = calibrate(pretrained(*NETWORK), recorded(tmp_path / "1_raw.fif", *person(10)), tmp_path / "new")
    assert (result.epochs, result.lr) == (1, 0.005)


def test_doubts():
    assert doubts(np.array([20, 20]), 26, 26) == ()
    assert "no better than chance" in doubts(np.array([20, 20]), 25, 25)[0]
    assert "which is 75.0%" in doubts(np.array([60, 20]), 40, 60)[0]
    assert "original decoded 4 more" in doubts(np.array([20, 20]), 34, 30)[0]


def test_refusals_write_nothing(pretrained, tmp_path):
    unit, new = pretrained(*CLASSICAL), tmp_path / "new"
    good, original = recorded(tmp_path / "good_raw.fif", *person(10)), contents(unit)
    for message, path, out, more in [
        ("too short.* 5 of a, 4 of b", recorded(tmp_path / "1_raw.fif", *person(9)), new, {}),
        (
            "No trial .* is labelled a or b",
            recorded(tmp_path / "2_raw.fif", *person(10), ["cue"] * 2),
            new,
            {},
        ),
        ("must lie outside", good, unit, {}),
        ("must lie outside", good, unit / "inner", {}),
        ("something other than a decoder", good, tmp_path, {}),
        ("has no epochs", good, new, {"epochs": 3}),
    ]:
        with pytest.raises(UserError, match=message):
            calibrate(unit, path, out, **more)
    assert not new.exists() and contents(unit) == original


def test_the_epochs_that_are_reported_run_whatever_max_steps_was(pretrained):
    model = open_model(pretrained(*NETWORK), False)[0]
    model = replace(model, train=replace(model.train, max_steps=1))
    tuned = Calibrator(model, *person(12), np.arange(12), 3, 8).fit(np.arange(12))[0]
    before, after = (m.learner.weights()["waveform.3.num_batches_tracked"] for m in (model, tuned))
    assert after - before == 3
