"""The commands that come before a run: what there is to choose, the data, the machine and a model's costs."""

import sys
from argparse import Namespace
from itertools import islice, product
from pathlib import Path

from mibci.cli.command import argument, command, config_dir, one_of, overrides, overrides_and_paths, switch
from mibci.errors import UserError
from mibci.news import say

_GROUPS = ("model", "dataset", "protocol", "hardware", "logger")
_MOST_PROFILES = 200


@command(config_dir("also list the configs in this folder"))
def list_(arguments: Namespace) -> None:
    """List the models, data sets, protocols and other choices."""
    from mibci.folders import CONF

    roots = [root for root in (CONF, arguments.config_dir) if root]
    for group in _GROUPS:
        paths = [path for root in roots for path in (root / group).glob("*.yaml")]
        # Padded here, as importing the library for tables would slow the command by half.
        width = max(len(path.stem) for path in paths)
        lines = (f"  {path.stem:<{width}}  {_description(path)}".rstrip() for path in sorted(paths))
        print(f"{group}=", *lines, sep="\n", end="\n\n")
    print("`mibci-run model=NAME --cfg job` prints its settings; `mibci reproduce` lists the papers' tables.")


def _description(path: Path) -> str:
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()[:2]
    return next((line.lstrip("# ") for line in lines if line.startswith("#") and "@package" not in line), "")


@command(
    argument("words", "PATH|KEY=VALUE", "recordings, or overrides as for mibci-run", nargs="*"),
    one_of(
        switch("--fetch", "download the missing files"),
        switch("--prepare", "also cache the trials and the model's preprocessing"),
        switch("--clear-cache", "delete the cache; it is rebuilt when needed"),
    ),
    config_dir(),
)
def data(arguments: Namespace) -> None:
    """Show, fetch and prepare data, or say what a recording holds.

    mibci data                                       what is present of each data set, and the cache's size
    mibci data dataset=bciciv2a                      its subjects, with the path of each missing file
    mibci data dataset=bciciv2a model=eegnet --prepare   download, cut and filter ahead, for offline nodes
    mibci data PATH                                  a file's channels, rate and markers, and a config for it
    """
    from mibci.config.compose import compose_settings
    from mibci.units import inventory
    from mibci.units.ingredients import cache_of, make_source

    words, paths = overrides_and_paths(arguments.words)
    if paths:
        from mibci.data.own.describe import TOLD, describe_path

        allowed = tuple(f"dataset.{name}=" for name in TOLD)
        acting = arguments.fetch or arguments.prepare or arguments.clear_cache
        if acting or not all(word.startswith(allowed) for word in words):
            raise UserError(
                f"'{paths[0]}' is read as a path, which takes no options but {', '.join(allowed)}. "
                "Name a data set as dataset=NAME."
            )
        source = make_source(compose_settings(["dataset=files", *words])) if words else None
        told = {name: value for name in TOLD if (value := getattr(source, name, None)) is not None}
        return print("\n\n".join(describe_path(path, **told) for path in paths))
    settings = compose_settings(words, arguments.config_dir)
    cache, named = cache_of(settings), any(word.startswith("dataset") for word in words)
    if arguments.clear_cache:
        size = cache.size()
        cache.clear()
        return print(f"Removed {size / 1e9:.2f} GB from {cache.root}.")
    if (arguments.fetch or arguments.prepare) and not named:
        raise UserError("Name the data set, as in `mibci data dataset=bciciv2a --fetch`.")
    if arguments.fetch:
        inventory.fetch(settings)
    if arguments.prepare:
        inventory.prepare(settings)
    print(inventory.one_data_set(settings) if named else inventory.every_data_set(settings))
    print(f"\nData folder: {settings.data_dir}\nCache: {cache.size() / 1e9:.2f} GB in {cache.root}")


@command(
    overrides(),
    switch("--train", "train networks for a few steps, on noise"),
    switch("--connect", "ask W&B's server and Slurm's controller"),
    config_dir(),
)
def doctor(arguments: Namespace) -> int:
    """Check that this machine is ready, and say how to mend what is not.

      mibci doctor                       versions, devices, disks, data, the store, W&B and Slurm
      mibci doctor --train               also train each paper's network on the GPU, and compare with the CPU
      mibci doctor hardware=slurm logger=wandb --connect

    Takes the overrides of mibci-run. Contacts nothing without --connect.
    The status is 1 if there is a problem.
    """
    from mibci.doctor.examine import examine

    problems = 0
    for finding in examine(arguments.overrides, arguments.config_dir, arguments.train, arguments.connect):
        print(finding, flush=True)
        problems += finding.verdict == "PROBLEM"
    print(f"\n{problems} problem(s)." if problems else "\nNo problem was found.")
    return int(problems > 0)


@command(
    overrides("as for mibci-run -m"),
    switch("--csv", "print unrounded values, in bytes and seconds"),
    config_dir(),
)
def profile(arguments: Namespace) -> int:
    """Measure models' parameters, FLOPs, memory, time per epoch and latency.

      mibci profile model=dssicnn,eegnet dataset=bciciv2a
      mibci profile model=eegnet train.batch_size=16,64 --csv

    Takes the overrides of mibci-run; commas give a row each. Nothing is downloaded or stored: where a
    public data set's files are absent, noise of its shape is used.
    """
    from mibci.config.compose import compose_all
    from mibci.plain_text import write_csv
    from mibci.profiling.profile import COLUMNS, profile, profile_rows, profile_table
    from mibci.results.table import to_text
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

    choices, rows = [], 1
    with plain_errors():
        for word, override in zip(words, OverridesParser.create().parse_overrides(words), strict=True):
            if not override.is_sweep_override():
                choices.append([word])
                continue
            if not (override.is_choice_sweep() or override.is_range_sweep()):
                raise UserError(f"'{word}' names no values. List them, as in model=dssicnn,eegnet.")
            values = islice(override.sweep_string_iterator(), _MOST_PROFILES + 1)
            choices.append([f"{override.get_key_element()}={value}" for value in values])
            rows *= len(choices[-1])
    if not 0 < rows <= _MOST_PROFILES:
        raise UserError(f"A profile takes from 1 to {_MOST_PROFILES} combinations. List fewer values.")
    return choices
