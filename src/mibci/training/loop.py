"""Training a network with Lightning: epochs, their scores, the choice among them, and resuming."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import asdict
from functools import partial
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor, nn

from mibci.models.fast_path import use_fast_paths
from mibci.models.layers.dropout import use_bit_dropout
from mibci.models.network import Network
from mibci.training.checkpoint import load_checkpoint, loose_state, restore_loose_state, save_checkpoint
from mibci.training.examples import Examples, Pick, evaluating, logits_of, probabilities
from mibci.training.runtime import resident_bytes, say_once, training_runtime
from mibci.training.selection import Course, within_max_steps
from mibci.training.step import Outcome, Step
from mibci.training.task import OUT_OF_MEMORY, History, Task, TrainingError, streaming_notice


class Training(lightning.LightningModule):
    """Each epoch's randomness follows from the seed and the epoch's number, so a resumed run is exact."""

    def __init__(self, network: Network, examples: Examples, task: Task) -> None:
        super().__init__()
        self.network, self.examples, self.task = network, examples, task
        self.step = Step(network, examples, task)
        self.held_out = examples.of_trials(np.flatnonzero(task.validation))
        self.first_stage = examples.of_trials(np.flatnonzero(~task.validation))
        self.settings = within_max_steps(task.train, len(self.first_stage))
        self.automatic_optimization = False
        self.course = Course()
        self.best_state: dict[str, Any] | None = None
        self.resumed_at: list[int] = []
        self.saved_at = time.monotonic()
        if saved := load_checkpoint(task.checkpoint):
            self.resume(saved)
        elif not task.epochs_before:
            with torch.no_grad():
                network.initialise(self.training_inputs)
                network.constrain()

    @property
    def trained_on(self) -> np.ndarray:
        return self.first_stage if self.course.stage == 1 else np.arange(len(self.examples))

    def training_inputs(self) -> Iterator[list[Tensor]]:
        return self.examples.in_order(self.trained_on)

    def epoch_generator(self, purpose: int) -> np.random.RandomState:
        return np.random.RandomState([self.task.seed, self.course.stage, self.course.epoch, purpose])

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.step.optimizer

    def train_dataloader(self) -> list[int]:
        """One Lightning step is a whole epoch, as its hooks would take a tenth of a small network's time."""
        return [0]

    def batches(self) -> Iterator[tuple[Pick, ...]]:
        """Balanced, each step sees as many trials of the test subject as of all the others.

        An epoch then goes once through the others' trials. The subject's own are drawn with replacement.
        """
        generator, examples = self.epoch_generator(0), self.trained_on
        if self.task.own is None:
            return zip(self.in_batches(generator.permutation(examples)))
        is_own = self.task.own[examples // self.task.windows.count]
        theirs = generator.permutation(examples[~is_own])
        own = generator.choice(examples[is_own], len(theirs))
        return zip(self.in_batches(theirs), self.in_batches(own), strict=True)

    def in_batches(self, order: np.ndarray) -> Iterator[Pick]:
        size = self.settings.batch_size
        # A last batch of one example would break batch norm, so it joins the one before.
        return self.examples.picks(order, range(size, len(order) - (size > 1), size))

    def on_train_epoch_start(self) -> None:
        self.started_at = time.monotonic()
        self.outcomes: list[Outcome] = []
        seed = self.epoch_generator(1).randint(2**31)
        # torch.manual_seed would also queue a call, with its stack trace, for each absent kind of device.
        torch.default_generator.manual_seed(seed)
        if self.examples.device.type == "cuda":
            torch.cuda.manual_seed_all(seed)
        for group in self.step.optimizer.param_groups:
            group["lr"] = self.course.next_lr(self.settings)

    def training_step(self, batch: int, batch_index: int) -> None:
        for picks in self.batches():
            self.outcomes.append(self.step.learn(picks))

    def on_train_epoch_end(self) -> None:
        course = self.course
        loss, accuracy = self.epoch_means()
        self.require_finite(loss, "training")
        row = {"epoch": len(course.curve) + 1, "stage": course.stage, "lr": course.next_lr(self.settings)}
        row |= {"train_loss": loss, "train_accuracy": accuracy}
        course.epoch += 1
        if type(self.network).end_epoch is not Network.end_epoch:
            with evaluating(self.network):
                self.network.end_epoch(self.task.epochs_before + len(course.curve) + 1, self.training_inputs)
        if len(self.held_out):
            row["validation_accuracy"], row["validation_loss"] = self.score(self.held_out)
            self.require_finite(row["validation_loss"], "validation")
        row["seconds"] = time.monotonic() - self.started_at
        self.choose(row)
        if self.task.observer:
            row |= self.task.observer(partial(probabilities, self.network, windows=self.task.windows))
        course.curve.append(row)
        self.task.show_curve(course.curve)
        if course.stage_is_over(self.settings, row.get("validation_loss")):
            self.end_stage()
        self.trainer.should_stop = course.finished
        if not course.finished:
            self.save_if_due()
            self.task.progress(
                len(course.curve) / (len(course.curve) + course.most_epochs_left(self.settings))
            )

    def epoch_means(self) -> tuple[float, float]:
        losses, logits, labels = zip(*self.outcomes, strict=True)
        sizes = [len(batch) for batch in labels]
        hits = int((torch.cat(logits).argmax(-1) == torch.cat(labels)).sum())
        return float(np.average(torch.stack(losses).tolist(), weights=sizes)), hits / sum(sizes)

    def choose(self, row: dict[str, Any]) -> None:
        if self.course.stage == 2:
            return
        self.course.note_loss(row.get("validation_loss", row["train_loss"]), self.settings)
        if len(self.held_out):
            scores = (row["validation_accuracy"], row["validation_loss"], row["lr"])
            if self.course.note_validation(*scores, self.settings):
                self.best_state = deepcopy(self.state())

    def end_stage(self) -> None:
        course = self.course
        course.finished = course.stage == 2 or self.settings.selection != "two_stage"
        if not course.finished:
            course.target_loss = self.score(self.first_stage)[1]
            course.stage, course.epoch = 2, 0
        if self.best_state is not None:
            self.restore(self.best_state)
            self.best_state = None

    def score(self, examples: np.ndarray) -> tuple[float, float]:
        """Accuracy and plain cross-entropy, per example."""
        logits, labels = logits_of(self.network, self.examples.in_order(examples)), self.step.labels[examples]
        accuracy = int((logits.argmax(-1) == labels).sum()) / len(labels)
        return accuracy, float(nn.functional.cross_entropy(logits, labels))

    def require_finite(self, loss: float, kind: str) -> None:
        if not math.isfinite(loss):
            raise TrainingError(
                f"The {kind} loss was not finite ({loss}) in epoch {len(self.course.curve) + 1}. "
                f"Lower train.lr (now {self.settings.lr:g}), or check the units and hardware.precision."
            )

    def state(self) -> dict[str, Any]:
        return {"network": self.network.state_dict(), "optimizer": self.step.optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state["network"])
        self.step.optimizer.load_state_dict(state["optimizer"])

    def history(self) -> History:
        curve, best = self.course.curve, self.course.best
        kept_best = self.settings.selection == "validation"
        return History(
            curve=curve,
            selected_epoch=int(best["epoch"]) if best and kept_best else len(curve),
            validation=best and {name: best[name] for name in ("accuracy", "loss")},
            resumed_at=self.resumed_at,
        )

    def release(self) -> None:
        """Let go of the fold. This module and its trainer refer to each other, and so outlive their use."""
        self.step.optimizer.state.clear()
        self.outcomes, self.best_state = [], None
        del self.examples, self.step.examples, self.step.labels, self.task

    def save_if_due(self) -> None:
        if self.task.checkpoint and time.monotonic() - self.saved_at >= self.task.hardware.checkpoint_seconds:
            state = {
                "now": self.state(),
                "best": self.best_state,
                "course": asdict(self.course),
                "scaler": self.step.scaler.state_dict(),
                "loose": loose_state(self.network),
                "resumed_at": self.resumed_at,
            }
            save_checkpoint(self.task.checkpoint, state)
            self.saved_at = time.monotonic()

    def resume(self, saved: dict[str, Any]) -> None:
        self.restore(saved["now"])
        self.course, self.best_state = Course(**saved["course"]), saved["best"]
        self.resumed_at = [*saved["resumed_at"], len(self.course.curve)]
        if "loose" in saved:
            self.step.scaler.load_state_dict(saved["scaler"])
            restore_loose_state(self.network, saved["loose"], self.examples.device)


class Trainer(lightning.Trainer):
    """Leaves signals to its caller: a unit is resumed from its checkpoint, not by Lightning."""

    def __init__(self, device: torch.device) -> None:
        super().__init__(
            accelerator=device.type,
            devices=[device.index or 0] if device.type == "cuda" else 1,
            plugins=[LightningEnvironment()],  # or it would take a Slurm task for one rank of a job
            max_epochs=-1,
            barebones=True,
        )
        self._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]


def _examples_on(device: torch.device, task: Task) -> Examples:
    room = resident_bytes(task.hardware, device)
    examples = Examples(task.inputs, task.windows, device, room)
    if device.type == "cuda" and examples.resident is None and room:
        if task.inputs.n_bytes <= room:
            room = torch.cuda.mem_get_info(device)[0]
        say_once(streaming_notice(task.inputs.n_bytes, room, str(device)))
    return examples


@contextmanager
def training_of(network: Network, task: Task) -> Iterator[Training]:
    """The network on its device, for a Trainer to fit. It ends on the CPU, with the selected weights."""
    device = torch.device(task.device)
    use_bit_dropout(network)
    use_fast_paths(network, task.hardware.fast_paths)
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        with training_runtime(task.hardware, device):
            training = Training(network.to(device).train(), _examples_on(device, task), task)
            try:
                yield training
            finally:
                training.release()
    except torch.OutOfMemoryError as error:
        raise TrainingError(
            f"{OUT_OF_MEMORY} "
            f"Lower hardware.workers_per_gpu (now {task.hardware.workers_per_gpu}) "
            f"or train.batch_size (now {task.train.batch_size}), or stream the data: hardware.resident_gb=0."
        ) from error
    except SystemExit as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            # Lightning turns Ctrl-C into an exit, and ignores any later one.
            signal.signal(signal.SIGINT, on_interrupt)
            raise KeyboardInterrupt from None
        raise
    network.cpu().eval()
