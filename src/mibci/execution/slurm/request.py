"""From the settings to what is asked of `sbatch`."""

import math
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

from mibci.errors import UserError
from mibci.settings import HardwareSettings, Settings, SlurmSettings

Device = Literal["cpu", "cuda"]

_SET_BY_MIBCI = (
    *("array", "job-name", "output", "error", "open-mode", "signal", "nodes", "ntasks", "ntasks-per-node"),
    *("wait", "wrap", "parsable", "quiet", "test-only", "clusters"),
)
_HAS_A_SETTING = {"time": "minutes", "cpus-per-task": "cpus"}
_WARNING_SECONDS = 90
_GPU_COUNTS = ("gpus", "gpus-per-node", "gpus-per-socket", "gpus-per-task")
_GPU_SHARES = ("mps", "shard")  # resources that are parts of one GPU
# Those of an allocation that we may be running in.
_INHERITED = re.compile(r"SLURM_(?!CONF|ACCOUNT|JWT|CLUSTERS)|SLURMD_|SRUN_")
# sbatch's variables are SBATCH_ and the option's name, but for these.
_VARIABLE_OPTIONS = {
    "ARRAY_INX": "array",
    "MEM_PER_NODE": "mem",
    "REQ_SWITCH": "switches",
    "TIMELIMIT": "time",
    "WAIT4SWITCH": "switches",
}
# Options of which one rules out the others.
_RIVALS = (
    {"gres", *_GPU_COUNTS},
    {"mem", "mem-per-cpu", "mem-per-gpu"},
    {"requeue", "no-requeue"},
    {"cpus-per-task", "cpus-per-gpu"},
)


def slurm_of(hardware: HardwareSettings) -> SlurmSettings:
    assert hardware.slurm is not None
    return hardware.slurm


def check_request(settings: Settings) -> None:
    """Refuse what cannot be submitted, before any data is read."""
    hardware, slurm = settings.hardware, slurm_of(settings.hardware)
    if absent := next(
        (name for name in ("sbatch", "srun", "squeue", "scontrol") if not shutil.which(name)), None
    ):
        raise UserError(
            f"hardware=slurm needs `{absent}`, which is not on the PATH. "
            "Run this on the cluster's login node, or use hardware=auto."
        )
    if re.search(r"[%\\\n\r]", settings.output_dir):
        raise UserError(
            f"Slurm cannot write logs to {settings.output_dir!r}. "
            "Choose an output_dir without %, \\ or a line break."
        )
    for name, value in _options(slurm).items():
        if name in _HAS_A_SETTING:
            raise UserError(f"Set hardware.slurm.{_HAS_A_SETTING[name]}, not hardware.slurm.options.{name}.")
        if name in _SET_BY_MIBCI:
            raise UserError(
                f"hardware.slurm.options.{name} would keep mibci from following its tasks. Leave it out."
            )
        if not re.fullmatch(r"[a-z][a-z0-9-]*", name) or not isinstance(value, str | int | float):
            raise UserError(
                f"hardware.slurm.options.{name} must be a long option of sbatch without its dashes, "
                "with one value."
            )
    if any(
        re.search(r"[\n\r]", str(text)) for text in (slurm.partition, slurm.account, *slurm.options.values())
    ):
        raise UserError("hardware.slurm.partition, account and options cannot hold a line break.")
    if slurm.gpus and (asked := _gpus_in_options(slurm)) not in (None, slurm.gpus):
        raise UserError(
            f"hardware.slurm.gpus={slurm.gpus}, but hardware.slurm.options ask for {asked}. Leave one out."
        )
    if ":" in hardware.device:
        raise UserError(
            f"Slurm chooses each task's GPUs, so hardware.device={hardware.device} cannot. Leave it out, and "
            "set hardware.slurm.gpus."
        )
    if task_device(hardware) == "cpu" and (hardware.device == "cuda" or hardware.precision == "float16"):
        need = "hardware.device=cuda" if hardware.device == "cuda" else "hardware.precision=float16"
        raise UserError(f"{need} needs a GPU, and the tasks use none. Set hardware.slurm.gpus=1.")


def task_device(hardware: HardwareSettings) -> Device:
    """Never `auto`: a task must neither take a GPU that it was not given nor leave its own idle."""
    return "cuda" if hardware.device != "cpu" and _gpus(slurm_of(hardware)) else "cpu"


def task_workers(hardware: HardwareSettings) -> int:
    slurm = slurm_of(hardware)
    by_cpus = max(1, slurm.cpus // hardware.threads) if slurm.cpus else None
    by_gpus = _gpus(slurm) * hardware.workers_per_gpu if task_device(hardware) == "cuda" else None
    return hardware.workers or min(filter(None, (by_cpus, by_gpus)), default=1)


def submitit_parameters(
    hardware: HardwareSettings, name: str, n_tasks: int, after: str | None
) -> dict[str, Any]:
    """`after` is a job that must end before this array starts."""
    slurm = slurm_of(hardware)
    cpus = (
        slurm.cpus
        or min(task_workers(hardware), slurm.units_per_task or task_workers(hardware)) * hardware.threads
    )
    options = {"requeue": True, "ntasks": 1} | _options(slurm)
    if "no-requeue" in options:
        del options["requeue"]
    if slurm.gpus and _gpus_in_options(slurm) is None:
        others = [
            entry for entry in str(options.get("gres", "")).split(",") if entry.lower() not in ("", "none")
        ]
        options["gres"] = ",".join([f"gpu:{slurm.gpus}", *others])
    if after:
        options["dependency"] = ",".join(
            map(str, filter(None, (options.get("dependency"), f"afterany:{after}")))
        )
    return {
        "job_name": name,
        "partition": slurm.partition,
        "account": slurm.account,
        "time": slurm.minutes,
        "cpus_per_task": cpus,
        "mem": f"{math.ceil(slurm.memory_gb * 1024)}M" if slurm.memory_gb else None,
        "wckey": options.pop("wckey", None),  # submitit's own is refused where keys are enforced
        "array_parallelism": slurm.max_parallel or n_tasks,
        "signal_delay_s": min(_WARNING_SECONDS, 15 * slurm.minutes),
        "stderr_to_stdout": True,
        "setup": slurm.setup,
        # Some releases of srun do not inherit the count, and some sites pass it no environment.
        "srun_args": [f"--cpus-per-task={cpus}", "--export=ALL"],
        "additional_parameters": options,
    }


def _options(slurm: SlurmSettings) -> dict[str, Any]:
    given = {name: value for name, value in slurm.options.items() if value is not None and value is not False}
    return {name.replace("_", "-"): value for name, value in given.items()}


def _gpus(slurm: SlurmSettings) -> int:
    asked = _gpus_in_options(slurm)
    return slurm.gpus if asked is None else asked


def _gpus_in_options(slurm: SlurmSettings) -> int | None:
    """Those that a task sees, or None if no option speaks of GPUs."""
    options = _options(slurm)
    lists = [str(options[name]) for name in ("gres", "tres-per-task") if name in options]
    lists += [re.sub("(^|,)", r"\1gpu:", str(options[name])) for name in _GPU_COUNTS if name in options]
    return min((count for count in map(_gpus_in, lists) if count is not None), default=None)


def _gpus_in(resources: str) -> int | None:
    """Of a list of name[[:type]:count], such as gpu:a100:2,lscratch:50. A count is 1 unless it is given."""
    counts = []
    for entry in resources.split(","):
        name, *rest = re.split("[:=]", re.sub("^gres[:/]", "", entry.strip()))
        count = int(rest[-1]) if rest and rest[-1].isdecimal() else 1
        if name == "gpu" or name in _GPU_SHARES:
            counts.append(count if name == "gpu" else min(count, 1))
    return sum(counts) if counts else None


@contextmanager
def settings_before_environment(parameters: Mapping[str, Any]) -> Iterator[None]:
    """sbatch lets its variables override a script, so hide those that submitit's `parameters` settle."""
    given = {**parameters, **(parameters.get("additional_parameters") or {})}
    settled = {
        *_SET_BY_MIBCI,
        *(name.replace("_", "-") for name, value in given.items() if value is not None),
    }
    settled = settled.union(*(rivals for rivals in _RIVALS if rivals & settled))

    def overrides(variable: str) -> bool:
        if (name := variable.removeprefix("SBATCH_")) == variable:
            return _INHERITED.match(variable) is not None
        return _VARIABLE_OPTIONS.get(name, name.lower().replace("_", "-")) in settled

    hidden = {name: os.environ.pop(name) for name in list(filter(overrides, os.environ))}
    try:
        yield
    finally:
        os.environ.update(hidden)
