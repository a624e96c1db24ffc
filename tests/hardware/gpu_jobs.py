"""Jobs for workers on faulty GPUs. Each worker imports this module, so it is kept light."""

import os

from mibci.errors import UserError

spoilt = False


def job(item, device, progress):
    global spoilt
    spoilt = spoilt or item == "assert"
    if item == "mistake":
        raise UserError(str(os.getpid()))
    if device == "cuda:2":
        os._exit(139)
    if device == "cuda:1" or spoilt:
        raise RuntimeError("CUDA error: unspecified launch failure")
    return device


def on_the_second_gpu_only(unit, device, progress, **options):
    if device == "cuda:0":
        raise RuntimeError("CUDA error: uncorrectable ECC error encountered")
