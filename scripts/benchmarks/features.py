"""CPU seconds of each command and Python call, on recordings of noise in three sizes."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryFile

import mne
import numpy as np

from benchmarks.timing import MIBCI, RUN, Rows, Setup, compiled
from mibci.profiling.workload import MONTAGES

# A montage, subjects, and trials in each of two sessions.
_SIZES = (("bciciv2b", 2, 40), ("bciciv2a", 2, 100), ("physionet", 3, 60))
_RATE, _TRIAL_SECONDS = 250, 5
_PYTHON = str(Path(__file__).with_name("features_in_python.py"))
_DRY_RUN = ["reproduce", "lidsn/table2", "--dry-run"]
_WITHOUT_DATA = {
    f"`mibci {' '.join(words)}`": [MIBCI, *words, "data_dir=absent"] for words in (["doctor"], _DRY_RUN)
}


def rows(setup: Setup) -> Rows:
    checkouts = [Path(__file__).parents[2], *filter(None, [setup.against])]
    folders = [_recordings(setup.scratch / size[0], *size) for size in _SIZES]
    # Two at once, so that a drift of the machine hits both checkouts alike.
    with ThreadPoolExecutor(2) as pool:
        sizes = [
            [
                pool.submit(_timings, compiled(checkout), folder, setup.scratch / f"{folder.name}{side}")
                for side, checkout in enumerate(checkouts)
            ]
            for folder in folders
        ]
    headings = (f"{len(MONTAGES[name].split())} channels, {2 * n * each} trials" for name, n, each in _SIZES)
    yield "Feature" + "".join(f" ({other.name} in brackets)" for other in checkouts[1:]), *headings
    for name in sizes[0][0].result():
        yield name, *(_cell([side.result().get(name) for side in sides]) for sides in sizes)


def _cell(times: list[float | None]) -> str:
    return " ".join(f"({taken:.2f})" if side else f"{taken:.2f}" for side, taken in enumerate(times) if taken)


def _recordings(folder: Path, montage: str, subjects: int, trials: int) -> Path:
    """Continuous, and louder on the first channel in one of the classes."""
    folder.mkdir()
    channels, generator = MONTAGES[montage].split(), np.random.default_rng(0)
    for subject, session in np.ndindex(subjects, 2):
        is_left = generator.permutation(trials) % 2
        signal = 1e-5 * generator.standard_normal((len(channels), trials, _TRIAL_SECONDS * _RATE))
        signal[0] *= 1 + is_left[:, None] / 10
        raw = mne.io.RawArray(
            signal.reshape(len(channels), -1), mne.create_info(channels, _RATE, "eeg"), verbose="error"
        )
        onsets = _TRIAL_SECONDS * np.arange(trials) + 0.5
        raw.set_annotations(mne.Annotations(onsets, 0, np.where(is_left, "left", "right")))
        raw.save(folder / f"sub-{subject + 1}_ses-{session + 1}_eeg.fif", verbose="error")
    return folder


def _timings(checkout: Path, folder: Path, work: Path) -> dict[str, float]:
    work.mkdir()
    run = _Runner(checkout, work)
    # One worker, which is the process itself, since the time of forked workers is not reported.
    data = ["dataset=files", f"dataset.path={folder}", "hardware=cpu", "hardware.workers=1"]
    commands = _commands(folder, data) | (_WITHOUT_DATA if folder.name == _SIZES[0][0] else {})
    replays = "--step" in run(MIBCI, "predict", "--help")[1]  # an older checkout may not
    times = {name: run(*words)[0] for name, words in commands.items() if replays or "--step" not in words}
    return times | json.loads(run(sys.executable, "-W", "ignore", _PYTHON, folder, *data)[1])


def _commands(folder: Path, data: list[str]) -> dict[str, list[object]]:
    """In an order in which each finds what it needs."""
    recording, network = folder / "sub-2_ses-2_eeg.fif", ["model=dssicnn", "train.max_epochs=1"]
    alone = [*data, "dataset.subjects=[1]", "protocol=all"]
    return {
        "`mibci data FOLDER`": [MIBCI, "data", folder],
        "`mibci-run`, `tangent_space`, cold cache": [RUN, "model=tangent_space", *data],
        "`mibci-run`, an epoch of `dssicnn`": [RUN, *network, *data],
        "`mibci-run`, all stored": [RUN, *network, *data],
        "`mibci-run protocol=all`, `csp_lda`": [RUN, "model=csp_lda", *alone, "output_dir=classical"],
        "`mibci-run protocol=all`, `dssicnn`": [RUN, *network, *alone, "output_dir=network"],
        "`mibci results --trials`": [MIBCI, "results", "--trials"],
        "`mibci report`": [MIBCI, "report"],
        "`mibci explain`, `dssicnn`": [MIBCI, "explain", "network"],
        "`mibci audit`": [MIBCI, "audit", *data],
        "`mibci export`, `dssicnn`": [MIBCI, "export", "network", "--out", "decoder"],
        "`mibci predict`, `csp_lda`": [MIBCI, "predict", "classical", recording],
        "`mibci predict`, `dssicnn`": [MIBCI, "predict", "decoder", recording],
        "`mibci predict --step 0.25`, `csp_lda`": [MIBCI, "predict", "classical", recording, "--step", 0.25],
        "`mibci predict --step 1`, `dssicnn`": [MIBCI, "predict", "decoder", recording, "--step", 1],
        "`mibci calibrate`, `csp_lda`": [MIBCI, "calibrate", "classical", recording, "--out", "new"],
        "`mibci profile`, `dssicnn`": [MIBCI, "profile", *network, *data],
    }


class _Runner:
    def __init__(self, checkout: Path, folder: Path) -> None:
        self.folder = folder
        self.environment = os.environ | {
            "PYTHONPATH": str(checkout / "src"),
            "MIBCI_CACHE_DIR": str(folder / "cache"),
            "MIBCI_OFFLINE": "1",
            "OMP_NUM_THREADS": "1",  # waiting threads spin, which would count as work
        }

    def __call__(self, *words: object) -> tuple[float, str]:
        """A command's CPU seconds and its output."""
        with TemporaryFile("w+") as out, TemporaryFile("w+") as errors:
            process = subprocess.Popen(
                list(map(str, words)), stdout=out, stderr=errors, cwd=self.folder, env=self.environment
            )
            _, process.returncode, usage = os.wait4(process.pid, 0)
            out.seek(0), errors.seek(0)
            if process.returncode:
                sys.exit(f"{' '.join(process.args)} failed:\n{out.read()}{errors.read()}")
            return usage.ru_utime + usage.ru_stime, out.read()
