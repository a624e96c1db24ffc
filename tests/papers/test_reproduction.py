import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import fmean

import numpy as np
import pytest
from scipy import stats

from mibci.atomic import write_json
from tests.data import layouts
from tests.running import SMALL

QUICK = ("train.max_epochs=1", "train.second_stage_epochs=1")
OWN = """
title: R&D_1 at 100%
overrides: dataset.n_subjects=6 dataset.n_trials=24 dataset.channels=[C3,C4] dataset.tmax=1 dataset.effect=0.3
rows:
  =Old: not run (its code is lost)
  CSP: model=csp_lda
  Beta: model=tangent_space preprocess.band=[18,30]
  Tangent: model=tangent_space
scores: [subjects, accuracy, f1, p]
fractions: [f1]
reference: Tangent
test: paired_t
stars: [0.99, 0.000001]
published:
  =Old: "- | 60.10 ± 2.00* | - | 0.03"
  CSP: 50 - 70.5 | 65.60 | 0.6000 | -
"""


@pytest.fixture
def reproduce(mibci, out, tmp_path):
    def call(*words, check=True):
        folders = (f"output_dir={out}", f"data_dir={tmp_path / 'data'}", "--config-dir", tmp_path)
        return mibci("reproduce", words[0], *folders, "hardware.workers=1", *words[1:], check=check)

    return call


@pytest.fixture
def own(tmp_path):
    def write(text=OWN):
        (tmp_path / "table/lab").mkdir(parents=True, exist_ok=True)
        (tmp_path / "table/lab/first.yaml").write_text(text, encoding="utf-8")
        return "lab/first"

    return write


def entries(out, name):
    with (out / f"tables/{name}.csv").open(encoding="utf-8") as file:
        return {(e["row"], e["column"], e["score"], e["subject"]): e for e in csv.DictReader(file)}


def flat(text):
    return " ".join(text.split())


def compiles(path):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name]
    return subprocess.run(command, cwd=path.parent, capture_output=True).returncode == 0


def test_listing_loads_nothing_heavy(tmp_path, own):
    own()
    heavy = "{'torch', 'scipy', 'hydra', 'matplotlib', 'mne', 'pandas'}"
    script = f"import sys; from mibci.cli.main import main; main(); assert not {heavy} & set(sys.modules)"
    command = [sys.executable, "-c", script, "reproduce", "--config-dir", tmp_path]
    listed = flat(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    assert "lab/first R&D_1 at 100%" in listed
    assert listed.index("dpmsnet/table9") < listed.index("dpmsnet/table10") < listed.index("dpmsnet/fig5")


def test_a_users_table_agrees_with_mibci_results_and_scipy(reproduce, mibci, out, own):
    text = flat(reproduce(own()).out)
    found, results = entries(out, "lab/first"), mibci("results", out).rows
    csp = [100 * float(row["accuracy"]) for row in results if row["model"] == "csp_lda"]
    tangent, beta = (
        [float(found[r, "", "accuracy", s]["measured"]) for s in "123456"] for r in ("Tangent", "Beta")
    )
    cell, p = (
        found["CSP", "", "accuracy", ""],
        sorted(stats.ttest_rel(x, tangent).pvalue for x in (csp, beta)),
    )
    assert float(cell["measured"]) == pytest.approx(fmean(csp))
    assert float(cell["measured_sd"]) == pytest.approx(np.std(csp, ddof=1))
    assert float(cell["difference"]) == pytest.approx(fmean(csp) - 65.6)
    assert float(cell["p"]) == pytest.approx(stats.ttest_rel(csp, tangent).pvalue)
    holm = min(float(found[row, "", "accuracy", ""]["p_holm"]) for row in ("CSP", "Beta"))
    assert holm == pytest.approx(min(1, 2 * p[0]))
    assert float(found["CSP", "", "accuracy", "3"]["difference"]) == pytest.approx(csp[2] - 70.5)
    assert found["CSP", "", "accuracy", "2"]["published"] == ""
    f1 = fmean(float(row["f1"]) for row in results if row["model"] == "csp_lda")
    assert float(found["CSP", "", "f1", ""]["difference"]) == pytest.approx(f1 - 0.6)
    assert found["'=Old", "", "accuracy", ""]["status"] == "published, not run"
    assert f"{fmean(csp):.2f} ± {np.std(csp, ddof=1):.2f}* " in text
    assert "=Old published, not run - - - - - - 60.10 ± 2.00* - 0.03" in text
    assert "at 100% [SIMULATED DATA] S1" in text
    latex = (out / "tables/lab/first.tex").read_text()
    assert f"\\textbf{{{max(map(fmean, (csp, beta, tangent))):.2f}" in latex
    assert compiles(out / "tables/lab/first.tex")


def test_a_table_uses_what_mibci_run_stored_and_says_what_it_lacks(reproduce, run, out, own):
    name = own()
    run("model=csp_lda", "dataset=simulated", *OWN.splitlines()[2].split()[1:], "dataset.subjects=[1,2]")
    assert "18 distinct unit(s): 2 stored" in reproduce(name, "--dry-run", "--no-timing").out
    assert not (out / "tables").exists()
    text = flat(reproduce(name, "--stored").out)
    assert "[INCOMPLETE]" in text and "2 of the cells' 18 units" in text
    assert entries(out, name)["CSP", "", "accuracy", ""]["status"] == "incomplete"
    assert len(list(out.glob("units/*"))) == 2
    done = reproduce(name, "--rows", "csp")
    assert "Training 4 unit(s)" in done.err
    assert "INCOMPLETE" not in done.out and "1 of 4 rows" in done.out and "Nothing was tested" in done.out


def test_a_dry_run_needs_no_data(reproduce, out, tmp_path):
    text = flat(reproduce("dssicnn/table7", "--dry-run", "--no-timing", "seeds=[0,1]").out)
    assert f"{4 * (9 + 54) * 2} distinct unit(s): 0 stored" in text
    assert "bciciv2a 9 0 openbmi 54 0" in text
    assert "Departs from the paper's settings: seeds=[0,1]" in text
    assert not out.exists() and not (tmp_path / "data").exists()


def test_cells_that_cannot_run_leave_the_others(reproduce, out, own):
    table = "title: T\nrows: {Good: model=csp_lda, Bad: model=fbcsp_svm preprocess.bands=null}\n"
    name = own(table + "columns: {Made: dataset=simulated, Licensed: dataset=seed}")
    outcome = reproduce(name, "dataset.subjects=[1]", "dataset.n_trials=24", check=False)
    status = {(row, column): entry["status"] for (row, column, *_), entry in entries(out, name).items()}
    assert outcome.status == 1
    assert [place for place, found in status.items() if found == "complete"] == [("Good", "Made")]
    assert "Failed (in Licensed): SEED needs its authors' licence" in flat(outcome.out)
    assert "1 unit(s) failed" in outcome.err and "fbcsp_svm simulated" in outcome.err
    assert outcome.err.count("label.mat") == 1
    assert reproduce(name, "dataset.subjects=[1]", "dataset.n_trials=24", "--stored", check=False).status == 1


def test_dssicnn_table1(reproduce, out):
    words = ("--rows", "dssicnn,eegnet,cltnet", "dataset=simulated", *SMALL, "protocol.folds=2", *QUICK)
    text = flat(reproduce("dssicnn/table1", *words).out)
    assert "[SIMULATED DATA] [NOT THE PAPER'S SETTINGS]" in text
    assert "protocol.folds=2 (in Session-dependent)" in text
    assert "too few subjects differ to reach p < 0.05" in text
    cell = entries(out, "dssicnn/table1")["DSSICNN", "Session-dependent", "f1", ""]
    assert (cell["units"], cell["published"], cell["difference"]) == ("4", "86.19", "")


def test_dssicnn_table4_needs_no_recordings(reproduce, out):
    assert "noise of its documented shape" in flat(
        reproduce("dssicnn/table4", "--rows", "dssicnn", "train.batch_size=2").out
    )
    found = {score: entry for (_, _, score, _), entry in entries(out, "dssicnn/table4").items()}
    assert float(found["parameters"]["difference"]) == 0
    assert float(found["mflops"]["measured"]) == pytest.approx(12.8, abs=0.2)
    assert float(found["epoch_seconds"]["measured"]) > 0
    assert not (out / "units").exists()


def test_dpmsnet_fig7_with_its_stand_in(reproduce, out, tmp_path):
    layouts.write_bciciv2b(tmp_path / "data", [1], trials_per_session=4)
    layouts.write_liu2024(tmp_path / "data", [1])
    columns = ("Subject dependent / Dataset 2 (2b)", "Subject dependent / Dataset 3 (stroke)")
    words = ("--columns", ",".join(columns), "dataset.subjects=[1]", "seeds=[0]", *QUICK)
    text = flat(reproduce("dpmsnet/fig7", *words).out)
    public, stroke = (entries(out, "dpmsnet/fig7")["DPMS-Net", column, "accuracy", ""] for column in columns)
    assert float(public["difference"]) == pytest.approx(float(public["measured"]) - 88.38)
    assert (stroke["status"], stroke["published"], stroke["difference"]) == ("complete", "67.67", "")
    assert "compare unlike groups" in text
    assert "[stand-in liu2024]" in text and "needs at least two subjects" in text
    assert "stand-in liu2024" in (out / "tables/dpmsnet/fig7.svg").read_text()


def test_stgf_table4_shows_the_best_test_epoch_apart_and_outlives_its_recordings(reproduce, out, tmp_path):
    layouts.write_bciciv2a(tmp_path / "data", [2], trials_per_run=4, runs=1)
    words = ("dataset.subjects=[2]", "train.max_epochs=2", "train.track_test=true", "model.maps=4")
    text = reproduce("stgf/table4", *words).out
    found = entries(out, "stgf/table4")
    assert "best test epoch (!)" in text and "(!) Test labels chose this epoch" in text
    assert float(found["RC", "", "accuracy", ""]["best_test_epoch"]) >= float(
        found["RC", "", "accuracy", ""]["measured"]
    )
    assert [found["RC", "", "accuracy", subject]["published"] for subject in ("2", "")] == ["72.1", "82.38"]
    shutil.rmtree(tmp_path / "data")
    path = next(out.glob("experiments/*.json"))
    record = json.loads(path.read_text())  # one is as written before these settings existed
    del record["settings"]["train"]["transfer"], record["settings"]["preprocess"]["regress_eog"]
    write_json(path, record)
    assert reproduce("stgf/table4", *words, "--stored").out == text


def test_with_one_subject_a_row_that_learns_from_others_is_not_run(reproduce, own, out):
    name = own(OWN.replace("CSP: model=csp_lda", "CSP: model=csp_lda protocol=transfer"))
    assert "only one was chosen" in flat(reproduce(name, "dataset.subjects=[1]").out)
    status = {row: entry["status"] for (row, *_), entry in entries(out, name).items()}
    assert (status["CSP"], status["Tangent"]) == ("published, not run", "complete")
    assert reproduce(name, "dataset.subjects=[1]", "--rows", "CSP", check=False).status == 1


def test_lidsn_table3_on_faced(reproduce, out, tmp_path):
    layouts.write_faced(tmp_path / "data", [0, 1])
    words = ("--rows", "lidsn,emt", "--columns", "faced", "dataset.subjects=[0,1]", "protocol.folds=2")
    text = flat(
        reproduce("lidsn/table3", *words, "dataset.channels=[Fp1,Fp2]", "dataset.step=20", *QUICK).out
    )
    assert (
        f"in FACED scores {100 * 16 / 28:.2f} (accuracy %) and {100 * 32 / 44:.2f} (positive-class F1 %)"
        in text
    )
    found = entries(out, "lidsn/table3")
    assert {(entry["status"], entry["sd_over"]) for entry in found.values()} == {("complete", "folds")}


def test_lidsn_fig5_marks_its_alignment_and_plots_costs(reproduce, out):
    text = reproduce("lidsn/fig5", "--rows", "lidsn", "dataset=simulated", *SMALL, "seeds=[0]", *QUICK).out
    assert "[ALIGNED ON TEST TRIALS]" in text and "UNLABELLED TEST TRIALS" in flat(text)
    size = float(entries(out, "lidsn/fig5")["LI-DSN", "", "parameters", ""]["measured"])
    assert f"LI-DSN ({size / 1000:.1f} K)" in (out / "tables/lidsn/fig5.svg").read_text()


def test_mffdanet_table1_scores_windows(reproduce, mibci, out, tmp_path):
    layouts.write_physionet(tmp_path / "data", [2], trials_per_run=2)
    words = ("--rows", "mffdanet", "dataset.subjects=[2]", "protocol.repeats=2", *QUICK)
    reproduce("mffdanet/table1", *words)
    windows = fmean(100 * float(row["window_accuracy"]) for row in mibci("results", out).rows)
    cell = entries(out, "mffdanet/table1")["MFF-DANet", "", "window_accuracy", "2"]
    assert float(cell["difference"]) == pytest.approx(windows - 66.3)


def test_a_sweep_has_a_panel_for_each_setting(reproduce, out, own):
    rows = "{c = 0.1: model.c=0.1, c = 1: '', $shrinkage$ = 0.5: model.shrinkage=0.5}"
    reproduce(own(f"title: T\noverrides: model=tangent_space\nplot: lines\nrows: {rows}"), *SMALL)
    picture = (out / "tables/lab/first.svg").read_text()
    assert picture.count('id="axes_') == 2
    assert "$shrinkage$" in picture and "SIMULATED DATA" in picture


def test_the_manuals_example_is_a_table(reproduce, own):
    manual = (Path(__file__).parents[2] / "docs/tables.md").read_text(encoding="utf-8")
    name = own(manual.partition("```yaml")[2].partition("```")[0])
    assert "24 distinct unit(s)" in reproduce(name, "--dry-run", "--no-timing", "dataset.n_trials=8").out
