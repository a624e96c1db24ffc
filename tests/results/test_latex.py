import random
import re
import string

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci.results.latex import joined, latex_document, latex_files, latex_text, to_latex
from mibci.results.table import Cell, Column, Table
from tests.results.documents import compile_in_ieeetran, compile_latex, needs_ieeetran, needs_latex
from tests.results.test_table import ODD, SCORES, table_of

LONG = "eegnet preprocess.crop=[0,2] train.optimizer=torch.optim.RAdam train.lr=0.001 (2 of 500 epochs) † ¶"
LETTERS = " ".join(map(chr, [*range(0xA0, 0x180), *range(0x391, 0x3CA), *range(0x2010, 0x2030)]))


def across(subjects, rows, name="row"):
    columns = [Column("model", left=True), *(Column(f"S{n}", "subject") for n in range(subjects))]
    lines = [[f"{name} {n}", *[Cell("70.2", bold=not n)] * subjects, "61.3 ± 10.1"] for n in range(rows)]
    return Table(f"{subjects} across", [*columns, Column("mean ± SD")], lines, ["A note."])


def down(subjects, models, name="model"):
    columns = [Column("subject", left=True), *(Column(f"{name} {n}") for n in range(models))]
    lines = [[str(n), *["70.2"] * models] for n in range(subjects)]
    return Table(f"{subjects} down", columns, [*lines, ["mean", *["61.3 ± 10.1"] * models]], [], [subjects])


def drawn(seed):
    choose = random.Random(seed)
    alphabet = choose.choice([string.printable, string.ascii_uppercase, "左手éЖα±†¶ w", "mw il.-1"])

    def text(most):
        return "".join(choose.choices(alphabet, k=choose.randint(0, most)))

    columns = [Column(text(30), left=True) for _ in range(choose.randint(1, 4))]
    columns += [Column(text(20), choose.choice(["", text(40)])) for _ in range(choose.randint(0, 12))]
    rows = [
        [Cell(text(70 if c.left else 8), choose.random() < 0.3, choose.randint(0, 3)) for c in columns]
        for _ in range(choose.randint(0, 12))
    ]
    return Table(text(200), columns, rows, [text(600) for _ in range(3)])


def fit(folder, tables, options="conference"):
    compile_in_ieeetran(folder, joined([*latex_files(tables).values()]), options)


@given(st.text())
def test_escaped_latex_is_ascii_with_balanced_braces(text):
    bare = latex_text(text).replace(r"\{", "").replace(r"\}", "")
    assert bare.isascii()
    assert bare.count("{") == bare.count("}")


def test_marks_and_accented_names_are_set_as_letters():
    assert "U+" not in latex_text("¶ † ‡ § ° Dąbrowski Nguyễn Y\u0131ld\u0131z Άλφα")
    assert latex_text("Жуков 左") == "Zhukov {[}U+5DE6{]}"


@needs_ieeetran
@pytest.mark.parametrize("options", ["conference", "journal"])
def test_studies_of_any_size_fit_unscaled(tmp_path, options):
    tables = [across(n, rows, name) for n in (9, 12, 54, 109) for rows, name in ((3, "row"), (25, LONG))]
    tables += [down(n, *models) for n in (54, 109) for models in ((2,), (3, LONG), (14,))]
    fit(tmp_path, tables, options)


@needs_ieeetran
def test_any_text_fits_unscaled(tmp_path):
    odd = [*ODD, "W" * 300, "左手" * 40, LONG]
    empty = Table("Empty", [Column("model")], [], [LETTERS, "A very long note. " * 900, *["A note."] * 90])
    fit(tmp_path, [SCORES, *map(table_of, odd), empty, *map(drawn, range(25))])


@needs_latex
def test_the_document_compiles_without_ieeetran_too(tmp_path):
    floats = [*latex_files([SCORES, across(12, 70, LONG), down(109, 2)]).values()]
    text = latex_document(floats, [*ODD, LONG * 3, "x" * 200])
    for name, document in (("ieee", text), ("plain", text.replace("IEEEtran.cls", "absent.cls"))):
        (tmp_path / f"{name}.tex").write_text(document)
        compile_latex(tmp_path / f"{name}.tex")


@pytest.mark.parametrize(
    ("table", "floats"),
    [
        (across(9, 4), ["table"]),
        (across(15, 4), ["table*"]),
        (across(109, 3), ["table*"]),
        (down(109, 2), ["table*"]),
        (across(9, 90), ["table*"]),
        (across(15, 90), ["table*"] * 2),
    ],
)
def test_a_table_takes_no_more_room_than_it_needs_and_loses_no_cell(table, floats):
    latex = to_latex(table)
    assert re.findall(r"\\begin\{(table\*?)\}", latex) == floats
    assert latex.count("70.2") == sum(cell.text == "70.2" for row in table.cells for cell in row)


def test_a_wrapped_name_keeps_every_letter():
    body = to_latex(across(15, 1, LONG)).partition(r"\midrule")[2].partition(r"\bottomrule")[0]
    lines = [line.partition(" &")[0].removeprefix(r"\quad") for line in body.strip().splitlines()]
    assert len(lines) > 1
    assert "".join(lines).replace(" ", "") == latex_text(LONG + "0").replace(" ", "")


def test_rows_between_near_rules_stay_on_one_page():
    rows = [[f"model {n // 3}" * (n % 3 == 0), f"line{n % 3}", *["70.2"] * 12] for n in range(150)]
    table = Table("", [Column("", left=True)] * 2 + [Column("S")] * 12, rows, rules=range(3, 150, 3))
    floats = to_latex(table).split(r"\end{table*}")[:-1]
    assert len(floats) > 1
    assert all(one.count("line0") == one.count("line2") for one in floats)
