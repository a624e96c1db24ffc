"""What a table's missing units will cost in time: shown by --dry-run, and weighed by a run's progress."""

from collections.abc import Iterator, Mapping, Sequence

from mibci.execution.execute import missing_units
from mibci.execution.progress import duration, nominal_work
from mibci.hardware.devices import usable_cores, worker_devices
from mibci.news import say
from mibci.papers.cell_plans import Plan
from mibci.plain_text import aligned
from mibci.profiling.duration import BUDGET_SECONDS, Estimate, estimate_units

_WORTH_TIMING_SECONDS = 600.0  # nominal. A shorter run is over before a timing would pay


def _missing(plan: Plan) -> int:
    return 0 if plan.problem else plan.n_units - len(plan.stored_keys())


def _timed(plans: Sequence[Plan]) -> dict[int, Estimate]:
    """By the plan's id."""
    say(f"Timing a few batches of each model. None is begun after {BUDGET_SECONDS:.0f} s of computing.")
    return dict(zip(map(id, plans), estimate_units([plan.settings for plan in plans]), strict=True))


def expected_seconds(plans: Sequence[Plan]) -> dict[str, float]:
    """By unit key. Empty where a timing adds nothing: for one kind of unit, a short run or a cluster."""
    plans = [plan for plan in plans if plan.experiment and _missing(plan)]
    units = missing_units([plan.experiment for plan in plans if plan.experiment])
    if len(plans) < 2 or plans[0].settings.hardware.slurm:
        return {}
    if sum(nominal_work(unit).seconds for unit in units) < _WORTH_TIMING_SECONDS:
        return {}
    estimates = _timed(plans)
    return {key: seconds for plan in plans if (seconds := estimates[id(plan)].seconds) for key in plan.keys}


def hours_text(rows: Mapping[str, Sequence[Plan]]) -> str:
    """For rows by their labels. A plan that several share counts once in all. Empty if nothing is missing."""
    plans = list({id(plan): plan for own in rows.values() for plan in own if _missing(plan)}.values())
    if not plans:
        return ""
    estimates, hardware = _timed(plans), plans[0].settings.hardware
    workers = 1
    if not hardware.slurm and any(estimate.seconds for estimate in estimates.values()):
        devices = worker_devices(hardware, sum(map(_missing, plans)))
        cores = max(1, usable_cores() // hardware.threads)
        workers = min(len(devices), cores) if devices[0] == "cpu" else len(devices)
    lines = [["time to train", "units", "each", "worker-hours", f"with {workers} worker(s)"]]
    for label, own in (*rows.items(), ("in all", plans)):
        work = [(_missing(plan), estimates[id(plan)]) for plan in own if _missing(plan)]
        lines.append([label, *time_cells(work, workers)])
    shown = aligned([line[:-1] for line in lines] if hardware.slurm else lines)
    return "\n".join([shown, *_notes(list(estimates.values()), on_cluster=bool(hardware.slurm))])


def time_cells(work: Sequence[tuple[int, Estimate]], workers: int) -> list[str]:
    """Units, the mean time of one, worker-hours and time on the clock, for counts of units."""
    units = str(sum(count for count, _ in work))
    timed = [(count, estimate.seconds) for count, estimate in work if estimate.seconds is not None]
    if not timed:
        return [units, "", "not timed" * bool(work), ""]
    total = sum(count * seconds for count, seconds in timed)
    mark = "> " if len(timed) < len(work) else "≤ " * any(estimate.may_stop_early for _, estimate in work)
    clock = max(total / workers, *(seconds for _, seconds in timed))
    each = duration(total / sum(count for count, _ in timed))
    return [units, each, f"{mark}{total / 3600:.2f}", mark + duration(clock)]


def _notes(estimates: Sequence[Estimate], on_cluster: bool) -> Iterator[str]:
    if devices := " and ".join(sorted({estimate.device for estimate in estimates} - {""})):
        where = "The cluster's nodes may differ." if on_cluster else "Busy workers slow each other down."
        yield f"Scaled up from a few batches on this machine ({devices}), so it is rough. {where}"
    if any(estimate.may_stop_early for estimate in estimates):
        yield "≤ Every epoch is counted, but training may stop early."
    if scaled := sum(estimate.scaled for estimate in estimates):
        yield f"{scaled} cell(s) were not timed, but scaled from the same model's by the size of the input."
    for reason in dict.fromkeys(estimate.why_not for estimate in estimates if estimate.why_not):
        yield f"Not timed, and left out of the sums: {reason}"
