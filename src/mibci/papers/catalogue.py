"""Finds and reads the files under table/."""

from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from mibci.checking import build
from mibci.data.trials import natural_order
from mibci.errors import UserError, unknown_choice
from mibci.folders import CONF, absolute
from mibci.papers.schema import Table
from mibci.plain_text import aligned


class _TextLoader(getattr(yaml, "CBaseLoader", yaml.BaseLoader)):  # type: ignore[misc]
    """Leaves every value as text, so that 65.60 keeps its zero and a row may be called No."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        for key, count in Counter(str(key.value) for key, _ in node.value).items():
            if count > 1:
                raise UserError(f"'{key}' occurs twice. Rename or remove one.")
        return super().construct_mapping(node, deep)


def table_files(config_dir: Path | None = None) -> dict[str, Path]:
    """By name, such as dssicnn/table1: each paper's tables, then its figures. The user's replace ours."""
    if config_dir and not absolute(config_dir).is_dir():
        raise UserError(f"--config-dir {config_dir} is not a folder.")
    found = {
        path.relative_to(root / "table").with_suffix("").as_posix(): path
        for root in ([CONF, absolute(config_dir)] if config_dir else [CONF])
        for path in (root / "table").rglob("[!.]*.yaml")
    }
    names = sorted(natural_order(found), key=lambda name: (name.rpartition("/")[0], "/fig" in name))
    return {name: found[name] for name in names}


def read_table(path: Path) -> Table:
    try:
        content = yaml.load(path.read_bytes(), _TextLoader)
        if not isinstance(content, dict):
            raise UserError("it must hold keys such as title and rows.")
        return build(Table, content, "")
    except (UserError, yaml.YAMLError) as error:
        raise UserError(f"{path}: {' '.join(str(error).split())}") from error


def find_tables(name: str, config_dir: Path | None = None) -> dict[str, Table]:
    """One table, or all of a paper's."""
    files, name = table_files(config_dir), name.strip("/").removesuffix(".yaml")
    if chosen := [n for n in files if n == name or n.startswith(f"{name}/")]:
        return {n: read_table(files[n]) for n in chosen}
    if siblings := [n for n in files if n.partition("/")[0] == name.partition("/")[0]]:
        raise unknown_choice("table", name, siblings)
    raise unknown_choice("paper", name.partition("/")[0], dict.fromkeys(n.partition("/")[0] for n in files))


def listing(config_dir: Path | None = None) -> str:
    def title(path: Path) -> str:
        try:
            return read_table(path).title
        except UserError as error:
            return f"CANNOT BE READ. {error}"

    return aligned([[name, title(path)] for name, path in table_files(config_dir).items()], left=2)
