"""The record under `output_dir`. docs/stored-format.md describes it."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from mibci.atomic import write_json
from mibci.errors import UserError

FORMAT = 1
RECORD, PREDICTIONS, CURVE = "unit.json", "predictions.npz", "curve.csv"


def read_record(path: Path, newest: int = FORMAT) -> dict[str, Any]:
    """A JSON file that carries a format version."""
    try:
        record = json.loads(path.read_bytes())
        too_new = record["format"] > newest
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise UserError(f"{path} is damaged ({error}). Restore it, or delete it and run again.") from error
    if too_new:
        raise UserError(
            f"{path} has format {record['format']}, and this mibci reads up to {newest}. Upgrade mibci."
        )
    return record


@dataclass(frozen=True)
class StoredUnit:
    folder: Path
    record: dict[str, Any]

    @classmethod
    def open(cls, folder: Path) -> "StoredUnit":
        if not (folder / RECORD).is_file():
            raise UserError(
                f"{folder} is not a unit's folder. `mibci results DIR` lists them in its `unit` column."
            )
        return cls(folder, read_record(folder / RECORD))

    @property
    def key(self) -> str:
        return self.record["key"]

    @property
    def settings(self) -> dict[str, Any]:
        return self.record["settings"]

    @property
    def classes(self) -> list[str]:
        return self.record["signal"]["classes"]

    def predictions(self) -> dict[str, np.ndarray]:
        """Per test trial: subject, session, run, trial, label and probabilities."""
        try:
            with np.load(self.folder / PREDICTIONS, allow_pickle=False) as arrays:
                return dict(arrays)
        except (OSError, EOFError, ValueError, BadZipFile) as error:
            raise UserError(
                f"{self.folder / PREDICTIONS} is damaged. Delete its folder and run again."
            ) from error

    def curve(self) -> list[dict[str, float]]:
        """One entry per epoch; empty for a classical decoder."""
        with (self.folder / CURVE).open(newline="", encoding="utf-8") as file:
            return [
                {name: float(value) for name, value in row.items() if value} for row in csv.DictReader(file)
            ]


@dataclass(frozen=True)
class Store:
    root: Path

    @classmethod
    def existing(cls, root: Path) -> "Store":
        if not any((root / name).is_dir() for name in ("units", "experiments")):
            raise UserError(f"{root} holds no results. Give the output_dir of a run, such as `outputs`.")
        return cls(root.absolute())

    def unit_folder(self, key: str) -> Path:
        return self.root / "units" / key

    def work_folder(self, key: str) -> Path:
        """Holds an unfinished unit's checkpoint, and the reason if it failed."""
        return self.root / "work" / key

    def has(self, key: str) -> bool:
        return (self.unit_folder(key) / RECORD).exists()

    def unit(self, key: str) -> StoredUnit:
        return StoredUnit.open(self.unit_folder(key))

    def units(self) -> list[StoredUnit]:
        return [
            StoredUnit(path.parent, read_record(path)) for path in sorted(self.root.glob(f"units/*/{RECORD}"))
        ]

    def note_experiment(self, key: str, content: dict[str, Any]) -> None:
        if not (path := self.root / "experiments" / f"{key}.json").exists():
            write_json(path, {"format": FORMAT, "key": key, **content})

    def experiments(self) -> list[dict[str, Any]]:
        """What was asked for, finished or not."""
        return [read_record(path) for path in sorted(self.root.glob("experiments/*.json"))]

    def note_failure(self, key: str, reason: str, details: str = "") -> None:
        write_json(
            self.work_folder(key) / "failure.json", {"format": FORMAT, "reason": reason, "details": details}
        )

    def failure(self, key: str) -> dict[str, Any] | None:
        path = self.work_folder(key) / "failure.json"
        return read_record(path) if path.exists() and not self.has(key) else None


def units_under(path: Path) -> list[StoredUnit]:
    """The units of an output folder, or the one whose folder this is."""
    return [StoredUnit.open(path.absolute())] if (path / RECORD).is_file() else Store.existing(path).units()


def unit_lock(work_folder: Path) -> Path:
    """Held by the process that trains the unit."""
    return work_folder.with_suffix(".lock")
