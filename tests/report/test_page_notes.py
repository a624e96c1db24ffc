import re
from collections import Counter

import pytest

from mibci.config.recipe import DEFAULTS
from mibci.results.grouping import Condition, Entry
from mibci.results.naming import mark_notes
from tests.report.test_report import read
from tests.running import call_mibci, call_run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("marks")
    call_run(folder, "model=mi_bminet", "train.max_epochs=2", "preprocess.alignment=past")
    call_run(folder, "model=mi_bminet", "model.name=stopped", "train.max_epochs=500", "train.max_steps=1")
    call_run(
        folder, "-m", "model=csp_lda,tangent_space", "protocol=chronological", "preprocess.alignment=past"
    )
    call_mibci("report", folder)
    return folder


def test_each_note_stands_once_and_marks_lead_to_it(folder):
    html = (folder / "report" / "index.html").read_text(encoding="utf-8")
    notes = Counter(re.findall(r'<p class="(?:note|warning)"[^>]*>(?!As above)(.*?)</p>', html))
    assert set(notes.values()) == {1}
    for words in (
        "alignment is Euclidean",
        "± is the SD",
        "say nothing about real EEG",
        "where the recipe has",
    ):
        assert html.count(words) == 1
    named = re.search(r'id="aligned"><p[^>]*>† (.*?): alignment', html)[1].split("; ")
    assert [name.split()[0] for name in named] == ["csp_lda", "tangent_space", "mi_bminet"]
    tables = "".join(re.findall(r'<figure class="table">.*?</figure>', html, re.DOTALL))
    assert tables.count("†") == tables.count('href="#aligned">†</a>') > 5
    assert tables.count('href="#shortened">(2 of 500 epochs)</a>') >= 3
    assert tables.count("Each subject is averaged") == 5  # once whole, then as links
    assert set(re.findall(r'href="#([^"]+)"', html)) <= set(re.findall(r'id="([^"]+)"', html))


def test_each_latex_table_explains_its_own_marks(folder):
    tables = [path.read_text() for path in folder.glob("report/tables/*.tex")]
    assert len(tables) == 7
    for table in tables:
        assert "UNLABELLED TEST TRIALS" in table
        assert ("epochs)" in table) == ("where the recipe has" in table) == ("bminet" in table)
    assert r"train.max\_epochs=2 had 2 of 500 epochs" in (folder / "report" / "report.tex").read_text()


def test_summary_csv_has_the_shortfall(folder):
    shortened = {row["model"]: row["shortened"] for row in read(folder, "summary.csv")}
    assert shortened == {"mi_bminet": "2 of 500 epochs", "stopped": "", "csp_lda": "", "tangent_space": ""}


def test_a_joint_note_names_the_condition_where_namesakes_differ():
    entries = []
    for mode in ("none", "all"):
        condition, settings = Condition({}, False, None, {}, label=mode), {"preprocess.alignment": mode}
        entries.append(Entry(condition, DEFAULTS | settings, {"epochs": None}, label="row"))
    (note,) = mark_notes(entries, joint=True)
    assert note.startswith("† row (all): ")
