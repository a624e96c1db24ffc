"""A split that the user let leak is marked in every output, and never mixed with a sound one."""

import json
from base64 import b64decode

import pytest

from mibci import load_decoder, load_results
from mibci.decoding.decoder import marks
from mibci.store.units import Store
from mibci.tracking.content import identity
from tests.report.test_report import page_of, read
from tests.running import SMALL, call_run

SPLIT = ("protocol=kfold", "protocol.folds=2")


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder = tmp_path_factory.mktemp("leaky")
    swept = call_run(folder, "-m", "model=csp_lda,tangent_space", *SPLIT, "protocol.leaky=false,true")
    assert "LEAKY split" in swept.out and "protocol.leaky" in swept.out.splitlines()[0]
    return folder


def test_results_and_reports_keep_leaky_scores_apart_and_marked(both, mibci):
    assert "LEAKY split" in call_run(both, "model=csp_lda", *SPLIT, "protocol.leaky=true").out
    assert "LEAKY" not in call_run(both, "model=csp_lda", *SPLIT).out
    results = load_results(both)
    for frame in (results.scores, results.trials, results.compare()):
        assert frame.leaky.mean() == 0.5
        assert (frame.leaky == frame.condition.str.contains("protocol.leaky=true")).all()
    assert set(results.scores.groupby("condition").size()) == {4}
    assert "csp_lda (LEAKY)" in mibci("report", both).out and "far too high" in page_of(both).text
    for name in ("summary.csv", "subjects.csv"):
        assert {row["leaky"] for row in read(both, name)} == {"True", "False"}
    for table in (both / "report/tables.tex").read_text().split(r"\end{table")[:-1]:
        assert ("protocol.leaky" in table) == ("far too high" in table)
    assert (both / "report/report.tex").read_text().partition(r"\begin{figure}")[0].count("far too high") == 1
    plots = [b64decode(link.partition(",")[2]) for link in page_of(both).links if link.startswith("data:")]
    assert [b"LEAKY" in plot for plot in plots] == [True, False, True]  # the overview has both
    for experiment in Store(both).experiments():
        assert ("leaky-split" in identity(experiment)["tags"]) == (
            "leaky" in experiment["settings"]["protocol"]
        )


def test_a_leaky_units_decoder_and_figures_say_so(both, mibci):
    unit = next(row["unit"] for row in mibci("results", both).rows if row["leaky"] == "True")
    assert any("LEAKY" in mark for mark in marks(load_decoder(unit)))
    mibci("explain", unit)
    assert "LEAKY split." in page_of(both).text.partition("protocol.leaky=true (LEAKY split)")[2]
    (index,) = both.glob("explain/unit-*/figures.json")
    assert {"LEAKY split" in figure["caption"] for figure in json.loads(index.read_bytes())["figures"]} == {
        True
    }


def test_a_leaky_row_gets_no_verdict_and_fills_no_sound_cell(out, mibci):
    table = ("reproduce", "dpmsnet/table4", "--rows", "fbcsp_svm", "--columns", "bciciv2b")
    words = ("dataset=simulated", *SMALL[:3], "seeds=[0]", "hardware.workers=1", f"output_dir={out}")
    printed = mibci(*table[:2], *words, "protocol.leaky=true", *table[2:]).out
    assert "[LEAKY SPLIT]" in printed and "far too high" in printed
    assert "leaky split" in next(out.glob("tables/dpmsnet/*verdicts*.csv")).read_text()
    sound = mibci(*table[:2], *words, *table[2:], "--stored", check=False).out
    assert "Not yet run" in sound and "LEAKY" not in sound
