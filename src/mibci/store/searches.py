"""The record of a search: the settings that each fold got, and the units that were only tried."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mibci.atomic import write_json
from mibci.news import say
from mibci.store import migrate
from mibci.store.soundness import FORMAT, Damaged, Kind, read_record, sound_records
from mibci.store.units import Store

TRIAL = "search_trial"  # marks an experiment's record
_STUDY = {
    "folds": str,
    "trials": int,
    "n_units": int,
    "chosen": {"*": str},
    "validation": float | None,
    "units": [str],
    "tried": [str],
}
_LISTS = {name: [str] for name in ("space", "varied", "subjects", "tried_earlier")}
_SHAPE = Kind({"key": str, "sampler": str, "studies": [_STUDY], **_LISTS}, migrate.search)


@dataclass(frozen=True, eq=False)
class StoredSearch:
    record: dict[str, Any]

    @property
    def studies(self) -> list[dict[str, Any]]:
        return self.record["studies"]

    @property
    def choices(self) -> dict[str, str]:
        """By the key of each chosen unit: its searched values, as overrides."""
        return {
            key: " ".join(f"{name}={value}" for name, value in study["chosen"].items())
            for study in self.studies
            for key in study["units"]
        }

    @property
    def planned(self) -> int:
        return sum(study["n_units"] for study in self.studies)

    @property
    def n_trials(self) -> int:
        return max(study["trials"] for study in self.studies)

    @property
    def nested(self) -> bool:
        return len(self.studies) > 1

    @property
    def tried(self) -> set[str]:
        return {key for study in self.studies for key in study["tried"]}

    @property
    def ever_tried(self) -> set[str]:
        """Of one that was read from the store."""
        return self.tried.union(self.record["tried_earlier"])

    def path(self, store: Store) -> Path:
        return store.root / "searches" / f"{self.record['key']}.json"

    def write(self, store: Store) -> None:
        """A stored or unseeded study tries other values on each call. The earlier ones stay its trials."""
        store.set_aside_if_damaged(path := self.path(store), _SHAPE)
        earlier = read_search(path).ever_tried - self.tried if path.exists() else ()
        write_json(path, {"format": FORMAT} | self.record | {"tried_earlier": sorted(earlier)})


def read_search(path: Path) -> StoredSearch:
    return StoredSearch(read_record(path, shape=_SHAPE))


def stored_searches(store: Store) -> list[StoredSearch]:
    paths = sorted(store.root.glob("searches/[!.]*.json"))
    return list(map(StoredSearch, sound_records(paths, _SHAPE, "Its command writes it anew.").values()))


def whole_experiments(store: Store) -> list[dict[str, Any]]:
    """Without the trials of searches, which may have the same settings and only some of the folds."""
    return [experiment for experiment in store.experiments() if not experiment.get(TRIAL)]


def forget_as_a_grid(store: Store, keys: Collection[str]) -> None:
    """Remove these experiments if all are a search's trials that were stored unmarked. It has marked them."""
    paths = [store.root / "experiments" / f"{key}.json" for key in keys]
    with suppress(Damaged):
        if len(paths) > 1 and all(migrate.may_be_a_trial(read_record(path)) for path in paths):
            for path in paths:
                path.unlink()
            say(
                f"{len(keys)} stored runs now count as this search's trials. "
                "`mibci results --tried` lists them."
            )


def only_tried(experiments: list[dict[str, Any]], searches: list[StoredSearch]) -> set[str]:
    """The keys of the units that a search tried, and that nothing chose or asked for."""
    tried, asked = (
        {unit["key"] for e in experiments if e.get(TRIAL, False) is side for unit in e["units"]}
        for side in (True, False)
    )
    ended = {key for search in searches for key in search.ever_tried}
    if waiting := tried - asked - ended:
        say(
            f"{len(waiting)} unit(s) of a search are left out, as it has not ended. "
            "If it was stopped, the same command goes on with it. After `wandb agent`, run the winner alone."
        )
    return (tried | ended) - asked - {key for search in searches for key in search.choices}
