"""`mibci report` and `mibci results` of many runs on nine subjects, whose scores are drawn at random."""

import copy
import random
import resource
import shutil
from pathlib import Path

from benchmarks.timing import MIBCI, RUN, Rows, Setup, command
from mibci.atomic import write_json
from mibci.store.units import RECORD, Store

_VARIED = {"Rows of one condition": ("model", "c"), "Conditions": ("dataset", "effect")}


def rows(setup: Setup) -> Rows:
    seed = Store(setup.scratch / "seed")
    data = ("dataset.n_subjects=9", "dataset.n_trials=24", "dataset.channels=[C3,Cz,C4]")
    command(RUN, "model=tangent_space", *data, f"output_dir={seed.root}")
    yield "Runs as", "Runs", "`report`, CPU seconds", "`results`"
    for name, setting in _VARIED.items():
        for count in (100, 1000):
            folder = _copies(seed, setup.scratch / f"{setting[0]}{count}", setting, count)
            yield name, f"{count:,}", *(f"{_cpu_seconds(task, folder):.1f}" for task in ("report", "results"))


def _cpu_seconds(task: str, folder: Path) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command(MIBCI, task, folder)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _copies(seed: Store, folder: Path, setting: tuple[str, str], count: int) -> Path:
    (experiment,), units, draw = seed.experiments(), seed.units(), random.Random(0)
    for number in range(count):
        experiment["settings"][setting[0]][setting[1]] = (number + 1) / count
        for at, (unit, planned) in enumerate(zip(units, experiment["units"], strict=True)):
            planned["key"] = key = f"{number:010x}{at:010x}"
            record = copy.deepcopy(unit.record) | {"key": key, "settings": experiment["settings"]}
            for result in record["subjects"].values():
                left, right = draw.randint(5, 12), draw.randint(5, 12)
                result["confusion"] = [[left, 12 - left], [12 - right, right]]
            write_json(shutil.copytree(unit.folder, folder / "units" / key) / RECORD, record)
        write_json(folder / "experiments" / f"{number:020x}.json", experiment | {"key": f"{number:020x}"})
    return folder
