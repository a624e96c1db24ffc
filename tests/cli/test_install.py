"""What scripts/install asks of Python and pip, and that the lock file agrees with pyproject.toml."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from argparse import ArgumentParser, _ActionsContainer
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from mibci.cli import run
from mibci.hardware.torch_builds import TORCH, TORCHAUDIO
from tests.hardware.machines import card, pretend

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LOCK = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
LOCKED = {canonicalize_name(name): version for name, _, version in (line.partition("==") for line in LOCK)}
# Notes what it is asked to install, as real pip would need gigabytes.
PYTHON = """#!/bin/sh
case "$1 $2 $3" in
  "-c  ") ;;
  -c*) echo {version}; [ {version} != 3.10 ] ;;
  "-m venv"*) mkdir -p "$3/bin"; cp "$0" "$3/bin/python"; echo venv {version} >> "$HOME/calls" ;;
  "-m pip list") cat "$HOME/present" ;;
  "-m pip"*) shift 2; echo "$@" >> "$HOME/calls"; [ ! -e "$HOME/offline" ] ;;
  *) PYTHONPATH={source}:{stand_in} exec {real} "$@" ;;
esac
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Gives the finished process and the calls, in a checkout whose path holds a space."""
    pretend(monkeypatch)
    root, programs = tmp_path / "my checkout", tmp_path / "bin"
    (root / "scripts").mkdir(parents=True)
    programs.mkdir()
    for file in ("scripts/install", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / file, root / file)
    for name in (
        "bash",
        "cat",
        "cksum",
        "cp",
        "dirname",
        "echo",
        "mkdir",
        "rm",
        "sed",
        "tail",
        "tee",
        "xargs",
    ):
        (programs / name).symlink_to(shutil.which(name))
    paths = {"source": ROOT / "src", "stand_in": ROOT / "tests/hardware/stand_in", "real": sys.executable}
    paths = {name: shlex.quote(str(path)) for name, path in paths.items()}

    def call(*words, pythons=(("python3", "3.11"),), present="", system="Linux", **variables):
        scripts = {name: PYTHON.format(version=version, **paths) for name, version in pythons}
        for name, text in (scripts | {"uname": f"#!/bin/sh\necho {system}"}).items():
            (programs / name).write_text(text)
            (programs / name).chmod(0o755)
        (tmp_path / "present").write_text(present.replace(" ", "\n"))
        (tmp_path / "calls").write_text("")
        variables |= {"PATH": programs, "HOME": tmp_path, "STAND_IN_MACHINE": os.environ["STAND_IN_MACHINE"]}
        done = subprocess.run(
            [root / "scripts/install", *words], env=variables, capture_output=True, text=True
        )
        return done, (tmp_path / "calls").read_text().replace(str(root), ".").splitlines()

    return call


WHOLE = "install --constraint ./constraints.txt --editable ."


def from_index(tag, index="https://download.pytorch.org/whl"):
    return f"install --no-deps torch=={TORCH}+{tag} torchaudio=={TORCHAUDIO}+{tag} --index-url {index}/{tag}"


def test_the_lock_is_used_and_a_change_to_it_installs_again(install, tmp_path):
    assert install("dev")[1] == ["venv 3.11", f"{WHOLE}[dev]"]
    assert install("dev")[1] == install()[1] == []
    (tmp_path / "my checkout/constraints.txt").write_text("numpy==2.2.0\n")
    assert install()[1] == [WHOLE]


@pytest.mark.parametrize(
    ("pythons", "chosen"),
    [
        ({"python3": "3.14", "python3.13": "3.13", "python3.11": "3.11"}, "3.11"),
        ({"python3.12": "3.12", "python": "3.11"}, "3.11"),
        ({"python3": "3.14", "python3.13": "3.13"}, "3.13"),
        ({"python3": "3.10", "python": "3.15"}, "3.15"),
    ],
)
def test_a_tested_python_is_preferred(install, pythons, chosen):
    done, calls = install(pythons=pythons.items())
    assert calls[0] == f"venv {chosen}" and ("passed only on" in done.stderr) == (chosen != "3.11")


def test_a_named_python_is_used_or_refused(install):
    pythons = {"python3": "3.11", "old": "3.10", "new": "3.14"}.items()
    done, calls = install(pythons=pythons, PYTHON="old")
    assert done.returncode and "PYTHON=old is not" in done.stderr and not calls
    assert install(pythons=pythons, PYTHON="new")[1][0] == "venv 3.14"


def test_another_build_replaces_the_default_and_its_libraries(install):
    install()
    cuda = "cuda-toolkit==13.0 nvidia-cublas==13.1 nvidia-nccl-cu13==2.30 triton==3.8"
    calls = install("--torch", "cpu", present=f"{cuda} nvidia-ml-py==13 numpy==2.4 torch=={TORCH}")[1]
    assert calls == [from_index("cpu"), f"uninstall --yes {re.sub('==[^ ]+', '', cuda)}", WHOLE]


def test_a_build_once_chosen_is_kept(install):
    present = f"nvidia-cublas-cu12==12.6 torch=={TORCH}+cu126"
    calls = install("onnx", present=present, MIBCI_TORCH_INDEX="file:///mirror")[1]
    assert calls[1:] == [from_index("cu126", "file:///mirror"), f"{WHOLE}[onnx]"]


@pytest.mark.parametrize(
    ("gpu", "driver", "old"), [("V100", 13000, 1), ("A100", 12020, 1), ("A100", 13000, 0)]
)
def test_a_first_install_takes_the_build_that_the_gpu_needs(install, monkeypatch, gpu, driver, old):
    pretend(monkeypatch, card(gpu), driver=driver)
    assert install()[1][1:] == [*[from_index("cu126")] * old, WHOLE]


def test_macos_has_one_build(install):
    assert install("--torch=cpu", system="Darwin")[1][1:] == [WHOLE]


def test_a_failed_download_removes_nothing_and_is_tried_again(install, tmp_path):
    (tmp_path / "offline").touch()
    done, calls = install("--torch", "cpu", present=f"triton==3.8 torch=={TORCH}")
    assert done.returncode and "install.log" in done.stderr and calls[1:] == [from_index("cpu")]
    assert install()[1] == [WHOLE]


@pytest.mark.parametrize("words", [["--torch"], ["--torch", "cu118"], ["--cpu"], ["online,onx"]])
def test_a_mistake_installs_nothing(install, words):
    done, calls = install(*words)
    assert done.returncode and "Usage" in done.stderr and not calls


def test_the_lock_holds_plain_versions_within_every_range():
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in LOCK)
    extras = [text for texts in PROJECT["optional-dependencies"].values() for text in texts]
    for wanted in map(Requirement, PROJECT["dependencies"] + extras):
        assert wanted.name == "mibci" or LOCKED[canonicalize_name(wanted.name)] in wanted.specifier, wanted
    assert (LOCKED["torch"], LOCKED["torchaudio"]) == (TORCH, TORCHAUDIO)


def test_the_ranges_exclude_a_torch_never_run_and_a_numpy_that_stores_a_stray_array():
    ranges = {wanted.name: wanted.specifier for wanted in map(Requirement, PROJECT["dependencies"])}
    major, minor, _ = TORCH.split(".")
    assert f"{major}.{int(minor) + 1}" not in ranges["torch"] and "2.1.3" not in ranges["numpy"]


def test_hydras_flags_are_accepted_where_help_must_be_text(capsys, monkeypatch):
    add = _ActionsContainer._add_action

    def as_from_python_3_14(container, action):
        if not isinstance(action.help, str | None):
            raise ValueError("badly formed help string")
        return add(container, action)

    monkeypatch.setattr(_ActionsContainer, "_add_action", as_from_python_3_14)
    monkeypatch.setattr(sys, "argv", ["mibci-run", "--hydra-help"])
    with pytest.raises(SystemExit, match="0"):
        run.main()
    assert "Install or Uninstall shell completion" in capsys.readouterr().out
    assert "add_argument" not in vars(ArgumentParser)
