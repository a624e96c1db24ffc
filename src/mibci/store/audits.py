"""A finished audit, and its files under DIR/audit."""

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mibci.atomic import write_json, written_aside
from mibci.plain_text import Row, write_csv
from mibci.settings import is_leaky
from mibci.store import migrate
from mibci.store.soundness import FORMAT, Kind, sound_records
from mibci.store.units import Store

RECORD, FIGURE = "audit.json", "audit.png"
AS_GIVEN = "as_given"  # names the model itself among its retrained variants
_SCORE = ("accuracy", "low", "high", "chance", "p")
_MARKS = ("simulated", "leaky")
COLUMNS = {
    "probes": ("probe", *_SCORE, "p_holm", "subjects", "n_test", "sees", "note", *_MARKS),
    "subjects": ("probe", "subject", *_SCORE, "p_corrected", "n_test", *_MARKS),
    "retraining": (
        *("variant", "accuracy", "low", "high", "difference", "difference_low", "difference_high", "p"),
        *("overrides", "note", "alignment", "adaptation", *_MARKS),
    ),
}


@dataclass(frozen=True)
class Findings:
    key: str  # that of the experiment
    title: str
    settings: dict[str, Any]
    simulated: bool
    probes: list[Row]
    subjects: list[Row]
    retraining: list[Row]  # the model as given, if it is stored, and then its variants
    sentences: list[str]
    notes: list[str]  # on the method
    fingerprints: dict[str, str] = field(default_factory=dict)  # by subject

    @property
    def leaky(self) -> bool:
        return is_leaky(self.settings)

    def rows(self, table: str) -> list[Row]:
        """Those of one of the CSV files. A value that does not exist is None."""
        marked = (row | {"simulated": self.simulated, "leaky": self.leaky} for row in getattr(self, table))
        return [{name: row.get(name) for name in COLUMNS[table]} for row in marked]

    def folder(self, store: Store) -> Path:
        return store.root / "audit" / self.key


def stored_audits(store: Store, key: str = "[!.]*") -> list[Findings]:
    """All, or that of one experiment. A damaged one is named on stderr and left out."""
    paths, kind = sorted(store.root.glob(f"audit/{key}/{RECORD}")), Kind({"findings": dict}, migrate.audit)
    records = sound_records(paths, kind, "`mibci audit` writes it anew.").values()
    return sorted((Findings(**record["findings"]) for record in records), key=lambda findings: findings.title)


def write_findings(findings: Findings, store: Store, text: str, figure: bytes) -> None:
    """To the audit's own folder, and to the one above it, which thus shows the latest.

    probes.csv: A row per `probe`, with `accuracy`, its interval from `low` to `high`, `chance`, `p`,
        `p_holm`, `subjects`, `n_test`, what it `sees`, and a `note` if it has no value.
    subjects.csv: A row per probe and `subject`. `p_corrected` allows for the probes, and by their maximum for
        the subjects.
    retraining.csv: A row per `variant`, from `as_given` on, with `accuracy`, `low`, `high`, the `difference`
        from `difference_low` to `difference_high`, `p`, `overrides`, `note`, `alignment` and `adaptation`. A
        rerun without `--retrain` keeps it.
    summary.txt, audit.png: What was printed, and the figure.
    KEY/audit.json: `findings`, which holds all of this with the settings and the subjects' `fingerprints`.
    """
    contents = {"summary.txt": text + "\n"}
    for table, columns in COLUMNS.items():
        write_csv(file := io.StringIO(), columns, findings.rows(table))
        contents[f"{table}.csv"] = file.getvalue()
    files = {name: content.encode("utf-8", "backslashreplace") for name, content in contents.items()}
    own = findings.folder(store)
    if own.is_file() or ((own / RECORD).exists() and not stored_audits(store, findings.key)):
        store.set_aside(own)
    for folder in (own, own.parent):
        for name, content in (files | {FIGURE: figure}).items():
            with written_aside(folder / name) as aside:
                aside.write_bytes(content)
    write_json(own / RECORD, {"format": FORMAT, "findings": vars(findings)})
