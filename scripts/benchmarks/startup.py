"""Whole commands that should be quick, against `import lightning`."""

import shutil
import sys
from functools import partial

from benchmarks.timing import MIBCI, RUN, Rows, Setup, command, seconds, side_by_side
from mibci.atomic import read_json, write_json

_UNITS = 10_000


def rows(setup: Setup) -> Rows:
    store = setup.scratch / "out"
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
    yield "Command", "Seconds", "Share"
    yield first, f"{reference:.2f}", "1"
    for name, taken in zip(names, times, strict=True):
        yield name, f"{taken:.2f}", f"{taken / reference:.2f}"

    record, large = next(store.glob("units/*/unit.json")), setup.scratch / "large"
    for number in range(_UNITS):
        (folder := large / f"units/{number:020x}").mkdir(parents=True)
        for name in ("predictions.npz", "curve.csv"):
            shutil.copy(record.with_name(name), folder)
        write_json(folder / "unit.json", read_json(record) | {"key": folder.name, "seed": number})
    taken = seconds(partial(command, MIBCI, "results", large))
    yield f"`mibci results` of {_UNITS:,} units", f"{taken:.2f}", ""
