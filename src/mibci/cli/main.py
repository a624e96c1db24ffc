"""`mibci`: everything but training."""

import pkgutil
import sys
from argparse import Action, ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Sequence
from importlib import import_module

from mibci.cli import commands
from mibci.cli.failing import clean_exit


class _ShowVersion(Action):
    """Looks it up only when asked, as that runs git."""

    def __call__(self, parser: ArgumentParser, *parsed: object, **more: object) -> None:
        from mibci.store.provenance import version_text

        print(version_text())
        parser.exit()


def main(arguments: Sequence[str] | None = None) -> int:
    top = ArgumentParser(prog="mibci", description="Inspect data, results and decoders. `mibci-run` trains.")
    top.add_argument("--version", action=_ShowVersion, nargs=0, help="print the version and exit")
    choices = top.add_subparsers(metavar="COMMAND", dest="command", required=True)
    parsers = {}
    for found in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        text = module.__doc__ or ""
        parser = choices.add_parser(
            found.name,
            help=text.splitlines()[0],
            description=text,
            formatter_class=RawDescriptionHelpFormatter,
        )
        module.configure(parser)
        parsers[found.name] = (parser, module.run)
    words = list(sys.argv[1:] if arguments is None else arguments)
    if not words or words[0] not in parsers:
        top.parse_args(words or ["--help"])
    parser, run = parsers[words[0]]
    # Intermixed, so that flags may stand between overrides.
    parsed = parser.parse_intermixed_args(words[1:])
    with clean_exit():
        return run(parsed) or 0
