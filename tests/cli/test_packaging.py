"""Installed copies, rather than the checkout, run from any folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def call(*words, **options):
    finished = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_carries_its_configs(tmp_path, route):
    project, site = tmp_path / "project", tmp_path / "site"
    for folder in ("src", "conf"):
        shutil.copytree(ROOT / folder, project / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, project)
    if route == "wheel":
        call(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, project)
        (source,) = tmp_path.glob("*.whl")
    else:
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for words in (("init",), ("add", "."), (*identity, "commit", "-m", "test")):
            call("git", *words, cwd=project)
        source = f"git+{project.as_uri()}"
    call(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, source)
    shutil.rmtree(project)

    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert call(sys.executable, "-c", "from mibci.folders import CONF; print(CONF)", **elsewhere).startswith(
        str(site)
    )
    assert "dssicnn/table1" in call(site / "bin/mibci", "reproduce", **elsewhere)
    job = ("model=csp_lda", "dataset.subjects=[1]", "dataset.n_trials=16", *["-m"] * (route == "wheel"))
    assert "session_independent" in call(site / "bin/mibci-run", *job, **elsewhere)
    call(site / "bin/mibci", "report", "outputs", **elsewhere)
    assert "csp_lda" in (tmp_path / "outputs/report/index.html").read_text(encoding="utf-8")
