"""What needs no cluster: local runs, the record of tasks, requests and locks."""

import errno
import fcntl
import os
import subprocess
import sys
from pathlib import Path

import pytest

from mibci.atomic import locked
from mibci.errors import UserError
from mibci.execution.slurm.request import check_request, submitit_parameters, task_device, task_workers
from mibci.hardware.slurm_queue import Place
from mibci.settings import HardwareSettings, Settings, SlurmSettings
from mibci.store.status import (
    LAST_WORDS,
    LIVE_CURVE,
    LiveCurveWriter,
    Task,
    new_array_folder,
    note_array,
    read_live_curve,
)
from mibci.store.units import Store, unit_lock


def test_status_of_local_runs_is_light_and_needs_no_slurm(own, out):
    own("-m", "model.fate=fit,raise", "seeds=[0,1]", check=False)
    store = Store(out)
    running, submitted = [path.parent for path in out.glob("work/*/failure.json")][:2]
    (submitted / "failure.json").unlink()
    note_array(new_array_folder(store), [[submitted.name]], ["7"])
    with locked(unit_lock(running), wait=False):
        shown = subprocess.run(
            [Path(sys.executable).with_name("mibci"), "status", out],
            env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "PATH": ""},
            capture_output=True,
            text=True,
        )
    assert "8 unit(s): 4 done, 1 running, 0 queued, 2 failed, 1 missing" in shown.stdout
    assert "model.fate=raise" in shown.stdout and "no `squeue`" in shown.stdout
    assert shown.stdout.count("a bug in the model\n  Log: ") == 2
    imported = {line.split("|")[-1].strip() for line in shown.stderr.splitlines()}
    assert "mibci.store.status" in imported and not imported & {
        "torch",
        "scipy",
        "submitit",
        "wandb",
        "hydra",
    }


@pytest.mark.parametrize(
    ("log", "state", "reason"),
    [
        (
            "slurmstepd: error: *** JOB 7 ON n1 CANCELLED AT 2026-01-01T10:00:00 DUE TO TIME LIMIT ***",
            None,
            "minutes",
        ),
        ("slurmstepd: error: Detected 1 oom-kill event(s) in StepId=7.0.", None, "memory_gb"),
        ("", "OUT_OF_MEMORY", "memory_gb"),
        ("", "NODE_FAIL", "node failed"),
        ("", None, "left no log"),
        (
            "CANCELLED\nStarting with JobEnvironment\nNo module named x\nsrun: Exited with exit code 1",
            None,
            "named x",
        ),
        (LAST_WORDS, None, None),
    ],
)
def test_a_lost_task_is_explained_by_its_state_or_its_last_attempt(tmp_path, log, state, reason):
    (tmp_path / "7_0_log.out").write_text(log)
    found = Task(tmp_path, 0, "7").why_lost(state and Place(state, ""))
    assert found is None if reason is None else reason in found


@pytest.mark.parametrize(
    ("slurm", "device", "workers"),
    [
        ({}, "cpu", 1),
        ({"cpus": 8}, "cpu", 8),
        ({"gpus": 2}, "cuda", 6),
        ({"gpus": 1, "cpus": 2}, "cuda", 2),
        ({"options": {"gres": "gpu:a100:2"}}, "cuda", 6),
    ],
)
def test_a_task_gets_a_core_for_each_worker(slurm, device, workers):
    hardware = HardwareSettings(slurm=SlurmSettings(**slurm))
    assert (task_device(hardware), task_workers(hardware)) == (device, workers)
    assert submitit_parameters(hardware, "name", 1, None)["cpus_per_task"] == workers


@pytest.mark.parametrize(
    ("slurm", "others", "message"),
    [
        ({"options": {"job_name": "x"}}, {}, "Leave it out"),
        ({"options": {"time": 5}}, {}, "hardware.slurm.minutes"),
        ({"options": {"--qos": "long"}}, {}, "without its dashes"),
        ({"partition": "a\necho"}, {}, "line break"),
        ({}, {"output_dir": "100%j"}, "output_dir without"),
        ({}, {"precision": "float16"}, "hardware.slurm.gpus=1"),
    ],
)
def test_a_request_that_cannot_work_is_refused(monkeypatch, slurm, others, message):
    monkeypatch.setattr("shutil.which", lambda name: name)
    hardware = HardwareSettings(slurm=SlurmSettings(**slurm), precision=others.get("precision", "float32"))
    with pytest.raises(UserError, match=message):
        check_request(Settings({}, {}, {}, hardware=hardware, output_dir=others.get("output_dir", "out")))


def test_without_sbatch_the_error_comes_before_any_data(own, out, monkeypatch):
    monkeypatch.setenv("PATH", "")
    outcome = own("hardware=slurm", check=False)
    assert outcome.status == 2 and "needs `sbatch`" in outcome.err and not out.exists()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_units_train_on_a_file_system_without_locks(own, mibci, out, tmp_path, monkeypatch, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    own(f"output_dir={tmp_path / 'first'}")  # fills the cache
    key = Store(tmp_path / "first").units()[0].key
    (out / "work").mkdir(parents=True)
    (out / "work" / f"{key}.lock").write_text("left by a killed task")
    monkeypatch.setattr(fcntl, "flock", refuse)
    own()
    assert len(mibci("results", out).rows) == 2


CURVE = [{"epoch": 1, "train_loss": 0.5}, {"epoch": 2, "train_loss": 0.25, "validation_loss": 1.0}]


def test_a_reader_gets_whole_epochs_and_a_resumed_unit_starts_again(tmp_path, monkeypatch):
    monkeypatch.setattr("mibci.store.status._PAUSE_SECONDS", 0)
    show = LiveCurveWriter(tmp_path)
    show([CURVE[0] | {"test_accuracy/1": 0.5, "answers": object()}])
    show(CURVE)
    with (tmp_path / LIVE_CURVE).open("a") as file:
        file.write('{"epoch": 3, "train_')
    assert read_live_curve(tmp_path) == CURVE and read_live_curve(tmp_path, 1) == CURVE[1:]
    LiveCurveWriter(tmp_path)(CURVE[:1])
    assert read_live_curve(tmp_path) == CURVE[:1]


def test_a_write_that_fails_stops_no_training_and_is_made_good(tmp_path, monkeypatch):
    monkeypatch.setattr("mibci.store.status._PAUSE_SECONDS", 0)
    (show := LiveCurveWriter(tmp_path / "work"))(CURVE[:1])
    assert read_live_curve(tmp_path / "work") == []
    (tmp_path / "work").mkdir()
    show(CURVE)
    assert read_live_curve(tmp_path / "work") == CURVE
