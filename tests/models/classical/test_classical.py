import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace as LibraryTangentSpace
from safetensors.numpy import load, save
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from mibci.errors import UserError
from mibci.models.classical.classifiers import Forest, Logistic, RadialSVM, ShrinkageLDA
from mibci.models.classical.csp import CSPLDA, FBCSPSVM, FBCSPForest
from mibci.models.classical.tangent_space import TangentSpace
from mibci.models.spec import InputSpec

DECODERS = {
    "tangent_space": (TangentSpace, None),
    "tangent_space_bank": (TangentSpace, 3),
    "csp_lda": (CSPLDA, None),
    "fbcsp_svm": (FBCSPSVM, 3),
    "fbcsp_svm_normalised": (partial(FBCSPSVM, normalise=True), 3),
    "fbcsp_rf": (partial(FBCSPForest, n_trees=15, normalise=True), 3),
}
every_decoder = pytest.mark.parametrize("name", DECODERS)


def problem(name, n_channels=6, n_classes=2, n_trials=60, n_samples=100):
    """Class k doubles source k, in the last band only."""
    build, n_bands = DECODERS[name]
    random = np.random.default_rng(0)
    labels = np.arange(n_trials) % n_classes
    sources = random.normal(size=(n_trials, n_bands or 1, n_channels, n_samples))
    sources[np.arange(n_trials), -1, labels % n_channels] *= 2
    x = (np.eye(n_channels) + 0.2 * random.normal(size=(n_channels, n_channels))) @ sources
    spec = InputSpec(tuple(map(str, range(n_channels))), n_samples, 100.0, n_classes, n_bands)
    return build(spec), x.reshape(n_trials, *spec.shape).astype(np.float32), labels


def held_out(decoder, x, labels, n_train=40):
    summaries = decoder.summarise(x)
    fitted = load(save(decoder.fit(summaries[:n_train], labels[:n_train], seed=0)))
    probabilities = decoder.predict_proba(fitted, summaries[n_train:])
    np.testing.assert_allclose(probabilities.sum(1), 1)
    return probabilities, np.mean(probabilities.argmax(1) == labels[n_train:])


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("classifier", [Logistic(1.0), ShrinkageLDA(), RadialSVM(1.0), Forest(10)], ids=type)
def test_arrays_predict_as_scikit_learn_does(classifier, n_classes):
    labels = np.arange(120) % n_classes
    features = 3 * np.random.default_rng(0).normal(size=(120, 5)) + 2 * np.eye(5)[labels] + 10
    model = classifier.fit(features[:80], labels[:80], seed=0)
    found = classifier.predict_proba(classifier.to_arrays(model), features)
    np.testing.assert_allclose(found, model.predict_proba(features), atol=1e-10)


def test_tangent_space_is_pyriemanns_pipeline_without_shrinkage():
    decoder, x, labels = problem("tangent_space")
    covariances = np.array([np.cov(trial) for trial in x])
    pipeline = make_pipeline(LibraryTangentSpace(), LogisticRegression()).fit(covariances[:40], labels[:40])
    found, _ = held_out(TangentSpace(decoder.spec, shrinkage=1e-9), x, labels)
    np.testing.assert_allclose(found, pipeline.predict_proba(covariances[40:]), atol=1e-4)


@every_decoder
@pytest.mark.parametrize(("n_channels", "n_classes"), [(3, 2), (3, 3), (12, 5)])
def test_learns(name, n_channels, n_classes):
    assert held_out(*problem(name, n_channels, n_classes))[1] >= 0.9


@every_decoder
def test_units_do_not_matter(name):
    decoder, x, labels = problem(name)
    rescaled = x * np.float32(2.0**-20) * np.float32([1, 2, 4, 1, 16, 1])[:, None]
    np.testing.assert_allclose(held_out(decoder, rescaled, labels)[0], held_out(decoder, x, labels)[0])


@every_decoder
@pytest.mark.parametrize("n_classes", [2, 3])
def test_survives_flat_and_redundant_channels_and_a_silent_trial(name, n_classes):
    decoder, x, labels = problem(name, 8, n_classes)
    x -= x[..., :6, :].mean(-2, keepdims=True)
    x[..., 6, :], x[..., 7, :], x[-1] = 187500, x[..., 0, :], 0
    assert held_out(decoder, x, labels)[1] >= 0.8


@every_decoder
@pytest.mark.parametrize(
    ("n_channels", "n_samples", "n_train"), [(1, 100, 20), (12, 8, 20), (6, 100, 4), (6, 100, 6)]
)
def test_survives_one_channel_short_trials_and_few_trials(name, n_channels, n_samples, n_train):
    probabilities, _ = held_out(*problem(name, n_channels, 3, 24, n_samples), n_train)
    assert np.isfinite(probabilities).all()


@every_decoder
def test_a_class_missing_from_training_gets_no_probability(name):
    decoder, x, labels = problem(name, n_classes=3)
    probabilities, accuracy = held_out(decoder, x[labels != 1], labels[labels != 1], 30)
    assert accuracy >= 0.9
    assert not probabilities[:, 1].any()


def test_fbcsp_selects_whole_pairs_from_the_telling_band():
    decoder, x, labels = problem("fbcsp_svm")
    selected = FBCSPSVM(decoder.spec, n_selected=1).fit(decoder.summarise(x), labels, 0)["selected"]
    assert selected.tolist() == [8, 9]


@pytest.mark.parametrize(("n_channels", "n_classes", "filters"), [(3, 2, 2), (6, 2, 4), (6, 3, 4)])
def test_normalised_variances_are_shares_of_their_band_and_class(n_channels, n_classes, filters):
    decoder, x, labels = problem("fbcsp_svm", n_channels, n_classes)
    summaries = decoder.summarise(x)
    plain, shares = (
        np.exp(each.features(each.fit(summaries, labels, 0), summaries)).reshape(len(x), -1, filters)
        for each in (
            FBCSPSVM(decoder.spec, n_selected=99, normalise=False),
            FBCSPSVM(decoder.spec, n_selected=99, normalise=True),
        )
    )
    np.testing.assert_allclose(shares, plain / plain.sum(-1, keepdims=True))


@pytest.mark.parametrize("build", [FBCSPSVM, partial(FBCSPForest, n_trees=15)], ids=["svm", "rf"])
def test_only_normalised_fbcsp_survives_a_louder_test_session(build):
    decoder, x, labels = problem("fbcsp_svm", n_channels=3)
    x[40:] *= 4
    assert held_out(build(decoder.spec, normalise=True), x, labels)[1] >= 0.9
    assert held_out(build(decoder.spec, normalise=False), x, labels)[1] <= 0.7


def test_normalised_fbcsp_keeps_the_power_of_a_lone_channel():
    decoder, x, labels = problem("fbcsp_svm_normalised", n_channels=1)
    x[labels == 1] *= 2
    assert held_out(decoder, x, labels)[1] >= 0.9


def test_refusals():
    decoder, x, labels = problem("csp_lda")
    with pytest.raises(UserError, match="two classes"):
        decoder.fit(decoder.summarise(x), 0 * labels, 0)
    with pytest.raises(UserError, match="flat"):
        decoder.fit(decoder.summarise(0 * x), labels, 0)
    with pytest.raises(UserError, match=r"preprocess\.bands"):
        FBCSPSVM(decoder.spec)


def test_torch_is_not_imported():
    modules = "sys, mibci.models.classical.csp, mibci.models.classical.tangent_space"
    script = f"import {modules}; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
