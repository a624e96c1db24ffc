"""Tables of any metric."""

import csv
import shlex
import shutil
import sys
from pathlib import Path
from statistics import fmean

import pytest
from sklearn.metrics import log_loss, roc_auc_score

import mibci
from tests.papers.test_merge import DATA
from tests.running import call_mibci

TABLE = f"""
title: Metrics
overrides: {DATA}
rows: {{CSP: model=csp_lda, Tangent: model=tangent_space}}
scores: [log_loss, auc, kappa, itr+1, debts.debt]
reference: Tangent
published: {{CSP: 0.5 | 0.8 | - | 9 | -, Tangent: 0.4 | 0.9 | - | 10 | -}}
"""


@pytest.fixture
def reproduce(tmp_path, out, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "debts.py").write_text("def debt(labels, p):\n    return -len(labels) * p[:, 0].mean()\n")
    (tmp_path / "table").mkdir()

    def call(text, *words, check=True):
        (tmp_path / "table/mine.yaml").write_text(text)
        where = (f"output_dir={out}", "hardware.workers=1", "--config-dir", tmp_path)
        return call_mibci("reproduce", "mine", *where, *words, check=check)

    return call


def lines(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def cells(path):
    return {(line["row"], line["score"]): line["measured"] for line in lines(path) if not line["subject"]}


@pytest.mark.parametrize("spread", ["subjects", "seeds", "folds"])
def test_a_table_has_scikit_learns_values_and_survives_a_merge(reproduce, out, tmp_path, spread):
    table, file = f"{TABLE}spread: {spread}", out / "tables/mine.csv"
    reproduce(table, "--metric", "balanced_accuracy")
    found, trials = cells(file), mibci.load_results(out).trials.query("model == 'csp_lda'")
    for name, function in (("auc", roc_auc_score), ("log_loss", log_loss)):
        own = [
            function(rows.label == "right_hand", rows.p_right_hand) for _, rows in trials.groupby("subject")
        ]
        assert float(found["CSP", name]) == pytest.approx(fmean(own), rel=1e-4)
    assert float(found["CSP", "debts.debt"]) < 0 < 40 < float(found["CSP", "balanced_accuracy"])
    lowest = min(float(found[row, "log_loss"]) for row in ("CSP", "Tangent"))
    assert f"**{lowest:.4f}" in file.with_suffix(".md").read_text(encoding="utf-8")
    assert {claim["score"] for claim in lines(file.with_suffix(".verdicts.csv"))} == {"auc"}
    reproduce(table, "--metric", "balanced_accuracy", "--out", tmp_path / "merged", "--merge", file)
    merged = cells(tmp_path / "merged/mine.csv")
    assert {k: float(v) for k, v in merged.items()} == pytest.approx({k: float(v) for k, v in found.items()})


def test_python_adds_a_metric_too(reproduce, out, tmp_path):
    reproduce(TABLE)
    rows = mibci.reproduce("mine", metrics="f1", overrides=[f"output_dir={out}"], config_dir=tmp_path)
    assert rows.query("score == 'f1'").measured.notna().sum() == 8


@pytest.mark.parametrize(
    ("score", "words", "said"),
    [("aucc", (), "Did you mean 'auc'"), ("debts.absent", (), "imported"), ("f1", ("--metric", "x"), "'x'")],
)
def test_a_bad_score_is_refused_before_training(reproduce, out, score, words, said):
    outcome = reproduce(TABLE.replace("debts.debt", score), *words, check=False)
    assert outcome.status and said in outcome.err and not (out / "units").exists()


def test_a_row_without_its_rejected_test_trials_is_marked_and_has_no_verdict(reproduce, out, tmp_path):
    thinned = "model=csp_lda preprocess.reject=1000 preprocess.reject_test=true"
    table, file = TABLE.replace("model=csp_lda", thinned), out / "tables/mine.csv"
    merging = ("--out", tmp_path / "merged", "--merge", file)
    for said in (reproduce(table).out, reproduce(table, *merging).out):
        assert "[TEST TRIALS REJECTED]" in said and "Rejection (in CSP)" in said
    assert {(line["row"], line["reject_test"]) for line in lines(file)} == {
        ("CSP", "True"),
        ("Tangent", "False"),
    }
    claims = lines(file.with_suffix(".verdicts.csv"))
    assert {c["reason"] for c in claims if c["row"] == "CSP"} == {"test trials rejected"}


def test_a_bundle_gives_the_table_as_it_last_was_with_its_own_metric(reproduce, out, tmp_path, monkeypatch):
    reproduce(TABLE.replace("debts.debt", "f1"))
    reproduce(TABLE, "--metric", "balanced_accuracy")
    shutil.unpack_archive(mibci.bundle(out, tmp_path / "study.zip"), tmp_path)
    (tmp_path / "debts.py").unlink()
    del sys.modules["debts"]
    monkeypatch.chdir(tmp_path / "study")
    (command,) = (line for line in Path("README.md").read_text().splitlines() if "--merge" in line)
    call_mibci(*shlex.split(command)[1:])
    assert cells(Path("again/mine.csv")) == cells(out / "tables/mine.csv")
