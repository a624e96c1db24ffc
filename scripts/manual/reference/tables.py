"""The papers' tables in conf/table, and the keys of a table's file."""

from dataclasses import MISSING, fields
from itertools import groupby, product

from mibci.folders import CONF
from mibci.papers.schema import PaperTable, read_table, table_files
from scripts.manual.keys import key_rows, key_table
from scripts.manual.markup import names, page, table

_INTRO = """\
[`mibci reproduce NAME`](docs/tables.md) trains and writes one of these, or all of a paper's. Rows are always
what is compared and columns the conditions, so some tables are turned relative to their papers. A row in
italics is shown as published, and is not run."""


def text() -> str:
    tables = {name: read_table(path) for name, path in table_files().items()}
    parts = []
    for paper, own in groupby(tables, lambda name: name.partition("/")[0]):
        listed = list(own)
        rows = (_row(name, tables[name]) for name in listed)
        parts += [
            f"## {paper}",
            f'"{tables[listed[0]].paper}"',
            table(["Name", "Content", "Data", "Rows"], rows),
        ]
    keys = fields(PaperTable)
    defaults = {
        key.name: key.default if key.default_factory is MISSING else key.default_factory() for key in keys
    }
    return page(
        "The papers' tables by name",
        "conf/table/ and the comments in src/mibci/papers/schema.py",
        _INTRO,
        *parts,
        "## A table's file",
        "`table/PAPER/NAME.yaml`, in the folder of `--config-dir`, has these keys.",
        key_table(key_rows("", PaperTable, defaults)),
    )


def _row(name: str, paper_table: PaperTable) -> list[str]:
    words = (
        word
        for cell in product(paper_table.rows, paper_table.columns)
        for word in paper_table.overrides_of(*cell)
    )
    data = dict.fromkeys(word.removeprefix("dataset=") for word in words if word.startswith("dataset="))
    rows = (row if paper_table.why_not_run(row) is None else f"*{row}*" for row in paper_table.rows)
    measured = (CONF.parent / (result := f"docs/results/tables/{name}.md")).exists()
    return [
        f"`{name}`",
        paper_table.title + f" ([measured]({result}))" * measured,
        names(data),
        "; ".join(rows),
    ]
