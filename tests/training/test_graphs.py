"""Replayed steps equal eager ones, or they are not used.

Each test runs on a traced stand-in, and on CUDA graphs if there is a GPU: `-m gpu` picks those.
"""

import random
from dataclasses import replace

import numpy as np
import pytest
import torch

from mibci.checking import build
from mibci.models.recommended.network import Recommended
from mibci.settings import HardwareSettings, TrainSettings
from mibci.training import graphs, runtime
from mibci.training.task import Replays, Task
from tests.models.shipped import CONFIGS, NETWORKS, background, learner_of, preprocessed, recording
from tests.training.test_loop import Small, fit_network, make_task, same_weights
from tests.training.traced import DEVICES, stand_in

INFO = recording("Fz C3 Cz C4 Pz", 3, 100)
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(params=DEVICES)
def device(request, monkeypatch):
    runtime.say_once.cache_clear()
    if request.param == "cpu":
        stand_in(monkeypatch)
    return request.param


def on(device, task, **hardware):
    return replace(task, device=device, hardware=HardwareSettings(graphs=True, **hardware), replays=Replays())


def scores(history):
    return [{name: value for name, value in row.items() if name != "seconds"} for row in history.curve]


def against_eager(make, task):
    """Trains both ways, and requires the same bits. A fold that streams is never replayed."""
    eager = replace(task, hardware=replace(task.hardware, resident_gb=0), replays=Replays())
    (first, curve), (second, eager_curve) = (
        (net := make(), scores(fit_network(net, t))) for t in (task, eager)
    )
    assert eager.replays.count == 0 and curve == eager_curve and same_weights(first, second)
    return task.replays


def shipped(name, device):
    """Five steps and three batches of validation in each epoch, of two examples each."""
    inputs, _, windows = preprocessed(name, INFO, background(INFO, 16, np.random.default_rng(0)), 16)
    changes = {"batch_size": 2, "max_epochs": 1, "warmup_epochs": 0, "selection": "validation", "vote": 1}
    settings = build(TrainSettings, CONFIGS[name].get("train", {}) | changes, "train")
    task = Task(inputs, np.arange(16) % 2, np.arange(16) >= 10, replace(windows, count=1), settings, None, 0)
    return on(device, task)


@pytest.fixture
def checked(monkeypatch):
    """The outcome of each comparison of a replay, on a new batch, with the eager pass from the same state."""
    found, agree = [], graphs.Graphs._agree

    def noting(self, replayed, state, eager):
        found.append((len(eager[None]) > 1, agree(self, replayed, state, eager)))
        return found[-1][1]

    monkeypatch.setattr(graphs.Graphs, "_agree", noting)
    monkeypatch.setattr("mibci.training.examples.Examples.evaluation_size", 2)
    return found


@pytest.mark.parametrize("name", NETWORKS)
def test_every_network_is_fit_for_capture(name, device, checked):
    fit_network(learner_of(name, INFO).network, task := shipped(name, device))
    assert task.replays.eager_because is None
    assert checked == [(True, True)] * 3 + [(False, True)] * 2


@pytest.mark.parametrize(
    "draw", [lambda: int(torch.randint(-10, 11, ())), lambda: np.random.randint(-10, 11)]
)
def test_a_shift_that_is_drawn_on_the_host_is_not(device, monkeypatch, draw):
    monkeypatch.setattr(Recommended, "jittered", lambda self, x: x.roll(draw(), -1))
    fit_network(learner_of("recommended", INFO).network, task := shipped("recommended", device))
    assert task.replays.eager_because and task.replays.count == 0


class Quiet(Small):
    end_epoch = Small.__base__.end_epoch

    def loss(self, inputs, labels, criterion):
        logits, loss = super().loss(inputs, labels, criterion)
        self.log("spread", logits.std())
        return logits, loss + logits.square().mean() / 100

    def constrain(self):
        self.layers[3].weight.data.renorm_(2, 0, 0.5)


RECIPES = {
    "rates that change": {"schedule": "cosine", "warmup_epochs": 2, "lr_groups": {"layers.1.*": 0.001}},
    "a rate for each step": {
        "schedule": {"_target_": "torch.optim.lr_scheduler.OneCycleLR", "cycle_momentum": False}
    },
    "two stages": {"selection": "two_stage", "patience": 6, "schedule": "plateau", "plateau_epochs": 1},
    "augmented": {"augmentation": ["cutmix", "recombine", "mixup"], "rdrop": 0.5, "class_weighted": True},
    "sgd": {"optimizer": "sgd", "schedule": "step", "freeze": ["layers.1.*"]},
}


@pytest.mark.parametrize("recipe", RECIPES)
def test_replayed_training_equals_eager(device, recipe):
    replays = against_eager(Quiet, on(device, make_task(**RECIPES[recipe])))
    assert replays.eager_because is None and replays.count > 15


def test_so_does_balanced_training(device):
    assert against_eager(Quiet, on(device, replace(make_task(), own=np.arange(41) < 9))).count > 15


@pytest.mark.parametrize("precision", ["bfloat16", "float16"])
def test_and_mixed_precision(device, precision):
    assert against_eager(Quiet, on(device, make_task(), precision=precision)).count > 15


def test_the_rate_reaches_the_optimiser(device):
    """Eager steps read it from the same buffer, so hold them against training without graphs."""
    task = on(device, make_task(schedule="cosine", max_epochs=6))
    replayed, plain = (
        scores(fit_network(Quiet(), t)) for t in (task, replace(task, hardware=HardwareSettings()))
    )
    assert task.replays.count and replayed == [pytest.approx(row, abs=1e-4) for row in plain]


def test_validation_is_replayed(device):
    task = on(device, make_task("validation"))
    fit_network(Quiet(), task)
    # Of each shape, one batch is eager and three are checked. The first step also starts the optimiser.
    assert task.replays.count == (12 * 3 - 5) + (12 - 4) + (12 - 4)


def test_a_resumed_unit_equals_an_unbroken_one(device, tmp_path):
    def stop(share):
        if share >= 0.3:
            raise InterruptedError

    task = on(device, make_task("two_stage", schedule="cosine", max_epochs=20), checkpoint_seconds=0)
    with pytest.raises(InterruptedError):
        fit_network(Quiet(), replace(task, checkpoint=tmp_path / "state", progress=stop))
    before, resumed, unbroken = task.replays.count, Quiet(), Quiet()
    assert fit_network(resumed, replace(task, checkpoint=tmp_path / "state")).resumed_at == [12]
    assert 0 < before < task.replays.count
    fit_network(unbroken, task)
    assert same_weights(resumed, unbroken)


OUTSIDE = {}


class Unruly(Quiet):
    def __init__(self, scale, between=lambda self, epoch: None):
        super().__init__()
        self.scale, self.between, self.count, self.rate = scale, between, 0, 1.0
        self.own = None
        self.register_buffer("level", torch.ones(()))
        OUTSIDE.update(calls=0, rate=1.0)
        np.random.seed(0)
        random.seed(0)

    def forward(self, x):
        return super().forward(x * self.scale(self, x))


class Changing(Unruly):
    def end_epoch(self, epochs_done, training):
        self.between(self, epochs_done)


def counted(self, x):
    self.count += 1
    return 1 + (self.count > 40)


def rebound(self, x):
    self.level = 0.9 * self.level + 0.1 * x.std()
    return self.level


def moved(self, x):
    self.level.data = self.level.data * 0.999
    return self.level


def own_generator(self, x):
    self.own = self.own or np.random.default_rng(0)
    return 1 + (self.own.random() < 0.05)


UNFIT = {
    "branches on a value": (lambda self, x: 2 if x.mean() > 0.15 else 1, "capture failed"),
    "copies from the host": (lambda self, x: torch.tensor([2.0], device=x.device), "capture failed"),
    "draws rarely from NumPy": (lambda self, x: 1 + (np.random.rand() < 0.05), "draws random numbers"),
    "draws from Python": (lambda self, x: 1 + random.random(), "draws random numbers"),
    "has a generator": (own_generator, "draws random numbers"),
    "counts its calls": (counted, "keeps changing network.count"),
    "replaces a buffer": (rebound, "keeps changing network.level"),
    "replaces a buffer's memory": (moved, "keeps changing network.level"),
}


@pytest.mark.parametrize("fault", UNFIT)
def test_an_unfit_network_trains_eagerly_and_says_why_once(device, capsys, fault):
    scale, reason = UNFIT[fault]
    task = on(device, make_task())
    replays = against_eager(lambda: Unruly(scale), task)
    fit_network(Unruly(scale), task)
    assert replays.count == 0 and reason in replays.eager_because
    assert (
        capsys.readouterr().err.count(f"Unruly trains without CUDA graphs, as {replays.eager_because}.") == 1
    )


def test_a_difference_of_one_bit_in_hidden_state_is_found(device):
    def drifting(self, x):
        OUTSIDE["calls"] += 1
        self.level.fill_(1 + OUTSIDE["calls"] * 2**-23)  # which no result shows
        return 1

    fit_network(Unruly(drifting), task := on(device, make_task()))
    assert task.replays == Replays(True, 0, "a replayed step differs from the eager one")


@pytest.mark.parametrize(("deterministic", "drift"), [(False, 1e-6), (False, 0.1), (True, 1e-6)])
def test_rounding_passes_only_where_results_need_not_repeat(device, deterministic, drift):
    def drifting(self, x):
        OUTSIDE["calls"] += 1
        return 1 + drift * OUTSIDE["calls"] * torch.arange(8, device=x.device)

    class Plain(Unruly):
        def forward(self, x):
            return self.layers[3](x.mul(drifting(self, x)).flatten(1))

    fit_network(Plain(None), task := on(device, make_task(), deterministic=deterministic))
    assert (task.replays.count > 0) == (not deterministic and drift < 0.1)


@pytest.mark.parametrize("device", DEVICES[1:], indirect=True)
def test_a_capture_that_cuda_itself_refuses_spoils_no_later_training(device):
    assert (
        against_eager(lambda: Unruly(lambda *_: torch.cuda.synchronize() or 1), on(device, make_task())).count
        == 0
    )
    assert against_eager(Quiet, on(device, make_task())).count > 15


BETWEEN = {
    "a number": (lambda self, x: self.rate, lambda self, e: e == 9 and setattr(self, "rate", 0.5)),
    "a layer": (lambda self, x: 1, lambda self, e: e == 9 and setattr(self.layers[2], "p", 0.6)),
    "a new buffer": (
        lambda self, x: self.level,
        lambda self, e: e == 9 and setattr(self, "level", self.level / 2),
    ),
    "a buffer in place": (lambda self, x: self.level, lambda self, e: self.level.mul_(0.9)),
    "what trains": (lambda self, x: 1, lambda self, e: e == 9 and self.layers[1].requires_grad_(False)),
    "by a gradient": (
        lambda self, x: self.level,
        lambda self, e: self.level.add_(self.layers[3].bias.grad[0]),
    ),
    "a global": (lambda self, x: OUTSIDE["rate"], lambda self, e: e == 9 and OUTSIDE.update(rate=0.5)),
}


@pytest.mark.parametrize("change", BETWEEN)
def test_what_changes_between_epochs_is_followed(device, change, monkeypatch):
    if change != "a global":  # as one of ours, whose graphs are not checked again in each epoch
        monkeypatch.setattr(Changing.end_epoch, "__module__", "mibci.models")
    replays = against_eager(lambda: Changing(*BETWEEN[change]), on(device, make_task(max_epochs=14)))
    assert replays.count > 10 and (replays.eager_because is None) == (change != "a global")


@pytest.mark.parametrize(
    ("train", "reason"),
    [
        ({"optimizer": {"_target_": "torch.optim.RMSprop"}}, "neither fused=true nor capturable=true"),
        ({"schedule": {"_target_": "torch.optim.lr_scheduler.OneCycleLR"}}, "other than its rate"),
        (
            {"callbacks": {"timer": {"_target_": "lightning.pytorch.callbacks.Timer"}}},
            "Lightning takes each step",
        ),
    ],
)
def test_parts_that_a_graph_would_freeze_run_eagerly(device, train, reason):
    replays = against_eager(Quiet, on(device, make_task(max_epochs=4, **train)))
    assert replays.count == 0 and reason in replays.eager_because


def test_the_unit_records_what_came_of_it(device, run, out):
    from mibci.store.units import Store

    words = ["model=eegnet", "dataset.subjects=[1]", "train.max_epochs=4", "train.batch_size=4"]
    run(*words, f"hardware.device={device}", "hardware.graphs=true")
    said = run(
        *words, f"hardware.device={device}", "hardware.graphs=true", "hardware.resident_gb=0", "seeds=[1]"
    ).err
    replayed, eager = (
        unit.record["run"]["graphs"] for unit in sorted(Store(out).units(), key=lambda u: u.record["seed"])
    )
    assert replayed["replays"] > 0 and replayed["eager_because"] is None
    assert (
        eager == {"replays": 0, "eager_because": "its fold streams from the host"}
        and "without CUDA graphs" in said
    )
