"""The batches of jobs that a sweeper hands over, trained by our workers or under one of Hydra's launchers.

The jobs of such a launcher only train. Their results come back through the store.
"""

import copy
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from mibci.config.compose import to_settings, user_configs
from mibci.errors import UserError
from mibci.execution.execute import missing_units, plan_all, run_experiments
from mibci.execution.jobs import Failure, Failures, forget_failure, note_failure, store_of
from mibci.execution.local import allotted_devices, make_pool, train_units
from mibci.execution.session import session
from mibci.execution.slurm.request import settings_before_environment
from mibci.hardware.devices import hardware_for, worker_devices
from mibci.hardware.slurm_queue import last_line
from mibci.news import say
from mibci.settings import Settings
from mibci.sweeps.agent import require_no_agent
from mibci.sweeps.sweep_setup import put
from mibci.tracking.naming import sweep_name
from mibci.units.plan import plan_experiment
from mibci.units.unit import Experiment, Unit

Overrides = Sequence[str]


class Sweep:
    def __init__(self, context: HydraContext, config: DictConfig, launcher: DictConfig | None) -> None:
        """`launcher` is the one that the user chose, if it is not ours."""
        self.context, self.config = context, config
        self.name = sweep_name(config.hydra.overrides.task)
        self.other = None
        if launcher is not None:
            self.other = OtherLauncher(launcher, context, config)

    def launch(self, jobs: Sequence[Overrides]) -> list[JobReturn]:
        """A grid's."""
        self.run(self.plan([to_settings(self.compose(job)) for job in jobs]), jobs, skip_invalid=False)
        return [JobReturn(overrides=job, status=JobStatus.COMPLETED) for job in jobs]

    def compose(self, job: Overrides) -> DictConfig:
        return self.context.config_loader.load_sweep_config(self.config, list(job))

    def plan(self, jobs: Sequence[Settings]) -> list[Experiment]:
        session.forbid_downloads(jobs)
        require_no_agent(jobs)
        return self.other.plan(jobs) if self.other else plan_all(jobs)

    def run(self, experiments: Sequence[Experiment], jobs: Sequence[Overrides], skip_invalid: bool) -> None:
        if session.dry:
            pass
        elif self.other:
            session.failures |= self.other.run(experiments, jobs, skip_invalid, self.name)
        else:
            session.failures |= run_experiments(experiments, skip_invalid=skip_invalid, sweep=self.name)
        session.experiments += experiments


@dataclass
class TrainJob:
    """Runs in the launcher's process. Returns why it could not train at all, if it could not."""

    import_path: list[str]
    config_dirs: list[Path]
    on_cluster: bool
    wanted: set[str]  # the keys of the units in hand: a nested search trains only some of a job's

    def __call__(self, config: DictConfig) -> str | None:
        sys.path += [folder for folder in self.import_path if folder not in sys.path]
        user_configs[:] = self.config_dirs
        try:
            settings = to_settings(config)
            if units := [u for u in missing_units([plan_experiment(settings)]) if u.key in self.wanted]:
                with make_pool(units, self._devices(settings, units)) as pool:
                    train_units(units, pool)
        except Exception as error:
            return Failure.of(error).reason
        return None

    def _devices(self, settings: Settings, units: Sequence[Unit]) -> list[str]:
        hardware = hardware_for([settings])
        if self.on_cluster:
            return allotted_devices(hardware, units)
        # The jobs share this machine, so each is one worker, and they take the GPUs in turn.
        devices = sorted(set(worker_devices(replace(hardware, workers=None), sys.maxsize)))
        return [devices[int(HydraConfig.get().job.num) % len(devices)]]


class OtherLauncher:
    def __init__(self, chosen: DictConfig, context: HydraContext, config: DictConfig) -> None:
        config = copy.deepcopy(config)
        put(config, "launcher", chosen)
        self.name = f"hydra/launcher={config.hydra.runtime.choices['hydra/launcher']}"
        self.on_cluster = str(chosen["_target_"]).endswith("SlurmLauncher")
        self.requested = _sbatch_options(chosen) if self.on_cluster else None
        self.uses_submitit = "submitit" in str(chosen["_target_"])
        self.job = TrainJob(list(sys.path), list(user_configs), self.on_cluster, set())
        self.launcher = Plugins.instance().instantiate_launcher(context, self.job, config)

    def plan(self, jobs: Sequence[Settings]) -> list[Experiment]:
        if any(settings.hardware.slurm for settings in jobs):
            raise UserError(f"hardware=slurm submits its own tasks. Leave out either it or {self.name}.")
        if self.on_cluster:  # whether there is a GPU is for the compute node to say
            jobs = [
                replace(settings, hardware=replace(settings.hardware, device="auto")) for settings in jobs
            ]
        return plan_all(jobs)

    def run(
        self,
        experiments: Sequence[Experiment],
        overrides: Sequence[Overrides],
        skip_invalid: bool,
        sweep: str,
    ) -> Failures:
        def launch(units: list[Unit]) -> Failures:
            wanted = self.job.wanted = {unit.key for unit in units}
            jobs = [
                (words, missing)
                for words, experiment in zip(overrides, experiments, strict=True)
                if (missing := [unit for unit in missing_units([experiment]) if unit.key in wanted])
            ]
            for unit in units:
                forget_failure(unit)
            say(f"Training {len(units)} unit(s) in {len(jobs)} job(s) of {self.name}.")
            return self._launch(jobs)

        return run_experiments(experiments, skip_invalid=skip_invalid, launch=launch, sweep=sweep)

    def _launch(self, jobs: Sequence[tuple[Sequence[str], list[Unit]]]) -> Failures:
        try:
            explicit = (
                nullcontext() if self.requested is None else settings_before_environment(self.requested)
            )
            with self._every_result(), explicit:
                returns = self.launcher.launch([words for words, _ in jobs], initial_job_idx=0)
            reasons = [returned._return_value for returned in returns]
        except BrokenExecutor:
            if len(jobs) > 1:
                # A crash ends all of joblib's jobs. Halving finds its cause; the others resume.
                left = [job for job in jobs if not all(store_of(u.settings).has(u.key) for u in job[1])]
                halves = filter(None, (left[: len(left) // 2], left[len(left) // 2 :]))
                return {key: failure for half in halves for key, failure in self._launch(half).items()}
            reasons = ["The job's process died. If memory ran out, lower hydra.launcher.n_jobs."]
        except RuntimeError as error:  # submitit's: no Slurm here, or sbatch refuses
            raise UserError(f"{self.name} could not start its jobs: {last_line(str(error))}") from error
        return {
            unit.key: _failure(unit, reason)
            for (_, units), reason in zip(jobs, reasons, strict=True)
            for unit in units
            if not store_of(unit.settings).has(unit.key)
        }

    @contextmanager
    def _every_result(self) -> Iterator[None]:
        """Hydra's submitit launcher would give up at the first job that died, while others still run."""
        if not self.uses_submitit:
            yield
            return
        from submitit import Job
        from submitit.core.utils import UncompletedJobError

        results = Job.results

        def results_or_reason(job: Any) -> list[JobReturn]:
            try:
                return results(job)
            except UncompletedJobError:
                log = job.paths.stderr if job.paths.stderr.exists() else job.paths.stdout
                reason = f"Job {job.job_id} ended early. Log: {log}"
                return [JobReturn(status=JobStatus.COMPLETED, _return_value=reason)]

        Job.results = results_or_reason  # type: ignore[method-assign, assignment]
        try:
            yield
        finally:
            Job.results = results  # type: ignore[method-assign]


def _sbatch_options(launcher: DictConfig) -> dict[str, Any]:
    """Hydra's launcher has names of its own for two of them."""
    given: Any = OmegaConf.to_container(launcher)
    return given | {"time": given.get("timeout_min"), "mem": given.get("mem_gb")}


def _failure(unit: Unit, reason: object) -> Failure:
    if noted := store_of(unit.settings).failure(unit.key):
        return Failure(noted["reason"], noted["details"])
    failure = Failure(str(reason or "The job ended without storing this unit."))
    note_failure(unit, failure)
    return failure
