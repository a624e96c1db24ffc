"""The test of independence on one subject's simulated trials of 4 s, which is its slowest arrangement."""

import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.timing import Rows, Setup, seconds, spread
from mibci.data.independence import ties_in
from mibci.data.simulated import Simulated
from mibci.data.trials import TrialTable

_WINDOWS = 5


def rows(setup: Setup) -> Rows:
    yield "Trials", "Count", "Groups found", "Seconds (range)", "Microseconds per trial", "Peak MB"
    for count in (2_000, 20_000):
        source = Simulated(name="simulated", data_dir=setup.data_dir, n_sessions=count // 500, n_trials=500)
        apart = source.load("1")
        long = replace(source, n_trials=500 // _WINDOWS, tmin=-1.0, tmax=7.0).load("1")
        windows = np.concatenate([long.signals[..., 250 * at : 250 * at + 1000] for at in range(_WINDOWS)])
        order = np.random.default_rng(0).permutation(count)
        shuffled = TrialTable.of_subject("1", np.tile(long.table.label, _WINDOWS)[order])
        for name, signals, table in [
            ("Independent", apart.signals, apart.table),
            (f"{_WINDOWS} windows of each, shuffled", windows[order], shuffled),
        ]:
            search = partial(ties_in, signals, apart.sfreq, table)
            tracemalloc.start()
            found, peak = search().n_groups, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            times = [seconds(search) for _ in range(setup.rounds or 3)]
            each = f"{1e6 * np.median(times) / count:.0f}"
            yield name, f"{count:,}", f"{found:,}", spread(times, ".2f"), each, f"{peak / 1e6:.0f}"
