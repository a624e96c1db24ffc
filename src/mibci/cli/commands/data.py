"""Show, fetch and prepare data, or say what a recording holds.

mibci data                                       what is present of each data set, and the cache's size
mibci data dataset=bciciv2a                      its subjects, with the path of each missing file
mibci data dataset=bciciv2a model=eegnet --prepare   download, cut and filter ahead, for offline nodes
mibci data PATH                                  a file's channels, rate and markers, and a config for it
"""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "words", nargs="*", metavar="PATH|KEY=VALUE", help="recordings, or overrides as for mibci-run"
    )
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--fetch", action="store_true", help="download the missing files")
    action.add_argument(
        "--prepare", action="store_true", help="also cache the trials and the model's preprocessing"
    )
    action.add_argument(
        "--clear-cache", action="store_true", help="delete the cache; it is rebuilt when needed"
    )
    parser.add_argument("--config-dir", type=Path, metavar="DIR", help="a folder with your own configs")


def run(arguments: Namespace) -> None:
    from mibci.config.compose import compose_settings
    from mibci.errors import UserError
    from mibci.units import inventory
    from mibci.units.ingredients import cache_of, make_source

    overrides = [w for w in arguments.words if re.match(r"[+~]*[\w.]+=", w) and not Path(w).exists()]
    if paths := [word for word in arguments.words if word not in overrides]:
        from mibci.data.own.describe import TOLD, describe_path

        allowed = tuple(f"dataset.{name}=" for name in TOLD)
        acting = arguments.fetch or arguments.prepare or arguments.clear_cache
        if acting or not all(word.startswith(allowed) for word in overrides):
            raise UserError(
                f"'{paths[0]}' is read as a path, which takes no options but {', '.join(allowed)}. "
                "Name a data set as dataset=NAME."
            )
        source = make_source(compose_settings(["dataset=files", *overrides])) if overrides else None
        told = {name: value for name in TOLD if (value := getattr(source, name, None)) is not None}
        return print("\n\n".join(describe_path(path, **told) for path in paths))
    settings = compose_settings(overrides, arguments.config_dir)
    cache, named = cache_of(settings), any(word.startswith("dataset") for word in overrides)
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
