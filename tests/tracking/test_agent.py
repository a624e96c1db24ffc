"""`wandb agent` itself, and the environment that it sets, against a server on loopback."""

import json
import subprocess
import sys
from statistics import fmean

import pytest
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args
from wandb.sdk.lib.config_util import save_config_file_from_dict

from mibci.store.units import Store
from tests.running import SMALL
from tests.tracking.wandb_server import series

VALIDATED = ("logger=wandb", "train.selection=validation")


def as_args(parameters):
    return {name: {"value": value} for name, value in parameters.items()}


@pytest.fixture
def order(server, monkeypatch, tmp_path):
    """Sets what an agent sets for a run, and returns its `${args_no_hyphens}`."""

    def give(run_id, parameters):
        save_config_file_from_dict(path := str(tmp_path / "config.yaml"), as_args(parameters))
        for name, value in {
            "RUN_ID": run_id,
            "SWEEP_ID": "s1",
            "SWEEP_PARAM_PATH": path,
            "PROJECT": "bci",
        }.items():
            monkeypatch.setenv(f"WANDB_{name}", value)
        return create_sweep_command_args({"args": as_args(parameters)})["args_no_hyphens"]

    return give


def test_the_real_agent_gets_a_validation_score_and_no_test_score(server, out, own_folder, gates, tmp_path):
    program = [sys.executable, "-c", "from mibci.cli.run import main; main()", f"--config-dir={own_folder}"]
    fixed = [*SMALL, *VALIDATED, "hardware.workers=1", f"output_dir={out}", "logger.project=other"]
    server.sweep = {"command": [*program, *fixed, "${args_no_hyphens}"]}
    parameters = {"model": "nearest", "model.power": 2, "preprocess.band": [8, 30], "preprocess.crop": None}
    server.orders = [{"type": "run", "run_id": "r1", "program": "", "args": as_args(parameters)}]
    command = [sys.executable, "-m", "wandb", "agent", "--count=1", "lab/bci/s1"]
    agent = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert "on validation" in agent.stdout and "mean ± SD" not in agent.stdout, agent.stderr
    assert list(server.runs) == ["r1"]
    run = server.runs["r1"]
    assert (run["project"], run["sweep"], run["exit_codes"]) == ("bci", "s1", [0])
    config = {name: entry["value"] for name, entry in json.loads(run["config"]).items() if name != "_wandb"}
    assert config.pop("mibci")["model"]["power"] == 2 and config == parameters
    score = fmean(unit.record["validation"]["accuracy"] for unit in Store(out).units())
    summary = run["wandb-summary.json"][-1]
    assert summary["validation_accuracy"] == score and not {"accuracy", "f1", "kappa"} & summary.keys()
    assert [value for _, value in series(run, "_step", "validation_accuracy")] == [score]


def test_values_that_are_drawn_again_are_scored_again_and_sync_makes_no_other_run(
    server, order, own, mibci, out
):
    own(*VALIDATED, *order("r1", {"model.power": 2}))
    own(*VALIDATED, "logger.offline=true", *order("r2", {"model.power": 2}))
    assert list(server.runs) == ["r1"]
    mibci("sync", out)
    assert {name: run["sweep"] for name, run in server.runs.items()} == {"r1": "s1", "r2": "s1"}
    first, second = (run["wandb-summary.json"][-1]["validation_accuracy"] for run in server.runs.values())
    assert first == second
    moved = own(*VALIDATED, *order("r3", {"train.validation_fraction": 0.5}), check=False)
    assert moved.status and "validates on other trials" in moved.err


def test_a_trial_that_lacks_a_unit_has_no_score(server, order, own, monkeypatch):
    from mibci.units import train as train_unit

    def only_subject_1(unit, *rest, train=train_unit.train_unit):
        if unit.test_subjects != ["1"]:
            raise MemoryError
        train(unit, *rest)

    monkeypatch.setattr(train_unit, "train_unit", only_subject_1)
    assert own(*VALIDATED, *order("r1", {"model.power": 2}), check=False).status
    summary = server.runs["r1"]["wandb-summary.json"][-1]
    assert summary["units_stored"] == 1 and "validation_accuracy" not in summary


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["logger=wandb", "train.selection=last"], "Add train.selection=validation"),
        ([*VALIDATED, "protocol=loso"], "hydra/sweeper=optuna"),
        (["-m", *VALIDATED], "Leave -m out"),
    ],
)
def test_a_sweep_that_could_not_choose_soundly_is_refused(server, order, own, out, words, remedy):
    outcome = own(*words, *order("r1", {"model.power": 2}), check=False)
    assert outcome.status and remedy in outcome.err and not server.runs and not Store(out).units()
