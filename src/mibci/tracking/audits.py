"""What W&B is shown of an experiment's audit, which may exist before any of its units does."""

import sys
from contextlib import redirect_stderr
from typing import Any

from mibci.plain_text import Row
from mibci.store.audits import AS_GIVEN, COLUMNS, Findings, stored_audits
from mibci.store.units import Store


def audit_of(store: Store, key: str) -> Findings | None:
    with redirect_stderr(sys.stdout):  # where the mirror's user hears of damage
        return next(iter(stored_audits(store, key)), None)


def untrained_experiment(audit: Findings) -> dict[str, Any]:
    """Stands in for the record of an experiment that has only been audited."""
    return {"key": audit.key, "settings": audit.settings, "simulated": audit.simulated, "units": []}


def audit_summary(audit: Findings) -> Row:
    scores = {row["probe"]: row["accuracy"] for row in audit.rows("probes")}
    scores |= {row["variant"]: row["accuracy"] for row in audit.rows("retraining")}
    known = {name: score for name, score in scores.items() if score is not None and name != AS_GIVEN}
    return {
        f"audit/{name}": value for name, value in (known | {"summary": " ".join(audit.sentences)}).items()
    }


def audit_tables(audit: Findings) -> dict[str, list[Row]]:
    return {f"audit_{name}": audit.rows(name) for name in COLUMNS}
