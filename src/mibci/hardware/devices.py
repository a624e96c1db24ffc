"""This machine's cores and GPUs: which can compute, why the others cannot, and which each worker gets."""

import json
import math
import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mibci.errors import UserError
from mibci.hardware import gpu_probe
from mibci.hardware.torch_builds import LEAST_DRIVER, has_kernels, remedy
from mibci.news import say
from mibci.settings import HardwareSettings, Settings
from mibci.training.building import is_classical

_PROBE_SECONDS = 300  # torch may be imported from a slow network disk
_LEAST_FREE_BYTES = 1e9
_PCI_DEVICES, _NVIDIA, _DISPLAY_CLASS = Path("/sys/bus/pci/devices"), "0x10de", "0x03"
NO_DRIVER = "this machine has an NVIDIA card, but no driver for it"
DRIVER_REMEDY = (
    f"Install NVIDIA's driver, {LEAST_DRIVER[13]} or newer. Start a container with --gpus all (Docker) "
    "or --nv (Apptainer)."
)
_BUSY_REMEDY = "Wait for the programs that nvidia-smi lists, or use another GPU."
_FAULT_REMEDY = "See whether nvidia-smi reports a fault. After an update of the driver, restart the machine."
_SURVEY_SECONDS = 60.0  # for which one is trusted, as it takes an import of torch
_LEAST_WORKER_BYTES = 1.5e9
_USUAL_GROUP = 8


@dataclass(frozen=True)
class Gpu:
    device: str  # as in 'cuda:0'
    name: str
    free: int = 0  # bytes
    total: int = 0
    problem: str = ""
    remedy: str = ""
    exclusive: bool = False  # it admits one process at a time


@dataclass(frozen=True)
class Survey:
    gpus: tuple[Gpu, ...] = ()
    absence: str = ""  # why there is none, which is no fault
    driver_cuda: str = ""  # the newest CUDA that the driver supports

    @property
    def usable(self) -> list[Gpu]:
        return [gpu for gpu in self.gpus if not gpu.problem]

    def problems(self) -> str:
        faulty = [gpu for gpu in self.gpus if gpu.problem]
        causes = [f"{gpu.device} ({gpu.name}): {gpu.problem}." for gpu in faulty]
        return "\n".join([*causes, *dict.fromkeys(gpu.remedy for gpu in faulty)])


_surveys: dict[str | None, tuple[float, Survey]] = {}  # by CUDA_VISIBLE_DEVICES


def why_no_driver() -> str | None:
    """Answers without torch, so that a machine with no GPU does not wait for that import."""
    try:
        gpu_probe.load_driver()
    except OSError:
        return NO_DRIVER if _has_card() else "this machine has no NVIDIA driver"
    return None


def _has_card() -> bool:
    with suppress(OSError):
        return any(
            (device / "vendor").read_text().startswith(_NVIDIA)
            and (device / "class").read_text().startswith(_DISPLAY_CLASS)
            for device in _PCI_DEVICES.iterdir()
        )
    return False


def survey() -> Survey:
    """Launches a kernel on each visible GPU, from another process."""
    if reason := why_no_driver():
        return Survey(absence=reason)
    facts, trials, end = _probe(0)
    if "cards" not in facts or facts.get("driver_error"):
        cause = f"CUDA error {facts['driver_error']}" if facts else end
        problem = f"the NVIDIA driver does not start ({cause})"
        return Survey((Gpu("cuda", "every GPU", problem=problem, remedy=_FAULT_REMEDY),))
    driver_cuda = f"{facts['driver'] // 1000}.{facts['driver'] % 1000 // 10}"
    if not facts["cards"]:
        chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
        hidden = "" if chosen is None else f" (CUDA_VISIBLE_DEVICES is {chosen!r})"
        return Survey((), f"the NVIDIA driver finds none{hidden}", driver_cuda)
    if "architectures" not in facts:
        facts.setdefault("torch_error", f"torch does not start ({end})")
    gpus = []
    for index, card in enumerate(facts["cards"]):
        if "torch_error" not in facts and "error" in trials.get(index - 1, {}):
            _, trials, end = _probe(index)
        trial = trials.setdefault(index, {"error": end})
        problem, cure = _diagnose(facts, driver_cuda, card["capability"], trial)
        memory = (trial.get("free", 0), trial.get("total", 0))
        gpus.append(Gpu(f"cuda:{index}", card["name"], *memory, problem, cure, card["exclusive"]))
    return Survey(tuple(gpus), "", driver_cuda)


def _probe(first: int) -> tuple[dict[str, Any], dict[int, dict[str, Any]], str]:
    """What holds for all GPUs, the trials of those from `first` on, and how the process ended."""
    # With -P, the modules beside the program cannot hide others of their names.
    command = [sys.executable, "-P", gpu_probe.__file__, str(first)]
    try:
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, timeout=_PROBE_SECONDS)
        output, end = done.stdout, f"the test ended with exit code {done.returncode}"
    except subprocess.TimeoutExpired as error:
        output, end = error.stdout or b"", f"no answer in {_PROBE_SECONDS} s"
    facts, trials = {}, {}
    for line in output.splitlines():
        with suppress(ValueError, TypeError):  # libraries print too
            answer = dict(json.loads(line))
            if "index" in answer:
                trials[answer["index"]] = answer
            else:
                facts.update(answer)
    return facts, trials, end


def _diagnose(facts: dict[str, Any], driver: str, capability: int, trial: dict[str, Any]) -> tuple[str, str]:
    """One card's problem and its remedy, or two empty strings."""
    if "error" not in trial:
        if trial["free"] >= _LEAST_FREE_BYTES:
            return "", ""
        return f"only {trial['free'] / 1e9:.1f} of its {trial['total'] / 1e9:.1f} GB are free", _BUSY_REMEDY
    driver_major = facts["driver"] // 1000
    install = remedy(driver_major, [card["capability"] for card in facts["cards"]])
    if "torch" not in facts:
        return facts["torch_error"], install
    torch = f"torch {facts['torch']}"
    if facts["cuda"] is None:
        return f"{torch} was built without CUDA", install
    if (major := int(facts["cuda"].partition(".")[0])) > driver_major:
        least = f" (driver {LEAST_DRIVER[major]} or newer)" if major in LEAST_DRIVER else ""
        return f"{torch} needs CUDA {major}{least}, and the driver supports CUDA {driver}", install
    if "torch_error" in facts:
        return facts["torch_error"], _FAULT_REMEDY
    if re.search("out of memory|busy or unavailable", trial["error"]):
        return f"other programs fill or hold it ({trial['error']})", _BUSY_REMEDY
    if not has_kernels(map(int, re.findall(r"sm_(\d+)", " ".join(facts["architectures"]))), capability):
        problem = f"{torch} has no kernels for its compute capability, {capability / 10}"
        return problem, remedy(driver_major, [capability])
    return f"it cannot compute ({trial['error']})", _FAULT_REMEDY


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


def _named_gpu(device: str, usable: Sequence[Gpu]) -> Gpu:
    if gpu := next((gpu for gpu in usable if gpu.device == device), None):
        return gpu
    choices = ", ".join(f"{gpu.device} ({gpu.name})" for gpu in usable)
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
    counted = "" if chosen is None else f" They are counted from 0 within CUDA_VISIBLE_DEVICES={chosen}."
    raise UserError(f"hardware.device={device} is no GPU that can be used. Choose from: {choices}.{counted}")


def group_size(settings: Settings, device: str) -> int:
    """The most units that take turns in one worker. Users' callbacks may count on a process of their own."""
    hardware = settings.hardware
    if is_classical(settings.model) or settings.train.callbacks or settings.trainer:
        return 1
    return hardware.units_per_worker or (_USUAL_GROUP if hardware.graphs and device != "cpu" else 1)


def worker_devices(hardware: HardwareSettings, n_units: int) -> list[str]:
    """One entry per worker. Small networks cannot fill a GPU, so each GPU gets several, dealt in turn."""
    gpus, reason = ([], "") if hardware.device == "cpu" else visible_gpus()
    if not gpus and hardware.needs_gpu:
        raise no_gpu(reason)
    if ":" in hardware.device:
        gpus = [_named_gpu(hardware.device, gpus)]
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
