"""What would stop a table's cells after planning, for a dry run to say."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mibci.data.signal import SignalInfo
from mibci.errors import UserError
from mibci.execution.execute import check_hardware, missing_features, missing_units, require_writable
from mibci.execution.jobs import Failure, try_at_shape
from mibci.papers.cell_plans import Plan
from mibci.profiling.workload import nominal_shape, workload_of
from mibci.settings import Settings
from mibci.tracking.process import check_login_before_fetching
from mibci.units.ingredients import make_sources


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
            require_writable(Path(plan.settings.output_dir))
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
