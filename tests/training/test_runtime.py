"""What training sets up for a GPU, seen from the CPU."""

import gc
import warnings
import weakref
from contextlib import contextmanager, suppress
from dataclasses import replace

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from mibci.settings import HardwareSettings
from mibci.training import loop, runtime
from mibci.training.examples import Examples, logits_of
from tests.training.test_loop import fitted, make_task

GPU = torch.device("cuda:1")


@pytest.fixture(autouse=True)
def current(monkeypatch):
    """The stack of current GPUs, on a machine whose GPU has 7.5 of 8 GB free."""
    stack = []

    @contextmanager
    def device(chosen):
        stack.append(chosen)
        yield
        stack.pop()

    monkeypatch.setattr(torch.cuda, "device", device)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (7.5e9, 8e9))
    monkeypatch.setattr(runtime.gc, "collect", lambda: 0)  # seconds, in a process as large as this
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    with torch.backends.cudnn.flags(enabled=True):
        yield stack


class Operations(TorchDispatchMode):
    names = ""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        self.names += f" {operation}"
        return operation(*args, **kwargs or {})


@pytest.mark.parametrize("deterministic", [True, False])
def test_attention_is_fused_only_if_it_need_not_repeat(deterministic):
    attention, x = torch.nn.MultiheadAttention(8, 2), torch.ones(5, 2, 8)
    with runtime.training_runtime(HardwareSettings(deterministic=deterministic), GPU), Operations() as seen:
        attention(x, x, x, need_weights=False)[0].sum().backward()
        flags = torch.backends.cuda
        fused = [flags.flash_sdp_enabled(), flags.mem_efficient_sdp_enabled(), flags.cudnn_sdp_enabled()]
    assert [*fused, "_scaled_dot_product" in seen.names] == [not deterministic] * 4
    assert flags.mem_efficient_sdp_enabled() and not torch.are_deterministic_algorithms_enabled()


def test_new_tensors_are_not_filled():
    with runtime.training_runtime(HardwareSettings(), GPU):
        assert torch.are_deterministic_algorithms_enabled()
        assert not torch.utils.deterministic.fill_uninitialized_memory
    assert torch.utils.deterministic.fill_uninitialized_memory


def test_lightning_leaves_the_workspaces_that_graphs_use(monkeypatch):
    cleared = []
    monkeypatch.setattr(torch._C, "_cuda_clearCublasWorkspaces", lambda: cleared.append(1), raising=False)
    monkeypatch.setattr("lightning.pytorch.accelerators.cuda.num_cuda_devices", lambda: 2)
    monkeypatch.setattr("lightning.fabric.accelerators.cuda.num_cuda_devices", lambda: 2)
    trainer = loop.Trainer(GPU)
    trainer.accelerator.setup(trainer)
    trainer.accelerator.teardown()
    assert trainer.strategy.root_device == GPU and not cleared


def test_an_operation_that_cannot_repeat_is_named_once(capsys):
    with runtime.training_runtime(HardwareSettings(), GPU):
        for _ in range(2):
            torch.zeros(2).put_(torch.tensor([0]), torch.ones(1))
        warnings.simplefilter("always", FutureWarning)  # as a library does when it is imported
        warnings.warn("Any other warning", FutureWarning, stacklevel=1)
    (line,) = capsys.readouterr().err.splitlines()
    assert "no deterministic put_" in line


def test_the_workers_own_gpu_is_current_before_lightning_starts(current):
    with runtime.training_runtime(HardwareSettings(), GPU):
        assert current == [GPU]


def test_a_lone_fold_may_take_all_but_the_working_memory():
    assert runtime.resident_bytes(HardwareSettings(), GPU) == 5.5e9


def test_a_fold_streams_with_a_notice_if_the_memory_has_gone(monkeypatch, capsys):
    def load(examples):
        raise torch.OutOfMemoryError("CUDA out of memory")

    monkeypatch.setattr(Examples, "_load_whole", load)
    assert loop._examples_on(GPU, make_task()).resident is None
    assert "cuda:1, so its batches stream from the host" in capsys.readouterr().err


@pytest.mark.parametrize("progress", [lambda share: None, lambda share: 1 / 0], ids=["ends", "fails"])
def test_a_fold_is_freed_without_the_collector(monkeypatch, progress):
    folds, load = [], Examples._load_whole

    def watched(examples):
        whole = load(examples)
        folds.append(weakref.ref(whole[0]))
        return whole

    monkeypatch.setattr(Examples, "_load_whole", watched)
    gc.disable()
    try:
        with suppress(ZeroDivisionError):
            fitted(replace(make_task(max_epochs=2), progress=progress))
        assert [fold() for fold in folds] == [None]
    finally:
        gc.enable()


SWITCHES = {
    "precision": lambda: torch.set_float32_matmul_precision("medium"),
    "older": lambda: setattr(torch.backends.cuda.matmul, "allow_tf32", True),
    "newer": lambda: setattr(torch.backends.cuda.matmul, "fp32_precision", "tf32"),
    "newer, for all": lambda: setattr(torch.backends, "fp32_precision", "tf32"),
}


def precisions():
    backends = torch.backends
    return {
        part.fp32_precision for part in (backends.cuda.matmul, backends.cudnn.conv, backends.mkldnn.matmul)
    }


@pytest.mark.parametrize("switch", SWITCHES)
def test_float32_stays_whole_whatever_a_user_switches_on(switch):
    seen = set()
    with runtime.full_float32(), torch.backends.flags(fp32_precision="none"):  # these undo the switch
        SWITCHES[switch]()
        before, network = precisions(), torch.nn.Linear(2, 2)
        network.register_forward_hook(lambda *_: seen.update(precisions()))
        with runtime.training_runtime(HardwareSettings(), GPU):
            network(torch.ones(2))
            assert not torch.backends.cuda.matmul.allow_tf32 and not torch.backends.cudnn.allow_tf32
        logits_of(network, [[torch.ones(1, 2)]])
        assert seen == {"ieee"} and precisions() == before
