"""Which W&B run stands for an experiment or a set of tables, and what it has been sent."""

import os
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from mibci.atomic import write_json
from mibci.hashing import key_of
from mibci.settings import LoggerSettings
from mibci.store.soundness import FORMAT, Damaged, read_record, sound_records
from mibci.store.units import Store

DESTINATION = ("project", "entity", "group")
_SHAPE = {"run_id": str, "destination": {"*": str}, "sent": {"*": dict}}
_OF_AN_AGENT = {"agent": {"run_id": str, "sweep_id": str, "parameters": dict}}


def mirror_folder(store: Store) -> Path:
    return store.root / "wandb"


def last_logger(store: Store) -> LoggerSettings:
    """For commands that have no `logger` settings: where this store was last mirrored to."""
    known = _last_destination(store)
    return LoggerSettings("wandb", known.get("project"), known.get("entity"), known.get("group"))


def agents_of(store: Store, key: str) -> list[dict[str, Any] | None]:
    """For each run that stands for an experiment, the agent's order that it answers, if any."""
    folder = mirror_folder(store) / "ledger"
    records = sound_records(sorted(folder.glob(f"{key}-*.json")), _OF_AN_AGENT, "Its run is not updated.")
    agents = [record["agent"] for record in records.values()]
    return agents + [None] * (not agents or (folder / f"{key}.json").exists())


def _last_destination(store: Store) -> dict[str, str]:
    paths = sorted(mirror_folder(store).glob("ledger/[!.]*.json"), key=lambda path: path.stat().st_mtime)
    records = list(sound_records(paths, _SHAPE, "`mibci sync` writes it anew.").values())
    return records[-1]["destination"] if records else {}


def _recovered(store: Store, key: str) -> dict[str, Any]:
    """What can be told of a lost ledger. The client names its own folders after their run."""
    folders = sorted(mirror_folder(store).glob(f"*run-*-{key}*"), key=lambda folder: folder.stat().st_mtime)
    run_id = key + folders[-1].name.partition(key)[2].partition("-")[0] if folders else ""
    return {"run_id": run_id, "destination": _last_destination(store)}


@dataclass
class Ledger:
    path: Path
    run_id: str  # partly random, as W&B never takes a deleted run's id again
    destination: dict[str, str] = field(default_factory=dict)  # remembered for `mibci sync`
    sent: dict[str, Any] = field(default_factory=dict)  # by address
    labels: dict[str, Any] = field(default_factory=dict)  # the name and the tags that the user gave
    agent: dict[str, Any] | None = None  # the order of `wandb agent`, if the run is a trial of its sweep

    @classmethod
    def open(cls, store: Store, key: str, logger: dict[str, Any]) -> Self:
        agent = logger.get("agent")  # which may ask for the same experiment twice
        path = mirror_folder(store) / "ledger" / f"{key}{'-' + key_of(agent['run_id']) if agent else ''}.json"
        try:
            stored = read_record(path, shape=_SHAPE) if path.exists() else {}
        except Damaged as damage:
            print(f"Warning: {damage} It is set aside as {store.set_aside(path)}, and written anew.")
            stored = _recovered(store, key)
        run_id = stored.get("run_id", "")
        if agent:
            run_id = agent["run_id"]
        elif not re.fullmatch(r"[0-9a-f]{26}", run_id):
            run_id = key + os.urandom(3).hex()
        destination = stored.get("destination", {}) | {
            name: logger[name] for name in DESTINATION if logger[name]
        }
        if agent:  # the run exists already, in the sweep's project
            destination |= {name: agent[name] for name in DESTINATION if agent.get(name)}
        before = stored.get("labels", {})
        given = {"name": logger["name"], "tags": [*dict.fromkeys([*before.get("tags", []), *logger["tags"]])]}
        labels = before | {name: value for name, value in given.items() if value}
        ledger = cls(path, run_id, destination, stored.get("sent", {}), labels, agent)
        known = (stored.get("run_id"), stored.get("destination"), before)
        if not path.exists() or (run_id, destination, labels) != known:
            ledger.save()
        return ledger

    @property
    def project(self) -> str:
        return self.destination.get("project") or os.environ.get("WANDB_PROJECT") or "mibci"

    @property
    def group(self) -> str | None:
        return self.destination.get("group") or os.environ.get("WANDB_RUN_GROUP")

    def address(self, offline: bool) -> str:
        server = "offline" if offline else os.environ.get("WANDB_BASE_URL", "online")
        return (
            f"{server} {self.destination.get('entity') or os.environ.get('WANDB_ENTITY', '')}/{self.project}"
        )

    def save(self) -> None:
        content = {name: value for name, value in asdict(self).items() if name != "path"}
        write_json(self.path, {"format": FORMAT, **content})
