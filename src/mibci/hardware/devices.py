"""Which device each worker gets."""

import math
import os
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mibci.errors import UserError
from mibci.hardware.gpus import DRIVER_REMEDY, NO_DRIVER, Gpu, Survey, survey
from mibci.news import say
from mibci.settings import HardwareSettings, Settings
from mibci.training.building import is_classical

_SURVEY_SECONDS = 60.0  # for which one is trusted, as it takes an import of torch
_LEAST_WORKER_BYTES = 1.5e9
_surveys: dict[str | None, tuple[float, Survey]] = {}  # by CUDA_VISIBLE_DEVICES


def usable_cores() -> int:
    """The cores that this process may use, under Slurm and in containers too."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def visible_gpus() -> tuple[list[Gpu], str]:
    """Those that can compute, and why not if the machine has none. If it has some and none can, an error."""
    chosen, torch = os.environ.get("CUDA_VISIBLE_DEVICES"), sys.modules.get("torch")
    # Once this process holds a GPU, another would count it as taken.
    holds_one = torch is not None and torch.cuda.is_initialized()
    if chosen in _surveys and (holds_one or time.monotonic() - _surveys[chosen][0] < _SURVEY_SECONDS):
        return _surveys[chosen][1].usable, ""
    if torch and holds_one:
        torch.cuda.empty_cache()
    found = survey()
    if found.gpus and not found.usable:
        raise UserError(f"No GPU can be used.\n{found.problems()}\nTo train without one, use hardware=cpu.")
    if found.usable:
        _surveys[chosen] = time.monotonic(), found
    if problems := found.problems():
        say(f"Leaving out {len(found.gpus) - len(found.usable)} of {len(found.gpus)} GPUs.\n{problems}")
    return found.usable, found.absence


def free_memory() -> dict[str, int]:
    """In bytes by device, as it was when the workers' GPUs were chosen."""
    _, found = _surveys.get(os.environ.get("CUDA_VISIBLE_DEVICES"), (0, Survey()))
    return {gpu.device: gpu.free for gpu in found.usable}


def hardware_for(jobs: Sequence[Settings]) -> HardwareSettings:
    """Classical decoders use no GPU, so `auto` need not find one, nor stop at a faulty one."""
    hardware, classical = jobs[0].hardware, all(is_classical(settings.model) for settings in jobs)
    if hardware.device == "auto" and hardware.precision != "float16" and classical:
        return replace(hardware, device="cpu")
    return hardware


def no_gpu(reason: str) -> UserError:
    install = f" {DRIVER_REMEDY}" if reason == NO_DRIVER else ""
    return UserError(
        f"hardware=cuda needs a GPU, but {reason}. Use hardware=cpu, or hardware=slurm on a cluster.{install}"
    )


def worker_devices(hardware: HardwareSettings, n_units: int) -> list[str]:
    """One entry per worker. Small networks cannot fill a GPU, so each GPU gets several, dealt in turn."""
    gpus, reason = ([], "") if hardware.device == "cpu" else visible_gpus()
    if not gpus and hardware.device == "cuda":
        raise no_gpu(reason)
    if not gpus and hardware.precision == "float16":
        raise UserError("hardware.precision=float16 needs a GPU. On the CPU, use bfloat16 or float32.")
    by_cores = max(1, usable_cores() // hardware.threads)
    if reason == NO_DRIVER:  # no error, since a container also sees the cards that it was not given
        say(f"Using the CPU: {reason}. {DRIVER_REMEDY}")
    if not gpus:
        return ["cpu"] * max(1, min(hardware.workers or by_cores, n_units))
    emptiest_first = sorted(gpus, key=lambda gpu: -round(gpu.free / 1e9))
    places = [
        gpu.device
        for turn in range(hardware.workers or hardware.workers_per_gpu)
        for gpu in emptiest_first
        if turn == 0 or (not gpu.exclusive and (hardware.workers or turn < gpu.free // _LEAST_WORKER_BYTES))
    ]
    return places[: max(1, min(hardware.workers or max(len(gpus), by_cores), n_units))]
