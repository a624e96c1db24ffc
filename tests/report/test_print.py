"""What goes into a paper: short names, a file for each table, and the overview figure."""

import re
import shutil
import subprocess
from statistics import fmean

import pytest
from scipy import stats

import mibci as library
from mibci.report import build_report
from mibci.report.overview import _FORMS, Overview
from mibci.store.units import Store
from tests.report.test_report import read
from tests.results.documents import compile_in_ieeetran, compile_latex, needs_ieeetran
from tests.running import call_mibci, call_run

DATA = ("dataset.subjects=[1,2,3,4]", "dataset.effect=0.2")
ALIGNED = "csp_lda preprocess.alignment=all"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("print")
    call_run(folder, "-m", "model=csp_lda,tangent_space", *DATA)
    call_run(folder, "model=csp_lda", "preprocess.alignment=all", *DATA)
    call_run(
        folder,
        "model=csp_lda",
        "model.name='Жуков_左手 & 100% $'",
        "protocol=loso",
        "protocol.leaky=true",
        *DATA,
    )
    return folder


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "out")


def test_names_replace_the_long_ones_and_keep_marks_numbers_and_the_reference(folder):
    before = library.compare(folder, "tangent_space")
    names = {"csp_lda": "CSP", ALIGNED: "EA", "tangent_space": "TS", "simulated, session_independent": "Demo"}
    flags = [word for pair in names.items() for word in ("--name", *pair)]
    printed = call_mibci("report", folder, "--reference", "tangent_space", *flags).out
    assert "Paired tests against TS: Demo (SIMULATED data)" in printed and "† EA: alignment" in printed
    assert "EA ${\\dagger}$ &" in (folder / "report/tables/scores-demo-simulated-data.tex").read_text()
    assert f"EA stands for {ALIGNED}." in (folder / "report/index.html").read_text(encoding="utf-8")
    after = library.compare(folder, "TS", names=names)
    assert (
        list(after.model) == [row["model"] for row in read(folder, "tests.csv")] == ["CSP", "CSP", "EA", "EA"]
    )
    assert list(after.p) == list(before.p)
    assert set(library.compare(folder, ALIGNED, names={"csp_lda": "CSP"}).reference) == {
        "CSP preprocess.alignment=all"
    }


@pytest.mark.parametrize(
    ("names", "said"),
    [
        ({"csp": "CSP"}, "Choose from: csp_lda"),
        ({"tangent_space": "csp_lda"}, "its own name"),
        ({"tangent_space": "a\nb"}, "one line"),
        ({"tangent_space": " "}, "one line"),
        ({"preprocess.order=4": "x"}, "fits 3 rows"),
        (["csp_lda"], "maps a row"),
    ],
)
def test_a_bad_name_is_refused(stored, names, said):
    with pytest.raises(library.UserError, match=said):
        library.compare(stored, names=names)


def test_a_table_that_is_no_more_loses_its_file_and_a_users_file_stays(folder):
    call_mibci("report", folder, "--name", "simulated, session_independent", "Old")
    (folder / "report/tables/mine.tex").write_text("kept")
    call_mibci("report", folder)
    left = {path.stem for path in folder.glob("report/tables/*")}
    assert "mine" in left and not [name for name in left if "-old-" in name]


def test_the_overview_draws_each_subject_and_scipys_intervals(stored):
    report = build_report(Store(stored), "tangent_space")
    section = next(section for section in report.sections if section.comparisons)
    scores, differences = Overview([section])._figure(_FORMS["pdf"]).axes
    assert [label.get_text().split()[-1] for label in scores.get_yticklabels()] == [
        "tangent_space",
        "csp_lda",
        "†",
    ]
    ours, theirs = ([100 * pair[side] for pair in section.comparisons[1].pairs.values()] for side in (0, 1))
    gaps = [a - b for a, b in zip(ours, theirs, strict=True)]
    for axes, values in ((scores, ours), (differences, gaps)):
        dots, bar, mean = (list(line.get_xdata()) for line in axes.lines[-3:])
        assert dots == pytest.approx(values) and mean == pytest.approx([fmean(values)])
        assert bar == pytest.approx(list(stats.ttest_1samp(values, 0).confidence_interval()))


def test_the_page_opens_with_the_figure_and_its_caption_has_the_warnings(folder):
    call_mibci("report", folder)
    body = (folder / "report/index.html").read_text(encoding="utf-8").partition("</h1>")[2]
    opening = body.lstrip().partition("</figure>")[0]
    assert opening.startswith('<figure class="overview"><img')
    assert all(words in opening for words in ("far too high", "UNLABELLED TEST TRIALS", "SIMULATED"))


@needs_ieeetran
@pytest.mark.skipif(not shutil.which("pdffonts"), reason="needs poppler")
def test_all_of_it_compiles_and_the_figure_is_a_column_wide_with_its_fonts(folder):
    call_mibci("report", folder)
    compile_in_ieeetran(folder, r"\input{report/tables}")
    compile_latex(folder / "report/report.tex")
    info, fonts, text = (
        subprocess.check_output([tool, folder / "report/overview.pdf", *more], text=True)
        for tool, *more in (["pdfinfo"], ["pdffonts"], ["pdftotext", "-"])
    )
    assert float(re.search(r"size: +([\d.]+) x", info)[1]) == pytest.approx(251.06, abs=0.1)
    assert fonts.splitlines()[2:] and all(re.search("TrueType.* yes yes", f) for f in fonts.splitlines()[2:])
    assert "(LEAKY)" in text and "†" in text and "Жуков" in text


@needs_ieeetran
def test_an_overview_of_many_long_rows_fits_a_page(run, out):
    orders = ",".join(map(str, range(1, 15)))
    run(
        "-m",
        "model=csp_lda",
        f"preprocess.order={orders}",
        "preprocess.alignment=past,all",
        "dataset.subjects=[1]",
    )
    call_mibci("report", out)
    compile_latex(out / "report/report.tex")
    assert "of 28 rows are drawn" in (out / "report/report.tex").read_text()
