"""model=braindecode model.source=NAME."""

from functools import partial

import pytest
import torch
from torch import nn
from torch.nn.functional import cross_entropy

from mibci.config.from_python import settings_for
from mibci.errors import UserError
from mibci.folders import CONF
from mibci.models.library.by_name import sources
from mibci.training.building import make_learner
from tests.models.specs import make_inputs, make_spec

pytestmark = pytest.mark.filterwarnings("ignore")


def network(source, spec=None, **arguments):
    model = {"_target_": "mibci.models.library.by_name.ByName", "source": source, **arguments}
    return make_learner(model, spec or make_spec(3, 1000, 2)).network


@pytest.mark.parametrize("source", ["EEGNeX", "SincShallowNet", "TCN", "DGCNN", "Labram"])
def test_a_few_steps_fit_a_batch(source):
    net = network(source)
    (x,), labels = make_inputs(net.spec, batch=2), torch.arange(2)
    optimizer, before = torch.optim.Adam(net.parameters(), 1e-4), cross_entropy(net(x), labels).item()
    for _ in range(3):
        optimizer.zero_grad()
        cross_entropy(net(x), labels).backward()
        optimizer.step()
    assert cross_entropy(net(x), labels) < before and net(x[:1]).shape == (1, 2)


def test_it_is_told_its_arguments_and_the_electrodes():
    net = network("EEGNet", F1=4, activation="ReLU").net
    assert net.F1 == 4 and any(type(module) is nn.ReLU for module in net.modules())
    assert [(one["ch_name"], one["loc"][0] > 0.03) for one in net.chs_info[::2]] == [
        ("C3", False),
        ("C4", True),
    ]


@pytest.mark.parametrize(
    ("source", "more", "message"),
    [
        ("eegnex", {}, "model.source=EEGNeX.*Choose from: ATCNet"),
        ("EEGNeX", {"drop_prop": 1}, "Did you mean 'model.drop_prob'"),
        ("REVE", {}, "downloads"),
        ("SignalJEPA", {}, "not a classifier"),
        ("EEGNet", {"spec": make_spec(3, 8, 2)}, r"shape \(3, 8\).*dataset\.tmax"),
        ("EEGNet", {"spec": make_spec(3, 1000, 2, n_bands=2)}, "preprocess.bands=null"),
    ],
)
def test_refusals(source, more, message):
    with pytest.raises(UserError, match=message):
        network(source, **more)


def test_steegformer_does_not_look_up_its_channels(monkeypatch):
    monkeypatch.setattr("braindecode.models.steegformer._channel_index", lambda: pytest.fail("a download"))
    assert network("STEEGFormer", depth=1).net._chs_info is None


def test_the_class_is_the_same_experiment_as_its_name():
    by_name = settings_for("braindecode", ["model.source=EEGNeX", "+model.drop_prob=0.1"])
    assert settings_for(partial(sources()["EEGNeX"], drop_prob=0.1), []) == by_name
    with_class = settings_for(partial(sources()["EEGNet"], activation=nn.Tanh), [])
    assert nn.Tanh in map(type, make_learner(with_class.model, make_spec(3, 1000, 2)).network.modules())


def test_results_are_named_after_the_source(run, mibci, out):
    words = ("model=braindecode", "dataset.subjects=[1]", "train.max_epochs=1")
    run("-m", *words, "model.source=EEGNet,EEGITNet")
    assert {row["model"] for row in mibci("results", out).rows} == {"EEGNet", "EEGITNet"}
    assert "+model.F1=VALUE" in run(*words, "model.F1=4", check=False).err


def test_the_manual_accounts_for_every_network():
    page = (CONF / "model/braindecode.yaml").read_text(encoding="utf-8")
    assert [name for name in sources() if f"`{name}`" not in page] == []
