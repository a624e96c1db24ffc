"""Settings for many jobs that differ little. A composition by Hydra is slow, so each is made once."""

import copy
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import OverrideType
from omegaconf import OmegaConf

from mibci.config.compose import (
    compose_settings,
    for_hydra,
    make_importable,
    plain_errors,
    quoted,
    register_recipes,
    to_settings,
)
from mibci.errors import UserError
from mibci.folders import CONF, absolute
from mibci.settings import Settings

_GROUPS = ("model", "recipe", "dataset", "protocol", "hardware", "logger")


@dataclass(frozen=True)
class Override:
    text: str
    key: str
    value: Any
    plain: bool  # it changes one existing value, and so leaves the composition as it is

    @property
    def section(self) -> str:
        return self.key.partition(".")[0]


@cache
def parse_override(text: str) -> Override:
    text = for_hydra(text)
    with plain_errors():
        parsed = OverridesParser.create().parse_overrides([text])[0]
    if parsed.is_sweep_override():
        raise UserError(f"'{text}' is a sweep, and a table takes one value. Write a list as [a,b].")
    key = parsed.key_or_group
    composes = key in _GROUPS or key.startswith("hydra") or "/" in key or parsed.package is not None
    return Override(text, key, parsed.value(), parsed.type is OverrideType.CHANGE and not composes)


def last_of_each(overrides: Iterable[Override]) -> list[Override]:
    return list({override.key: override for override in overrides}.values())


class Composer:
    def __init__(self, config_dir: Path | None = None) -> None:
        self.config_dir = config_dir and absolute(config_dir)
        self._composed: dict[frozenset[str], Any] = {}
        self._settings: dict[frozenset[str], Settings] = {}
        make_importable(self.config_dir)

    def settings(self, overrides: Sequence[Override]) -> Settings:
        """What `mibci-run` would make of them."""
        overrides = last_of_each(overrides)
        if (key := frozenset(override.text for override in overrides)) not in self._settings:
            self._settings[key] = self._apply(overrides)
        return self._settings[key]

    def has(self, key: str, overrides: Sequence[Override]) -> bool:
        """Whether the groups that the overrides choose have this setting."""
        return _holder(self._compose(last_of_each(overrides)), key) is not None

    def _apply(self, overrides: Sequence[Override]) -> Settings:
        values = copy.deepcopy(self._compose(overrides))
        for override in (override for override in overrides if override.plain):
            holder = _holder(values, override.key)
            if holder is None or isinstance(override.value, dict):  # Hydra explains, or merges
                return compose_settings([override.text for override in overrides], self.config_dir)
            holder[override.key.rpartition(".")[2]] = override.value
        unchosen = {group: values.get(group, {}).get("name") for group in ("model", "dataset")}
        with plain_errors():
            return to_settings(OmegaConf.create(values), unchosen | {o.key: o.value for o in overrides})

    def _compose(self, overrides: Sequence[Override]) -> Any:
        """A data set or protocol that fills its own section only is put in afterwards, to spare Hydra."""
        choices = [override for override in overrides if not override.plain]
        named = (o for o in choices if o.text in (f"dataset={o.value}", f"protocol={o.value}"))
        sections = {o.key: section for o in named if (section := _own_section(o.key, o.value))}
        if sections and not any(o.section in sections for o in choices if o.key not in sections):
            with suppress(UserError):  # the whole composition will say it in the user's words
                rest = self._by_hydra([f"~{o.key}" if o.key in sections else o.text for o in choices])
                if not rest.keys() & sections.keys():
                    return rest | sections
        return self._by_hydra([override.text for override in choices])

    def _by_hydra(self, words: list[str]) -> Any:
        """With its interpolations unresolved, so that they follow the values set later."""
        if (key := frozenset(words)) not in self._composed:
            folders = [f"hydra.searchpath=[{quoted(f'file://{self.config_dir}')}]"] if self.config_dir else []
            with plain_errors(), initialize_config_dir(str(CONF), version_base="1.3"):
                register_recipes(self.config_dir, words)
                self._composed[key] = OmegaConf.to_container(compose("config", [*folders, *words]))
        return self._composed[key]


@cache
def _own_section(group: str, name: str) -> Any:
    """The content of one of our files, unless it reaches beyond its group."""
    path = CONF / group / f"{name}.yaml"
    if not path.is_file() or "@package" in (text := path.read_text(encoding="utf-8")):
        return None
    content: Any = OmegaConf.to_container(OmegaConf.create(text))
    return None if "defaults" in content else content


def _holder(values: Any, key: str) -> dict[str, Any] | None:
    """The mapping that has the last part of a dotted key."""
    *path, name = key.split(".")
    for part in path:
        values = values.get(part) if isinstance(values, dict) else None
    return values if isinstance(values, dict) and name in values else None
