"""`mibci-run`: a plain Hydra application."""

import os
import sys
from argparse import ArgumentParser
from pathlib import Path

import hydra
from omegaconf import DictConfig

from mibci.cli.failing import clean_exit
from mibci.cli.sweep_setup import register_sweep_setup
from mibci.folders import CONF, absolute
from mibci.runs.compose import make_importable, plain_errors, register_recipes

RESUME = "Finished units are kept, and the same command goes on from the last checkpoints."


@hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")
def application(config: DictConfig) -> None:
    from mibci.cli.session import run_job

    run_job(config)


def config_dir(words: list[str]) -> Path | None:
    parser = ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", type=absolute)
    return parser.parse_known_args([word for word in words if word != "-c"])[0].config_dir


def main() -> None:
    words = sys.argv[1:]
    folder = config_dir(words)
    make_importable(folder)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # or Hydra would print errors itself, with tracebacks
    with clean_exit(RESUME), plain_errors():
        register_recipes(folder, words)
        register_sweep_setup()
        try:
            application()
        except BaseException as error:
            # Optuna's grid sampler says so when its last trial has failed. The search is complete.
            if not (isinstance(error, RuntimeError) and "`Study.stop`" in str(error)):
                _finish(after=error)
                raise
        sys.exit(_finish())


def _finish(after: BaseException | None = None) -> int:
    """A sweep that ends in an error still shows what its earlier batches found."""
    if "mibci.cli.session" not in sys.modules:  # nothing ran, as with --help
        return 0
    from mibci.cli.session import finish, session

    if after is None or isinstance(after, Exception):
        return finish()
    session.take()
    return 0
