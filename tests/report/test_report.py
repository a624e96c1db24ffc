import csv
import json
import shutil
from base64 import b64decode, b64encode
from dataclasses import replace
from statistics import fmean, stdev
from xml.etree import ElementTree

import pytest
from scipy import stats

from mibci.data.simulated import Simulated
from mibci.report import build_report
from mibci.report.curves import find_sweeps
from mibci.report.page import _held_out_only
from mibci.store.units import Store
from tests.results.documents import Page, compile_latex, needs_latex
from tests.running import call_mibci, call_run

PAIR = "model=csp_lda,tangent_space"
WEAK = "dataset.effect=0.3"


def read(folder, name):
    with (folder / "report" / name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def page_of(folder):
    return Page((folder / "report" / "index.html").read_text(encoding="utf-8"))


def built(folder, reference=None):
    return build_report(Store(folder), reference)


def remove(folder, model, **fields):
    for row in call_mibci("results", folder).rows:
        if row["model"] == model and all(row[name] == value for name, value in fields.items()):
            shutil.rmtree(row["unit"])


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    more = ("dataset.subjects=[1,2,3]", "protocol=kfold", "protocol.folds=2", "seeds=[0,1]", WEAK)
    call_run(folder, "-m", PAIR, *more)
    call_run(folder, "model=csp_lda", "model.name=narrow_csp", "preprocess.band=[8,12]", *more)
    call_mibci("report", folder, "--reference", "tangent_space")
    return folder


@pytest.fixture
def copied(swept, tmp_path):
    return shutil.copytree(swept, tmp_path / "copy")


def test_p_values_are_scipys_on_what_results_prints(swept, mibci):
    rows = mibci("results", swept).rows

    def means(model):
        return [
            fmean(float(r["accuracy"]) for r in rows if (r["model"], r["subject"]) == (model, s))
            for s in "123"
        ]

    tests = read(swept, "tests.csv")
    assert list(tests[0])[:6] == ["model", "reference", "test", "statistic", "p", "p_holm"]
    for name, scipy_test in (("wilcoxon", stats.wilcoxon), ("paired_t", stats.ttest_rel)):
        family = sorted((row for row in tests if row["test"] == name), key=lambda row: float(row["p"]))
        assert {row["model"] for row in family} == {"csp_lda", "narrow_csp"}
        for row in family:
            expected = scipy_test(means(row["model"]), means("tangent_space"))
            assert (float(row["statistic"]), float(row["p"])) == tuple(expected)
        assert float(family[0]["p_holm"]) == min(1, 2 * float(family[0]["p"]))
    for row in read(swept, "summary.csv"):
        scores = means(row["model"])
        assert (float(row["accuracy"]), float(row["accuracy_sd"])) == (fmean(scores), stdev(scores))
        assert (row["subjects"], row["seeds"], row["simulated"]) == ("3", "2", "True")


def test_the_page_stands_alone_and_marks_simulated_data(swept):
    page = page_of(swept)
    for words in ("What varies: model", "Confusion matrices", "Methods", "majority %", "Too few subjects"):
        assert words in page.text
    images = [link for link in page.links if not link.startswith("#")]
    assert len(images) == 3
    for link in images:
        svg = ElementTree.fromstring(b64decode(link.removeprefix("data:image/svg+xml;base64,")))
        assert "SIMULATED" in "".join(svg.itertext())
    assert all("SIMULATED" in table.title for table in built(swept).tables)


def test_missing_units_are_told_and_a_subject_with_other_folds_is_not_paired(copied, mibci):
    remove(copied, "csp_lda", subject="1", fold="2")
    remove(copied, "csp_lda", subject="2", seed="1")
    remove(copied, "narrow_csp")
    lost = next(e for e in built(copied).sections[0].condition.entries if e.model == "narrow_csp")
    Store(copied).note_failure(min(lost.missing), "It ran out of memory.")
    said = " ".join(mibci("report", copied).out.split())
    for words in ("csp_lda has 8 of 12 units", "[8,12] has 0 of 12", "folds: subject 1", "out of memory"):
        assert words in said
        assert words in page_of(copied).text
    assert {(row["n"], row["complete"]) for row in read(copied, "tests.csv")} == {("2", "False")}
    assert "textbf" not in (copied / "report" / "tables.tex").read_text().split(r"\end{table")[0]


def test_more_subjects_and_seeds_are_pooled_with_or_without_their_experiments(run, out):
    run("-m", PAIR)
    run("model=csp_lda", "dataset.subjects=[2,3]", "seeds=[0,1]")
    report = built(out)
    counts = [(row["model"], row["subjects"], row["units"]) for row in report.summary_rows()]
    assert counts == [("csp_lda", 3, 5), ("tangent_space", 2, 2)]
    assert all(row["n"] == 2 and "subject 3" in row["notes"] for row in report.test_rows())
    rows = report.summary_rows()
    shutil.rmtree(out / "experiments")
    assert built(out).summary_rows() == rows


@pytest.mark.parametrize(
    ("shared", "other", "label"),
    [
        ("protocol=loso", "dataset.subjects=[1,2,3]", "subjects 1–3"),
        ("protocol=kfold", "protocol.folds=3", "protocol.folds=3"),
        ("seeds=[0]", "dataset.tmin=0.5", "dataset.tmin=0.5"),
    ],
)
def test_other_data_or_splits_are_neither_pooled_nor_paired(run, out, shared, other, label):
    run("model=csp_lda", shared)
    run("model=tangent_space", shared, other)
    report = built(out)
    assert report.test_rows() == []
    conditions = {row["model"]: row["condition"] for row in report.summary_rows()}
    assert label in conditions["tangent_space"]
    assert label not in conditions["csp_lda"]


def test_changed_recordings_are_another_data_version(run, out, tmp_path, monkeypatch):
    run("model=csp_lda")
    load = Simulated.load
    monkeypatch.setattr(
        Simulated, "load", lambda *both: replace(load(*both), signals=2 * load(*both).signals)
    )
    run("model=tangent_space", f"cache_dir={tmp_path / 'cache'}")
    report = built(out)
    assert (len(report.sections), report.test_rows()) == (2, [])
    assert all("data version" in row["condition"] and row["units"] == 2 for row in report.summary_rows())


def test_changed_code_is_another_row(run, out, monkeypatch):
    run("model=csp_lda")
    monkeypatch.setattr("mibci.units.plan.NUMERICAL_REVISION", -1)
    run("model=csp_lda")
    assert [row["model"] for row in built(out).summary_rows()] == [
        f"csp_lda (code version {n})" for n in (1, 2)
    ]


def test_a_unit_that_two_protocols_share_counts_in_both(run, out):
    run("-m", "model=csp_lda", "protocol=random_split", "protocol.repeats=2,3")
    assert [(row["protocol.repeats"], row["units"]) for row in built(out).summary_rows()] == [(2, 4), (3, 6)]


def test_a_grid_is_named_by_what_varies_and_paired_like_with_like(run, out, mibci):
    run("-m", PAIR, "preprocess.order=10,4")
    report = built(out, "csp_lda")
    assert report.varying() == "What varies: model, preprocess.order."
    pairs = {row["model"]: row["reference"] for row in report.test_rows()}
    assert pairs["tangent_space preprocess.order=10"] == "csp_lda preprocess.order=10"
    assert pairs["csp_lda preprocess.order=10"] == "csp_lda preprocess.order=4"  # the model's own recipe
    exact = built(out, "tangent_space preprocess.order=10").test_rows()
    assert {row["reference"] for row in exact} == {"tangent_space preprocess.order=10"}
    (sweep,) = find_sweeps(report.entries, of_data=False)
    assert [point[:2] for point in sweep.lines["csp_lda"]] == [
        (row["preprocess.order"], row["accuracy"]) for row in report.summary_rows()[:2]
    ]
    mibci("report", out)
    assert "Sweep curves" in page_of(out).text


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("marked")
    network = ("model=mi_bminet", "train.max_epochs=3", "train.track_test=true", "preprocess.window=250")
    call_run(folder, *network, WEAK)
    call_run(folder, "model=csp_lda", "model.name='=<i>a_b & 100% $ü左'", "preprocess.alignment=all", WEAK)
    call_run(folder, "model=csp_lda", "protocol=all")
    return folder, call_mibci("report", folder).out


def test_the_optimism_gap_and_test_alignment_are_marked_everywhere(marked, mibci):
    folder, printed = marked
    results = [row for row in mibci("results", folder).rows if row["model"] == "mi_bminet"]
    honest, best = (
        fmean(float(r[name]) for r in results) for name in ("accuracy", "best_test_epoch_accuracy")
    )
    row = next(row for row in read(folder, "summary.csv") if row["model"] == "mi_bminet")
    assert (float(row["accuracy"]), float(row["optimism_gap"])) == pytest.approx((honest, best - honest))
    for text in (printed, page_of(folder).text, (folder / "report" / "tables.tex").read_text()):
        for words in (
            "best test epoch (!)",
            "not a result",
            "UNLABELLED TEST TRIALS",
            "per window",
            "no test score",
        ):
            assert words in " ".join(text.split())
    assert "Learning curves" in page_of(folder).text


def test_validation_is_not_drawn_once_it_is_trained_on():
    curve = [{"stage": stage, "train_loss": 0.5, "validation_loss": 0.4} for stage in (1, 2)]
    assert _held_out_only(curve) == [curve[0], {"stage": 2, "train_loss": 0.5}]


def test_users_text_stays_text(marked):
    folder, _ = marked
    assert "i" not in page_of(folder).tags
    assert "=<i>a_b & 100% $ü左 preprocess.alignment=all †" in page_of(folder).text
    assert read(folder, "tests.csv")[0]["reference"] == "'=<i>a_b & 100% $ü左"


@needs_latex
def test_the_latex_compiles(marked):
    compile_latex(marked[0] / "report" / "report.tex")


def test_explanations_are_embedded_and_other_files_are_kept(run, out, mibci):
    run("model=csp_lda", "dataset.subjects=[1]")
    listed = {
        "title": "Filters of <csp>",
        "figures": [{"name": "maps", "title": "Maps", "caption": "Per class."}],
    }
    for group in ("whole", "without_image"):
        (out / "explain" / group).mkdir(parents=True)
        (out / "explain" / group / "figures.json").write_text(json.dumps(listed))
    (out / "explain" / "whole" / "maps.png").write_bytes(b"image")
    (out / "report").mkdir()
    (out / "report" / "mine.txt").write_text("kept")
    assert "No tests" in mibci("report", out).out
    page = page_of(out)
    assert f"data:image/png;base64,{b64encode(b'image').decode()}" in page.links
    assert "Filters of <csp>" in page.text
    assert "explain/without_image is damaged" in page.text
    assert (out / "report" / "mine.txt").read_text() == "kept"
    assert (out / "report" / "tests.csv").read_text().startswith("model,reference,test,")


def test_mistakes_end_in_a_message_and_leave_the_last_report(copied, tmp_path, mibci):
    before = (copied / "report" / "index.html").read_bytes()
    wrong = mibci("report", copied, "--reference", "csp", check=False)
    assert (wrong.status, "Choose from: csp_lda, narrow_csp, tangent_space" in wrong.err) == (2, True)
    assert "holds no results" in mibci("report", tmp_path / "nowhere", check=False).err
    shutil.rmtree(copied / "units")
    assert "no finished unit" in mibci("report", copied, check=False).err
    assert (copied / "report" / "index.html").read_bytes() == before
