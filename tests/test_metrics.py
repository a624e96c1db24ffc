import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom
from sklearn import metrics as reference

from mibci import metrics
from mibci.plain_text import write_csv


@pytest.mark.filterwarnings("ignore")
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=40))
def test_scores_equal_scikit_learns(pairs):
    true, predicted = zip(*pairs, strict=True)
    confusion = reference.confusion_matrix(true, predicted, labels=range(4)).tolist()
    assert metrics.accuracy(confusion) == pytest.approx(reference.accuracy_score(true, predicted))
    assert metrics.macro_f1(confusion) == pytest.approx(reference.f1_score(true, predicted, average="macro"))
    undefined = len({*true, *predicted}) == 1
    expected = None if undefined else pytest.approx(reference.cohen_kappa_score(true, predicted))
    assert metrics.kappa(confusion) == expected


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
