"""What `mibci-run` prints at the end."""

from mibci.execution.execute import missing_units
from mibci.execution.session import Session, stored_units
from mibci.news import say
from mibci.results.search_summary import nested_summary, require_a_success, search_summary
from mibci.results.summary import experiment_summary, sweep_summary
from mibci.units.unit import Experiment, recipe_of

REAL_DATA = "For real EEG (downloaded on first use):  mibci-run model=dssicnn dataset=bciciv2a protocol=loso"


def finish(ended: Session) -> int:
    """Print the results, and return the exit status. A search has succeeded if each study has a winner."""
    experiments = list({(e.settings.output_dir, e.key): e for e in ended.experiments}.values())
    if ended.dry:
        return _count(experiments)
    trials = [trial for study in ended.studies for trial in study]
    require_a_success(trials)
    undecided = ended.studies[1:] and not ended.search
    if not undecided and any(stored_units(experiment) for experiment in experiments):
        if ended.search and ended.search.nested:
            print(nested_summary(ended.search, trials))
        else:
            print(search_summary(trials) if trials else _summary(experiments))
        for folder in dict.fromkeys(experiment.settings.output_dir for experiment in experiments):
            print(f"\nStored in {folder}. See `mibci results` and `mibci report` of that folder.", flush=True)
        if all(experiment.cohort.simulated for experiment in experiments):
            print(REAL_DATA, flush=True)
    if failed := ended.failed_units():
        say("\n".join([f"\n{len(failed)} unit(s) failed. The same command tries them again.", *failed]))
    if trials:
        return int(any(all(trial.failure for trial in study) for study in ended.studies))
    return int(bool(failed))


def _count(experiments: list[Experiment]) -> int:
    """A search has none, and has stated its own cost."""
    if experiments:
        total = len({(e.settings.output_dir, unit.key) for e in experiments for unit in e.units})
        missing = len(missing_units(experiments))
        print(f"{total} distinct unit(s): {total - missing} stored, {missing} to train.")
    return 0


def _summary(experiments: list[Experiment]) -> str:
    if len(experiments) == 1:
        return experiment_summary(
            stored_units(experiments[0]), len(experiments[0].units), recipe_of(experiments[0])
        )
    rows = []
    for e in experiments:
        described = e.description | {"subjects": list(e.cohort.entries), "seeds": e.settings.seeds}
        rows.append((described, recipe_of(e), stored_units(e), len(e.units)))
    return sweep_summary(rows)
