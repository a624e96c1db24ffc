"""What a run refuses after planning and before training, for a dry run to refuse too. Nothing is stored."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mibci.analysis.workload import nominal_shape, workload_of
from mibci.data.signal import SignalInfo
from mibci.errors import UserError
from mibci.experiments.execute import check_hardware, missing_units
from mibci.experiments.tables.cell_plans import Plan
from mibci.runs.jobs import Failure, try_at_shape
from mibci.runs.plan import Experiment, make_sources
from mibci.runs.pool import Pool
from mibci.runs.preparation import check_models, missing_features
from mibci.settings import Settings
from mibci.tracking.process import check_login_before_fetching


def rehearse(experiments: Sequence[Experiment]) -> None:
    """Only models with units to train are built, each once, and in this process."""
    units = missing_units(experiments)
    for folder in dict.fromkeys(unit.settings.output_dir for unit in units):
        _require_writable(Path(folder))
    check_models(units, Pool(["cpu"]), skip_invalid=False)
    missing_features(units)


def rehearse_table(plans: Sequence[Plan]) -> str:
    """Gives its problem to each plan whose model does not fit, and returns what would stop them all."""
    plans = [plan for plan in plans if not plan.problem and plan.n_units > len(plan.stored_keys())]
    problems: dict[str, str] = {}
    for plan in plans:
        if info := _shape(plan):
            settings = plan.settings
            if (key := repr((settings.model, settings.preprocess, settings.train, info))) not in problems:
                problems[key] = _why_unfit(settings, info)
            plan.problem = problems[key]
    try:
        for plan in plans:
            check_hardware(plan.settings)
            _require_writable(Path(plan.settings.output_dir))
        check_login_before_fetching([plan.settings for plan in plans])
        missing_features(missing_units([p.experiment for p in plans if p.experiment and not p.problem]))
    except UserError as error:
        return str(error)
    return ""


def _shape(plan: Plan) -> SignalInfo | None:
    """Of the trials if they are read; else as documented, or from one subject; None if nothing tells."""
    if plan.experiment:
        return plan.experiment.cohort.info
    source, *others = make_sources(plan.settings)
    with suppress(UserError):
        if not others:
            return nominal_shape(source, plan.subjects[0])[0]
    with suppress(UserError):
        return workload_of(plan.settings).info
    return None


def _why_unfit(settings: Settings, info: SignalInfo) -> str:
    try:
        try_at_shape(settings, info)
    except Exception as error:  # a user's model may raise anything
        return Failure.of(error).reason
    return ""


def _require_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise UserError(f"{nearest} is not a folder that you can write in. Choose another output_dir.")
