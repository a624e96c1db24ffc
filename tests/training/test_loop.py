import random
import signal
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from mibci.models.layers.dropout import BitDropout
from mibci.models.network import Network
from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.geometry import Windows
from mibci.settings import HardwareSettings, TrainSettings
from mibci.training.network_learner import NetworkLearner
from mibci.training.task import Task, TrainingError
from tests.models.specs import make_spec


class Small(Network):
    def __init__(self):
        torch.manual_seed(0)
        super().__init__(make_spec(3, 8, 2, positions=None))
        self.layers = nn.Sequential(nn.Flatten(), nn.BatchNorm1d(24), nn.Dropout(0.3), nn.Linear(24, 2))
        self.seen = []

    def forward(self, x):
        return self.layers(x)

    def end_epoch(self, epochs_done, training):
        self.seen.append(sum(len(x) for (x,) in training()))


def make_task(selection="last", **train):
    generator = np.random.default_rng(0)
    labels = np.arange(41) % 2
    x = (generator.normal(size=(41, 3, 8)) + 0.3 * labels[:, None, None]).astype(np.float32)
    validation = (np.arange(41) >= 33) & (selection != "last")
    settings = TrainSettings(
        **{"max_epochs": 12, "batch_size": 8, "lr": 0.03, "selection": selection} | train
    )
    return Task(
        Inputs(x, None, np.arange(41)), labels, validation, Windows(8, 8, 1), settings, HardwareSettings(), 0
    )


def fit_network(network, task):
    return NetworkLearner(network).fit(task)


def fitted(task):
    network = Small()
    return network, fit_network(network, task)


def same_weights(first, second):
    return all(
        torch.equal(a, b)
        for a, b in zip(first.state_dict().values(), second.state_dict().values(), strict=True)
    )


def test_resuming_is_exact_with_masks_drawn_as_bits(tmp_path):
    def wide():
        network = Small()
        network.layers = nn.Sequential(nn.Flatten(), nn.Linear(24, 600), nn.Dropout(0.3), nn.Linear(600, 2))
        return network

    def stop_halfway(share):
        if share >= 0.5:
            raise InterruptedError

    task = replace(
        make_task(), checkpoint=tmp_path / "state", hardware=HardwareSettings(checkpoint_seconds=0)
    )
    with pytest.raises(InterruptedError):
        fit_network(wide(), replace(task, progress=stop_halfway))
    resumed, unbroken = wide(), wide()
    assert fit_network(resumed, task).resumed_at == [6]
    fit_network(unbroken, make_task())
    assert isinstance(resumed.layers[2], BitDropout) and same_weights(resumed, unbroken)


def test_validation_keeps_the_best_epoch_and_stops_early():
    task = make_task("validation", max_epochs=60, patience=4, monitor="loss")
    network, history = fitted(task)
    losses = [row["validation_loss"] for row in history.curve]
    assert history.selected_epoch == np.argmin(losses) + 1 == len(losses) - 4
    logits = network(torch.from_numpy(task.inputs.signals[33:]))
    assert nn.functional.cross_entropy(logits, torch.from_numpy(task.labels[33:])).item() == pytest.approx(
        min(losses)
    )
    assert set(network.seen) == {33}


def test_the_second_stage_trains_on_everything_until_validation_loss_is_low():
    network, history = fitted(make_task("two_stage", max_epochs=100, patience=3))
    stages = [row["stage"] for row in history.curve]
    assert network.seen == [33 if stage == 1 else 41 for stage in stages]
    second = [row["validation_loss"] for row in history.curve if row["stage"] == 2]
    assert 1 <= len(second) < 100 and second[-1] == min(second)
    assert history.validation["accuracy"] == max(
        r["validation_accuracy"] for r in history.curve if r["stage"] == 1
    )


def test_schedules():
    rates = [row["lr"] for row in fitted(make_task(schedule="cosine", max_epochs=4))[1].curve]
    np.testing.assert_allclose(rates, 0.03 * (1 + np.cos(np.pi * np.arange(4) / 4)) / 2)
    task = make_task("validation", schedule="plateau", plateau_epochs=1, min_lr=0.01, max_epochs=25)
    assert sorted({row["lr"] for row in fitted(task)[1].curve}) == [0.01, 0.015, 0.03]


def test_the_step_schedule_falls_to_a_tenth_after_three_fifths_and_resumes(tmp_path):
    task = make_task(schedule="step", max_epochs=10)
    unbroken, history = fitted(task)
    assert [row["lr"] for row in history.curve] == [0.03] * 6 + [0.003] * 4

    def interrupt(share):
        if share > 0.65:
            raise KeyboardInterrupt

    task = replace(task, checkpoint=tmp_path / "checkpoint", hardware=HardwareSettings(checkpoint_seconds=0))
    with pytest.raises(KeyboardInterrupt):
        fitted(replace(task, progress=interrupt))
    resumed, again = fitted(task)
    assert again.resumed_at == [7] and same_weights(resumed, unbroken)


@pytest.mark.parametrize(("max_steps", "epochs"), [(1, 1), (23, 3), (24, 4), (1000, 12)])
def test_max_steps_shortens_the_training_and_its_schedule(max_steps, epochs):
    # 41 trials make six batches of up to 7.
    capped, history = fitted(make_task(schedule="cosine", batch_size=7, max_steps=max_steps))
    short, _ = fitted(make_task(schedule="cosine", batch_size=7, max_epochs=epochs))
    assert len(history.curve) == epochs and same_weights(capped, short)


@pytest.mark.parametrize("selection", ["last", "validation", "two_stage"])
@pytest.mark.parametrize("stop_after", [3, 7])
def test_resuming_gives_the_unbroken_result(tmp_path, selection, stop_after):
    task = make_task(
        selection, max_epochs=6 if selection == "two_stage" else 9, schedule="cosine", augmentation="cutmix"
    )
    unbroken, history = fitted(task)
    reports = []

    def interrupt(share):
        reports.append(share)
        if len(reports) == min(stop_after, len(history.curve) - 1):
            raise KeyboardInterrupt

    task = replace(task, checkpoint=tmp_path / "checkpoint", hardware=HardwareSettings(checkpoint_seconds=0))
    with pytest.raises(KeyboardInterrupt):
        fitted(replace(task, progress=interrupt))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    resumed, again = fitted(task)
    assert again.resumed_at == [len(reports)] and same_weights(resumed, unbroken)
    assert [row["train_loss"] for row in again.curve] == [row["train_loss"] for row in history.curve]


class Restless(Small):
    """Depends on one thing that is in no `state_dict`."""

    def __init__(self, on):
        super().__init__()
        self.on, self.steps = on, 0
        self.register_buffer("level", torch.zeros(()), persistent=False)

    def forward(self, x):
        self.steps += 1
        self.level += 0.01
        shifts = {"numpy": np.random.rand(), "python": random.random(), "counter": self.steps / 100}
        return super().forward(x * (1 + (shifts | {"buffer": self.level}).get(self.on, 0))) * 30

    def end_epoch(self, epochs_done, training):
        if self.on == "frozen" and epochs_done == 1:
            self.layers[1].requires_grad_(False)


@pytest.mark.parametrize("on", ["scaler", "numpy", "python", "counter", "buffer", "frozen"])
def test_resuming_restores_what_is_not_weights(tmp_path, on):
    def trained(task):
        learner = NetworkLearner.seeded(lambda: Restless(on), 0)
        return learner.network, learner.fit(task)

    def stop_halfway(share):
        if share >= 0.5:
            raise InterruptedError

    hardware = HardwareSettings(checkpoint_seconds=0, precision="float16" if on == "scaler" else "float32")
    task = replace(make_task(max_epochs=6), hardware=hardware)
    unbroken, _ = trained(task)
    task = replace(task, checkpoint=tmp_path / "state")
    with pytest.raises(InterruptedError):
        trained(replace(task, progress=stop_halfway))
    resumed, history = trained(task)
    assert history.resumed_at == [3] and same_weights(resumed, unbroken)


def test_a_damaged_checkpoint_means_starting_again(tmp_path):
    (tmp_path / "checkpoint").write_bytes(b"not a checkpoint")
    network, history = fitted(replace(make_task(), checkpoint=tmp_path / "checkpoint"))
    assert history.resumed_at == [] and same_weights(network, fitted(make_task())[0])


def test_streaming_and_watching_change_nothing():
    task = make_task("validation")
    plain = fitted(task)[0]
    assert same_weights(plain, fitted(replace(task, hardware=HardwareSettings(resident_gb=0)))[0])
    watched, history = fitted(
        replace(task, observer=lambda predict: {"seen": float(predict(task.inputs).sum())})
    )
    assert same_weights(plain, watched) and history.curve[0]["seen"] == pytest.approx(41)


@pytest.mark.parametrize(
    "change",
    [
        {"rdrop": 1.0},
        {"beta2": 0.5},
        {"class_weighted": True},
        {"label_smoothing": 0.1},
        {"weight_decay": 0.1},
        {"augmentation": "recombine"},
    ],
)
def test_each_setting_reaches_the_weights(change):
    assert not same_weights(fitted(make_task(max_epochs=1))[0], fitted(make_task(max_epochs=1, **change))[0])


def test_bfloat16_trains_and_keeps_float32_weights():
    network, history = fitted(replace(make_task(), hardware=HardwareSettings(precision="bfloat16")))
    assert history.curve[-1]["train_loss"] < history.curve[0]["train_loss"]
    assert (
        not same_weights(network, fitted(make_task())[0]) and network.layers[-1].weight.dtype == torch.float32
    )


def test_running_out_of_memory_names_the_settings():
    class Greedy(Small):
        def forward(self, x):
            raise torch.OutOfMemoryError("CUDA out of memory")

    with pytest.raises(TrainingError, match=r"hardware\.workers_per_gpu.*train\.batch_size"):
        fit_network(Greedy(), make_task())
