import numpy as np
import pytest
import torch

from mibci.config.compose import compose_settings
from mibci.hardware import devices
from mibci.hardware.devices import Gpu
from mibci.settings import HardwareSettings
from mibci.store.trained import TrainedModel
from mibci.store.units import Store
from mibci.units.plan import plan_experiment
from tests.running import SMALL

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")


@pytest.mark.parametrize(
    ("gpus", "cores", "hardware", "units", "expected"),
    [
        (0, 4, {}, 9, ["cpu"] * 4),
        (0, 4, {"threads": 2}, 9, ["cpu"] * 2),
        (0, 4, {"workers": 6}, 3, ["cpu"] * 3),
        (2, 16, {}, 9, ["cuda:0", "cuda:1"] * 3),
        (2, 4, {}, 9, ["cuda:0", "cuda:1"] * 2),
        (2, 16, {"workers_per_gpu": 1}, 9, ["cuda:0", "cuda:1"]),
        (2, 2, {"device": "cpu"}, 9, ["cpu"] * 2),
    ],
)
def test_workers_are_dealt_over_the_devices(monkeypatch, gpus, cores, hardware, units, expected):
    monkeypatch.setattr(
        devices, "visible_gpus", lambda: ([Gpu(f"cuda:{n}", "A100", 4e10) for n in range(gpus)], "")
    )
    monkeypatch.setattr(devices, "usable_cores", lambda: cores)
    assert devices.worker_devices(HardwareSettings(**hardware), units) == expected


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine with no GPU")
def test_cuda_without_a_gpu_says_why(run, out):
    outcome = run("hardware=cuda", check=False)
    assert outcome.status == 2 and "needs a GPU, but" in outcome.err and not out.exists()


@pytest.mark.gpu
@needs_gpu
@pytest.mark.parametrize("model", ["dssicnn", "dpmsnet", "stgf", "lidsn", "mffdanet", "eegnet"])
@pytest.mark.parametrize("setting", ["hardware.resident_gb=0", "hardware.precision=float16"])
def test_weights_trained_on_a_gpu_give_the_same_answers_on_the_cpu(run, out, model, setting):
    run(f"model={model}", "hardware=cuda", setting, "train.max_epochs=2", "dataset.subjects=[1]")
    (stored,) = Store(out).units()
    cohort = plan_experiment(compose_settings([*SMALL, "dataset.subjects=[1]"])).cohort
    trained = TrainedModel.load(stored.folder, stored.record)
    answers = trained.predict_proba(trained.prepare(cohort.signals()[np.arange(24, 48)]))
    assert stored.record["run"]["device"] == "cuda"
    np.testing.assert_allclose(answers, stored.predictions()["probabilities"], atol=1e-4)
