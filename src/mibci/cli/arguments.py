"""Arguments that several commands share."""

from argparse import ArgumentParser
from pathlib import Path


def add_output_dir(parser: ArgumentParser, what: str = "a run's output_dir") -> None:
    default = Path("outputs")
    parser.add_argument(
        "folder", metavar="DIR", type=Path, nargs="?", default=default, help=f"{what} (default: {default})"
    )
