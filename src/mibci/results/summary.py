"""What a run prints when it ends."""

from collections.abc import Mapping, Sequence
from typing import Any

from mibci.config.recipe import Recipe
from mibci.metrics import chance_bound
from mibci.plain_text import Row, aligned
from mibci.results.adaptation import ADAPTATIONS, adaptation_of
from mibci.results.description import departures_of, describe, name_of, overrides, shown
from mibci.results.leaks import LEAKY_KEY, LEAKY_NOTE
from mibci.results.scores import mean_and_sd, subject_means
from mibci.settings import flatten, is_leaky
from mibci.store.units import StoredUnit

HEADINGS = {
    "accuracy": "accuracy %",
    "f1": "macro F1 %",
    "kappa": "kappa",
    "majority": "majority %",
    "window_accuracy": "per window %",
    "best_test_epoch_accuracy": "best test epoch % (!)",
    "best_test_epoch_window_accuracy": "same, per window % (!)",
}
OPTIMISM_NOTE = (
    "(!) Test labels chose this epoch. It measures the optimism of that practice and is not a result."
)
SIMULATED_NOTE = "SIMULATED data: these scores say nothing about real EEG."


def number(score: str, value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.3f}" if score == "kappa" else f"{100 * value:.1f}"


def spread(score: str, subjects: Mapping[str, Row]) -> str:
    mean, sd = mean_and_sd([row[score] for row in subjects.values()])
    return number(score, mean) + ("" if sd is None else f" ± {number(score, sd)}")


def _shown(*tables: Mapping[str, Row]) -> list[str]:
    rows = [row for table in tables for row in table.values()]
    return [score for score in HEADINGS if any(row[score] is not None for row in rows)]


def experiment_summary(units: Sequence[StoredUnit], planned: int, recipe: Recipe) -> str:
    """What ran, and a table per subject."""
    settings, data = units[0].settings, units[0].record["data"]
    title = name_of(settings, recipe)
    lines = [title, *(f"  {label:<10} {phrase}" for label, phrase in describe(units).items()), ""]
    notes = list(dict.fromkeys(note for unit in units for note in unit.record["data"]["notes"]))
    if subjects := subject_means(units):
        lines += [_per_subject(subjects), "", *_reading(units, subjects)]
    else:
        lines += [
            f"Trained on all {unit.record['n_train']} trials, so there is no score: {unit.folder}"
            for unit in units
        ]
    if len(units) < planned:
        lines.append(f"INCOMPLETE: {len(units)} of {planned} units are stored.")
    lines += [f"Note: {note}" for note in notes]
    return "\n".join(lines + [LEAKY_NOTE] * is_leaky(settings) + [SIMULATED_NOTE] * data["simulated"])


def _per_subject(subjects: Mapping[str, Row]) -> str:
    scores = _shown(subjects)
    rows = [["subject", "train", "test", *(HEADINGS[score] for score in scores)]]
    for subject, row in subjects.items():
        rows.append(
            [subject, f"{row['n_train']:.0f}", f"{row['n_test']:.0f}", *(number(s, row[s]) for s in scores)]
        )
    return aligned([*rows, ["mean ± SD", "", "", *(spread(score, subjects) for score in scores)]])


def _reading(units: Sequence[StoredUnit], subjects: Mapping[str, Row]) -> list[str]:
    n_classes, seeds = len(units[0].classes), len({unit.record["seed"] for unit in units})
    per_fold = max(1, round(min(row["n_independent"] for row in subjects.values())))
    tied = any(row["n_independent"] < row["n_test"] for row in subjects.values())
    lines = [
        f"Chance is {100 / n_classes:.1f}%; on a fold of {per_fold} {'independent ' * tied}test trials, "
        f"guessing stays at or below {100 * chance_bound(per_fold, n_classes):.1f}% in 95 runs of 100.",
        f"Each subject is averaged over its folds and {seeds} seed(s); ± is the SD over subjects.",
    ]
    # Guessing among n classes misses this often only in 1 run of 1000.
    total = round(sum(row["n_independent"] for row in subjects.values()))
    mean = mean_and_sd([row["accuracy"] for row in subjects.values()])[0] or 0.0
    if mean < chance_bound(total, n_classes, alpha=0.999):
        lines.append(
            "WARNING: the mean is well below chance. Check the labels, and the class balance of the folds."
        )
    return lines + [OPTIMISM_NOTE] * any(score.startswith("best_test") for score in _shown(subjects))


def sweep_summary(experiments: Sequence[tuple[dict[str, Any], Recipe, Sequence[StoredUnit], int]]) -> str:
    """One row for each (settings, recipe, stored units, planned units), with what it changes in its file."""
    changes = [departures_of(recipe) for _, recipe, _, _ in experiments]
    flat = [{LEAKY_KEY: False} | flatten(e[0]) | own for e, own in zip(experiments, changes, strict=True)]
    common = {
        key: value for key, value in changes[0].items() if all((key, value) in c.items() for c in changes)
    }
    keys = _telling_keys(flat, [key for own in changes for key in own if key not in common])
    tables = [subject_means(units) for _, _, units, _ in experiments]
    scores = _shown(*tables)
    rows = [
        [*(key.removesuffix(".name") for key in keys), "subjects", "units", *(HEADINGS[s] for s in scores)]
    ]
    for settings, subjects, (_, _, units, planned) in zip(flat, tables, experiments, strict=True):
        counts = [str(len(subjects)), f"{len(units)}/{planned}"]
        rows.append(
            [
                *(shown(settings.get(key, "-")) for key in keys),
                *counts,
                *(spread(s, subjects) for s in scores),
            ]
        )
    stored = [unit for _, _, units, _ in experiments for unit in units]
    aligned_on_test = {
        f"{unit.settings['model']['name']}: alignment is {describe([unit])['alignment']}."
        for unit in stored
        if unit.settings["preprocess"]["alignment"] in ("past", "all")
    }
    lines = [aligned(rows, left=len(keys)), "", *[f"Every row has {overrides(common)}."] * bool(common)]
    lines += ["± is the SD over subjects.", *sorted(aligned_on_test)]
    lines += [LEAKY_NOTE] * any(settings[LEAKY_KEY] for settings in flat)
    adapted = {(unit.settings["model"]["name"], adaptation_of(unit.settings)) for unit in stored}
    lines += [
        f"{model} with train.adaptation={method}: {ADAPTATIONS[method]}."
        for model, method in sorted(adapted)
        if method != "none"
    ]
    lines += [OPTIMISM_NOTE] * any(score.startswith("best_test") for score in scores)
    return "\n".join(lines + [SIMULATED_NOTE] * any(unit.record["data"]["simulated"] for unit in stored))


def _telling_keys(flat: Sequence[dict[str, Any]], changed: Sequence[str]) -> list[str]:
    """The names and the `changed` keys, then as few more as it takes to tell the rows apart."""
    keys = list(dict.fromkeys(["model.name", "dataset.name", "protocol.name", *changed]))
    keys += [LEAKY_KEY] * any(settings[LEAKY_KEY] for settings in flat)

    def distinct(chosen: list[str]) -> int:
        return len({repr([settings.get(key) for key in chosen]) for settings in flat})

    for key in dict.fromkeys(key for settings in flat for key in settings):
        if distinct([*keys, key]) > distinct(keys):
            keys.append(key)
    return keys
