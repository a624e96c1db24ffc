"""The largest value of each count and size among the settings. docs/configuration.md lists them.

They bound what is asked for, not what is stored, so they are no part of the settings' types.
"""

import math
from dataclasses import asdict
from typing import Any

from mibci.errors import UserError
from mibci.settings import Settings, flatten

LARGEST = {
    "preprocess.order": 100,
    "train.copies": 100,
    "protocol.repeats": 1000,
    **dict.fromkeys(("hardware.workers", "hardware.workers_per_gpu", "hardware.threads"), 1024),
    **dict.fromkeys(("hardware.slurm.gpus", "hardware.slurm.cpus"), 1024),
    **dict.fromkeys(("protocol.folds", "train.segments"), 10_000),
    **dict.fromkeys(("dataset.tmin", "dataset.tmax", "preprocess.crop"), 86_400),
    **dict.fromkeys(("preprocess.power_window", "preprocess.power_step"), 86_400),
    "preprocess.sfreq": 20_000,
    "dataset.sfreq": 100_000,
    **dict.fromkeys(("train.max_epochs", "train.second_stage_epochs", "train.finetune_epochs"), 1_000_000),
}
LONGEST = {"seeds": 1000, "preprocess.bands": 100, "preprocess.power_bands": 100}
OF_A_SHIPPED_MODEL, DEEPEST = 10_000, 100  # any whole number; one that counts layers
OF_ANY_OTHER = 2**32
MOST_RUNS = 10_000  # seeds times protocol.repeats


def check_limits(settings: Settings) -> None:
    values = flatten(asdict(settings))
    target = str(settings.model.get("_target_"))
    shipped = (
        target.startswith("mibci.models.") and "source" not in settings.model
    )  # not braindecode's by name
    for key, value in values.items():
        if key in LONGEST and len(value or ()) > LONGEST[key]:
            raise UserError(f"{key} lists {len(value):,}; the limit is {LONGEST[key]:,}. Give fewer.")
        for number in _numbers(value):
            if abs(number) > (limit := _largest(key, number, shipped)):
                raise UserError(f"{key} has {number}, which is past its limit of {limit:,}. Lower it.")
    repeats = values.get("protocol.repeats")
    if isinstance(repeats, int) and repeats * len(settings.seeds) > MOST_RUNS:
        raise UserError(
            f"protocol.repeats={repeats} with {len(settings.seeds)} seeds is past the limit of {MOST_RUNS:,} "
            "runs of each fold. Lower either."
        )


def _largest(key: str, number: float, shipped_model: bool) -> float:
    if key.startswith("model."):
        if not (shipped_model and isinstance(number, int)) or key.endswith(("seed", "random_state")):
            return math.inf
        return DEEPEST if key.endswith(("depth", "layers", "blocks")) else OF_A_SHIPPED_MODEL
    if key.startswith("train.") and isinstance(number, float):  # a rate or a weight, which costs nothing
        return math.inf
    key = key.replace("protocol.source_settings.", "dataset.")
    # A data set's numbers may be codes or names, as may sbatch's.
    ours = key.startswith(("preprocess.", "train.", "protocol.", "hardware.")) and ".options." not in key
    return LARGEST.get(key, OF_ANY_OTHER if ours else math.inf)


def _numbers(value: Any) -> list[float]:
    if isinstance(value, list | tuple):
        return [number for item in value for number in _numbers(item)]
    return [value] if isinstance(value, int | float) else []
