"""Every metric, by name, for `train.monitor` and for results alike. docs/reports.md defines them.

Those of a confusion matrix, whose rows are the true classes, are written out: each run's summary has them,
and importing scikit-learn would take longer than a stored rerun does. None stands for an undefined value.
"""

import inspect
import math
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from mibci.checking import blamed, build_part
from mibci.errors import UserError, unknown_choice
from mibci.user_modules import search_also

if TYPE_CHECKING:
    from numpy import ndarray

Confusion = Sequence[Sequence[int]]
OwnFunction = Callable[["ndarray", "ndarray"], Any]  # of labels and (trials, classes) probabilities
# A name, a function, its dotted name, or a part that gives it arguments.
Choice = str | OwnFunction | Mapping[str, Any]
# What a model answers with. Each serves fewer metrics than the one before.
Output = Literal["probabilities", "scores", "classes"]


def _margins(confusion: Confusion) -> tuple[list[int], list[int], list[int]]:
    """Hits, true counts and predicted counts per class."""
    hits = [row[index] for index, row in enumerate(confusion)]
    return hits, [sum(row) for row in confusion], [sum(column) for column in zip(*confusion, strict=True)]


def accuracy(confusion: Confusion) -> float:
    hits, true, _ = _margins(confusion)
    return sum(hits) / sum(true)


def balanced_accuracy(confusion: Confusion) -> float:
    """The mean recall of the classes that occur."""
    hits, true, _ = _margins(confusion)
    recalls = [h / t for h, t in zip(hits, true, strict=True) if t]
    return sum(recalls) / len(recalls)


def macro_f1(confusion: Confusion) -> float:
    """The mean over the classes that occur or are predicted, as in scikit-learn."""
    scores = [2 * h / (t + p) for h, t, p in zip(*_margins(confusion), strict=True) if t + p]
    return sum(scores) / len(scores)


def positive_f1(confusion: Confusion) -> float | None:
    """Of the second of two classes. None with more classes, or if it neither occurs nor is predicted."""
    if len(confusion) != 2:
        return None
    (_, false_alarms), (misses, hits) = confusion
    return 2 * hits / (2 * hits + false_alarms + misses) if hits + false_alarms + misses else None


def kappa(confusion: Confusion) -> float | None:
    """Cohen's kappa. None where it is undefined: one class occurs, and it alone is predicted."""
    hits, true, predicted = _margins(confusion)
    total, by_chance = sum(true), sum(t * p for t, p in zip(true, predicted, strict=True))
    return None if by_chance == total**2 else (total * sum(hits) - by_chance) / (total**2 - by_chance)


def bits_per_minute(accuracy: float, n_classes: int, seconds: float) -> float:
    """Wolpaw's transfer rate for one selection in `seconds`. At chance and below, it is 0."""
    if accuracy <= 1 / n_classes:
        return 0.0
    wrong = 1 - accuracy
    lost = wrong * math.log2(wrong / (n_classes - 1)) if wrong > 0 else 0.0
    return max(0.0, math.log2(n_classes) + accuracy * math.log2(accuracy) + lost) * 60 / seconds


def selection_seconds(start: float, stop: float) -> float:
    """For a window with these times from the cue: until its end, from the cue or its start if earlier."""
    return stop - min(start, 0.0)


def auc(labels: "ndarray", probabilities: "ndarray") -> float | None:
    """Of the second of two classes. With more, the mean over those that occur, each against the rest."""
    from sklearn.metrics import roc_auc_score

    if len(present := sorted(set(labels.tolist()))) < 2:
        return None
    positives = [1] if probabilities.shape[1] == 2 else present
    return sum(roc_auc_score(labels == k, probabilities[:, k]) for k in positives) / len(positives)


def log_loss(labels: "ndarray", probabilities: "ndarray") -> float:
    import sklearn.metrics

    return sklearn.metrics.log_loss(labels, probabilities, labels=range(probabilities.shape[1]))


def majority_accuracy(confusion: Confusion, train_counts: Sequence[int]) -> float:
    """Of always answering the commonest training class; of the best of them, if several tie."""
    true = _margins(confusion)[1]
    return max(t for t, count in zip(true, train_counts, strict=True) if count == max(train_counts)) / sum(
        true
    )


def is_unbalanced(counts: Iterable[int]) -> bool:
    """Whether the commonest class has at least 1.5 times the trials of the rarest that occurs."""
    present = [count for count in counts if count]
    return bool(present) and max(present) >= 1.5 * min(present)


def log_choices(n: int, k: int) -> float:
    """Of the number of ways to choose `k` among `n`."""
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def chance_bound(n_trials: int, n_classes: int, alpha: float = 0.05) -> float:
    """The accuracy that guessing exceeds with probability at most `alpha`. SciPy is too slow to import."""
    chance, below = 1 / n_classes, 0.0
    for hits in range(n_trials + 1):
        ways = log_choices(n_trials, hits)
        below += math.exp(ways + hits * math.log(chance) + (n_trials - hits) * math.log1p(-chance))
        if below >= 1 - alpha:
            return hits / n_trials
    return 1.0


def confusion_of(labels: "ndarray", probabilities: "ndarray") -> list[list[int]]:
    import numpy as np

    n = probabilities.shape[1]
    return np.bincount(labels * n + probabilities.argmax(-1), minlength=n * n).reshape(n, n).tolist()


@dataclass(frozen=True)
class Metric:
    name: str  # in settings, and of its column
    label: str  # in a sentence
    function: Callable[..., Any]  # of a confusion matrix if `needs` is classes; else an `OwnFunction`
    needs: Output = "classes"
    unit: Literal["%", "bits/min", ""] = "%"
    sign: int = 1  # -1 if lower is better
    pause: float | None = None  # of a rate per minute: the seconds between two selections
    per_trial: bool = False  # whether it is a mean over trials, which a missing class does not distort

    def __str__(self) -> str:
        return self.name

    def suits(self, output: Output) -> bool:
        """Only its author knows what a user's function needs."""
        return self.needs in ("classes", output) or output == "probabilities" or self.is_users

    def of_confusion(self, confusion: Confusion, seconds: float) -> float | None:
        """`seconds` are those of one selection."""
        if self.pause is None:
            return self.function(confusion)
        return bits_per_minute(self.function(confusion), len(confusion), seconds + self.pause)

    def of(self, labels: "ndarray", probabilities: "ndarray", seconds: float) -> float | None:
        if self.needs == "classes":
            return self.of_confusion(confusion_of(labels, probabilities), seconds)
        with warnings.catch_warnings(action="ignore"):
            value = self.function(labels, probabilities)
        return None if value is None or not math.isfinite(value) else float(value)

    @property
    def is_users(self) -> bool:
        return "." in self.name and self.pause is None

    @property
    def title(self) -> str:
        """To open a sentence."""
        return self.label if self.is_users else self.label[0].upper() + self.label[1:]

    @property
    def quantity(self) -> str:
        """Its title, with its unit."""
        return f"{self.title} in {self.unit}" if self.unit else self.title

    @property
    def heading(self) -> str:
        return f"{self.label} {self.unit}".strip()

    @property
    def direction(self) -> str:
        return "lower is better" if self.sign < 0 else "higher is better"

    @property
    def scale(self) -> int:
        """From its value to the number that is shown."""
        return 100 if self.unit == "%" else 1

    def text(self, value: float | None) -> str:
        """Without its unit."""
        return self._written(value, "", 1)

    def difference(self, value: float | None) -> str:
        return self._written(value, "+", 2)

    def _written(self, value: float | None, sign: str, digits: int) -> str:
        if value is None:
            return "-"
        if self.is_users and 0 < abs(value) < 0.001:  # its scale may be any
            return f"{value:{sign}.2e}"
        return f"{self.scale * value:{sign}z.{digits if self.unit else digits + 2}f}"


METRICS = {
    metric.name: metric
    for metric in (
        Metric("accuracy", "accuracy", accuracy, per_trial=True),
        Metric("balanced_accuracy", "balanced accuracy", balanced_accuracy),
        Metric("f1", "macro F1", macro_f1),
        Metric("positive_f1", "F1 of the second class", positive_f1),
        Metric("kappa", "kappa", kappa, unit=""),
        # Wolpaw's formula takes the classes for equally likely. Plain accuracy would pay a constant answer.
        Metric("itr", "ITR", balanced_accuracy, unit="bits/min", pause=0.0),
        Metric("auc", "AUC", auc, "scores", unit=""),
        Metric("log_loss", "log loss", log_loss, "probabilities", unit="", sign=-1, per_trial=True),
    )
}
ACCURACY, BALANCED = METRICS["accuracy"], METRICS["balanced_accuracy"]
# Under these values of train.monitor, a unit has no further validation score, and a search goes by accuracy.
PLAIN_MONITORS = ("accuracy", "loss")


def built_in(name: str) -> Metric | None:
    """`itr+0.5` is the rate with half a second between selections."""
    if paused := re.fullmatch(r"itr\+(\d{1,6}(\.\d+)?)", name):
        return replace(METRICS["itr"], name=name, label=f"ITR ({paused[1]} s pause)", pause=float(paused[1]))
    return METRICS.get(name)


def is_metric(name: str) -> bool:
    """By its form alone, if it names a function."""
    return bool(built_in(name)) or ("." in name and all(map(str.isidentifier, name.split("."))))


def require_built_in(name: str, setting: str, *others: str) -> None:
    if name not in others and not built_in(name):
        refusal = unknown_choice(setting, name, [*METRICS, "itr+SECONDS", *others])
        raise UserError(f"{refusal} Or name a function with its module, as in my_metrics.cost.")


def metric_name(choice: str | Mapping[str, Any]) -> str:
    """Imports nothing. That of a user's function has a dot, and so is no other column's."""
    if isinstance(choice, str):
        return choice
    name = re.sub(r"[^\w.]+", "_", choice["_target_"]).strip("_")
    return name if "." in name else f"own.{name}"


def find_metric(choice: Choice, n_classes: int, setting: str = "metric") -> Metric:
    """A user's function is tried out, which also shows whether higher or lower is better."""
    if isinstance(choice, str):
        if metric := built_in(choice):
            return metric
        if not is_metric(choice):
            require_built_in(choice, setting)
        choice = {"_target_": choice}
        search_also(Path.cwd())
    if isinstance(choice, Mapping) and "_target_" in choice:
        part, function = choice, build_part(choice, setting)
    else:
        inner = getattr(choice, "func", choice)
        part, function = {"_target_": getattr(inner, "__name__", type(inner).__name__)}, choice
    if not callable(function):
        raise UserError(
            f"{setting} must be a name or a function of labels and probabilities, not {function!r:.60}."
        )
    own = partial(_own_value, function, _second_parameter(function), part, setting)
    metric = replace(named(metric_name(part)), function=own)
    return replace(metric, sign=_sign(metric, n_classes))


def finder(choice: Choice) -> Callable[[int], Metric]:
    """From a number of classes, as a store may hold several. A name that is none is refused at once."""
    if isinstance(choice, str) and not is_metric(choice):
        require_built_in(choice, "metric")
    return cache(partial(find_metric, choice))


def _second_parameter(function: Any) -> str:
    try:
        return [*inspect.signature(function).parameters, "", ""][1]
    except ValueError:  # compiled
        return ""


def _own_value(
    function: Any, second: str, part: Mapping[str, Any], setting: str, labels: "ndarray", answers: "ndarray"
) -> float | None:
    """scikit-learn's names for the second parameter ask for what its own scorers would pass."""
    if second in ("y_pred", "y2"):
        answers = answers.argmax(-1)
    elif second in ("y_score", "y_proba") and answers.shape[1] == 2:
        answers = answers[:, 1]
    with blamed(part, setting):
        value = function(labels.copy(), answers.copy())
    try:
        return None if value is None else float(value + 0)
    except (TypeError, ValueError):
        raise UserError(
            f"{setting} ({part['_target_']}) must return one number, and returned {value!r:.60}."
        ) from None


def _sign(metric: Metric, n_classes: int) -> int:
    """-1 if it gives good answers a lower value than it gives guesses."""
    import numpy as np

    labels = np.arange(100 * n_classes) % n_classes
    guesses = np.random.RandomState(0).dirichlet(np.ones(n_classes), len(labels)).astype(np.float32)
    good, poor = (
        metric.of(labels, answers, 1.0)
        for answers in (0.9 * np.eye(n_classes, dtype=np.float32)[labels] + 0.1 * guesses, guesses)
    )
    return -1 if good is not None and poor is not None and good < poor else 1


def named(name: str) -> Metric:
    """For showing stored values. It imports no user's function, and so cannot compute one."""
    return built_in(name) or Metric(name, name.rpartition(".")[2], _absent, "scores", unit="")


def _absent(labels: "ndarray", probabilities: "ndarray") -> None:
    return None


def monitored(monitor: str | Mapping[str, Any], n_classes: int) -> Metric:
    """What validation scores beside its loss, and what a search goes by."""
    return ACCURACY if monitor in PLAIN_MONITORS else find_metric(monitor, n_classes, "train.monitor")
