"""What a hyperparameter search prints. Test scores appear only once validation has chosen."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from mibci.config.recipe import Recipe
from mibci.errors import UserError
from mibci.plain_text import aligned
from mibci.results.adaptation import adaptation_of
from mibci.results.summary import experiment_summary, number
from mibci.store.searches import StoredSearch
from mibci.store.units import StoredUnit


@dataclass(frozen=True)
class Trial:
    overrides: Sequence[str]
    units: Sequence[StoredUnit]
    failure: str = ""
    settings: dict[str, Any] = field(default_factory=dict)  # as they are stored, unless they were refused
    keys: Sequence[str] = ()  # of its units, stored or not
    recipe: Recipe = field(default_factory=dict)

    @property
    def value(self) -> float | None:
        """The mean validation accuracy of its units. None if it failed."""
        return None if self.failure else fmean(unit.record["validation"]["accuracy"] for unit in self.units)

    @property
    def values(self) -> dict[str, str]:
        return dict(word.partition("=")[::2] for word in self.overrides)


def require_a_success(trials: Sequence[Trial]) -> None:
    if trials and all(trial.failure for trial in trials):
        raise UserError(f"Every trial failed. The first: {trials[0].failure}")


def ranking(trials: Sequence[Trial]) -> list[int]:
    """From best to worst, and among equals from first to last."""
    return sorted(range(len(trials)), key=lambda i: (trials[i].value is None, -(trials[i].value or 0)))


def searched_names(trials: Sequence[Trial]) -> list[str]:
    chosen = [trial.values for trial in trials]
    names = dict.fromkeys(name for values in chosen for name in values)
    return [name for name in names if len({values.get(name) for values in chosen}) > 1]


def search_summary(trials: Sequence[Trial]) -> str:
    """The trials from best to worst, then the winner in full. At least one must have a value."""
    searched, order = searched_names(trials), ranking(trials)
    rows = [["trial", *searched, "validation %"]]
    for index in order:
        score = "failed" if trials[index].failure else number("accuracy", trials[index].value)
        rows.append([str(index + 1), *(trials[index].values.get(name, "-") for name in searched), score])
    best = trials[order[0]]
    words = [f"{name}={best.values[name]}" for name in searched if name in best.values]
    heading = " ".join(
        [f"Trial {order[0] + 1} is best on validation, so only its test scores are shown.", *words]
    )
    winner = experiment_summary(best.units, len(best.units), best.recipe)
    return "\n\n".join([aligned(rows, left=len(searched) + 1), heading, winner])


def choice_rows(search: StoredSearch) -> list[list[str]]:
    """A row of headings, then what each study chose."""
    names = list(dict.fromkeys(name for study in search.studies for name in study["chosen"]))
    rows = [["tested on", *names, "trials", "validation %"]]
    for study in search.studies:
        score = number("accuracy", study["validation"]) if study["units"] else "failed"
        rows.append(
            [study["folds"], *(study["chosen"].get(n, "-") for n in names), str(study["trials"]), score]
        )
    return rows


def most_marked_first(units: Iterable[StoredUnit]) -> list[StoredUnit]:
    """The first unit describes them all, so it must be one that uses test trials if any does."""

    def uses(unit: StoredUnit) -> int:
        return (unit.settings["preprocess"]["alignment"] in ("past", "all")) + (
            adaptation_of(unit.settings) != "none"
        )

    return sorted(units, key=uses, reverse=True)


def nested_summary(search: StoredSearch, trials: Sequence[Trial]) -> str:
    """Each study's choice, then the chosen units as one experiment."""
    stored, rows = {unit.key: unit for trial in trials for unit in trial.units}, choice_rows(search)
    units = most_marked_first(stored[key] for key in search.choices)
    heading = (
        "Each fold is tested with the values in its row, which no test data of its own helped to choose. "
        f"The settings below are those of fold {units[0].record['fold']}."
    )
    table = aligned(rows, left=len(rows[0]) - 2)
    recipe = next(trial.recipe for trial in trials if units[0].key in trial.keys)
    searched = [key for key in search.record["varied"] if key in rows[0]]
    recipe = recipe | {"departures": recipe["departures"] | dict.fromkeys(searched, "searched")}
    return "\n\n".join([table, heading, experiment_summary(units, search.planned, recipe)])
