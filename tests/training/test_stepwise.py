import gc
import types
from dataclasses import replace

import lightning
import numpy as np
import pytest
import torch

from mibci.errors import UserError
from mibci.models.plain_module import PlainModule
from mibci.settings import HardwareSettings
from tests.models.specs import make_spec
from tests.training.test_loop import Small, fit_network, fitted, make_task, same_weights
from tests.training.test_parts import EVERYTHING, assert_resumes, mine, without_time
from tests.training.user_parts import Lit

SEEN = []


def lightnings(name, **arguments):
    return {"_target_": f"lightning.pytorch.callbacks.{name}", **arguments}


def with_callback(task, part):
    return replace(task, train=replace(task.train, callbacks={"one": part}))


@pytest.mark.parametrize(
    "task",
    [
        make_task(max_epochs=3, schedule="cosine", augmentation="recombine", rdrop=1.0),
        make_task("validation", max_epochs=9, schedule="plateau", plateau_epochs=1, patience=3),
        make_task("two_stage", max_epochs=4, **EVERYTHING),
        replace(make_task(max_epochs=2, schedule=mine("linear")), own=np.arange(41) < 9),
        replace(make_task("validation", max_epochs=2), hardware=HardwareSettings(precision="float16")),
    ],
)
def test_a_step_per_batch_gives_the_bits_of_the_tight_loop(task):
    (tight, history), (stepwise, again) = fitted(task), fitted(with_callback(task, mine("Quiet")))
    assert same_weights(tight, stepwise) and without_time(history.curve) == without_time(again.curve)
    assert (history.selected_epoch, history.validation) == (again.selected_epoch, again.validation)


@pytest.mark.parametrize(
    ("selection", "part", "after"),
    [
        ("two_stage", mine("Shrink"), 2),
        ("two_stage", mine("Shrink"), 6),
        ("validation", lightnings("EarlyStopping", monitor="val_loss", patience=3, min_delta=9.0), 2),
        ("last", lightnings("StochasticWeightAveraging", swa_lrs=0.01, swa_epoch_start=3), 1),
        ("last", lightnings("StochasticWeightAveraging", swa_lrs=0.01, swa_epoch_start=3), 4),
        ("last", lightnings("StochasticWeightAveraging", swa_lrs=0.01, swa_epoch_start=3), 6),
        ("validation", lightnings("WeightAveraging"), 3),
    ],
)
def test_callbacks_act_and_resume_exactly(tmp_path, selection, part, after):
    task = make_task(selection, max_epochs=6, schedule="cosine")
    history = assert_resumes(with_callback(task, part), tmp_path, after)
    scores = [
        [row.get("validation_loss", row["train_loss"]) for row in h.curve] for h in (history, fitted(task)[1])
    ]
    assert scores[0] != scores[1]


def test_the_weights_that_are_kept_are_the_averaged_ones_that_were_scored():
    task = make_task("validation", max_epochs=4)
    network, history = fitted(with_callback(task, lightnings("WeightAveraging")))
    loss = torch.nn.functional.cross_entropy(
        network(torch.from_numpy(task.inputs.signals[33:])), torch.from_numpy(task.labels[33:])
    )
    assert loss.item() == pytest.approx(history.validation["loss"])


def test_logs_reach_the_curve_and_replace_none_of_ours():
    callbacks = {"rate": lightnings("LearningRateMonitor"), "mine": mine("Shrink")}
    curve = fitted(make_task(max_epochs=2, schedule="cosine", callbacks=callbacks))[1].curve
    assert [row["lr-Adam"] for row in curve] == pytest.approx([0.03, 0.015])
    assert [(row["seen_batches"], row["logged_test_accuracy"]) for row in curve] == [(5, 3), (10, 8)]


def test_trainer_keys_act():
    task = make_task(max_epochs=2, optimizer="sgd", beta1=0.0, schedule=mine("linear"))
    network, history = fitted(
        replace(task, trainer={"gradient_clip_val": 1e-3, "accumulate_grad_batches": 2})
    )
    moved = torch.cat(
        [(a - b).flatten() for a, b in zip(network.parameters(), Small().parameters(), strict=True)]
    )
    assert 0 < moved.norm() <= 6 * 0.03 * 1e-3 and [row["lr"] for row in history.curve] == [0.03, 0.015]


def test_an_optimiser_that_needs_a_closure_gets_one():
    task = make_task(
        max_epochs=3, batch_size=41, lr=0.3, optimizer={"_target_": "torch.optim.LBFGS", "max_iter": 2}
    )
    curve = fitted(task)[1].curve
    assert curve[-1]["train_loss"] < 0.8 * curve[0]["train_loss"]


def lit():
    torch.manual_seed(0)
    return PlainModule(make_spec(3, 8, 2, positions=None), Lit, {})


def test_a_lightning_module_trains_itself_and_resumes(tmp_path):
    history = assert_resumes(make_task("validation", max_epochs=4), tmp_path, 2, lit)
    assert [row["lr"] for row in history.curve] == [0.25, 0.125, 0.0625, 0.03125]
    assert {"train_hinge", "val_loss", "validation_loss"} <= set(history.curve[0])
    task, network, by_hand = make_task(max_epochs=1, batch_size=41), lit(), lit()
    fit_network(network, task)
    torch.nn.functional.multi_margin_loss(
        by_hand(torch.from_numpy(task.inputs.signals)), torch.from_numpy(task.labels)
    ).backward()
    torch.testing.assert_close(network.net.layer.weight, (w := by_hand.net.layer.weight) - 0.25 * w.grad)


class Curious(lightning.Callback):
    """Goes through all that the trainer and the module lead to, and watches what the network is given."""

    def on_fit_start(self, trainer, module):
        module.network.register_forward_pre_hook(lambda _, inputs: SEEN.append(float(inputs[0].max())))

    def on_train_epoch_end(self, trainer, module):
        left, found = [trainer, module], set()
        while left:
            if id(thing := left.pop()) not in found and not isinstance(thing, type | types.ModuleType):
                found.add(id(thing))
                is_function = isinstance(thing, types.FunctionType)
                left += (thing.__closure__ or ()) if is_function else gc.get_referents(thing)
        SEEN.append(found)


def test_nothing_leads_a_callback_to_the_test_trials():
    task, score = make_task("validation", max_epochs=2), float("0.4321")
    unseen = replace(task.inputs, signals=task.inputs.signals + 1000)
    task = replace(task, observer=lambda predict: {"test_accuracy": score, "test_sum": predict(unseen).std()})
    SEEN.clear()
    network, history = fitted(with_callback(task, {"_target_": f"{__name__}.Curious"}))
    reached = SEEN.pop()
    network(torch.from_numpy(unseen.signals))
    assert id(network) in reached and not reached & {
        *map(id, (task.inputs.signals, unseen, task.observer, score))
    }
    assert max(one for one in SEEN if isinstance(one, float)) < 100
    assert without_time(history.curve) == without_time(fitted(task)[1].curve)


@pytest.mark.parametrize(
    ("part", "words"),
    [
        (mine("Fails"), r"KeyError.*user_parts.py, line"),
        (mine("Jitter"), "must be a lightning"),
        (lightnings("EarlyStopping", monitor="val_loss"), "train.selection=validation"),
        (lightnings("EarlyStopping", monitor="test_accuracy"), "not available"),
    ],
)
def test_a_callback_that_fails_is_named(part, words):
    with pytest.raises(UserError, match=rf"train\.callbacks\.one .*{words}"):
        fitted(with_callback(make_task(), part))


def test_a_profiler_changes_no_bit_even_if_it_is_asked_for_halfway(tmp_path):
    def stop(share):
        raise InterruptedError

    hardware = HardwareSettings(checkpoint_seconds=0, precision="bfloat16")
    task = replace(make_task(max_epochs=6, schedule="cosine", rdrop=1.0), hardware=hardware)
    unbroken, _ = fitted(task)
    task, profiled = replace(task, checkpoint=tmp_path / "checkpoint"), {"profiler": "simple"}
    for trainer in ({}, profiled, profiled, {}):
        with pytest.raises(InterruptedError):
            fitted(replace(task, trainer=trainer, progress=stop))
    resumed, history = fitted(replace(task, trainer=profiled))
    assert (history.resumed_at, len(history.curve)) == ([1, 2, 3, 4], 6) and same_weights(resumed, unbroken)
