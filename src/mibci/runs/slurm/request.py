"""From the settings to what is asked of `sbatch`."""

import math
import re
import shutil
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
        "gres": f"gpu:{slurm.gpus}" if slurm.gpus and "gres" not in options else None,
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
    """Also those that are asked for by type, as in gres=gpu:a100:2."""
    for name, value in _options(slurm).items():
        if name.startswith("gpus") or (name == "gres" and "gpu" in str(value)):
            count = str(value).rpartition(":")[2]
            return int(count) if count.isdecimal() else 1
    return slurm.gpus
