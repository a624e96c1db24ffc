"""Every file of conf/model, by the package that holds its class."""

import ast
from collections.abc import Iterator

import yaml

from mibci.folders import CONF
from scripts.manual.comments import Config, required
from scripts.manual.keys import LABELS, choices, default, section_of
from scripts.manual.markup import entries, facts, overrides, page, sentence, split_rows, table

_INTRO = """\
`model=NAME` brings a network or a classical decoder with its recipe, which is given here as changes to the
[default settings](docs/reference/settings.md#preprocess). Lengths are in samples and do not follow the
sampling rate, unless an entry says so. "Figures" are what `mibci explain` draws of that model alone.
[Models](docs/models.md) has the reasons behind the readings and the recipes."""
_FAMILIES = {
    "": "The papers' networks and mibci's own",
    "library": "Baselines from braindecode",
    "baselines": "Rebuilt baselines",
    "classical": "Classical decoders",
}


def _family(file: Config) -> str:
    package = file.values["model"]["_target_"].split(".")[2]
    return package if package in _FAMILIES else ""


def text() -> str:
    families = {
        package: [file for file in choices("model") if _family(file) == package] for package in _FAMILIES
    }
    index = (
        [_FAMILIES[package], ", ".join(f"[`{file.name}`](#{file.name})" for file in files)]
        for package, files in families.items()
    )
    departures = yaml.safe_load((CONF / "departures.yaml").read_bytes())
    parts = []
    for package, files in families.items():
        parts += [f"## {_FAMILIES[package]}", _docstring(package) if package else ""]
        parts += (part for file in files for part in _model(file, departures.get(file.name)))
    return page(
        "Models by name", "the comments in conf/model/", _INTRO, table(["Kind", "`model=`"], index), *parts
    )


def _docstring(package: str) -> str:
    source = (CONF.parent / f"src/mibci/models/{package}/__init__.py").read_text(encoding="utf-8")
    return ast.get_docstring(ast.parse(source)) or ""


def _model(file: Config, departure: str | None) -> Iterator[str]:
    values, comments = section_of(file, "model")
    first, *tables = file.notes.split("\n\n")
    known = dict(entries(first))
    required(known.get("Source"), f"The source of model={file.name}")
    recipe = overrides({name: section for name, section in file.values.items() if name != "model"})
    rows = (
        [f"`model.{key}`", default(value), required(comments[key], f"The key model.{key} of {file.name}")]
        for key, value in values.items()
        if key not in LABELS
    )
    yield f"### {file.name}"
    yield sentence(file.summary)
    yield facts({**known, "Recipe": recipe, "Named in its verdicts": departure and sentence(departure)})
    yield table(["Key", "Default", "Meaning"], rows)
    for header, *rows in map(split_rows, tables):
        yield table(header, rows)
