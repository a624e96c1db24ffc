"""The audit's probes on PhysioNet's first 12 subjects, left or right, leaving one subject out."""

from functools import partial

from benchmarks.timing import MIBCI, Rows, Setup, command, seconds, spread
from mibci.config.compose import compose_settings, quoted
from mibci.units.inventory import fetch


def rows(setup: Setup) -> Rows:
    job = ["dataset=physionet", "dataset.classes=[left_hand,right_hand]", "protocol=loso"]
    job += [f"dataset.subjects={list(range(1, 13))}", f"data_dir={quoted(setup.data_dir)}"]
    fetch(compose_settings(job))
    cold, warm = [], []
    for turn in range(setup.rounds or 3):
        folders = [f"{key}_dir={quoted(setup.scratch / f'{key}{turn}')}" for key in ("output", "cache")]
        for times in (cold, warm):
            times.append(seconds(partial(command, MIBCI, "audit", *job, *folders)))
    yield "Cache", "Seconds (range)"
    yield "Empty", spread(cold, ".1f")
    yield "Filled", spread(warm, ".1f")
