"""Every command and flag, from the parsers that `mibci` builds."""

import inspect
import re
from argparse import Action, ArgumentParser
from collections.abc import Iterator

from mibci.cli import failing
from mibci.cli.command import Command, declare
from mibci.cli.main import COMMANDS
from mibci.cli.run import HELP
from scripts.manual.comments import required
from scripts.manual.markup import page, sentence, table

# A help text is plain. These are its flags, overrides, paths, variables and other words from the code.
_CODE = re.compile(r"`[^`]*`|(?<![\w-])(?:--[a-z-]+|[\w.]+=[^\s,;]+|[\w.]*\w[_/][\w./]*[\w/]|\w+\.\w{2,})")


def _marked(text: str) -> str:
    return _CODE.sub(lambda found: f"`{found[0].strip('`')}`", text)


def _summary(name: str) -> str:
    return required(inspect.getdoc(COMMANDS[name].run), f"mibci {name}").partition("\n")[0]


def text() -> str:
    rows = ([f"[`mibci {name}`](#mibci-{name})", _summary(name)] for name in COMMANDS)
    return page(
        "Commands",
        "the help texts in src/mibci/cli/",
        table(["Command", "Does"], [["[`mibci-run`](#mibci-run)", "Train and test."], *rows]),
        "Each takes `--help`, and `mibci --version` prints the version. "
        + (inspect.getdoc(failing) or "").partition("\n\n")[2],
        "## mibci-run",
        f"```text\n{HELP.strip().rpartition(chr(10))[0]}\n```",
        "It is a [Hydra](https://hydra.cc) application, and takes any of the "
        "[settings](docs/reference/settings.md) as `KEY=VALUE`.",
        *(part for name, command in COMMANDS.items() for part in _command(name, command)),
    )


def _command(name: str, command: Command) -> Iterator[str]:
    yield f"## mibci {name}"
    for paragraph in (inspect.getdoc(command.run) or "").split("\n\n"):
        lines = [line.strip() for line in paragraph.splitlines()]
        if all(line.startswith("mibci ") for line in lines):
            yield "\n".join(["```sh", *(re.sub(r"(  +)(?=\S)", r"\1# ", line) for line in lines), "```"])
        else:
            yield _marked(paragraph)
    parser = ArgumentParser(add_help=False)
    declare(parser, command.declarations)
    positional, options, *groups = parser._action_groups
    yield _arguments("Argument", name, positional._group_actions + options._group_actions)
    for group in groups:
        yield _arguments(sentence(_marked(group.title or ""))[:-1], name, group._group_actions)
    for group in parser._mutually_exclusive_groups:
        *others, last = (f"`{action.option_strings[0]}`" for action in group._group_actions)
        yield f"Give at most one of {', '.join(others)} and {last}."


def _arguments(heading: str, command: str, actions: list[Action]) -> str:
    rows = []
    for action in actions:
        values = [action.metavar] if isinstance(action.metavar, str) else action.metavar or ()
        words = [*action.option_strings, *values, *filter(None, ["|".join(action.choices or ())])]
        form = " ".join(words) + " ..." * (action.nargs in ("*", "+"))
        meaning = sentence(_marked(required(action.help, f"mibci {command} {form}")))
        rows.append([f"`{form}`", meaning + " Required." * bool(action.required and action.option_strings)])
    return table([heading, "Meaning"], rows)
