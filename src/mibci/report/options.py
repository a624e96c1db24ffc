"""What a user chose for a report. It is kept beside the report, so that a bundle has the same tables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mibci.errors import UserError, unknown_choice
from mibci.metrics import Choice, built_in
from mibci.report.tables import matching
from mibci.results.grouping import Condition, Entry
from mibci.store.soundness import FORMAT, read_record
from mibci.store.units import Store

OPTIONS = "options.json"
_SHAPE = {"reference": str | None, "metric": str | None, "names": {"*": str}}


@dataclass(frozen=True)
class Options:
    reference: str | None = None
    metric: Choice | None = None
    names: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Options":
        record = read_record(path, shape=_SHAPE) if path.exists() else {}
        return cls(**{key: record[key] for key in _SHAPE if key in record})

    @property
    def metric_name(self) -> str | None:
        """As --metric would take it. A function that no module has gets a name that leads nowhere."""
        if self.metric is None or isinstance(self.metric, str):
            return self.metric
        name = f"{getattr(self.metric, '__module__', '')}.{getattr(self.metric, '__qualname__', '')}"
        return name if all(map(str.isidentifier, name.split("."))) and "__main__" not in name else "(unnamed)"

    @property
    def runs_code(self) -> bool:
        return self.metric is not None and not built_in(str(self.metric_name))

    @property
    def record(self) -> dict[str, object]:
        return {
            "format": FORMAT,
            "reference": self.reference,
            "metric": self.metric_name,
            "names": {**self.names},
        }

    @property
    def flags(self) -> list[str]:
        chosen = {"--reference": self.reference, "--metric": self.metric_name}
        words = [word for flag, value in chosen.items() if value is not None for word in (flag, value)]
        return words + [word for pair in self.names.items() for word in ("--name", *pair)]

    def or_last(self, store: Store) -> "Options":
        """What is not given is as in the store's last report. No file may choose code to run."""
        last = Options.read(store.root / "report" / OPTIONS)
        if self.metric is None and last.runs_code:
            raise UserError(
                f"The last report is of the metric {last.metric}, which is code. Give the metric again."
            )
        return replace(last, **{key: value for key, value in vars(self).items() if value})


def give_names(conditions: Sequence[Condition], names: Mapping[str, str]) -> None:
    """A key is a condition's name, a model, or what tells one row of a condition, as for the reference."""
    if not isinstance(names, Mapping) or not all(isinstance(t, str) for pair in names.items() for t in pair):
        raise UserError("names maps a row to its short name, as in {'csp_lda': 'CSP+LDA'}.")
    entries = [entry for condition in conditions for entry in condition.entries]
    models, labels = {entry.model for entry in entries}, {condition.label for condition in conditions}
    given: dict[Entry, str] = {}
    for key in sorted(names, key=lambda key: key not in models):  # a row's own name overrides its model's
        if not names[key].strip() or not names[key].isprintable():
            raise UserError(f"The name for '{key}' must be one line of text, and is {names[key]!r:.60}.")
        if key in models:
            own = (entry for entry in entries if entry.model == key)
            given |= {e: min(e.label, e.brief, key=len).replace(key, names[key], 1) for e in own}
        elif rows := [row for condition in conditions for row in _one_row(condition, key)]:
            given |= dict.fromkeys(rows, names[key])
        elif key not in labels:
            known = [*sorted(models), *(entry.brief for entry in entries), *sorted(labels)]
            raise unknown_choice("row to name", key, dict.fromkeys(known))
    for entry, name in given.items():
        entry.former, entry.label, entry.brief = (entry.label, entry.brief), name, name
    for condition in conditions:
        condition.label = names.get(condition.label, condition.label)
    for alike in ([c.label for c in conditions], *([e.label for e in c.entries] for c in conditions)):
        for name, count in Counter(alike).items():
            if count > 1 and name in names.values():
                raise UserError(f"'{name}' would name {count} things in one table. Give each its own name.")


def _one_row(condition: Condition, key: str) -> list[Entry]:
    rows = [entry for entry in condition.entries if key in entry.names] or matching(condition.entries, key)
    if rows[1:]:
        choices = ", ".join(f"'{entry.brief}'" for entry in rows[:10])
        raise UserError(f"'{key}' fits {len(rows)} rows on {condition.label}. Name one of {choices}.")
    return rows
