"""The command that fills a paper's tables, and the plan that its dry run prints."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mibci.cli.command import argument, command, config_dir, one_of, overrides, overrides_and_paths, switch
from mibci.cli.failing import clean_exit
from mibci.errors import UserError
from mibci.news import say
from mibci.plain_text import aligned

if TYPE_CHECKING:
    from mibci.papers.cells import Selection
    from mibci.papers.planning import Plan
    from mibci.papers.reproduction import Plans


@command(
    argument("name", "NAME", "a table or a paper; none lists them", nargs="?"),
    overrides(),
    argument("--rows", "A,B", "only these: labels or models, in any case", action="append", default=[]),
    argument("--columns", "A,B", "only these: labels, data sets or protocols", action="append", default=[]),
    argument(
        "--metric", "NAME", "a further score, such as auc; it gets no verdict", action="append", default=[]
    ),
    one_of(
        switch("--dry-run", "show the plan and its hours; download and store nothing"),
        switch("--stored", "fill the table from stored units, given the run's overrides; train nothing"),
        argument(
            "--merge",
            "SOURCE",
            "make one table of these stores and tables' CSV files; train nothing",
            nargs="+",
            action="extend",
        ),
    ),
    argument("--out", "DIR", "with --merge: write here (default: output_dir/merged)", type=Path),
    switch("--no-timing", "with --dry-run: the plan without its hours"),
    config_dir("also use the configs in this folder"),
)
def reproduce(arguments: Namespace) -> int:
    """Train what a paper's table needs, and print it with measured and published values.

      mibci reproduce                              list the tables
      mibci reproduce dssicnn/table1 --dry-run     the units, the data needed, and the hours on this machine
      mibci reproduce dpmsnet hardware=slurm       every table of a paper
      mibci reproduce dpmsnet/table4 --rows eegnet,dpmsnet seeds=[0] dataset.subjects=[1,2,3]
      mibci reproduce dpmsnet/table4 --merge outputs theirs/table4.csv --out results

    Each table is also written to output_dir/tables as Markdown, CSV, LaTeX and a picture, with its verdicts.
    """
    from mibci.papers.schema import find_tables, listing

    if arguments.no_timing and not arguments.dry_run:
        raise UserError("--no-timing goes with --dry-run. Add that, or leave it out.")
    if arguments.out and not arguments.merge:
        raise UserError("--out goes with --merge. A run writes its tables under output_dir=DIR.")
    if arguments.name is None and not (
        arguments.dry_run or arguments.stored or arguments.merge or arguments.rows or arguments.columns
    ):
        print(listing(arguments.config_dir))
        print("\n`mibci reproduce NAME` takes one of these or a paper's name. --dry-run shows what it needs.")
        return 0
    if arguments.name is None or "=" in arguments.name:
        raise UserError(
            "Name a table or a paper first, such as dssicnn/table1. `mibci reproduce` lists them."
        )
    tables = find_tables(arguments.name, arguments.config_dir, arguments.metric)

    from mibci.papers.cells import Composer, compose_cells, select
    from mibci.papers.layout import table_text
    from mibci.papers.reproduction import fill_tables, publish

    selections = select(tables, arguments.rows, arguments.columns)
    late, paths = overrides_and_paths(arguments.merge or ())  # it takes every word after it, overrides too
    words, composer = [*arguments.overrides, *late], Composer(arguments.config_dir)
    compose_cells(selections, words, composer)
    if arguments.merge:
        from mibci.papers.merge import merge

        sources = [Path(word) for word in dict.fromkeys(paths)]
        print(merge(selections, words, composer, sources, arguments.out), flush=True)
        return 0
    if arguments.dry_run:
        return _dry_run(selections, timed=not arguments.no_timing)
    with clean_exit(
        "Finished units are kept. The same command goes on, and --stored shows the table so far."
    ):
        reproduction = fill_tables(selections, train=not arguments.stored)
        for filled in reproduction.tables:
            print(table_text(filled), flush=True)
            publish(filled, lambda files: print(f"\nWritten to {files}\n", flush=True))
        for line in reproduction.complaints:
            say(line)
        return int(reproduction.failed)


def _dry_run(selections: Sequence["Selection"], timed: bool) -> int:
    """Print the units, how many are stored, the data needed and the time. Nothing is fetched or stored."""
    from mibci.papers.planning import hours_text, rehearse_table
    from mibci.papers.reproduction import distinct_plans, plan_tables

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


def _units_of(selection: "Selection", plans: "Plans") -> str:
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


def _data_needed(plans: Sequence["Plan"]) -> str:
    from mibci.data.cohort import chosen_subjects
    from mibci.units.ingredients import make_sources
    from mibci.units.inventory import subjects_at_hand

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
