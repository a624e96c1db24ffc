"""Any metric in every output, on classes of 1 to 5."""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import stats
from sklearn import metrics as reference
from sklearn.linear_model import RidgeClassifier
from sklearn.multiclass import OutputCodeClassifier
from sklearn.pipeline import make_pipeline

import mibci
from mibci.data.simulated import Simulated
from mibci.metrics import METRICS, bits_per_minute
from mibci.report import build_report
from mibci.results.table import to_text
from mibci.store.units import Store, StoredUnit
from tests.report.test_report import read
from tests.running import call_mibci, call_run

DATA = (f"dataset._target_={__name__}.Rare", "dataset.subjects=[1,2,3]", "dataset.n_trials=100")
DATA += ("dataset.effect=0.3", "dataset.tmax=1.5")
REFERENCES = {
    "auc": lambda rows: reference.roc_auc_score(rows.label == "right_hand", rows.p_right_hand),
    "log_loss": lambda rows: reference.log_loss(rows.label, rows[["p_left_hand", "p_right_hand"]]),
    "balanced_accuracy": lambda rows: reference.balanced_accuracy_score(rows.label, rows.predicted),
    "itr+0.5": lambda rows: bits_per_minute(REFERENCES["balanced_accuracy"](rows), 2, 2),
}


@dataclass(kw_only=True)
class Rare(Simulated):
    def load(self, subject):
        trials = super().load(subject)
        second = trials.table.label == 1
        return trials.take(np.flatnonzero(~second | (second.cumsum() % 5 == 0)))


@pytest.fixture(scope="module")
def rare(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rare")
    return folder, call_run(folder, "-m", "model=csp_lda,tangent_space", *DATA)


def by_subject(folder, model, score):
    trials = mibci.load_results(folder).trials
    return [score(rows) for _, rows in trials[trials.model == model].groupby("subject")]


@pytest.mark.parametrize("metric", [*REFERENCES, None])
def test_the_paired_tests_are_of_scikit_learns_values(rare, metric):
    name = metric or "balanced_accuracy"
    ours, theirs = (by_subject(rare[0], model, REFERENCES[name]) for model in ("tangent_space", "csp_lda"))
    test = mibci.compare(rare[0], "csp_lda", metric).set_index("test").loc["paired_t"]
    assert test.metric == name
    expected = (np.mean(ours) - np.mean(theirs), stats.ttest_rel(ours, theirs).pvalue)
    assert (test.difference, test.p) == pytest.approx(expected, rel=1e-4)


def test_unbalanced_classes_lead_with_balanced_accuracy_and_say_so(rare, run):
    folder, swept = rare
    single = call_run(folder, "model=csp_lda", *DATA).out
    for text in (swept.out, single, build_report(Store(folder)).text()):
        assert text.index("balanced accuracy %") < text.index("  accuracy %") and "(5.0 to 1)" in text
    assert "on a fold of 60 test trials, guessing stays at or below about 63.6%" in single
    assert "balanced accuracy" not in run("model=csp_lda").out


def test_the_lowest_log_loss_is_the_best(rare):
    call_mibci("report", rare[0], "--metric", "log_loss")
    means = [float(row["log_loss"]) for row in read(rare[0], "summary.csv")]
    summary, *_, subjects = build_report(Store(rare[0]), metric="log_loss").tables
    for table, column in ((summary, 3), (subjects, -1)):
        assert [row[column].bold for row in table.cells] == [mean == min(means) for mean in means]
        assert f"{min(means):.3f} ±" in to_text(table) and "For log loss, lower is better." in table.notes


def test_a_users_function_is_named_or_given(rare, tmp_path, monkeypatch):
    def misses(labels, probabilities):
        return np.sum(probabilities.argmax(1) != labels)

    scores = mibci.load_results(rare[0]).scores_with(misses, "auc")
    assert list(scores["own.misses"]) == pytest.approx(list((1 - scores.accuracy) * scores.n_test))
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    Path("tallies.py").write_text("def trials(labels, probabilities):\n    return len(labels)\n")
    rows = call_mibci("results", rare[0], "--metric", "tallies.trials", "--metric", "auc").rows
    assert [(float(r["tallies.trials"]), float(r["auc"])) for r in rows] == [(60, auc) for auc in scores.auc]


def test_a_bad_name_writes_nothing(rare, tmp_path):
    folder = shutil.copytree(rare[0], tmp_path / "copy", ignore=shutil.ignore_patterns("report"))
    for command in ("report", "results"):
        outcome = call_mibci(command, folder, "--metric", "kapa", check=False)
        assert outcome.status and "Did you mean 'kappa'?" in outcome.err and not outcome.out
    assert not (folder / "report").exists()


def test_the_default_needs_neither_predictions_nor_scikit_learn(rare, monkeypatch):
    monkeypatch.delattr(StoredUnit, "predictions")
    assert len(mibci.compare(rare[0], metric="itr")) == 2
    code = f"import mibci, sys; mibci.compare({str(rare[0])!r}); sys.exit('sklearn' in sys.modules)"
    assert not subprocess.run([sys.executable, "-c", code], check=False).returncode


@pytest.mark.parametrize("folder", sorted(Path(__file__).parents[1].glob("formats/**/units")), ids=str)
def test_an_earlier_releases_store_gains_every_metric(folder):
    results = mibci.load_results(folder.parent)
    scores = results.scores_with(*METRICS).dropna(subset="subject").set_index(["unit", "subject"])
    assert scores.auc.notna().all() and scores.itr.notna().all()
    for place, rows in results.trials.groupby(["unit", "subject"]):
        expected = reference.balanced_accuracy_score(rows.label, rows.predicted)
        assert scores.balanced_accuracy[place] == pytest.approx(expected)


def test_a_calibration_curve_takes_the_metric(run, out):
    run(
        "-m",
        "model=csp_lda",
        *DATA[:1],
        "dataset.n_trials=60",
        "protocol=calibration",
        "protocol.trials=0,20",
    )
    (curve,) = build_report(Store(out), metric="auc").calibration
    trials = mibci.load_results(out).trials.query("subject == '1'")
    late, early = sorted((rows for _, rows in trials.groupby("unit")), key=len)
    common = early.merge(late[["session", "trial"]])
    found = {row["trials"]: row["score"] for row in curve.rows if row["subject"] == "1"}
    assert found == pytest.approx({0: REFERENCES["auc"](common), 20: REFERENCES["auc"](late)})


def test_a_pipeline_without_probabilities_gets_only_the_metrics_that_it_can_have(rare, tmp_path):
    folder = shutil.copytree(rare[0], tmp_path / "copy")
    words = [*DATA, "dataset.channels=[C3,Cz,C4]", f"output_dir={folder}", "hardware.workers=1"]
    for last, has_auc in ((RidgeClassifier(), True), (OutputCodeClassifier(RidgeClassifier()), False)):
        results = mibci.run(make_pipeline(Covariances(), TangentSpace(), last), overrides=words)
        scores = results.scores_with("auc", "log_loss")
        assert scores.log_loss.isna().all() and list(scores.auc.notna()) == [has_auc] * 3
    text = call_mibci("report", folder, "--metric", "log_loss").out
    assert "classes alone, so it has no log loss" in " ".join(text.split())
    assert "tests of log loss against csp_lda" in text
