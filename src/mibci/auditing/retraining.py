"""How much of a model's score is left without each suspect. The variants are ordinary experiments."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

from mibci.auditing.permutation import interval
from mibci.auditing.scalp import Scalp
from mibci.auditing.variants import VARIANTS, cause_of, rhythms_only
from mibci.errors import UserError
from mibci.execution.execute import Failures
from mibci.execution.session import stored_units
from mibci.news import say
from mibci.plain_text import Row
from mibci.results.scores import subject_means
from mibci.results.statistics import paired_test
from mibci.settings import Settings
from mibci.store.audits import AS_GIVEN
from mibci.units.plan import plan_experiment
from mibci.units.unit import Experiment

Compose = Callable[[Sequence[str]], Settings]  # the audited settings, with further overrides


@dataclass(frozen=True)
class Variant:
    name: str
    experiment: Experiment | None
    overrides: Sequence[str] = ()
    note: str = ""  # why there is no experiment, or how it falls short of its name


def plan_variants(given: Experiment, compose: Compose) -> list[Variant]:
    return [_planned(name, given, compose) for name in VARIANTS]


def retraining_rows(given: Experiment, variants: Sequence[Variant], failures: Failures) -> list[Row]:
    """A row for the model as given, and one for each variant. Only a whole experiment has a score."""
    reference, rows = _accuracies(given), []
    for variant in (Variant(AS_GIVEN, given), *variants):
        row: Row = {"variant": variant.name, "overrides": shlex.join(variant.overrides)}
        if variant.note:
            row["note"] = variant.note
        if (experiment := variant.experiment) and (scores := _accuracies(experiment)):
            row |= _scored(experiment, scores) | ({} if experiment is given else _change(scores, reference))
        elif experiment:
            failure = next((failures[unit.key] for unit in experiment.units if unit.key in failures), None)
            row["note"] = f"training failed: {failure.reason}" if failure else "its units are not all stored"
        rows.append(row)
    return rows


def _planned(name: str, given: Experiment, compose: Compose) -> Variant:
    unplaced = name == rhythms_only.__name__ and not Scalp.of(given.cohort.info).known
    refusals, note = [], "no channel's place is known, so those near the eyes are kept too" * unplaced
    try:
        for overrides in VARIANTS[name](given.settings, given.cohort.info):
            try:
                return Variant(name, plan_experiment(compose(overrides), say), overrides, note)
            except UserError as refusal:
                refusals.append(refusal)
    except UserError as refusal:
        refusals.append(refusal)
    return Variant(name, None, note=cause_of(refusals[0]))


def _accuracies(experiment: Experiment) -> dict[str, float]:
    units = stored_units(experiment)
    means = subject_means(units) if len(units) == len(experiment.units) else {}
    return {subject: scores["accuracy"] for subject, scores in means.items()}


def _scored(experiment: Experiment, scores: dict[str, float]) -> Row:
    accuracy = fmean(scores.values())
    tested = {
        (*unit.cohort.entries, group)
        for unit in experiment.units
        for group in unit.cohort.table.groups()[unit.fold.test].tolist()
    }
    low, high = interval(accuracy, len(tested), list(scores.values()))
    settings = experiment.settings
    marks = {"alignment": settings.preprocess.alignment, "adaptation": settings.train.adaptation}
    return {"accuracy": accuracy, "low": low, "high": high, "by_subject": scores, **marks}


def _change(scores: dict[str, float], reference: dict[str, float]) -> Row:
    test = paired_test(scores, reference, "paired_t")
    low, high = (max(-1.0, test.interval[0]), min(1.0, test.interval[1])) if test.interval else (None, None)
    return {"difference": test.difference, "difference_low": low, "difference_high": high, "p": test.p}
