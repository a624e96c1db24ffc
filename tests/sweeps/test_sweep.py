import re
import subprocess
import sys
from pathlib import Path
from statistics import fmean

import pytest
import yaml

from mibci.store.units import Store
from tests.running import SMALL

SEARCH = ("-m", "hydra/sweeper=optuna", "train.selection=validation", "hydra.sweeper.n_trials=4")
POWERS = "model.power=interval(0.1,12.0)"


def test_a_grid_resumes_and_ends_with_one_table(own):
    own("model.power=2")
    grid = own("-m", "model.power=1,2,3")
    assert (
        "Training 4 unit(s)" in grid.err and grid.out.count("accuracy %") == 1 and grid.out.count("2/2") == 3
    )
    again = own("-m", "model.power=1,2,3", "hydra.sweeper.max_batch_size=1")
    assert again.out == grid.out and "Training" not in again.err


@pytest.mark.parametrize("launcher", ["mibci", "joblib"])
def test_a_grid_is_checked_whole_before_any_training(own, out, launcher):
    outcome = own("-m", f"hydra/launcher={launcher}", "model.fate=fit,refuse", check=False)
    assert outcome.status == 2 and "does not suit" in outcome.err and not (out / "units").exists()


def test_joblib_survives_a_job_that_dies(gates, own_folder, mibci, out):
    """In a process of its own, as joblib's workers outlive a sweep."""
    words = ["-m", *SMALL, "model=nearest", "model.fate=die,fit", f"output_dir={out}", "hardware.workers=2"]
    words += ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2", f"--config-dir={own_folder}"]
    done = subprocess.run(
        [Path(sys.executable).with_name("mibci-run"), *words], capture_output=True, text=True
    )
    assert done.returncode == 1 and "Traceback (most" not in done.stderr, done.stderr
    assert done.stdout.count("0/2") == 1 and done.stdout.count("2/2") == 1
    assert "process died" in done.stderr
    assert "with 1 worker(s)" in done.stderr and "with 2 worker(s)" not in done.stderr
    assert "2 done, 0 running, 0 queued, 2 failed" in mibci("status", out).out


def test_submitit_local_outlasts_a_job_that_dies(own, monkeypatch):
    monkeypatch.setattr("submitit.Job._results_timeout_s", 1)
    outcome = own("-m", "model.fate=die,fit", "hydra/launcher=submitit_local", check=False)
    assert outcome.status == 1 and "2/2" in outcome.out
    assert Path(re.search(r"ended early. Log: (.*)", outcome.err)[1]).is_file()
    assert "Training" not in own("-m", "hydra/launcher=submitit_local").err


def test_a_search_maximises_validation_and_shows_only_the_winners_test_score(own, out):
    outcome = own(*SEARCH, "preprocess.window=range(5,300)")
    by_window = {}
    for unit in Store(out).units():
        by_window.setdefault(unit.settings["preprocess"]["window"], []).append(
            unit.record["validation"]["accuracy"]
        )
    values = {window: fmean(scores) for window, scores in by_window.items()}
    found = yaml.safe_load((out / "sweeps/optimization_results.yaml").read_text())
    assert len(values) == 4 and found["best_value"] == max(values.values()) > min(values.values())
    ranking, _, winner = outcome.out.partition("is best on validation")
    rows = [line.split() for line in ranking.splitlines()[1:5]]
    assert [row[2] for row in rows] == [
        f"{100 * value:.1f}" for value in sorted(values.values(), reverse=True)
    ]
    assert float(rows[0][1]) == found["best_params"]["preprocess.window"]
    assert {len(row) for row in rows} == {3}
    assert winner.count("mean ± SD") == 1
    again = own(*SEARCH, "preprocess.window=range(5,300)")
    assert again.out == outcome.out and "Training" not in again.err


def test_a_study_can_be_kept_in_a_database(own, tmp_path):
    own(*SEARCH, POWERS, f"hydra.sweeper.storage=sqlite:///{tmp_path}/study.db", "hydra.sweeper.study_name=s")
    assert (tmp_path / "study.db").stat().st_size


def test_failed_trials_do_not_end_a_search(own):
    words = (*SEARCH, "hydra/sweeper/sampler=grid", "model.fate=refuse,fit", "preprocess.window=100,9000")
    outcome = own(*words)
    assert outcome.out.count(" failed\n") == 3 and "model.fate=fit preprocess.window=100" in outcome.out
    stopped = own(*words, "hydra.sweeper.max_failure_rate=0", check=False)
    assert stopped.status == 2 and "Traceback (most" not in stopped.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((*SEARCH, POWERS, "train.selection=last"), "train.selection=validation"),
        ((*SEARCH, POWERS, "hydra.sweeper.direction=minimize"), "validation score"),
        ((*SEARCH, POWERS, "hardware=slurm", "hardware.slurm.wait=false"), "hardware.slurm.wait=true"),
        ((*SEARCH, POWERS, "model.fate=raise", "hydra.sweeper.n_trials=1"), "Every trial failed"),
        (("-m", "hydra/launcher=joblib", "hardware=slurm"), "Leave out either"),
    ],
)
def test_a_sweep_that_cannot_work_says_why(own, out, words, message):
    outcome = own(*words, check=False)
    assert outcome.status == 2 and message in outcome.err and not list(out.glob("units/*"))
