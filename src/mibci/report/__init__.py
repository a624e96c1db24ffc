"""`mibci report`: tables, paired tests and plots for whatever an output folder holds."""

from collections.abc import Sequence

from mibci.atomic import written_aside
from mibci.metrics import Choice
from mibci.plain_text import Row, csv_text
from mibci.report.content import TEST_COLUMNS, Report, build_report
from mibci.results.table import latex_document, to_latex
from mibci.store.units import Store

__all__ = ["TEST_COLUMNS", "Report", "build_report", "write_report"]


def write_report(store: Store, reference: str | None = None, metric: Choice | None = None) -> Report:
    """Each file is replaced whole, and only once all are ready. Other files in the folder are left alone."""
    from mibci.report.page import page  # it imports matplotlib

    report = build_report(store, reference, metric)
    methods = [
        p for s in report.sections if s.methods for p in (f"Methods: {s.condition.title}.", *s.methods)
    ]
    contents = {
        "summary.csv": _csv(report.summary_rows()),
        "subjects.csv": _csv(report.subject_rows(), ("model", "dataset", "protocol", "condition", "subject")),
        "tests.csv": _csv(report.test_rows(), TEST_COLUMNS),
        "tables.tex": "\n".join(map(to_latex, report.tables)),
        "report.tex": latex_document(report.tables, methods),
        report.page.name: page(report),
    }
    if report.calibration:
        contents["calibration.csv"] = _csv([row for curve in report.calibration for row in curve.rows])
    for name, content in contents.items():
        with written_aside(report.page.with_name(name)) as aside:
            aside.write_bytes(content.encode("utf-8", "backslashreplace"))
    return report


def _csv(rows: Sequence[Row], columns_if_empty: Sequence[str] = ()) -> str:
    return csv_text(list(rows[0]) if rows else columns_if_empty, rows)
