"""`mibci-run`: a plain Hydra application."""

import os
import re
import sys
from argparse import ArgumentParser
from itertools import pairwise
from pathlib import Path

import hydra
from omegaconf import DictConfig

from mibci.cli.failing import clean_exit
from mibci.cli.job_errors import job_errors_unannounced
from mibci.cli.lazy_help import any_help_allowed
from mibci.config.compose import for_hydra, make_importable, plain_errors, register_recipes
from mibci.folders import CONF, absolute
from mibci.sweeps.sweep_setup import register_sweep_setup

_TAKE_A_PATH = ("--config-dir", "-cd", "--config-path", "-cp", "--config-name", "-cn")
RESUME = "Finished units are kept, and the same command goes on from the last checkpoints."
HELP = """\
mibci-run trains a model on a data set under a protocol, and prints a table per subject.

  mibci-run model=dssicnn dataset=bciciv2a protocol=loso
  mibci-run -m model=dssicnn,eegnet dataset=bciciv2b seeds=[0,1,2]

Choose one of each group with GROUP=NAME. `mibci list` shows every name.

  model     dssicnn, dpmsnet, stgf, lidsn, mffdanet, eegnet, tangent_space, ...
  recipe    a model whose `train` settings to use instead
  dataset   simulated, bciciv2a, bciciv2b, openbmi, physionet, files, ...
  protocol  session_independent, session_dependent, loso, kfold, ...
  hardware  auto, cpu, cuda, slurm
  logger    local, wandb

--dry-run checks and counts the units, --cfg job prints the settings, and --hydra-help lists Hydra's flags.
Change any of these settings with KEY=VALUE, as in train.max_epochs=20:
"""


@hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")
def application(config: DictConfig) -> None:
    from mibci.execution.session import run_job

    run_job(config)


def config_dir(words: list[str]) -> Path | None:
    parser = ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", type=absolute)
    return parser.parse_known_args([word for word in words if word != "-c"])[0].config_dir


def flags_last(words: list[str]) -> list[str]:
    """Hydra's parser takes the overrides only in one unbroken row."""
    overrides: list[str] = []
    rest: list[str] = []
    for before, word in pairwise(["", *words]):
        is_override = before not in _TAKE_A_PATH and re.match(r"~|[^-].*=", word)
        (overrides if is_override else rest).append(word)
    return overrides + rest


def main() -> None:
    dry = "--dry-run" in sys.argv[1:]
    with clean_exit():
        words = sys.argv[1:] = flags_last([for_hydra(word) for word in sys.argv[1:] if word != "--dry-run"])
    folder = config_dir(words)
    if {"-h", "--help"} & set(words):
        # Hydra's own help walks every config group first, which takes longer than all else together.
        print(HELP)
        sys.argv[1:] = [*(word for word in words if word not in ("-h", "--help")), "--cfg", "job"]
    make_importable(folder)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # or Hydra would print errors itself, with tracebacks
    with clean_exit(RESUME), plain_errors(), any_help_allowed(), job_errors_unannounced():
        register_recipes(folder, words)
        register_sweep_setup()
        if dry:
            from mibci.execution.session import session

            session.dry = True
        try:
            application()
        except BaseException as error:
            _finish(after=error)
            raise
        sys.exit(_finish())


def _finish(after: BaseException | None = None) -> int:
    """A sweep that ends in an error still shows what its earlier batches found."""
    if "mibci.execution.session" not in sys.modules:  # nothing ran, as with --help
        return 0
    from mibci.cli.run_summary import finish
    from mibci.execution.session import session

    ended = session.take()
    if ended.dry and after is None:
        from mibci.execution.rehearsal import rehearse

        rehearse(ended.experiments)
    return finish(ended) if after is None or (isinstance(after, Exception) and not ended.dry) else 0
