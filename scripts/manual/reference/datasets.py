"""Every file of conf/dataset, with what its source knows of the experiment and its files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mibci.checking import build
from mibci.data.public.base import MoabbSource
from scripts.manual.comments import Config
from scripts.manual.keys import LABELS, choices, key_rows, key_table, section_of, target_of
from scripts.manual.markup import entries, facts, names, overrides, page, sentence, table
from scripts.manual.reference.settings import shared_dataset_keys

_INTRO = """\
`dataset=NAME` chooses one, and [these keys](docs/reference/settings.md#dataset) select from any. A window is
in seconds from the cue. The files named are the first subject's, under `data_dir`.

mibci ships no recordings, and its own licence does not cover them. Unless an entry says otherwise, a licence
is as the metadata of MOABB 1.7.2 give it. That is second-hand, so read the authors' terms before you pass
data on or use them commercially."""


def text() -> str:
    files = choices("dataset")
    return page(
        "Data sets by name",
        "conf/dataset/ and the sources that it names",
        _INTRO,
        table(["Name", "Content"], ([f"[`{file.name}`](#{file.name})", file.summary] for file in files)),
        *(part for file in files for part in _data_set(file)),
    )


def _data_set(file: Config) -> Iterator[str]:
    values, comments = section_of(file, "dataset")
    cls, shared = target_of(values), shared_dataset_keys()
    own = {
        key: value
        for key, value in values.items()
        if key not in LABELS and (comments[key] or key not in shared)
    }
    changed = {
        key: value for key, value in values.items() if key not in own and value != shared.get(key, value)
    }
    beyond = {name: part for name, part in file.values.items() if name in ("preprocess", "train")}
    known = [
        ("Defaults", overrides({"dataset": changed})),
        ("For every model", overrides(beyond)),
        *(_design(cls, values) if issubclass(cls, MoabbSource) and "source" not in values else ()),
        *entries(file.notes),
    ]
    yield f"## {file.name}"
    yield sentence(file.summary)
    yield facts(dict(known))
    yield key_table(key_rows("dataset.", cls, own, comments))


def _design(cls: type[MoabbSource], values: dict[str, Any]) -> Iterator[tuple[str, str]]:
    root = Path("/data_dir")
    source = build(cls, values | {"data_dir": root}, "dataset")
    design, files = source.design(), source.files("1")
    low, high = (f"{limit:g}".replace("-", "\N{MINUS SIGN}") for limit in design.limits)
    yield (
        "Recorded",
        f"at {design.rate:g} Hz" + f", with {design.trials} trials a session" * bool(design.trials),
    )
    yield "Widest window", f"{low} to {high} s"
    yield "Files", names(path.relative_to(root).as_posix() for path in files[:3]) + ", ..." * (len(files) > 3)
