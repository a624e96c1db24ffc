import string

import pytest
from markdown_it import MarkdownIt

from mibci.report.page import html
from mibci.results.latex import to_latex
from mibci.results.table import Cell, Column, Table, to_markdown, to_text
from tests.results.documents import Page

SCORES = Table(
    "Scores",
    [Column("model", left=True), Column("acc", "2a"), Column("F1", "2a")],
    [["ours", Cell("81.0", bold=True), "0.8"], ["a_b", Cell("70.2", stars=2), Cell("-0.1", muted=True)]],
    ["± is over subjects."],
)
ODD = [
    string.punctuation,
    "[1] first",
    "*starred*",
    "(a) _b_",
    "<b>x</b> &amp; a|b",
    r"\input{x} 50% ~",
    "Müller ß µV αβ Δ ≥ † 左手 🙂",
    "1. one",
    "- dash",
]


def table_of(text):
    return Table(text, [Column(text, left=True), Column("n", text)], [[text, Cell(text, True, 1)]], [text])


def test_text_lines_up_digits_and_wide_letters():
    assert to_text(SCORES).splitlines()[2:7] == [
        "       ---- 2a ----",
        "model   acc      F1",
        "-------------------",
        "ours   81.0     0.8",
        "a_b    70.2**  -0.1",
    ]
    wide = Table("", [Column("class", left=True), Column("n")], [["左手", "1"], ["a\nb", "2"]])
    assert to_text(wide).splitlines()[2:] == ["左手   1", "a b    2"]


def test_a_group_that_is_wider_than_its_columns_widens_them():
    table = Table("", [Column("a", left=True), Column("n", "左手 or right"), Column("m")], [["x", "1", "2"]])
    assert to_text(table).splitlines() == [
        "   左手 or right",
        "a              n  m",
        "-" * 19,
        "x              1  2",
    ]


def test_text_that_looks_like_a_number_is_left_as_it_is():
    table = Table("", [Column("subject", left=True), Column("n")], [["007", "1e5"], ["1.10", "0.50"]])
    assert to_text(table).split()[3:] == ["007", "1e5", "1.10", "0.50"]


def test_each_form_shows_groups_bold_and_stars():
    latex, markdown = to_latex(SCORES), " ".join(to_markdown(SCORES).split())
    for part in (
        r"\multicolumn{2}{c}{2a}",
        r"\cmidrule(lr){2-3}",
        r"\textbf{81.0}",
        "70.2$^{{*}{*}}$",
        r"a\_b",
    ):
        assert part in latex
    assert "| model | 2a: acc | 2a: F1 |" in markdown
    assert "| ours | **81.0** | 0.8 | | a_b | 70.2\\*\\* | *-0.1* |" in markdown
    for part in ('colspan="2">2a<', "<b>81.0</b>", '70.2<span class="stars">**<'):
        assert part in html.table(SCORES)


@pytest.mark.parametrize("text", ODD)
def test_users_text_stays_text_in_html_and_markdown(text):
    markdown = MarkdownIt().enable(["table", "strikethrough"])
    for render, times in ((html.table, 6), (lambda table: markdown.render(to_markdown(table)), 4)):
        page = Page(render(table_of(text)))
        assert page.tags == Page(render(table_of("plain"))).tags
        assert page.text.count(text) >= times


def test_a_ragged_table_is_refused():
    with pytest.raises(ValueError, match="2 cells"):
        Table("", [Column("a"), Column("b")], [["1"]])
