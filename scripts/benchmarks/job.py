"""A whole job on all cores from a cold cache: EEGNet on 2b, nine subjects, 20 epochs."""

import csv
import sys
import time
from pathlib import Path
from statistics import fmean

from benchmarks.timing import MIBCI, RUN, Rows, command, verdict
from mibci.runs.compose import compose_settings, quoted
from mibci.runs.inventory import fetch


def rows(scratch: Path, data_dir: Path) -> Rows:
    job = [
        "model=eegnet",
        "dataset=bciciv2b",
        "hardware=cpu",
        "train.max_epochs=20",
        f"data_dir={quoted(data_dir)}",
    ]
    fetch(compose_settings(job))
    started = time.perf_counter()
    their_accuracy = float(
        command(sys.executable, Path(__file__).with_name("usual_job.py"), data_dir).split()[-1]
    )
    halfway = time.perf_counter()
    command(RUN, *job, f"output_dir={scratch / 'out'}")
    theirs, ours = halfway - started, time.perf_counter() - halfway
    results = csv.DictReader(command(MIBCI, "results", scratch / "out").splitlines())
    accuracy = fmean(float(row["accuracy"]) for row in results)
    yield "Program", "Seconds", "Mean accuracy (%)", "Ratio", "Target"
    yield "MOABB with braindecode's `EEGClassifier`", f"{theirs:.0f}", f"{100 * their_accuracy:.1f}", "", ""
    figures = (f"{ours:.0f}", f"{100 * accuracy:.1f}", f"{theirs / ours:.1f}×")
    yield "`mibci-run`", *figures, verdict("2.5×", theirs / ours >= 2.5)
