import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cluster.one_node import one_node, until, why_not

ALREADY_DONE = 2021 % 256  # Slurm's error number, as an exit status
CONFIGS = {
    "nearest": "_target_: own_models.NearestPower, fate: fit, power: 1.0",
    "tiny": "_target_: own_network.Tiny",
}


@pytest.fixture(autouse=True)
def wandb_stays_here(monkeypatch, tmp_path):
    """W&B's client runs in processes that the socket guard does not reach."""
    for name in [name for name in os.environ if name.startswith("WANDB_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setenv("WANDB_BASE_URL", "http://127.0.0.1:9")
    monkeypatch.setenv("WANDB_X_STATS_COREWEAVE_METADATA_BASE_URL", "http://127.0.0.1:9")
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path / "wandb-config"))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))


@pytest.fixture(scope="session")
def own_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my models")
    (folder / "model").mkdir()
    for name, settings in CONFIGS.items():
        (folder / "model" / f"{name}.yaml").write_text(
            f"# @package _global_\nmodel: {{name: {name}, {settings}}}\n"
        )
    for module in ("own_models.py", "own_network.py"):
        shutil.copy(Path(__file__).with_name(module), folder)
    return folder


@pytest.fixture
def gates(tmp_path, monkeypatch):
    """A file here holds the models back at the point that it names."""
    (tmp_path / "gates").mkdir()
    monkeypatch.setenv("MIBCI_TEST_GATES", str(tmp_path / "gates"))
    return tmp_path / "gates"


@pytest.fixture
def own(run, own_folder, gates, monkeypatch):
    """As `run`, with the user's models at hand and `nearest` as the default."""
    monkeypatch.setattr(sys, "path", list(sys.path))

    def call(*words, check=True):
        model = [] if any(word.startswith("model=") for word in words) else ["model=nearest"]
        return run(*model, *words, f"--config-dir={own_folder}", check=check)

    return call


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
