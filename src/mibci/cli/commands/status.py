"""Show which units are done, running, queued, failed or missing."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        metavar="DIR",
        type=Path,
        nargs="?",
        default=Path("outputs"),
        help="a run's output_dir (default: outputs)",
    )


def run(arguments: Namespace) -> None:
    from mibci.runs.status_text import status_text
    from mibci.runs.store import Store

    print(status_text(Store.existing(arguments.folder)))
