from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from sklearn import metrics as reference

from mibci import TrialTable, UserError
from mibci.metrics import METRICS
from mibci.settings import TrainSettings
from mibci.store.units import Store
from mibci.training.selection import Course
from mibci.units.refusals import require_validation
from tests.training.test_loop import fitted, make_task, same_weights

BRIER = "sklearn.metrics.brier_score_loss"


@pytest.mark.parametrize(
    ("monitor", "name", "function", "best"),
    [
        ("auc", "auc", reference.roc_auc_score, max),
        ("log_loss", "log_loss", reference.log_loss, min),
        ({"_target_": BRIER}, BRIER, reference.brier_score_loss, min),
    ],
)
def test_the_kept_epoch_is_the_best_by_the_monitor(monitor, name, function, best):
    task = replace(make_task("validation", monitor=monitor), validation=np.arange(41) >= 21)
    network, history = fitted(task)
    curve = [row[f"validation_{name}"] for row in history.curve]
    answers = network(torch.from_numpy(task.inputs.signals[21:])).softmax(-1).detach().numpy()
    assert min(curve) < max(curve)
    assert history.validation[name] == best(curve) == pytest.approx(function(task.labels[21:], answers[:, 1]))
    stepwise, again = fitted(replace(task, trainer={"detect_anomaly": True}))
    assert again.validation == history.validation and same_weights(network, stepwise)


def test_an_undefined_score_loses_to_any_other_and_goes_by_the_loss():
    course, settings = Course(), TrainSettings(monitor="kappa")
    epochs = [{"loss": 2}, {"loss": 1}, {"loss": 3, "kappa": -1}, {"loss": 0}, {"loss": 2, "kappa": -1}]
    kept = [(course.note_validation(scores, settings, METRICS["kappa"]), course.stale) for scores in epochs]
    assert kept == [(True, 0), (True, 0), (True, 0), (False, 1), (True, 2)]


def test_a_users_function_is_in_the_key_by_its_code(run, out, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    words = (
        "model=csp_lda",
        "dataset.subjects=[1]",
        "train.selection=validation",
        "train.monitor=costs.cost",
    )
    for factor in (2, 2, 3):
        (tmp_path / "costs.py").write_text(f"def cost(labels, p):\n    return {factor} * len(labels)\n")
        run(*words)
    units = Store(out).units()
    assert sorted(u.record["validation"]["costs.cost"] / u.record["n_validation"] for u in units) == [2, 3]


def test_validation_on_one_class_is_refused_only_for_a_metric_that_needs_two():
    def unit(monitor):
        table = TrialTable.of_subject("1", [0, 1, 0, 0])
        cohort = Mock(table=table, info=Mock(classes=("a", "b")))
        fold, train = Mock(train=np.arange(4), number=1), TrainSettings(monitor=monitor)
        masks = {"validation": lambda: np.arange(4) > 1, "validation_folds": lambda: None}
        return Mock(cohort=cohort, fold=fold, settings=Mock(train=train), test_subjects=["1"], **masks)

    require_validation(unit("log_loss"))
    with pytest.raises(UserError, match="validates on 'a' alone"):
        require_validation(unit("auc"))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["train.monitor=roc"], "Unknown train.monitor 'roc'"),
        (["train.monitor=absent.cost"], "cannot be imported"),
        (["train.monitor=sklearn.metrics.confusion_matrix"], "one number"),
        (["train.monitor=positive_f1", "dataset.classes=[left_hand,right_hand,feet]"], "for two classes"),
    ],
)
def test_a_bad_monitor_is_refused_before_training(run, out, words, said):
    outcome = run("model=eegnet", "train.selection=validation", *words, check=False)
    assert outcome.status and said in outcome.err and not (out / "work").exists()
