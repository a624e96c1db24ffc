"""Show which units are done, running, queued, failed or missing."""

from argparse import ArgumentParser, Namespace

from mibci.cli.arguments import add_output_dir


def configure(parser: ArgumentParser) -> None:
    add_output_dir(parser)


def run(arguments: Namespace) -> None:
    from mibci.execution.status_text import status_text
    from mibci.store.units import Store

    print(status_text(Store.existing(arguments.folder)))
