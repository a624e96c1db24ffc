"""Draw what stored models learnt, or a data set's ERD/ERS before any training.

  mibci explain outputs                                  every experiment of an output folder
  mibci explain outputs --only dssicnn --subjects 3,7
  mibci explain outputs/units/KEY                        one unit
  mibci explain dataset=physionet dataset.subjects=[1]   check labels and timing

Writes PNG, PDF and CSV files under DIR/explain/, and adds the figures to DIR/report/index.html.
"""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mibci.errors import UserError

_FOR_STORED_RUNS = {
    "--only": ("WORDS", "the experiments with these words in their name, as in 'dssicnn loso'"),
    "--data-dir": ("DIR", "where the data sets are now (default: where they were)"),
    "--path": ("PATH", "where the recordings of dataset.path are now"),
    "--labels": ("PATH", "where the files of dataset.labels are now"),
    "--cache-dir": ("DIR", "the cache of cut trials (default: the user's cache folder)"),
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "words",
        nargs="*",
        metavar="DIR|KEY=VALUE",
        help="an output_dir (default: outputs), a unit's folder, or overrides as for mibci-run",
    )
    parser.add_argument(
        "--subjects",
        metavar="LIST",
        help="such as 1,4 or all (default: 12 for averages, 2 for single models)",
    )
    for flag, (metavar, text) in _FOR_STORED_RUNS.items():
        parser.add_argument(flag, metavar=metavar, help=text)
    parser.add_argument(
        "--trust-code", action="store_true", help="import models and data sets from outside mibci"
    )
    parser.add_argument(
        "--config-dir", type=Path, metavar="DIR", help="a folder with your own configs and modules"
    )


def run(arguments: Namespace) -> None:
    overrides, folder = _target(arguments)
    from mibci.config.compose import compose_settings, make_importable
    from mibci.explain.experiment import Choice
    from mibci.explain.reopening import Reopener
    from mibci.explain.targets import Explainer
    from mibci.news import say
    from mibci.report import write_report
    from mibci.store.units import RECORD, Store

    named = [name.strip() for name in (arguments.subjects or "").strip("[]").split(",") if name.strip()]
    choice = Choice(everyone=True) if named == ["all"] else Choice(named)
    places = (arguments.data_dir, arguments.cache_dir, arguments.path, arguments.labels)
    explainer = Explainer(choice, Reopener(*places, arguments.trust_code), say)
    if overrides:
        root = explainer.data_set(compose_settings(overrides, arguments.config_dir))
    else:
        if arguments.trust_code:
            make_importable(arguments.config_dir and arguments.config_dir.absolute())
        root = explainer.folder(folder, arguments.only)
    for gallery in explainer.galleries:
        print(
            f"{gallery.title}: {len(gallery.figures)} figure(s)"
            + f" in {gallery.folder}" * bool(gallery.figures)
        )
        for note in gallery.left_out:
            print(f"  {note}")
    if explainer.galleries and any(root.glob(f"units/*/{RECORD}")):
        print(f"\nThe figures and their captions are in {write_report(Store(root)).page}.")
    elif explainer.galleries:
        print("\nThe captions are in figures.json, beside the figures.")
    if explainer.refusals:
        raise UserError("\n".join(dict.fromkeys(explainer.refusals)))


def _target(arguments: Namespace) -> tuple[list[str], Path]:
    """The overrides, or else the folder. Mistakes are caught here, before the slow imports."""
    from mibci.store.units import RECORD, Store

    overrides = [
        word for word in arguments.words if re.match(r"[+~]*[\w.]+=", word) and not Path(word).exists()
    ]
    folders = [Path(word).expanduser() for word in arguments.words if word not in overrides]
    if len(folders) + bool(overrides) > 1:
        raise UserError(
            "Give one folder, or overrides such as dataset=physionet. A folder takes no overrides."
        )
    if overrides and not any(word.startswith("dataset") for word in overrides):
        raise UserError("Name a data set, as in dataset=physionet, or give the output_dir of a run.")
    for flag in _FOR_STORED_RUNS if overrides else ():
        if getattr(arguments, flag[2:].replace("-", "_")):
            raise UserError(
                f"{flag} is for stored runs. With overrides, set data_dir, cache_dir or dataset.path."
            )
    folder = folders[0] if folders else Path("outputs")
    if not overrides and not (folder / RECORD).is_file():
        Store.existing(folder)
    return overrides, folder
