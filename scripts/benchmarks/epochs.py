"""An epoch of `mibci profile` at 2b's and 2a's shapes, with its memory, compile time and arithmetic rate."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from statistics import median

from benchmarks.arithmetic import epoch_operations, limits
from benchmarks.timing import Rows, Setup, compiled, seconds, spread
from mibci.config.compose import quoted
from mibci.models.kernels import loading

MODELS = ("dssicnn", "lidsn", "eegnet", "recommended", "dpmsnet", "stgf", "mffdanet")
SHAPES = ("2b", "2a")

Profiler = Callable[[list[str]], list[float]]


@contextmanager
def profilers(
    checkouts: list[Path], *first_jobs: list[str]
) -> Iterator[tuple[list[Profiler], list[list[float]]]]:
    """New processes, each of which waits while the other is timed, and their figures after `first_jobs`."""

    def started(checkout: Path) -> Profiler:
        command = [sys.executable, "-W", "ignore", str(Path(__file__).with_name("profiler.py"))]
        environment, pipe = os.environ | {"PYTHONPATH": str(checkout / "src")}, subprocess.PIPE
        process = stack.enter_context(
            subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment)
        )

        def measured(job: list[str]) -> list[float]:
            print(json.dumps(job), file=process.stdin, flush=True)
            answer = process.stdout.readline() or sys.exit(f"{checkout} could not profile {job}.")
            return [float(word) for word in answer.split()]

        return measured

    with ExitStack() as stack, ThreadPoolExecutor() as threads:
        sides = [started(checkout) for checkout in checkouts]
        yield sides, list(threads.map(lambda side: [*map(side, first_jobs)][-1], sides))


@cache
def compile_seconds(module: str) -> float:
    """What a first run waits for a module of kernels, when no cache has it."""
    return seconds(lambda: loading._compiled(module))


def rows(setup: Setup) -> Rows:
    checkouts = [compiled(path) for path in (Path(__file__).parents[2], setup.against) if path]
    other = setup.against and setup.against.name
    times, memory = ([f"{other} (s)", "Ratio (range)"], [f"{other} (MB)"]) if other else ([], [])
    header = ("Model", "Shape", "Seconds", *times, "Peak MB (private)", *memory, "Compiling (s)", "GFLOP/s")
    yield header

    def job(name: str, shape: str) -> list[str]:
        data = f"dataset=bciciv{shape}", f"data_dir={quoted(setup.data_dir)}"
        return [f"model={name}", *data, f"hardware={setup.device}"]

    jobs = {(name, shape): job(name, shape) for name, shape in product(MODELS, SHAPES)}
    with ProcessPoolExecutor(1, get_context("spawn")) as counter:  # since counting replaces the kernels
        counts = counter.map(epoch_operations, jobs.values(), [setup.device] * len(jobs))
        with profilers(checkouts, *(job(name, "2b") for name in MODELS)):
            pass  # these have filled the caches, so that no measured process holds a recording
    for ((name, shape), overrides), (operations, modules) in zip(jobs.items(), counts, strict=True):
        with profilers(checkouts, overrides) as (sides, firsts):
            turns = [[side(overrides)[0] for side in sides] for _ in range(setup.rounds or 3)]
        ours, *theirs = zip(*turns, strict=True)
        figures = [f"{median(ours):.3f}"]
        for others in theirs:
            ratios = [a / b for a, b in zip(others, ours, strict=True)]
            figures += [f"{median(others):.3f}", spread(ratios, ".2f", "×")]
        figures += [f"{peak:.0f} ({private:.0f})" for _, peak, private in firsts]
        compiling, rate = sum(map(compile_seconds, modules)), operations / median(ours)
        yield f"`{name}`", shape, *figures, f"{compiling:.1f}", f"{rate / 1e9:.0f}"
    for name, rate in limits(setup.device).items():
        yield name, *[""] * (len(header) - 2), f"{rate / 1e9:.0f}"
