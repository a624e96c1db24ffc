"""This machine's GPUs: which can compute, and why the others cannot."""

import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mibci.hardware import gpu_probe
from mibci.hardware.torch_builds import LEAST_DRIVER, has_kernels, remedy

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
