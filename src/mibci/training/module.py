"""The LightningModule that trains any network."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from dataclasses import asdict
from functools import partial
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor, nn

from mibci.models.network import Network
from mibci.training.augmentation import augment
from mibci.training.checkpoint import load_checkpoint, save_checkpoint
from mibci.training.evaluation import evaluating, logits_of, probabilities
from mibci.training.examples import Examples, Pick
from mibci.training.losses import batch_loss
from mibci.training.resuming import loose_state, restore_loose_state
from mibci.training.selection import Course, within_max_steps
from mibci.training.task import Task, TrainingError, class_weights


class Training(lightning.LightningModule):
    """Each epoch's randomness follows from the seed and the epoch's number, so a resumed run is exact."""

    def __init__(self, network: Network, examples: Examples, task: Task) -> None:
        super().__init__()
        self.network, self.examples, self.task = network, examples, task
        self.labels = torch.from_numpy(np.repeat(task.labels, task.windows.count)).to(examples.device)
        self.held_out = examples.of_trials(np.flatnonzero(task.validation))
        self.first_stage = examples.of_trials(np.flatnonzero(~task.validation))
        self.settings = within_max_steps(task.train, len(self.first_stage))
        weights = class_weights(task.labels[~task.validation], network.spec.n_classes)
        self.criterion = nn.CrossEntropyLoss(
            torch.from_numpy(weights) if task.train.class_weighted else None,
            label_smoothing=task.train.label_smoothing,
        )
        optimizer = torch.optim.AdamW if task.train.optimizer == "adamw" else torch.optim.Adam
        self.optimizer = optimizer(
            network.parameters(),
            betas=(0.9, task.train.beta2),
            weight_decay=task.train.weight_decay,
            fused=task.hardware.fast_paths or None,
        )
        self.automatic_optimization = False
        self.scaler = torch.GradScaler(examples.device.type, enabled=task.hardware.precision == "float16")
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
        return self.optimizer

    def train_dataloader(self) -> list[int]:
        """One Lightning step is a whole epoch, as its hooks would take a tenth of a small network's time."""
        return [0]

    def batches(self) -> Iterator[Pick]:
        return self.in_batches(self.epoch_generator(0).permutation(self.trained_on))

    def in_batches(self, order: np.ndarray) -> Iterator[Pick]:
        size = self.settings.batch_size
        # A last batch of one example would break batch norm, so it joins the one before.
        return self.examples.picks(order, range(size, len(order) - (size > 1), size))

    def on_train_epoch_start(self) -> None:
        self.started_at = time.monotonic()
        self.steps: list[tuple[Tensor, Tensor, Tensor]] = []  # losses, logits and labels, left on the device
        seed = self.epoch_generator(1).randint(2**31)
        # torch.manual_seed would also queue a call, with its stack trace, for each absent kind of device.
        torch.default_generator.manual_seed(seed)
        if self.examples.device.type == "cuda":
            torch.cuda.manual_seed_all(seed)
        for group in self.optimizer.param_groups:
            group["lr"] = self.course.next_lr(self.settings)

    def training_step(self, batch: int, batch_index: int) -> None:
        for pick in self.batches():
            self.learn_from(pick)

    def learn_from(self, batch: Pick) -> None:
        """On resident data, nothing here copies from the host or waits for the device."""
        labels = self.labels.index_select(0, batch.on_device)
        with self.autocast():
            inputs, labels = augment(self.examples.take(batch), labels, self.settings)
            logits, loss = batch_loss(self.network, inputs, labels, self.criterion, self.settings.rdrop)
        self.descend(loss, logits, labels)

    def descend(self, loss: Tensor, logits: Tensor, labels: Tensor) -> None:
        self.steps.append((loss.detach(), logits.detach(), labels))
        self.optimizer.zero_grad()
        self.scaler.scale(loss).backward()
        self.scaler.step(self.optimizer)
        self.scaler.update()
        with torch.no_grad():
            self.network.constrain()

    def autocast(self) -> AbstractContextManager[object]:
        precision = self.task.hardware.precision
        if precision == "float32":
            return nullcontext()
        return torch.autocast(self.examples.device.type, getattr(torch, precision))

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
        losses, logits, labels = zip(*self.steps, strict=True)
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
        logits, labels = logits_of(self.network, self.examples.in_order(examples)), self.labels[examples]
        accuracy = int((logits.argmax(-1) == labels).sum()) / len(labels)
        return accuracy, float(nn.functional.cross_entropy(logits, labels))

    def require_finite(self, loss: float, kind: str) -> None:
        if not math.isfinite(loss):
            raise TrainingError(
                f"The {kind} loss was not finite ({loss}) in epoch {len(self.course.curve) + 1}. "
                f"Lower train.lr (now {self.settings.lr:g}), or check the units and hardware.precision."
            )

    def state(self) -> dict[str, Any]:
        return {"network": self.network.state_dict(), "optimizer": self.optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state["network"])
        self.optimizer.load_state_dict(state["optimizer"])

    def release(self) -> None:
        """Let go of the fold. This module and its trainer refer to each other, and so outlive their use."""
        self.optimizer.state.clear()
        self.steps, self.best_state = [], None
        del self.examples, self.labels, self.task

    def save_if_due(self) -> None:
        if self.task.checkpoint and time.monotonic() - self.saved_at >= self.task.hardware.checkpoint_seconds:
            state = {
                "now": self.state(),
                "best": self.best_state,
                "course": asdict(self.course),
                "scaler": self.scaler.state_dict(),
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
            self.scaler.load_state_dict(saved["scaler"])
            restore_loose_state(self.network, saved["loose"], self.examples.device)
