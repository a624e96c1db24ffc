"""Process-wide settings under which a network trains."""

import ctypes
import gc
import mmap
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache, partial
from operator import attrgetter
from typing import Any

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel

from mibci.settings import HardwareSettings
from mibci.training.group import during_own_turns, in_group, quiet_lightning, wait_for
from mibci.training.task import room_for_fold

_CPU_RESIDENT_BYTES = 0.5e9
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
_HUGE_BYTES = 2**29
_ROUNDING_SWITCHES = attrgetter(
    "cuda.matmul", "cudnn.conv", "cudnn.rnn", "mkldnn.matmul", "mkldnn.conv", "mkldnn.rnn"
)
_UNREPEATABLE = " does not have a deterministic implementation"  # in torch's warning, after the operation


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each large tensor to the system, only to fault it in again next step.

    The next stretch of the heap is also offered huge pages. It takes up memory only as it is used.
    """
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            libc = ctypes.CDLL(None)
            libc.mallopt(_M_MMAP_MAX, 0)
            libc.mallopt(_M_TRIM_THRESHOLD, 2**30)
            libc.malloc.restype = ctypes.c_void_p
            if start := libc.malloc(_HUGE_BYTES + mmap.PAGESIZE):
                aligned = ctypes.c_void_p(start + -start % mmap.PAGESIZE)
                libc.madvise(aligned, ctypes.c_size_t(_HUGE_BYTES), mmap.MADV_HUGEPAGE)
                libc.free(ctypes.c_void_p(start))


def resident_bytes(hardware: HardwareSettings, device: torch.device) -> float:
    """The size up to which a fold is copied to the device. A pool of workers sets each one's share."""
    if hardware.resident_gb is not None:
        return hardware.resident_gb * 1e9
    if device.type != "cuda":
        return _CPU_RESIDENT_BYTES
    return room_for_fold(torch.cuda.mem_get_info(device)[0])


@cache
def say_once(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _return_gpu_memory() -> None:
    """What torch keeps for reuse counts as taken, for the next fold and for the other workers."""
    if not in_group():  # where it would stall all the others
        gc.collect()
    with suppress(RuntimeError):  # a GPU that has failed fails here too, which would hide the first error
        torch.cuda.empty_cache()


def _name_unrepeatable(message: Warning | str, *place: object, **more: object) -> None:
    kernel, found, _ = str(message).partition(_UNREPEATABLE)
    if found:  # a library may have turned its own warnings back on
        say_once(f"torch has no deterministic {kernel}, so on a GPU this model's results vary between runs.")


@contextmanager
def full_float32() -> Iterator[None]:
    """Without TF32 or bfloat16 inside float32 operations, whatever a user's code has switched on.

    torch 2.9 added a switch for each kind of operation. It refuses to read an older one that disagrees.
    """
    backends = torch.backends
    newer = _ROUNDING_SWITCHES(backends) if hasattr(backends, "fp32_precision") else ()
    with ExitStack() as restore:
        for switch in newer:
            restore.callback(setattr, switch, "fp32_precision", switch.fp32_precision)
        with suppress(RuntimeError):
            restore.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
        with suppress(RuntimeError):
            restore.callback(setattr, backends.cudnn, "allow_tf32", backends.cudnn.allow_tf32)
        torch.set_float32_matmul_precision("highest")
        backends.cudnn.allow_tf32 = False
        for switch in newer:
            switch.fp32_precision = "ieee"
        yield


@contextmanager
def _gpu_switches(deterministic: bool) -> Iterator[None]:
    strict = torch.are_deterministic_algorithms_enabled()
    warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    new_tensors: Any = torch.utils.deterministic
    fills = new_tensors.fill_uninitialized_memory
    torch.use_deterministic_algorithms(deterministic, warn_only=True)
    new_tensors.fill_uninitialized_memory = False  # a kernel for each tensor, whose values nothing reads
    torch.backends.cudnn.benchmark = not deterministic
    warnings.filterwarnings("default", f".*{_UNREPEATABLE}")
    warnings.showwarning = _name_unrepeatable
    try:
        # Under warn_only, the fused kernels of attention keep their nondeterministic backward pass.
        with sdpa_kernel(SDPBackend.MATH) if deterministic else nullcontext():
            yield
    finally:
        torch.use_deterministic_algorithms(strict, warn_only=warn_only)
        new_tensors.fill_uninitialized_memory = fills


@contextmanager
def _switches(hardware: HardwareSettings, device: torch.device) -> Iterator[None]:
    on_gpu = _gpu_switches(hardware.deterministic) if device.type == "cuda" else nullcontext()
    with warnings.catch_warnings(action="ignore"), full_float32(), on_gpu:
        yield


@cache
def _side_stream(device: torch.device) -> torch.cuda.Stream:
    return torch.cuda.Stream(device)


@contextmanager
def _on_gpu(device: torch.device, graphs: bool) -> Iterator[None]:
    """The default stream cannot be captured. A unit of a group has left it already."""
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    _return_gpu_memory()
    try:
        stream = torch.cuda.stream(_side_stream(device)) if graphs and not in_group() else nullcontext()
        with torch.cuda.device(device), stream:  # or pinning a batch would open GPU 0 as well
            yield
            if graphs or in_group():  # the weights are then read on another stream
                wait_for(device)
    finally:
        _return_gpu_memory()


@contextmanager
def training_runtime(hardware: HardwareSettings, device: torch.device) -> Iterator[None]:
    """A fixed thread count makes a seed's result independent of the number of workers."""
    threads = torch.get_num_threads()
    keep_freed_memory()
    torch.set_num_threads(hardware.threads)
    torch.set_flush_denormal(True)  # decayed weights otherwise slow some CPUs tenfold
    on_gpu = _on_gpu(device, hardware.graphs) if device.type == "cuda" else nullcontext()
    try:
        with quiet_lightning(), during_own_turns(partial(_switches, hardware, device)), on_gpu:
            yield
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)
