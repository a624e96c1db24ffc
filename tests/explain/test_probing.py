from dataclasses import replace

import numpy as np
import pytest
import torch

from mibci.config.compose import compose_settings
from mibci.data.cohort import load_cohort
from mibci.explain.model_pictures import view_pictures
from mibci.explain.panels import Head
from mibci.explain.probing import FINAL_FEATURES, Probe, network_of, views_without_data
from mibci.preprocessing import per_trial
from mibci.preprocessing.fitted import FittedSteps, Inputs
from mibci.preprocessing.geometry import input_spec
from mibci.store.trained import TrainedModel
from mibci.training.building import make_learner
from mibci.units.ingredients import cache_of, make_source

CLASSES = "dataset.classes=[left_hand,right_hand,feet,tongue]"
DATA = ("dataset.subjects=[1]", "dataset.n_trials=4", "dataset.tmax=2", "dataset.channels=[C3,Cz,C4,Pz]")


def untrained(*overrides):
    settings = compose_settings([*DATA, CLASSES, *overrides])
    cohort, preprocess = load_cohort(make_source(settings), cache_of(settings)), settings.preprocess
    rows = np.arange(len(cohort.table))
    raw = cohort.signals()[rows]
    signals = Inputs(per_trial.signals(raw, preprocess, cohort.info), None, rows)
    steps, _ = FittedSteps.fit(preprocess, signals, cohort.table)
    model = TrainedModel(
        cohort.info, steps, make_learner(settings.model, input_spec(preprocess, cohort.info))
    )
    return Probe(model, model.prepare(raw), cohort.table.label, cohort, rows, None)


def test_saliency_is_the_gradient_at_the_electrodes_through_alignment_scaling_and_windows():
    steps = ("alignment=past", "standardise=channel", "window=300", "stride=100")
    probe = untrained("model=dssicnn", *(f"preprocess.{step}" for step in steps))
    inputs, arrays = probe.inputs, probe.model.steps.arrays
    x = torch.tensor(inputs.signals, requires_grad=True)
    seen = (torch.tensor(inputs.whiteners) @ x - torch.tensor(arrays["mean"])) / torch.tensor(arrays["scale"])
    network, graph = network_of(probe.model), torch.tensor(inputs.graphs)
    logits = sum(network(seen[..., start : start + 300], graph) for start in (0, 100, 200)) / 3
    (logits * torch.tensor(np.where(np.eye(4)[probe.labels], 1, -1 / 3))).sum().backward()
    expected = (x.grad * (x - x.mean(-1, keepdim=True))).abs().sum((1, 3)).detach()
    saliency, answers = probe.saliency()
    np.testing.assert_allclose(saliency, expected, rtol=2e-3)
    np.testing.assert_allclose(answers, probe.model.predict_proba(inputs), atol=1e-5)


@pytest.mark.parametrize(
    ("words", "of_weights", "of_trials"),
    [
        ("model=stgf", {"channel_graph", "time_slice_graph"}, set()),
        ("model=mffdanet preprocess.stride=170", {"graph", "self_loops"}, set()),
        ("model=dpmsnet", set(), {"channel_attention", "kernel_mixing"}),
        ("model=lidsn", {"channel_weights"}, {"sacm", "tcam", "before_tsia", "after_tsia"}),
        (
            "model=lidsn preprocess.alignment=none preprocess.power_bands=[[8,12],[16,24]] "
            "preprocess.power_window=1 preprocess.power_step=0.2",
            {"channel_weights"},
            {"sacm", "tcam", "before_tsia", "after_tsia"},
        ),
    ],
)
def test_each_paper_network_gives_its_stages_and_views(words, of_weights, of_trials):
    probe = untrained(*words.split())
    assert (probe.saliency()[0] > 0).all()
    features = probe.features()
    assert list(features) == [*network_of(probe.model).stages(), FINAL_FEATURES]
    assert {len(values) for values in features.values()} == {8}
    head, classes = Head.of(probe.model.info), probe.model.info.classes
    drawn = {p.name for view in probe.views() for p in view_pictures(view, head, classes, None)}
    assert drawn == of_weights | of_trials
    assert {view.name for view in views_without_data(probe.model)} == of_weights


def test_views_are_averaged_per_class_over_batches(monkeypatch):
    monkeypatch.setattr("mibci.explain.probing._BATCH_SAMPLES", 6000)
    probe = replace(untrained("model=lidsn"), labels=np.array([0, 0, 0, 1, 0, 3, 1, 0]))
    with torch.no_grad():
        each = network_of(probe.model).views(torch.tensor(probe.inputs.take(np.arange(8))[0]))[2].values
    means = probe.views()[2].values
    for label in (0, 1, 3):
        np.testing.assert_allclose(means[label], each[probe.labels == label].mean(0), atol=1e-4)
    assert np.isnan(means[2]).all()
