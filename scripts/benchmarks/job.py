"""A whole job on all cores from a cold cache: EEGNet on 2b, nine subjects, 20 epochs."""

import csv
import sys
from functools import partial
from pathlib import Path
from statistics import fmean

from benchmarks.timing import MIBCI, RUN, Rows, Setup, command, compiled, seconds, spread
from mibci.config.compose import compose_settings, quoted
from mibci.units.inventory import fetch


def rows(setup: Setup) -> Rows:
    job = ["model=eegnet", "dataset=bciciv2b", f"hardware={setup.device}"]
    job.append(f"data_dir={quoted(setup.data_dir)}")
    fetch(compose_settings(job))
    compiled(Path(__file__).parents[2])
    usual = (sys.executable, Path(__file__).with_name("usual_job.py"), setup.data_dir, setup.device)

    def run(name: str, epochs: int) -> float:
        store, cache = (quoted(setup.scratch / name / part) for part in ("out", "cache"))
        places = (f"output_dir={store}", f"cache_dir={cache}")
        return seconds(partial(command, RUN, *job, f"train.max_epochs={epochs}", *places))

    run("first", 1)  # which compiles the kernels, if this machine has not yet
    theirs, ours, brief, printed = [], [], [], []
    for turn in range(setup.rounds or 3):
        theirs.append(seconds(lambda: printed.append(command(*usual))))
        ours.append(run(f"whole{turn}", 20))
        brief.append(run(f"brief{turn}", 1))
    results = csv.DictReader(command(MIBCI, "results", setup.scratch / "whole0/out").splitlines())
    accuracy, their_accuracy = fmean(float(row["accuracy"]) for row in results), float(printed[0].split()[-1])
    ratios = [a / b for a, b in zip(theirs, ours, strict=True)]
    yield "Program", "Seconds (range)", "Mean accuracy (%)", "Ratio (range)"
    yield "MOABB with braindecode's `EEGClassifier`", spread(theirs, ".1f"), f"{100 * their_accuracy:.1f}", ""
    yield "`mibci-run`", spread(ours, ".1f"), f"{100 * accuracy:.1f}", spread(ratios, ".2f", "×")
    yield "The same for one epoch: mostly start-up", spread(brief, ".1f"), "", ""
