import pickle
import random
import warnings

import mne
import numpy as np
import pytest
import torch
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from mibci.config.compose import compose_settings
from mibci.decoding.classifier import Classifier, _settings
from mibci.errors import UserError
from mibci.store.units import Store
from mibci.units.ingredients import make_source
from tests.running import SMALL

CHANNELS = ["C3", "Cz", "C4"]
RATE = 128


def planted(count=40, seed=0):
    """Noise, with a 10 Hz rhythm on C3 for one class and on C4 for the other."""
    generator, labels = np.random.default_rng(seed), np.arange(count) % 2
    signals = 10 * generator.standard_normal((count, 3, 2 * RATE))
    phases = generator.uniform(0, 2 * np.pi, (count, 1))
    signals[np.arange(count), 2 * labels] += 15 * np.sin(20 * np.pi * np.arange(2 * RATE) / RATE + phases)
    return signals, np.array(["right", "left"])[labels]


X, Y = planted()
NEW_X, NEW_Y = planted(seed=1)


def make(model="tangent_space", *overrides, **options):
    return Classifier(model, **{"sfreq": RATE, "channels": CHANNELS, "overrides": list(overrides)} | options)


def epochs_of(microvolts, names=CHANNELS, rate=RATE, tmin=0.0, types="eeg"):
    return mne.EpochsArray(microvolts * 1e-6, mne.create_info(names, rate, types), tmin=tmin, verbose="error")


@pytest.fixture(scope="module")
def fitted():
    return make().fit(X, Y)


@pytest.mark.parametrize(
    "words",
    [
        "dssicnn train.max_epochs=2 model.filters=4",
        "mi_bminet train.max_epochs=2 train.selection=validation train.vote=2 preprocess.window=250",
        "csp_lda preprocess.alignment=past preprocess.margin=0.3 preprocess.crop=[0.5,1.5]",
    ],
)
def test_it_answers_as_a_unit_does(run, out, words):
    model, *overrides = words.split()
    run(f"model={model}", "dataset.subjects=[1]", "seeds=[3]", *overrides)
    trials = make_source(compose_settings(SMALL)).load("1")
    first = trials.table.session == 1
    classifier = make(model, *overrides, sfreq=250, seed=3).fit(
        trials.signals[first], trials.table.label[first]
    )
    (unit,) = Store(out).units()
    expected = unit.predictions()["probabilities"]
    np.testing.assert_allclose(classifier.predict_proba(trials.signals[~first]), expected, atol=1e-6)


def test_a_recipe_is_whole_unless_it_is_overridden():
    assert _settings("dssicnn", []).train.max_epochs == 1500
    assert _settings("eegnet", ["recipe=dpmsnet"]).train.max_epochs == 200


@pytest.mark.parametrize("classes", [("b", "a"), (7, -1), (True, False), (10.25, 9.25)])
def test_labels_of_any_type_come_back(classes):
    labels, truth = ([classes[int(name == "left")] for name in names] for names in (Y, NEW_Y))
    classifier = make().fit(X, labels)
    assert classifier.classes_.tolist() == sorted(classes)
    assert classifier.predict(NEW_X).tolist() == truth
    assert classifier.score(NEW_X, [truth[1], *truth[1:]]) == 39 / 40


def test_cross_validation_and_a_search_over_models_and_overrides():
    assert is_classifier(make())
    assert cross_val_score(make(), X, Y, cv=2, scoring="roc_auc").tolist() == [1, 1]
    assert cross_val_score(Classifier("csp_lda"), epochs_of(X), Y, cv=2).tolist() == [1, 1]
    grid = {"model": ["csp_lda", "tangent_space"], "overrides": [["preprocess.band=[40,60]"], []]}
    search = GridSearchCV(make("eegnet"), grid, cv=2, error_score="raise").fit(X, Y)
    assert (search.cv_results_["mean_test_score"] > 0.8).tolist() == [False, True, False, True]
    assert search.score(NEW_X, NEW_Y) == 1


@pytest.mark.parametrize(
    "words", ["csp_lda", "eegnet", "recommended", "mi_bminet train.selection=validation train.vote=2"]
)
def test_a_pickled_one_answers_alike(words):
    classifier = make(*words.split(), "train.max_epochs=1").fit(X, Y)
    copy = pickle.loads(pickle.dumps(classifier))
    assert np.array_equal(copy.predict_proba(NEW_X), classifier.predict_proba(NEW_X))
    assert copy.get_params() == classifier.get_params()


class Power(torch.nn.Module):
    def __init__(self, n_chans, n_outputs, n_times):
        super().__init__()
        self.norm, self.out = torch.nn.BatchNorm1d(n_chans), torch.nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.out(self.norm(x.var(-1).log()))


def test_a_users_module_and_pipeline_learn_and_pickle():
    pipeline = make_pipeline(Covariances(), MDM())
    for model in (Power, pipeline):
        classifier = clone(make(model, "train.max_epochs=30", "train.lr=0.1")).fit(X, Y)
        assert classifier.score(NEW_X, NEW_Y) == 1
        copy = pickle.loads(pickle.dumps(classifier))
        assert np.array_equal(copy.predict_proba(NEW_X), classifier.predict_proba(NEW_X))


def test_a_refit_starts_afresh_and_follows_the_seed():
    classifier = make("mi_bminet", "train.max_epochs=1")
    first = classifier.fit(X, Y).predict_proba(NEW_X)
    assert classifier.fit(NEW_X, np.arange(40) % 3).predict_proba(X).shape == (40, 3)
    assert np.array_equal(classifier.fit(X, Y).predict_proba(NEW_X), first)
    assert not np.allclose(clone(classifier).set_params(seed=1).fit(X, Y).predict_proba(NEW_X), first)
    with pytest.raises(UserError):
        classifier.fit(X[0], Y)
    for unfitted in (classifier, clone(make().fit(X, Y))):
        with pytest.raises(NotFittedError):
            unfitted.predict(X)


def test_the_caller_is_left_alone(tmp_path, monkeypatch, capfd):
    def state():
        generators = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()
        return generators, torch.__config__.parallel_info(), list(warnings.filters)

    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "MIBCI_CACHE_DIR", "MNE_DATA"):
        monkeypatch.setenv(name, str(tmp_path / name))
    threads, signals = torch.get_num_threads(), X.astype(np.float32)
    torch.set_num_threads(3)
    try:
        before = state()
        classifier = make("mi_bminet", "train.max_epochs=1", seed=5).fit(signals, Y)
        pickle.loads(pickle.dumps(classifier)).predict(signals)
        assert state() == before
    finally:
        torch.set_num_threads(threads)
    assert np.array_equal(signals, X.astype(np.float32))
    assert (list(tmp_path.iterdir()), tuple(capfd.readouterr())) == ([], ("", ""))


@pytest.mark.parametrize("alignment", ["past", "all"])
def test_alignment_uses_one_recordings_trials(alignment):
    classifier = make("tangent_space", f"preprocess.alignment={alignment}").fit(X, Y)
    first = classifier.predict_proba(NEW_X)
    classifier.predict(5 * X)
    assert np.array_equal(classifier.predict_proba(NEW_X), first)
    assert np.allclose(classifier.predict_proba(NEW_X[:32]), first[:32]) == (alignment == "past")
    assert np.mean([classifier.predict(trial[None])[0] for trial in NEW_X] == NEW_Y) > 0.9


def test_epochs_are_volts_and_their_channels_go_by_name(fitted):
    more = np.concatenate([X, X[:, :2]], axis=1)
    epochs = epochs_of(more, [*CHANNELS, "Pz", "EOG"], types=["eeg"] * 4 + ["eog"])
    epochs.info["bads"] = ["Pz"]
    expected, classifier = fitted.predict_proba(NEW_X), Classifier("tangent_space").fit(epochs, Y)
    for given in (NEW_X, epochs_of(NEW_X[:, ::-1], CHANNELS[::-1])):
        np.testing.assert_allclose(classifier.predict_proba(given), expected, atol=1e-5)
    with pytest.raises(UserError, match="256 samples from -1 s"):
        classifier.predict(epochs_of(X, tmin=-1))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (X * 1e-6, r"in volts\. Multiply X by 1e\+06"),
        (X * 1e-3, r"in millivolts\. Multiply X by 1000"),
        (X * 1e3, r"Multiply X by 0\.001"),
        (epochs_of(X * 1e6), r"in microvolts\. Give .* x \* 1e-06"),
        (X[:, 0], r"Give \(trials, channels, samples\)"),
        (X.swapaxes(1, 2), "Swap the last two axes"),
        (X[:, :2], "Give C3, Cz, C4 in this order"),
        (X[:0], "empty"),
        (X + 1j, "real numbers"),
        ([X[0], X[1, :, 1:]], "equal length"),
        (np.where(np.arange(40)[:, None, None] == 7, np.nan, X), "NaN .* index 7"),
        (0 * X, "flat"),
        (epochs_of(X, ["C3", "Cz", "Oz"]), "no channel C4"),
        (epochs_of(X, rate=250), "at 250 Hz"),
        (mne.io.RawArray(X[0], mne.create_info(CHANNELS, RATE, "eeg"), verbose="error"), "Cut the recording"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_trials_are_refused_by_fit_and_predict(fitted, given, message):
    for call in (lambda: make().fit(given, Y), lambda: fitted.predict(given)):
        with pytest.raises(UserError, match=message):
            call()


def test_trials_or_labels_unlike_the_training_ones_are_refused(fitted):
    with pytest.raises(UserError, match="255 samples per trial"):
        fitted.predict(X[..., 1:])
    with pytest.raises(UserError, match="none of the classes"):
        fitted.score(X, np.arange(40) % 2)


@pytest.mark.parametrize(
    ("classifier", "labels", "message"),
    [
        (make(), None, "y is missing"),
        (make(), Y[1:], "each of the 40 trials"),
        (make(), ["a"] * 40, "one class"),
        (make(), [np.nan, *[0, 1, 1] * 13], "NaN at index 0"),
        (make(), [None, *Y[1:]], "missing labels"),
        (make(), np.linspace(0, 1, 40), "continuous"),
        (make(sfreq=None), Y, "no sampling rate"),
        (make(sfreq=-1), Y, "rate in Hz"),
        (make(channels="C3"), Y, "list of names"),
        (make(channels=["C3", "C3", "C4"]), Y, "C3 twice"),
        (make(seed=None), Y, "whole number"),
        (make(overrides="train.lr=1"), Y, "takes a list"),
        (make("eegnt"), Y, "Did you mean 'eegnet'"),
        (make("csp_lda", "dataset.tmax=1"), Y, "Its trials are X"),
        (make("csp_lda", "+protocol.folds=2"), Y, "Split the trials"),
        (make("csp_lda", "seeds=[1]"), Y, "seed=N"),
        (make("csp_lda", "model=eegnet"), Y, "first argument"),
        (make("csp_lda", "train.track_test=true"), Y, "no test trials"),
        (make("csp_lda", "hardware=slurm"), Y, "in this process"),
        (make("csp_lda", "preprocess.margin=0.5"), Y, r"preprocess.crop within \[0.5,1.5\]"),
        (make("csp_lda", "preprocess.margin=0.5", "preprocess.crop=[0.5,1.75]"), Y, "no room"),
        (make("csp_lda", "preprocess.margin=3"), Y, "Lower the margin"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_apply_is_refused(classifier, labels, message):
    with pytest.raises(UserError, match=message):
        classifier.fit(X, labels)


@pytest.mark.filterwarnings("ignore")
def test_in_moabbs_cross_session_evaluation(tmp_path, monkeypatch):
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    class Planted(FakeDataset):
        def _generate_raw(self, n_events, duration):
            raw, rhythm = (
                super()._generate_raw(n_events, duration),
                np.sin(20 * np.pi * np.arange(384) / RATE),
            )
            for onset, _, code in self._generate_events(n_events, duration):
                raw._data[2 * (code - 1), onset : onset + 384] += 2e-5 * rhythm
            return raw

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    dataset = Planted(("left_hand", "right_hand"), n_runs=1, n_subjects=1, n_events=30, seed=0)

    def scores(pipelines, **options):
        evaluation = CrossSessionEvaluation(
            LeftRightImagery(), [dataset], overwrite=True, hdf5_path=str(tmp_path), **options
        )
        return evaluation.process(pipelines)["score"].tolist()

    on_arrays = scores(
        {"classical": make(), "network": make("eegnet", "train.max_epochs=15", "train.lr=0.01")}
    )
    on_epochs = scores({"classical": Classifier("tangent_space")}, return_epochs=True)
    assert (len(on_arrays), len(on_epochs)) == (4, 2) and min(on_arrays + on_epochs) > 0.9
    dataset.unit_factor = 1
    with pytest.raises(UserError, match=r"by 1e\+06; in a MOABB evaluation, multiply dataset.unit_factor"):
        scores({"classical": make()})
