"""A few steps of training on a GPU, held against the same steps on the CPU, and CUDA graphs against those."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from torch import nn

from mibci.config.compose import compose_all
from mibci.doctor.examine import Finding, lack
from mibci.errors import UserError
from mibci.execution.jobs import Failure
from mibci.hardware.devices import Gpu
from mibci.preprocessing.geometry import input_spec
from mibci.profiling.workload import Workload, nominal_shape
from mibci.settings import HardwareSettings, Settings
from mibci.training.building import is_classical, make_learner
from mibci.training.group import Group
from mibci.training.network_learner import NetworkLearner
from mibci.training.task import Replays
from mibci.units.ingredients import make_source

MODELS = ("dssicnn", "dpmsnet", "stgf", "lidsn", "mffdanet", "ctnet")  # the last for its fused attention
TOLERANCE = 1e-4  # of a loss. Two ways to compute it on the CPU differ by under 1e-6
_TRIALS, _STEPS, _LR = 8, 4, 1e-4
_GRAPH_STEPS, _UNITS = 8, 3  # a graph is trusted from the sixth step
_DROPOUTS = (nn.Dropout, nn.Dropout1d, nn.Dropout2d, nn.Dropout3d, nn.AlphaDropout)
_DISTRUST = "Train this model with hardware=cpu, and see whether nvidia-smi reports a fault."


class Rehearsal:
    """A model, and noise in the shape of BCI Competition IV 2a. An epoch is one step on all of it."""

    def __init__(self, settings: Settings) -> None:
        source = make_source(settings)
        info, table = nominal_shape(source, "1")
        workload = Workload(info, table, None, np.arange(len(table)), "", source.filter_margins)
        raw, _, task = workload.short_task(settings, _TRIALS, _STEPS)
        self.task = replace(task, train=replace(task.train, batch_size=len(raw) * task.windows.count, lr=_LR))
        self.settings, self.spec = settings, input_spec(settings.preprocess, info)

    def losses(self, device: str, *, chance: bool, streamed: bool = False, seed: int = 0) -> np.ndarray:
        """Devices draw different random numbers, so only without `chance` can they be compared."""
        learner = make_learner(self.settings.model, self.spec)
        assert isinstance(learner, NetworkLearner)
        hardware = HardwareSettings(threads=self.task.hardware.threads, resident_gb=0 if streamed else None)
        task = replace(self.task, device=device, hardware=hardware, seed=seed)
        if not chance:
            task = replace(task, train=replace(task.train, augmentation="none"))
            _stop_dropout(learner.network)
        return np.array([row["train_loss"] for row in learner.fit(task).curve])

    def validated(self, device: str, seed: int, graphs: bool = True) -> tuple[np.ndarray, Replays]:
        """The training and validation losses of a longer run, with two trials held out."""
        hardware = HardwareSettings(threads=self.task.hardware.threads, graphs=graphs)
        train = replace(self.task.train, max_epochs=_GRAPH_STEPS, selection="validation")
        task = replace(self.task, device=device, hardware=hardware, train=train, seed=seed, replays=Replays())
        task = replace(task, validation=np.arange(len(task.labels)) < 2)
        curve = make_learner(self.settings.model, self.spec, seed).fit(task).curve
        return np.array([(row["train_loss"], row["validation_loss"]) for row in curve]), task.replays


def _stop_dropout(network: nn.Module) -> None:
    for module in network.modules():
        if isinstance(module, _DROPOUTS):
            module.p = 0.0
        elif isinstance(module, nn.MultiheadAttention | nn.RNNBase):
            module.dropout = 0.0
        elif isinstance(getattr(module, "att_drop", None), float):  # braindecode's attention
            module.att_drop = 0.0  # type: ignore[assignment]


def trainings(overrides: Sequence[str], config_dir: Path | None, gpus: Sequence[Gpu]) -> Iterator[Finding]:
    """On one GPU of each kind. Graphs come last, since a fault in them may spoil the process."""
    sound = []
    words = [word for word in overrides if not word.lstrip("+~").startswith("dataset")]
    chosen = [[]] if any(word.startswith("model=") for word in words) else [[f"model={m}"] for m in MODELS]
    devices = sorted({gpu.name: gpu.device for gpu in reversed(gpus)}.values())
    for settings in compose_all([[*model, *words, "dataset=bciciv2a"] for model in chosen], config_dir):
        name = str(settings.model.get("name"))
        if is_classical(settings.model):
            raise UserError(f"--train takes a network, and model={name} is a classical decoder.")
        device = "cpu"
        try:
            rehearsal = Rehearsal(settings)
            on_cpu = rehearsal.losses(device, chance=not devices)
            if not devices:
                yield Finding(
                    "ok", name, f"It trains on the CPU for {_STEPS} steps. There is no GPU to compare."
                )
            for device in devices:
                yield (found := _compare(name, rehearsal, on_cpu, device))
                sound += [(name, rehearsal, device)] * (found.verdict != "PROBLEM")
        except Exception as error:
            remedy = "Check its settings, and the libraries above." if device == "cpu" else _DISTRUST
            yield Finding(
                "PROBLEM", name, f"It does not train on {device}: {Failure.of(error).reason}", remedy
            )
    for name, rehearsal, device in sound:
        verdict, remedy = (
            lack(rehearsal.settings.hardware.graphs),
            "Leave hardware.graphs off for this model.",
        )
        try:
            fault, text = _try_graphs(rehearsal, device)
        except Exception as error:
            fault, text = True, f"it does not train with them: {Failure.of(error).reason}"
        yield Finding(verdict if fault else "ok", "graphs", f"{name} on {device}: {text}", remedy * fault)


def _try_graphs(rehearsal: Rehearsal, device: str) -> tuple[bool, str]:
    """Whether there is a fault, and what was found."""
    alone, replays = rehearsal.validated(device, 0)
    if replays.eager_because or not replays.count:
        return True, f"it trains without them, as {replays.eager_because or 'no shape of batch came twice'}."
    gap = np.abs(alone - rehearsal.validated(device, 0, graphs=False)[0]).max()
    text = (
        f"with {replays.count} batches replayed, losses differ from those without graphs by up to {gap:.0e}."
    )
    if not gap <= TOLERANCE:
        return True, f"{text} Rounding explains up to {TOLERANCE:.0e}."
    with Group(_UNITS, device, rehearsal.task.hardware.threads) as group:
        units = [group.start(partial(rehearsal.validated, device, seed)) for seed in range(_UNITS)]
    (among_others, _), *_ = (unit.result() for unit in units)
    if not np.array_equal(among_others, alone):
        return True, f"{text} Beside other units, they change by {np.abs(among_others - alone).max():.0e}."
    return False, f"{text} Beside {_UNITS - 1} other units, they stay the same."


def _compare(name: str, rehearsal: Rehearsal, on_cpu: np.ndarray, device: str) -> Finding:
    gap = np.abs(rehearsal.losses(device, chance=False) - on_cpu).max()
    first, second = (rehearsal.losses(device, chance=True, streamed=streamed) for streamed in (False, True))
    text = f"On {device}, the losses of {_STEPS} steps differ from the CPU's by up to {gap:.0e}."
    if gap > TOLERANCE:
        if np.abs(rehearsal.losses("cpu", chance=False, seed=1) - on_cpu).max() > TOLERANCE:
            return Finding("note", name, text, "That proves nothing, as it draws random numbers of its own.")
        return Finding("PROBLEM", name, f"{text} Rounding explains up to {TOLERANCE:.0e}.", _DISTRUST)
    if not np.array_equal(first, second):
        varies = f"Two runs there differ by {np.abs(first - second).max():.0e}, so a seed will not repeat."
        return Finding("note", name, text, varies)
    return Finding("ok", name, f"{text} A second run repeats the first.")
