"""One call of `mibci reproduce`: train what the tables lack, then fill, print and write them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mibci.analysis.plain_text import aligned
from mibci.analysis.tables.cells import Selection
from mibci.analysis.tables.files import write_table
from mibci.analysis.tables.filling import FilledTable, Outcome
from mibci.analysis.tables.layout import lay_out, terminal_text
from mibci.cli.cell_plans import Plan, Planner, subjects_at_hand
from mibci.data.cohort import chosen_subjects
from mibci.runs.execute import run_experiments, store_of
from mibci.runs.jobs import Failure
from mibci.runs.mirror.process import log_tables
from mibci.runs.plan import make_source
from mibci.runs.progress import say
from mibci.settings import Settings

Plans = dict[tuple[str, str], Plan]  # by row and column
_MOST_TITLES = 10


def _plan(selections: Sequence[Selection], to_train: bool) -> list[Plans]:
    """A table of costs alone has no units."""
    planner = Planner(to_train)
    planner.check(cell.settings for selection in selections for cell in selection.cells.values())
    return [
        {
            place: planner.plan(cell.settings) if selection.table.rates else Plan(cell.settings)
            for place, cell in selection.cells.items()
        }
        for selection in selections
    ]


def _distinct(plans: Sequence[Plans]) -> list[Plan]:
    return list({id(plan): plan for own in plans for plan in own.values()}.values())


def reproduce(selections: Sequence[Selection], *, train: bool) -> int:
    """Returns the exit status."""
    plans = _plan(selections, train)
    failures = {}
    if train and (experiments := [plan.experiment for plan in _distinct(plans) if plan.experiment]):
        failures = run_experiments(experiments, skip_invalid=True)
    tables = [
        FilledTable(
            selection, {place: _outcome(plan, selection, failures, train) for place, plan in own.items()}
        )
        for selection, own in zip(selections, plans, strict=True)
    ]
    for filled in tables:
        _publish(filled)
    _list_failed_units(_distinct(plans), failures)
    problems = dict.fromkeys(o.problem for filled in tables for o in filled.outcomes.values() if o.problem)
    reasons = {failure.reason for failure in failures.values()}
    for problem in (problem for problem in problems if problem not in reasons):
        say(f"Failed: {problem}")
    return int(bool(problems))


def _outcome(plan: Plan, selection: Selection, failures: Mapping[str, Failure], train: bool) -> Outcome:
    store = store_of(plan.settings)
    if train:
        reasons = [failures[key].reason for key in plan.keys if key in failures]
    else:
        reasons = [failure["reason"] for key in plan.keys if (failure := store.failure(key))]
    problem = plan.problem or next(iter(reasons), "")
    outcome = Outcome(plan.stored(), plan.n_units, plan.subjects, plan.simulated, problem=problem)
    wanted = selection.table.costs
    if wanted == ["parameters"] and outcome.units and "parameters" in (run := outcome.units[0].record["run"]):
        return replace(outcome, costs={"parameters": run["parameters"]})
    if not wanted or problem or (wanted == ["parameters"] and not train):
        return outcome
    try:
        return _with_costs(outcome, plan.settings, timed="epoch_seconds" in wanted, train=train)
    except Exception as error:  # as for a unit: one model's fault must not cost the table
        return replace(outcome, problem=Failure.of(error).reason)


def _with_costs(outcome: Outcome, settings: Settings, timed: bool, train: bool) -> Outcome:
    from mibci.analysis.profiling import profile

    say(f"Profiling {settings.model['name']}.")
    found = profile(settings, timed=timed and train)
    costs = {
        "parameters": found.parameters,
        "mflops": found.multiply_adds and found.multiply_adds / 1e6,
        "weights_kb": found.weight_bytes and found.weight_bytes / 1024,
        "epoch_seconds": found.epoch_seconds,
    }
    notes = ["Multiply-adds are those of one example's convolutions, matrix products and attention."]
    if timed and train:
        notes.append(found.data)
        notes.append(
            f"An epoch's training time was scaled up from a few batches on this machine ({found.device}). "
            "It is not compared with another machine's."
        )
    elif timed:
        notes.append("Timing trains a few batches, so --stored leaves it out.")
    return replace(outcome, costs={k: v for k, v in costs.items() if v is not None}, cost_notes=notes)


def _publish(filled: FilledTable) -> None:
    name, panels = filled.selection.name, lay_out(filled)
    settings = next(iter(filled.selection.cells.values())).settings
    stem = Path(settings.output_dir, "tables", name)
    print(terminal_text(panels), flush=True)
    print(f"\nWritten to {stem}.{{{','.join(write_table(filled, panels, stem))}}}\n", flush=True)
    log_tables(name, {name.rpartition("/")[2]: filled.rows()}, settings.logger, settings.output_dir)


def _list_failed_units(plans: Sequence[Plan], failures: Mapping[str, Failure]) -> None:
    units = {
        u.key: u for plan in plans if plan.experiment for u in plan.experiment.units if u.key in failures
    }
    if units:
        say(f"{len(units)} unit(s) failed. The same command tries them again.")
    for reason in dict.fromkeys(failures[key].reason for key in units):
        alike = [unit for key, unit in units.items() if failures[key].reason == reason]
        say(f"  {reason}")
        if failures[alike[0].key].details:
            say(f"  Traceback: {store_of(alike[0].settings).work_folder(alike[0].key) / 'failure.json'}")
        for unit in alike[:_MOST_TITLES]:
            say(f"    {unit.title}")
        if len(alike) > _MOST_TITLES:
            say(f"    and {len(alike) - _MOST_TITLES} more")


def dry_run(selections: Sequence[Selection]) -> int:
    """Print the units, how many are stored and the data needed. Nothing is fetched or trained."""
    plans = _plan(selections, to_train=False)
    for selection, own in zip(selections, plans, strict=True):
        print(f"{selection.name}: {selection.table.title}\n{_units_of(selection, own)}\n")
    distinct = _distinct(plans)
    keyed = {key for plan in distinct for key in plan.keys}
    total = len(keyed) + sum(plan.n_units for plan in distinct if not plan.keys)
    stored = len({key for plan in distinct for key in plan.stored_keys()})
    folder = distinct[0].settings.output_dir
    print(f"{total} distinct unit(s): {stored} stored in {folder}, {total - stored} to train.")
    if departures := dict.fromkeys(
        d for s in selections for cell in s.cells.values() for d in cell.departures
    ):
        print(f"Departs from the paper's settings: {' '.join(departures)}")
    if needed := [plan for plan in distinct if plan.subjects]:
        print(f"\n{_data_needed(needed)}")
    for problem in (problems := dict.fromkeys(plan.problem for plan in distinct if plan.problem)):
        say(f"Would fail: {problem}")
    return int(bool(problems))


def _units_of(selection: Selection, plans: Plans) -> str:
    rows = [["  row", "column", "model", "dataset", "protocol", "units", "stored"]]
    for (row, column), plan in plans.items():
        settings = plan.settings
        names = [
            str(section.get("name")) for section in (settings.model, settings.dataset, settings.protocol)
        ]
        counts = (
            [str(plan.n_units), str(len(plan.stored_keys()))] if selection.table.rates else ["profile", ""]
        )
        rows.append([f"  {row}", column, *names, *(["fails", ""] if plan.problem else counts)])
    if selection.columns == [""]:
        rows = [[row[0], *row[2:]] for row in rows]
    not_run = [row for row in selection.rows if selection.table.why_not_run(row) is not None]
    return aligned(rows, left=len(rows[0]) - 2) + f"\n  Published, not run: {', '.join(not_run)}" * bool(
        not_run
    )


def _data_needed(plans: Sequence[Plan]) -> str:
    needed: dict[str, set[str]] = {}
    absent: dict[str, set[str]] = {}
    for source, settings in {repr(s := make_source(p.settings)): (s, p.settings) for p in plans}.values():
        subjects = set(chosen_subjects(source))
        needed.setdefault(source.name, set()).update(subjects)
        absent.setdefault(source.name, set()).update(subjects - set(subjects_at_hand(source, settings)))
    rows = [
        [name, str(len(subjects)), str(len(subjects - absent[name]))] for name, subjects in needed.items()
    ]
    hint = (
        f"\nA run downloads what is absent into {plans[0].settings.data_dir}, except licensed data "
        "(seed, faced). `mibci data dataset=NAME` lists the files."
    )
    return aligned([["data needed", "subjects", "present"], *rows]) + hint * any(absent.values())
