"""What a model costs: its size, its arithmetic, its memory and its time."""

import time
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from statistics import median
from typing import TYPE_CHECKING, Any

import numpy as np

from mibci.hardware.devices import worker_devices
from mibci.models.spec import InputSpec
from mibci.preprocessing.geometry import Windows, input_spec, trial_shape
from mibci.profiling.workload import Workload, workload_of
from mibci.results.table import Column, Table
from mibci.settings import HardwareSettings, Settings, TrainSettings
from mibci.store.trained import TrainedModel
from mibci.threads import limited_threads
from mibci.training.building import make_learner
from mibci.training.learner import EstimatorLearner, Learner

if TYPE_CHECKING:  # a classical decoder is profiled without torch
    from mibci.training.network_learner import NetworkLearner

_TIMED_BATCHES = 4  # in an epoch; a longer epoch's time is scaled up from these
_TIMED_EPOCHS = 2  # after one to warm up
_LONG_BATCH_SECONDS = 0.02  # beside which the rest of an epoch's work is nothing
_MOST_FITTED_TRIALS = 1000
_WARM_UPS, _LATENCY_RUNS = 3, 30


_MEASURES = (
    *("n_train", "windows", "parameters", "multiply_adds", "flops", "weight_bytes", "training_bytes"),
    *("device", "epoch_seconds", "fit_seconds", "timed_trials", "latency_seconds", "data"),
)
COLUMNS = ("model", "input", *_MEASURES)
_SHOWN = (  # field, group, heading, scale, format
    ("parameters", "", "parameters", 1, ",.0f"),
    ("multiply_adds", "millions per input", "multiply-adds", 1e-6, ",.2f"),
    ("flops", "millions per input", "FLOPs", 1e-6, ",.2f"),
    ("weight_bytes", "memory", "weights kB", 1e-3, ",.1f"),
    ("training_bytes", "memory", "training MB", 1e-6, ",.1f"),
    ("epoch_seconds", "time", "epoch s", 1, ",.2f"),
    ("fit_seconds", "time", "fit s", 1, ",.2f"),
    ("latency_seconds", "time", "latency ms", 1e3, ",.1f"),
)
_NOTES = {
    "multiply_adds": "Multiply-adds are those of the convolutions, matrix products and attention of one "
    "forward pass in the plain form. FLOPs are twice that; many papers call multiply-adds FLOPs.",
    "training_bytes": "Training memory is the weights, gradients, optimiser state and a batch's activations.",
    "fit_seconds": "A classical decoder's parameters are the numbers that it stores.",
    "latency_seconds": "Latency is the median from one cut trial to its probabilities, preprocessing "
    "included, on one CPU core. Times vary with the machine's load.",
}


@dataclass(frozen=True)
class Profile:
    """None stands for what does not apply, such as a classical decoder's FLOPs, or was not measured.

    parameters: The trainable ones. For a classical decoder, the numbers that it stores.
    multiply_adds, flops: Of one input's forward pass in the plain form, and twice that. Convolutions, matrix
        products and attention count. Normalisation, activations, pooling and Fourier transforms do not.
        Many papers call the first FLOPs.
    weight_bytes: Of the parameters and buffers.
    training_bytes: Weights, gradients, Adam's state and one batch's activations, in float32. The data, the
        libraries and the kernels' working space come on top.
    epoch_seconds: For the first fold's training trials, less any that validate. The real loop is timed on up
        to four batches after a warm-up, and scaled up.
    fit_seconds: Of a classical decoder, on up to 1,000 trials.
    latency_seconds: The median of 30 runs from one cut trial to its probabilities, with preprocessing and all
        windows, on one CPU core.
    """

    spec: InputSpec  # of one example
    windows: int  # examples in a trial
    n_train: int  # trials in the first fold
    data: str  # a sentence on what was used
    parameters: int | None = None  # trainable; of a classical decoder, the numbers that it stores
    weight_bytes: int | None = None  # all that is saved, buffers included
    multiply_adds: int | None = None  # one example's forward pass, in the plain form
    training_bytes: int | None = None
    device: str | None = None  # on which training was timed
    timed_trials: int | None = None  # if under n_train, epoch_seconds is scaled up and fit_seconds is not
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
    found = _unmeasured(settings, workload)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        learner = make_learner(settings.model, found.spec)
        learner.try_out()
        if not isinstance(learner, EstimatorLearner):
            found = _with_counts(found, settings)
            if (voters := settings.train.voters) > 1:
                vote = f" The latency is that of a vote of {voters}; all else is of one of its networks."
                found = replace(found, data=found.data + vote)
        if not timed:
            return found
        found, model, raw = _with_training(found, settings, workload, learner, _TIMED_BATCHES)
        return _with_latency(found, settings, model, raw)


def training_time(settings: Settings, workload: Workload) -> Profile:
    """The time of an epoch or a fit alone, from as few batches as can tell it."""
    with warnings.catch_warnings(action="ignore"):
        found = _unmeasured(settings, workload)
        learner = make_learner(settings.model, found.spec)
        brief = _with_training(found, settings, workload, learner, batches=1)[0]
        if brief.epoch_seconds is None or brief.timed_trials is None:
            return brief
        if brief.epoch_seconds * brief.timed_trials / brief.n_train >= _LONG_BATCH_SECONDS:
            return brief
        return _with_training(found, settings, workload, learner, _TIMED_BATCHES)[0]


def _unmeasured(settings: Settings, workload: Workload) -> Profile:
    spec = input_spec(settings.preprocess, workload.info)
    windows = Windows.of(settings.preprocess, trial_shape(settings.preprocess, workload.info)[-1])
    if settings.preprocess.steps:  # their shape is known only once they are fitted
        steps = workload.short_task(settings, _MOST_FITTED_TRIALS, 1)[1]
        spec, windows = steps.spec(workload.info), steps.windows(workload.info)
    return Profile(spec, windows.count, workload.n_train, workload.about)


def _with_counts(found: Profile, settings: Settings) -> Profile:
    from mibci.training.network_learner import NetworkLearner

    learner = make_learner(settings.model, found.spec)
    assert isinstance(learner, NetworkLearner)
    return replace(
        found,
        parameters=learner.facts()["parameters"],
        weight_bytes=sum(array.nbytes for array in learner.weights().values()),
        multiply_adds=_multiply_adds(learner),
        training_bytes=learner.training_bytes(settings.train, settings.hardware.fast_paths),
    )


def _with_training(
    found: Profile, settings: Settings, workload: Workload, learner: Learner, batches: int
) -> tuple[Profile, TrainedModel, np.ndarray]:
    """Also the trained model, and the raw trials that it has seen."""
    classical, train = isinstance(learner, EstimatorLearner), settings.train
    most = _MOST_FITTED_TRIALS if classical else -(-batches * train.batch_size // found.windows)
    device = "cpu" if classical else worker_devices(replace(settings.hardware, slurm=None), 1)[0]
    with limited_threads(settings.hardware.threads):
        raw, steps, task = workload.short_task(settings, most, 1 + _TIMED_EPOCHS)
        if classical:  # the first fit pays for imports
            learner.fit(task)
        started = time.perf_counter()
        curve = learner.fit(replace(task, device=device)).curve
        seconds = time.perf_counter() - started
    found = replace(found, device=device.partition(":")[0], timed_trials=len(raw))
    if classical:
        arrays = learner.weights().values()
        size, n_bytes = sum(array.size for array in arrays), sum(array.nbytes for array in arrays)
        found = replace(found, parameters=size, weight_bytes=n_bytes, fit_seconds=seconds)
    else:
        scale = workload.n_train * (1 - held_out_share(train)) / len(raw)
        found = replace(found, epoch_seconds=scale * min(row["seconds"] for row in curve[1:]))
    return found, TrainedModel(workload.info, steps, learner), raw


def _with_latency(found: Profile, settings: Settings, model: TrainedModel, raw: np.ndarray) -> Profile:
    classical, voters = isinstance(model.learner, EstimatorLearner), settings.train.voters
    if voters > 1 and not classical:
        model = replace(model, learner=make_learner(settings.model, found.spec, voters=voters))
    with limited_threads(1), nullcontext() if classical else _one_torch_thread():
        return replace(found, latency_seconds=_latency(model, raw))


def held_out_share(train: TrainSettings) -> float:
    """Of a fold's training trials, those that one network validates on."""
    if train.selection == "last":
        return 0.0
    return 1 / train.voters if train.voters > 1 else train.validation_fraction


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


def _multiply_adds(learner: "NetworkLearner") -> int:
    """In the convolutions, matrix products and attention of one example's forward pass, fast paths off.

    Normalisation, activations, pooling and Fourier transforms are not counted.
    """
    import torch
    from torch.nn.attention import SDPBackend, sdpa_kernel
    from torch.utils.flop_counter import FlopCounterMode

    from mibci.models.fast_path import use_fast_paths

    network, inputs = learner.network.eval(), learner.example_inputs(1)
    use_fast_paths(network, False)
    # Fused kernels hide their products from the counter. Gradients keep the transformer layers unfused.
    with (
        torch.enable_grad(),
        torch.backends.mkldnn.flags(enabled=False),
        sdpa_kernel(SDPBackend.MATH),
        FlopCounterMode(display=False) as counter,
    ):
        network(*inputs)
    return counter.get_total_flops() // 2


def profile_rows(profiles: Sequence[tuple[str, Profile]]) -> list[dict[str, Any]]:
    return [
        {"model": name, "input": "×".join(map(str, found.spec.shape))}
        | {measure: getattr(found, measure) for measure in _MEASURES}
        for name, found in profiles
    ]


def profile_table(profiles: Sequence[tuple[str, Profile]]) -> Table:
    rows = profile_rows(profiles)
    shown = [column for column in _SHOWN if any(row[column[0]] is not None for row in rows)]
    columns = [Column("model", left=True), Column("input")]
    columns += [Column(heading, group) for _, group, heading, _, _ in shown]
    cells = [
        [row["model"], row["input"]]
        + [
            "-" if row[field] is None else format(row[field] * scale, form)
            for field, _, _, scale, form in shown
        ]
        for row in rows
    ]
    notes = [found.data for _, found in profiles]
    notes += [note for name, found in profiles for note in _notes(name, found)]
    notes += [_NOTES[field] for field, *_ in shown if field in _NOTES]
    return Table("", columns, cells, list(dict.fromkeys(notes)))


def _notes(name: str, found: Profile) -> list[str]:
    notes = [f"{name}: a trial is {found.windows} inputs, and its latency covers all."] * (found.windows > 1)
    part = (found.timed_trials or 0) < found.n_train
    if found.epoch_seconds is not None:
        scaled = ", scaled up from a few batches" * part
        notes.append(
            f"An epoch is of the first fold's {found.n_train} training trials, less any kept for validation, "
            f"on {found.device}{scaled}."
        )
    if found.fit_seconds is not None:
        notes.append(f"The fit is on {found.timed_trials} trials{f' of {found.n_train}' * part}.")
    return notes
