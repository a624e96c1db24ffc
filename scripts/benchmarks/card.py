"""Training steps a second on one device, for 288 trials of noise in the shape of 2a, setting up included.

Without `--device cuda` it only rehearses: a few steps, and no graphs.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from benchmarks.timing import Rows, Setup, finished, seconds
from mibci.config.compose import compose_settings
from mibci.models.fast_path import use_fast_paths
from mibci.models.library.adapter import LibraryNetwork
from mibci.preprocessing.geometry import input_spec
from mibci.profiling.workload import Workload, nominal_shape
from mibci.settings import HardwareSettings, TrainSettings
from mibci.training.building import make_learner
from mibci.training.examples import Examples
from mibci.training.group import Group
from mibci.training.task import Replays
from mibci.units.ingredients import make_source

MODELS = ("eegnet", "dssicnn", "dpmsnet", "stgf", "lidsn", "mffdanet")
BATCH = 32


class Packed(nn.Module):
    """Takes all of a network's arguments in one array, which is what EEGClassifier hands over."""

    def __init__(self, network: nn.Module, inputs: list[Tensor]) -> None:
        super().__init__()
        self.network, self.likes = network, [(tensor.shape[1:], tensor.dtype) for tensor in inputs]

    def forward(self, x: Tensor) -> Tensor:
        parts = x[:, 0].split([shape.numel() for shape, _ in self.likes], 1)
        pairs = zip(parts, self.likes, strict=True)
        return self.network(*(part.unflatten(1, shape).to(dtype) for part, (shape, dtype) in pairs))


class Contest:
    """Every way takes the same steps: Adam at a constant rate, with no augmentation or validation."""

    def __init__(self, name: str, device: str, trials: int, steps: int) -> None:
        settings = compose_settings([f"model={name}", "dataset=bciciv2a"])
        source = make_source(settings)
        info, table = nominal_shape(source, "1")
        workload = Workload(info, table, None, np.arange(len(table)), "", source.filter_margins)
        task = workload.short_task(settings, trials, 1)[-1]
        per_epoch = math.ceil(len(task.inputs) * task.windows.count / BATCH)
        train = TrainSettings(max_epochs=math.ceil(steps / per_epoch), batch_size=BATCH)
        self.task, self.steps = replace(task, train=train, device=device), train.max_epochs * per_epoch
        self.learner = partial(make_learner, settings.model, input_spec(settings.preprocess, info))
        self.notes: set[str] = set()

    def rate(self, train: Callable[[int], object], units: int = 1) -> float:
        """After one epoch, which loads the kernels."""
        train(1)
        whole = finished(partial(train, self.task.train.max_epochs), torch.device(self.task.device).type)
        return units * self.steps / seconds(whole)

    def peer(self, epochs: int) -> None:
        """With torch's defaults, which allow TF32 and kernels that do not repeat."""
        from braindecode import EEGClassifier

        network, task = self.learner().network, self.task
        use_fast_paths(network, False)
        examples = Examples(task.inputs, task.windows, torch.device("cpu"), 0)
        inputs = examples.take(np.arange(len(examples)))
        network.initialise(lambda: iter([inputs]))
        module = network.original() if isinstance(network, LibraryNetwork) else network
        x = torch.cat([tensor.flatten(1).float() for tensor in inputs], 1)[:, None].numpy()
        options = {"batch_size": BATCH, "max_epochs": epochs, "train_split": None, "verbose": 0}
        EEGClassifier(
            Packed(module, inputs),
            optimizer=torch.optim.Adam,
            lr=task.train.lr,
            device=task.device,
            iterator_train__drop_last=False,
            **options,
        ).fit(x, np.repeat(task.labels, task.windows.count))

    def ours(self, epochs: int, **hardware: bool) -> None:
        train, replays = replace(self.task.train, max_epochs=epochs), Replays()
        self.learner().fit(
            replace(self.task, train=train, hardware=HardwareSettings(**hardware), replays=replays)
        )
        self.notes |= {replays.eager_because} - {None}

    def together(self, epochs: int, group: Group) -> None:
        for unit in [group.start(partial(self.ours, epochs, graphs=True)) for _ in range(group.seats)]:
            unit.result()


def rows(setup: Setup) -> Rows:
    device, trials, steps, seats = ("cuda:0", 288, 1000, 8) if setup.device == "cuda" else ("cpu", 8, 2, 2)
    ways = ("`EEGClassifier`", "Eager", "One graph", "One graph, plain layers", f"{seats} units at once")
    yield "Model", *ways, "Last to first", "Why not replayed"
    for name in MODELS:
        contest = Contest(name, device, trials, steps)
        alone = [{}, {"graphs": True}, {"graphs": True, "fast_paths": False}]
        with warnings.catch_warnings(action="ignore"):
            rates = [contest.rate(contest.peer)]
        rates += [contest.rate(partial(contest.ours, **hardware)) for hardware in alone]
        with Group(seats, device, 1) as group:
            rates.append(contest.rate(partial(contest.together, group=group), seats))
        figures = (f"{rate:.1f}" for rate in rates)
        yield f"`{name}`", *figures, f"{rates[-1] / rates[0]:.1f}×", "; ".join(sorted(contest.notes))
