from dataclasses import replace

import numpy as np
import pytest
import torch

from mibci.data.channels import standard_positions
from mibci.errors import UserError
from mibci.settings import HardwareSettings, TrainSettings
from mibci.training.augmentation import Augmentation
from mibci.training.checkpoint import load_checkpoint
from mibci.training.mirroring import mirror_orders
from tests.models.shipped import learner_of, recording
from tests.models.specs import make_spec
from tests.training.test_loop import Small, fit_network, fitted, make_task, same_weights


def mine(name, **arguments):
    return {"_target_": f"tests.training.user_parts.{name}", **arguments}


def scheduler(name, **arguments):
    return {"_target_": f"torch.optim.lr_scheduler.{name}", **arguments}


def braindecodes(name, **arguments):
    return {"_target_": f"braindecode.augmentation.{name}", **arguments}


def rates(selection="last", **train):
    return [row["lr"] for row in fitted(make_task(selection, **{"max_epochs": 4} | train))[1].curve]


def without_time(curve):
    return [{name: value for name, value in row.items() if name != "seconds"} for row in curve]


def assert_resumes(task, folder, after, make=Small):
    unbroken, resumed, reports = make(), make(), []
    history = fit_network(unbroken, task)

    def interrupt(share):
        reports.append(share)
        if len(reports) == after:
            raise InterruptedError

    task = replace(task, checkpoint=folder / "checkpoint", hardware=HardwareSettings(checkpoint_seconds=0))
    with pytest.raises((InterruptedError, UserError)):
        fit_network(make(), replace(task, progress=interrupt))
    saved = load_checkpoint(task.checkpoint)
    again = fit_network(resumed, task)
    assert again.resumed_at == [len(saved["course"]["curve"])] and same_weights(resumed, unbroken)
    assert without_time(again.curve) == without_time(history.curve)
    return history


EVERYTHING = {
    "optimizer": {"_target_": "torch.optim.SGD", "momentum": 0.9},
    "schedule": scheduler("OneCycleLR", max_lr=0.05),
    "warmup_epochs": 1,
    "loss": mine("Tempered"),
    "augmentation": [braindecodes("GaussianNoise", probability=0.5, random_state=1), mine("Jitter"), "mixup"],
}


@pytest.mark.parametrize(("selection", "after"), [("last", 2), ("two_stage", 3), ("two_stage", 5)])
def test_every_part_resumes_exactly(tmp_path, selection, after):
    assert_resumes(make_task(selection, max_epochs=5, **EVERYTHING), tmp_path, after)


def test_a_name_and_its_target_give_the_same_bits():
    part = {"_target_": "torch.optim.AdamW", "fused": True}
    first, second = (fitted(make_task(max_epochs=2, optimizer=one, beta1=0.5))[0] for one in ("adamw", part))
    assert same_weights(first, second)
    assert not same_weights(first, fitted(make_task(max_epochs=2, optimizer="adamw"))[0])


@pytest.mark.parametrize(
    ("train", "shares"),
    [
        ({"schedule": scheduler("StepLR", step_size=2)}, [1, 1, 0.1, 0.1]),
        ({"schedule": scheduler("StepLR", step_size=10, interval="step")}, [1, 1, 0.1, 0.1]),  # 5 an epoch
        ({"schedule": scheduler("CosineAnnealingLR")}, (1 + np.cos(np.pi * np.arange(4) / 4)) / 2),
        ({"schedule": scheduler("CyclicLR", base_lr=0.003, step_size_up=5)}, [0.1, 1, 0.1, 1]),
        ({"schedule": scheduler("LambdaLR", lr_lambda=mine("halved"))}, [1, 0.5, 0.25, 0.125]),
        ({"schedule": scheduler("ReduceLROnPlateau", patience=0, threshold=0.99)}, [1, 1, 0.1, 0.01]),
        ({"schedule": mine("linear")}, [1, 0.75, 0.5, 0.25]),
        ({"schedule": mine("linear"), "warmup_epochs": 2}, [0.5, 1, 1, 0.5]),
        ({"schedule": "cosine", "warmup_epochs": 2}, [0.5, 1, 1, 0.5]),
    ],
)
def test_a_scheduler_steps_as_often_as_it_needs(train, shares):
    np.testing.assert_allclose(rates(**train), 0.03 * np.array(shares))


def test_a_loss_with_weights_is_trained(tmp_path):
    hardware, heats = HardwareSettings(checkpoint_seconds=0), []
    task = replace(
        make_task(max_epochs=3, loss=mine("Tempered")), checkpoint=tmp_path / "c", hardware=hardware
    )
    fitted(replace(task, progress=lambda _: heats.append(load_checkpoint(tmp_path / "c")["now"]["modules"])))
    assert heats[0]["0.heat"] != heats[1]["0.heat"]


@pytest.mark.parametrize("kind", ["mixup", braindecodes("Mixup", alpha=1.0, beta_per_sample=True)])
def test_mixed_labels_have_the_shares_of_the_signals(kind):
    torch.manual_seed(0)
    labels = torch.arange(12) % 3
    (x,), soft = Augmentation(TrainSettings(augmentation=kind), make_spec(3, 1, 3))(
        [torch.eye(3)[labels, :, None]], labels
    )
    torch.testing.assert_close(x[..., 0], soft)
    assert (soft.max(1).values < 0.99).any()


@pytest.mark.parametrize("name", ["recommended", "fbmsnet", "sst_dpn", "min2net"])
def test_networks_that_read_the_labels_take_mixed_ones(name):
    learner = learner_of(name, recording("Fz C3 Cz C4 Pz", 3, 100))
    network, inputs, labels = learner.network.eval(), learner.example_inputs(4), torch.arange(4) % 2
    soft = torch.eye(network.spec.n_classes)[labels]
    losses = []
    for given in (labels, soft):
        torch.manual_seed(0)
        losses.append(network.loss(inputs, given, torch.nn.CrossEntropyLoss())[1])
    torch.testing.assert_close(*losses)


def test_mirroring_swaps_channels_classes_and_graphs_together():
    torch.manual_seed(0)
    spec = make_spec(3, 1, 3, classes=("Left hand", "feet", "Right hand"))
    labels = torch.arange(30) % 3
    x = torch.eye(3)[labels, :, None]  # each class lights the channel at its place
    (new, graph), swapped = Augmentation(TrainSettings(augmentation="mirror"), spec)([x, x * x.mT], labels)
    assert torch.equal(new[..., 0].argmax(1), swapped) and torch.equal(graph, new * new.mT)
    assert 3 < (swapped != labels).sum() < 17


@pytest.mark.parametrize(
    ("channels", "classes", "reason"),
    [
        ("C3 Cz C4 P3", "left right", "no partner for P3"),
        ("Cz Pz", "left right", "midline"),
        ("E1 E2", "left right", "not all known"),
        ("C3 C4", "left_hand feet", "no partner for left_hand"),
        ("C3 C4", "1 2", "named left or right"),
    ],
)
def test_what_cannot_be_mirrored_is_refused(channels, classes, reason):
    with pytest.raises(UserError, match=reason):
        mirror_orders(channels.split(), classes.split(), standard_positions(channels.split()))


@pytest.mark.parametrize(
    ("setting", "part", "words"),
    [
        ("loss", mine("broken"), r"KeyError.*user_parts.py, line"),
        ("loss", mine("per_trial"), "one number"),
        ("augmentation", mine("broken"), "KeyError"),
        ("augmentation", ["mixup", "cutmix"], "before mixup"),
        ("optimizer", {"_target_": "torch.optim.SparseAdam"}, "dense"),
        ("schedule", scheduler("OneCycleLR", total_steps=3), "Tried to step"),
    ],
)
def test_a_part_that_fails_is_named(setting, part, words):
    with pytest.raises(UserError, match=rf"train\.{setting} \(.*{words}"):
        rates(**{setting: part})


@pytest.mark.parametrize("callbacks", [{}, {"one": mine("Quiet")}])
def test_what_a_network_logs_and_adds_reaches_the_curve(callbacks):
    class Penalised(Small):
        def loss(self, inputs, labels, criterion):
            logits, loss = super().loss(inputs, labels, criterion)
            self.log("batch/size", len(labels))
            return logits, loss + 0.25

    (row,) = fit_network(Penalised(), make_task(max_epochs=1, callbacks=callbacks)).curve
    assert (row["batch_size"], row["auxiliary_loss"]) == pytest.approx((41 / 5, 0.25))
    network = Small()
    network.log = torch.nn.Identity()
    assert isinstance(network.log, torch.nn.Identity)
