"""All that W&B is shown: settings, curves and scores, but no signal, weight or single trial."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mibci.config.recipe import shipped_recipe
from mibci.plain_text import Row
from mibci.results.description import name_of
from mibci.results.scores import COLUMNS, SCORES, mean_and_sd, score_rows, subject_means
from mibci.settings import flatten, is_leaky
from mibci.store.searches import TRIAL
from mibci.store.units import StoredUnit
from mibci.tracking.curves import Curve, spread, thinned

_MOST_CURVE_ROWS = 10_000  # of all units together
_MOST_CHART_POINTS = 100  # of one line


def identity(experiment: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `wandb.init` that describe the experiment."""
    settings = experiment["settings"]
    marks = {
        "simulated": experiment["simulated"],
        "leaky-split": is_leaky(settings),
        "search-trial": experiment.get(TRIAL),
        "searched": "choices" in experiment,
        "aligned-on-test-trials": settings["preprocess"]["alignment"] in ("past", "all"),
        "adapted-on-test-trials": settings["train"].get("adaptation", "none") != "none",
        "test-curve-tracked": settings["train"].get("track_test"),
    }
    facts = {name: experiment[name] for name in ("subjects", "seeds", "simulated") if name in experiment}
    return {
        "name": f"{_name(experiment)} {experiment['key'][:6]}",
        "job_type": "experiment",
        "tags": [mark for mark, applies in marks.items() if applies],
        "config": without_dots(settings) | facts | {"experiment": experiment["key"]},
    }


def _name(experiment: dict[str, Any]) -> str:
    settings = experiment["settings"]
    recipe = experiment.get("recipe") or shipped_recipe(flatten(settings))
    return experiment.get("name") or name_of(settings, recipe) + " (search trial)" * (TRIAL in experiment)


def as_shown(unit: StoredUnit, experiment: dict[str, Any]) -> StoredUnit:
    """Named as in `mibci results`. A search's trial has no test scores, or they could choose a winner."""
    names = {"condition": _name(experiment), "searched": experiment.get("choices", {}).get(unit.key)}
    return replace(unit, record=unit.record | names | ({"subjects": {}} if TRIAL in experiment else {}))


def shown_point(point: Row, experiment: dict[str, Any]) -> Row:
    return {name: value for name, value in point.items() if TRIAL not in experiment or "test_" not in name}


def without_dots(value: Any) -> Any:
    """W&B's filters take a dot in a key for a step down, so a user's own keys get an underscore for it."""
    if isinstance(value, list):
        return [without_dots(item) for item in value]
    if not isinstance(value, dict):
        return value
    safe = {}
    for key, item in value.items():
        name = key.replace(".", "_")
        while name in safe or (name != key and name in value):
            name += "_"
        safe[name] = without_dots(item)
    return safe


def unit_rows(
    planned: Sequence[Row], stored: Mapping[str, StoredUnit], failures: Mapping[str, str]
) -> list[Row]:
    """Every planned unit. Its `number` is what `live/unit` shows while it trains."""
    rows = []
    for number, plan in enumerate(planned, start=1):
        row = _label(number, plan) | {"unit": (key := plan["key"])}
        row["state"] = "stored" if key in stored else "failed" if key in failures else "missing"
        if unit := stored.get(key):
            row |= {name: value for name, value in summary([unit]).items() if not name.endswith("_sd")}
            row |= {name: unit.record.get(name) for name in ("epochs", "selected_epoch")}
            row["seconds"] = unit.record["run"].get("seconds")
        rows.append(row | {"failure": failures.get(key)})
    return rows


def curve_rows(planned: Sequence[Row], curves: Mapping[str, Curve]) -> list[Row]:
    """A row per unit and epoch; beyond the table's size, evenly spaced epochs."""
    return [
        _label(number, plan) | row
        for number, plan in enumerate(planned, start=1)
        if plan["key"] in curves
        for row in thinned(curves[plan["key"]], _MOST_CURVE_ROWS // len(curves))
    ]


def _label(number: int, plan: Row) -> Row:
    subjects = ", ".join(plan["subjects"])
    return {"number": number, "subjects": subjects, "fold": plan["fold"], "seed": plan["seed"]}


def chart_rows(mean: Sequence[Row]) -> list[Row]:
    """The losses and accuracies of a mean curve, a row per point."""
    return [
        {"epoch": row["epoch"], "mean": row[name], "measure": name}
        for row in (mean[index] for index in spread(len(mean), _MOST_CHART_POINTS))
        for name in row
        if name.endswith(("loss", "accuracy"))
    ]


def summary(units: Sequence[StoredUnit]) -> Row:
    """Means and SDs over subjects, as `mibci-run` prints them."""
    subjects, found = subject_means(units).values(), {}
    for score in SCORES:
        found[score], found[f"{score}_sd"] = mean_and_sd([row[score] for row in subjects])
    validations = [unit.record["validation"] for unit in units]
    found["validation_accuracy"] = mean_and_sd([scores and scores["accuracy"] for scores in validations])[0]
    return {name: value for name, value in found.items() if value is not None}


def tables(units: Sequence[StoredUnit]) -> dict[str, list[Row]]:
    """`results` has the rows of `mibci results`, with each unit's key in place of its path."""
    return {
        "subjects": [{"subject": subject, **row} for subject, row in subject_means(units).items()],
        "results": [
            {name: row[name] for name in COLUMNS} | {"unit": unit.key}
            for unit in units
            for row in score_rows(unit)
        ],
    }


def confusion(units: Sequence[StoredUnit]) -> list[Row]:
    """Summed over subjects, folds and seeds, with the column names of W&B's chart."""
    matrices = [result["confusion"] for unit in units for result in unit.record["subjects"].values()]
    if not matrices:
        return []
    classes = units[0].classes
    return [
        {"Actual": classes[true], "Predicted": classes[predicted], "nPredictions": int(count)}
        for (true, predicted), count in np.ndenumerate(np.sum(matrices, axis=0))
    ]
