"""The report as one web page, with nothing outside it."""

from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files

import numpy as np

from mibci.report import figures, html
from mibci.report.attachments import AUDIT, EXPLAIN, find_attachments
from mibci.report.calibration import CalibrationCurve
from mibci.report.content import Report, Section
from mibci.report.marks import mark_notes, marked
from mibci.report.notes import Notes
from mibci.report.sweeps import Sweep, find_sweeps
from mibci.results.description import fine_tuned
from mibci.results.grouping import Condition, Entry
from mibci.store.soundness import Damaged

_MOST_PANELS = 24  # of one kind in one section
_MOST_PLOTS = 100  # on the page, as each takes matplotlib a twentieth of a second
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(report: Report) -> str:
    conditions = [section.condition for section in report.sections]
    units = {unit.key for condition in conditions for unit in condition.units}
    notes, parts = Notes(conditions), []
    if report.overview:
        overview = notes.table(report.overview) + _sweeps(find_sweeps(conditions, of_data=True), notes)
        parts.append(("Overview", overview))
    if report.calibration:
        parts.append(("Calibration", "".join(_calibration(curve, notes) for curve in report.calibration)))
    attachments = find_attachments(report.store, conditions)
    for section in report.sections:
        beside = (attachment.html for attachment in attachments.beside.get(section.condition, ()))
        parts.append((section.condition.title, _section(section, notes) + "".join(beside)))
    for command, title in ((AUDIT, "Audit"), (EXPLAIN, "What the models learnt")):
        if apart := "".join(one.html for one in attachments.apart if one.command == command):
            parts.append((title, apart))
    links = "".join(f'<a href="#part-{at}">{escape(title)}</a>' for at, (title, _) in enumerate(parts, 1))
    name = escape(report.store.root.resolve().name)
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{name}: mibci report</title>",
        f"<style>{files(__package__).joinpath('style.css').read_text(encoding='utf-8')}</style></head><body>",
        f"<header><p>mibci report</p><h1>{name}</h1>",
        f"<p>{len(units)} stored units. {escape(report.varying())}</p>",
        f"<nav>{links}</nav>" * (len(parts) > 1) + "</header><main>",
        notes.head() + html.warnings(attachments.left_out),
        *(
            f'<section id="part-{at}"><h2>{escape(title)}</h2>\n{body}</section>'
            for at, (title, body) in enumerate(parts, 1)
        ),
    ]
    return "\n".join([*lines, "</main></body></html>", ""])


def _section(section: Section, notes: Notes) -> str:
    condition = section.condition
    marks = mark_notes(condition.entries, simulated=False)
    paired = [comparison for comparison in section.comparisons if comparison.pairs]
    parts = [notes.once(section.remarks, "warning"), *map(notes.table, section.tables)]
    parts += [
        _panels(
            "Subject by subject",
            (
                _svg(
                    figures.paired_plot(c, condition.simulated),
                    f"{c.entry.label} against {c.reference.label}",
                )
                for c in paired
            ),
            len(paired),
            [
                "Accuracy in %, a point per subject. Above the diagonal, the model beats the reference.",
                *marks,
            ],
            notes,
        ),
        _sweeps(find_sweeps([condition], of_data=False), notes),
        _panels(
            "Confusion matrices",
            (_confusion(entry, condition.simulated) for entry in condition.scored),
            len(condition.scored),
            ["% of each true class, with the count below, summed over subjects, folds and seeds.", *marks],
            notes,
            plots=False,
        ),
        _curves(condition, marks, notes),
    ]
    if section.methods:
        parts += ["<h3>Methods</h3>", *(f'<p class="methods">{escape(text)}</p>' for text in section.methods)]
    on_data = list(dict.fromkeys(note for unit in condition.units for note in unit.record["data"]["notes"]))
    if on_data:
        items = "".join(f"<li>{escape(note)}</li>" for note in on_data)
        opened = " open" * (len(on_data) < 10)
        parts.append(f"<details{opened}><summary>Notes on the data</summary><ul>{items}</ul></details>")
    parts.append(html.settings("the data and the split", condition.settings))
    return "\n".join([*parts, *(html.settings(entry.label, entry.named) for entry in condition.entries)])


def _svg(content: bytes, description: str) -> str:
    return html.image(content, "svg+xml", description)


def _panels(
    title: str, panels: Iterator[str], count: int, texts: Sequence[str], notes: Notes, plots: bool = True
) -> str:
    """`panels` is lazy, so that those left out are not drawn."""
    if not count:
        return ""
    room = min(count, _MOST_PANELS, _MOST_PLOTS - notes.plots if plots else count)
    notes.plots += room * plots
    if not room:
        return notes.once([f"Further plots are left out, as a page has at most {_MOST_PLOTS}."])
    drawn = "".join(next(panels) for _ in range(room))
    more = [f"The first {room} of {count} are drawn."] * (count > room)
    return f'<h3>{title}</h3><div class="panels">{drawn}</div>{notes.once([*more, *texts])}'


def _calibration(curve: CalibrationCurve, notes: Notes) -> str:
    panel = _svg(figures.sweep_curve(curve.sweep()), "Accuracy against the number of calibration trials")
    legend = ["Mean accuracy on the common test trials, and a band of one SD over subjects."]
    return notes.table(curve.table()) + _panels("Calibration curve", iter([panel]), 1, legend, notes)


def _sweeps(sweeps: list[Sweep], notes: Notes) -> str:
    texts = [
        "Mean test accuracy, and a band of one SD over subjects. A setting picked from this curve is chosen "
        "by test trials: pick by validation scores instead.",
        *mark_notes(
            list(dict.fromkeys(entry for sweep in sweeps for entry in sweep.entries)), simulated=False
        ),
    ]
    panels = (_svg(figures.sweep_curve(sweep), f"Accuracy against {sweep.key}") for sweep in sweeps)
    return _panels("Sweep curves", panels, len(sweeps), texts, notes)


def _curves(condition: Condition, marks: list[str], notes: Notes) -> str:
    trained = [entry for entry in condition.entries if any(unit.record["epochs"] for unit in entry.units)]

    def panel(entry: Entry) -> str:
        curves, lost = [], 0
        for unit in entry.units:
            try:
                curves += [_held_out_only(curve)] if (curve := unit.curve()) else []
            except Damaged:
                lost += 1
        text = f"{lost} of {len(entry.units)} curves of {entry.label} are left out, as they are damaged."
        warning = html.warnings([text] * bool(lost))
        if not curves:
            return warning
        svg = figures.learning_curves(marked(entry), curves, condition.simulated)
        return _svg(svg, f"Learning curves of {entry.label}") + warning

    texts = ["Thin lines are some of the units. The thick line is the mean of all, as far as the shortest."]
    if any(entry.settings["train.selection"] == "two_stage" for entry in trained):
        texts.append("A validation curve ends with the first stage, as the second trains on those trials.")
    if any(fine_tuned(entry.units) for entry in trained):
        texts.append("A curve runs through the training on other subjects and then through the fine-tuning.")
    if any(entry.settings["train.track_test"] for entry in trained):
        texts.append("(!) The test curve is a diagnostic and chose nothing. Its peak is not a result.")
    return _panels("Learning curves", map(panel, trained), len(trained), [*texts, *marks], notes)


def _held_out_only(curve: figures.Curve) -> figures.Curve:
    return [
        {k: v for k, v in row.items() if row.get("stage") not in (2, 4) or "validation" not in k}
        for row in curve
    ]


def _confusion(entry: Entry, simulated: bool) -> str:
    counts = np.sum(
        [r["confusion"] for unit in entry.units for r in unit.record["subjects"].values()], axis=0
    )
    classes = [escape(name) for name in entry.units[0].classes]
    rows = [
        f'<tr><th></th><th colspan="{len(classes)}" class="axis">predicted</th></tr>',
        f'<tr><th class="axis">true</th>{"".join(f"<th>{name}</th>" for name in classes)}</tr>',
    ]
    for name, row in zip(classes, counts, strict=True):
        cells = (
            f'<td style="background:rgba(0,114,178,{0.65 * share:.2f})">'
            f"{f'{100 * share:.1f}' if row.any() else '-'}<small>{count}</small></td>"
            for count, share in zip(row, row / max(1, row.sum()), strict=True)
        )
        rows.append(f"<tr><th>{name}</th>{''.join(cells)}</tr>")
    caption = escape(marked(entry)) + "<br>SIMULATED data" * simulated
    return (
        f'<figure class="confusion"><figcaption>{caption}</figcaption><table>{"".join(rows)}</table></figure>'
    )
