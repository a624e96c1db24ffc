"""Mirror a folder of results to Weights & Biases.

Each experiment is one run, and only what is new is sent.
Without a flag, an experiment goes where it went before.
"""

from argparse import ArgumentParser, Namespace

from mibci.cli.arguments import add_output_dir


def configure(parser: ArgumentParser) -> None:
    add_output_dir(parser)
    parser.add_argument("--project", help="default: WANDB_PROJECT, or mibci")
    parser.add_argument("--entity", help="the team or user that owns the project")
    parser.add_argument("--group", help="W&B's group for the runs")
    parser.add_argument(
        "--offline", action="store_true", help="write W&B's files under DIR/wandb, and send nothing"
    )


def run(arguments: Namespace) -> int:
    from mibci.settings import LoggerSettings
    from mibci.store.units import Store
    from mibci.tracking.process import sync

    logger = LoggerSettings("wandb", arguments.project, arguments.entity, arguments.group, arguments.offline)
    return 0 if sync(Store.existing(arguments.folder), logger) else 1
