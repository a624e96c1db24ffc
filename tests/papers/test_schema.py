import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci.errors import UserError
from mibci.papers.schema import find_tables, parse_published, read_table, words_of


@pytest.mark.parametrize(
    ("text", "value", "sd", "stars"),
    [
        ("71.10 ± 15.19**", 71.1, 15.19, "**"),
        ("131,025,284", 131025284, None, ""),
        ("121.3 K", 121300, None, ""),
        ("3.64e-5", 3.64e-5, None, ""),
    ],
)
def test_published_values_keep_their_text(text, value, sd, stars):
    found = parse_published(f" {text} ")
    assert (found.text, found.value, found.sd, found.stars) == (text, pytest.approx(value), sd, stars)


@given(st.integers(0, 10**9), st.integers(0, 9999), st.integers(0, 3))
def test_any_printed_mean_and_deviation_reads_back(mean, sd, stars):
    found = parse_published(f"{mean / 100:,.2f} ± {sd / 100:.2f}{'*' * stars}")
    assert (found.value, found.sd, len(found.stars)) == (mean / 100, sd / 100, stars)


def test_overrides_split_outside_quotes_and_lists():
    assert words_of("a=[1, 2]  b='x y'\nc=[[4,8],[8,12]]") == ["a=[1, 2]", "b='x y'", "c=[[4,8],[8,12]]"]


def test_labels_and_values_stay_text(tmp_path):
    path = tmp_path / "t.yaml"
    path.write_text("title: 2024\nrows: {No: '', 010: not run}\npublished: {No: 65.60}", encoding="utf-8-sig")
    table = read_table(path)
    assert list(table.rows) == ["No", "010"]
    assert table.values["No", "", "accuracy", None].text == "65.60"
    assert (table.why_not_run("No"), table.why_not_run("010")) == (None, "")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("rows: {A: ''}\nrefrence: A", "Did you mean 'reference'"),
        ("rows: {A: '', A: seeds=1}", "'A' occurs twice"),
        ("rows: {A: ''}\nreference: B", "Unknown row under reference 'B'"),
        ("rows: {A: ''}\nextra: {A: {B: ''}}", "Unknown column under extra 'B'"),
        ("rows: {A: ''}\npublished: {A: 1 | 2}", r"2 value\(s\) for 'A', not 1"),
        ("rows: {A: ''}\npublished: {A: '71,1'}", "'71,1' is not a published value"),
        ("rows: {A: ''}\nscores: [aucc]", "Did you mean 'auc'"),
        ("rows: {A: ''}\nscores: [subjects]", "need one of accuracy"),
        ("rows: {A: ''}\nstars: [0.05]", "need a reference"),
        ("rows: {A: ''}\nplot: cost", "needs parameters and mflops"),
        ("rows: [", "while parsing"),
        ("notes: []", "rows must be set"),
    ],
)
def test_a_faulty_file_is_named_with_its_fault(tmp_path, text, complaint):
    path = tmp_path / "faulty.yaml"
    path.write_text(f"title: T\n{text}")
    with pytest.raises(UserError, match=rf"faulty\.yaml: .*{complaint}"):
        read_table(path)


def test_a_name_is_a_table_or_a_paper():
    assert list(find_tables("mffdanet")) == ["mffdanet/table1", "mffdanet/table2"]
    assert list(find_tables("dssicnn/table1")) == ["dssicnn/table1"]
    with pytest.raises(UserError, match="Choose from: stgf/table1, stgf/table2"):
        find_tables("stgf/table9")
    with pytest.raises(UserError, match="Did you mean 'lidsn'"):
        find_tables("li-dsn/table2")
