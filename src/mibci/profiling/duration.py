"""How long a unit will train on this machine, from a few timed batches."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from mibci.execution.jobs import Failure
from mibci.execution.progress import most_epochs
from mibci.preprocessing.geometry import input_spec
from mibci.profiling.profile import Profile, held_out_share, training_time
from mibci.profiling.workload import Workload, workload_of
from mibci.settings import Settings
from mibci.transfer.fine_tuning import fine_tuning_recipe

BUDGET_SECONDS = 120.0  # of computing, after which no further timing begins
_FORWARD = 1 / 3  # of a training step: what scoring a trial costs


@dataclass(frozen=True)
class Estimate:
    seconds: float | None = None  # for one unit, with no early stop
    device: str = ""
    may_stop_early: bool = False
    scaled: bool = False  # from the timing of the same model at another shape
    why_not: str = ""


def estimate_units(jobs: Sequence[Settings], budget: float = BUDGET_SECONDS) -> list[Estimate]:
    """One for each job. Nothing is fetched or stored. Each model is timed once before any is timed again."""
    models = [settings.model.get("name") for settings in jobs]
    timer, found = _Timer(budget), {}
    for at in sorted(range(len(jobs)), key=lambda at: models[:at].count(models[at])):
        try:
            found[at] = timer.estimate(jobs[at])
        except Exception as error:  # the run will report it; the other rows still get their time
            found[at] = Estimate(why_not=Failure.of(error).reason)
    return [found[at] for at in range(len(jobs))]


class _Timer:
    def __init__(self, budget: float) -> None:
        self.deadlines = (time.monotonic() + budget, time.process_time() + budget)
        self.timings: dict[str, tuple[Settings, Profile]] = {}

    def estimate(self, settings: Settings) -> Estimate:
        alike = (pair for pair in self.timings.values() if pair[0].model["name"] == settings.model["name"])
        # By both clocks, so that neither a busy machine nor many threads cut the timing short.
        late = time.monotonic() > self.deadlines[0] and time.process_time() > self.deadlines[1]
        nearest, late = next(alike, None), late and bool(self.timings)
        if late and nearest is None:
            return Estimate(why_not="the time allowed for timing ran out. Choose fewer with --rows.")
        workload = workload_of(settings)
        shape = input_spec(settings.preprocess, workload.info).shape
        key = repr((settings.model, settings.preprocess, settings.train, shape))
        if key not in self.timings and not late:
            self.timings[key] = (settings, training_time(settings, workload))
        pair = self.timings.get(key, nearest)
        assert pair is not None
        stages = [(settings, workload)] if pair[1].epoch_seconds is None else _stages(settings, workload)
        found = [unit_estimate(*stage, *pair) for stage in stages]
        seconds = sum(part.seconds or 0 for part in found) * prod(shape) / prod(pair[1].spec.shape)
        return replace(found[0], seconds=seconds, scaled=key not in self.timings)


def _stages(settings: Settings, workload: Workload) -> list[tuple[Settings, Workload]]:
    """The plain trainings that cost what a network's way of transfer does."""
    train, n_own = settings.train, workload.n_own
    if not n_own or train.transfer == "pool":
        return [(settings, workload)]
    own, others = (replace(workload, training=rows) for rows in np.split(workload.training, [n_own]))
    if train.transfer == "finetune":
        return [(settings, others), (replace(settings, train=fine_tuning_recipe(train, True)), own)]
    # A balanced step takes two batches, and only own trials validate.
    held_out = train.validation_fraction * min(1, n_own / others.n_train)
    return 2 * [(replace(settings, train=replace(train, validation_fraction=held_out)), others)]


def unit_estimate(settings: Settings, workload: Workload, timed_with: Settings, timing: Profile) -> Estimate:
    """Scales a timing, perhaps of a fold of another size, to all the epochs of the workload's fold."""
    train, n_train, device = settings.train, workload.n_train, timing.device or ""
    if timing.epoch_seconds is None:
        fits = 2 if train.selection == "two_stage" else 1
        return Estimate(fits * (timing.fit_seconds or 0) * n_train / (timing.timed_trials or n_train), device)
    per_trial = timing.epoch_seconds / (timing.n_train * (1 - held_out_share(timed_with.train)))
    validated = n_train * held_out_share(train)
    examples = round(n_train - validated) * timing.windows
    epochs, first = most_epochs(train, examples), most_epochs(replace(train, selection="last"), examples)
    trained = first * (n_train - validated) + (epochs - first) * n_train
    scored = epochs * (validated + workload.n_test * train.track_test)
    stops = train.selection == "two_stage" or (train.selection != "last" and train.patience is not None)
    return Estimate(train.voters * per_trial * (trained + _FORWARD * scored), device, stops)
