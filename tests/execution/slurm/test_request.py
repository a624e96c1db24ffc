"""What is asked of sbatch. The forms are those of its manual."""

import os

import pytest

from mibci.config.compose import compose_settings
from mibci.errors import UserError
from mibci.execution.slurm import request
from mibci.settings import HardwareSettings, SlurmSettings


def hardware(**slurm):
    return HardwareSettings(workers_per_gpu=1, slurm=SlurmSettings(**slurm))


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"gres": "gpu"}, 1),
        ({"gres": "gpu:a100"}, 1),
        ({"gres": "gpu:1g.5gb"}, 1),
        ({"gres": "gpu:0"}, 0),
        ({"gres": "gpu:2,lscratch:100"}, 2),
        ({"gres": "lscratch:100,gpu:a100:2,gpu:v100:1"}, 3),
        ({"gres": "gpumem:20g"}, 0),
        ({"gres": "gpu:2,gpumem:20"}, 2),
        ({"gres": "shard:8"}, 1),
        ({"gpus": "volta:3,kepler:1"}, 4),
        ({"gpus_per_node": 2}, 2),
        ({"gpus": 4, "gpus-per-task": "volta:2"}, 2),
        ({"tres-per-task": "cpu=8,gres/gpu:a100=2"}, 2),
        ({"gpu-bind": "closest"}, 0),
    ],
)
def test_a_task_has_workers_for_the_gpus_that_its_options_ask_for(options, count):
    asked = hardware(options=options)
    assert request.task_device(asked) == ("cuda" if count else "cpu")
    assert request.task_workers(asked) == max(count, 1)


@pytest.mark.parametrize(
    ("options", "gres"),
    [
        ({"gres": "lscratch:10"}, "gpu:2,lscratch:10"),
        ({"gres": "gpu:a100:2"}, "gpu:a100:2"),
        ({"gpus": 2}, None),
    ],
)
def test_gpus_are_asked_for_once_beside_other_resources(options, gres):
    parameters = request.submitit_parameters(hardware(gpus=2, options=options), "name", 1, None)
    assert parameters["additional_parameters"].get("gres", parameters.get("gres")) == gres


def test_two_counts_of_gpus_are_refused(monkeypatch):
    monkeypatch.setattr(request.shutil, "which", str)
    words = ["hardware=slurm", "hardware.slurm.gpus=2", "+hardware.slurm.options.gres=gpu:a100:1"]
    with pytest.raises(UserError, match="options ask for 1"):
        request.check_request(compose_settings(words))


def test_only_the_variables_that_would_beat_a_setting_are_hidden(monkeypatch):
    hidden = [
        "PARTITION",
        "TIMELIMIT",
        "MEM_PER_CPU",
        "QOS",
        "GPUS",
        "NO_REQUEUE",
        "WAIT",
        "CLUSTERS",
        "SIGNAL",
    ]
    kept = {"SBATCH_ACCOUNT", "SBATCH_CONSTRAINT"}
    for name in kept | {f"SBATCH_{name}" for name in hidden}:
        monkeypatch.setenv(name, "1")
    before, asked = dict(os.environ), hardware(partition="p", memory_gb=1, gpus=1, options={"qos": "long"})
    with request.settings_before_environment(request.submitit_parameters(asked, "name", 1, None)):
        assert {name for name in os.environ if name.startswith("SBATCH_")} == kept
    assert os.environ == before
