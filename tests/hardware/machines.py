"""Machines with GPUs, as the real probe sees them through a stand-in driver and torch."""

import json
import os
from pathlib import Path

from torch.cuda import PYTORCH_RELEASES_CODE_CC

from mibci.hardware import devices, gpu_probe, torch_builds

_CAPABILITIES = {"K80": 37, "P100": 60, "GTX 1080": 61, "V100": 70, "A100": 80, "RTX 4060": 89, "B200": 100}


def card(name="A100", gb=40, free=None, fault=None, exclusive=False):
    memory = {"total": int(gb * 1e9), "free": int((gb - 0.5 if free is None else free) * 1e9)}
    return {"name": name, "capability": _CAPABILITIES[name], "fault": fault, "mode": 3 * exclusive, **memory}


def pretend(monkeypatch, *cards, driver=13000, build="cu130", status=0):
    kernels = sorted(PYTORCH_RELEASES_CODE_CC["12.6" if build == "cu126" else "13.0"]["x86_64"])
    machine = {"cards": cards, "driver": driver, "build": build, "status": status, "kernels": kernels}
    monkeypatch.setenv("STAND_IN_MACHINE", json.dumps(machine))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("stand_in")), prepend=os.pathsep)
    monkeypatch.setattr(gpu_probe, "load_driver", lambda: None)
    monkeypatch.setattr(devices, "_surveys", {})
    monkeypatch.setattr(devices, "usable_cores", lambda: 16)
    monkeypatch.setattr(torch_builds.platform, "machine", lambda: "x86_64")
