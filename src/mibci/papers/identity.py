"""What makes two results those of one cell, wherever and whenever they were trained."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.settings import Settings
from mibci.units.idle import as_written
from mibci.units.ingredients import described as described_as
from mibci.units.ingredients import make_protocol, make_source
from mibci.units.plan import NUMERICAL_REVISION, description_of


def text_key(*parts: Any) -> str:
    """With a letter first, or a spreadsheet would take some keys for numbers."""
    return f"k{key_of(*parts)}"


def _as_stored(value: Any) -> Any:
    return json.loads(json.dumps(value, default=str))


class SettingsKey:
    """A hash of the settings on which a score depends, but for seeds and subjects.

    Defaults are left out, so that a setting which a later release adds changes no key.
    """

    def __init__(self, settings: Settings) -> None:
        sections = {
            "dataset": make_source(settings),
            "protocol": make_protocol(settings),
            "preprocess": settings.preprocess,
            "train": settings.train,
        }
        self._defaults: dict[str, dict[str, Any]] = {"model": {}}
        self._defaults |= {
            name: {f.name: _as_stored(f.default) for f in fields(section)}  # type: ignore[arg-type]
            for name, section in sections.items()
        }
        self._written, self._acting = map(
            _as_stored, (described_as(as_written(settings)), description_of(settings))
        )
        self.own = self.of(self._written)

    def of(self, described: Mapping[str, Any], revision: int = NUMERICAL_REVISION) -> str:
        """For the settings that a unit has stored."""
        described = _as_stored(described)
        # Idle settings count as they were written, which is how earlier releases stored them.
        for section in ("preprocess", "train", "hardware"):
            stored, acting = described[section], self._acting[section]
            stored |= {
                name: self._written[section][name]
                for name in acting.keys() & stored
                if stored[name] == acting[name]
            }
        kept = {
            section: {
                name: value
                for name, value in described[section].items()
                if name != "track_test" and value != defaults.get(name)
            }
            for section, defaults in self._defaults.items()
        }
        return text_key(revision, kept, described["hardware"]["precision"])


def settings_key(settings: Settings) -> str:
    """Empty for settings that cannot be run."""
    try:
        return SettingsKey(settings).own
    except UserError:
        return ""
