"""Models that are given as Python objects."""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC
from torch import nn

from mibci import Network, UserError, load_decoder
from mibci.config.from_python import settings_for
from mibci.execution.execute import plan_all, run_experiments
from mibci.execution.jobs import store_of
from mibci.training.building import make_learner
from tests.models.specs import make_spec
from tests.running import SMALL

SPEC = make_spec(3, 500, 2)


class Power(nn.Module):
    def __init__(self, n_chans, n_outputs, n_times, sfreq, hidden=4, activation=nn.ELU):
        super().__init__()
        self.told = (n_chans, n_outputs, n_times, sfreq)
        self.layers = nn.Sequential(nn.LazyLinear(hidden or 1), activation(), nn.LazyLinear(n_outputs))

    def forward(self, x):
        return self.layers(x.std(-1).log())


class OfSpec(Network):
    def __init__(self, spec, bias: bool = True):
        super().__init__(spec)
        self.layer = nn.Linear(spec.n_channels, spec.n_classes, bias)

    def forward(self, x):
        return self.layer(x.std(-1))


class FirstFeature(ClassifierMixin, BaseEstimator):
    """Has `predict` alone."""

    def fit(self, x, y):
        self.classes_, self.middle_ = np.unique(y), x[:, 0].mean()
        return self

    def predict(self, x):
        return (x[:, 0] > self.middle_).astype(int)


def after_power(classifier):
    return make_pipeline(FunctionTransformer(lambda x: np.log(x.var(-1))), classifier)


def built(model, *overrides):
    return make_learner(settings_for(model, overrides).model, SPEC)


@pytest.fixture
def planned(out):
    common = [*SMALL, "dataset.subjects=[1]", f"output_dir={out}", "hardware.workers=1", "train.max_epochs=2"]
    return lambda model, *overrides: plan_all([settings_for(model, [*common, *overrides])])[0]


def stored(experiment):
    assert run_experiments([experiment]) == {}
    return store_of(experiment.settings).unit(experiment.units[0].key)


def test_arguments_come_from_the_data_a_partial_and_overrides():
    net = built(partial(Power, hidden=5, activation=nn.Tanh), "model.hidden=6").network.net
    assert net.told == (3, 2, 500, 250) and net.layers[0].out_features == 6 and type(net.layers[1]) is nn.Tanh
    assert type(built(Power, "+model.activation=ReLU").network.net.layers[1]) is nn.ReLU
    assert built(OfSpec, "model.bias=false").network.layer.bias is None
    assert settings_for(Power, ["recipe=atcnet"]).train.batch_size == 64


def test_the_key_follows_the_arguments_however_they_are_given(planned):
    assert planned(partial(Power, hidden=5)).key == planned(Power, "model.hidden=5").key
    assert planned(Power).key == planned(Power, "model.hidden=4").key
    others = [
        Power,
        partial(Power, hidden=5),
        partial(Power, hidden=None),
        partial(Power, activation=nn.Tanh),
    ]
    forests = [after_power(RandomForestClassifier(max_features=count)) for count in (1, 1.0, 2)]
    assert len({planned(model).key for model in [*others, *forests]}) == 7
    assert planned(forests[0], "model.randomforestclassifier__max_features=2").key == planned(forests[2]).key


@pytest.mark.parametrize("model", [Power, after_power(LogisticRegression())], ids=["module", "pipeline"])
def test_the_stored_model_opens_only_with_trust_and_answers_as_it_did(
    planned, mibci, out, model, monkeypatch
):
    experiment = planned(model)
    unit = stored(experiment)
    assert planned(model).key == experiment.key
    with monkeypatch.context() as patch:
        patch.setattr("mibci.training.by_value.loads", lambda content: pytest.fail("code was loaded"))
        assert mibci("results", out).rows[0]["model"] in ("Power", "FunctionTransformer+LogisticRegression")
        with pytest.raises(UserError, match="trust_code=True"):
            load_decoder(unit.folder)
    for _ in range(2):  # the second replaces the first
        mibci("export", unit.folder, "--out", out / "decoder", "--trust-code")
    trials = experiment.cohort.entries["1"].array("signals")[experiment.units[0].fold.test]
    answers = load_decoder(out / "decoder", trust_code=True).predict_proba(trials)
    np.testing.assert_allclose(answers, unit.predictions()["probabilities"], atol=1e-5)
    (unit.folder / "model.pickle").unlink()
    with pytest.raises(UserError, match=r"lacks model\.pickle"):
        load_decoder(unit.folder, trust_code=True)


@pytest.mark.parametrize(
    "classifier", [LogisticRegression(C=0.01), SVC(), FirstFeature(), RandomForestClassifier(5)], ids=repr
)
def test_a_pipeline_answers_as_scikit_learn_does(classifier):
    labels = np.arange(40) % 2
    x = np.random.default_rng(0).normal(size=(40, 3, 500)) * (1 + 0.05 * labels[:, None, None])
    pipeline = after_power(classifier)
    estimator = built(pipeline).estimator
    answers = estimator.predict_proba(estimator.fit(x[:20], labels[:20], 7), x[20:])
    assert not hasattr(classifier, "classes_")
    if hasattr(classifier, "random_state"):
        classifier.random_state = 7
    assert answers.argmax(-1).tolist() == pipeline.fit(x[:20], labels[:20]).predict(x[20:]).tolist()
    np.testing.assert_allclose(answers.sum(-1), 1)
    if hasattr(pipeline, "predict_proba"):
        np.testing.assert_allclose(answers, pipeline.predict_proba(x[20:]))


def test_a_classifier_of_flat_features_is_told_what_it_gets():
    with pytest.raises(UserError, match=r"shape \(4, 3, 500\).*Covariances"):
        built(LinearDiscriminantAnalysis()).estimator.fit(np.ones((4, 3, 500)), np.arange(4) % 2, 0)


def test_no_fold_trains_a_shared_part_for_the_next():
    part = nn.Sequential(nn.Flatten(), nn.Linear(1500, 2))
    model, before = settings_for(lambda: part, []).model, part[1].bias.clone()
    make_learner(model, SPEC).network.net[1].bias.data += 1
    assert torch.equal(make_learner(model, SPEC).network.net[1].bias, before)
    assert torch.equal(part[1].bias, before)


def test_a_final_softmax_is_not_applied_twice():
    network = built(
        lambda n_outputs: nn.Sequential(nn.Flatten(), nn.LazyLinear(n_outputs), nn.Softmax(1))
    ).network
    x = torch.randn(4, 3, 500)
    torch.testing.assert_close(network(x).softmax(-1), network.net(x))


@pytest.mark.parametrize(
    ("model", "overrides", "message"),
    [
        (Power(3, 2, 500, 250), [], "instance of Power.*model=Power"),
        (SVC, [], r"model=SVC\(\)"),
        (3, [], "model must be .* and is a int"),
        (nn.Linear, [], "needs in_features, out_features.*n_chans"),
        (Power, ["model.hiden=3"], "Did you mean 'model.hidden'"),
        (Power, ["model=eegnet"], "given twice"),
        (partial(Power, n_chans=22), [], "n_chans comes from the data"),
        (lambda n_times: nn.Linear(n_times, 2), [], r"\(batch, 2\) logits, but gave \(2, 3, 2\)"),
        (lambda n_times: nn.LSTM(n_times, 2), [], "but gave a tuple"),
        (lambda: nn.Linear(7, 2), [], r"fails on examples of shape \(3, 500\).*RuntimeError"),
        (after_power(Ridge()), [], "predicts no classes"),
        (after_power(SVC()), ["model.svc__c=1"], "Did you mean 'model.svc__C'"),
    ],
)
def test_a_mistake_is_named(model, overrides, message):
    with pytest.raises(UserError, match=message):
        built(model, *overrides)


def test_a_yaml_file_can_name_a_plain_module(run, mibci, out, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "model").mkdir()
    (tmp_path / "model/plain.yaml").write_text(
        f"# @package _global_\nmodel: {{name: plain, _target_: {__name__}.Power, hidden: 2}}"
    )
    run("model=plain", "dataset.subjects=[1]", "train.max_epochs=1", f"--config-dir={tmp_path}")
    assert (
        store_of(settings_for("plain", [f"output_dir={out}"], tmp_path))
        .units()[0]
        .record["run"]["parameters"]
        == 14
    )


SCRIPT = """
import os, sys
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from mibci.execution.execute import missing_units, plan_all, run_experiments
from mibci.config.from_python import settings_for

print("started")
exec('''
def power(x):
    return x.var(-1) ** POWER * ("mu" in BANDS)
''')
POWER, BANDS = 1, {"mu", "beta", "gamma", "theta"}
for POWER in map(float, os.environ["POWERS"].split()):
    model = make_pipeline(FunctionTransformer(power), LogisticRegression())
    experiments = plan_all([settings_for(model, sys.argv[1:])])
    print(len(missing_units(experiments)), run_experiments(experiments))
"""


def test_a_script_without_a_guard_works_with_workers_and_resumes_until_it_is_edited(tmp_path, out):
    (tmp_path / "script.py").write_text(SCRIPT)
    words = [sys.executable, tmp_path / "script.py", *SMALL, f"output_dir={out}"]
    for workers, powers, said in ((2, "1", "2 {}"), (1, "1 0.5", "0 {}\n2 {}")):
        environment = os.environ | {"POWERS": powers, "PYTHONHASHSEED": str(workers)}
        done = subprocess.run(
            [*words, f"hardware.workers={workers}"], env=environment, capture_output=True, text=True
        )
        assert done.stdout == f"started\n{said}\n", done.stderr
