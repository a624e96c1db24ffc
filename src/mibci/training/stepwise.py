"""Training with one Lightning step per batch: for callbacks, `trainer.*` and a user's LightningModule.

Each stage is one `Trainer.fit`. Callbacks are handed the trainer and the module, so neither may lead to the
task, whose arrays and observer hold test trials. What Lightning calls finds its stage in `_STAGE` instead.
"""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from traceback import walk_tb
from typing import Any, Self

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule
from lightning.pytorch.callbacks import ModelCheckpoint, ModelSummary, ProgressBar, StochasticWeightAveraging
from lightning.pytorch.loggers import Logger
from lightning.pytorch.loops import _FitLoop
from lightning.pytorch.plugins import MixedPrecision, TorchCheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch import Tensor, nn

from mibci.checking import blamed
from mibci.errors import UserError
from mibci.models.constructor import trains_itself
from mibci.models.network import Network
from mibci.training.callbacks import make_callbacks
from mibci.training.checkpoint import loose_state, restore_loose_state
from mibci.training.loop import Trainer, Training
from mibci.training.part_state import Unstorable, is_plain, part_state, restore_part
from mibci.training.step import AUXILIARY, logging_to

_STAGE: ContextVar["_Stage"] = ContextVar("stage")
_SAVED = "mibci's checkpoint"
_SUMMARIES = ("lightning.pytorch.profilers", "lightning.pytorch.callbacks.model_summary")


def own_loop(network: Network) -> Any:
    """The user's LightningModule, if the network is or holds one that says how it is trained."""
    return next((m for m in (network, getattr(network, "net", None)) if trains_itself(type(m))), None)


def is_stepwise(training: Training) -> bool:
    task = training.task
    return bool(task.train.callbacks or task.trainer or training.step.needs_closure) or (
        own_loop(training.network) is not None
    )


def fit_stepwise(training: Training, twin: Network | None) -> None:
    """The twin answers the observer, so that a callback's hooks on the network see no test trial."""
    if training.graphs:
        training.graphs.give_up("Lightning takes each step, for callbacks, trainer keys or its own loop")
    while not training.course.finished:
        stage = _Stage(training, twin)
        with stage.running():
            stage.trainer.fit(
                stage.module,
                _Loader(held_out=False),
                stage.validation,
                ckpt_path=_SAVED if stage.saved else None,
            )
        training.to(training.examples.device)  # Lightning leaves its module on the CPU
        training.saved = {}
        training.end_stage()


class _Stage:
    def __init__(self, training: Training, twin: Network | None) -> None:
        task, step, device = training.task, training.step, training.examples.device
        self.training, self.twin, self.own = training, twin, own_loop(training.network)
        if not (self.own is None or isinstance(self.own, LightningModule)):
            raise UserError(f"{type(self.own).__name__} must subclass lightning.pytorch.LightningModule.")
        self.module = Recipe(training.network, step.modules) if self.own is None else self.own
        self.saved = training.saved.get("lightning")
        training.parts = list(step.parts)
        training.seed_epoch()
        self.callbacks = make_callbacks(task.train, len(training.held_out) > 0, task.epochs_before > 0)
        callbacks = list(self.callbacks.values())
        training.parts += [*callbacks, self.own]
        validates = len(training.held_out) and _defines_validation(self.module)
        self.validation = _Loader(held_out=True) if validates else None
        plugins: list[Any] = [_Resuming()]
        if step.dtype is not torch.float32:
            half = step.dtype is torch.float16
            plugins += [
                _Precision("16-mixed" if half else "bf16-mixed", device.type, step.scaler if half else None)
            ]
        switches = {
            "checkpointing": ModelCheckpoint,
            "progress_bar": ProgressBar,
            "model_summary": ModelSummary,
        }
        options = {
            f"enable_{name}": any(isinstance(c, cls) for c in callbacks) for name, cls in switches.items()
        }
        with blamed({"_target_": "lightning.Trainer"}, "trainer"):
            self.trainer = trainer = Trainer(
                device,
                *plugins,
                max_epochs=training.course.stage_limit(training.settings),
                callbacks=[_Scores(), *callbacks],
                logger=_Curve(),
                log_every_n_steps=1,
                num_sanity_val_steps=0,
                limit_val_batches=None if validates else 0,
                default_root_dir=task.checkpoint and task.checkpoint.parent / "lightning",
                **options | task.trainer,
            )
        trainer.fit_loop = _Epochs(trainer, trainer.min_epochs, trainer.max_epochs)
        if not self.saved:  # the tight loop may have done some epochs, as a profiler is in no key
            trainer.fit_loop.epoch_progress.increment_by(training.course.epoch)
        self.pending: dict[bool, Iterator[tuple[Tensor, ...]]] = {}
        self.sizes: list[int] = []  # of the batches that the current one joins
        self.losses: list[tuple[Tensor, int]] = []
        self.logits: list[Tensor] = []
        self.by_lightning: set[str] = set()  # the names that were logged through it

    @contextmanager
    def running(self) -> Iterator[None]:
        with ExitStack() as undo:
            undo.callback(_STAGE.reset, _STAGE.set(self))
            undo.enter_context(_hooks_removed(self.training.network))
            undo.callback(setattr, self.module, "trainer", None)
            for log in map(logging.getLogger, _SUMMARIES):
                undo.callback(log.setLevel, log.level)
                log.setLevel(logging.INFO)
            try:
                yield
            except Unstorable:
                raise
            except Exception as error:
                if (culprit := self.culprit(error)) is None:
                    raise
                with blamed(*culprit):
                    raise

    def culprit(self, error: Exception) -> tuple[Mapping[str, Any], str] | None:
        """The innermost part that was running. None for a network, whose traceback is of use."""
        training, parts = self.training, self.training.task.train.callbacks
        known: dict[int, Any] = {id(c): (parts[n], f"train.callbacks.{n}") for n, c in self.callbacks.items()}
        if self.own is None:
            known[id(training.step.optimizer)] = (training.step.optimizer_part, "train.optimizer")
            known[id(self.module)] = None
        running = [id(frame.f_locals.get("self")) for frame, _ in walk_tb(error.__traceback__)]
        if found := [known[one] for one in running if one in known]:
            return found[-1]
        if self.own is not None:
            return {"_target_": type(self.own).__name__}, "model"
        return (
            ({"_target_": "lightning.Trainer"}, "trainer")
            if isinstance(error, MisconfigurationException)
            else None
        )

    def batches(self) -> Iterator[tuple[Tensor, ...]]:
        """In balanced training, the other subjects' batch and the subject's own are joined."""
        for picks in self.training.batches():
            sides = [(*inputs, labels) for inputs, labels in map(self.training.step.batch, picks)]
            self.sizes = [len(side[0]) for side in sides]
            yield sides[0] if len(sides) == 1 else tuple(map(torch.cat, zip(*sides, strict=True)))

    def held_out_batches(self) -> Iterator[tuple[Tensor, ...]]:
        examples, held_out = self.training.examples, self.training.held_out
        labels = self.training.step.labels[held_out].split(examples.evaluation_size)
        for inputs, truth in zip(examples.in_order(held_out), labels, strict=True):
            yield (*inputs, truth)

    def note_training(self) -> None:
        training = self.training
        with _modes_kept(training.network):
            if self.own is None:
                accuracy, loss = training.epoch_means()
            else:  # its step shows no logits, and need not return its loss
                accuracy, loss = training.score(training.trained_on)
                if self.losses:
                    losses, sizes = zip(*self.losses, strict=True)
                    loss = float(np.average([float(one) for one in losses], weights=sizes))
            training.note_training(accuracy, loss)
        logged = training.logged_means()
        if AUXILIARY in logged:
            logged["auxiliary_loss"] = logged.pop(AUXILIARY)
        self.show({"train_loss": loss, "train_accuracy": accuracy, "train_acc": accuracy})
        self.show({name: mean for name, mean in logged.items() if name not in self.by_lightning})

    def note_validation(self) -> None:
        training = self.training
        with _modes_kept(training.network):
            logits = torch.cat(self.logits) if self.own is None else training.logits_for(training.held_out)
        scores = training.note_validation(logits)
        self.show(
            {f"{side}_{name}": score for name, score in scores.items() for side in ("val", "validation")}
        )
        self.show({"val_acc": scores["accuracy"]})

    def show(self, scores: Mapping[str, float]) -> None:
        """To callbacks. What a module logs under one of these names replaces it."""
        self.trainer.callback_metrics.update({name: torch.tensor(value) for name, value in scores.items()})

    def close_epoch(self) -> bool:
        training, schedule = self.training, self.training.step.schedule
        # Weight averaging puts a scheduler of its own in its place.
        schedule.held |= all(c.scheduler is not schedule for c in self.trainer.lr_scheduler_configs)
        if self.twin is not None:
            self.twin.load_state_dict(training.network.state_dict())
            restore_loose_state(self.twin, loose_state(training.network), training.examples.device)
        return training.close_epoch(training.network if self.twin is None else self.twin)

    def stateless_callbacks(self) -> list[Callback]:
        """Users' that tell Lightning of no state, and may yet count or remember something."""
        users = (c for c in self.trainer.callbacks if not type(c).__module__.startswith("lightning."))
        return [c for c in users if type(c).state_dict is Callback.state_dict]

    def state(self) -> dict[str, Any]:
        state = self.trainer._checkpoint_connector.dump_checkpoint()
        state.pop(LightningModule.CHECKPOINT_HYPER_PARAMS_KEY, None)
        if odd := [name for name, value in state.items() if not is_plain(value)]:
            raise Unstorable(f"Lightning's {odd[0]} hold an object")
        metrics = dict(self.trainer.callback_metrics)
        return {"lightning": state, "metrics": metrics, "callbacks": part_state(self.stateless_callbacks())}

    def resume(self) -> None:
        """After the hooks that start a training, which would undo this."""
        saved, training = self.training.saved, self.training
        self.trainer.callback_metrics.update(saved["metrics"])
        restore_part(self.stateless_callbacks(), saved["callbacks"])
        restore_loose_state(training.network, saved["loose"], training.examples.device)


def _defines_validation(module: LightningModule) -> bool:
    return type(module).validation_step is not LightningModule.validation_step


@contextmanager
def _hooks_removed(network: nn.Module) -> Iterator[None]:
    """Those that a callback leaves would see the test trials, and are in no stored model."""
    tables = [hooks for m in network.modules() for hooks in (m._forward_pre_hooks, m._forward_hooks)]
    before = {key for hooks in tables for key in hooks}
    yield
    for hooks in tables:
        for key in set(hooks) - before:
            del hooks[key]


@contextmanager
def _modes_kept(network: nn.Module) -> Iterator[None]:
    """A callback may have put some layers in evaluation mode."""
    modes = [(module, module.training) for module in network.modules()]
    yield
    for module, mode in modes:
        module.training = mode


class Recipe(LightningModule):
    """What callbacks are handed: `network`, trained by the `train` settings. A batch is (x, labels)."""

    def __init__(self, network: Network, parts: nn.Module) -> None:
        super().__init__()
        self.network, self.parts = network, parts

    def forward(self, *inputs: Tensor) -> Tensor:
        return self.network(*inputs)

    def configure_optimizers(self) -> Any:
        step = _STAGE.get().training.step
        return [step.optimizer], [{"scheduler": step.schedule, "interval": "step"}]

    def training_step(self, batch: tuple[Tensor, ...], batch_index: int) -> Tensor:
        stage = _STAGE.get()
        sides = [batch] if len(stage.sizes) == 1 else zip(*(x.split(stage.sizes) for x in batch), strict=True)
        with logging_to(stage.training.step.logged):
            loss, outcome = stage.training.step.attempt([(list(side[:-1]), side[-1]) for side in sides])
        stage.training.outcomes.append(outcome)
        return loss

    def optimizer_step(
        self, epoch: int, batch_idx: int, optimizer: Any, optimizer_closure: Any = None
    ) -> None:
        optimizer.step(closure=optimizer_closure)
        with torch.no_grad():
            self.network.constrain()

    def validation_step(self, batch: tuple[Tensor, ...], batch_index: int) -> Tensor:
        with torch.autocast(self.device.type, enabled=False):
            logits = self.network(*batch[:-1]).float()
        _STAGE.get().logits.append(logits)
        return logits


class _Loader:
    """The stage keeps the generator, whose frame would lead from the trainer to the task."""

    def __init__(self, held_out: bool) -> None:
        self.held_out = held_out

    def __len__(self) -> int:
        training = _STAGE.get().training
        if self.held_out:
            return math.ceil(len(training.held_out) / training.examples.evaluation_size)
        return training.batches_per_epoch()

    def __iter__(self) -> Self:
        stage = _STAGE.get()
        stage.pending[self.held_out] = stage.held_out_batches() if self.held_out else stage.batches()
        return self

    def __next__(self) -> tuple[Tensor, ...]:
        return next(_STAGE.get().pending[self.held_out])


class _Scores(Callback):
    """It is the first callback, so the others find the scores, and averaged weights are still in place."""

    def on_train_batch_end(self, trainer: Any, module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        if (stage := _STAGE.get()).own is not None and outputs and "loss" in outputs:
            stage.losses.append((outputs["loss"].detach() * trainer.accumulate_grad_batches, len(batch[0])))

    def on_validation_start(self, *_: Any) -> None:
        _STAGE.get().note_training()

    def on_validation_epoch_end(self, *_: Any) -> None:
        _STAGE.get().note_validation()

    def on_train_epoch_end(self, *_: Any) -> None:
        if "train_loss" not in (stage := _STAGE.get()).training.row:
            stage.note_training()
            if len(stage.training.held_out):
                stage.note_validation()


class _Curve(Logger):
    name, version = "curve", 0

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        stage = _STAGE.get()
        for name in (name for name in metrics if name != "epoch"):
            stage.by_lightning.add(name)
            stage.training.step.logged.setdefault(name, []).append(float(metrics[name]))

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        pass  # the unit's record has its settings


class _Precision(MixedPrecision):
    def autocast_context_manager(self) -> torch.autocast:
        """With the cache of cast weights, as in the tight loop: two passes round differently without it."""
        return torch.autocast(self.device, _STAGE.get().training.step.dtype)


class _Resuming(TorchCheckpointIO):
    def load_checkpoint(self, path: Any, *rest: Any, **more: Any) -> Any:
        return _STAGE.get().saved if path == _SAVED else super().load_checkpoint(path, *rest, **more)


class _Epochs(_FitLoop):
    """No hook comes before every callback's start of an epoch, or after early stopping and the last logs."""

    def on_run_start(self) -> None:
        super().on_run_start()
        if (stage := _STAGE.get()).saved:
            stage.resume()

    def on_advance_start(self) -> None:
        stage, trainer = _STAGE.get(), self.trainer
        stage.training.on_train_epoch_start()
        stage.losses, stage.logits = [], []
        # Or the pass in which weight averaging renews batch norms would step on the last batch's gradients.
        stage.module.zero_grad()
        groups = [group for optimizer in trainer.optimizers for group in optimizer.param_groups]
        rates = [group["lr"] for group in groups]
        averaging = [c for c in stage.trainer.callbacks if isinstance(c, StochasticWeightAveraging)]
        resumes_averaging = any(c._scheduler_state and not c._initialized for c in averaging)
        super().on_advance_start()
        if resumes_averaging:  # building its scheduler again has taken one step too many
            for group, rate in zip(groups, rates, strict=True):
                group["lr"] = rate
        stage.training.row["lr"] = float(groups[0]["lr"]) if groups else 0.0

    def on_advance_end(self) -> None:
        super().on_advance_end()
        stage = _STAGE.get()
        self.trainer.should_stop |= stage.close_epoch()
        if not self.done:
            stage.training.pause(stage.state)
