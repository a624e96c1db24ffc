"""`mibci doctor` names each fault with its remedy, and contacts nothing unless asked."""

import os
import re
import shutil
import sys
from dataclasses import replace
from importlib.metadata import version
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from mibci.config.compose import compose_all, compose_settings
from mibci.doctor import examine, machine, trial_training
from mibci.hardware.devices import Gpu
from mibci.hardware.torch_builds import TORCH
from mibci.models.library.convolutional import EEGNet
from mibci.settings import HardwareSettings, Settings, SlurmSettings
from mibci.store import provenance
from mibci.training.group import in_group
from mibci.training.network_learner import NetworkLearner
from mibci.units import inventory
from mibci.units.ingredients import make_source
from tests.hardware.machines import card, pretend
from tests.training.traced import DEVICES, stand_in

ROOT = Path(__file__).parents[2]


@pytest.fixture
def doctor(mibci, monkeypatch, tmp_path):
    """On a machine with no GPU, no Slurm and ample room. Gives the findings' text by topic."""
    pretend(monkeypatch)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=50e9))
    monkeypatch.setattr(examine, "requires", lambda name: [])
    monkeypatch.setattr(inventory, "shipped_sources", lambda settings: [])  # slow, and tested apart
    folders = [f"{key}={tmp_path / key}" for key in ("data_dir", "cache_dir", "output_dir")]

    def call(*words):
        outcome = mibci("doctor", *folders, *words, check=False)
        findings = re.findall(r"^(?:ok|note|PROBLEM) .*(?:\n .*)*", outcome.out, re.MULTILINE)
        assert outcome.status == any(text.startswith("PROBLEM") for text in findings), outcome.err
        return {text.split()[1]: " ".join(text.split()) for text in findings}

    return call


@pytest.fixture(autouse=True)
def two_steps(monkeypatch):
    """The fewest that show a gradient."""
    monkeypatch.setattr(trial_training, "_STEPS", 2)


def with_slurm(folder, answer):
    for name in ("sbatch", "squeue", "scontrol", "sinfo"):
        (folder / name).write_text(f'#!/bin/sh\necho {name} >> "{folder}/asked"\n{answer}\n')
        (folder / name).chmod(0o755)


def test_the_version_names_the_commit(mibci, monkeypatch):
    monkeypatch.setattr(provenance, "code_commit", lambda: f"{'0123456789' * 4}-dirty")
    assert mibci("--version").out == f"mibci {version('mibci')} (commit 0123456789-dirty)\n"


def test_what_is_absent_is_a_problem_only_if_it_is_asked_for(doctor, tmp_path):
    found = doctor()
    assert [found[topic].split()[0] for topic in ("CPU", "GPU", "W&B", "Slurm")] == ["ok", *["note"] * 3]
    assert f"torch {version('torch')}" in found["libraries"] and not list(tmp_path.iterdir())
    found = doctor("hardware=cuda", "logger=wandb")
    assert found["GPU"].startswith("PROBLEM") and re.match("PROBLEM.*wandb login", found["W&B"])
    assert doctor("hardware=slurm")["Slurm"].startswith("PROBLEM")


def test_each_gpu_has_its_verdict(doctor, monkeypatch):
    pretend(monkeypatch, card("V100"), card())
    found = doctor()
    assert re.match(r"PROBLEM.*V100.*no kernels.*pip install torch==\S+cu126", found["cuda:0"])
    assert found["cuda:1"] == "ok cuda:1 A100 computes, with 39.5 of 40.0 GB free."


def test_libraries_are_held_against_the_ranges_and_the_lock(monkeypatch):
    wanted = ["numpy>=2.2", "mne", "scipy", "torch", "onnx; extra == 'onnx'"]
    present = {"numpy": "2.1.3", "scipy": "1.15.0", "torch": f"{TORCH}+cpu"}
    monkeypatch.setattr(examine, "requires", lambda name: wanted)
    monkeypatch.setattr(examine, "installed", present.get)
    *_, found = examine.versions()
    assert found.verdict == "PROBLEM" and "pip install --constraint" in found.remedy
    assert [line.partition(", and the")[0] for line in found.text.splitlines()[1:]] == [
        "numpy is 2.1.3, and mibci needs >=2.2.",
        "mne is not installed.",
        "scipy is 1.15.0",
    ]


def test_a_library_that_does_not_import_is_a_finding(doctor, monkeypatch):
    monkeypatch.setitem(sys.modules, "torchaudio", None)
    monkeypatch.setattr(machine, "installed", lambda name: "2.14.1+cpu")
    found = doctor("--train")
    assert re.match(r"PROBLEM CPU torchaudio .*torchaudio==\S+\+cpu", found["CPU"]) and "Slurm" in found
    monkeypatch.setitem(sys.modules, "mibci.config.compose", None)
    assert "The other checks cannot run" in doctor()["libraries"]


def test_the_installer_and_the_doctor_trust_the_same_pythons():
    assert f"tested=({' '.join(examine.TESTED_PYTHONS)})" in (ROOT / "scripts/install").read_text()


def test_full_and_unusable_folders(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    settings = Settings({}, {}, {}, data_dir=tmp_path, cache_dir=tmp_path, output_dir=tmp_path / "file/out")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0.4e9))
    data, cache, output = machine.folders(settings)
    assert (data.verdict, cache.verdict, output.verdict) == ("note", "PROBLEM", "PROBLEM")
    assert "0.4 GB free" in cache.text and "set cache_dir" in cache.remedy and "not a folder" in output.text
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    assert "cannot be written" in list(machine.folders(settings))[1].text


def test_recordings_are_counted(tmp_path):
    settings = compose_settings(["dataset=bciciv2a", f"data_dir={tmp_path}", f"cache_dir={tmp_path}"])
    assert machine.data(settings).verdict == "note"
    for path in inventory.missing_files(make_source(settings), "3"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    assert machine.data(settings).text == "Subjects at hand: bciciv2a (1 of 9)."


def test_a_damaged_unit_is_named_and_left_in_place(doctor, tmp_path):
    shutil.copytree(ROOT / "tests/formats/format1/store", tmp_path / "output_dir")
    assert "all whole" in doctor()["store"]
    (path := next(tmp_path.glob("output_dir/units/*/predictions.npz"))).write_bytes(b"")
    assert re.match(f"PROBLEM store 1 of .*{re.escape(str(path))}", doctor()["store"]) and path.exists()


def test_services_are_asked_only_on_request(doctor, monkeypatch, tmp_path):
    with_slurm(tmp_path, "echo 'short|(null)'; echo 'big|(null)'; echo 'big|gpu:a100:4(S:0-1)'")
    logins = []
    monkeypatch.setattr(machine, "login_trouble", lambda: logins.append(1) or "the key is refused")
    monkeypatch.setenv("WANDB_API_KEY", "secret")
    found = doctor()
    assert not logins and not (tmp_path / "asked").exists()
    assert "WANDB_API_KEY" in found["W&B"] and "secret" not in str(found)
    found = doctor("--connect")
    assert re.match("PROBLEM.*the key is refused", found["W&B"])
    assert found["Slurm"] == "ok Slurm Partitions: short, big (with GPUs)."


@pytest.mark.parametrize(
    ("answer", "partition", "said"),
    [
        ("echo 'short|(null)'", "short", "'short' has no GPUs"),
        ("echo 'short|gpu:1'", "short,shrot", "There is no 'shrot'"),
        ("echo Unable to contact >&2; exit 1", "short", "Unable to contact"),
    ],
)
def test_a_cluster_that_cannot_serve_the_request(monkeypatch, tmp_path, answer, partition, said):
    with_slurm(tmp_path, answer)
    monkeypatch.setenv("PATH", str(tmp_path))
    found = machine.slurm(HardwareSettings(slurm=SlurmSettings(partition=partition, gpus=1)), connect=True)
    assert found.verdict == "PROBLEM" and said in str(found)


def test_every_network_can_be_compared_whatever_the_random_numbers(monkeypatch):
    monkeypatch.setattr(trial_training, "_STEPS", 1)
    for settings in compose_all([[f"model={name}", "dataset=bciciv2b"] for name in trial_training.MODELS]):
        rehearsal = trial_training.Rehearsal(settings)
        first, second = (rehearsal.losses("cpu", chance=False, seed=seed) for seed in (0, 1))
        assert first == pytest.approx(second, abs=trial_training.TOLERANCE / 10), settings.model["name"]


def no_gradient(network):
    for weight in network.classifier.parameters():
        weight.register_hook(torch.zeros_like)


drift = (1e-6 * call for call in count())


def unrepeatable(network):
    network.register_forward_hook(lambda *call: call[-1] * (1 + next(drift)))


def failing(network):
    raise RuntimeError("cuDNN error: CUDNN_STATUS_NOT_INITIALIZED")


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (lambda network: None, "ok .*On cuda:1.*repeats"),
        (no_gradient, "PROBLEM .*Rounding explains"),
        (unrepeatable, "note .*\n.*will not repeat"),
        (failing, "PROBLEM .*does not train on cuda:1: .*CUDNN"),
    ],
)
def test_training_on_a_gpu_is_held_against_the_cpu(monkeypatch, fault, said):
    fit = NetworkLearner.fit

    def on_a_stand_in(learner, task):
        if task.device != "cpu":
            fault(learner.network)
        return fit(learner, replace(task, device="cpu"))

    monkeypatch.setattr(NetworkLearner, "fit", on_a_stand_in)
    found = next(trial_training.trainings(["model=stgf"], None, [Gpu("cuda:1", "T4"), Gpu("cuda:2", "T4")]))
    assert re.match(said, str(found))


def on_the_host(self, x):
    return self.net(x * (1 + np.random.rand() / 1e9))


def in_company(self, x):
    return self.net(x.flip(-1) if in_group() else x)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    ("forward", "words", "said"),
    [
        (None, [], "ok .*with 7 batches replayed.*stay the same"),
        (on_the_host, [], "note .*draws random numbers on the host.*\n *Leave hardware.graphs off"),
        (in_company, ["hardware.graphs=true"], "PROBLEM .*Beside other units, they change"),
    ],
)
def test_graphs_are_held_against_eager_training(monkeypatch, device, forward, words, said):
    if device == "cpu":
        stand_in(monkeypatch)
    if forward:
        monkeypatch.setattr(EEGNet, "forward", forward)
    _, found = trial_training.trainings(["model=eegnet", *words], None, [Gpu(device, "T4")])
    assert re.match(said, str(found))


@pytest.mark.parametrize("device", DEVICES[1:])
def test_the_papers_networks_pass_on_this_gpu(device, monkeypatch):
    monkeypatch.setattr(trial_training, "_STEPS", 4)
    found = list(trial_training.trainings([], None, [Gpu(device, "")]))
    assert [str(one) for one in found if one.verdict != "ok"] == [] and len(found) == 12


def test_a_network_with_random_numbers_of_its_own_does_not_condemn_the_gpu(monkeypatch):
    monkeypatch.setattr(trial_training, "_stop_dropout", lambda network: None)
    fit = NetworkLearner.fit

    def with_other_numbers(learner, task):
        return fit(learner, replace(task, device="cpu", seed=task.seed + 7 * (task.device != "cpu")))

    monkeypatch.setattr(NetworkLearner, "fit", with_other_numbers)
    found = next(trial_training.trainings(["model=stgf"], None, [Gpu("cuda:0", "T4")]))
    assert found.verdict == "note" and "proves nothing" in found.remedy


def test_training_without_a_gpu_claims_no_comparison(doctor):
    assert "There is no GPU to compare" in doctor("--train", "model=stgf", "dataset=bciciv2b")["stgf"]
