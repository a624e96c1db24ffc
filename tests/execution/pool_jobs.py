"""Jobs for the pool's workers. Each worker imports this module, so it is kept light."""

import os
import signal
import time

from mibci.atomic import WAITING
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


def risky(item, device, progress):
    if item == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    return 1 / item


def meet_the_last_item(item, device, progress):
    """The last three of five items each wait for the other two, so they end only if they run at once."""
    folder, number = item
    (folder / str(number)).touch()
    deadline = time.monotonic() + 60
    while number >= 2 and len(list(folder.iterdir())) < 5:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return os.getpid()


def process_of(item, device, progress):
    return os.getpid()


def in_company(item, device, progress):
    """The faulty item waits until its two neighbours are under way, and they wait until it has struck."""
    folder, name = item
    (folder / name).touch()
    is_faulty = len(name) > 1
    while not all((folder / other).exists() for other in (("a", "b") if is_faulty else ("struck",))):
        with WAITING.get()():
            time.sleep(0.01)
    if not is_faulty:
        with WAITING.get()():
            time.sleep(0.3)
        return name
    (folder / "struck").touch()
    if name == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    raise SystemExit if name == "exit" else ZeroDivisionError
