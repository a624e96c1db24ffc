"""A paper's tables: train what they lack, then fill and write them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from mibci.atomic import remove, written_aside
from mibci.errors import UserError
from mibci.execution.execute import run_experiments
from mibci.execution.jobs import Failure, store_of
from mibci.execution.progress import Watcher
from mibci.news import say
from mibci.papers.cells import Selection
from mibci.papers.filling import COLUMNS, FilledTable
from mibci.papers.layout import appendices, lay_out
from mibci.papers.outcome import empty_outcome, metrics_of, with_costs, with_units
from mibci.papers.planning import Plan, Planner, expected_seconds
from mibci.papers.verdicts import CLAIM_COLUMNS, claims_of
from mibci.plain_text import csv_text
from mibci.results.latex import latex_document, latex_files
from mibci.results.scores import grouped
from mibci.results.table import to_markdown
from mibci.store.calls import note_table
from mibci.store.replays import stored_replay
from mibci.tracking.process import check_login_before_fetching, log_tables
from mibci.units.own_code import code_of, command, sources
from mibci.units.unit import Unit

Plans = dict[tuple[str, str], Plan]  # by row and column
_MOST_TITLES = 10
_ENDINGS = ("csv", "md", "tex", "verdicts.csv", "png", "svg")  # the rest can be made again from the first


def plan_tables(selections: Sequence[Selection], to_train: bool) -> list[Plans]:
    """A table of costs alone has no units."""
    planner = Planner(to_train)
    jobs = [cell.settings for selection in selections for cell in selection.cells.values()]
    planner.check(jobs)
    if to_train:
        check_login_before_fetching(jobs)
    return [
        {
            place: planner.plan(cell.settings) if selection.table.rates else Plan(cell.settings)
            for place, cell in selection.cells.items()
        }
        for selection in selections
    ]


def distinct_plans(plans: Sequence[Plans]) -> list[Plan]:
    return list({id(plan): plan for own in plans for plan in own.values()}.values())


@dataclass(frozen=True)
class Reproduction:
    tables: list[FilledTable]
    failed: bool  # some cell has a problem
    complaints: list[str]  # lines that say what failed, and why


def fill_tables(selections: Sequence[Selection], *, train: bool) -> Reproduction:
    plans = plan_tables(selections, train)
    for selection, own in zip(
        selections, plans, strict=True
    ):  # a function's fault must not wait for training
        for n_classes in {
            len(plan.experiment.cohort.info.classes) for plan in own.values() if plan.experiment
        }:
            metrics_of(selection.table, n_classes)
    failures = {}
    if train and (experiments := [plan.experiment for plan in distinct_plans(plans) if plan.experiment]):
        watcher = Watcher(expected_seconds(distinct_plans(plans)), _RowWriter(selections, plans).on_finish)
        failures = run_experiments(experiments, skip_invalid=True, watcher=watcher)
        for selection, own in zip(selections, plans, strict=True):
            for plan in own.values() if selection.table.replay else ():
                _replay(plan, selection.table.replay, failures)
    tables = [_filled(*pair, failures if train else None) for pair in zip(selections, plans, strict=True)]
    problems = dict.fromkeys(o.problem for filled in tables for o in filled.outcomes.values() if o.problem)
    reasons = {failure.reason for failure in failures.values()}
    complaints = list(_failed_units(distinct_plans(plans), failures))
    complaints += [f"Failed: {problem}" for problem in problems if problem not in reasons]
    return Reproduction(tables, bool(problems), complaints)


def _replay(plan: Plan, how: Any, failures: dict[str, Failure]) -> None:
    """Of the stored units that lack one."""
    from mibci.papers.replays import replay_unit

    stored = {unit.key: unit for unit in plan.stored()}
    for unit in plan.experiment.units if plan.experiment else ():
        if unit.key in stored and not stored_replay(stored[unit.key], how):
            say(f"Replaying {unit.title}.")
            try:
                replay_unit(unit, stored[unit.key], how)
            except UserError as error:
                failures[unit.key] = Failure(str(error))


class _RowWriter:
    """Rewrites a table's files whenever one of its rows has no unit left to train."""

    def __init__(self, selections: Sequence[Selection], plans: Sequence[Plans]) -> None:
        self.tables = list(zip(selections, plans, strict=True))
        self.failures: dict[str, Failure] = {}
        self.waiting: dict[tuple[str, str], set[str]] = {}  # by table and row
        for selection, own in self.tables:
            for (row, _), plan in own.items():
                missing = set(plan.keys) - set(plan.stored_keys()) if plan.experiment else set()
                self.waiting.setdefault((selection.name, row), set()).update(missing)

    def on_finish(self, unit: Unit, failure: str | None) -> None:
        if failure:
            self.failures[unit.key] = Failure(failure)
        finished = [place for place, keys in self.waiting.items() if keys == {unit.key}]
        for keys in self.waiting.values():
            keys.discard(unit.key)
        if not any(self.waiting.values()):
            return  # the whole table follows
        for selection, plans in self.tables:
            if rows := ", ".join(row for name, row in finished if name == selection.name):
                try:
                    files = _write(_filled(selection, plans, self.failures, costs=False))
                    say(f"Finished {rows}: see {files}")
                except (OSError, UserError) as error:  # hours of training must not end over a table
                    say(f"Finished {rows}, but could not write {selection.name} yet: {error}")


def _filled(
    selection: Selection, plans: Plans, failures: Mapping[str, Failure] | None, *, costs: bool = True
) -> FilledTable:
    """`failures` are this call's; None if it trained nothing, and then the store's are shown."""
    outcomes, table = {}, selection.table
    for place, plan in plans.items():
        if failures is None:
            reasons = [
                found["reason"] for key in plan.keys if (found := store_of(plan.settings).failure(key))
            ]
        else:
            reasons = [failures[key].reason for key in plan.keys if key in failures]
        outcome = replace(
            empty_outcome(selection.cells[place], plan.simulated),
            planned=plan.n_units,
            subjects=plan.subjects,
            problem=plan.problem or next(iter(reasons), ""),
        )
        outcome = with_units(outcome, units := plan.stored(), table)
        wanted = table.costs if costs else []
        outcomes[place] = with_costs(outcome, units, plan.settings, wanted, train=failures is not None)
    return FilledTable(selection, outcomes)


def _write(filled: FilledTable) -> str:
    return write_table(filled, Path(filled.selection.shared.output_dir, "tables", filled.selection.name))


def publish(filled: FilledTable, on_written: Callable[[str], None]) -> None:
    """Write the table's files, tell `on_written` their names, and mirror the table."""
    name, settings = filled.selection.name, filled.selection.shared
    on_written(_write(filled))
    metrics = (score.rpartition(".")[0] for score in filled.table.rates)
    note_table(store_of(settings), name, command(), code_of([]) | sources(metrics))
    log_tables(name, {name.rpartition("/")[2]: filled.rows()}, settings.logger, settings.output_dir)


def _failed_units(plans: Sequence[Plan], failures: Mapping[str, Failure]) -> Iterator[str]:
    units = {
        u.key: u for plan in plans if plan.experiment for u in plan.experiment.units if u.key in failures
    }
    if units:
        yield f"{len(units)} unit(s) failed. The same command tries them again."
    for alike in grouped(units.values(), lambda unit: failures[unit.key].reason):
        yield f"  {failures[alike[0].key].reason}"
        if failures[alike[0].key].details:
            yield f"  Traceback: {store_of(alike[0].settings).work_folder(alike[0].key) / 'failure.json'}"
        for unit in alike[:_MOST_TITLES]:
            yield f"    {unit.title}"
        if len(alike) > _MOST_TITLES:
            yield f"    and {len(alike) - _MOST_TITLES} more"


def write_table(filled: FilledTable, stem: Path) -> str:
    """Returns the files' names, as a shell would abbreviate them.

    TABLE.md: The table, its notes and verdicts, and the seeds, version and commit of each row.
    TABLE.tex: The same, as a document for `pdflatex`. Its floats need only `booktabs` and `graphicx`.
    TABLE.png, TABLE.svg: The table's `plot`. Without one, measured beside published with the interval, if
        real data give a difference.
    TABLE.csv: A line per row, column and score, and one for each of its subjects.
    TABLE.verdicts.csv: A line per claim.
    """
    claims = claims_of(filled)
    panels = [*lay_out(filled), *appendices(filled, claims)]
    contents = {
        "csv": csv_text(COLUMNS, filled.rows()).encode(),
        "md": "\n".join(map(to_markdown, panels)).encode(),
        "tex": latex_document([*latex_files(panels).values()]).encode(),
    }
    if claims:
        contents["verdicts.csv"] = csv_text(CLAIM_COLUMNS, map(asdict, claims)).encode()
    if _has_picture(filled):
        from mibci.papers.plots import images  # it imports matplotlib

        contents |= images(filled, claims)
    for ending in _ENDINGS:
        path = stem.with_name(f"{stem.name}.{ending}")
        if ending not in contents:
            remove(path)  # that of an earlier call would not be of this table
            continue
        with written_aside(path) as aside:
            aside.write_bytes(contents[ending])
    return f"{stem}.{{{','.join(contents)}}}"


def _has_picture(filled: FilledTable) -> bool:
    table, entries = filled.table, filled.entries.values()
    return bool(table.plot and any(outcome.units for outcome in filled.outcomes.values())) or any(
        e.difference is not None and [e.score] == table.rates[:1] and not e.simulated for e in entries
    )
