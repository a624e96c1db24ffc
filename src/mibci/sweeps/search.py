"""A hyperparameter search, with a study for each group of folds that may share a choice.

A study scores its trials on its own folds alone, so no fold's test trials bear on the settings that it gets.
"""

import copy
import logging
import random
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from statistics import fmean
from threading import Thread
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from mibci.config.compose import to_settings
from mibci.errors import UserError
from mibci.execution.jobs import store_of
from mibci.execution.session import session, stored_units
from mibci.hashing import key_of
from mibci.metrics import PLAIN_MONITORS, monitored
from mibci.news import say
from mibci.results.naming import varying_keys
from mibci.results.scores import Scores
from mibci.results.summary import Trial, on_validation, ranking, require_a_success, searched_names
from mibci.settings import flatten
from mibci.store.searches import StoredSearch, forget_as_a_grid
from mibci.sweeps.nesting import (
    OuterFolds,
    SameValidation,
    outer_folds,
    require_a_value,
    require_acting_keys,
    require_own_validation,
    require_validated_keys,
    validated_trials,
)
from mibci.sweeps.sweep import Overrides, Sweep
from mibci.sweeps.sweep_setup import is_optuna, put
from mibci.tracking.process import log_tables
from mibci.units.unit import Experiment, TrialExperiment, Unit, recipe_of

_LAUNCHER = "hydra_plugins.mibci_launcher.launcher.StudyLauncher"

Job = tuple[str, ...]
Batches = dict[int, Sequence[Overrides]]  # by the study's number


class _Closed(BaseException):
    """Unwinds a sweeper, past its handlers for a failed trial."""


class Study:
    """A sweeper calls its launcher and waits, hence the thread. That runs only while the caller waits."""

    def __init__(self, context: HydraContext, config: DictConfig, arguments: Overrides) -> None:
        put(config, "launcher", {"_target_": _LAUNCHER})
        self._sweeper = Plugins.instance().instantiate_sweeper(
            config=config, hydra_context=context, task_function=self._launch
        )
        self._asked: SimpleQueue[Sequence[Overrides] | BaseException] = SimpleQueue()
        self._told: SimpleQueue[Sequence[JobReturn] | None] = SimpleQueue()
        self._thread = Thread(target=self._sweep, args=[list(arguments)], daemon=True)
        # Optuna's grid sampler takes no seed, and draws from Python's own generator.
        self._random = random.Random(0).getstate()

    def next_batch(self, returns: Sequence[JobReturn] = ()) -> Sequence[Overrides]:
        """Given the outcome of the last batch, if there was one. Empty once the study has ended."""
        outside = random.getstate()
        random.setstate(self._random)
        if self._thread.ident is None:
            self._thread.start()
        else:
            self._told.put(returns)
        batch = self._asked.get()
        self._random = random.getstate()
        random.setstate(outside)
        if isinstance(batch, BaseException):
            raise batch
        return batch

    def close(self) -> None:
        self._told.put(None)
        if self._thread.is_alive():
            self._thread.join()

    def _launch(self, jobs: Sequence[Overrides]) -> Sequence[JobReturn]:
        if not jobs:
            return []
        self._asked.put(jobs)
        if (returns := self._told.get()) is None:
            raise _Closed
        return returns

    def _sweep(self, arguments: list[str]) -> None:
        try:
            self._sweeper.sweep(arguments)
        except BaseException as error:
            # Optuna's grid sampler says so when its last trial has failed. The study is complete.
            if not (isinstance(error, RuntimeError) and "`Study.stop`" in str(error)):
                return self._asked.put(error)
        self._asked.put([])


class Search:
    def __init__(self, context: HydraContext, config: DictConfig, arguments: Overrides) -> None:
        self.context, self.config, self.arguments = context, config, arguments
        self.folds: list[OuterFolds] = []  # of each study
        self.sweeper = self.config.hydra.sweeper.chosen
        self.folder = Path(self.config.hydra.sweep.dir)
        self.sweep = Sweep(self.context, self.config, self.config.hydra.launcher.get("chosen"))
        self.plans: dict[Job, Experiment | str] = {}  # of the batch in hand; text says why there is none
        words = [f"{key}={value}" for key, value in (self.sweeper.get("params") or {}).items()]
        parsed = OverridesParser.create().parse_overrides([*words, *self.arguments])
        self.space: list[Override] = [word for word in parsed if word.is_sweep_override()]
        self.keys = [word.key_or_group for word in self.space]
        require_validated_keys(self.keys)
        self.validation = SameValidation()
        self.monitors: set[str] = set()
        if not is_optuna(self.sweeper):
            say(
                "A trial's value is its validation score, negated if lower is better: "
                "make sure that this sweeper maximises."
            )
            return
        if self.sweeper.direction not in ("maximize", ["maximize"]):
            raise UserError(
                "A trial's one value is its validation score, in the direction that train.monitor has. "
                "Leave hydra.sweeper.direction out."
            )
        import optuna

        # They would repeat each failed trial, in terms of their own.
        optuna.logging.set_verbosity(logging.CRITICAL)
        logging.getLogger("hydra_plugins.hydra_optuna_sweeper").setLevel(logging.CRITICAL)

    @property
    def nested(self) -> bool:
        return len(self.folds) > 1

    def run(self) -> None:
        example = self._first_plan()
        require_acting_keys(example.settings, self.keys)
        self.folds = outer_folds(example)
        if session.dry:
            print(self._cost(example))
            return
        say(self._cost(example))
        session.studies = [[] for _ in self.folds]
        with ExitStack() as stack:
            studies = [stack.enter_context(closing(self._study(at))) for at in range(len(self.folds))]
            batches = {at: study.next_batch() for at, study in enumerate(studies)}
            while batches := {at: batch for at, batch in batches.items() if batch}:
                for at, trials in self._try(batches).items():
                    self._announce(at, trials)
                    session.studies[at] += trials
                    batches[at] = self._tell(studies[at], trials, session.studies[at])
        counts = self._recall_earlier_calls()
        session.search = self._record(example, counts)

    def _first_plan(self) -> Experiment:
        """The folds must be known before a stored study is opened, so a throwaway one supplies values."""
        changes: dict[str, Any] = {}
        if self.sweeper.get("storage"):
            changes = {"storage": None} | ({"sampler.seed": 0} if "seed" in self.sweeper.sampler else {})
        refused: list[Trial] = []
        with closing(self._open(self.folder, changes)) as study:
            batch = study.next_batch()
            while batch:
                for job in batch:
                    if isinstance(plan := self._plan(job), Experiment):
                        return plan
                    refused.append(Trial(job, [], plan))
                batch = self._tell(study, refused[-len(batch) :], refused)
        require_a_success(refused)
        raise UserError("The search has no trials. Raise hydra.sweeper.n_trials.")

    def _cost(self, example: Experiment) -> str:
        each, trials = len(example.units), self.sweeper.get("n_trials")
        cost = f"Each trial has {each} unit(s)"
        if self.nested:
            cost = (
                f"Folds train on each other's test data, so the search is nested: {len(self.folds)} studies, "
                f"each on its own folds. One trial of each comes to {each} units"
            )
        return cost + (f", so {trials} trial(s) train at most {trials * each}." if trials else ".")

    def _study(self, at: int) -> Study:
        if not self.nested:
            return self._open(self.folder, {})
        name = self._stored_name(at)
        return self._open(self.folder / f"study-{at + 1}", {"study_name": name} if name else {})

    def _stored_name(self, at: int) -> str | None:
        """By the split too, as values that were scored on another may come from these folds' test trials."""
        name = self.sweeper.get("storage") and self.sweeper.get("study_name")
        return f"{name}/{at + 1}-{self.folds[at].key[:8]}" if name and self.nested else name or None

    def _open(self, folder: Path, changes: dict[str, Any]) -> Study:
        config = copy.deepcopy(self.config)
        put(config, "sweeper", self.sweeper)
        with read_write(config.hydra), open_dict(config.hydra):
            config.hydra.sweep.dir = str(folder).replace("${", "\\${")
            for key, value in changes.items():
                OmegaConf.update(config.hydra.sweeper, key, value)
        if self.folds:
            folder.mkdir(parents=True, exist_ok=True)  # for the sweeper's own result
        return Study(self.context, config, self.arguments)

    def _plan(self, job: Overrides) -> Experiment | str:
        """Values that do not suit the model or the data fail their own trial, and the search goes on."""
        if tuple(job) not in self.plans:
            config = self.sweep.compose(job)
            require_a_value(config)
            try:
                (plan,) = self.sweep.plan([to_settings(config)])
                require_own_validation(plan, self.keys)
                validated = validated_trials(plan)
            except UserError as error:
                self.plans[tuple(job)] = str(error)
            else:
                self.validation.require(validated, [word for word in job if word not in self.arguments])
                self._require_one_metric(plan.settings.train.monitor)
                self.plans[tuple(job)] = plan
        return self.plans[tuple(job)]

    def _require_one_metric(self, monitor: object) -> None:
        self.monitors.add(key_of("accuracy" if monitor in PLAIN_MONITORS else monitor))
        if len(self.monitors) > 1:
            raise UserError(
                "A search goes by train.monitor, so all its trials need the same. Set it to one value."
            )

    def _share(self, at: int, job: Overrides) -> Experiment | str:
        """The job with this study's units only."""
        if isinstance(plan := self._plan(job), str):
            return plan
        if (units := self.folds[at].admit(plan, alone=not self.nested)) is None:
            return (
                "These values split the trials otherwise than the first ones did, so test trials could "
                "choose between them. Search over the model, `preprocess` and `train` only."
            )
        return replace(plan, units=units)

    def _try(self, batches: Batches) -> dict[int, list[Trial]]:
        """The units of all the studies are trained together."""
        shares = {at: [(job, self._share(at, job)) for job in batch] for at, batch in batches.items()}
        pooled: dict[Job, tuple[Experiment, dict[str, Unit]]] = {}
        for job, share in (pair for pairs in shares.values() for pair in pairs):
            if isinstance(share, Experiment):
                pooled.setdefault(tuple(job), (share, {}))[1].update({u.key: u for u in share.units})
        experiments = [
            TrialExperiment(e.settings, e.description, e.cohort, [*units.values()])
            for e, units in pooled.values()
        ]
        self.sweep.run(experiments, list(pooled), skip_invalid=True)
        self.plans.clear()
        return {at: [_outcome(job, share) for job, share in pairs] for at, pairs in shares.items()}

    def _announce(self, at: int, trials: Sequence[Trial]) -> None:
        where = f" of {self.folds[at].label}" * self.nested
        for number, trial in enumerate(trials, start=len(session.studies[at]) + 1):
            value = trial.value
            outcome = f"failed. {trial.failure}" if value is None else on_validation(value, trial.metric)
            say(f"Trial {number}{where}: {outcome}")

    def _tell(self, study: Study, batch: Sequence[Trial], so_far: Sequence[Trial]) -> Sequence[Overrides]:
        """Optuna takes None for a failed trial. A FAILED job is an error that ends the search."""
        bearable = fmean(bool(trial.failure) for trial in batch) <= self.sweeper.get("max_failure_rate", 0)
        returns = []
        for trial in batch:
            returned = JobReturn(trial.overrides, status=JobStatus.COMPLETED, _return_value=trial.merit)
            if trial.failure and not bearable:
                returned.status = JobStatus.FAILED
                returned.return_value = UserError(f"Too many trials failed. {trial.failure}")
            returns.append(returned)
        try:
            return study.next_batch(returns)
        except ValueError:
            if any(not trial.failure for trial in so_far):
                raise
            return []  # Optuna has no best trial to name. The other studies go on.

    def _recall_earlier_calls(self) -> list[int]:
        """A stored study's best trial so far joins this call's. Returns each study's count over all calls."""
        counts, earlier = [len(trials) for trials in session.studies], Batches()
        for at, trials in enumerate(session.studies):
            if name := self._stored_name(at):
                counts[at], best = _stored_best(name, self.sweeper.storage, trials[0].overrides)
                if best and all(set(best) != set(trial.overrides) for trial in trials):
                    earlier[at] = [best]
        for at, trials in self._try(earlier).items():
            session.studies[at][:0] = trials
        return counts

    def _record(self, example: Experiment, counts: Sequence[int]) -> StoredSearch | None:
        """Store each study's choice. None if there is none."""
        trials = [trial for study in session.studies for trial in study]
        if all(trial.failure for trial in trials):
            return None
        space, store = [str(word.input_line) for word in self.space], store_of(example.settings)
        names = [*dict.fromkeys([word.partition("=")[0] for word in space] + searched_names(trials))]
        # A stored study grows from call to call, and stays one search.
        ignored = {"n_trials", "n_jobs"} if self._stored_name(0) else set()
        sweeper: Any = OmegaConf.to_container(self.sweeper, enum_to_str=True)
        metric = next(trial.metric for trial in trials if not trial.failure)
        record: dict[str, Any] = {
            "key": key_of(example.key, space, {k: v for k, v in sweeper.items() if k not in ignored}),
            "sampler": str(sweeper.get("sampler", sweeper)["_target_"]).rpartition(".")[2],
            "metric": metric.name,
            "space": space,
            "varied": varying_keys([flatten(trial.settings) for trial in trials if trial.settings]),
            "subjects": list(example.cohort.entries),
            "studies": [_choice(*s, names) for s in zip(self.folds, session.studies, counts, strict=True)],
        }
        search = StoredSearch(record)
        search.write(store)
        chosen = [study for study in search.studies if study["units"]]
        if search.nested:  # a lone study's sweeper writes its own
            _write_best(chosen, metric.sign, self.folder)
        else:
            forget_as_a_grid(store, {key_of(list(trial.keys)) for trial in trials if trial.keys})
        rows = [{"folds": s["folds"], **s["chosen"], f"validation_{metric}": s["validation"]} for s in chosen]
        name = f"search {record['key'][:8]}"
        log_tables(name, {"choices": rows}, example.settings.logger, store.root, [search.path(store)])
        return search


def _outcome(job: Overrides, share: Experiment | str) -> Trial:
    if isinstance(share, str):
        return Trial(job, [], share)
    failed = (session.failures[unit.key].reason for unit in share.units if unit.key in session.failures)
    units = stored_units(share)
    failure = "" if len(units) == len(share.units) else next(failed, "Some units are missing.")
    metric = monitored(share.settings.train.monitor, len(share.cohort.info.classes))
    keys = [unit.key for unit in share.units]
    if not failure and metric.name not in Scores(units).validation:
        failure = f"On some unit's validation trials, {metric.label} is undefined."
    return Trial(job, units, failure, share.description, keys, recipe_of(share), metric)


def _stored_best(name: str, storage: Any, example: Overrides) -> tuple[int, Overrides]:
    """How many trials a study in a database has had over all calls, and the overrides of the best."""
    import optuna
    from hydra.utils import instantiate

    storage = instantiate(storage) if isinstance(storage, DictConfig) else storage
    study = optuna.load_study(study_name=name, storage=storage)
    ended = [trial for trial in study.trials if trial.state.is_finished()]
    if all(trial.value is None for trial in ended):
        return len(ended), []
    best = study.best_params
    fixed = [word for word in example if word.partition("=")[0] not in best]
    return len(ended), [*(f"{key}={value}" for key, value in best.items()), *fixed]


def _choice(folds: OuterFolds, trials: Sequence[Trial], count: int, names: Sequence[str]) -> dict[str, Any]:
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


def _write_best(studies: Sequence[dict[str, Any]], sign: int, folder: Path) -> None:
    """In the form of Optuna's own file, for scripts that read it: the commonest choice, then the best."""

    def standing(study: dict[str, Any]) -> tuple[int, float]:
        values = [other["validation"] for other in studies if other["chosen"] == study["chosen"]]
        return len(values), sign * fmean(values)

    best, parser = max(studies, key=standing), OverridesParser.create()
    params = {name: parser.parse_override(f"key={text}").value() for name, text in best["chosen"].items()}
    result = {"name": "optuna", "best_params": params, "best_value": standing(best)[1]}
    OmegaConf.save(OmegaConf.create(result), folder / "optimization_results.yaml")
