"""`mibci-run`: a plain Hydra application."""

import os
import re
import sys
from argparse import Action, ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hydra
from hydra._internal.hydra import Hydra
from hydra.core.utils import JobReturn, JobStatus
from omegaconf import DictConfig

from mibci.cli.failing import clean_exit
from mibci.config.compose import for_hydra, make_importable, plain_errors, register_recipes, to_settings
from mibci.folders import CONF, absolute
from mibci.news import say
from mibci.sweeps.sweep_setup import register_sweep_setup

if TYPE_CHECKING:
    from mibci.execution.session import Session
    from mibci.units.unit import Experiment

_TAKE_A_PATH = ("--config-dir", "-cd", "--config-path", "-cp", "--config-name", "-cn")
RESUME = "Finished units are kept, and the same command goes on from the last checkpoints."
REAL_DATA = "For real EEG (downloaded on first use):  mibci-run model=dssicnn dataset=bciciv2a protocol=loso"
HELP = """\
mibci-run trains a model on a data set under a protocol, and prints a table per subject.

  mibci-run model=dssicnn dataset=bciciv2a protocol=loso
  mibci-run -m model=dssicnn,eegnet dataset=bciciv2b seeds=[0,1,2]

Choose one of each group with GROUP=NAME. `mibci list` shows every name.

  model     dssicnn, dpmsnet, stgf, lidsn, mffdanet, eegnet, tangent_space, ...
  recipe    a model whose `train` settings to use instead
  dataset   simulated, bciciv2a, bciciv2b, openbmi, physionet, files, ...
  protocol  session_independent, session_dependent, loso, kfold, ...
  hardware  auto, cpu, cuda, slurm
  logger    local, wandb, tensorboard

--dry-run checks and counts the units, --cfg job prints the settings, and --hydra-help lists Hydra's flags.
--config-dir DIR adds a folder of your own configs, and -m sweeps over values with commas.
Change any of these settings with KEY=VALUE, as in train.max_epochs=20:
"""


@hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")
def application(config: DictConfig) -> None:
    from mibci.execution.execute import plan_all, run_experiments
    from mibci.execution.session import session
    from mibci.sweeps.agent import order_for, plan_trial

    jobs = [to_settings(config)]
    session.forbid_downloads(jobs)
    order = order_for(jobs[0])
    experiments = [plan_trial(jobs[0], order, session.dry)] if order else plan_all(jobs)
    if not session.dry:
        session.failures |= run_experiments(experiments)
    session.experiments += experiments


def config_dir(words: list[str]) -> Path | None:
    parser = ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", type=absolute)
    return parser.parse_known_args([word for word in words if word != "-c"])[0].config_dir


def flags_last(words: list[str]) -> list[str]:
    """Hydra's parser takes the overrides only in one unbroken row."""
    overrides: list[str] = []
    rest: list[str] = []
    for before, word in pairwise(["", *words]):
        is_override = before not in _TAKE_A_PATH and re.match(r"~|[^-].*=", word)
        (overrides if is_override else rest).append(word)
    return overrides + rest


def main() -> None:
    dry = "--dry-run" in sys.argv[1:]
    with clean_exit():
        words = [word for word in sys.argv[1:] if word != "--dry-run"]
        if os.environ.get("WANDB_SWEEP_ID"):
            from mibci.sweeps.agent import in_hydras_grammar

            words = in_hydras_grammar(words)
        words = sys.argv[1:] = flags_last(list(map(for_hydra, words)))
    folder = config_dir(words)
    if {"-h", "--help"} & set(words):
        # Hydra's own help walks every config group first, which takes longer than all else together.
        print(HELP)
        sys.argv[1:] = [*(word for word in words if word not in ("-h", "--help")), "--cfg", "job"]
    make_importable(folder)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # or Hydra would print errors itself, with tracebacks
    with (
        clean_exit(RESUME),
        plain_errors(),
        any_help_allowed(),
        job_errors_unannounced(),
        composed_once(words),
    ):
        register_recipes(folder, words)
        register_sweep_setup()
        if dry:
            from mibci.execution.session import session

            session.dry = True
        try:
            application()
        except BaseException as error:
            _finish(after=error)
            raise
        sys.exit(_finish())


def _finish(after: BaseException | None = None) -> int:
    """A sweep that ends in an error still shows what its earlier batches found."""
    if "mibci.execution.session" not in sys.modules:  # nothing ran, as with --help
        return 0
    from mibci.execution.session import session

    ended = session.take()
    experiments = list({(e.settings.output_dir, e.key): e for e in ended.experiments}.values())
    if ended.dry:
        if after is None:
            _count(ended, experiments)
        return 0
    return _conclude(ended, experiments) if after is None or isinstance(after, Exception) else 0


def _count(ended: "Session", experiments: list["Experiment"]) -> None:
    from mibci.execution.execute import missing_units, rehearse

    rehearse(ended.experiments)
    if experiments:  # a search has none, and has stated its own cost
        total = len({(e.settings.output_dir, unit.key) for e in experiments for unit in e.units})
        missing = len(missing_units(experiments))
        print(f"{total} distinct unit(s): {total - missing} stored, {missing} to train.")


def _conclude(ended: "Session", experiments: list["Experiment"]) -> int:
    """Print the results, and return the exit status. A search has succeeded if each study has a winner."""
    from mibci.execution.session import stored_units
    from mibci.results.summary import nested_summary, require_a_success, search_summary
    from mibci.sweeps.agent import trial_summary
    from mibci.tracking.process import AgentTrial

    trials = [trial for study in ended.studies for trial in study]
    require_a_success(trials)
    undecided = ended.studies[1:] and not ended.search
    if experiments and isinstance(experiments[0], AgentTrial):
        print(trial_summary(experiments[0]), flush=True)
    elif not undecided and any(stored_units(experiment) for experiment in experiments):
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


def _summary(experiments: list["Experiment"]) -> str:
    from mibci.execution.session import stored_units
    from mibci.results.summary import experiment_summary, sweep_summary
    from mibci.units.unit import recipe_of

    if len(experiments) == 1:
        return experiment_summary(
            stored_units(experiments[0]), len(experiments[0].units), recipe_of(experiments[0])
        )
    rows = []
    for e in experiments:
        described = e.description | {"subjects": list(e.cohort.entries), "seeds": e.settings.seeds}
        rows.append((described, recipe_of(e), stored_units(e), len(e.units)))
    return sweep_summary(rows)


@contextmanager
def any_help_allowed() -> Iterator[None]:
    """Hydra 1.3 gives a flag an object as its help, which Python 3.14 refuses as the flag is added.

    Such a help is set afterwards, since turning it into text would search for every plugin.
    """

    def add_argument(parser: ArgumentParser, *names: str, **options: Any) -> Action:
        late = None if isinstance(options.get("help"), str) else options.pop("help", None)
        action = super(ArgumentParser, parser).add_argument(*names, **options)
        action.help = late or action.help
        return action

    ArgumentParser.add_argument = add_argument  # type: ignore[method-assign,assignment]
    try:
        yield
    finally:
        del ArgumentParser.add_argument  # the inherited one is back


@contextmanager
def composed_once(words: list[str]) -> Iterator[None]:
    """Hydra composes the whole config just to read `hydra.mode`, which none of our own files sets."""
    theirs = Hydra.get_mode
    if not any(word.startswith(("+", "-c", "--")) or "hydra" in word for word in words):
        Hydra.get_mode = lambda self, config_name, overrides: None  # type: ignore[method-assign]
    try:
        yield
    finally:
        Hydra.get_mode = theirs  # type: ignore[method-assign]


@contextmanager
def job_errors_unannounced() -> Iterator[None]:
    """Hydra announces a job's error on stderr, with all its overrides, before it raises it.

    The job still fails within Hydra, so that a user's callbacks hear of it.
    """
    theirs = vars(JobReturn)["return_value"]

    def value(job: JobReturn) -> Any:
        if job.status is JobStatus.FAILED:
            raise job._return_value
        return theirs.fget(job)

    JobReturn.return_value = theirs.getter(value)  # type: ignore[method-assign]
    try:
        yield
    finally:
        JobReturn.return_value = theirs  # type: ignore[method-assign]
