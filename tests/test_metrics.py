import io
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom, entropy
from sklearn import metrics as reference

from mibci import UserError, metrics
from mibci.plain_text import write_csv

found = cache(metrics.find_metric)


@st.composite
def answers(draw):
    """Labels and probabilities, with ties, zeros and absent classes."""
    n = draw(st.integers(2, 4))
    votes = st.lists(st.integers(0, 3), min_size=n, max_size=n).filter(any)
    trials = draw(st.lists(st.tuples(st.integers(0, n - 1), votes), min_size=1, max_size=30))
    labels, counts = map(np.array, zip(*trials, strict=True))
    return labels, (counts / counts.sum(1, keepdims=True)).astype(np.float32)


@pytest.mark.filterwarnings("ignore")
@given(answers())
def test_each_metric_equals_scikit_learns(case):
    true, p = case
    predicted, n, present = p.argmax(1), p.shape[1], np.unique(true)
    expected = {
        "accuracy": reference.accuracy_score(true, predicted),
        "balanced_accuracy": reference.balanced_accuracy_score(true, predicted),
        "f1": reference.f1_score(true, predicted, average="macro"),
        "positive_f1": reference.f1_score(true, predicted, zero_division=np.nan) if n == 2 else np.nan,
        "kappa": reference.cohen_kappa_score(true, predicted),
        "log_loss": reference.log_loss(true, p, labels=range(n)),
        "sklearn.metrics.matthews_corrcoef": reference.matthews_corrcoef(true, predicted),
    }
    if n == 2:
        expected["auc"] = reference.roc_auc_score(true, p[:, 1])
        expected["sklearn.metrics.average_precision_score"] = reference.average_precision_score(true, p[:, 1])
    elif len(present) == n:
        expected["auc"] = reference.roc_auc_score(true, p, multi_class="ovr")
    else:
        expected["auc"] = reference.roc_auc_score(true[:, None] == present, p[:, present])
    for name, value in expected.items():
        assert found(name, n).of(true, p, 1) == (None if np.isnan(value) else pytest.approx(value)), name


@given(st.floats(0, 1), st.integers(2, 40), st.floats(0.1, 20))
def test_the_transfer_rate_is_the_mutual_information_of_a_symmetric_channel(accuracy, n, seconds):
    answer = [accuracy, *[(1 - accuracy) / (n - 1)] * (n - 1)]
    bits = np.log2(n) - entropy(answer, base=2) if accuracy > 1 / n else 0
    assert metrics.bits_per_minute(accuracy, n, seconds) == pytest.approx(bits * 60 / seconds, abs=1e-9)


def test_a_constant_answer_transfers_nothing_and_a_pause_counts():
    assert found("itr", 2).of_confusion([[50, 0], [10, 0]], 2) == 0
    assert found("itr+0.5", 4).of_confusion(np.eye(4, dtype=int).tolist(), 1.5) == 60
    assert [metrics.selection_seconds(*window) for window in ((2, 4), (-0.5, 1))] == [4, 1.5]


def test_trying_a_function_shows_its_direction():
    def misses(labels, probabilities):
        return np.sum(probabilities.argmax(1) != labels)

    beta = {"_target_": "sklearn.metrics.fbeta_score", "beta": 2}
    signs = [metrics.find_metric(one, 2).sign for one in (misses, beta, "sklearn.metrics.brier_score_loss")]
    assert signs == [-1, 1, -1]


@pytest.mark.parametrize(
    ("choice", "said"),
    [
        ("AUC", "Choose from: accuracy"),
        ("balanced_acuracy", "Did you mean 'balanced_accuracy'"),
        ("itr+-1", "itr\\+SECONDS"),
        ("absent.cost", "cannot be imported"),
        ("sklearn.metrics.f1_score", "average"),
        ("sklearn.metrics.confusion_matrix", "one number"),
        (lambda labels, probabilities: "0.5", "one number"),
        (lambda labels: 1, "positional argument"),
        (3, "a name or a function"),
    ],
)
def test_what_is_no_metric_is_refused(choice, said):
    with pytest.raises(UserError, match=said):
        metrics.find_metric(choice, 3)


@given(st.integers(1, 3000), st.integers(2, 12))
def test_the_chance_bound_is_the_binomial_quantile(n_trials, n_classes):
    assert metrics.chance_bound(n_trials, n_classes) == binom.ppf(0.95, n_trials, 1 / n_classes) / n_trials


def test_the_majority_class_is_the_training_sets():
    assert metrics.majority_accuracy([[1, 2], [3, 4]], [9, 5]) == 0.3
    assert metrics.majority_accuracy([[1, 2], [3, 4]], [5, 5]) == 0.7


def test_csv_keeps_text_as_text_and_numbers_as_numbers():
    file = io.StringIO()
    write_csv(file, "abcde", [{"a": "=SUM(A1)", "b": "-1", "c": -0.5, "d": 'x,"y"'}])
    assert file.getvalue().splitlines()[1] == '\'=SUM(A1),-1,-0.5,"x,""y""",'
