"""Stored units, each under the name that a report gives its experiment."""

from collections.abc import Sequence
from dataclasses import replace

from mibci.results.grouping import Condition, Entry, conditions_of, find_conditions, lone_run
from mibci.results.naming import name_all
from mibci.store.units import Store, StoredUnit


def listed_units(store: Store, *, tried: bool = False) -> list[StoredUnit]:
    """Once for each condition that a unit belongs to. Those that a search passed over come on request."""
    return [unit for row in _rows(find_conditions(store, tried=tried)) for unit in _labelled(*row)]


def named_in(store: Store | None, units: Sequence[StoredUnit]) -> list[StoredUnit]:
    """The units of one run, named among the others of their store if they have one."""
    keys = {unit.key for unit in units}
    rows = _rows(find_conditions(store)) if store and keys else []
    rows = [row for row in rows if keys <= row[1].by_key.keys()] or _rows(conditions_of(map(lone_run, units)))
    rows.sort(key=lambda row: (bool(row[1].search), row[1].planned))
    return [unit for row in rows[:1] for unit in _labelled(*row) if unit.key in keys]


def _rows(conditions: list[Condition]) -> list[tuple[Condition, Entry]]:
    name_all(conditions)
    return [(condition, entry) for condition in conditions for entry in condition.entries]


def _labelled(condition: Condition, entry: Entry) -> list[StoredUnit]:
    name, choices = condition.name_of(entry), entry.search.choices if entry.search else {}
    return [
        replace(unit, record=unit.record | {"condition": name, "searched": choices.get(unit.key)})
        for unit in entry.units
    ]
