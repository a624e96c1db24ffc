"""A unit's fitting, on trials in memory and in the caller's own process."""

import random
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from mibci.checking import find_class
from mibci.data.channels import standard_name, standard_positions
from mibci.data.signal import SignalInfo
from mibci.data.trials import TrialTable
from mibci.decoding.classifier_input import Layout
from mibci.errors import UserError
from mibci.hardware.devices import hardware_for, worker_devices
from mibci.models.constructor import require_no_own_loop
from mibci.preprocessing.geometry import Windows, crop_slice, input_spec, margins_of
from mibci.preprocessing.per_trial import fit_steps
from mibci.protocols.validation import validation_in
from mibci.settings import PreprocessSettings, Settings
from mibci.store.trained import TrainedModel
from mibci.training.building import make_learner
from mibci.training.model_kind import users_maker
from mibci.training.task import Task
from mibci.transfer.adaptation import require_adaptable


def signal_info(layout: Layout, classes: np.ndarray, preprocess: PreprocessSettings) -> SignalInfo:
    """Of the window without margins, which therefore come out of the given trials."""
    names = tuple(map(standard_name, layout.channels))
    names = names if len(set(names)) == len(names) else layout.channels
    n_eeg = len(names) - len(layout.eog)
    positions = standard_positions(names[:n_eeg])
    whole = SignalInfo(
        channels=names,
        classes=tuple(map(str, classes)),
        sfreq=layout.sfreq,
        tmin=layout.tmin or 0.0,
        n_samples=layout.n_samples,
        positions=None if positions is None else tuple(map(tuple, positions.tolist())),
        recorded_sfreq=None,
        eog=names[n_eeg:],
    )
    kept, wide = crop_slice(preprocess, whole), whole.widened(margins_of(preprocess))
    before, both = round((whole.tmin - wide.tmin) * whole.sfreq), wide.n_samples - whole.n_samples
    inner = replace(whole, tmin=whole.tmin + before / whole.sfreq, n_samples=whole.n_samples - both)
    if kept.start < before or kept.stop > before + inner.n_samples:
        crop = f"Set preprocess.crop within [{inner.tmin:g},{inner.tmax:g}], or lower" * (inner.n_samples > 1)
        raise UserError(
            f"preprocess.margin={preprocess.margin:g} has no room in trials that run from {whole.tmin:g} to "
            f"{whole.tmax:g} s. {crop or 'Lower'} the margin."
        )
    return inner


def fit_model(
    settings: Settings, info: SignalInfo, raw: np.ndarray, labels: np.ndarray, seed: int
) -> TrainedModel:
    """The trials are taken as one recording, in time order."""
    require_no_own_loop(users_maker(settings.model))
    preprocess, train = settings.preprocess, settings.train
    spec, table = input_spec(preprocess, info), TrialTable.of_subject("1", labels)
    validation, folds = np.zeros(len(table), dtype=bool), None
    if train.selection != "last":
        validation, folds = validation_in(raw[:, : len(info.eeg)], info.sfreq, table, train)
    device = worker_devices(hardware_for([settings]), 1)[0]
    make_learner(settings.model, spec, seed).try_out()  # on a copy, as it draws random numbers
    learner = make_learner(settings.model, spec, seed, train.voters)
    require_adaptable(learner, train)
    # After the model is built, so that the limit reaches the libraries that it loads.
    with threadpool_limits(settings.hardware.threads):
        steps, inputs = fit_steps(raw, preprocess, info, table)
        windows = Windows.of(preprocess, inputs.signals.shape[-1])
        task = Task(inputs, table.label, validation, windows, train, settings.hardware, seed, device)
        learner.fit(replace(task, folds=folds))
    return TrainedModel(info, steps, learner, train)


@contextmanager
def caller_undisturbed(settings: Settings) -> Iterator[None]:
    """Training seeds the global generators and sets thread counts, which in a worker harms nobody."""
    with ExitStack() as restore:
        restore.enter_context(warnings.catch_warnings(action="ignore"))
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        find_class(settings.model.get("_target_"), "model")  # imports torch, if the model needs it
        if torch := sys.modules.get("torch"):
            in_use = torch.cuda.is_initialized() or settings.hardware.device != "cpu"
            restore.enter_context(torch.random.fork_rng(range(torch.cuda.device_count() if in_use else 0)))
            restore.callback(torch.set_num_threads, torch.get_num_threads())
            restore.callback(setattr, torch.backends.cudnn, "benchmark", torch.backends.cudnn.benchmark)
        yield
