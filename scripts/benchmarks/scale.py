"""DSSICNN across subjects on simulated data of OpenBMI's size, and a tenth of it, with two workers."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

from benchmarks.timing import RUN, Rows, Setup
from mibci.config.compose import compose_settings
from mibci.data.cache import Cache
from mibci.store.units import Store

_JOB = [
    *("dataset.n_subjects=54", "protocol=subject_split", "protocol.n_train=53", "protocol.n_test=1"),
    *(
        "protocol.repeats=2",
        "train.selection=last",
        "hardware.workers=2",
    ),
]


def private_bytes(session: int) -> int:
    """Of the largest process in the session, without the mapped files that workers share. Linux only."""
    largest = 0
    for path in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError, KeyError):
            status = {key: rest.split() for key, _, rest in (line.partition(":") for line in path.open())}
            if int(status["NSsid"][0]) == session:
                largest = max(largest, 1024 * int(status["RssAnon"][0]))
    return largest


def rows(setup: Setup) -> Rows:
    channels = ",".join(compose_settings(["dataset=openbmi"]).dataset["channels"])
    yield "Trials", "Cache (GB)", "Seconds per epoch", "Peak private memory (GB)"
    # The small job gets more epochs, so that its time is a median with both workers busy.
    for per_session, n_epochs in ((20, 8), (200, 2)):
        cache, store = setup.scratch / f"cache{per_session}", setup.scratch / f"out{per_session}"
        data = (f"dataset.channels=[{channels}]", f"dataset.n_trials={per_session}")
        words = [
            RUN,
            *_JOB,
            *data,
            f"hardware={setup.device}",
            f"train.max_epochs={n_epochs}",
            f"cache_dir={cache}",
            f"output_dir={store}",
        ]
        with (setup.scratch / "log").open("w") as log:
            process, peak = subprocess.Popen(words, stdout=log, stderr=log, start_new_session=True), 0
            try:
                while process.poll() is None:
                    peak = max(peak, private_bytes(process.pid))
                    time.sleep(0.2)
            finally:
                process.kill()
        if process.returncode:
            sys.exit((setup.scratch / "log").read_text())
        seconds = median(row["seconds"] for unit in Store(store).units() for row in unit.curve()[1:])
        sizes = (f"{54 * 2 * per_session:,}", f"{Cache(cache).size() / 1e9:.1f}")
        yield *sizes, f"{seconds:.1f}", f"{peak / 1e9:.2f}"
