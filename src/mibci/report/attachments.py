"""Audits and explanations, each beside the scores of the trials that it was made from."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

from mibci.auditing import showing
from mibci.report import html
from mibci.results.grouping import Condition
from mibci.results.naming import grouped
from mibci.results.rendering import to_html
from mibci.settings import flatten
from mibci.store.audits import FIGURE, RECORD, stored_audits
from mibci.store.units import Store

AUDIT, EXPLAIN = "audit", "explain"


@dataclass(frozen=True)
class Attachment:
    command: str
    record: Path
    html: str
    dataset: str | None = None  # None if it does not say what it was made from
    fingerprints: dict[str, str] = field(default_factory=dict)
    split: dict[str, object] = field(default_factory=dict)

    def agreement(self, fingerprints: dict[str, str]) -> set[bool]:
        """Over the subjects that both have."""
        return {digest == fingerprints[s] for s, digest in self.fingerprints.items() if s in fingerprints}


@dataclass
class Attachments:
    beside: dict[Condition, list[Attachment]] = field(default_factory=dict)
    apart: list[Attachment] = field(default_factory=list)  # of data sets that have no scores here
    left_out: list[str] = field(default_factory=list)


def find_attachments(store: Store, conditions: Sequence[Condition]) -> Attachments:
    scored = {condition: condition.fingerprints for condition in conditions if condition.units}
    names = [condition.settings["dataset.name"] for condition in scored]
    every, found = [*_audits(store, conditions), *_explanations(store.root / EXPLAIN)], Attachments()
    versions = any(len(alike) > 1 for alike in grouped(scored, lambda condition: repr(condition.settings)))
    for one in every:
        if homes := [c for c, fingerprints in scored.items() if one.agreement(fingerprints) == {True}]:
            home = max(homes, key=lambda condition: one.split.items() <= condition.settings.items())
            found.beside.setdefault(home, []).append(one)
        elif one.dataset in names or (one.dataset is None and versions) or _outdated(one, every):
            found.left_out.append(
                f"{one.command}/{one.record.parent.name} is left out, as it may be of other trials than "
                f"those here. Run `mibci {one.command}` again."
            )
        else:
            found.apart.append(one)
    return found


def _outdated(one: Attachment, every: Sequence[Attachment]) -> bool:
    """Whether a later one found other trials under the same names."""
    rivals = (o for o in every if o.dataset == one.dataset and False in one.agreement(o.fingerprints))
    return any(rival.record.stat().st_mtime_ns > one.record.stat().st_mtime_ns for rival in rivals)


def _audits(store: Store, conditions: Sequence[Condition]) -> Iterator[Attachment]:
    for findings in stored_audits(store):
        parts = [f"<h3>Audit of {escape(findings.title)}</h3>"]
        parts += [f'<p class="methods">{escape(text)}</p>' for text in showing.conclusions(findings)]
        if (figure := findings.folder(store) / FIGURE).is_file():
            image = html.image(figure.read_bytes(), "png", "The accuracy of each probe")
            parts.append(f'<div class="explained">{image}</div>')
        settings = flatten(findings.settings)
        parts += [*map(to_html, showing.tables(findings)), html.settings("the audited experiment", settings)]
        # An earlier release's audit has no fingerprints, but its key is that of its experiment.
        trained = (c.fingerprints for c in conditions if findings.key in c.experiments)
        yield Attachment(
            AUDIT,
            findings.folder(store) / RECORD,
            "".join(parts),
            settings.get("dataset.name"),
            findings.fingerprints or next(trained, {}),
            {k: v for k, v in settings.items() if k.startswith("protocol.") and v is not None},
        )


def _explanations(folder: Path) -> Iterator[Attachment]:
    for index in sorted(folder.glob("[!.]*/figures.json")):
        try:
            listed = json.loads(index.read_bytes())
            panels = [
                f"<figure><figcaption>{escape(figure['title'])}</figcaption>"
                + html.image(
                    (index.parent / Path(f"{figure['name']}.png").name).read_bytes(), "png", figure["title"]
                )
                + f'<p class="note">{escape(figure["caption"])}</p></figure>'
                for figure in listed["figures"]
            ]
            shown = f'<h3>{escape(listed["title"])}</h3><div class="explained">{"".join(panels)}</div>'
            yield Attachment(
                EXPLAIN, index, shown, listed.get("dataset"), dict(listed.get("fingerprints", {}))
            )
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            text = f"explain/{index.parent.name} is damaged or incomplete. Run `mibci explain` again."
            yield Attachment(EXPLAIN, index, html.warnings([text]), dataset="")
