"""An epoch of `mibci profile` on 2b, with the arithmetic rate that it reaches."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

from benchmarks.arithmetic import epoch_operations, matrix_product_rate
from benchmarks.timing import Rows, Setup, spread
from mibci.config.compose import compose_settings, quoted

MODELS = ("eeg_conformer", "fbmsnet", "tmsanet", "dpmsnet", "eegnet", "dssicnn")
MODELS += ("stgf", "mffdanet", "lidsn", "fbcnet", "recommended")


@contextmanager
def profiler(checkout: Path) -> Iterator[Callable[[list[str]], float]]:
    """A process per checkout, which waits while the other is timed."""
    with subprocess.Popen(
        [sys.executable, "-W", "ignore", Path(__file__).with_name("profiler.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": str(checkout / "src")},
    ) as process:

        def seconds(overrides: list[str]) -> float:
            print(json.dumps(overrides), file=process.stdin, flush=True)
            return float(process.stdout.readline() or sys.exit(f"{checkout} could not profile {overrides}."))

        yield seconds


def rows(setup: Setup) -> Rows:
    checkouts = [Path(__file__).parents[2], *filter(None, [setup.against])]
    compared = (f"{setup.against.name} (s)", "Ratio (range)") if setup.against else ()
    yield "Model", "Seconds", *compared, "GFLOP/s"
    with ExitStack() as stack:
        profilers = [stack.enter_context(profiler(checkout)) for checkout in checkouts]
        limits = []
        for name in MODELS:
            job = [f"model={name}", "dataset=bciciv2b", f"hardware={setup.device}"]
            job.append(f"data_dir={quoted(setup.data_dir)}")
            ours, *theirs = zip(
                *([seconds(job) for seconds in profilers] for _ in range(setup.rounds or 3)), strict=True
            )
            figures = [f"{median(ours):.2f}"]
            for times in theirs:
                figures += [
                    f"{median(times):.2f}",
                    spread([a / b for a, b in zip(times, ours, strict=True)], ".2f", "×"),
                ]
            rate = epoch_operations(compose_settings(job), setup.device) / median(ours)
            limits.append(matrix_product_rate(setup.device))
            yield f"`{name}`", *figures, f"{rate / 1e9:.1f}"
    yield "A product of large matrices", "", *[""] * len(compared), f"{median(limits) / 1e9:.1f}"
