"""What `mibci reproduce --dry-run` prints."""

from collections.abc import Sequence

from mibci.data.cohort import chosen_subjects
from mibci.news import say
from mibci.papers.cell_plans import Plan
from mibci.papers.cells import Selection
from mibci.papers.rehearsal import rehearse_table
from mibci.papers.reproduction import Plans, distinct_plans, plan_tables
from mibci.papers.table_hours import hours_text
from mibci.plain_text import aligned
from mibci.units.ingredients import make_sources
from mibci.units.inventory import subjects_at_hand


def dry_run(selections: Sequence[Selection], *, timed: bool = False) -> int:
    """Print the units, how many are stored, the data needed and the time. Nothing is fetched or stored."""
    plans = plan_tables(selections, to_train=False)
    distinct = distinct_plans(plans)
    obstacle = rehearse_table(distinct)
    for selection, own in zip(selections, plans, strict=True):
        print(f"{selection.name}: {selection.table.title}\n{_units_of(selection, own)}\n")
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
        print(f"\n{_data_needed(needed)}", flush=True)
    rows: dict[str, list[Plan]] = {}
    for selection, own in zip(selections, plans, strict=True):
        for (row, _), plan in own.items():
            rows.setdefault(f"{selection.name}: " * (len(selections) > 1) + row, []).append(plan)
    if timed and (hours := hours_text(rows)):
        print(f"\n{hours}")
    for problem in (problems := dict.fromkeys(filter(None, [obstacle, *(p.problem for p in distinct)]))):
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
    for source, settings in {
        repr(s): (s, p.settings) for p in plans for s in make_sources(p.settings)
    }.values():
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
