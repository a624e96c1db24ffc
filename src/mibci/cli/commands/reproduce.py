"""Train what a paper's table needs, and print it with measured and published values.

  mibci reproduce                              list the tables
  mibci reproduce dssicnn/table1 --dry-run     the units, the data needed, and the hours on this machine
  mibci reproduce dpmsnet hardware=slurm       every table of a paper
  mibci reproduce dpmsnet/table4 --rows eegnet,dpmsnet seeds=[0] dataset.subjects=[1,2,3]
  mibci reproduce dpmsnet/table4 --merge outputs theirs/table4.csv --out results

Each table is also written to output_dir/tables as Markdown, CSV, LaTeX and a picture, with its verdicts.
"""

import os
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mibci.errors import UserError


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="a table or a paper; none lists them")
    parser.add_argument("overrides", metavar="KEY=VALUE", nargs="*", help="as for mibci-run")
    for flag, names in (("--rows", "labels or models"), ("--columns", "labels, data sets or protocols")):
        parser.add_argument(flag, action="append", default=[], metavar="A,B", help=f"only these: {names}")
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument(
        "--dry-run", action="store_true", help="show the plan and its hours; download and store nothing"
    )
    modes.add_argument(
        "--stored", action="store_true", help="fill the table from stored units; train nothing"
    )
    modes.add_argument(
        "--merge",
        nargs="+",
        action="extend",
        metavar="SOURCE",
        help="make one table of these stores and tables' CSV files; train nothing",
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="with --merge: write here (default: output_dir/merged)"
    )
    parser.add_argument("--no-timing", action="store_true", help="with --dry-run: the plan without its hours")
    parser.add_argument("--config-dir", type=Path, metavar="DIR", help="also use the configs in this folder")


def run(arguments: Namespace) -> int:
    from mibci.papers.catalogue import find_tables, listing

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
    tables = find_tables(arguments.name, arguments.config_dir)

    from mibci.cli.dry_run import dry_run
    from mibci.cli.failing import clean_exit
    from mibci.news import say
    from mibci.papers.cells import compose_cells, select
    from mibci.papers.composer import Composer
    from mibci.papers.files import table_text
    from mibci.papers.reproduction import fill_tables, publish

    selections = select(tables, arguments.rows, arguments.columns)
    # --merge takes every word after it, overrides too.
    late = [w for w in arguments.merge or () if re.match(r"[+~]*[\w.]+=", w) and not os.path.exists(w)]  # noqa: PTH110
    overrides, composer = [*arguments.overrides, *late], Composer(arguments.config_dir)
    compose_cells(selections, overrides, composer)
    if arguments.merge:
        from mibci.papers.merge import merge

        sources = [Path(word) for word in dict.fromkeys(arguments.merge) if word not in late]
        print(merge(selections, overrides, composer, sources, arguments.out), flush=True)
        return 0
    if arguments.dry_run:
        return dry_run(selections, timed=not arguments.no_timing)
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
