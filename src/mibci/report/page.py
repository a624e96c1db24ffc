"""The report as one web page, with nothing outside it. page.html has the markup."""

import json
import re
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from mibci.auditing import showing
from mibci.report import figures
from mibci.report.content import Report, Section
from mibci.report.curves import Sweep, find_sweeps
from mibci.report.overview import Overview
from mibci.report.tables import Comparison
from mibci.results.description import fine_tuned, shown
from mibci.results.grouping import Condition, Entry
from mibci.results.marks import SIMULATED_NOTE
from mibci.results.naming import SHORTENED, mark_notes
from mibci.results.scores import Scores, grouped
from mibci.results.table import Table
from mibci.settings import flatten
from mibci.store.audits import FIGURE, RECORD, stored_audits
from mibci.store.soundness import Damaged
from mibci.store.units import Store

Item = TypeVar("Item")
_MOST_PANELS = 24  # of one kind in one section
_MOST_PLOTS = 100  # on the page, as each takes matplotlib a twentieth of a second
_OPENING_WORDS = 5
_FOOTNOTE = re.compile(r"\(\d+\) ")  # each table counts its own from 1, so none is left to an earlier table
# By anchor, the mark with which its notes begin.
_MARKS = {"leaky": "(LEAKY)", "aligned": "†", "adapted": "§", "incomplete": "‡", "shortened": SHORTENED}


def _classes(**flags: object) -> Markup:
    names = " ".join(name for name, holds in flags.items() if holds)
    return Markup(' class="{}"').format(names) if names else Markup()


_jinja = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
_jinja.filters |= {"shown": shown, "base64": lambda content: b64encode(content).decode()}
_template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
html: Any = _jinja.from_string(_template, {"classes": _classes}).module


def page(report: Report, overview: Overview) -> str:
    writer, parts = _Writer(report.entries), []
    if report.overview:
        parts.append(
            ("Overview", [writer.table(report.overview), writer.sweeps(report.entries, of_data=True)])
        )
    if report.calibration:
        parts.append(("Calibration", [writer.calibration(c.table, c.sweep) for c in report.calibration]))
    attached, left_out = _attachments(report.store, [section.condition for section in report.sections])
    for section in report.sections:
        parts.append(
            (section.condition.title, [*writer.section(section), *attached.get(section.condition, ())])
        )
    for command, title in (("audit", "Audit"), ("explain", "What the models learnt")):
        parts += [(title, attached[command])] if command in attached else []
    about = f"{len({key for e in report.entries for key in e.by_key})} stored units. {report.varying()}"
    figure = overview.entries and html.image(overview.image("svg"), "Each subject's score in each row")
    opening = html.overview(figure, overview.legend, writer.marks)
    return str(html.page(report.store.root.resolve().name, opening, about, left_out, parts))


class _Writer:
    """Call it in the order of the page. Each note stands once, and later places lead to it."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        simulated = bool(entries) and all(entry.marks.simulated for entry in entries)
        self.marks = {"simulated": [SIMULATED_NOTE]} if simulated else {}  # the notes of the first figure
        self.marks |= {_mark_of(own[0]): own for own in grouped(_marks_of(entries, joint=True), _mark_of)}
        self._anchors: dict[str, str] = {}
        self._plots = 0

    def section(self, section: Section) -> Iterator[Markup]:
        entries, marks = section.condition.entries, _marks_of(section.condition.entries)
        yield self._once(section.remarks, "warning")
        yield from map(self.table, section.tables)
        metric = section.condition.metric
        legend = (
            f"{metric.quantity}, a point per subject. "
            f"{'Above' if metric.sign > 0 else 'Below'} the diagonal, the model beats the reference."
        )
        paired = [comparison for comparison in section.comparisons if comparison.pairs]
        yield self._panels("Subject by subject", paired, _paired_plot, [legend, *marks])
        yield self.sweeps(entries, of_data=False)
        legend = "% of each true class, with the count below, summed over subjects, folds and seeds."
        scored = section.condition.scored
        yield self._panels("Confusion matrices", scored, html.confusion, [legend, *marks], plots=False)
        trained = [entry for entry in entries if any(unit.record["epochs"] for unit in entry.units)]
        yield self._panels("Learning curves", trained, _learning_curves, [*_curve_notes(trained), *marks])
        yield html.methods(section, Scores(section.condition.units).data_notes)

    def table(self, table: Table) -> Markup:
        """Its marks are links, so their notes need no mention."""
        text = html.table(table, self._once(note for note in table.notes if not _mark_of(note)))
        for anchor in self.marks.keys() & _MARKS:
            mark = r"\(\d+ of \d+ epochs\)" if anchor == "shortened" else re.escape(_MARKS[anchor])
            text = re.sub(mark, rf'<a class="mark" href="#{anchor}">\g<0></a>', str(text))
        return Markup(text)

    def calibration(self, table: Table, sweep: Sweep) -> Markup:
        legend = [f"Mean {sweep.metric.label} on the common test trials, and a band of one SD over subjects."]
        return self.table(table) + self._panels("Calibration curve", [sweep], _sweep_plot, legend)

    def sweeps(self, entries: Sequence[Entry], of_data: bool) -> Markup:
        sweeps = find_sweeps(entries, of_data)
        legend = (
            "Mean test score, and a band of one SD over subjects. A setting picked from this curve is "
            "chosen by test trials: pick by validation scores instead."
        )
        marks = _marks_of([entry for sweep in sweeps for entry in sweep.entries])
        return self._panels("Sweep curves", sweeps, _sweep_plot, [legend, *marks])

    def _panels(
        self,
        title: str,
        items: Sequence[Item],
        draw: Callable[[Item], Markup],
        notes: list[str],
        plots: bool = True,
    ) -> Markup:
        if not items:
            return Markup()
        room = min(len(items), _MOST_PANELS, _MOST_PLOTS - self._plots if plots else len(items))
        self._plots += room * plots
        if not room:
            return self._once([f"Further plots are left out, as a page has at most {_MOST_PLOTS}."])
        more = [f"The first {room} of {len(items)} are drawn."] * (len(items) > room)
        return html.panels(title, map(draw, items[:room])) + self._once([*more, *notes])

    def _once(self, texts: Iterable[str], style: str = "note") -> Markup:
        fresh, links = list[tuple[str, str | None]](), {}
        for text in texts:
            if anchor := _mark_of(text):
                links[anchor] = _MARKS[anchor]
            elif _FOOTNOTE.match(text):
                fresh.append((text, None))
            elif text in self._anchors:
                links[self._anchors[text]] = " ".join(text.split()[:_OPENING_WORDS]) + "…"
            elif text not in self.marks.get("simulated", ()):
                self._anchors[text] = f"note-{len(self._anchors) + 1}"
                fresh.append((text, self._anchors[text]))
        return html.notes(fresh, links, style)


def _mark_of(note: str) -> str:
    return next((anchor for anchor, mark in _MARKS.items() if note.startswith(f"{mark} ")), "")


def _marks_of(entries: Sequence[Entry], joint: bool = False) -> list[str]:
    """The notes that have a mark. Plots and titles say themselves that their data are simulated."""
    return list(filter(_mark_of, mark_notes(entries, joint=joint)))


def _paired_plot(comparison: Comparison) -> Markup:
    description = f"{comparison.entry.label} against {comparison.reference.label}"
    return html.image(figures.paired_plot(comparison), description)


def _sweep_plot(sweep: Sweep) -> Markup:
    return html.image(figures.sweep_curve(sweep), f"{sweep.metric.title} against {sweep.key}")


def _learning_curves(entry: Entry) -> Markup:
    curves, lost = [], 0
    for unit in entry.units:
        try:
            curves += [_held_out_only(curve)] if (curve := unit.curve()) else []
        except Damaged:
            lost += 1
    text = f"{lost} of {len(entry.units)} curves of {entry.label} are left out, as they are damaged."
    warning = html.paragraphs([text] * bool(lost), "warning")
    if not curves:
        return warning
    svg = figures.learning_curves(entry.marked(), curves, entry.marks.simulated)
    return html.image(svg, f"Learning curves of {entry.label}") + warning


def _curve_notes(trained: Sequence[Entry]) -> Iterator[str]:
    yield "Thin lines are some of the units. The thick line is the mean of all, as far as the shortest."
    if any(entry.settings["train.selection"] == "two_stage" for entry in trained):
        yield "A validation curve ends with the first stage, as the second trains on those trials."
    if any(fine_tuned(entry.units) for entry in trained):
        yield "A curve runs through the training on other subjects and then through the fine-tuning."
    if any(entry.settings["train.track_test"] for entry in trained):
        yield "(!) The test curve is a diagnostic and chose nothing. Its peak is not a result."


def _held_out_only(curve: figures.Curve) -> figures.Curve:
    return [
        {k: v for k, v in row.items() if row.get("stage") not in (2, 4) or "validation" not in k}
        for row in curve
    ]


@dataclass(frozen=True)
class _Attachment:
    """An audit or an explanation. It stands beside the scores of the trials that it was made from."""

    command: str
    record: Path
    markup: Markup
    dataset: str | None = None  # None if it does not say what it was made from
    fingerprints: dict[str, str] = field(default_factory=dict)
    split: dict[str, object] = field(default_factory=dict)
    title: str = ""  # of an explanation, which tells its split in no other way

    def likeness(self, condition: Condition) -> tuple[bool, int]:
        named = len(condition.label) * (f" on {condition.label}" in self.title)
        return self.split.items() <= condition.settings.items(), named

    def agreement(self, fingerprints: dict[str, str]) -> set[bool]:
        """Over the subjects that both have."""
        return {digest == fingerprints[s] for s, digest in self.fingerprints.items() if s in fingerprints}


def _attachments(
    store: Store, conditions: Sequence[Condition]
) -> tuple[dict[Condition | str, list[Markup]], list[str]]:
    """By condition, or by command if their data set has no scores here; and why others are left out."""
    scored = {condition: condition.fingerprints for condition in conditions if condition.units}
    names = [condition.settings["dataset.name"] for condition in scored]
    every = [*_audits(store, conditions), *_explanations(store.root / "explain")]
    versions = len({repr(condition.settings) for condition in scored}) < len(scored)
    attached, left_out = dict[Condition | str, list[Markup]](), []
    for one in every:
        if homes := [c for c, fingerprints in scored.items() if one.agreement(fingerprints) == {True}]:
            attached.setdefault(max(homes, key=one.likeness), []).append(one.markup)
        elif one.dataset in names or (one.dataset is None and versions) or _outdated(one, every):
            left_out.append(
                f"{one.command}/{one.record.parent.name} is left out, as it may be of other trials than "
                f"those here. Run `mibci {one.command}` again."
            )
        else:
            attached.setdefault(one.command, []).append(one.markup)
    return attached, left_out


def _outdated(one: _Attachment, every: Sequence[_Attachment]) -> bool:
    """Whether a later one found other trials under the same names."""
    rivals = (o for o in every if o.dataset == one.dataset and False in one.agreement(o.fingerprints))
    return any(rival.record.stat().st_mtime_ns > one.record.stat().st_mtime_ns for rival in rivals)


def _audits(store: Store, conditions: Sequence[Condition]) -> Iterator[_Attachment]:
    for findings in stored_audits(store):
        folder, settings = findings.folder(store), flatten(findings.settings)
        figure = (folder / FIGURE).read_bytes() if (folder / FIGURE).is_file() else None
        markup = html.audit(
            findings.title, showing.conclusions(findings), figure, showing.tables(findings), settings
        )
        # An earlier release's audit has no fingerprints, but its key is that of its experiment.
        trained = (c.fingerprints for c in conditions if findings.key in c.experiments)
        fingerprints = findings.fingerprints or next(trained, {})
        split = {k: v for k, v in settings.items() if k.startswith("protocol.") and v is not None}
        yield _Attachment("audit", folder / RECORD, markup, settings.get("dataset.name"), fingerprints, split)


def _explanations(folder: Path) -> Iterator[_Attachment]:
    for index in sorted(folder.glob("[!.]*/figures.json")):
        try:
            listed = json.loads(index.read_bytes())
            drawn = [
                (one["title"], (index.parent / Path(f"{one['name']}.png").name).read_bytes(), one["caption"])
                for one in listed["figures"]
            ]
            title, fingerprints = str(listed["title"]), dict(listed.get("fingerprints", {}))
            markup = html.explanation(title, drawn)
            yield _Attachment("explain", index, markup, listed.get("dataset"), fingerprints, title=title)
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            text = f"explain/{index.parent.name} is damaged or incomplete. Run `mibci explain` again."
            yield _Attachment("explain", index, html.paragraphs([text], "warning"), dataset="")
