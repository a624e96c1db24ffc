"""An epoch of `mibci profile` at 2b's and 2a's shapes, with its memory, compile time and arithmetic rate."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from statistics import median

from benchmarks.arithmetic import epoch_operations, limits
from benchmarks.timing import Rows, Setup, compiled, seconds, spread
from mibci.config.compose import quoted
from mibci.models.kernels import loading

MODELS = ("dssicnn", "lidsn", "eegnet", "recommended", "dpmsnet", "stgf", "mffdanet")
SHAPES = ("2b", "2a")  # the smaller first, since a process's peak memory only rises

Profiler = Callable[[list[str]], tuple[float, float]]


@contextmanager
def profilers(checkouts: list[Path], *first_jobs: list[str]) -> Iterator[list[Profiler]]:
    """A new process per checkout, which waits while the other is timed. `first_jobs` warm them up."""

    def started(checkout: Path) -> Profiler:
        command = [sys.executable, "-W", "ignore", str(Path(__file__).with_name("profiler.py"))]
        environment, pipe = os.environ | {"PYTHONPATH": str(checkout / "src")}, subprocess.PIPE
        process = stack.enter_context(
            subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment)
        )

        def measured(job: list[str]) -> tuple[float, float]:
            print(json.dumps(job), file=process.stdin, flush=True)
            answer = process.stdout.readline() or sys.exit(f"{checkout} could not profile {job}.")
            epoch, megabytes = map(float, answer.split())
            return epoch, megabytes

        return measured

    with ExitStack() as stack, ThreadPoolExecutor() as threads:
        sides = [started(checkout) for checkout in checkouts]
        list(threads.map(lambda side: list(map(side, first_jobs)), sides))
        yield sides


@cache
def compile_seconds(module: str) -> float:
    """What a first run waits for a module of kernels, when no cache has it."""
    return seconds(lambda: loading._compiled(module))


def rows(setup: Setup) -> Rows:
    checkouts = [compiled(path) for path in (Path(__file__).parents[2], setup.against) if path]
    other = setup.against and setup.against.name
    times, memory = ([f"{other} (s)", "Ratio (range)"], [f"{other} (MB)"]) if other else ([], [])
    header = ("Model", "Shape", "Seconds", *times, "Peak MB", *memory, "Compiling (s)", "GFLOP/s")
    yield header

    def job(name: str, shape: str) -> list[str]:
        data = f"dataset=bciciv{shape}", f"data_dir={quoted(setup.data_dir)}"
        return [f"model={name}", *data, f"hardware={setup.device}"]

    with profilers(checkouts, *(job(name, SHAPES[0]) for name in MODELS)):
        pass  # these have filled the caches, so that no measured process holds a recording
    # Counting replaces the kernels, so it has a process of its own.
    with ProcessPoolExecutor(1, get_context("spawn")) as counter:
        for name in MODELS:
            with profilers(checkouts, job(name, SHAPES[0])) as sides:
                for shape in SHAPES:
                    operations, modules = counter.submit(
                        epoch_operations, job(name, shape), setup.device
                    ).result()
                    turns = [[side(job(name, shape)) for side in sides] for _ in range(setup.rounds or 3)]
                    ours, *theirs = ([turn[side][0] for turn in turns] for side in range(len(sides)))
                    figures = [f"{median(ours):.3f}"]
                    for others in theirs:
                        ratios = [a / b for a, b in zip(others, ours, strict=True)]
                        figures += [f"{median(others):.3f}", spread(ratios, ".2f", "×")]
                    figures += [f"{megabytes:.0f}" for _, megabytes in turns[-1]]
                    figures += [
                        f"{sum(map(compile_seconds, modules)):.1f}",
                        f"{operations / median(ours) / 1e9:.0f}",
                    ]
                    yield f"`{name}`", shape, *figures
    for name, rate in limits(setup.device).items():
        yield name, *[""] * (len(header) - 2), f"{rate / 1e9:.0f}"
