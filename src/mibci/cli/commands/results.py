"""Print stored scores as CSV, one row per unit and test subject."""

import sys
from argparse import ArgumentParser, Namespace

from mibci.cli.arguments import add_output_dir


def configure(parser: ArgumentParser) -> None:
    add_output_dir(parser, "a run's output_dir, or one unit")
    parser.add_argument(
        "--trials", action="store_true", help="one row per test trial, with its probabilities"
    )
    parser.add_argument("--tried", action="store_true", help="also the units that a search passed over")


def run(arguments: Namespace) -> None:
    from mibci.plain_text import write_csv
    from mibci.results.listing import listed_units, named_in
    from mibci.results.scores import COLUMNS, in_reading_order, score_rows, trial_columns, trial_rows
    from mibci.store.units import RECORD, Store, units_under

    if (arguments.folder / RECORD).is_file():
        above = arguments.folder.resolve().parent
        units = named_in(
            Store(above.parent) if above.name == "units" else None, units_under(arguments.folder)
        )
    else:
        units = in_reading_order(listed_units(Store.existing(arguments.folder), tried=arguments.tried))
    columns, rows_of = (trial_columns(units), trial_rows) if arguments.trials else (COLUMNS, score_rows)
    write_csv(sys.stdout, columns, (row for unit in units for row in rows_of(unit)))
