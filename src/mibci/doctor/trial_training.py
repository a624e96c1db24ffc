"""A few steps of training on a GPU, held against the same steps on the CPU."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from torch import nn

from mibci.config.compose import compose_all
from mibci.doctor.examine import Finding
from mibci.errors import UserError
from mibci.execution.jobs import Failure
from mibci.hardware.devices import Gpu
from mibci.preprocessing.geometry import input_spec
from mibci.profiling.workload import Workload, nominal_shape
from mibci.settings import HardwareSettings, Settings
from mibci.training.building import is_classical, make_learner
from mibci.training.network_learner import NetworkLearner
from mibci.units.ingredients import make_source

MODELS = ("dssicnn", "dpmsnet", "stgf", "lidsn", "mffdanet", "ctnet")  # the last for its fused attention
TOLERANCE = 1e-4  # of a loss. Two ways to compute it on the CPU differ by under 1e-6
_TRIALS, _STEPS, _LR = 8, 4, 1e-4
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


def _stop_dropout(network: nn.Module) -> None:
    for module in network.modules():
        if isinstance(module, _DROPOUTS):
            module.p = 0.0
        elif isinstance(module, nn.MultiheadAttention | nn.RNNBase):
            module.dropout = 0.0
        elif isinstance(getattr(module, "att_drop", None), float):  # braindecode's attention
            module.att_drop = 0.0  # type: ignore[assignment]


def trainings(overrides: Sequence[str], config_dir: Path | None, gpus: Sequence[Gpu]) -> Iterator[Finding]:
    """On one GPU of each kind."""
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
                yield _compare(name, rehearsal, on_cpu, device)
        except Exception as error:
            remedy = "Check its settings, and the libraries above." if device == "cpu" else _DISTRUST
            yield Finding(
                "PROBLEM", name, f"It does not train on {device}: {Failure.of(error).reason}", remedy
            )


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
