"""Gives the programs that ask about GPUs the driver and torch that STAND_IN_MACHINE describes.

The messages are those of torch 2.14 and of the CUDA runtime.
"""

import ctypes
import json
import os
import sys
import warnings
from types import SimpleNamespace

MACHINE = json.loads(os.environ.get("STAND_IN_MACHINE", "{}"))


class Driver:
    def __init__(self, name):
        assert name == "libcuda.so.1"

    def cuInit(self, flags):
        return MACHINE["status"] or (0 if MACHINE["cards"] else 100)

    def cuDriverGetVersion(self, into):
        into.contents.value = MACHINE["driver"]

    def cuDeviceGetCount(self, into):
        into.contents.value = len(MACHINE["cards"])

    def cuDeviceGet(self, into, index):
        into.contents.value = index

    def cuDeviceGetName(self, into, length, device):
        into.value = MACHINE["cards"][device]["name"].encode()

    def cuDeviceGetAttribute(self, into, attribute, device):
        major, minor = divmod(MACHINE["cards"][device]["capability"], 10)
        into.contents.value = {20: MACHINE["cards"][device]["mode"], 75: major, 76: minor}[attribute]


class Torch:
    def __init__(self):
        self.__spec__, self.__version__ = None, f"2.14.1+{MACHINE['build']}"
        self.version = SimpleNamespace(cuda={"cu130": "13.0", "cu126": "12.6", "cpu": None}[MACHINE["build"]])
        self.cuda, self.spoilt = self, False

    def is_available(self):
        if self.version.cuda and MACHINE["driver"] // 1000 < int(self.version.cuda[:2]):
            text = f"The NVIDIA driver on your system is too old (found version {MACHINE['driver']})."
            warnings.warn(f"CUDA initialization: {text}", stacklevel=1)
            return False
        return self.version.cuda is not None

    def get_arch_list(self):
        return [f"sm_{code}" for code in MACHINE["kernels"]]

    def mem_get_info(self, index):
        return MACHINE["cards"][index]["free"], MACHINE["cards"][index]["total"]

    def ones(self, count, device):
        print("A library's chatter", end="")
        card = MACHINE["cards"][int(device.partition(":")[2])]
        fault = "unspecified launch failure" if self.spoilt else card["fault"]
        if not any(0 <= card["capability"] - code <= 9 - code % 10 for code in MACHINE["kernels"]):
            fault = "no kernel image is available for execution on the device"
        if fault in ("crash", "hang"):
            os._exit(139 if fault == "crash" else 124)
        if fault and fault != "wrong":
            self.spoilt = True
            raise RuntimeError(f"CUDA error: {fault}\nFor debugging consider passing CUDA_LAUNCH_BLOCKING=1")
        return SimpleNamespace(sum=lambda: SimpleNamespace(item=lambda: count - (fault == "wrong")))


if MACHINE and any(word.endswith(("gpu_probe.py", "torch_builds")) for word in sys.orig_argv):
    ctypes.CDLL = Driver
    sys.modules["torch"] = Torch() if MACHINE["build"] else None
