"""The record under `output_dir`. docs/stored-format.md describes it."""

import csv
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mibci.atomic import set_aside, write_json
from mibci.errors import UserError
from mibci.news import say
from mibci.store import soundness
from mibci.store.soundness import FORMAT, Damaged, read_record, sound_records

RECORD, PREDICTIONS, CURVE = "unit.json", "predictions.npz", "curve.csv"
WEIGHTS, PREPROCESSING = "weights.safetensors", "preprocessing.npz"
PICKLE = "model.pickle"  # of a model that was given as an object; read only with trust_code
STEPS = "steps.pickle"  # the fitted preprocess.steps; likewise
DECODER = "decoder.json"  # an exported decoder's record
_ANSWERS = ("subject", "session", "run", "trial", "label", "probabilities")
_RETRAIN = "The command that trained it will set it aside and train it again."

# A run asks after a unit many times. By folder: its files' sizes and times, and whether they were whole.
_verdicts: dict[Path, tuple[list[tuple[str, int, int]], bool]] = {}


@dataclass(frozen=True)
class StoredUnit:
    """One fold with one seed, in its folder.

    unit.json: The settings, data, counts and versions, with the keys below.
    predictions.npz: `subject`, `session`, `run`, `trial`, `label` (an index into `signal.classes`) and
        `probabilities` (trials, classes). With windows, also `window_probabilities` (trials, windows,
        classes).
    curve.csv: `epoch`, `stage`, `lr`, `train_loss`, `train_accuracy` and `seconds`. With validation, also
        `validation_loss`, `validation_accuracy` and the monitored score, and under `train.track_test`,
        `test_accuracy`. Fine-tuning follows pretraining as stages 3 and 4. A vote has its voters' mean, in
        which one that has stopped keeps its last values, and the sum of their seconds.
    weights.safetensors: A network's `state_dict`, or a classical decoder's fitted arrays. A vote's names
        start with `voters.0.` and so on, and a plain module's with `net.`. A pipeline is one array, `pickle`,
        in the form below.
    preprocessing.npz: `recording_trials`, the median length of the training recordings. Their steps add
        alignment's `reference`, the `mean` and `scale` of `standardise=channel`, the `eog` coefficients (EEG,
        EOG), and the square matrices `interpolation`, `ica` and `rereference`.
    model.pickle: Of a model that was given as an object, a line with the version of Python, then a
        cloudpickle of it and of the global values that it uses. `settings.model._code_` is its digest.
    steps.pickle: The fitted `preprocess.steps`, in the same form.
    """

    folder: Path
    record: dict[str, Any]

    @classmethod
    def open(cls, folder: Path) -> "StoredUnit":
        if not (folder / RECORD).is_file():
            raise UserError(
                f"{folder} is not a unit's folder. `mibci results DIR` lists them in its `unit` column."
            )
        return cls.read(folder)

    @classmethod
    def read(cls, folder: Path) -> "StoredUnit":
        return cls(folder, read_record(folder / RECORD, shape=soundness.UNIT))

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
        soundness.check_sum(path := self.folder / PREDICTIONS, self.record)
        with soundness.reading(path), np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)

    def curve(self) -> list[dict[str, float]]:
        """One entry per epoch; empty for a classical decoder."""
        path = self.folder / CURVE
        self._check_curve()
        with soundness.reading(path), path.open(newline="", encoding="utf-8") as file:
            return [
                {name: float(value) for name, value in row.items() if value} for row in csv.DictReader(file)
            ]

    def check_answers(self) -> None:
        if not soundness.check_sum(path := self.folder / PREDICTIONS, self.record):
            soundness.check_arrays(path, _ANSWERS)

    def _check_curve(self) -> None:
        if not soundness.check_sum(path := self.folder / CURVE, self.record):
            soundness.check_curve(path, self.record["epochs"])  # one that is cut short would parse

    def check_rest(self) -> None:
        """The model's files may be absent, since users delete weights to save room."""
        self._check_curve()
        if (path := self.folder / WEIGHTS).exists():
            soundness.check_weights(path)
        if (path := self.folder / PREPROCESSING).exists() and not soundness.check_sum(path, self.record):
            soundness.check_arrays(path)

    def check_model(self) -> None:
        """For what needs the model itself."""
        soundness.check_weights(self.folder / WEIGHTS)
        soundness.check_arrays(self.folder / PREPROCESSING)
        self.check_sums()

    def check_sums(self) -> None:
        """Of the model's files. This reads the weights whole, so listing a store does without it."""
        names = (WEIGHTS, PREPROCESSING, PICKLE, STEPS)
        soundness.check_sums((self.folder / name for name in names), self.record)


@dataclass(frozen=True)
class Store:
    """An `output_dir`.

    experiments/KEY.json: The `settings`, `subjects`, `seeds` and `units` that were asked for. `recipe` has
        the `name` of any `recipe=NAME`, the recipe's `epochs`, and the `departures` from the config files.
        The trials of a search carry `search_trial`.
    calls/KEY.json: The `time`, the `command` (empty in a notebook), the keys of its `experiments`, and in
        `code` the text of your script, modules and configs, less recognised secrets. It is never run. Each
        paper's table also has one, of its last call, with no experiments.
    searches/KEY.json: The `sampler`, the `space` as it was typed, the settings that `varied`, the `subjects`,
        the `metric` and the `studies`. A study has its `folds`, its number of `trials`, the `chosen` values
        with their `validation` score and `units`, `n_units`, and the keys that it `tried`. `tried_earlier`
        has those of earlier calls.
    pretrained/KEY/: `pretrained.json`, with weights and preprocessing as in a unit.
    work/KEY/: An unfinished unit's checkpoint, which is private and is read without running code; its curve
        so far; and `failure.json` if it failed.
    """

    root: Path

    @classmethod
    def existing(cls, root: Path) -> "Store":
        if not any((root / name).is_dir() for name in ("units", "experiments", "audit")):
            raise UserError(f"{root} holds no results. Give the output_dir of a run, such as `outputs`.")
        return cls(root.absolute())

    def unit_folder(self, key: str) -> Path:
        return self.root / "units" / key

    def work_folder(self, key: str) -> Path:
        """Holds an unfinished unit's checkpoint, and the reason if it failed."""
        return self.root / "work" / key

    def has(self, key: str) -> bool:
        """Whether the unit is stored whole. Damage is named on stderr, once."""
        folder = self.unit_folder(key)
        try:
            state = sorted((p.name, (s := p.stat()).st_size, s.st_ctime_ns) for p in folder.iterdir())
        except OSError:
            if not os.path.lexists(folder):
                return False
            state = []
        if folder not in _verdicts or _verdicts[folder][0] != state:
            if damage := self.damage(key):
                say(f"{damage} The unit counts as missing.")
            _verdicts[folder] = state, damage is None
        return _verdicts[folder][1]

    def damage(self, key: str) -> Damaged | None:
        """The first fault in the unit's files."""
        try:
            unit = StoredUnit.read(self.unit_folder(key))
            if unit.key != key:
                raise Damaged(unit.folder / RECORD, f"it is the record of unit {unit.key}")
            unit.check_answers()
            unit.check_rest()
            unit.check_sums()
        except Damaged as damage:
            return damage
        return None

    def set_aside(self, path: Path) -> Path:
        """Move a damaged file or folder of the store to `damaged/`, where nothing reads or removes it."""
        kept = set_aside(path, self.root / "damaged" / path.parent.relative_to(self.root))
        say(f"The damaged {path.relative_to(self.root)} is set aside as {kept}.")
        return kept

    def set_aside_if_damaged(self, path: Path, shape: Any) -> None:
        """Of a record that is about to be written."""
        if path.exists() and not sound_records([path], shape, "It is written anew."):
            self.set_aside(path)

    def clear_work(self, key: str) -> None:
        """Make the work folder, and set aside what is damaged in it. The caller holds its lock."""
        work = self.work_folder(key)
        if work.exists() and not work.is_dir():
            self.set_aside(work)
        work.mkdir(exist_ok=True)
        for path in work.glob("checkpoint*"):
            from mibci.training.checkpoint import load_checkpoint  # it imports torch

            if path.suffix != ".partial" and load_checkpoint(path) is None:
                self.set_aside(path)

    def unit(self, key: str) -> StoredUnit:
        return StoredUnit.open(self.unit_folder(key))

    def unit_folders(self) -> list[Path]:
        """With whatever else has a unit's name, such as a broken link."""
        paths = sorted(self.root.glob("units/[!.]*"))
        return [path for path in paths if re.fullmatch("[0-9a-f]{20}", path.name) or path.is_dir()]

    def units(self) -> list[StoredUnit]:
        """Those whose scores can be read. Damage is named on stderr."""
        found = []
        for folder in self.unit_folders():
            try:
                unit = StoredUnit.read(folder)
                unit.check_answers()
            except Damaged as damage:
                say(f"{damage} The unit is left out. {_RETRAIN}")
                continue
            found.append(unit)
            try:
                unit.check_rest()
            except Damaged as damage:
                say(f"{damage} The unit's scores stand. {_RETRAIN}")
        return found

    def note_experiment(self, key: str, content: dict[str, Any]) -> None:
        self.set_aside_if_damaged(path := self.root / "experiments" / f"{key}.json", soundness.EXPERIMENT)
        if not path.exists():
            write_json(path, {"format": FORMAT, "key": key, **content})

    def experiments(self) -> list[dict[str, Any]]:
        """What was asked for, finished or not."""
        paths = sorted(self.root.glob("experiments/[!.]*.json"))
        outcome = "Its stored units are still read, and its command writes it anew."
        return list(sound_records(paths, soundness.EXPERIMENT, outcome).values())

    def note_failure(self, key: str, reason: str, details: str = "") -> None:
        write_json(
            self.work_folder(key) / "failure.json", {"format": FORMAT, "reason": reason, "details": details}
        )

    def failure(self, key: str) -> dict[str, Any] | None:
        path = self.work_folder(key) / "failure.json"
        if not path.exists() or self.has(key):
            return None
        try:
            return read_record(path, shape={"reason": str, "details": str})
        except Damaged as damage:
            return {"reason": f"The reason is lost: {damage}", "details": ""}


def units_under(path: Path) -> list[StoredUnit]:
    """The units of an output folder, or the one whose folder this is."""
    return [StoredUnit.open(path.absolute())] if (path / RECORD).is_file() else Store.existing(path).units()


def unit_lock(work_folder: Path) -> Path:
    """Held by the process that trains the unit."""
    return work_folder.with_suffix(".lock")
