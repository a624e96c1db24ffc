"""What a search leaves behind when it ends."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from mibci.execution.jobs import store_of
from mibci.hashing import key_of
from mibci.news import say
from mibci.results.naming import varying_keys
from mibci.results.search_summary import Trial, ranking, searched_names
from mibci.settings import flatten
from mibci.store.searches import StoredSearch
from mibci.store.units import Store
from mibci.sweeps.outer_folds import OuterFolds
from mibci.tracking.process import log_tables
from mibci.units.unit import Experiment


def record_search(
    about: dict[str, Any],
    example: Experiment,
    folds: Sequence[OuterFolds],
    studies: Sequence[Sequence[Trial]],
    counts: Sequence[int],
    folder: Path,
) -> StoredSearch | None:
    """Store each study's choice. None if there is none. `counts` include a stored study's earlier trials."""
    trials = [trial for study in studies for trial in study]
    if all(trial.failure for trial in trials):
        return None
    names = [*dict.fromkeys([word.partition("=")[0] for word in about["space"]] + searched_names(trials))]
    described = [flatten(trial.settings) for trial in trials if trial.settings]
    store = store_of(example.settings)
    search = StoredSearch(
        about
        | {
            "varied": varying_keys(described),
            "subjects": list(example.cohort.entries),
            "studies": [_study(*each, names) for each in zip(folds, studies, counts, strict=True)],
        }
    )
    search.write(store)
    if not search.nested:
        _forget_as_a_grid(store, trials)
    chosen = [study for study in search.studies if study["units"]]
    if search.nested:  # a lone study's sweeper writes its own
        _write_best(chosen, folder)
    rows = [{"folds": s["folds"], **s["chosen"], "validation_accuracy": s["validation"]} for s in chosen]
    name = f"search {about['key'][:8]}"
    log_tables(name, {"choices": rows}, example.settings.logger, store.root, [search.path(store)])
    return search


def _forget_as_a_grid(store: Store, trials: Sequence[Trial]) -> None:
    """Earlier releases stored a lone study's trials as experiments. Each now has its record as a trial."""
    keys = {key_of(list(trial.keys)) for trial in trials if trial.keys}
    old = {experiment["key"] for experiment in store.experiments() if "recipe" not in experiment}
    if len(keys) > 1 and keys <= old:
        for key in keys:
            (store.root / "experiments" / f"{key}.json").unlink()
        say(f"{len(keys)} stored runs now count as this search's trials. `mibci results --tried` lists them.")


def _study(folds: OuterFolds, trials: Sequence[Trial], count: int, names: Sequence[str]) -> dict[str, Any]:
    best = trials[ranking(trials)[0]]
    return {
        "folds": folds.label,
        "trials": count,
        "n_units": folds.n_units,
        "chosen": {} if best.failure else {name: best.values[name] for name in names if name in best.values},
        "validation": best.value,
        "units": [] if best.failure else list(best.keys),
        "tried": sorted({key for trial in trials for key in trial.keys}),
    }


def _write_best(studies: Sequence[dict[str, Any]], folder: Path) -> None:
    """In the form of Optuna's own file, for scripts that read it: the commonest choice, then the best."""

    def standing(study: dict[str, Any]) -> tuple[int, float]:
        values = [other["validation"] for other in studies if other["chosen"] == study["chosen"]]
        return len(values), fmean(values)

    best, parser = max(studies, key=standing), OverridesParser.create()
    params = {name: parser.parse_override(f"key={text}").value() for name, text in best["chosen"].items()}
    result = {"name": "optuna", "best_params": params, "best_value": standing(best)[1]}
    OmegaConf.save(OmegaConf.create(result), folder / "optimization_results.yaml")
