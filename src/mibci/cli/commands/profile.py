"""Measure models' parameters, FLOPs, memory, time per epoch and latency.

  mibci profile model=dssicnn,eegnet dataset=bciciv2a
  mibci profile model=eegnet train.batch_size=16,64 --csv

Takes the overrides of mibci-run; commas give a row each. Nothing is downloaded or stored: where a
public data set's files are absent, noise of its shape is used.
"""

import sys
from argparse import ArgumentParser, Namespace
from itertools import islice, product
from pathlib import Path

_MOST_ROWS = 200


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as for mibci-run -m")
    parser.add_argument("--csv", action="store_true", help="print unrounded values, in bytes and seconds")
    parser.add_argument("--config-dir", type=Path, metavar="DIR", help="a folder with your own configs")


def run(arguments: Namespace) -> int:
    from mibci.config.compose import compose_all
    from mibci.errors import UserError
    from mibci.news import say
    from mibci.plain_text import write_csv
    from mibci.profiling.profile import profile
    from mibci.profiling.profile_table import COLUMNS, profile_rows, profile_table
    from mibci.results.rendering import to_text
    from mibci.training.task import TrainingError

    choices = _choices(arguments.overrides)
    jobs = list(product(*choices))
    profiles = []
    for job, settings in zip(jobs, compose_all(jobs, arguments.config_dir), strict=True):
        swept = [w for w, all_ in zip(job, choices, strict=True) if all_[1:] and not w.startswith("model=")]
        name = " ".join([str(settings.model.get("name")), *swept])
        say(f"Profiling {name}.")
        try:
            profiles.append((name, profile(settings)))
        except (UserError, TrainingError) as error:
            if len(jobs) == 1:
                raise UserError(str(error)) from error
            say(f"{name} cannot be profiled: {error}")
    if profiles and arguments.csv:
        write_csv(sys.stdout, COLUMNS, profile_rows(profiles))
    elif profiles:
        print(to_text(profile_table(profiles)))
    return int(len(profiles) < len(jobs))


def _choices(words: list[str]) -> list[list[str]]:
    """For each word, the overrides that it sweeps over."""
    from hydra.core.override_parser.overrides_parser import OverridesParser

    from mibci.config.compose import plain_errors
    from mibci.errors import UserError

    choices, rows = [], 1
    with plain_errors():
        for word, override in zip(words, OverridesParser.create().parse_overrides(words), strict=True):
            if not override.is_sweep_override():
                choices.append([word])
                continue
            if not (override.is_choice_sweep() or override.is_range_sweep()):
                raise UserError(f"'{word}' names no values. List them, as in model=dssicnn,eegnet.")
            values = islice(override.sweep_string_iterator(), _MOST_ROWS + 1)
            choices.append([f"{override.get_key_element()}={value}" for value in values])
            rows *= len(choices[-1])
    if not 0 < rows <= _MOST_ROWS:
        raise UserError(f"A profile takes from 1 to {_MOST_ROWS} combinations. List fewer values.")
    return choices
