"""What a stored network does with some trials: its saliency, its features and its views."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import torch
from torch import Tensor

from mibci.data.cohort import Cohort
from mibci.explain.gallery import spread_evenly
from mibci.explain.reopening import explained_rows
from mibci.models.fast_path import use_fast_paths
from mibci.models.network import Network
from mibci.models.view import View
from mibci.preprocessing.fitted import Inputs, recordings
from mibci.preprocessing.own_steps import OwnSteps
from mibci.store.trained import TrainedModel
from mibci.store.units import StoredUnit
from mibci.training.network_learner import NetworkLearner
from mibci.training.vote import Vote, tally

MOST_TRIALS = 300  # of one subject in one unit
FINAL_FEATURES = "Before the classifier"
_BATCH_SAMPLES = 250_000
_MOST_FEATURES = 16_384  # a fixed random choice of more keeps distances in proportion


def network_of(model: TrainedModel) -> Network:
    """In its plain form: a fast path may skip a stage, or the gradient of the input."""
    assert isinstance(model.learner, NetworkLearner)
    use_fast_paths(model.learner.network, False)
    return model.learner.network.requires_grad_(False)


def views_without_data(model: TrainedModel) -> list[View]:
    """Those that two different batches of noise leave the same."""
    assert isinstance(model.learner, NetworkLearner)
    with torch.no_grad():
        first, second = (network_of(model).views(*model.learner.example_inputs(1)) for _ in range(2))
    pairs = zip(first, second, strict=True)
    return [a for a, b in pairs if "trial" not in a.axes and np.array_equal(a.values, b.values)]


@dataclass(frozen=True)
class Probe:
    """One model with some of one subject's trials."""

    model: TrainedModel
    inputs: Inputs
    labels: np.ndarray
    cohort: Cohort
    rows: np.ndarray  # of the cohort
    stored_answers: np.ndarray | None  # None for training trials, and where they are an adapted network's

    @classmethod
    def of(cls, unit: StoredUnit, model: TrainedModel, cohort: Cohort) -> Self:
        rows, answers = explained_rows(unit, cohort)
        kept, settings = spread_evenly(cohort.table.label[rows], MOST_TRIALS), model.steps.settings
        if settings.interpolate or settings.reference:  # a unit of several subjects holds no one's matrices
            bad = unit.record.get("cleaning", {}).get("interpolated", {}).get(cohort.table.subjects[0], ())
            own = model.steps.correction.completed(settings, cohort.info, bad)
            model = replace(model, steps=model.steps.corrected_by(own))
        if settings.alignment == "none":
            inputs = model.prepare(cohort.widened()[rows[kept]])
        else:
            if answers is None:  # in training, each recording was aligned on all its trials
                model = replace(
                    model, steps=replace(model.steps, settings=replace(settings, alignment="all"))
                )
            inputs = model.prepare(cohort.widened()[rows], recordings(settings, cohort.table[rows])).only(
                kept
            )
        answers = None if answers is None or model.train.adaptation != "none" else answers[kept]
        return cls(model, inputs, cohort.table.label[rows[kept]], cohort, rows[kept], answers)

    def saliency(self) -> tuple[np.ndarray, np.ndarray]:
        """(trials, channels), and the (trials, classes) probabilities that came with it.

        s_c = sum over bands and samples of |x_c dm/dx_c|. The margin m is the true class's logit less the
        mean of the others. x is the filtered signal before alignment, less its mean. The network sees
        a W x + b, for a gain a per channel and a whitener W, so dm/dx = W' (a dm/d input).
        """
        if self.model.steps.own:
            return self._saliency_by_swapping(self.model.steps.own)
        network, inputs = network_of(self.model), self.inputs
        unscaled = replace(inputs, steps=None)
        electrodes = replace(unscaled, whiteners=None)
        # Band power does not swing about a level within the trial, so its level is the mean trial.
        level = electrodes.take(np.arange(len(inputs)))[0].mean(0) if network.spec.n_features else None
        saliency, answers = [], []
        for trials in self._batches():
            seen, *graph = inputs.take(trials)
            x = torch.from_numpy(seen).requires_grad_()
            logits, probabilities = (
                values.unflatten(0, (len(trials), -1))
                for values in _answers(network, self._examples(x, graph))
            )
            gradient = torch.autograd.grad(_margin(logits, self.labels[trials]).sum(), x)[0].numpy()
            spread = unscaled.take(trials)[0].std(-1, keepdims=True)
            gradient = gradient * seen.std(-1, keepdims=True) / np.where(spread > 0, spread, 1)
            if inputs.whiteners is not None and inputs.whitener_of_row is not None:
                gradient = inputs.whiteners[inputs.whitener_of_row[trials]].swapaxes(-1, -2) @ gradient
            signal = electrodes.take(trials)[0]
            signal = signal - (signal.mean(-1, keepdims=True) if level is None else level)
            products = np.abs(gradient * signal).sum(-1)
            saliency.append(products.reshape(len(trials), -1, products.shape[-1]).sum(1))
            answers.append(probabilities.mean(1).numpy())
        return np.concatenate(saliency), np.concatenate(answers)

    @torch.no_grad()
    def _saliency_by_swapping(self, own: OwnSteps) -> tuple[np.ndarray, np.ndarray]:
        """No gradient passes a user's step. s_c = |the change in m| when electrode c is another trial's."""
        network, inputs = network_of(self.model), self.inputs
        electrodes = replace(inputs, steps=None, whiteners=None, made=None)
        others = np.random.default_rng(0).permutation(len(inputs))
        saliency, answers = [], []
        for trials in self._batches():
            (x, *graph), lent = electrodes.take(trials), electrodes.take(others[trials])[0]
            margins = []
            for channel in (None, *range(x.shape[-2])):
                seen = x if channel is None else np.where(np.arange(x.shape[-2])[:, None] == channel, lent, x)
                if inputs.whiteners is not None and inputs.whitener_of_row is not None:
                    seen = inputs.whiteners[inputs.whitener_of_row[trials]] @ seen
                examples = self._examples(torch.from_numpy(self.model.steps.standardise(own(seen))), graph)
                logits, probabilities = (
                    v.unflatten(0, (len(trials), -1)) for v in _answers(network, examples)
                )
                margins.append(_margin(logits, self.labels[trials]).numpy())
                answers += [probabilities.mean(1).numpy()] * (channel is None)
            saliency.append(np.abs(np.stack(margins[1:], axis=1) - margins[0][:, None]))
        return np.concatenate(saliency), np.concatenate(answers)

    @torch.no_grad()
    def features(self) -> dict[str, np.ndarray]:
        """By stage: (trials, features), a trial's windows side by side."""
        network, parts = network_of(self.model), dict[str, list[np.ndarray]]()
        for trials, examples in self._example_batches():
            with _recorded(network, len(trials), len(examples[0])) as seen:
                network(*examples)
            for name, values in seen.items():
                parts.setdefault(name, []).append(values)
        order = [name for name in (*network.stages(), FINAL_FEATURES) if name in parts]
        return {name: np.concatenate(parts[name]) for name in order}

    @torch.no_grad()
    def views(self) -> list[View]:
        """With the mean of each class, NaN if it has no trial, in place of the axis 'trial'."""
        network, sums = network_of(self.model), dict[int, np.ndarray]()
        members = np.eye(network.spec.n_classes)[self.labels]
        counts = members.sum(0) * self.model.windows.count
        for trials, examples in self._example_batches():
            views = network.views(*examples)
            weights = np.repeat(members[trials], self.model.windows.count, axis=0).T
            weights /= np.where(counts, counts, np.nan)[:, None]
            for at, view in enumerate(views):
                if view.axes[:1] == ("trial",):
                    sums[at] = sums.get(at, 0) + np.tensordot(weights, view.values, 1)
            if not sums:
                break
        return [replace(view, values=sums.get(at, view.values)) for at, view in enumerate(views)]

    def _batches(self) -> Iterator[np.ndarray]:
        per_trial = self.model.windows.count * int(np.prod(network_of(self.model).spec.shape))
        size = int(np.clip(_BATCH_SAMPLES // per_trial, 1, 32))
        for start in range(0, len(self.inputs), size):
            yield np.arange(start, min(start + size, len(self.inputs)))

    def _example_batches(self) -> Iterator[tuple[np.ndarray, list[Tensor]]]:
        for trials in self._batches():
            x, *graph = self.inputs.take(trials)
            yield trials, self._examples(torch.from_numpy(x), graph)

    def _examples(self, x: Tensor, graphs: list[np.ndarray]) -> list[Tensor]:
        windows = self.model.windows
        cut = x.unfold(-1, windows.length, windows.stride).movedim(-2, 1).flatten(0, 1).contiguous()
        return [cut, *(torch.from_numpy(graph).repeat_interleave(windows.count, 0) for graph in graphs)]


def _margin(logits: Tensor, labels: np.ndarray) -> Tensor:
    """Of each trial, from (trials, windows, classes)."""
    true = logits[np.arange(len(labels)), :, labels]
    return (true - (logits.sum(-1) - true) / (logits.shape[-1] - 1)).mean(1)


def _answers(network: Network, examples: list[Tensor]) -> tuple[Tensor, Tensor]:
    """Logits and probabilities. Votes have no gradient, so a vote's logits are its voters' mean."""
    if isinstance(network, Vote):
        each = network.each(*examples)
        return each.mean(0), tally(each.detach().softmax(-1))
    logits = network(*examples)
    return logits, logits.detach().softmax(-1)


@contextmanager
def _recorded(network: Network, n_trials: int, n_examples: int) -> Iterator[dict[str, np.ndarray]]:
    """The output of each stage and the input of the classifier, where that is one batch-first tensor."""
    seen: dict[str, np.ndarray] = {}

    def keep(name: str, module: object, arguments: tuple[object, ...], output: object) -> None:
        values = next(iter(arguments), None) if name == FINAL_FEATURES else output
        if isinstance(values, Tensor) and values.shape[:1] == (n_examples,):
            rows = values.reshape(n_trials, -1).float().numpy()
            count = rows.shape[1]
            seen[name] = rows[:, np.random.default_rng(0).choice(count, min(count, _MOST_FEATURES), False)]

    with ExitStack() as hooks:
        for name, module in (network.stages() | {FINAL_FEATURES: network.classifier_layer()}).items():
            hooks.enter_context(module.register_forward_hook(partial(keep, name)))
        yield seen
