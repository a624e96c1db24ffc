"""The checks of devices, folders, data and services. Nothing is contacted without `connect`."""

import os
import shutil
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from mibci.doctor.examine import Finding, installed, lack
from mibci.errors import UserError
from mibci.execution.jobs import store_of
from mibci.hardware.devices import DRIVER_REMEDY, NO_DRIVER, Survey, usable_cores
from mibci.hardware.gpu_probe import first_line
from mibci.hardware.slurm_queue import NoAnswer, ask
from mibci.hardware.torch_builds import install_command
from mibci.settings import HardwareSettings, LoggerSettings, Settings
from mibci.tracking.client import LOGIN_REMEDY, login_source
from mibci.tracking.process import login_trouble
from mibci.units import inventory

_ON_A_CLUSTER = "On a cluster, check a compute node: srun --gres=gpu:1 mibci doctor --train"

_LEAST_BYTES, _AMPLE_BYTES = 1e9, 10e9  # DSSICNN's filter bank of BCI Competition IV 2a takes 4.1 GB
_MOST_NAMED = 5

_SLURM_PROGRAMS = ("sbatch", "squeue", "scontrol")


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
        needed = hardware.needs_gpu and not hardware.slurm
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


def folders(settings: Settings) -> Iterator[Finding]:
    for key in ("data_dir", "cache_dir", "output_dir"):
        yield _folder(key, Path(getattr(settings, key)))


def _folder(key: str, path: Path) -> Finding:
    needed = key != "data_dir"  # recordings that are there already need only be read
    nearest = next(folder for folder in (path, *path.parents) if os.path.lexists(folder))
    elsewhere = f"Set {key} to another folder."
    if not os.path.isdir(nearest):  # noqa: PTH112, as Path.is_dir raises without permission
        return Finding("PROBLEM", key, f"{nearest} is not a folder.", elsewhere)
    if not os.access(nearest, os.W_OK | os.X_OK):
        return Finding(lack(needed), key, f"{nearest} cannot be written to.", elsewhere)
    free = shutil.disk_usage(nearest).free
    text = f"{path}, with {free / 1e9:.1f} GB free"
    if free >= _AMPLE_BYTES:
        return Finding("ok", key, text)
    remedy = f"A large experiment takes several GB. Free some space, or set {key} to a larger disk."
    return Finding(lack(needed and free < _LEAST_BYTES), key, text, remedy)


def data(settings: Settings) -> Finding:
    found = []
    try:
        for name, source, subjects in inventory.shipped_sources(settings):
            if not source.simulated() and (at_hand := inventory.subjects_at_hand(source, settings)):
                found.append(f"{name} ({len(at_hand)} of {len(subjects)})")
    except OSError as error:
        return Finding("PROBLEM", "data", f"It cannot be read: {error}", "Check data_dir and cache_dir.")
    if found:
        return Finding("ok", "data", f"Subjects at hand: {', '.join(found)}.")
    remedy = "A run downloads what it needs. To do so ahead: mibci data dataset=bciciv2a --fetch"
    return Finding("note", "data", "No public data set is at hand.", remedy)


def store(settings: Settings) -> Iterator[Finding]:
    stored = store_of(settings)
    try:
        verdicts = [stored.damage(folder.name) for folder in stored.unit_folders()]
    except (OSError, UserError) as error:
        yield Finding("PROBLEM", "store", str(error))
        return
    if damage := [str(verdict) for verdict in verdicts if verdict]:
        text = "\n".join([f"{len(damage)} of {len(verdicts)} units are damaged.", *damage[:_MOST_NAMED]])
        yield Finding("PROBLEM", "store", text, "Repeat the commands that trained them. Nothing is deleted.")
    elif verdicts:
        yield Finding("ok", "store", f"{len(verdicts)} unit(s), all whole.")


def wandb(logger: LoggerSettings, connect: bool) -> Finding:
    if logger.offline or os.environ.get("WANDB_MODE") in ("offline", "dryrun", "disabled"):
        return Finding("ok", "W&B", "It is set to stay offline, which needs no login.")
    if (source := login_source()) is None:
        text = "There is no login, which only logger=wandb needs."
        return Finding(lack(logger.kind == "wandb"), "W&B", text, f"{LOGIN_REMEDY}.")
    if not connect:
        return Finding("ok", "W&B", f"There is a login in {source}. --connect tries it.")
    if trouble := login_trouble():
        return Finding("PROBLEM", "W&B", f"With the login in {source}, {trouble}.")
    return Finding("ok", "W&B", f"The client accepts the login in {source}.")


def slurm(hardware: HardwareSettings, connect: bool) -> Finding:
    if absent := [name for name in _SLURM_PROGRAMS if not shutil.which(name)]:
        text = f"This machine has no {', '.join(absent)}, which only hardware=slurm needs."
        return Finding(lack(bool(hardware.slurm)), "Slurm", text, "Use a cluster's login node for that.")
    if not connect:
        return Finding("ok", "Slurm", f"There is {shutil.which('sbatch')}. --connect asks the cluster.")
    try:
        rows = [line.split("|") for line in ask("sinfo", "--all", "--noheader", "--format=%R|%G").split()]
    except NoAnswer as error:
        return Finding("PROBLEM", "Slurm", str(error), "Try `sinfo`, and ask the cluster's administrators.")
    with_gpus = {row[0] for row in rows if "gpu" in row[-1]}
    names = list(dict.fromkeys(row[0] for row in rows))
    text = (
        f"Partitions: {', '.join(name + ' (with GPUs)' * (name in with_gpus) for name in names) or 'none'}."
    )
    if hardware.slurm and hardware.slurm.partition:
        for name in hardware.slurm.partition.split(","):
            if name not in names or (hardware.slurm.gpus and name not in with_gpus):
                fault = f"'{name}' has no GPUs" if name in names else f"There is no '{name}'"
                return Finding("PROBLEM", "Slurm", text, f"{fault}. Set hardware.slurm.partition to another.")
    return Finding("ok", "Slurm", text)
