import os
import subprocess

import pytest

from tests.execution.slurm.one_node import one_node, until, why_not

ALREADY_DONE = 2021 % 256  # Slurm's error number, as an exit status


@pytest.fixture(scope="module")
def cluster():
    if reason := why_not():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"the test cluster {reason}")
    with one_node() as environment, pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        yield


@pytest.fixture
def slurm(cluster):
    """Runs one of Slurm's commands. The queue is emptied after the test."""

    def call(*words):
        done = subprocess.run(words, capture_output=True, text=True)
        # scancel complains if the task ends at once on its signal.
        assert done.returncode in (0, ALREADY_DONE), done.stderr
        return done.stdout

    yield call
    call("scancel", "--user=root")
    until(lambda: not call("squeue", "--noheader"), "an empty queue")
