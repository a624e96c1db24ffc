"""Steps and validation replayed as CUDA graphs, one for each shape of batch.

A graph repeats kernels on fixed addresses, and runs no Python. So each shape first runs eagerly, until a
pass leaves Python's side as it found it. Then it is captured, and its next batches run both ways from the
same state. Training goes on from the eager result, so a graph that fails this check has changed nothing.
"""

import pickle
import random
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mibci.models.network import Network
from mibci.settings import HardwareSettings
from mibci.training.examples import Pick, logits_of
from mibci.training.group import cuda_generator, in_group, renew_generator, wait_for
from mibci.training.part_state import GENERATORS, holdings
from mibci.training.runtime import say_once
from mibci.training.step import Outcome, Step, logging_to
from mibci.training.task import Replays

CHECKS = 3  # batches that a graph must get right
_MOST_CHANGES, _WORTH_A_CAPTURE = 5, 50  # so many changes without so many replays between them end the tries
_QUEUED = 8  # replays before a unit lets its neighbours launch theirs, as a full queue would block them all
_ROUNDING = 1e-3  # of logits and losses, where kernels need not repeat

Result = dict[str | None, list[Any]]  # what a batch logged, by name, and its own tensors under None
Work = Callable[[Sequence[Pick]], Result]


class CudaRecorder:
    """One unit's graphs, on the current stream. They run one after another, and so can share a pool."""

    _unfinished: list[Any] = []  # noqa: RUF012 (torch 2.6's allocator goes on pointing at a failed capture)

    def __init__(self, device: torch.device) -> None:
        self.device, self.generator = device, cuda_generator(device)
        self.graphs: list[torch.cuda.CUDAGraph] = []

    def record(self, work: Callable[[], Any]) -> tuple[Callable[[], None], Any]:
        """How to replay it, and its result, which each replay overwrites. Nothing runs yet."""
        with suppress(RuntimeError):  # torch 2.6 refuses, after a failed capture
            torch.cuda.empty_cache()  # it cannot make room during one
        graph, mode = torch.cuda.CUDAGraph(), torch.cuda.get_sync_debug_mode()
        # By thread, as neighbours wait for their own streams meanwhile.
        graph.capture_begin(self.graphs[0].pool() if self.graphs else None, capture_error_mode="thread_local")
        self.graphs.append(graph)
        try:
            torch.cuda.set_sync_debug_mode("error")  # torch refuses a wait before it can spoil the capture
            result = work()
        finally:
            torch.cuda.set_sync_debug_mode(mode)
            try:
                graph.capture_end()
            except RuntimeError:
                self._unfinished.append(graph)
                renew_generator(self.device)  # torch 2.6 leaves its state unusable
                raise
        torch.cuda.synchronize(self.device)  # torch 2.14 has set up the graph's seed on another stream
        return graph.replay, result

    def clear(self) -> None:
        """All at once: each graph frees the stream's cuBLAS workspace, which the others use."""
        if self.graphs:
            with suppress(RuntimeError):  # a GPU that has failed fails here too
                torch.cuda.current_stream(self.device).synchronize()
        while self.graphs:
            self.graphs.pop().reset()


RECORDERS: dict[str, Callable[[torch.device], Any]] = {"cuda": CudaRecorder}


@dataclass
class _Graph:
    places: list[Pick]  # it reads its examples' numbers from these
    launch: Callable[[], None]
    result: Result
    gradients: list[Tensor | None]
    checks_left: int = CHECKS

    def replay(self, picks: Sequence[Pick]) -> Result:
        for place, pick in zip(self.places, picks, strict=True):
            place.on_device.copy_(pick.on_device)
        self.launch()
        return {
            name: [value.clone() if isinstance(value, Tensor) else value for value in values]
            for name, values in self.result.items()
        }


@dataclass(slots=True)
class _Held:
    frozen: Any  # what a graph would keep of it
    value: Any = field(default=None, compare=False)  # kept alive, so that nothing else gets its address


class Graphs:
    """Does the work of `step`, and validation, by replaying where it can. Either way gives the same bits."""

    def __init__(self, step: Step, hardware: HardwareSettings, tally: Replays) -> None:
        self.step, self.exact, self.tally = step, hardware.deterministic, tally
        tally.tried = True
        self.device = step.labels.device
        self.recorder, self.given_up = RECORDERS[self.device.type](self.device), False
        self.graphs: dict[Hashable, _Graph] = {}
        self.steady: set[Hashable] = set()  # shapes whose eager pass changed nothing on Python's side
        self.weights = [weight for group in step.optimizer.param_groups for weight in group["params"]]
        self.gradients: list[Tensor | None] | None = None  # of the last step, if it was replayed
        self.held, self.options = self._holdings(), self._options()
        self.changes = self.replays_since_change = 0
        self.rates: list[Tensor] = []
        self.rates_sent: list[float] = []
        if all(group.get("fused") or group.get("capturable") for group in step.optimizer.param_groups):
            self.rates = [step.labels.new_zeros((), dtype=torch.float32) for _ in step.optimizer.param_groups]
        else:
            self.give_up("train.optimizer has neither fused=true nor capturable=true")
        if step.examples.resident is None:
            self.give_up("its fold streams from the host")

    def learn(self, picks: Sequence[Pick]) -> Outcome:
        if self.rates_sent != (rates := [float(group["lr"]) for group in self.step.optimizer.param_groups]):
            self.rates_sent = rates
            for place, rate in zip(self.rates, rates, strict=False):
                place.fill_(rate)
        if not self.given_up and self.options != (options := self._options()):
            self.options = options
            self._start_over("the optimiser's settings other than its rate")
        result = self._run(self._learn, picks)
        for name, values in result.items():
            if name is not None:
                self.step.logged.setdefault(name, []).extend(values)
        return Outcome(*result[None])

    def logits(self, examples: np.ndarray) -> Tensor:
        picks = self.step.examples.picks_in_order(examples)
        return torch.cat([self._run(self._answer, (pick,))[None][0] for pick in picks])

    @contextmanager
    def open_to_change(self, unseen: bool = False) -> Iterator[None]:
        """Around what may change the network between epochs. With `unseen`, even state outside of it."""
        for weight, gradient in zip(self.weights, self.gradients or (), strict=False):
            weight.grad = gradient
        yield
        self._is_unchanged()
        for graph in self.graphs.values():
            graph.checks_left = max(graph.checks_left, unseen)

    def give_up(self, reason: str) -> None:
        if not self.given_up:
            self.given_up, self.tally.eager_because = True, reason
            say_once(f"{_name_of(self.step.network)} trains without CUDA graphs, as {reason}.")
            self.clear()

    def clear(self) -> None:
        self.graphs, self.steady, self.gradients = {}, set(), None
        self.recorder.clear()

    def _learn(self, picks: Sequence[Pick]) -> Result:
        """Only here are the rates tensors, so that schedules and checkpoints keep to plain numbers."""
        step, logged = self.step, self.step.logged
        groups = [(group, dict(group)) for group in step.optimizer.param_groups]
        for (group, _), rate in zip(groups, self.rates, strict=False):
            group |= {"lr": rate, "capturable": True}
        result: dict[Any, list[Any]] = {}
        step.logged = result
        try:
            with logging_to(result):
                result[None] = list(step.learn(picks))
            return result
        finally:
            step.logged = logged
            for (group, before), _ in zip(groups, self.rates, strict=False):
                group |= {"lr": before["lr"], "capturable": before.get("capturable", False)}

    def _answer(self, picks: Sequence[Pick]) -> Result:
        return {None: [logits_of(self.step.network, map(self.step.examples.take, picks))]}

    def _run(self, work: Work, picks: Sequence[Pick]) -> Result:
        learns = work == self._learn
        shape = (learns, *(len(pick.on_host) for pick in picks))
        graph = self.graphs.get(shape)
        if graph and not graph.checks_left:
            result = graph.replay(picks)
            self.gradients = graph.gradients if learns else self.gradients
            self.tally.count += 1
            self.replays_since_change += 1
            if self.replays_since_change % _QUEUED == 0 and in_group():
                wait_for(self.device)
            return result
        if self.given_up:
            return work(picks)
        drawn = self._drawn_on_host()
        replayed = self._try_graph(shape, work, picks) if shape in self.steady else None
        result = work(picks)
        self.gradients = None if learns else self.gradients
        is_unchanged = self._is_unchanged()
        if drawn != self._drawn_on_host() or any(
            isinstance(held.value, GENERATORS) for held in self.held.values()
        ):
            self.give_up("it draws random numbers on the host, or from a generator of its own")
        elif is_unchanged:
            self.steady.add(shape)
            if replayed and self._agree(*replayed, result):
                self.graphs[shape].checks_left -= 1
            elif replayed:
                self.give_up(f"a replayed {'step' if learns else 'validation'} differs from the eager one")
        return result

    def _try_graph(
        self, shape: Hashable, work: Work, picks: Sequence[Pick]
    ) -> tuple[Result, "_State"] | None:
        """The result of a replay and the state after it, which is then undone."""
        before = self._state()
        try:
            if shape not in self.graphs:
                places = [Pick(pick.on_host, pick.on_device.clone()) for pick in picks]
                launch, result = self.recorder.record(lambda: work(places))
                self.graphs[shape] = _Graph(places, launch, result, [weight.grad for weight in self.weights])
            return self.graphs[shape].replay(picks), self._state()
        except Exception as error:
            self.give_up(f"capture failed: {_first_cause(error)}")
            return None
        finally:
            before.restore()

    def _agree(self, replayed: Result, state: "_State", eager: Result) -> bool:
        slack = 0.0 if self.exact else _ROUNDING
        try:
            torch.testing.assert_close(replayed, eager, rtol=slack, atol=slack, equal_nan=True)
        except (AssertionError, ValueError):  # the second is for other names or counts
            return False
        # Adam turns the rounding of a gradient near zero into a whole step, so weights get no tolerance.
        return not self.exact or state.equals(self._state())

    def _is_unchanged(self) -> bool:
        """Whether Python holds what it held when the graphs were captured. If not, they are dropped."""
        if self.given_up:
            return False
        before, self.held = self.held, self._holdings()
        paths = (path for path in before | self.held if before.get(path) != self.held.get(path))
        if (changed := next(paths, None)) is not None:
            self._start_over(changed)
        return changed is None

    def _start_over(self, changed: str) -> None:
        self.changes = 1 + self.changes * (self.replays_since_change < _WORTH_A_CAPTURE)
        self.replays_since_change = 0
        self.clear()
        if self.changes >= _MOST_CHANGES:
            self.give_up(f"Python keeps changing {changed}")

    def _holdings(self) -> dict[str, _Held]:
        step = self.step
        moments = [step.optimizer.state.get(weight) for weight in self.weights]
        parts = {"network": step.network, "parts": step.parts, "optimizer": moments, "scaler": step.scaler}
        return {path: _held(value, self.device) for path, value in holdings(parts).items()}

    def _options(self) -> list[dict[str, Any]]:
        ours = {"lr": None, "params": None, "capturable": None}
        return [group | ours for group in self.step.optimizer.param_groups]

    def _drawn_on_host(self) -> bytes:
        torch_draws = self.recorder.generator is not torch.default_generator
        own = torch.get_rng_state().numpy() if torch_draws else None
        return pickle.dumps((random.getstate(), np.random.get_state(), own))

    def _state(self) -> "_State":
        tensors = [held.value for held in self.held.values() if isinstance(held.value, Tensor)]
        return _State([t for t in tensors if t.device == self.device], self.recorder.generator)


class _State:
    """The bytes of some tensors, and the generator of their device, as they are now."""

    def __init__(self, tensors: list[Tensor], generator: torch.Generator) -> None:
        storages = (tensor.untyped_storage() for tensor in tensors if tensor.layout == torch.strided)
        self.places = [
            torch.empty(0, dtype=torch.uint8, device=storage.device).set_(storage)
            for storage in {storage.data_ptr(): storage for storage in storages}.values()
        ]
        self.bytes, self.generator, self.drawn = torch.cat(self.places), generator, generator.get_state()

    def restore(self) -> None:
        torch._foreach_copy_(self.places, self.bytes.split([len(place) for place in self.places]))
        self.generator.set_state(self.drawn)

    def equals(self, other: "_State") -> bool:
        return torch.equal(self.bytes, other.bytes) and torch.equal(self.drawn, other.drawn)


def _held(value: Any, device: torch.device) -> _Held:
    if value is None or isinstance(value, (int, float, str, bytes)):
        return _Held((value,))  # in a tuple, NaN equals itself
    if isinstance(value, Tensor) and value.layout == torch.strided:
        version = value.device != device and value._version  # on the host, its values are kernels' arguments
        return _Held((value.data_ptr(), value.shape, value.requires_grad, version), value.detach())
    return _Held(value.tobytes() if isinstance(value, np.ndarray | np.generic) else id(value), value)


def _name_of(network: Network) -> str:
    return type(getattr(network, "net", network)).__name__


def _first_cause(error: BaseException) -> str:
    """A capture that has failed fails again as it ends."""
    while error.__context__ is not None:
        error = error.__context__
    return (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")
