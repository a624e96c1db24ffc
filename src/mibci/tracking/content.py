"""All that a dashboard is shown: settings, curves and scores, but no signal, weight or single trial.

Config: Every setting that can change a result, nested, with `subjects`, `seeds` and `simulated`. A dot within
    a key of your own becomes `_`. An agent's trial has the sweep's parameters, and the rest under `mibci`.
Tags: `simulated`, `leaky-split`, `aligned-on-test-trials`, `adapted-on-test-trials` and `test-curve-tracked`,
    where they apply. A `search-trial` has no test scores, and a search's winners make one `searched` run.
Summary: `accuracy`, `f1`, `kappa` and the other scores, from 0 to 1, as means over subjects with their `_sd`.
    Also `validation_accuracy`, and the likes of `validation_auc` under `train.monitor`; `state`, `failure`,
    `units_stored`, `units_planned` and `units_failed`. A run that ends with units missing is marked failed,
    and scores the stored ones.
Charts under live: Each unit's loss, accuracy, rate and logged values while it trains, as in
    `live/subject_3/train_loss`. The first 50 units that are seen in training are shown.
Charts under mean: The means over all units, sent once all are stored. Each `mean/stage` is aligned at its own
    start. A unit that has ended it keeps its last value, and `mean/units_training` counts the others.
Chart of progress: `mean_so_far`, over the units that are stored so far.
Tables of scores: `units` has each planned unit's state and scores, `subjects` each subject's means, `results`
    the rows of `mibci results`, and `confusion` the summed test trials. They are updated at most every 10
    minutes.
Table of curves: `curves` has a row per unit and epoch, thinned evenly beyond 10,000 rows. It is sent at the
    end.
Audit: If one is stored, `audit_probes`, `audit_subjects`, `audit_retraining` and `audit_figure`. The summary
    gains the likes of `audit/eyes`, and the sentences as `audit/summary`. Before training, `state` is
    `audited`.

`mibci report --wandb` logs `summary`, `subjects` and `tests` to a run named `report`, in the project that the
folder last went to. `mibci reproduce` with `logger=wandb` also logs each table to a run of its name.
"""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import redirect_stderr
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mibci.config.recipe import shipped_recipe
from mibci.hashing import key_of
from mibci.plain_text import Row
from mibci.results.description import name_of
from mibci.results.grouping import searched_condition
from mibci.results.naming import name_all
from mibci.results.scores import COLUMNS, SCORES, Scores, score_rows
from mibci.settings import flatten, is_leaky
from mibci.store import audits
from mibci.store.searches import TRIAL, read_search
from mibci.store.units import Store, StoredUnit
from mibci.tracking.naming import run_name

_MOST_CURVE_ROWS = 10_000  # of all units together
_MOST_CHART_POINTS = 100  # of one line
Curve = dict[str, np.ndarray]  # `stage` and the measures, each (epochs,); NaN where an epoch lacks one


def identity(experiment: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `wandb.init` that describe the experiment."""
    settings = experiment["settings"]
    marks = {
        "simulated": experiment["simulated"],
        "leaky-split": is_leaky(settings),
        "search-trial": experiment.get(TRIAL),
        "searched": "choices" in experiment,
        "aligned-on-test-trials": settings["preprocess"]["alignment"] in ("past", "all"),
        "adapted-on-test-trials": settings["train"]["adaptation"] != "none",
        "test-curve-tracked": settings["train"]["track_test"],
    }
    facts = {name: experiment[name] for name in ("subjects", "seeds", "simulated") if name in experiment}
    return {
        "name": run_name(experiment),
        "group": experiment.get("sweep"),
        "job_type": "experiment",
        "tags": [mark for mark, applies in marks.items() if applies],
        "config": without_dots(settings) | facts | {"experiment": experiment["key"]},
    }


def _name(experiment: dict[str, Any]) -> str:
    name = experiment.get("name") or name_of(experiment["settings"], experiment["recipe"])
    return name + " (search trial)" * (TRIAL in experiment)


def as_shown(unit: StoredUnit, experiment: dict[str, Any]) -> StoredUnit:
    """Named as in `mibci results`. A search's trial has no test scores, or they could choose a winner."""
    names = {"condition": _name(experiment), "searched": experiment.get("choices", {}).get(unit.key)}
    return replace(unit, record=unit.record | names | ({"subjects": {}} if TRIAL in experiment else {}))


def shown_point(point: Row, experiment: dict[str, Any]) -> Row:
    hidden = ("test_",) if TRIAL in experiment else ()
    return {name: value for name, value in point.items() if not name.startswith(hidden)}


def point(row: Row, epoch: int, experiment: dict[str, Any]) -> Row:
    """An epoch of one unit's curve, with whatever its training has logged."""
    shown = {name: row[name] for name in ("stage", *measures(row)) if name in row}
    return {"epoch": epoch} | shown_point(shown, experiment)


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
    """Every planned unit."""
    rows = []
    for number, plan in enumerate(planned, start=1):
        row = _label(number, plan) | {"unit": (key := plan["key"])}
        row["state"] = "stored" if key in stored else "failed" if key in failures else "missing"
        if unit := stored.get(key):
            row |= {name: value for name, value in summary([unit]).items() if not name.endswith("_sd")}
            row |= {name: unit.record.get(name) for name in ("epochs", "selected_epoch")}
            row["seconds"] = unit.record["run"]["seconds"]
        rows.append(row | {"failure": failures.get(key)})
    return rows


def curve_rows(planned: Sequence[Row], curves: Mapping[str, Curve]) -> list[Row]:
    """A row per unit and epoch; beyond the table's size, evenly spaced epochs."""
    return [
        (_label(number, plan) | row) | _label(number, plan)  # first, and over a logged column of that name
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
    scores, names = Scores(units), (name for score in SCORES for name in (score, f"{score}_sd"))
    monitored = {f"validation_{name}": mean for name, mean in scores.validation.items() if name != "loss"}
    found = {name: scores.summary[name] for name in (*names, "validation_accuracy")} | monitored
    return {name: value for name, value in found.items() if value is not None}


def tables(units: Sequence[StoredUnit]) -> dict[str, list[Row]]:
    """`results` has the rows of `mibci results`, with each unit's key in place of its path."""
    return {
        "subjects": [{"subject": subject, **row} for subject, row in Scores(units).subjects.items()],
        "results": [
            {name: row[name] for name in COLUMNS} | {"unit": unit.key}
            for unit in units
            for row in score_rows(unit)
        ],
    }


def confusion(units: Sequence[StoredUnit]) -> list[Row]:
    """Summed over subjects, folds and seeds, with the column names of W&B's chart."""
    if not (scores := Scores(units)).subjects:
        return []
    classes = units[0].classes
    return [
        {"Actual": classes[true], "Predicted": classes[predicted], "nPredictions": int(count)}
        for (true, predicted), count in np.ndenumerate(scores.confusion)
    ]


def measures(columns: Iterable[str]) -> list[str]:
    return [name for name in dict.fromkeys(columns) if name not in ("epoch", "stage", "seconds")]


def as_curve(rows: Sequence[Row]) -> Curve:
    names = measures(name for row in rows for name in row)
    curve = {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}
    return curve | {"stage": np.array([row.get("stage", 1) for row in rows], dtype=int)}


def mean_curve(curves: Sequence[Curve]) -> list[Row]:
    """A row per epoch. Each stage is aligned at its own start, and lasts as long as in its longest unit.

    A unit that has ended the stage stays at its last value, or the mean would be of the survivors alone.
    A unit without the stage, or without a measure, has no part in its mean.
    """
    rows: list[Row] = []
    for stage in sorted({stage for curve in curves for stage in curve["stage"].tolist()}):
        parts = [(curve, at) for curve in curves if len(at := np.flatnonzero(curve["stage"] == stage))]
        lengths = np.array([len(at) for _, at in parts])
        steps = np.arange(lengths.max())
        held = [(curve, at[np.minimum(steps, len(at) - 1)]) for curve, at in parts]
        means = {
            name: _mean_of_known([curve[name][at] for curve, at in held if name in curve])
            for name in measures(name for curve, _ in parts for name in curve)
        }
        for step in steps:
            place = {"epoch": len(rows) + 1, "stage": stage, "units_training": int((lengths > step).sum())}
            rows.append(place | _at(means, step))
    return rows


def _mean_of_known(lines: list[np.ndarray]) -> np.ndarray:
    return np.ma.masked_invalid(lines).mean(axis=0).filled(np.nan)


def spread(length: int, most: int) -> list[int]:
    """Evenly spaced places in a sequence, with its two ends."""
    return np.linspace(0, length - 1, min(length, max(2, most))).round().astype(int).tolist()


def thinned(curve: Curve, most: int) -> Iterator[Row]:
    for index in spread(len(curve["stage"]), most):
        yield {"epoch": index + 1, "stage": int(curve["stage"][index])} | _at(curve, index)


def _at(curve: Curve, index: int) -> Row:
    return {name: float(curve[name][index]) for name in measures(curve) if np.isfinite(curve[name][index])}


def audit_of(store: Store, key: str) -> audits.Findings | None:
    with redirect_stderr(sys.stdout):  # where the mirror's user hears of damage
        return next(iter(audits.stored_audits(store, key)), None)


def untrained_experiment(audit: audits.Findings) -> dict[str, Any]:
    """Stands in for the record of an experiment that has been audited before any of its units exists."""
    record = {"key": audit.key, "settings": audit.settings, "simulated": audit.simulated, "units": []}
    return record | {"recipe": shipped_recipe(flatten(audit.settings))}


def audit_summary(audit: audits.Findings) -> Row:
    scores = {row["probe"]: row["accuracy"] for row in audit.rows("probes")}
    scores |= {row["variant"]: row["accuracy"] for row in audit.rows("retraining")}
    known = {name: score for name, score in scores.items() if score is not None and name != audits.AS_GIVEN}
    return {
        f"audit/{name}": value for name, value in (known | {"summary": " ".join(audit.sentences)}).items()
    }


def audit_tables(audit: audits.Findings) -> dict[str, list[Row]]:
    return {f"audit_{name}": audit.rows(name) for name in audits.COLUMNS}


def searched_experiment(store: Store, path: Path) -> dict[str, Any] | None:
    """The chosen units of a search that has ended, as an experiment's record. None if none is stored."""
    search = read_search(path)
    if (condition := searched_condition(store, search)) is None:
        return None
    name_all([condition])
    (entry,) = condition.entries
    trials = (e for e in store.experiments() if any(unit["key"] in search.choices for unit in e["units"]))
    return {
        "sweep": next((e["sweep"] for e in trials if TRIAL in e and e.get("sweep")), None),
        "key": key_of(search.record["key"], sorted(search.choices)),
        "name": condition.name_of(entry),
        "settings": entry.units[0].settings,
        "subjects": search.record["subjects"],
        "seeds": entry.scores.seeds,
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
