"""preprocess.steps, as a researcher would write them."""

import pickle
import sys

import numpy as np
import pytest

import mibci as library
from mibci.data.trials import TrialTable
from mibci.errors import UserError
from mibci.models.spec import InputSpec
from mibci.preprocessing.fitted import FittedSteps, Inputs
from mibci.preprocessing.own_steps import Lesson
from mibci.settings import PreprocessSettings
from mibci.store.units import StoredUnit

CODE = '''
import numpy as np

class Best:
    """The two channels whose power differs most between the classes, at half the length."""
    def fit(self, x, y):
        self.seen, self.labels = x[:, 0, 0].copy(), y
        power = np.log(x.var(-1))
        self.kept = np.argsort(power[y == 0].mean(0) - power[y == 1].mean(0))[[0, -1]]
        self.gain = 1 + power[y == 0].mean()
    def transform(self, x):
        return self.gain * x[:, self.kept, ::2]

class Running:
    total = 0
    def __call__(self, x):
        self.total = self.total + x.mean(0)
        return x - self.total

def over_batch(x): return (x - x.mean()) / x.std()
def over_trials(x): return (x - x.mean(0)) / (x.std(0) + 1e-6)
def flat(x): return x.reshape(len(x), -1)
def logarithm(x): return np.log(x)
def ragged(x): return x[..., : 10 + int(x[0, 0, 0] > 0)]
def broken(x): return x[:, 9]
def forgetful(x): x *= 2
'''
X = np.random.default_rng(0).normal(size=(30, 3, 40)).astype(np.float32)
LABELS = np.arange(30) % 2
SPEC = InputSpec(("C3", "Cz", "C4"), 40, 20.0, 2)
BEST = "preprocess.steps=[{_target_:lab_steps.Best}]"
NETWORK = ("model=eegnet", "train.max_epochs=1", "dataset.subjects=[1]")


@pytest.fixture(autouse=True)
def module(tmp_path, monkeypatch):
    (tmp_path / "lab_steps.py").write_text(CODE)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path / "lab_steps.py"
    sys.modules.pop("lab_steps", None)


def fitted(*parts, x=X, spec=SPEC, **lesson):
    parts = [{"_target_": f"lab_steps.{part}"} if isinstance(part, str) else part for part in parts]
    settings, table = PreprocessSettings(steps=parts), TrialTable.of_subject("1", LABELS[:20])
    return FittedSteps.fit(settings, Inputs(x, None, np.arange(20)), table, own=Lesson(spec, **lesson))[0]


def unseen(steps, x=X):
    return steps.apply(Inputs(x, None, np.arange(20, 30))).take(np.arange(10))[0]


def test_libraries_transformers_work_in_a_chain():
    from mne.decoding import Scaler

    pca = {"_target_": "sklearn.decomposition.PCA", "n_components": 2}
    steps = fitted(
        {"_target_": "mne.decoding.Scaler", "scalings": "mean"},
        {"_target_": "mne.decoding.UnsupervisedSpatialFilter", "estimator": pca},
        {"_target_": "pyriemann.spatialfilters.Xdawn", "nfilter": 2},
        {
            "_target_": "sklearn.preprocessing.FunctionTransformer",
            "func": {"_target_": "lab_steps.over_batch"},
        },
    )
    assert unseen(steps).shape == (10, 4, 40)
    alone = unseen(fitted({"_target_": "mne.decoding.Scaler", "scalings": "mean"}))
    np.testing.assert_allclose(alone, Scaler(scalings="mean").fit(X[:20]).transform(X[20:]), atol=1e-5)


def test_a_function_of_the_batch_lets_no_test_trial_see_another():
    steps, other = fitted("over_batch"), X.copy()
    other[21:] *= 50
    assert np.array_equal(unseen(steps)[0], unseen(steps, other)[0])


def test_each_band_of_a_filter_bank_has_its_own():
    bank = np.stack([X, X[:, ::-1]], axis=1)
    steps = fitted("Best", x=bank, spec=InputSpec(SPEC.channels, 40, 20.0, 2, n_bands=2))
    made = unseen(steps, bank)
    assert made.shape == (10, 2, 2, 20)
    np.testing.assert_allclose(made[:, 0], made[:, 1], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("flat", r"must return \(trials, channels, samples\), and gave shape \(1, 120\)"),
        ("forgetful", "gave a NoneType"),
        ("logarithm", "NaN"),
        ("ragged", "must agree"),
        ("broken", r"failed. IndexError.*lab_steps.py, line"),
        ("over_trials", "makes all trials the same"),
        ("Running", "remembers other trials"),
    ],
)
def test_a_faulty_step_is_named(name, said):
    with pytest.raises(UserError, match=rf"preprocess.steps.1 \(lab_steps.{name}\).*{said}"):
        fitted("over_batch", name)


def test_a_vote_refuses_only_steps_that_learn_from_labels():
    assert fitted({"_target_": "mne.decoding.Scaler", "scalings": "mean"}, voting=True).own
    with pytest.raises(UserError, match=r"learns from labels.*train.vote=1"):
        fitted("Best", voting=True)


def test_a_step_is_fitted_without_validation_and_travels_with_the_decoder(run, out, mibci, tmp_path, module):
    run(*NETWORK, BEST, "train.selection=validation", "preprocess.alignment=train")
    unit, folder = StoredUnit.open(next(out.glob("units/*"))), tmp_path / "decoder"
    assert "--trust-code" in mibci("export", unit.folder, "--out", folder, check=False).err
    mibci("export", unit.folder, "--out", folder, "--trust-code")
    mibci("explain", out, "--trust-code")  # checks the stored answers
    module.unlink()
    del sys.modules["lab_steps"]
    with pytest.raises(UserError, match="trust_code"):
        library.load_decoder(folder)
    decoder = library.load_decoder(folder, trust_code=True)
    step = decoder._model.steps.own.by_band[0][0].thing
    assert (
        0 < len(step.labels) == unit.record["n_train"] - unit.record["n_validation"] < unit.record["n_train"]
    )
    trials = np.random.default_rng(0).normal(size=(3, 3, 500)) * 10
    assert decoder.network_inputs(trials)["signals"].shape[1] == 2
    np.testing.assert_allclose(decoder.predict_proba(trials)[1], decoder.predict_proba(trials[1]), atol=1e-5)
    (folder / "steps.pickle").write_bytes((folder / "steps.pickle").read_bytes()[:-1])
    with pytest.raises(UserError, match=r"steps.pickle is damaged"):
        library.load_decoder(folder, trust_code=True)


def test_transfer_keeps_the_steps_that_were_fitted_on_the_others(run, out):
    run("model=eegnet", "train.max_epochs=1", "train.selection=last", "protocol=transfer", BEST)
    for folder in out.glob("units/*"):
        record = StoredUnit.open(folder).record
        step = library.load_decoder(folder, trust_code=True)._model.steps.own.by_band[0][0].thing
        assert len(step.labels) == record["n_train"] - record["transfer"]["n_own"] == 48


def test_a_classifier_takes_steps_and_pickles_them(module):
    x = np.random.default_rng(0).normal(size=(30, 3, 200)) * 10
    classifier = library.Classifier("tangent_space", sfreq=100, overrides=[BEST]).fit(x, LABELS)
    assert classifier._fitted.model.learner.estimator.spec.n_channels == 2
    assert np.array_equal(
        pickle.loads(pickle.dumps(classifier)).predict_proba(x), classifier.predict_proba(x)
    )
