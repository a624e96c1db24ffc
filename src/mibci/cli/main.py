"""`mibci`: everything but training."""

import sys
from argparse import Action, ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Sequence
from textwrap import dedent

from mibci.cli import decoder_commands, reproduce_command, result_commands, setup_commands
from mibci.cli.command import Command, declare
from mibci.cli.failing import clean_exit

COMMANDS = {
    name.rstrip("_"): found
    for module in (setup_commands, result_commands, reproduce_command, decoder_commands)
    for name, found in vars(module).items()
    if isinstance(found, Command)
}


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
    for name, found in sorted(COMMANDS.items()):
        summary, _, rest = (found.run.__doc__ or "").partition("\n")
        text = f"{summary}\n{dedent(rest)}"
        parsers[name] = choices.add_parser(
            name, help=summary, description=text, formatter_class=RawDescriptionHelpFormatter
        )
        declare(parsers[name], found.declarations)
    words = list(sys.argv[1:] if arguments is None else arguments)
    if not words or words[0] not in parsers:
        top.parse_args(words or ["--help"])
    # Intermixed, so that flags may stand between overrides.
    parsed = parsers[words[0]].parse_intermixed_args(words[1:])
    with clean_exit():
        return COMMANDS[words[0]].run(parsed) or 0
