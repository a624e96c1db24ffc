"""Compare the runs in an output folder, and write tables, paired tests and a web page.

  mibci report outputs
  mibci report outputs --reference eegnet
  mibci report outputs --reference "dssicnn train.lr=0.001"

Writes DIR/report/: index.html, summary.csv, subjects.csv, tests.csv, tables.tex and report.tex.
"""

from argparse import ArgumentParser, Namespace

from mibci.cli.arguments import add_output_dir


def configure(parser: ArgumentParser) -> None:
    add_output_dir(parser)
    parser.add_argument(
        "--reference", metavar="MODEL", help="what the others are tested against: a model, or a row's name"
    )
    parser.add_argument("--wandb", action="store_true", help="also log the tables to Weights & Biases")


def run(arguments: Namespace) -> None:
    from mibci.report import write_report
    from mibci.store.units import Store

    report = write_report(Store.existing(arguments.folder), arguments.reference)
    print(f"{report.text()}\n\nWritten to {report.page}, with CSV and LaTeX beside it.")
    if arguments.wandb:
        from mibci.tracking.ledger import last_logger
        from mibci.tracking.process import log_tables

        tables = {
            "summary": report.summary_rows(),
            "subjects": report.subject_rows(),
            "tests": report.test_rows(),
        }
        log_tables("report", tables, last_logger(report.store), report.store.root)
