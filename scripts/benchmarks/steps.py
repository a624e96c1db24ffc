"""One training step (forward, loss, backward, Adam) on one thread, for 32 trials of 22 x 1000."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from benchmarks.timing import Rows, Setup, finished, side_by_side
from mibci.config.compose import compose_settings
from mibci.models.fast_path import use_fast_paths
from mibci.models.layers.dropout import use_bit_dropout
from mibci.models.library.adapter import LibraryNetwork
from mibci.models.network import Network
from mibci.preprocessing import per_trial
from mibci.preprocessing.geometry import input_spec
from mibci.profiling.workload import workload_of
from mibci.settings import HardwareSettings
from mibci.training.building import make_learner
from mibci.training.runtime import training_runtime

MODELS = ("eegnet", "atcnet", "ctnet", "eeg_tcnet", "tcformer", "msvtnet", "fbcnet", "deep_convnet")
MODELS += ("eeg_conformer", "dssicnn", "stgf", "dpmsnet", "lidsn", "mffdanet")
SIZES = {"tcformer": ("model.layers=2", "model.depth=2")}  # braindecode's defaults


def network_and_batch(name: str, device: str) -> tuple[Network, list[Tensor], Tensor]:
    """The network at 2a's shape, its inputs, and the unfiltered noise that they were made from."""
    settings = compose_settings([f"model={name}", "dataset=bciciv2a", *SIZES.get(name, ())])
    preprocess, info = replace(settings.preprocess, window=None), workload_of(settings).info
    network = make_learner(settings.model, input_spec(preprocess, info)).network.to(device).train()
    use_bit_dropout(network)
    raw = 10 * torch.randn(32, 22, 1000)
    arrays = (
        per_trial.signals(raw.numpy(), preprocess, info),
        per_trial.graphs(raw.numpy(), preprocess, info),
    )
    return (
        network,
        [torch.tensor(array, device=device) for array in arrays if array is not None],
        raw.to(device),
    )


def training_step(module: nn.Module, inputs: Sequence[Tensor]) -> Callable[[], None]:
    optimizer = torch.optim.Adam(module.parameters())
    labels = torch.arange(32, device=inputs[0].device) % 4

    def step() -> None:
        optimizer.zero_grad()
        output = module(*inputs)
        cross_entropy(output[0] if isinstance(output, tuple) else output, labels).backward()
        optimizer.step()

    return finished(step, labels.device.type)


def reference_step(network: Network, inputs: list[Tensor], raw: Tensor) -> tuple[str, Callable[[], None]]:
    if not isinstance(network, LibraryNetwork):
        plain = copy.deepcopy(network)
        use_fast_paths(plain, False)
        return "plain form", training_step(plain, inputs)
    original = network.original().to(raw.device)
    # Its own filter bank, which ours applies ahead, is all that the reference may lack weights for.
    lacking = original.load_state_dict(network.net.state_dict(), strict=False).missing_keys
    assert all(key.startswith("spectral_filtering") for key in lacking), lacking
    return "braindecode's", training_step(original, [raw] if network.takes_bands else inputs)


def rows(setup: Setup) -> Rows:
    yield "Model", "Reference", "Reference (ms)", "mibci (ms)", "Ratio"
    with training_runtime(HardwareSettings(), torch.device(setup.device)):
        for name in MODELS:
            network, inputs, raw = network_and_batch(name, setup.device)
            kind, reference = reference_step(network, inputs, raw)
            theirs, ours = side_by_side([reference, training_step(network, inputs)], rounds=9, warm_ups=2)
            figures = (f"{1e3 * theirs:.0f}", f"{1e3 * ours:.1f}", f"{theirs / ours:.1f}×")
            yield f"`{name}`", kind, *figures
