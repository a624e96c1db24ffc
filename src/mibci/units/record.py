"""The files of a finished unit."""

import csv
import platform
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from mibci.atomic import write_json
from mibci.data.independence import trial_digests
from mibci.store.provenance import code_commit
from mibci.store.soundness import FORMAT, checksums
from mibci.store.trained import TrainedModel
from mibci.store.units import CURVE, PREDICTIONS, RECORD
from mibci.training.pinned import require_unchanged
from mibci.training.task import History
from mibci.units.cleaning import cleaning_of
from mibci.units.ingredients import make_source
from mibci.units.plan import NUMERICAL_REVISION
from mibci.units.starting import origin_of, people_seen
from mibci.units.unit import Unit

_LIBRARIES = "mibci torch lightning torch-geometric braindecode moabb mne numpy scipy scikit-learn pyriemann"
_COMMIT = code_commit()  # now, as the checkout may move on while a unit trains


def write_unit(
    folder: Path, unit: Unit, model: TrainedModel, history: History, answers: np.ndarray, run: dict[str, Any]
) -> None:
    """`answers` is (test trials, windows, classes); `run` says where and for how long it trained.

    format, key, fold, seed: The format's number, and the unit's place.
    method: A hash of all in the key but the split, the fold and the seed.
    split: Equal for two units exactly when they have the same test trials, and the same training trials
        before any is rejected.
    settings: `model`, `dataset`, `protocol`, `preprocess`, `train` and `hardware`, resolved, and `trainer` if
        a key that steers training is set. A part is a mapping with `_target_`, and with `_code_` if it was a
        Python object.
    signal: `channels`, `classes`, `sfreq`, `tmin`, `n_samples`, `positions` (metres, head frame) and
        `recorded_sfreq`, of the window without margins. With EOG regression, `eog` names the last channels,
        which have no positions.
    data: `simulated`; each subject's `fingerprints`; `train_subjects`, `train_sessions` and `test_sessions`;
        `drawn_from`, all the subjects of a protocol across subjects; the loader's `notes`; `trained_on`, a
        hash of one training trial of each run, and `people`, hashes of the subjects that the weights have
        seen, both with any pretraining; `pretrained`, the SHA-256 of the starting weights; and `origin`, the
        recordings' paths.
    checksum, checksums: The [CRC-32](docs/stored-format.md#checksums) of this record, and of each other file.
    n_train, n_validation, train_counts: Trials, the last per class.
    epochs, selected_epoch, validation: For a vote, the most of any voter, `null`, and the pooled scores.
    voters: For a vote only, each one's `n_validation`, `epochs`, `selected_epoch` and `validation`.
    transfer: Under the transfer protocols only, the `method` used (`null` if no own label was), `n_own` and
        `own_sessions` of the subject's own training trials, and the key of its `pretraining`.
    cleaning: Only with cleaning, and by subject, the channels `interpolated`, the `components` that ICA
        removed, and per class `rejected_train` and `rejected_test`.
    subjects: By test subject, the `confusion` matrix, whose rows are the true classes, and any optional
        scores.
    run: `device`, `seconds`, `parameters`, `graphs`, `finished`, the epochs `resumed_at`, `platform`,
        `versions` and mibci's git `commit`. `output` is `probabilities`, `scores` or `classes`.
        `timed_choices` has the forms that won where [both were timed](docs/cluster.md#gpus).
        `class_weighted` is true for a classical decoder that was fitted with weights. An adapting unit that
        took another's weights names it in `weights_from`, and counts its seconds too.
    """
    require_unchanged(unit.settings.model)  # it may have read a file as it trained
    folder.mkdir()
    model.save(folder)
    test = unit.cohort.table[unit.fold.test]
    columns = {name: column for name, column in test.columns().items() if name != "group"}
    columns["probabilities"] = answers.mean(axis=1)
    if unit.settings.preprocess.window:
        columns["window_probabilities"] = answers
    np.savez(folder / PREDICTIONS, allow_pickle=False, **columns)
    with (folder / CURVE).open("w", newline="", encoding="utf-8") as file:
        found = dict.fromkeys(name for row in history.curve for name in row)
        names = [name for name in found or ["epoch"] if "/" not in name]
        writer = csv.DictWriter(file, names, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(history.curve)
    training = unit.cohort.table[unit.fold.train]
    source = make_source(unit.settings)
    record = {
        "format": FORMAT,
        "key": unit.key,
        "method": unit.method,
        "split": unit.split,
        "fold": unit.fold.number,
        "seed": unit.seed,
        "settings": unit.description,
        "signal": model.info.to_json(),
        "data": {
            "simulated": unit.cohort.simulated,
            "fingerprints": unit.cohort.fingerprints,
            "drawn_from": unit.drawn_from,
            "train_subjects": training.subjects,
            "train_sessions": np.unique(training.session).tolist(),
            "test_sessions": np.unique(test.session).tolist(),
            "trained_on": _sample_of_training(unit),
            "people": people_seen(unit.settings, unit.cohort.fingerprints, training.subjects),
            "notes": unit.cohort.notes + _transfer_notes(unit),
            # Where the recordings were, for commands that read them again.
            "origin": {"_target_": unit.settings.dataset["_target_"]}
            | {name: getattr(source, name) for name in source.placement if name != "subjects"},
        },
        "checksums": checksums(folder),
        "n_train": len(training),
        "n_validation": int(unit.validation().sum()),
        "train_counts": np.bincount(training.label, minlength=answers.shape[-1]).tolist(),
        "epochs": len(history.curve),
        "selected_epoch": history.selected_epoch,
        "validation": history.validation,
        "subjects": _per_subject(unit, history, answers),
        "run": run | model.learner.facts() | {"resumed_at": history.resumed_at, **_environment()},
    }
    if unit.fold.own is not None:
        record["transfer"] = {
            "method": unit.transfer,
            "n_own": len(unit.fold.own),
            "own_sessions": np.unique(unit.cohort.table.session[unit.fold.own]).tolist(),
            "pretraining": unit.pretraining,
        }
    if cleaned := cleaning_of(unit).facts(unit.whole, unit.fold):
        record["cleaning"] = cleaned
    if origin := origin_of(unit.settings):
        record["data"]["trained_on"] += origin.trained_on
        record["data"]["pretrained"] = origin.digest
    if history.voters:
        record |= {"voters": history.voters, "n_validation": sum(v["n_validation"] for v in history.voters)}
    write_json(folder / RECORD, record)


def _sample_of_training(unit: Unit) -> list[int]:
    """The digest of each run's first training trial, by which `mibci calibrate` knows that recording."""
    table, rows = unit.cohort.table[unit.fold.train], unit.fold.train
    runs = np.stack([np.unique(table.subject, return_inverse=True)[1], table.session, table.run], axis=1)
    first = rows[np.unique(runs, axis=0, return_index=True)[1]]
    return trial_digests(
        unit.cohort.signals()[first[:: 1 + len(first) // 500]][:, : len(unit.cohort.info.eeg)]
    )


def _transfer_notes(unit: Unit) -> list[str]:
    count = int(unit.fold.is_own.sum())
    if unit.transfer or not count or not unit.settings.train.finetune_epochs:
        return []
    return [
        f"Subject {unit.test_subjects[0]}: the {count} own trial(s) lack a class, so the other subjects' "
        "network was not fine-tuned."
    ]


def _per_subject(unit: Unit, history: History, answers: np.ndarray) -> dict[str, dict[str, Any]]:
    """Counts from which every score follows, so that listing a store opens one small file per unit."""
    test, n_classes = unit.cohort.table[unit.fold.test], answers.shape[-1]
    tracked = [row for row in history.curve if "test_accuracy" in row]
    results = {}
    for subject in test.subjects:
        labels, mine = test.label[test.subject == subject], answers[test.subject == subject]
        pairs = labels * n_classes + mine.mean(axis=1).argmax(-1)
        result: dict[str, Any] = {
            "confusion": np.bincount(pairs, minlength=n_classes**2).reshape(n_classes, -1).tolist()
        }
        if (independent := len(set(test[test.subject == subject].groups()))) < len(labels):
            result["n_independent"] = independent
        if unit.settings.preprocess.window:
            result["window_accuracy"] = float(np.mean(mine.argmax(-1) == labels[:, None]))
        for score in ("accuracy", "window_accuracy"):
            if tracked and f"test_{score}" in tracked[0]:
                best = max(tracked, key=lambda row: row[f"test_{score}"])
                result[f"best_test_epoch_{score}"] = best[f"test_{score}/{subject}"]
        results[subject] = result
    return results


@cache
def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES.split():
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            continue
    return found


def _environment() -> dict[str, Any]:
    return {
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "platform": f"{platform.system()} {platform.machine()}",
        "numerical_revision": NUMERICAL_REVISION,
        "versions": _versions(),
        "commit": _COMMIT,
    }
