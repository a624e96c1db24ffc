"""Whether torch can compute on the CPU and on each GPU."""

from collections.abc import Iterator
from importlib import import_module

from mibci.doctor.finding import Finding, lack
from mibci.doctor.software import installed
from mibci.hardware.devices import usable_cores
from mibci.hardware.gpu_probe import first_line
from mibci.hardware.gpus import DRIVER_REMEDY, NO_DRIVER, Survey
from mibci.hardware.torch_builds import install_command
from mibci.settings import HardwareSettings

_ON_A_CLUSTER = "On a cluster, check a compute node: srun --gres=gpu:1 mibci doctor --train"


def cpu() -> Finding:
    """braindecode imports torchaudio, which loads only beside its own build of torch."""
    for name in ("torch", "torchaudio"):
        try:
            import_module(name)
            if (total := import_module("torch").ones(64).sum().item()) != 64:
                raise ArithmeticError(f"64 ones add up to {total}")
        except Exception as error:
            command = install_command((installed("torch") or "").partition("+")[2], "--force-reinstall")
            problem = f"{name} does not work: {first_line(error)}"
            return Finding("PROBLEM", "CPU", problem, f"Install a matching pair:\n  {command}")
    return Finding("ok", "CPU", f"It computes, with {usable_cores()} usable core(s).")


def gpus(found: Survey, hardware: HardwareSettings, train: bool) -> Iterator[Finding]:
    if not found.gpus:
        remedy = DRIVER_REMEDY if found.absence == NO_DRIVER else _ON_A_CLUSTER
        needed = hardware.device == "cuda" and not hardware.slurm
        yield Finding(lack(needed), "GPU", f"There is none: {found.absence}.", remedy)
    elif found.driver_cuda:
        advice = "--train compares training on a GPU with training on the CPU." if found.usable else ""
        yield Finding("ok", "driver", f"It supports CUDA {found.driver_cuda}.", "" if train else advice)
    for gpu in found.gpus:
        if gpu.problem:
            yield Finding("PROBLEM", gpu.device, f"{gpu.name}: {gpu.problem}.", gpu.remedy)
        else:
            memory = f"{gpu.free / 1e9:.1f} of {gpu.total / 1e9:.1f} GB free"
            alone = " It admits one process, and so gets one worker." * gpu.exclusive
            yield Finding("ok", gpu.device, f"{gpu.name} computes, with {memory}.{alone}")
