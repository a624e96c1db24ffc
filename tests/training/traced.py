"""Stands in for CUDA graphs on the CPU: a list of the operations that ran, which is replayed without Python.

As in a graph, numbers are frozen, tensors are held by their memory, a value cannot be read, and a replay
overwrites the same results. torch's CPU generator plays the GPU's.
"""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_flatten, tree_leaves, tree_unflatten

from mibci.training import graphs

NEEDS_GPU = [pytest.mark.gpu, pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")]
DEVICES = ["cpu", pytest.param("cuda:0", marks=NEEDS_GPU)]
aten = torch.ops.aten
WAITING = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}


class Tape(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.operations = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        operands, layout = tree_flatten((args, kwargs or {}))
        by_number = operation is aten.index.Tensor and all(
            getattr(x, "dtype", 0) != torch.bool for x in args[1]
        )
        if WAITING & set(operation.tags) and not by_number:
            raise RuntimeError(f"{operation} waits for the device")
        if operation is aten.lift_fresh.default and args[0].ndim:
            raise RuntimeError("a tensor is copied from the host")
        operands = list(map(memory_of, operands))
        result = operation(*args, **kwargs or {})
        if operation.namespace == "aten" and torch.Tag.inplace_view not in operation.tags:
            places = list(map(memory_of, tree_leaves(result)))
            self.operations.append((operation, operands, layout, places, torch.is_grad_enabled()))
        return result

    def replay(self):
        for operation, operands, layout, places, learning in self.operations:
            if not operation.is_view:
                args, kwargs = tree_unflatten(operands, layout)
                with torch.set_grad_enabled(learning):  # oneDNN's LSTM looks at it
                    results = tree_leaves(operation(*args, **kwargs))
                for place, result in zip(places, results, strict=True):
                    if isinstance(place, torch.Tensor) and place.data_ptr() != result.data_ptr():
                        place.untyped_storage().copy_(result.untyped_storage())


def memory_of(value):
    """An alias, which does not follow `tensor.data = other`."""
    return value.detach() if isinstance(value, torch.Tensor) else value


class Traced:
    generator = torch.default_generator

    def __init__(self, device):
        pass

    def record(self, work):
        """Unlike a capture it also runs the work, so it puts back what that has changed."""
        drawn, before = self.generator.get_state(), Before()
        try:
            with before, Tape() as tape:
                result = work()
        finally:
            for storage, content in reversed(before.written):
                storage.copy_(content)
            self.generator.set_state(drawn)
        return tape.replay, result

    def clear(self):
        pass


class Before(TorchDispatchMode):
    """The first content of every tensor that an operation is handed."""

    def __init__(self):
        super().__init__()
        self.written, self.known = [], set()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        for tensor in tree_leaves((args, kwargs)):
            if (
                isinstance(tensor, torch.Tensor)
                and (storage := tensor.untyped_storage()).data_ptr() not in self.known
            ):
                self.known.add(storage.data_ptr())
                self.written.append((storage, storage.clone()))
        return operation(*args, **kwargs or {})


def stand_in(monkeypatch):
    """Layers ask `is_cpu` for their form, so they now take a GPU's."""
    monkeypatch.setitem(graphs.RECORDERS, "cpu", Traced)
    monkeypatch.setattr(torch.Tensor, "is_cpu", property(lambda tensor: False), raising=False)
