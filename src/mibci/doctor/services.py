"""W&B and Slurm. Neither is contacted without `connect`."""

import os
import shutil

from mibci.doctor.finding import Finding, lack
from mibci.hardware.slurm_queue import NoAnswer, ask
from mibci.settings import HardwareSettings, LoggerSettings
from mibci.tracking.client import LOGIN_REMEDY, login_source
from mibci.tracking.process import login_trouble

_SLURM_PROGRAMS = ("sbatch", "squeue", "scontrol")


def wandb(logger: LoggerSettings, connect: bool) -> Finding:
    if logger.offline or os.environ.get("WANDB_MODE") in ("offline", "dryrun", "disabled"):
        return Finding("ok", "W&B", "It is set to stay offline, which needs no login.")
    if (source := login_source()) is None:
        text = "There is no login, which only logger=wandb needs."
        return Finding(lack(logger.name == "wandb"), "W&B", text, f"{LOGIN_REMEDY}.")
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
