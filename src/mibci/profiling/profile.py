"""What a model costs: its size, its arithmetic, its memory and its time."""

import time
import warnings
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from mibci.models.spec import InputSpec
from mibci.preprocessing.geometry import Windows, input_spec, trial_shape
from mibci.preprocessing.per_trial import fit_steps
from mibci.profiling.workload import Workload, workload_of
from mibci.settings import HardwareSettings, Settings
from mibci.store.trained import TrainedModel
from mibci.training.building import make_learner
from mibci.training.learner import EstimatorLearner, Learner
from mibci.training.task import Task

_TIMED_BATCHES = 4  # in an epoch; a longer epoch's time is scaled up from these
_TIMED_EPOCHS = 2  # after one to warm up
_MOST_FITTED_TRIALS = 1000
_WARM_UPS, _LATENCY_RUNS = 3, 30


@dataclass(frozen=True)
class Profile:
    """None stands for what does not apply, such as a classical decoder's FLOPs, or was not measured."""

    spec: InputSpec  # of one example
    windows: int  # examples in a trial
    n_train: int  # trials in the first fold
    data: str  # a sentence on what was used
    parameters: int | None = None  # trainable; of a classical decoder, the numbers that it stores
    weight_bytes: int | None = None  # all that is saved, buffers included
    multiply_adds: int | None = None  # one example's forward pass, in the plain form; see network_costs
    training_bytes: int | None = None  # see network_costs
    device: str | None = None  # on which training was timed
    timed_trials: int | None = (
        None  # if fewer than n_train, epoch_seconds is scaled up and fit_seconds is not
    )
    epoch_seconds: float | None = None  # without validation
    fit_seconds: float | None = None  # of a classical decoder
    latency_seconds: float | None = None  # median, from a cut trial to probabilities, on one CPU core

    @property
    def flops(self) -> int | None:
        """A multiply-add is two floating-point operations. Many papers call `multiply_adds` FLOPs."""
        return None if self.multiply_adds is None else 2 * self.multiply_adds


def profile(settings: Settings, *, timed: bool = True) -> Profile:
    """Measure the model at the shape of the data. Nothing is fetched, stored or scored.

    Without `timed` nothing is trained, so there are no times, and no size for a classical decoder.
    """
    workload = workload_of(settings)
    spec = input_spec(settings.preprocess, workload.info)
    windows = Windows.of(settings.preprocess, trial_shape(settings.preprocess, workload.info)[-1])
    found = Profile(spec, windows.count, workload.n_train, workload.about)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        learner = make_learner(settings.model, spec)
        learner.try_out()
        if not isinstance(learner, EstimatorLearner):
            found = _with_counts(found, settings)
            if (voters := settings.train.voters) > 1:
                vote = f" The latency is that of a vote of {voters}; all else is of one of its networks."
                found = replace(found, data=found.data + vote)
        return _with_times(found, settings, workload, learner, windows) if timed else found


def _with_counts(found: Profile, settings: Settings) -> Profile:
    from mibci.profiling import network_costs
    from mibci.training.network_learner import NetworkLearner

    learner = make_learner(settings.model, found.spec)
    assert isinstance(learner, NetworkLearner)
    return replace(
        found,
        parameters=learner.facts()["parameters"],
        weight_bytes=sum(array.nbytes for array in learner.weights().values()),
        multiply_adds=network_costs.multiply_adds(learner),
        training_bytes=network_costs.training_bytes(learner, settings),
    )


def _with_times(
    found: Profile, settings: Settings, workload: Workload, learner: Learner, windows: Windows
) -> Profile:
    from threadpoolctl import threadpool_limits

    from mibci.hardware.devices import worker_devices

    classical, preprocess, info = isinstance(learner, EstimatorLearner), settings.preprocess, workload.info
    enough = -(-_TIMED_BATCHES * settings.train.batch_size // windows.count)
    raw, table = workload.trials(_MOST_FITTED_TRIALS if classical else enough)
    device = "cpu" if classical else worker_devices(replace(settings.hardware, slurm=None), 1)[0]
    train = replace(
        settings.train, max_epochs=1 + _TIMED_EPOCHS, max_steps=None, selection="last", patience=None
    )
    with threadpool_limits(settings.hardware.threads):
        steps, inputs = fit_steps(raw, preprocess, info, table)
        task = Task(
            inputs, table.label, np.zeros(len(raw), bool), windows, train, settings.hardware, 0, device
        )
        if classical:  # the first fit pays for imports
            learner.fit(task)
        started = time.perf_counter()
        curve = learner.fit(task).curve
        seconds = time.perf_counter() - started
    voters = 1 if classical else settings.train.voters
    if voters > 1:
        learner = make_learner(settings.model, found.spec, voters=voters)
    with threadpool_limits(1), nullcontext() if classical else _one_torch_thread():
        latency = _latency(TrainedModel(info, steps, learner), raw)
    found = replace(found, device=device.partition(":")[0], timed_trials=len(raw), latency_seconds=latency)
    if classical:
        arrays = learner.weights().values()
        size, n_bytes = sum(array.size for array in arrays), sum(array.nbytes for array in arrays)
        return replace(found, parameters=size, weight_bytes=n_bytes, fit_seconds=seconds)
    held_out = 0.0 if settings.train.selection == "last" else settings.train.validation_fraction
    scale = workload.n_train * (1 - (1 / voters if voters > 1 else held_out)) / len(raw)
    return replace(found, epoch_seconds=scale * min(row["seconds"] for row in curve[1:]))


def _one_torch_thread() -> AbstractContextManager[None]:
    import torch

    from mibci.training.runtime import training_runtime

    return training_runtime(HardwareSettings(threads=1), torch.device("cpu"))


def _latency(model: TrainedModel, raw: np.ndarray) -> float:
    times = []
    for run in range(_WARM_UPS + _LATENCY_RUNS):
        trial = raw[run % len(raw)][None]
        started = time.perf_counter()
        model.predict_proba(model.prepare(trial))
        times.append(time.perf_counter() - started)
    return median(times[_WARM_UPS:])
