"""What W&B is shown of a search that has ended: the chosen units, as one experiment."""

from pathlib import Path
from typing import Any

from mibci.hashing import key_of
from mibci.results.grouping import searched_condition
from mibci.results.naming import name_all
from mibci.store.searches import read_search
from mibci.store.units import Store


def searched_experiment(store: Store, path: Path) -> dict[str, Any] | None:
    """Stands in for an experiment's record. None if no chosen unit is stored."""
    search = read_search(path)
    if (condition := searched_condition(store, search)) is None:
        return None
    name_all([condition])
    (entry,) = condition.entries
    return {
        "key": key_of(search.record["key"], sorted(search.choices)),
        "name": condition.name_of(entry),
        "settings": entry.units[0].settings,
        "subjects": search.record["subjects"],
        "seeds": entry.seeds,
        "simulated": condition.simulated,
        "choices": search.choices,
        "units": [
            {
                "key": u.key,
                "subjects": [*u.record["subjects"]],
                "fold": u.record["fold"],
                "seed": u.record["seed"],
            }
            for u in entry.units
        ],
    }
