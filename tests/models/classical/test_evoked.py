"""The decoders of evoked responses, on planted ones."""

from itertools import permutations

import mne
import numpy as np
import pytest
from moabb.pipelines import SSVEP_CCA, SSVEP_TRCA
from moabb.pipelines.utils import filterbank
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy.linalg import eigh
from sklearn.cross_decomposition import CCA as LibraryCCA
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from sklearn.pipeline import make_pipeline

import mibci
from mibci.models.classical.ssvep import CCA, TRCA
from mibci.models.classical.xdawn import XdawnTangentSpace
from mibci.models.spec import InputSpec
from tests.models.shipped import background, recording
from tests.running import call_mibci

INFO = recording("O1 Oz O2 PO3 POz PO4 Pz Cz", 1, 256)
TIMES = np.arange(256) / 256
FLICKERS = ("13", "17", "21")
PATTERN = np.linspace(1, -0.5, 8)[:, None]
N_TRAIN = 120


def flicker(classes=FLICKERS, locked=True, microvolts=1.0, n=240):
    generator, labels = np.random.default_rng(0), np.arange(n) % len(classes)
    rates = np.array([0 if name == "rest" else float(name) for name in classes])[labels, None]
    phases = 2 * np.pi * (rates * TIMES + (0 if locked else generator.random((n, 1))))
    response = (rates > 0) * (np.sin(phases) + 0.4 * np.sin(2 * phases))
    return (background(INFO, n, generator) + microvolts * PATTERN * response[:, None]).astype("f4"), labels


def oddball(microvolts=6.0, n=720):
    """One trial in six has a wave at 0.3 s."""
    labels = (np.arange(n) % 6 == 0).astype(int)
    wave = microvolts * PATTERN * np.exp(-(((TIMES - 0.3) / 0.05) ** 2))
    return (background(INFO, n, np.random.default_rng(0)) + labels[:, None, None] * wave).astype("f4"), labels


def spec(classes=FLICKERS, **changes):
    return InputSpec(INFO.channels, 256, 256.0, len(classes), classes=classes, **changes)


def answers(decoder, x, labels, n_train=N_TRAIN):
    summaries = decoder.summarise(x)
    return decoder.predict_proba(decoder.fit(summaries[:n_train], labels[:n_train], 0), summaries[n_train:])


def accuracy(decoder, x, labels):
    return np.mean(answers(decoder, x, labels).argmax(1) == labels[N_TRAIN:])


def epochs_of(x, labels, classes, scale=1e-6):
    events = np.column_stack([1000 * np.arange(len(x)), 0 * labels, labels + 1])
    names = {name: code for code, name in enumerate(classes, 1)}
    info = mne.create_info(list(INFO.channels), 256, "eeg")
    return mne.EpochsArray(scale * x.astype(float), info, events, event_id=names, verbose="error")


def test_cca_is_scikit_learns_correlation_and_moabbs_answer():
    x, labels = flicker(locked=False, microvolts=0.8, n=150)
    phases = 2 * np.pi * 17 * np.outer(TIMES, [1, 2, 3])
    pair = LibraryCCA(1, tol=1e-12, max_iter=5000).fit_transform(
        x[1].T, np.c_[np.sin(phases), np.cos(phases)]
    )
    assert CCA(spec()).summarise(x)[1, 0, 1] == pytest.approx(np.corrcoef(np.c_[pair].T)[0, 1], abs=1e-5)
    epochs, names = epochs_of(x, labels, FLICKERS, 1), np.array(FLICKERS)
    theirs = SSVEP_CCA().fit(epochs, names[labels]).predict(epochs[N_TRAIN:])
    assert list(names[answers(CCA(spec()), x, labels).argmax(1)]) == list(theirs)
    assert 0.5 < np.mean(theirs == names[labels[N_TRAIN:]]) < 1


def test_trcas_filters_maximise_the_covariance_between_trials():
    x, labels = flicker(n=30)
    decoder = TRCA(spec(), ensemble=False)
    fitted = decoder.fit(trials := decoder.summarise(x), labels, 0)
    own = trials[labels == 1, 0].astype(float)
    between = sum(a @ b.T for a, b in permutations(own, 2))
    best = eigh(between, sum(a @ a.T for a in own))[1][:, -1]
    expected = np.corrcoef(best @ x[0], best @ own.mean(0))[0, 1]
    assert decoder.correlations(fitted, trials)[0, 0, 1] == pytest.approx(expected, abs=1e-4)


def test_trca_answers_as_moabbs_does():
    x, labels = flicker(microvolts=0.5, n=90)
    x -= x.mean(1, keepdims=True)  # MOABB's takes this reference in training alone
    x += np.random.default_rng(1).normal(0, 0.3, x.shape)  # and cannot do without full rank
    epochs, names = epochs_of(x, labels, FLICKERS, 1), np.array(FLICKERS)
    theirs = SSVEP_TRCA(n_fbands=1).fit(epochs[:45], names[labels[:45]])
    filtered = filterbank(epochs.get_data(), 256, 0, theirs.peaks_)
    ours = names[answers(TRCA(spec()), filtered, labels, 45).argmax(1)]
    assert np.mean(ours == theirs.predict(epochs[45:])) > 0.9


def test_trca_needs_phase_locked_trials_and_cca_does_not():
    locked, free = flicker(), flicker(locked=False)
    assert accuracy(TRCA(spec()), *locked) > max(0.85, accuracy(CCA(spec()), *locked) + 0.1)
    assert accuracy(TRCA(spec()), *free) < 0.45 < accuracy(CCA(spec()), *flicker(locked=False, microvolts=2))


def test_trca_is_not_sure_of_noise():
    assert answers(TRCA(spec()), *flicker(microvolts=0)).max(1).mean() < 0.45


@pytest.mark.parametrize(("decoder", "microvolts"), [(CCA, 4), (TRCA, 1.5)])
def test_rest_wins_where_no_flicker_shows_and_never_reorders_them(decoder, microvolts):
    classes = ("13", "Rest", "17", "21")
    x, labels = flicker(tuple(map(str.lower, classes)), microvolts=microvolts)
    found = answers(decoder(spec(classes)), x, labels)
    recalls = [np.mean(found.argmax(1)[labels[N_TRAIN:] == k] == k) for k in range(4)]
    assert min(recalls) > 0.75
    lit = labels != 1
    alone = answers(decoder(spec()), x[lit], labels[lit] - (labels[lit] > 1), lit[:N_TRAIN].sum())
    assert (alone.argmax(1) == found[lit[N_TRAIN:]][:, [0, 2, 3]].argmax(1)).all()


@pytest.mark.parametrize(
    ("classes", "settings", "said"),
    [
        (("left", "right"), {}, "names no flicker rate"),
        (("1", "2"), {}, "names no flicker rate"),
        (("769", "770"), {}, "cannot be seen"),
        (("a", "b", "idle"), {"frequencies": [8, 9]}, "model.rest"),
        (("8Hz", "8.0"), {}, "rate of its own"),
    ],
)
def test_cca_refuses_classes_without_rates(classes, settings, said):
    with pytest.raises(mibci.UserError, match=said):
        CCA(spec(classes), **settings)


def test_xdawn_is_pyriemanns_pipeline_without_shrinkage():
    x, labels = oddball(n=240)
    theirs = make_pipeline(XdawnCovariances(2), TangentSpace(), LogisticRegression(max_iter=1000))
    expected = theirs.fit(x[:N_TRAIN].astype(float), labels[:N_TRAIN]).predict_proba(x[N_TRAIN:])
    ours = XdawnTangentSpace(spec(("a", "b")), n_filters=2, shrinkage=1e-9)
    np.testing.assert_allclose(answers(ours, x, labels), expected, atol=2e-3)


@pytest.mark.parametrize("decoder", [CCA, TRCA, XdawnTangentSpace])
def test_an_average_reference_and_flat_signal_do_no_harm(decoder):
    x, labels = flicker(microvolts=4)
    x[:, :-1] -= x[:, :-1].mean(1, keepdims=True)
    x[:, -1] = x[-1] = 0
    assert (
        np.isfinite(answers(decoder(spec()), x, labels)).all() and accuracy(decoder(spec()), x, labels) > 0.9
    )


def results_of(model, epochs, out):
    words = [f"output_dir={out}", "hardware.workers=1", "protocol.test_fraction=0.5"]
    return mibci.run(model, epochs, "chronological", overrides=words)


def test_xdawn_finds_a_rare_wave_that_covariances_miss_and_nothing_without_it(tmp_path):
    def scores(model, microvolts):
        epochs = epochs_of(*oddball(microvolts), ("standard", "target"))
        trials = results_of(model, epochs, tmp_path / f"{model}{microvolts}").trials
        auc = roc_auc_score(trials.label == "target", trials.p_target)
        return auc, balanced_accuracy_score(trials.label, trials.predicted)

    assert min(scores("xdawn", 6)) > 0.8 and scores("tangent_space", 6)[0] < 0.7
    assert scores("xdawn", 0) == pytest.approx((0.5, 0.5), abs=0.1)


@pytest.mark.parametrize("model", ["cca", "trca", "xdawn"])
def test_an_exported_decoder_gives_the_stored_answers(model, tmp_path):
    classes = (*FLICKERS, "rest")
    epochs = epochs_of(*flicker(classes, microvolts=3, n=80), classes)
    results = results_of(model, epochs, tmp_path / "out")
    call_mibci("export", results.scores.unit[0], "--out", tmp_path / "decoder")
    decoder = mibci.load_decoder(tmp_path / "decoder")
    stored = results.trials[[f"p_{name}" for name in decoder.classes]]
    np.testing.assert_allclose(decoder.predict_proba(epochs[40:]), stored, atol=1e-4)
