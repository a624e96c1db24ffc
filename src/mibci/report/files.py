"""The files under DIR/report."""

import io
from collections.abc import Sequence

from mibci.atomic import written_aside
from mibci.plain_text import Row, write_csv
from mibci.report.content import Report, build_report
from mibci.report.rows import TEST_COLUMNS
from mibci.results.rendering import latex_document, to_latex
from mibci.store.units import Store


def write_report(store: Store, reference: str | None = None) -> Report:
    """Each file is replaced whole, and only once all are ready. Other files in the folder are left alone."""
    from mibci.report.page import page  # it imports matplotlib

    report = build_report(store, reference)
    contents = {
        "summary.csv": _csv(report.summary_rows()),
        "subjects.csv": _csv(report.subject_rows(), ("model", "dataset", "protocol", "condition", "subject")),
        "tests.csv": _csv(report.test_rows(), TEST_COLUMNS),
        "tables.tex": "\n".join(map(to_latex, report.tables)),
        "report.tex": latex_document(report.tables, _methods(report)),
        report.page.name: page(report),
    }
    if report.calibration:
        contents["calibration.csv"] = _csv([row for curve in report.calibration for row in curve.rows()])
    for name, content in contents.items():
        with written_aside(report.page.with_name(name)) as aside:
            aside.write_bytes(content.encode("utf-8", "backslashreplace"))
    return report


def _methods(report: Report) -> list[str]:
    paragraphs = []
    for section in report.sections:
        paragraphs += [f"Methods: {section.condition.title}.", *section.methods] if section.methods else []
    return paragraphs


def _csv(rows: Sequence[Row], columns_if_empty: Sequence[str] = ()) -> str:
    text = io.StringIO()
    write_csv(text, list(rows[0]) if rows else columns_if_empty, rows)
    return text.getvalue()
