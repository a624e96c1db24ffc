"""Every name in `mibci.__all__`, from its docstring.

A class shows its fields, which must have comments, and those of its public methods that have docstrings.
"""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

import mibci
from scripts.manual.comments import field_comments, parsed, required
from scripts.manual.markup import entries, page, sentence, table

_PACKAGE = Path(mibci.__file__).parent
_WIDTH = 88  # of a signature on one line
_INTRO = """\
`import mibci` runs the same code as the command line. Equal settings give equal units in the same store, so
either can resume or read what the other began. These names are the whole public interface."""
Definition = ast.FunctionDef | ast.ClassDef


def _public() -> dict[str, tuple[Definition, list[str]]]:
    """Functions first."""
    found = {}
    for line in ast.parse((_PACKAGE / "__init__.pyi").read_text(encoding="utf-8")).body:
        nodes, lines = parsed(_PACKAGE / f"{line.module.replace('.', '/')}.py")
        found |= {alias.name: (nodes[alias.name], lines) for alias in line.names}
    return {name: found[name] for name in sorted(mibci.__all__, key=lambda name: (name[0].isupper(), name))}


def text() -> str:
    public = _public()
    docs = {name: required(ast.get_docstring(node), f"mibci.{name}") for name, (node, _) in public.items()}
    firsts = {name: re.split(r"(?<=\.)\s", doc.partition("\n")[0])[0] for name, doc in docs.items()}
    rows = ([f"[`{name}`](#mibci{name.lower()}{_suffix(name)})", first] for name, first in firsts.items())
    parts = []
    for name, (node, lines) in public.items():
        parts.append(f"## mibci.{name}{_suffix(name).replace('-class', ' (class)')}")
        if isinstance(node, ast.ClassDef):
            parts += _class(node, lines)
        else:
            parts += [_signature(f"mibci.{name}", node), *_prose(docs[name], "Argument")]
    source = "the docstrings of the names in src/mibci/__init__.pyi"
    return page("The Python interface", source, _INTRO, table(["Name", "Summary"], rows), *parts)


def _suffix(name: str) -> str:
    """Anchors have no capitals, so `Audit` would take that of `audit`."""
    return "-class" * (name != name.lower() and name.lower() in mibci.__all__)


def _source(node: ast.AST) -> str:
    """Without the quotes of a postponed annotation."""
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ast.unparse(node)


def _parameters(function: ast.FunctionDef, typed: bool) -> list[str]:
    def shown(argument: ast.arg, default: ast.expr | None = None) -> str:
        kind = f": {_source(argument.annotation)}" if typed and argument.annotation else ""
        return argument.arg + kind + ((" = " if kind else "=") + ast.unparse(default) if default else "")

    given = function.args
    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults
    words = [
        shown(*one) for one in zip(given.args, defaults, strict=True) if one[0].arg not in ("self", "cls")
    ]
    words += [f"*{shown(given.vararg)}"] if given.vararg else ["*"] * bool(given.kwonlyargs)
    words += [shown(*one) for one in zip(given.kwonlyargs, given.kw_defaults, strict=True)]
    return [*words, f"**{shown(given.kwarg)}"] if given.kwarg else words


def _signature(name: str, function: ast.FunctionDef) -> str:
    words = _parameters(function, typed=True)
    result = f" -> {_source(function.returns)}" if function.returns and function.name != "__init__" else ""
    if len(line := f"{name}({', '.join(words)}){result}") > _WIDTH:
        line = "\n".join([f"{name}(", *(f"    {word}," for word in words), f"){result}"])
    return f"```text\n{line}\n```"


def _prose(docstring: str, heading: str) -> Iterator[str]:
    """A paragraph of `name: text` lines becomes a table."""
    for paragraph in docstring.split("\n\n"):
        found = [one for one in entries(paragraph) if re.fullmatch(r"[a-z_, ]+", one[0])]
        rows = ([re.sub(r"\w+", r"`\g<0>`", label), sentence(text)] for label, text in found)
        yield table([heading, "Meaning"], rows) or paragraph


def _class(cls: ast.ClassDef, lines: list[str]) -> Iterator[str]:
    methods = [node for node in cls.body if isinstance(node, ast.FunctionDef)]
    # Users call only the constructors whose first argument the docstring describes.
    docstring = ast.get_docstring(cls) or ""
    described = {label for paragraph in docstring.split("\n\n") for label, _ in entries(paragraph)}
    calls = [m for m in methods if m.name == "__init__" and described & {a.arg for a in m.args.args[1:2]}]
    yield from (_signature(f"mibci.{cls.name}", constructor) for constructor in calls)
    yield from _prose(docstring, "Argument" if calls else "Attribute")
    comments = field_comments(cls, lines)
    rows = []
    for field in (node for node in cls.body if isinstance(node, ast.AnnAssign)):
        name, kind = ast.unparse(field.target), _source(field.annotation)
        if not name.startswith("_"):
            rows.append([f"`{name}`", f"`{kind}`", sentence(required(comments[name], f"{cls.name}.{name}"))])
    yield table(["Field", "Type", "Meaning"], rows)
    yield table(
        ["Member", "Meaning"], (_member(m) for m in methods if m.name[0] != "_" and ast.get_docstring(m))
    )


def _member(method: ast.FunctionDef) -> list[str]:
    marks = " ".join(map(ast.unparse, method.decorator_list))
    call = "" if "property" in marks else f"({', '.join(_parameters(method, typed=False))})"
    docstring = re.sub(r"(?m)^([a-z_]+): ", r"`\1`: ", ast.get_docstring(method) or "")
    return [f"`{method.name}{call}`", "**Required.** " * ("abstract" in marks) + " ".join(docstring.split())]
