"""Real processes: workers, kills and rivals."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from mibci.execution.jobs import Failure
from mibci.execution.pool import Pool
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


def risky(item, device, progress):
    if item == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    return 1 / item


def test_a_worker_that_dies_costs_one_job():
    results = {}
    with Pool(["cpu", "cpu"]) as pool:
        pool.map(risky, [1, "die", 0, 4, 5], results.__setitem__)
    assert [results[index] for index in (0, 3, 4)] == [1, 0.25, 0.2]
    assert isinstance(results[1], Failure) and "exit code -9" in results[1].reason
    assert "ZeroDivisionError" in results[2].reason


def meet_the_last_item(item, device, progress):
    """The last three of five items each wait for the other two, so they end only if they run at once."""
    folder, number = item
    (folder / str(number)).touch()
    deadline = time.monotonic() + 60
    while number >= 2 and len(list(folder.iterdir())) < 5:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return os.getpid()


def process_of(item, device, progress):
    return os.getpid()


def test_a_lone_last_item_gets_a_spare_worker(tmp_path):
    found = {}
    with Pool(["cpu"] * 2, spare=True) as pool:
        pool.map(meet_the_last_item, [(tmp_path, number) for number in range(5)], found.__setitem__)
    assert all(isinstance(pid, int) for pid in found.values()) and len(set(found.values())) == 3


@pytest.mark.parametrize(("count", "spare"), [(4, True), (5, False)])
def test_there_is_no_spare_worker_otherwise(count, spare):
    found = {}
    with Pool(["cpu"] * 2, spare=spare) as pool:
        pool.map(process_of, range(count), found.__setitem__)
    assert len(found) == count and len(set(found.values())) == 2
