"""Several copies of a network, each validated on its own fold of the training trials, that vote."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from mibci.models.network import Network
from mibci.models.view import View
from mibci.preprocessing.fitted import Inputs
from mibci.training.checkpoint import load_checkpoint, save_checkpoint
from mibci.training.network_learner import NetworkLearner
from mibci.training.task import History, Observer, Predict, Task

_ANSWERS = "answers"  # in a voter's curve, and so in its checkpoint: what it told the observer


def tally(probabilities: Tensor) -> Tensor:
    """(voters, ..., classes) to (..., classes): (votes + mean probability) / (voters + 1).

    The mean probability is worth one vote in all, so it breaks ties and never overturns a majority.
    """
    classes = torch.arange(probabilities.shape[-1], device=probabilities.device)
    votes = (probabilities.argmax(-1, keepdim=True) == classes).to(probabilities.dtype).sum(0)
    return (votes + probabilities.mean(0)) / (len(probabilities) + 1)


class Vote(Network):
    """Its stages and views are those of the first voter, since each voter orders its features its own way."""

    def __init__(self, voters: Sequence[Network]) -> None:
        super().__init__(voters[0].spec)
        self.voters = nn.ModuleList(voters)

    @property
    def members(self) -> list[Network]:
        return [voter for voter in self.voters if isinstance(voter, Network)]

    def each(self, *inputs: Tensor) -> Tensor:
        """(voters, batch, classes) logits."""
        return torch.stack([voter(*inputs).float() for voter in self.voters])

    def forward(self, *inputs: Tensor) -> Tensor:
        return tally(self.each(*inputs).softmax(-1)).clamp_min(1e-30).log()

    def stages(self) -> dict[str, nn.Module]:
        return self.members[0].stages()

    def classifier_layer(self) -> nn.Module:
        return self.members[0].classifier_layer()

    def views(self, *inputs: Tensor) -> list[View]:
        return self.members[0].views(*inputs)


class VoteLearner(NetworkLearner):
    network: Vote

    @classmethod
    def of(cls, make: Callable[[], Network], seed: int, voters: int) -> Self:
        return cls(Vote([NetworkLearner.seeded(make, _seed_of(seed, n)).network for n in range(voters)]))

    def fit(self, task: Task) -> History:
        assert task.folds is not None
        histories: list[History] = []
        for number in range(len(self.network.voters)):
            earlier = [row for history in histories for row in history.curve]
            histories.append(self._fit_voter(number, task, earlier))
        sizes = np.bincount(task.folds[task.folds >= 0], minlength=len(histories))
        scores = [history.validation or {} for history in histories]
        shared = [name for name in scores[0] if all(name in own for own in scores)]
        return History(
            curve=_joint_curve([history.curve for history in histories], task),
            validation={name: float(np.average([s[name] for s in scores], weights=sizes)) for name in shared}
            or None,
            resumed_at=_restarts(histories),
            voters=[
                {
                    "n_validation": size,
                    "epochs": len(h.curve),
                    "selected_epoch": h.selected_epoch,
                    "validation": h.validation,
                }
                for size, h in zip(sizes.tolist(), histories, strict=True)
            ],
        )

    def facts(self) -> dict[str, Any]:
        """The size is one network's, as papers give it."""
        return super().facts() | {"parameters": NetworkLearner(self.network.members[0]).facts()["parameters"]}

    def _fit_voter(self, number: int, task: Task, earlier: list[dict[str, Any]]) -> History:
        voter, count = self.network.members[number], len(self.network.voters)
        checkpoint = task.checkpoint and task.checkpoint.with_name(f"{task.checkpoint.name}-{number + 1}")
        finished = checkpoint and checkpoint.with_name(f"{checkpoint.name}-finished")
        if saved := load_checkpoint(finished):
            voter.load_state_dict(saved["network"])
            return History(**saved["history"])
        seed = _seed_of(task.seed, number)
        own = replace(
            task,
            validation=np.asarray(task.folds == number),
            seed=seed,
            checkpoint=checkpoint,
            progress=lambda share: task.progress((number + share) / count),
            show_curve=lambda curve: task.show_curve(earlier + curve),
            observer=task.observer and partial(_answers_to, task.observer),
        )
        # Seeded again, so that a voter starts alike whether the earlier ones were trained or restored.
        history = NetworkLearner.seeded(lambda: voter, seed).fit(own)
        if finished:
            save_checkpoint(finished, {"network": voter.state_dict(), "history": asdict(history)})
        return history


def _seed_of(seed: int, voter: int) -> int:
    return int(np.random.RandomState([seed, voter]).randint(2**31))


def _answers_to(observer: Observer, predict: Predict) -> dict[str, Any]:
    """Keeps a voter's answers to the observer's one question, for the vote of that epoch."""
    kept = {}

    def keeping(inputs: Inputs) -> np.ndarray:
        answers = predict(inputs)
        kept[_ANSWERS] = torch.from_numpy(answers)
        return answers

    observer(keeping)
    return kept


def _joint_curve(curves: list[list[dict[str, Any]]], task: Task) -> list[dict[str, Any]]:
    """Per epoch, the voters' means and the observer's scores of their vote. A stopped voter stands still."""
    joint = []
    for index in range(max(map(len, curves))):
        rows = [curve[min(index, len(curve) - 1)] for curve in curves]
        names = dict.fromkeys(name for r in rows for name in r if name != _ANSWERS)
        row: dict[str, Any] = {name: float(np.mean([r[name] for r in rows if name in r])) for name in names}
        row |= {"epoch": index + 1, "stage": max(r["stage"] for r in rows)}
        row["seconds"] = sum(curve[index]["seconds"] for curve in curves if index < len(curve))
        if task.observer:
            answers = tally(torch.stack([r[_ANSWERS] for r in rows])).numpy()
            row |= task.observer(partial(_given, answers))
        joint.append(row)
    return joint


def _given(answers: np.ndarray, inputs: Inputs) -> np.ndarray:
    return answers


def _restarts(histories: list[History]) -> list[int]:
    """Epochs done at each restart within a voter, counted through all the voters."""
    before = np.cumsum([0, *(len(history.curve) for history in histories)]).tolist()
    return [done + at for done, history in zip(before, histories, strict=False) for at in history.resumed_at]
