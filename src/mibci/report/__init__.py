"""`mibci report`: tables, paired tests and plots for whatever an output folder holds."""

import json
from collections.abc import Mapping, Sequence

from mibci.atomic import written_aside
from mibci.errors import UserError
from mibci.metrics import Choice
from mibci.plain_text import Row, csv_text
from mibci.report.content import TEST_COLUMNS, Report, build_report
from mibci.report.options import OPTIONS, Options
from mibci.results.latex import HEADER, joined, latex_document, latex_figure
from mibci.store.units import Store

__all__ = ["TEST_COLUMNS", "Report", "build_report", "refresh_report", "table_files", "write_report"]
_FIGURE = "overview.pdf"


def write_report(
    store: Store,
    reference: str | None = None,
    metric: Choice | None = None,
    names: Mapping[str, str] | None = None,
) -> Report:
    """Each file is replaced whole, and only once all are ready. Other files in the folder are left alone.

    index.html: One self-contained page with all tables, plots, methods and settings, and any audit or figures
        of the same trials. It has at most 24 plots of a kind for a condition, and 100 in all.
    summary.csv: A row per model and condition, with each score's mean and its `_sd` over subjects,
        `accuracy_sd_over_seeds`, `optimism_gap`, a column for each setting that was changed or varies, and
        `shortened`, as in "60 of 200 epochs".
    subjects.csv: Each subject's means over folds and seeds, which the tests pair.
    tests.csv: The paired tests, with the columns below.
    calibration.csv: After a sweep of `protocol.trials`, each subject's `accuracy`, and its `score` in the
        `metric`, at each point.
    overview.pdf: Each subject's score and paired difference, with means and 95% t intervals. It is one IEEE
        column wide, and has the first rows that fit a page.
    tables/NAME.tex, tables.tex: Each table with all its notes, labelled `tab:NAME`, and all together. A table
        that is too large is wrapped, set in blocks or continued, and in a class with narrower lines it is
        scaled down.
    report.tex: The methods, the figure and the tables, as a document for `pdflatex`.
    options.json: The reference, metric and names, for `mibci bundle` and `mibci explain`.
    """
    from mibci.report.overview import Overview  # these import matplotlib
    from mibci.report.page import page

    report = build_report(store, reference, metric, names)
    overview, folder = Overview(report.sections), report.page.parent
    methods = [
        p for s in report.sections if s.methods for p in (f"Methods: {s.condition.title}.", *s.methods)
    ]
    figure = [latex_figure(_FIGURE, overview.caption)] if overview.entries else []
    texts = {
        "report.tex": latex_document([*figure, *report.latex.values()], methods),
        OPTIONS: json.dumps(Options(reference, metric, names or {}).record, indent=1) + "\n",
        report.page.name: page(report, overview),
    }
    contents = table_files(report) | _encoded(texts) | ({_FIGURE: overview.image("pdf")} if figure else {})
    for name, content in contents.items():
        with written_aside(folder / name) as aside:
            aside.write_bytes(content)
    for path in folder.glob("tables/*.tex"):  # a paper must not go on reading a table that is no more
        if f"tables/{path.name}" not in contents and path.read_bytes().startswith(HEADER.encode()):
            path.unlink()
    return report


def refresh_report(store: Store) -> Report:
    """With the options of the last one, if they still apply and run no code."""
    try:
        return write_report(store, **vars(Options().or_last(store)))
    except UserError:
        return write_report(store)


def table_files(report: Report) -> dict[str, bytes]:
    """By their names in the report's folder. They depend on nothing but the store and the options."""
    texts = {
        "summary.csv": _csv(report.summary_rows()),
        "subjects.csv": _csv(report.subject_rows(), ("model", "dataset", "protocol", "condition", "subject")),
        "tests.csv": _csv(report.test_rows(), TEST_COLUMNS),
        "tables.tex": joined([*report.latex.values()]),
    }
    if report.calibration:
        texts["calibration.csv"] = _csv([row for curve in report.calibration for row in curve.rows])
    return _encoded(texts | {f"tables/{name}.tex": text for name, text in report.latex.items()})


def _encoded(texts: dict[str, str]) -> dict[str, bytes]:
    return {name: text.encode("utf-8", "backslashreplace") for name, text in texts.items()}


def _csv(rows: Sequence[Row], columns_if_empty: Sequence[str] = ()) -> str:
    return csv_text(list(rows[0]) if rows else columns_if_empty, rows)
