"""Which device each worker gets."""

import ctypes
import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from mibci.errors import UserError
from mibci.settings import HardwareSettings


def usable_cores() -> int:
    """The cores that this process may use, under Slurm and in containers too."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def why_no_driver() -> str | None:
    """Answers without torch, so that a machine with no GPU does not wait for that import."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return "this machine has no NVIDIA driver"
    return None


def visible_gpus() -> tuple[int, str]:
    """How many there are, and why not if there are none."""
    if reason := why_no_driver():
        return 0, reason
    import torch

    if torch.version.cuda is None:
        return 0, f"torch {torch.__version__} was built without CUDA"
    if not torch.cuda.is_available():
        return (
            0,
            f"torch sees none (CUDA_VISIBLE_DEVICES is {os.environ.get('CUDA_VISIBLE_DEVICES', 'not set')})",
        )
    return torch.cuda.device_count(), ""


def no_gpu(reason: str) -> UserError:
    return UserError(
        f"hardware=cuda needs a GPU, but {reason}. Use hardware=cpu, or hardware=slurm on a cluster."
    )


def worker_devices(hardware: HardwareSettings, n_units: int) -> list[str]:
    """One entry per worker. Small networks cannot fill a GPU, so each GPU gets several, dealt in turn."""
    gpus, reason = (0, "") if hardware.device == "cpu" else visible_gpus()
    if not gpus and hardware.device == "cuda":
        raise no_gpu(reason)
    if not gpus and hardware.precision == "float16":
        raise UserError("hardware.precision=float16 needs a GPU. On the CPU, use bfloat16 or float32.")
    by_cores = max(1, usable_cores() // hardware.threads)
    by_gpus = max(gpus, min(by_cores, gpus * hardware.workers_per_gpu))
    count = max(1, min(hardware.workers or by_gpus or by_cores, n_units))
    return [f"cuda:{worker % gpus}" if gpus else "cpu" for worker in range(count)]
