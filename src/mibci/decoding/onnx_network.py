"""A network as an ONNX file, kept only if onnxruntime gives PyTorch's answers."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from copy import deepcopy
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mibci.errors import UserError
from mibci.models.fast_path import FastPath, use_fast_paths
from mibci.models.network import Network
from mibci.models.spec import InputSpec
from mibci.training.examples import logits_of
from mibci.training.learner import Learner
from mibci.training.network_learner import NetworkLearner
from mibci.training.vote import Vote

_TOLERANCE = 1e-3  # of the largest logit, or of 1
_INPUTS = ("signals", "graph")


def write_onnx(learner: Learner, name: str, path: Path) -> dict[str, Any]:
    """Write the first form that passes the check, and return what a user of the file must know."""
    if not all(map(find_spec, ("onnx", "onnxruntime", "onnxscript"))):
        raise UserError("--onnx needs the ONNX libraries. Install them with: pip install 'mibci[onnx]'")
    assert isinstance(learner, NetworkLearner)
    network, failures = learner.network, []
    has_fast_form = any(isinstance(module, FastPath) for module in network.modules())
    for any_batch in (True, False):
        for fast in (False, True) if has_fast_form else (False,):
            try:
                with _quiet():
                    _trace(network, path, fast, any_batch)
                    difference = largest_difference(network, path, (1, 3) if any_batch else (1,))
            except Exception as error:  # the exporter and the runtime raise many kinds
                failures.append(_cause(error))
                continue
            if difference <= _TOLERANCE:
                return _description(network.spec, any_batch, difference)
            failures.append(f"onnxruntime's logits differ from PyTorch's by {difference:.2g}")
    raise UserError(f"{name} cannot be exported to ONNX: {failures[0]}. Export it without --onnx.")


def largest_difference(network: Network, path: Path, batches: tuple[int, ...]) -> float:
    """Between the two runtimes' logits, on inputs that were not traced; relative where they exceed 1."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    session = onnxruntime.InferenceSession(str(path), options, providers=["CPUExecutionProvider"])
    differences = []
    for batch in batches:
        inputs = _noise(network.spec, batch, seed=batch)
        wanted = logits_of(network, [inputs]).numpy()
        (got,) = session.run(None, {key: x.numpy() for key, x in zip(_INPUTS, inputs, strict=False)})
        if got.shape != wanted.shape:
            return np.inf
        differences.append(np.abs(got - wanted).max() / max(1.0, np.abs(wanted).max()))
    return float(np.max(differences))


def _trace(network: Network, path: Path, fast: bool, any_batch: bool) -> None:
    traced = deepcopy(network).eval()
    use_fast_paths(traced, fast)
    inputs = tuple(_noise(network.spec, 2 if any_batch else 1, seed=0))
    shapes = tuple({0: "batch"} for _ in inputs)  # a vote takes them as one argument, `*inputs`
    torch.onnx.export(
        traced,
        inputs,
        path,
        input_names=_INPUTS[: len(inputs)],
        output_names=["logits"],
        dynamic_shapes=((shapes,) if isinstance(network, Vote) else shapes) if any_batch else None,
        dynamo=True,
        external_data=False,
        verbose=False,
    )
    _remove_stack_traces(path)


def _remove_stack_traces(path: Path) -> None:
    """The exporter notes each node's source lines, with this machine's paths."""
    import onnx

    def clear(graph: Any) -> None:
        for node in graph.node:
            del node.metadata_props[:]
            node.doc_string = ""
            for attribute in node.attribute:
                for inner in (attribute.g, *attribute.graphs):
                    clear(inner)

    model = onnx.load(path)
    for graph in (model.graph, *model.functions):
        clear(graph)
    onnx.save(model, path)


def _noise(spec: InputSpec, batch: int, seed: int) -> list[torch.Tensor]:
    generator = torch.Generator().manual_seed(seed)
    draw = torch.rand if spec.n_features else torch.randn  # band power is never negative
    signals = draw(batch, *spec.shape, generator=generator)
    edges = (torch.rand(batch, spec.n_channels, spec.n_channels, generator=generator) < 0.5).triu(1)
    return [signals, edges | edges.mT] if spec.has_graph else [signals]


def _description(spec: InputSpec, any_batch: bool, difference: float) -> dict[str, Any]:
    batch = "batch" if any_batch else 1
    graph = {"graph": [batch, spec.n_channels, spec.n_channels]} if spec.has_graph else {}
    return {
        "inputs": {"signals": [batch, *spec.shape]} | graph,
        "outputs": {"logits": [batch, spec.n_classes]},
        "difference": difference,
    }


def _cause(error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:200].rstrip(".")


@contextmanager
def _quiet() -> Iterator[None]:
    """A form that fails prints pages of graphs, though the next may pass."""
    disabled = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)
