"""A whole job on all cores from a cold cache: EEGNet on 2b, nine subjects, 20 epochs."""

import csv
import sys
import time
from pathlib import Path
from statistics import fmean

from benchmarks.timing import MIBCI, RUN, Rows, Setup, command, spread
from mibci.config.compose import compose_settings, quoted
from mibci.units.inventory import fetch


def rows(setup: Setup) -> Rows:
    job = ["model=eegnet", "dataset=bciciv2b", f"hardware={setup.device}", "train.max_epochs=20"]
    job.append(f"data_dir={quoted(setup.data_dir)}")
    fetch(compose_settings(job))
    usual = (sys.executable, Path(__file__).with_name("usual_job.py"), setup.data_dir, setup.device)
    theirs, ours = [], []
    for turn in range(setup.rounds or 5):
        store, cache = setup.scratch / f"out{turn}", setup.scratch / f"cache{turn}"
        started = time.perf_counter()
        their_accuracy = float(command(*usual).split()[-1])
        halfway = time.perf_counter()
        command(RUN, *job, f"output_dir={quoted(store)}", f"cache_dir={quoted(cache)}")
        theirs.append(halfway - started)
        ours.append(time.perf_counter() - halfway)
    accuracy = fmean(
        float(row["accuracy"]) for row in csv.DictReader(command(MIBCI, "results", store).splitlines())
    )
    ratios = [a / b for a, b in zip(theirs, ours, strict=True)]
    yield "Program", "Seconds (range)", "Mean accuracy (%)", "Ratio (range)"
    yield "MOABB with braindecode's `EEGClassifier`", spread(theirs, ".1f"), f"{100 * their_accuracy:.1f}", ""
    yield "`mibci-run`", spread(ours, ".1f"), f"{100 * accuracy:.1f}", spread(ratios, ".2f", "×")
