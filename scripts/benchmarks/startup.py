"""Whole commands that should be quick, against `import lightning`."""

import shutil
import sys
from functools import partial
from pathlib import Path

from benchmarks.timing import MIBCI, RUN, Rows, command, seconds, side_by_side, verdict

_UNITS = 10_000


def rows(scratch: Path, data_dir: Path) -> Rows:
    store = scratch / "out"
    job = partial(command, RUN, "train.max_epochs=1", f"output_dir={store}")
    job()
    actions = {
        "`import lightning`": partial(command, sys.executable, "-c", "import lightning"),
        "`mibci-run --help`": partial(command, RUN, "--help"),
        "`mibci-run --cfg job`": partial(command, RUN, "--cfg", "job"),
        "`mibci list`": partial(command, MIBCI, "list"),
        "`mibci results`": partial(command, MIBCI, "results", store),
        "A misspelt setting": partial(command, RUN, "train.max_epoch=1", status=2),
        "A rerun with all units stored": job,
    }
    reference, *times = side_by_side(list(actions.values()), rounds=5, warm_ups=1)
    first, *names = actions
    yield "Command", "Seconds", "Share", "Target"
    yield first, f"{reference:.2f}", "1", ""
    for name, taken in zip(names, times, strict=True):
        yield name, f"{taken:.2f}", f"{taken / reference:.2f}", verdict("under 0.25", taken < reference / 4)

    record, large = next(store.glob("units/*/unit.json")), scratch / "large"
    for number in range(_UNITS):
        (folder := large / f"units/{number:020x}").mkdir(parents=True)
        shutil.copy(record, folder)
    taken = seconds(partial(command, MIBCI, "results", large))
    yield f"`mibci results` of {_UNITS:,} units", f"{taken:.2f}", "", verdict("under 10 s", taken < 10)
