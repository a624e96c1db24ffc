"""A table of many units from a cold cache: EEGNet on 2b, nine subjects, three seeds, 100 epochs.

Without `--device cuda` it only rehearses: one seed, one epoch, and no graphs.
"""

import csv
import sys
from functools import partial
from pathlib import Path
from statistics import fmean

from benchmarks.timing import MIBCI, RUN, Rows, Setup, command, seconds
from mibci.config.compose import compose_settings, quoted
from mibci.store.units import Store
from mibci.units.inventory import fetch

WAYS = ([], ["hardware.graphs=true"], ["hardware.graphs=true", "hardware.workers_per_gpu=1"])


def rows(setup: Setup) -> Rows:
    device, epochs, seeds = ("cuda:0", 100, 3) if setup.device == "cuda" else ("cpu", 1, 1)
    job = ["model=eegnet", "dataset=bciciv2b", f"data_dir={quoted(setup.data_dir)}"]
    fetch(compose_settings(job))
    job += [f"hardware.device={device}", f"train.max_epochs={epochs}", f"seeds={list(range(seeds))}"]
    usual, printed = (sys.executable, Path(__file__).with_name("usual_job.py"), setup.data_dir), []
    theirs = seconds(lambda: printed.append(command(*usual, device, epochs, seeds)))
    yield "Program", "Seconds", "Mean accuracy (%)", "Ratio", "Batches replayed"
    accuracy = float(printed[0].split()[-1])
    yield "MOABB with braindecode's `EEGClassifier`", f"{theirs:.1f}", f"{100 * accuracy:.1f}", "", ""
    for number, way in enumerate(WAYS):
        store, cache = (setup.scratch / f"{part}{number}" for part in ("out", "cache"))
        ours = seconds(
            partial(command, RUN, *job, *way, f"output_dir={quoted(store)}", f"cache_dir={quoted(cache)}")
        )
        results = csv.DictReader(command(MIBCI, "results", store).splitlines())
        accuracy = fmean(float(row["accuracy"]) for row in results)
        replays = sum(unit.record["run"].get("graphs", {}).get("replays", 0) for unit in Store(store).units())
        figures = (f"{ours:.1f}", f"{100 * accuracy:.1f}", f"{theirs / ours:.1f}×", str(replays))
        yield f"`{' '.join(['mibci-run', *way])}`", *figures
