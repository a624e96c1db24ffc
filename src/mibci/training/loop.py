"""Training a network with Lightning: epochs, their scores, the choice among them, and resuming."""

import math
import re
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import deepcopy
from dataclasses import asdict
from functools import partial
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.accelerators import CUDAAccelerator
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor, nn

from mibci.metrics import monitored
from mibci.models.fast_path import use_fast_paths
from mibci.models.layers.dropout import use_bit_dropout
from mibci.models.network import Network
from mibci.training.checkpoint import load_checkpoint, loose_state, restore_loose_state, save_checkpoint
from mibci.training.examples import Examples, Pick, evaluating, logits_of, probabilities
from mibci.training.graphs import RECORDERS, Graphs
from mibci.training.group import fetched, in_group
from mibci.training.part_state import Unstorable, generators_in, part_state, reseed, restore_part
from mibci.training.pretrained import frozen
from mibci.training.runtime import resident_bytes, say_once, training_runtime
from mibci.training.selection import Course, within_max_steps
from mibci.training.step import AUXILIARY, Outcome, Step, logging_to
from mibci.training.task import OUT_OF_MEMORY, History, Task, TrainingError, streaming_notice

_OURS = re.compile(r"epoch|stage|lr|seconds|(train|validation)_(loss|accuracy)|test_.*")


class Training(lightning.LightningModule):
    """Each epoch's randomness follows from the seed and the epoch's number, so a resumed run is exact."""

    def __init__(self, network: Network, examples: Examples, task: Task) -> None:
        super().__init__()
        self.network, self.examples, self.task = network, examples, task
        self.held_out = examples.of_trials(np.flatnonzero(task.validation))
        self.first_stage = examples.of_trials(np.flatnonzero(~task.validation))
        self.settings = within_max_steps(task.train, len(self.first_stage))
        self.automatic_optimization = False
        self.reseeded = [np.random.RandomState() for _ in range(3)]
        self.course, self.metric = Course(), monitored(task.train.monitor, network.spec.n_classes)
        steps = math.ceil(self.batches_per_epoch() / task.trainer.get("accumulate_grad_batches", 1))
        with torch.random.fork_rng([]):  # a part starts alike, whatever was drawn before
            torch.default_generator.manual_seed(self.epoch_generator(2).randint(2**31))
            self.step = Step(network, examples, task, self.settings, steps)
        self.parts: list[Any] = list(self.step.parts)
        self.best_state: dict[str, Any] | None = None
        self.resumed_at: list[int] = []
        self.saved_at = time.monotonic()
        self.graphs: Graphs | None = None
        self.saved = load_checkpoint(task.checkpoint, examples.device) or {}
        if "parts" in self.saved:
            self.resume()
        else:
            self.saved = {}
            if not (task.epochs_before or task.train.pretrained):
                with torch.no_grad():
                    network.initialise(self.training_inputs)
                    network.constrain()
        if task.hardware.graphs and examples.device.type in RECORDERS:
            self.graphs = Graphs(self.step, task.hardware, task.replays)

    @property
    def trained_on(self) -> np.ndarray:
        return self.first_stage if self.course.stage == 1 else np.arange(len(self.examples))

    def training_inputs(self) -> Iterator[list[Tensor]]:
        return self.examples.in_order(self.trained_on)

    def epoch_generator(self, purpose: int) -> np.random.RandomState:
        generator = self.reseeded[purpose]  # making one takes twenty times as long
        generator.seed([self.task.seed, self.course.stage, self.course.epoch, purpose])
        return generator

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.step.optimizer

    def train_dataloader(self) -> list[int]:
        """Without callbacks an epoch is one step, as hooks would take a tenth of a small network's time."""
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
        return self.examples.picks(order, self.batch_starts(len(order)))

    def batch_starts(self, count: int) -> range:
        """A last batch of one example would break batch norm, so it joins the one before."""
        size = self.settings.batch_size
        return range(size, count - (size > 1), size)

    def batches_per_epoch(self) -> int:
        examples, own = self.trained_on, self.task.own
        count = len(examples) if own is None else int((~own[examples // self.task.windows.count]).sum())
        return len(self.batch_starts(count)) + 1

    def on_train_epoch_start(self) -> None:
        self.started_at = time.monotonic()
        self.outcomes: list[Outcome] = []
        self.row: dict[str, Any] = {"epoch": len(self.course.curve) + 1, "stage": self.course.stage}
        self.row["lr"] = float(self.step.optimizer.param_groups[0]["lr"])
        self.seed_epoch()

    def seed_epoch(self) -> None:
        seeds = self.epoch_generator(1)
        seed = seeds.randint(2**31)
        # torch.manual_seed would also queue a call, with its stack trace, for each absent kind of device.
        torch.default_generator.manual_seed(seed)
        if self.examples.device.type == "cuda":
            torch.cuda.manual_seed_all(seed)
        for generator in generators_in(self.parts):
            reseed(generator, seeds.randint(2**31))

    def training_step(self, batch: int, batch_index: int) -> None:
        with logging_to(self.step.logged):
            for picks in self.batches():
                self.outcomes.append((self.graphs or self.step).learn(picks))
                self.step.schedule.step()

    def changing(self, unseen: bool = False) -> AbstractContextManager[None]:
        return self.graphs.open_to_change(unseen) if self.graphs else nullcontext()

    def on_train_epoch_end(self) -> None:
        self.note_training(*self.epoch_means())
        if len(self.held_out):
            self.note_validation(self.logits_for(self.held_out))
        if self.close_epoch(self.network) or self.course.epoch >= self.course.stage_limit(self.settings):
            self.end_stage()
        self.trainer.should_stop = self.course.finished
        if not self.course.finished:
            self.pause()

    def epoch_means(self) -> tuple[float, float]:
        """Accuracy and loss."""
        losses, logits, labels = zip(*self.outcomes, strict=True)
        sizes = [len(batch) for batch in labels]
        hits, each = fetched((torch.cat(logits).argmax(-1) == torch.cat(labels)).sum(), torch.stack(losses))
        return hits / sum(sizes), float(np.average(each, weights=sizes))

    def note_training(self, accuracy: float, loss: float) -> None:
        self.require_finite(loss, "training")
        self.row |= {"train_loss": loss, "train_accuracy": accuracy}
        self.course.epoch += 1
        if (hook := type(self.network).end_epoch) is not Network.end_epoch:
            is_users = not hook.__module__.startswith("mibci.")
            with self.changing(unseen=is_users), evaluating(self.network), logging_to(self.step.logged):
                self.network.end_epoch(self.task.epochs_before + self.row["epoch"], self.training_inputs)

    def note_validation(self, logits: Tensor) -> dict[str, float]:
        """Of the held-out examples. Returns their scores."""
        accuracy, loss = self.score_of(logits, self.held_out)
        self.require_finite(loss, "validation")
        scores = {"accuracy": accuracy, "loss": loss}
        if self.metric.name not in scores:
            labels = self.task.labels[self.held_out // self.task.windows.count]
            scores |= self.task.validation_score(self.metric, labels, logits.softmax(-1).cpu().numpy())
        self.row |= {f"validation_{name}": value for name, value in scores.items()}
        if self.course.stage == 1 and self.course.note_validation(scores, self.settings, self.metric):
            self.best_state = deepcopy(self.state())
        return scores

    def logged_means(self) -> dict[str, float]:
        return {name: float(sum(values) / len(values)) for name, values in self.step.logged.items()}

    def close_epoch(self, observed: Network) -> bool:
        """Whether the stage stops early."""
        row, kind = self.row, "validation" if len(self.held_out) else "train"
        self.step.schedule.end_epoch(row[f"{kind}_loss"], row[f"{kind}_accuracy"])
        row["seconds"] = time.monotonic() - self.started_at
        if AUXILIARY in (logged := self.logged_means()):
            row["auxiliary_loss"] = logged.pop(AUXILIARY)
        monitor = f"validation_{self.metric.name}"
        for name, mean in logged.items():
            column = re.sub(r"[^\w.-]+", "_", name)
            row[f"logged_{column}" if _OURS.fullmatch(column) or column == monitor else column] = mean
        self.step.logged.clear()
        if self.task.observer:
            with self.changing():
                row |= self.task.observer(partial(probabilities, observed, windows=self.task.windows))
        self.course.curve.append(row)
        self.task.show_curve(self.course.curve)
        return self.course.stops_early(self.settings, row.get("validation_loss"))

    def end_stage(self) -> None:
        """The second stage goes on from the best epoch, and holds its rate."""
        course = self.course
        course.finished = course.stage == 2 or self.settings.selection != "two_stage"
        if not course.finished:
            course.target_loss = self.score(self.first_stage)[1]
            course.stage, course.epoch, self.step.schedule.held = 2, 0, True
        if self.best_state is not None:
            self.restore(self.best_state)
            self.best_state = None

    def score(self, examples: np.ndarray) -> tuple[float, float]:
        """Accuracy and plain cross-entropy, per example."""
        return self.score_of(self.logits_for(examples), examples)

    def logits_for(self, examples: np.ndarray) -> Tensor:
        if self.graphs and not self.graphs.given_up:
            return self.graphs.logits(examples)
        return logits_of(self.network, self.examples.in_order(examples))

    def score_of(self, logits: Tensor, examples: np.ndarray) -> tuple[float, float]:
        labels = self.step.labels.index_select(0, next(self.examples.picks(examples)).on_device)
        hits, loss = fetched((logits.argmax(-1) == labels).sum(), nn.functional.cross_entropy(logits, labels))
        return hits / len(labels), loss

    def require_finite(self, loss: float, kind: str) -> None:
        if not math.isfinite(loss):
            raise TrainingError(
                f"The {kind} loss was not finite ({loss}) in epoch {len(self.course.curve) + 1}. "
                f"Lower train.lr (now {self.settings.lr:g}), or check the units and hardware.precision."
            )

    def stateful(self) -> dict[str, Any]:
        return {"network": self.network, "optimizer": self.step.optimizer, "modules": self.step.modules}

    def state(self) -> dict[str, Any]:
        return {name: holder.state_dict() for name, holder in self.stateful().items()}

    def restore(self, state: dict[str, Any]) -> None:
        with self.changing():
            for name, holder in self.stateful().items():
                holder.load_state_dict(state[name])

    def history(self) -> History:
        curve, best = self.course.curve, self.course.best
        kept_best = self.settings.selection == "validation"
        return History(
            curve=curve,
            selected_epoch=int(best["epoch"]) if best and kept_best else len(curve),
            validation=best and {name: score for name, score in best.items() if name != "epoch"},
            resumed_at=self.resumed_at,
        )

    def release(self) -> None:
        """Let go of the fold. This module and its trainer refer to each other, and so outlive their use."""
        if self.graphs:
            self.graphs.clear()
        self.step.optimizer.state.clear()
        self.outcomes, self.best_state, self.saved, self.graphs = [], None, {}, None
        del self.examples, self.step.examples, self.step.labels, self.task

    def pause(self, more: Callable[[], dict[str, Any]] = dict) -> None:
        """Between two epochs: save a checkpoint, with `more`, if one is due, and report progress."""
        if self.task.checkpoint and time.monotonic() - self.saved_at >= self.task.hardware.checkpoint_seconds:
            try:
                save_checkpoint(self.task.checkpoint, self.checkpoint() | more())
            except Unstorable as error:
                say_once(
                    f"{error}, which no checkpoint can hold, so an interrupted unit starts again. "
                    "Give the part a state_dict of tensors and numbers, and a load_state_dict."
                )
            self.saved_at = time.monotonic()
        done = len(self.course.curve)
        self.task.progress(done / (done + self.course.most_epochs_left(self.settings)))

    def checkpoint(self) -> dict[str, Any]:
        return {
            "now": self.state(),
            "best": self.best_state,
            "course": asdict(self.course),
            "scaler": self.step.scaler.state_dict(),
            "schedule": self.step.schedule.state_dict(),
            "parts": part_state(self.step.parts),
            "loose": loose_state(self.network),
            "resumed_at": self.resumed_at,
        }

    def resume(self) -> None:
        saved = self.saved
        self.step.schedule.load_state_dict(saved["schedule"])
        self.restore(saved["now"])
        self.course, self.best_state = Course(**saved["course"]), saved["best"]
        self.resumed_at = [*saved["resumed_at"], len(self.course.curve)]
        self.step.scaler.load_state_dict(saved["scaler"])
        restore_part(self.step.parts, saved["parts"])
        restore_loose_state(self.network, saved["loose"], self.examples.device)


class _Gpu(CUDAAccelerator):
    """As a fit starts and ends, Lightning's own frees the cuBLAS workspaces that other units' graphs use."""

    def setup(self, trainer: lightning.Trainer) -> None:
        pass

    def teardown(self) -> None:
        pass


class Trainer(lightning.Trainer):
    """Leaves signals to its caller: a unit is resumed from its checkpoint, not by Lightning."""

    callbacks: list[lightning.Callback]

    def __init__(self, device: torch.device, *plugins: Any, **options: Any) -> None:
        super().__init__(
            accelerator=_Gpu() if device.type == "cuda" else device.type,
            devices=[device.index or 0] if device.type == "cuda" else 1,
            plugins=[LightningEnvironment(), *plugins],  # or it would take a Slurm task for one rank of a job
            **options or {"max_epochs": -1, "barebones": True},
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
        with training_runtime(task.hardware, device), frozen(network.to(device), task.train.freeze):
            training = Training(network.train(), _examples_on(device, task), task)
            try:
                yield training
            finally:
                training.release()
    except torch.OutOfMemoryError as error:
        raise TrainingError(
            f"{OUT_OF_MEMORY} "
            f"Lower hardware.workers_per_gpu (now {task.hardware.workers_per_gpu})"
            f"{', hardware.units_per_worker' * in_group()} "
            f"or train.batch_size (now {task.train.batch_size}), or stream the data: hardware.resident_gb=0."
        ) from error
    except Unstorable as error:
        assert task.checkpoint is not None
        task.checkpoint.unlink(missing_ok=True)
        raise TrainingError(
            f"{error}, so the unit cannot resume. Run the same command to start it anew."
        ) from error
    except SystemExit as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            # Lightning turns Ctrl-C into an exit, and ignores any later one.
            signal.signal(signal.SIGINT, on_interrupt)
            raise KeyboardInterrupt from None
        raise
    network.cpu().eval()
