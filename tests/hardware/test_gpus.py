"""A GPU that exists is used, or the run says why not."""

import subprocess

import pytest
from torch.cuda import PYTORCH_RELEASES_CODE_CC

from mibci.config.compose import compose_settings
from mibci.errors import UserError
from mibci.hardware import devices, gpu_probe
from mibci.hardware.devices import worker_devices
from mibci.hardware.torch_builds import BUILDS
from mibci.settings import HardwareSettings
from mibci.store.units import Store
from tests.hardware.machines import card, pretend

CU126 = "pip install torch==2.14.1+cu126 torchaudio==2.11.0+cu126 --index-url https://download.pytorch.org/whl/cu126"
CU130 = CU126.replace("126", "130")


@pytest.mark.parametrize(
    ("gpu", "machine", "cause", "remedy"),
    [
        (card(), {"driver": 12020}, "(driver 580 or newer), and the driver supports CUDA 12.2", CU126),
        (card(), {"driver": 11040}, "supports CUDA 11.4", "Update the NVIDIA driver to 580"),
        (card("V100"), {"driver": 11040}, "supports CUDA 11.4", "Update the NVIDIA driver to 525"),
        (card("B200"), {"driver": 12080}, "supports CUDA 12.8", "Update the NVIDIA driver to 580"),
        (card("V100"), {}, "no kernels for its compute capability, 7.0", CU126),
        (card("P100"), {}, "compute capability, 6.0", CU126),
        (card("GTX 1080"), {}, "compute capability, 6.1", CU126),
        (card("B200"), {"build": "cu126"}, "compute capability, 10.0", CU130),
        (card("K80"), {}, "compute capability, 3.7", "No build of torch"),
        (card(), {"build": "cpu"}, "torch 2.14.1+cpu was built without CUDA", CU130),
        (card("V100"), {"build": "cpu"}, "built without CUDA", CU126),
        (card(), {"build": None}, "torch cannot be imported", CU130),
        (card(), {"status": 803}, "the NVIDIA driver does not start (CUDA error 803)", "restart"),
        (card(free=0.3), {}, "only 0.3 of its 40.0 GB are free", "Wait"),
        (card(fault="CUDA-capable device(s) is/are busy or unavailable"), {}, "fill or hold it", "Wait"),
        (card(fault="wrong"), {}, "64 ones add up to 63", "nvidia-smi"),
    ],
)
def test_a_gpu_that_cannot_be_used_stops_the_run(monkeypatch, gpu, machine, cause, remedy):
    pretend(monkeypatch, gpu, **machine)
    with pytest.raises(UserError) as raised:
        worker_devices(HardwareSettings(), 9)
    text = str(raised.value)
    assert cause in text and remedy in text and "hardware=cpu" in text and "VISIBLE" not in text


@pytest.mark.parametrize("hardware", ["auto", "cuda"])
def test_nothing_is_trained_on_an_old_driver(monkeypatch, run, out, hardware):
    pretend(monkeypatch, card(), driver=12020)
    outcome = run(f"hardware={hardware}", "train.max_epochs=1", check=False)
    assert outcome.status == 2 and CU126 in outcome.err and not out.exists()


def test_a_classical_decoder_needs_no_working_gpu(monkeypatch, run, out):
    pretend(monkeypatch, card(), driver=12020)
    run("model=tangent_space")
    assert [unit.record["run"]["device"] for unit in Store(out).units()] == ["cpu"] * 2


def test_the_printed_build_makes_the_card_work(monkeypatch):
    pretend(monkeypatch, card("V100"), driver=12020, build="cu126")
    assert worker_devices(HardwareSettings(), 9) == ["cuda:0"] * 3


def test_a_driver_without_a_card_is_no_fault(monkeypatch):
    pretend(monkeypatch)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert worker_devices(HardwareSettings(), 2) == ["cpu"] * 2
    with pytest.raises(UserError, match="CUDA_VISIBLE_DEVICES is ''"):
        worker_devices(HardwareSettings(device="cuda"), 2)


@pytest.mark.parametrize(
    "bad",
    [card(free=0.5), card("V100"), *(card(fault=f) for f in ("out of memory", "ECC error", "crash", "hang"))],
)
def test_a_full_or_faulty_gpu_is_left_out_by_name(monkeypatch, capsys, bad):
    pretend(monkeypatch, card(), bad, card())
    run = subprocess.run

    def timing_out_at_once(command, **options):
        if (done := run(command, **options)).returncode == 124:  # the stand-in's way to hang
            raise subprocess.TimeoutExpired(command, options["timeout"], done.stdout)
        return done

    monkeypatch.setattr(subprocess, "run", timing_out_at_once)
    assert worker_devices(HardwareSettings(), 9) == ["cuda:0", "cuda:2"] * 3
    assert "Leaving out 1 of 3 GPUs.\ncuda:1" in capsys.readouterr().err


def test_a_gpu_that_others_use_comes_last_and_gets_fewer_workers(monkeypatch):
    pretend(monkeypatch, card(free=2), card())
    assert worker_devices(HardwareSettings(), 9) == ["cuda:1", "cuda:0", "cuda:1", "cuda:1"]
    assert worker_devices(HardwareSettings(workers=4), 9) == ["cuda:1", "cuda:0"] * 2


def test_a_gpu_in_exclusive_mode_gets_one_worker(monkeypatch):
    pretend(monkeypatch, card(exclusive=True), card())
    assert worker_devices(HardwareSettings(), 9) == ["cuda:0", "cuda:1", "cuda:1", "cuda:1"]
    assert worker_devices(HardwareSettings(workers=3), 9) == ["cuda:0", "cuda:1", "cuda:1"]


@pytest.mark.parametrize(("kind", "is_card"), [("0x030200", True), ("0x040300", False)])
def test_a_card_without_a_driver_is_named(monkeypatch, tmp_path, capsys, kind, is_card):
    (device := tmp_path / "0000:01:00.0").mkdir()
    (device / "vendor").write_text("0x10de\n")
    (device / "class").write_text(f"{kind}\n")
    monkeypatch.setattr(devices, "_PCI_DEVICES", tmp_path)
    monkeypatch.setattr(gpu_probe, "load_driver", (tmp_path / "libcuda.so.1").stat)
    monkeypatch.setattr(devices, "_surveys", {})
    assert worker_devices(HardwareSettings(), 1) == ["cpu"]
    assert ("Install NVIDIA's driver" in capsys.readouterr().err) == is_card
    with pytest.raises(UserError, match="Install NVIDIA's driver" if is_card else "no NVIDIA driver"):
        worker_devices(HardwareSettings(device="cuda"), 1)


@pytest.mark.parametrize("build", BUILDS)
def test_the_builds_are_those_that_torch_lists(build):
    listed = PYTORCH_RELEASES_CODE_CC[f"{build.cuda}.{build.tag[-1]}"]
    assert listed == {"x86_64": set(build.x86_64), "aarch64": set(build.aarch64)}


def test_one_gpu_can_be_named(monkeypatch, run):
    pretend(monkeypatch, card(), card())
    monkeypatch.setattr(devices, "usable_cores", lambda: 8)
    assert worker_devices(compose_settings(["hardware.device=cuda:1"]).hardware, 9) == ["cuda:1"] * 3
    assert "Choose from: cuda:0 (" in run("hardware.device=cuda:2", check=False).err
    assert "Slurm chooses" in run("hardware=slurm", "hardware.device=cuda:1", check=False).err
    assert "is not valid" in run("hardware.device=cuda:x", check=False).err
