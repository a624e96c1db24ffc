"""A decoder that aligns on test trials stays near its run's score, however a session is handed to it."""

from pathlib import Path

import numpy as np
import pytest

from mibci import Classifier, load_decoder
from mibci.decoding.decoder import calls_of
from tests.decoding.signals import noise, simulated_trials

DATA = ("dataset.n_trials=80", "dataset.effect=1.2", "dataset.classes=[left_hand,right_hand]")


@pytest.fixture(params=["past", "all"])
def session(request, trained):
    """The unit, its test trials with their classes, and its accuracy."""
    unit = trained(f"preprocess.alignment={request.param}", *DATA)
    trials, stored = simulated_trials(unit), np.load(unit / "predictions.npz")
    accuracy = np.mean(stored["probabilities"].argmax(1) == stored["label"])
    assert accuracy > 0.8
    return (
        unit,
        trials.signals[trials.table.session == 2],
        np.array(trials.classes)[stored["label"]],
        accuracy,
    )


def test_two_trials_a_call_or_one_class_a_call(session):
    unit, x, y, accuracy = session
    decoder = load_decoder(unit)
    pairs = np.split(x, len(x) // 2)
    assert np.mean(np.concatenate([decoder.predict(pair) for pair in pairs]) == y) > accuracy - 0.05
    afresh = [decoder.new_session() or decoder.predict(pair) for pair in pairs]
    assert np.mean(np.concatenate(afresh) == y) > accuracy - 0.1
    assert np.mean([decoder.predict(x[y == name]) == name for name in set(y)]) > accuracy - 0.1


def test_short_calls_go_on_from_one_another_and_a_repeated_one_counts_once(session):
    decoder, x = load_decoder(session[0]), session[1]
    first = decoder.predict_proba(x[:2])
    np.testing.assert_array_equal(decoder.predict_proba(x[:2]), first)
    decoder.predict(3 * x[2:4])
    assert not np.allclose(decoder.predict_proba(x[:2]), first, atol=1e-3)
    decoder.new_session()
    np.testing.assert_array_equal(decoder.predict_proba(x[:2]), first)


def test_a_whole_recording_is_aligned_by_itself_however_its_answers_lean(session):
    decoder, x = load_decoder(session[0]), session[1] * np.float32([[3], [1], [1]])
    assert calls_of(decoder).leans(x)
    decoder.predict(x[:2])
    for whole in (x, x[:70]):
        alone = decoder.predict_proba(whole, reference=decoder.new_reference())
        np.testing.assert_allclose(decoder.predict_proba(whole), alone, atol=1e-5)


@pytest.mark.parametrize("labelled", [True, False])
def test_one_class_a_file(session, mibci, tmp_path, labelled):
    unit, x, y, accuracy = session
    files = [tmp_path / f"{number}.npz" for number in range(2)]
    for path, name in zip(files, np.unique(y), strict=True):
        np.savez(path, X=x[y == name], y=y[y == name] if labelled else np.full(40, "cue"))
    together = mibci("predict", unit, *files).rows
    apart = [row for path in files for row in mibci("predict", unit, path).rows]
    assert [(row["file"], int(row["trial"])) for row in together] == [
        (str(path), number) for path in files for number in range(1, 41)
    ]
    for rows, loss in ((together, 0.05), (apart, 0.1)):
        assert np.mean([row["predicted"] for row in rows] == np.sort(y)) > accuracy - loss


def test_a_sessions_files_are_answered_as_the_session(trained, mibci, tmp_path):
    unit = trained("preprocess.alignment=past", *DATA)
    trials, stored = simulated_trials(unit), np.load(unit / "predictions.npz")
    files = [tmp_path / f"run{number}.npz" for number in range(4)]
    for path, rows in zip(files, np.split(np.arange(80, 160), 4), strict=True):
        np.savez(path, X=trials.signals[rows], y=np.array(trials.classes)[trials.table.label[rows]])
    found = [float(row["p_left_hand"]) for row in mibci("predict", unit, *files).rows]
    np.testing.assert_allclose(found, stored["probabilities"][:, 0], atol=1e-5)


def test_a_live_block_starts_from_the_training_reference(trained):
    aligned, fixed = (load_decoder(trained(f"preprocess.alignment={a}", *DATA)) for a in ("past", "train"))
    x = simulated_trials(trained("preprocess.alignment=past", *DATA)).signals[80:100]
    first = [aligned.predict_proba(trial, reference=calls_of(aligned).start()) for trial in x]
    np.testing.assert_allclose(first, fixed.predict_proba(x), atol=0.1)


def test_a_decoder_of_an_earlier_release_goes_on_as_its_run_did():
    folder, x = Path(__file__).parents[1] / "formats/format1/decoder", noise(20, 3, 250)
    decoder = load_decoder(folder)
    in_pairs = np.concatenate([decoder.predict_proba(pair) for pair in np.split(x, 10)])
    np.testing.assert_allclose(in_pairs, load_decoder(folder).predict_proba(x), atol=1e-5)


def test_another_head_is_not_taken_for_one_class():
    rng, y = np.random.default_rng(0), np.arange(120) % 2
    x = 10 * rng.normal(size=(120, 12, 250))
    x[y == 1, 0] *= 1.5
    classifier = Classifier("tangent_space", sfreq=250, overrides=["preprocess.alignment=all"]).fit(
        x[:80], y[:80]
    )
    assert classifier.score(x[81::2], y[81::2]) > 0.9
    assert classifier.score(x[80:] * np.geomspace(3, 0.3, 12)[:, None], y[80:]) > 0.9
