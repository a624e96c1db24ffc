"""Real processes: workers, kills and rivals."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.running import SMALL

PROGRAM = str(Path(sys.executable).with_name("mibci-run"))
LONG = ("train.max_epochs=40", "train.selection=last", "hardware.checkpoint_seconds=0")


def start(folder, *overrides):
    words = [PROGRAM, *SMALL, f"output_dir={folder}", *overrides]
    return subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    )


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def weights(folder):
    return {path.parent.name: path.read_bytes() for path in folder.glob("units/*/weights.safetensors")}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill-9"])
def test_a_stopped_parallel_run_resumes_to_the_serial_result(run, out, tmp_path, stop):
    process = start(out, *LONG, "hardware.workers=2")
    wait_for(lambda: list(out.glob("work/*/checkpoint")), process)
    # A terminal sends Ctrl-C to the whole group; kill -9 of the parent must not leave workers behind.
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    _, errors = process.communicate(timeout=60)
    assert "Traceback" not in errors and "Warning" not in errors and "\x1b" not in errors
    assert process.returncode == (130 if stop == signal.SIGINT else -9) and not weights(out)
    run(*LONG)
    run(*LONG, f"output_dir={tmp_path / 'unbroken'}")
    assert len(weights(out)) == 2 and weights(out) == weights(tmp_path / "unbroken")
    assert any(json.loads(path.read_text())["run"]["resumed_at"] for path in out.glob("units/*/unit.json"))
    assert not list((out / "work").iterdir())


def test_two_runs_share_one_output_dir(run, mibci, out):
    rival = start(out, *LONG, "hardware.workers=1")
    wait_for(lambda: list(out.glob("work/*/checkpoint")), rival)
    ours = run(*LONG)
    theirs, errors = rival.communicate(timeout=300)
    assert rival.returncode == 0, errors
    assert ours.out == theirs and len(mibci("results", out).rows) == 2
    assert not any(
        json.loads(path.read_text())["run"]["resumed_at"] for path in out.glob("units/*/unit.json")
    )
