"""Asks the NVIDIA driver and torch about the GPUs, and prints a line of JSON for each answer.

It is run as a program: a driver can crash or hang its caller, and a GPU that a process has touched keeps
some memory for it, or in exclusive mode admits no other. Usage: gpu_probe.py FIRST_GPU
"""

import ctypes
import json
import sys
import warnings
from typing import Any

_COMPUTE_MODE, _CAPABILITY_MAJOR, _CAPABILITY_MINOR = 20, 75, 76  # CUdevice_attribute
_EXCLUSIVE_PROCESS = 3  # CUcomputemode
_STUB_LIBRARY, _NO_DEVICE = 34, 100  # CUresult


def load_driver() -> ctypes.CDLL:
    return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")


def first_line(error: object) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]


def ask_driver() -> dict[str, Any]:
    """It knows the cards even where torch sees none. They are numbered as torch numbers them."""
    driver = load_driver()

    def number(function: Any, *arguments: int) -> int:
        value = ctypes.c_int()
        function(ctypes.pointer(value), *arguments)
        return value.value

    found: dict[str, Any] = {"driver": number(driver.cuDriverGetVersion), "cards": []}
    if status := driver.cuInit(0):
        return found | {"driver_error": 0 if status in (_STUB_LIBRARY, _NO_DEVICE) else status}
    for index in range(number(driver.cuDeviceGetCount)):
        device, name = number(driver.cuDeviceGet, index), ctypes.create_string_buffer(256)
        driver.cuDeviceGetName(name, len(name), device)
        major = number(driver.cuDeviceGetAttribute, _CAPABILITY_MAJOR, device)
        minor = number(driver.cuDeviceGetAttribute, _CAPABILITY_MINOR, device)
        exclusive = number(driver.cuDeviceGetAttribute, _COMPUTE_MODE, device) == _EXCLUSIVE_PROCESS
        card = {"name": name.value.decode(errors="replace"), "capability": 10 * major + minor}
        found["cards"].append(card | {"exclusive": exclusive})
    return found


def _ask_torch() -> dict[str, Any]:
    try:
        import torch
    except Exception as error:
        return {"torch_error": f"torch cannot be imported: {first_line(error)}"}
    found = {"torch": str(torch.__version__), "cuda": torch.version.cuda}
    with warnings.catch_warnings(record=True) as caught:  # a warning is all that torch says of the cause
        warnings.simplefilter("always")
        if torch.cuda.is_available():
            return found | {"architectures": torch.cuda.get_arch_list()}
    cause = f": {first_line(caught[0].message)}" if caught else ""
    return found | {"torch_error": f"torch sees no GPU{cause}"}


def _compute_on(index: int) -> dict[str, Any]:
    import torch

    try:
        # Reading the sum waits for the kernels, whose errors come late.
        total = torch.ones(64, device=f"cuda:{index}").sum().item()
        free, size = torch.cuda.mem_get_info(index)
    except Exception as error:
        return {"error": first_line(error)}
    return {"free": free, "total": size} if total == 64 else {"error": f"64 ones add up to {total}"}


def _tell(answer: dict[str, Any]) -> dict[str, Any]:
    print(f"\n{json.dumps(answer)}", flush=True)
    return answer


def _probe(first: int) -> None:
    cards = _tell(ask_driver())["cards"]
    if cards and "torch_error" not in _tell(_ask_torch()):
        for index in range(first, len(cards)):
            if "error" in _tell({"index": index} | _compute_on(index)):
                return  # a CUDA error can spoil the whole process, so the next GPU gets a new one


if __name__ == "__main__":
    _probe(int(sys.argv[1]))
