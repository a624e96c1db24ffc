"""A setting takes effect, or is named as not applying and is left out of the key."""

from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lightning import Callback
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from torch import nn

from mibci import UserError
from mibci.config.from_python import settings_for
from mibci.folders import CONF
from mibci.papers.cells import Composer, parse_override
from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.geometry import Windows
from mibci.settings import STEERING, HardwareSettings, PreprocessSettings, TrainSettings
from mibci.store.units import StoredUnit
from mibci.training.building import make_learner
from mibci.training.task import Task
from mibci.units.idle import acting, not_applying, why_idle
from mibci.units.plan import plan_experiment
from mibci.units.train import train_unit
from tests.config.test_from_python import Power, after_power
from tests.models.specs import make_spec

MODELS = sorted(path.stem for path in (CONF / "model").glob("*.yaml"))
DATA = ["dataset.subjects=[1,2,3]", "dataset.n_trials=21", "dataset.channels=[C3,Cz,C4]", "dataset.sfreq=100"]
# For each key, values that no shipped file has, if there are such.
TRAIN = {
    "max_epochs": 5, "max_steps": 3, "batch_size": 5, "optimizer": "adamw", "lr": 0.3, "beta2": 0.5,
    "weight_decay": 0.3, "schedule": "step", "plateau_epochs": 1, "min_lr": 0.15, "selection": "validation",
    "validation_fraction": 0.5, "validation_split": "subjects", "monitor": "loss", "patience": 1,
    "second_stage_epochs": 1, "label_smoothing": 0.3, "class_weighted": True, "rdrop": 3.0,
    "augmentation": "recombine_only", "copies": 2, "segments": 3, "track_test": True, "vote": 2,
    "transfer": "pool", "finetune_epochs": 1, "finetune_lr": 0.02, "adaptation": "entropy",
    "adaptation_trials": 3, "adaptation_lr": 0.02, "beta1": 0.3, "warmup_epochs": 2, "mixup_alpha": 3.0,
    "loss": {"_target_": "torch.nn.MultiMarginLoss"}, "pretrained": "absent.pt", "freeze": ["*.0.*"],
    "lr_groups": {"*.2.*": 0.01},
    "callbacks": {"halve": {"_target_": "tests.units.test_idle.Halve"}},
}  # fmt: skip
PREPROCESS = {
    "regress_eog": True, "crop": (0.5, 2.0), "margin": 0.2, "sfreq": 90.0, "band": (7.0, 29.0),
    "filter": "fir", "order": 2, "causal": True, "graph_edges": 2, "bands": [(7.0, 13.0)],
    "bank_filter": "butterworth", "bank_causal": False, "power_bands": [(7.0, 13.0)], "power_window": 1.0,
    "power_step": 0.2, "alignment": "train", "alignment_scope": "subject", "alignment_shrinkage": 0.5,
    "standardise": "trial", "window": 100, "stride": 30, "steps": [{"_target_": "numpy.tanh"}],
    "interpolate": True, "ica": "frontal", "notch": 40.0, "baseline": (0.5, 0.7), "reference": "average",
    "reject": 500.0, "reject_test": True,
}  # fmt: skip
TRAINER = {"gradient_clip_val": 0.01, "gradient_clip_algorithm": "value", "accumulate_grad_batches": 2}
VALUES = {f"train.{k}": v for k, v in TRAIN.items()} | {f"preprocess.{k}": v for k, v in PREPROCESS.items()}
VALUES |= {f"trainer.{k}": v for k, v in TRAINER.items()}
_composer = cache(Composer)


def composed(*words):
    return _composer().settings([parse_override(word) for word in (*DATA, *words)])


def changed(settings, key, value=None):
    section, name = key.split(".")
    if section == "trainer":
        return replace(settings, trainer=settings.trainer | {name: VALUES[key]})
    own = replace(getattr(settings, section), **{name: VALUES[key] if value is None else value})
    return replace(settings, **{section: own})


def is_named(settings, key):
    return any(
        key in sentence.replace(",", "").split(" do")[0].split() for sentence in not_applying(settings)
    )


def test_every_key_is_tried():
    assert set(TRAIN) == {field.name for field in fields(TrainSettings)}
    assert set(PREPROCESS) == {field.name for field in fields(PreprocessSettings)}
    assert set(TRAINER) == set(STEERING)


def test_for_every_model_a_change_is_kept_or_else_named():
    for model in MODELS:
        plain = composed(f"model={model}")
        assert not not_applying(plain)
        unchanged = acting(plain)
        for key in VALUES:
            if (other := changed(plain, key)) != plain:
                assert is_named(other, key) == (acting(other) == unchanged), (model, key)


class Halve(Callback):
    def on_train_epoch_start(self, trainer, module):
        trainer.optimizers[0].param_groups[0]["lr"] /= 2


class Tiny(nn.Module):
    def __init__(self, n_outputs):
        super().__init__()
        self.layers = nn.Sequential(nn.LazyBatchNorm1d(), nn.Dropout(0.2), nn.LazyLinear(n_outputs))

    def forward(self, x):
        return self.layers(x.std(-1).log().flatten(1))


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """The first unit's key and what it gives, when it is trained with the settings as they are written."""

    def train(written):
        folder = tmp_path_factory.mktemp("unit")
        written = replace(written, output_dir=str(folder))
        unit = plan_experiment(written).units[0]
        train_unit(
            replace(unit, settings=written), folder / "unit", folder / "state", "cpu", lambda share: None
        )
        stored = StoredUnit.read(folder / "unit")
        curve = [{name: value for name, value in row.items() if name != "seconds"} for row in stored.curve()]
        gave = (stored.predictions()["probabilities"].tobytes(), curve, stored.record["validation"])
        return (unit.key, unit.description), gave

    return train


@cache
def tiny(*words):
    return settings_for(Tiny, [*DATA, "train.max_epochs=6", "train.lr=0.2", "train.batch_size=16", *words])


# Each is a world in which other keys act. All networks share the one loop, so a tiny one stands for them.
WORLDS = {
    "plain": (lambda: tiny(), [*TRAIN, *TRAINER]),
    "validating": (
        lambda: tiny(
            "protocol=loso", "train.selection=two_stage", "train.schedule=plateau", "dataset.effect=0"
        ),
        ["validation_fraction", "validation_split", "monitor", "patience", "vote", "plateau_epochs"],
    ),
    "augmenting": (
        lambda: tiny("train.augmentation=recombine", "train.weight_decay=0.1", "train.schedule=cosine"),
        ["copies", "segments", "optimizer", "min_lr"],
    ),
    "with parts": (
        lambda: tiny(
            "train.optimizer=torch.optim.RMSprop",
            "train.schedule=torch.optim.lr_scheduler.CosineAnnealingLR",
            "train.loss=torch.nn.MultiMarginLoss",
            "trainer.gradient_clip_val=0.01",
        ),
        ["beta1", "beta2", "weight_decay", "min_lr", "label_smoothing", "gradient_clip_algorithm"],
    ),
    "mixing": (
        lambda: tiny("train.augmentation=mixup", "train.optimizer=sgd"),
        ["mixup_alpha", "copies", "segments", "beta1", "beta2"],
    ),
    "transferring": (
        lambda: tiny("protocol=transfer", "train.adaptation=entropy"),
        ["transfer", "finetune_epochs", "finetune_lr", "min_lr", "adaptation_trials", "adaptation_lr"],
    ),
    "classical": (lambda: composed("model=csp_lda", "protocol=transfer"), [*TRAIN, *TRAINER]),
}


@pytest.mark.parametrize("world", WORLDS)
def test_a_change_gives_another_result_unless_it_is_named(result, world):
    make, names = WORLDS[world]
    key, gave = result(plain := make())
    for name in (f"train{'er' * (name in TRAINER)}.{name}" for name in names):
        try:
            other_key, other_gave = result(other := changed(plain, name))
        except UserError as error:
            assert name in str(error)
            continue
        # Two ways to choose an epoch can agree by luck.
        again = (
            result(replace(plain, seeds=[n]))[1] == result(replace(other, seeds=[n]))[1] for n in range(1, 6)
        )
        same = other_gave == gave and (other_key == key or all(again))
        assert is_named(other, name) == (other_key == key) == same, name


@settings(max_examples=8)
@given(st.sets(st.sampled_from(sorted(VALUES)), max_size=9), st.sampled_from(["loso", "transfer"]))
def test_all_that_is_idle_can_change_at_once_and_change_nothing(result, keys, protocol):
    plain = tiny(f"protocol={protocol}", "train.max_epochs=2")
    for key in sorted(keys - {"preprocess.regress_eog", "preprocess.graph_edges", "preprocess.margin"}):
        plain = changed(plain, key)
    other = plain
    for key in why_idle(plain):
        if acting(changed(other, key)) == acting(plain):
            other = changed(other, key)
    try:
        expected = result(plain)
    except UserError:
        return
    assert result(other) == expected and not_applying(other)


def test_a_users_network_is_built_to_see_whether_it_has_dropout():
    said = []
    for model, applies in ((Tiny, True), (Power, False)):
        plain, other = (
            plan_experiment(settings_for(model, [*DATA, f"train.rdrop={weight}"]), said.append)
            for weight in (0, 1)
        )
        assert (plain.key != other.key) == applies
    assert [line for line in said if "rdrop" in line] == [
        "Note: train.rdrop does not apply to Power as it has no dropout."
    ]


def test_a_sweep_over_an_idle_setting_trains_once_and_says_so_once(run, out):
    said = run("-m", "model=csp_lda", "train.lr=0.1,0.01", "dataset.subjects=[1]").err
    assert said.count("train.lr does not apply to csp_lda") == 1 and "Training 1 unit" in said
    assert StoredUnit.read(next(out.glob("units/*"))).settings["train"]["lr"] == TrainSettings.lr


def test_a_unit_that_was_keyed_with_an_idle_setting_is_reused_but_not_as_a_weighted_one(
    run, out, monkeypatch
):
    words = ("model=csp_lda", "dataset.subjects=[1]")
    with monkeypatch.context() as earlier:  # as the last release did
        earlier.setattr("mibci.units.plan.acting", lambda settings, lacking: settings)
        earlier.setattr("mibci.units.plan.is_estimator", lambda model: False)
        earlier.setattr("mibci.training.learner.takes_weights", lambda estimator: False)
        run("-m", *words, "train.lr=0.1", "train.class_weighted=false,true")
    assert "Training" not in run(*words, "train.lr=0.1").err
    assert "Training 1 unit" in run(*words, "train.lr=0.1", "train.class_weighted=true").err
    assert sum(StoredUnit.read(unit).settings["train"]["class_weighted"] for unit in out.glob("units/*")) == 1


def fitted_answers(model, weighted):
    """For trials of which a tenth are of the second class, and whose classes differ little."""
    labels = (np.arange(200) % 10 == 0).astype(int)
    shape = (200, 2, 3, 50) if "fbcsp" in str(model) else (200, 3, 50)
    x = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    x[labels == 1, ..., 0, :] *= 1.1
    named = composed(f"model={model}") if isinstance(model, str) else settings_for(model, [])
    spec = replace(make_spec(3, 50, 2), n_bands=2 if len(shape) == 4 else None)
    inputs, windows = Inputs(x, None, np.arange(200)), Windows(50, 50, 1)
    train, learner = TrainSettings(class_weighted=weighted), make_learner(named.model, spec)
    learner.fit(Task(inputs, labels, labels > 1, windows, train, HardwareSettings(), 0))
    return is_named(replace(named, train=train), "train.class_weighted"), learner.predict(inputs, windows)[
        ..., 1
    ]


PIPELINES = [LogisticRegression(), LinearDiscriminantAnalysis(), GridSearchCV(SVC(), {"C": [1]}, cv=2)]


@pytest.mark.parametrize(
    "model", ["tangent_space", "csp_lda", "fbcsp_svm", "fbcsp_rf", *map(after_power, PIPELINES)], ids=type
)
def test_class_weights_favour_the_rare_class(model):
    (_, plain), (named, weighted) = (fitted_answers(model, weighted) for weighted in (False, True))
    assert not named and weighted.mean() > plain.mean() + 0.02


@pytest.mark.parametrize("classifier", [KNeighborsClassifier(), SVC(class_weight="balanced")], ids=repr)
def test_a_pipeline_that_cannot_take_class_weights_is_named(classifier):
    (_, plain), (named, weighted) = (fitted_answers(after_power(classifier), w) for w in (False, True))
    assert named and np.array_equal(plain, weighted)
