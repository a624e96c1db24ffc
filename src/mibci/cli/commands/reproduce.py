"""Train what a paper's table needs, and print it with measured and published values.

  mibci reproduce                              list the tables
  mibci reproduce dssicnn/table1 --dry-run     the units, how many are stored, and the data needed
  mibci reproduce dpmsnet hardware=slurm       every table of a paper
  mibci reproduce dpmsnet/table4 --rows eegnet,dpmsnet seeds=[0] dataset.subjects=[1,2,3]

Each table is also written to output_dir/tables as Markdown, CSV and LaTeX.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mibci.errors import UserError


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="a table or a paper; none lists them")
    parser.add_argument("overrides", metavar="KEY=VALUE", nargs="*", help="as for mibci-run")
    for flag, names in (("--rows", "labels or models"), ("--columns", "labels, data sets or protocols")):
        parser.add_argument(flag, action="append", default=[], metavar="A,B", help=f"only these: {names}")
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument("--dry-run", action="store_true", help="show the plan; download and train nothing")
    modes.add_argument(
        "--stored", action="store_true", help="fill the table from stored units; train nothing"
    )
    parser.add_argument("--config-dir", type=Path, metavar="DIR", help="also use the configs in this folder")


def run(arguments: Namespace) -> int:
    from mibci.analysis.tables.catalogue import find_tables, listing

    if arguments.name is None and not (
        arguments.dry_run or arguments.stored or arguments.rows or arguments.columns
    ):
        print(listing(arguments.config_dir))
        print("\n`mibci reproduce NAME` takes one of these or a paper's name. --dry-run shows what it needs.")
        return 0
    if arguments.name is None or "=" in arguments.name:
        raise UserError(
            "Name a table or a paper first, such as dssicnn/table1. `mibci reproduce` lists them."
        )
    tables = find_tables(arguments.name, arguments.config_dir)

    from mibci.analysis.tables.cells import compose_cells, select
    from mibci.analysis.tables.composer import Composer
    from mibci.cli.failing import clean_exit
    from mibci.cli.reproduction import dry_run, reproduce

    selections = select(tables, arguments.rows, arguments.columns)
    compose_cells(selections, arguments.overrides, Composer(arguments.config_dir))
    if arguments.dry_run:
        return dry_run(selections)
    with clean_exit(
        "Finished units are kept. The same command goes on, and --stored shows the table so far."
    ):
        return reproduce(selections, train=not arguments.stored)
