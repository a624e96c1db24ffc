"""What a run, a sweep or a search prints when it ends."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean, harmonic_mean
from typing import Any

from mibci.config.recipe import Recipe
from mibci.errors import UserError
from mibci.metrics import ACCURACY, BALANCED, Metric, built_in, chance_bound, metric_name, named
from mibci.results.description import departures_of, describe, name_of, overrides, shown
from mibci.results.marks import (
    LEAKY_KEY,
    LEAKY_NOTE,
    OPTIMISM_NOTE,
    REJECTED_NOTE,
    SIMULATED_NOTE,
    Marks,
    most_marked_first,
)
from mibci.results.scores import Score, Scores, by_name, imbalance_note, lead_metric
from mibci.results.table import HEADINGS, Column, Table, heading, number, spread
from mibci.settings import flatten
from mibci.store.searches import StoredSearch
from mibci.store.units import StoredUnit


def experiment_summary(units: Sequence[StoredUnit], planned: int, recipe: Recipe) -> str:
    """What ran, and a table per subject."""
    scores, marks = Scores(units, _monitored(units)), Marks.of(units[0])
    lines = [name_of(units[0].settings, recipe)]
    lines += [*(f"  {label:<10} {phrase}" for label, phrase in describe(units).items()), ""]
    if scores.subjects:
        lines += [_per_subject(scores), "", *_reading(scores)]
    else:
        lines += [
            f"Trained on all {unit.record['n_train']} trials, so there is no score: {unit.folder}"
            for unit in units
        ]
    if len(units) < planned:
        lines.append(f"INCOMPLETE: {len(units)} of {planned} units are stored.")
    lines += [f"Note: {note}" for note in scores.data_notes]
    return "\n".join(lines + [LEAKY_NOTE] * marks.leaky + [SIMULATED_NOTE] * marks.simulated)


def _monitored(units: Sequence[StoredUnit]) -> Metric | None:
    """It gets a column, unless it is a user's function: reading a store runs no code."""
    return built_in(metric_name(units[0].settings["train"]["monitor"])) if units else None


def _table(names: Sequence[str], numbers: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    return Table("", [*(Column(name, left=True) for name in names), *map(Column, numbers)], rows)


def _text(table: Table) -> str:
    """Padded here, as importing tabulate would add 12 ms to a warm rerun."""
    rows = [
        [column.heading for column in table.columns],
        *([cell.text for cell in row] for row in table.cells),
    ]
    widths = [max(map(len, texts)) for texts in zip(*rows, strict=True)]
    line = "  ".join(f"{{:{'<' if c.left else '>'}{n}}}" for c, n in zip(table.columns, widths, strict=True))
    return "\n".join(line.format(*row).rstrip() for row in rows)


def _known(*frames: Scores) -> dict[Score, str]:
    """The headings of the scores that any of them has, with the leading one first."""
    leads = [BALANCED] * any(lead_metric([one]) is BALANCED for one in frames)
    scores = by_name(*leads, *HEADINGS, *(one.asked for one in frames if one.asked))
    found = (s for name, s in scores.items() if any(one.summary.get(name) is not None for one in frames))
    return {score: heading(score) for score in found}


def _metric_notes(*frames: Scores) -> list[str]:
    unbalanced = [one for one in frames if lead_metric([one]) is BALANCED]
    notes = [imbalance_note(unbalanced)] if unbalanced else []
    if any(_chosen_by_accuracy(one.units[0]) for one in unbalanced):
        notes.append("Accuracy chose the epoch. Consider train.monitor=balanced_accuracy.")
    notes += (note for one in frames for note in one.notes(BALANCED))
    return [*dict.fromkeys(notes + [note for one in frames if one.asked for note in one.notes(one.asked)])]


def _chosen_by_accuracy(unit: StoredUnit) -> bool:
    validated = unit.record["epochs"] and unit.record["validation"]
    return bool(validated) and unit.settings["train"]["monitor"] == "accuracy"


def _per_subject(scores: Scores) -> str:
    known = _known(scores)
    rows = [
        [subject, f"{row['n_train']:.0f}", f"{row['n_test']:.0f}", *(number(row[str(s)], s) for s in known)]
        for subject, row in scores.subjects.items()
    ]
    rows.append(["mean ± SD", "", "", *(spread(scores.summary, score) for score in known)])
    return _text(_table(["subject"], ["train", "test", *known.values()], rows))


def _reading(scores: Scores) -> list[str]:
    n_classes, independent = len(scores.units[0].classes), scores.by_subject("n_independent")
    per_fold, tied = max(1, round(min(independent.values()))), independent != scores.by_subject("n_test")
    lead, worth = lead_metric([scores]), 1.0
    if lead is BALANCED:  # it varies as accuracy does on this share of the trials
        counts = [count for count in scores.confusion.sum(1).tolist() if count]
        worth = harmonic_mean(counts) / fmean(counts)

    def bound(n_trials: float, alpha: float) -> float:
        return chance_bound(max(1, round(worth * n_trials)), n_classes, alpha)

    lines = [
        *_metric_notes(scores),
        f"Chance is {100 / n_classes:.1f}%; on a fold of {per_fold} {'independent ' * tied}test trials, "
        f"guessing stays at or below {'about ' * (worth < 1)}{100 * bound(per_fold, 0.05):.1f}% in 95 runs "
        "of 100.",
        f"Each subject is averaged over its folds and {len(scores.seeds)} seed(s); "
        "± is the SD over subjects.",
    ]
    # Guessing among n classes misses this often only in 1 run of 1000.
    if scores.summary[lead.name] < bound(sum(independent.values()), 0.999):
        lines.append(
            "WARNING: the mean is well below chance. Check the labels, and the class balance of the folds."
        )
    return lines + [OPTIMISM_NOTE] * ("best_test_epoch_accuracy" in _known(scores))


def sweep_summary(experiments: Sequence[tuple[dict[str, Any], Recipe, Sequence[StoredUnit], int]]) -> str:
    """One row for each (settings, recipe, stored units, planned units), with what it changes in its file."""
    changes = [departures_of(recipe) for _, recipe, _, _ in experiments]
    flat = [{LEAKY_KEY: False} | flatten(e[0]) | own for e, own in zip(experiments, changes, strict=True)]
    common = {
        key: value for key, value in changes[0].items() if all((key, value) in c.items() for c in changes)
    }
    keys = _telling_keys(flat, [key for own in changes for key in own if key not in common])
    monitors = (_monitored(units) for _, _, units, _ in experiments)
    asked = next((metric for metric in monitors if metric and metric is not ACCURACY), None)
    frames = [Scores(units, asked) for _, _, units, _ in experiments]
    known = _known(*frames)
    rows = [
        [shown(settings.get(key, "-")) for key in keys]
        + [str(len(scores.subjects)), f"{len(units)}/{planned}", *(spread(scores.summary, s) for s in known)]
        for settings, scores, (_, _, units, planned) in zip(flat, frames, experiments, strict=True)
    ]
    table = _table([key.removesuffix(".name") for key in keys], ["subjects", "units", *known.values()], rows)
    marked = {(unit.settings["model"]["name"], Marks.of(unit)) for scores in frames for unit in scores.units}
    lines = [_text(table), "", *[f"Every row has {overrides(common)}."] * bool(common)]
    lines += [*_metric_notes(*frames), "± is the SD over subjects."]
    lines += sorted({f"{model}: alignment is {marks.aligned}." for model, marks in marked if marks.aligned})
    lines += sorted(
        {f"{n} with preprocess.reject_test=true: {REJECTED_NOTE}" for n, m in marked if m.reject_test}
    )
    lines += [LEAKY_NOTE] * any(settings[LEAKY_KEY] for settings in flat)
    lines += sorted(
        {f"{n} with train.adaptation={m.adaptation}: {m.adapted}." for n, m in marked if m.adapted}
    )
    lines += [OPTIMISM_NOTE] * ("best_test_epoch_accuracy" in known)
    return "\n".join(lines + [SIMULATED_NOTE] * any(marks.simulated for _, marks in marked))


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


@dataclass(frozen=True)
class Trial:
    overrides: Sequence[str]
    units: Sequence[StoredUnit]
    failure: str = ""
    settings: dict[str, Any] = field(default_factory=dict)  # as they are stored, unless they were refused
    keys: Sequence[str] = ()  # of its units, stored or not
    recipe: Recipe = field(default_factory=dict)
    metric: Metric = ACCURACY

    @property
    def value(self) -> float | None:
        """The mean validation score of its units. None if it failed."""
        return None if self.failure else Scores(self.units).validation[self.metric.name]

    @property
    def merit(self) -> float | None:
        """Its value, negated if lower is better."""
        return self.value and self.metric.sign * self.value

    @property
    def values(self) -> dict[str, str]:
        return dict(word.partition("=")[::2] for word in self.overrides)


def require_a_success(trials: Sequence[Trial]) -> None:
    if trials and all(trial.failure for trial in trials):
        raise UserError(f"Every trial failed. The first: {trials[0].failure}")


def ranking(trials: Sequence[Trial]) -> list[int]:
    """From best to worst, and among equals from first to last."""
    return sorted(range(len(trials)), key=lambda i: (trials[i].value is None, -(trials[i].merit or 0)))


def searched_names(trials: Sequence[Trial]) -> list[str]:
    chosen = [trial.values for trial in trials]
    names = dict.fromkeys(name for values in chosen for name in values)
    return [name for name in names if len({values.get(name) for values in chosen}) > 1]


def search_summary(trials: Sequence[Trial]) -> str:
    """The trials from best to worst, then the test scores of the winner alone. There must be one."""
    searched, order = searched_names(trials), ranking(trials)
    best, rows = trials[order[0]], []
    for index in order:
        score = "failed" if trials[index].failure else best.metric.text(trials[index].value)
        rows.append([str(index + 1), *(trials[index].values.get(name, "-") for name in searched), score])
    words = [f"{name}={best.values[name]}" for name in searched if name in best.values]
    choice = " ".join(
        [f"Trial {order[0] + 1} is best on validation, so only its test scores are shown.", *words]
    )
    winner = experiment_summary(best.units, len(best.units), best.recipe)
    table = _table(["trial", *searched], [_validation_heading(best.metric)], rows)
    return "\n\n".join([_text(table), choice, winner])


def on_validation(value: float, metric: Metric) -> str:
    if metric is ACCURACY:
        return f"{value:.1%} on validation."
    return f"{metric.label} {metric.text(value)}{metric.unit.replace('bits', ' bits')} on validation."


def _validation_heading(metric: Metric) -> str:
    return "validation %" if metric is ACCURACY else f"validation {metric.heading}"


def choice_table(search: StoredSearch) -> Table:
    """What each study chose."""
    names = list(dict.fromkeys(name for study in search.studies for name in study["chosen"]))
    metric, rows = named(search.record["metric"]), []
    for study in search.studies:
        values = (study["chosen"].get(name, "-") for name in names)
        score = metric.text(study["validation"]) if study["units"] else "failed"
        rows.append([study["folds"], *values, str(study["trials"]), score])
    return _table(["tested on", *names], ["trials", _validation_heading(metric)], rows)


def nested_summary(search: StoredSearch, trials: Sequence[Trial]) -> str:
    """Each study's choice, then the chosen units as one experiment."""
    stored, table = {unit.key: unit for trial in trials for unit in trial.units}, choice_table(search)
    units = most_marked_first(stored[key] for key in search.choices)
    lead = (
        "Each fold is tested with the values in its row, which no test data of its own helped to choose. "
        f"The settings below are those of fold {units[0].record['fold']}."
    )
    recipe = next(trial.recipe for trial in trials if units[0].key in trial.keys)
    searched = [key for key in search.record["varied"] if Column(key, left=True) in table.columns]
    recipe = recipe | {"departures": recipe["departures"] | dict.fromkeys(searched, "searched")}
    chosen = experiment_summary(units, search.planned, recipe)
    return "\n\n".join([_text(table), lead, chosen])
