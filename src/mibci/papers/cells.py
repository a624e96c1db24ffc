"""From tables and the user's overrides to the settings of each cell."""

import copy
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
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
from mibci.data.cohort import chosen_subjects
from mibci.errors import UserError, unknown_choice
from mibci.folders import CONF, absolute
from mibci.papers.schema import PaperTable, words_of
from mibci.settings import Settings, flatten
from mibci.units.ingredients import make_protocol, make_source

_GROUPS = ("model", "recipe", "dataset", "protocol", "hardware", "logger")
_SHAPING = (
    "model.",
    "dataset.",
    "protocol.",
    "preprocess.",
    "train.",
    "trainer.",
    "seeds",
    "hardware.precision",
)
_HARMLESS = ("dataset.path", "dataset.labels", "train.track_test")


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
    """Settings for many cells that differ little. A composition by Hydra is slow, so each is made once."""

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
                shared = {name: _shared_part(name) for name in sections}
                if all(rest.get(name, {}) == shared[name] for name in sections):
                    return rest | {name: shared[name] | section for name, section in sections.items()}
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
def _shared_part(group: str) -> Any:
    """What config.yaml puts in the group's section, whichever file is chosen."""
    config: Any = OmegaConf.to_container(OmegaConf.load(CONF / "config.yaml"))
    return config.get(group, {})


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


@dataclass(frozen=True)
class Cell:
    settings: Settings
    departures: tuple[str, ...]  # the user's overrides that make it differ from the paper's settings
    stand_in: bool  # the paper's own data are not to be had


@dataclass
class Selection:
    """The chosen part of a table. A row that is not run has no cells."""

    name: str
    table: PaperTable
    rows: list[str]
    columns: list[str]
    cells: dict[tuple[str, str], Cell] = field(default_factory=dict)

    @property
    def places(self) -> list[tuple[str, str]]:
        rows = [row for row in self.rows if self.table.why_not_run(row) is None]
        return [(row, column) for row in rows for column in self.columns]

    @property
    def shared(self) -> Settings:
        """For what all its cells share, such as folders."""
        return next(iter(self.cells.values())).settings

    def own(self, row: str, column: str) -> list[Override]:
        return last_of_each(map(parse_override, self.table.overrides_of(row, column)))

    def seeds(self, row: str, column: str) -> list[int]:
        """Those that the table itself asks for."""
        return next((sorted(o.value) for o in self.own(row, column) if o.key == "seeds"), [0])

    def stands_in(self, row: str, column: str) -> bool:
        return any(o.key == "dataset" and o.value in self.table.stand_in for o in self.own(row, column))


def select(
    tables: Mapping[str, PaperTable], rows: Sequence[str] = (), columns: Sequence[str] = ()
) -> list[Selection]:
    """The tables that have any of these rows and columns. A row also answers to its model's name."""

    def names(table: PaperTable, labels: dict[str, str], groups: str) -> dict[str, set[str]]:
        choice = re.compile(rf"(?<!\S)(?:{groups})=(\S+)")
        return {label: {label, *choice.findall(f"{table.overrides} {own}")} for label, own in labels.items()}

    row_names = {name: names(table, table.rows, "model") for name, table in tables.items()}
    column_names = {
        name: {c: {*own, *c.split(" / ")} for c, own in names(t, t.columns, "dataset|protocol").items()}
        for name, t in tables.items()
    }
    kept_rows, kept_columns = _matching("row", rows, row_names), _matching("column", columns, column_names)
    found = [Selection(name, table, kept_rows[name], kept_columns[name]) for name, table in tables.items()]
    if chosen := [selection for selection in found if selection.places]:
        return chosen
    raise UserError("No cell that can be run is in these rows and columns. Widen --rows or --columns.")


def _matching(what: str, asked: Sequence[str], names: dict[str, dict[str, set[str]]]) -> dict[str, list[str]]:
    """By table, the labels that have one of the asked names, whatever its case and spaces."""

    def plain(texts: Iterable[str]) -> set[str]:
        return {"".join(text.casefold().split()) for text in texts}

    known = plain(name for labels in names.values() for aliases in labels.values() for name in aliases)
    wanted: set[str] = set()
    for text in asked:
        for name in [text] if plain([text]) <= known else re.split(r",(?![^(]*\))", text):
            if not plain([name]) <= known:
                choices = (
                    label or ", ".join(sorted(a - {""})) for t in names.values() for label, a in t.items()
                )
                raise unknown_choice(what, name, dict.fromkeys(choices))
            wanted |= plain([name])
    return {
        table: [label for label, aliases in labels.items() if not asked or wanted & plain(aliases)]
        for table, labels in names.items()
    }


def compose_cells(selections: Sequence[Selection], words: Sequence[str], composer: Composer) -> None:
    """Fill each selection's cells. An override goes to the cells that it can apply to, and must find one."""
    given = last_of_each(map(parse_override, words))
    if any(override.key == "model" for override in given):
        raise UserError("A table's rows name their models, so model= cannot be set. Choose some with --rows.")
    places = [(selection, *place) for selection in selections for place in selection.places]
    # A lab's recordings take the place of private data, not of the public sets beside them.
    own_data = any(o.key == "dataset" and o.value == "files" for o in given)
    stand_ins_only = own_data and any(selection.stands_in(*place) for selection, *place in places)
    used: set[str] = set()
    for selection, row, column in places:
        stand_in = selection.stands_in(row, column)
        offered = [o for o in given if o.section != "dataset" or stand_in or not stand_ins_only]
        defining = {parse_override(word).key for word in words_of(selection.table.rows[row])}
        offered = [o for o in offered if o.key not in defining or not o.plain]
        cell, applied = _cell(selection.own(row, column), offered, stand_in, composer)
        selection.cells[row, column] = cell
        used |= {override.key for override in applied}
    for override in (override for override in given if override.key not in used):
        selection, row, column = places[-1]
        composer.settings(
            [*_without_replaced(selection.own(row, column), given)[0], *_groups(given), override]
        )
        raise UserError(
            f"Every chosen row that has {override.key} is defined by its value, so it cannot be set."
        )
    _require_subjects(given, [cell for selection in selections for cell in selection.cells.values()])
    for selection in selections:
        _spare_lone_transfer(selection)


def _spare_lone_transfer(selection: Selection) -> None:
    """A table within subjects runs on one subject, though some baseline in it learns from the others."""
    runnable = {row for (row, _), cell in selection.cells.items() if not _lacks_others(cell.settings)}
    if runnable and (lone := {row for row, _ in selection.cells} - runnable):
        why = "not run (it learns from other subjects, and only one was chosen)"
        selection.table = replace(selection.table, rows=selection.table.rows | dict.fromkeys(lone, why))
        selection.cells = {place: selection.cells[place] for place in selection.places}


def _lacks_others(settings: Settings) -> bool:
    try:
        return make_protocol(settings).transfers and len(chosen_subjects(make_source(settings))) == 1
    except UserError:  # planning reports it
        return False


def _groups(overrides: Iterable[Override]) -> list[Override]:
    return [override for override in overrides if not override.plain]


def _without_replaced(own: list[Override], given: list[Override]) -> tuple[list[Override], dict[str, str]]:
    """The table's settings of a data set or protocol go with it when the user names another."""
    chosen = {"dataset": "simulated", "protocol": "session_independent"} | {o.key: o.value for o in own}
    replaced = {
        o.key: str(o.value) for o in given if o.key in ("dataset", "protocol") and o.value != chosen[o.key]
    }
    return [override for override in own if override.section not in replaced], replaced


def _cell(
    own: list[Override], given: list[Override], stand_in: bool, composer: Composer
) -> tuple[Cell, list[Override]]:
    kept, replaced = _without_replaced(own, given)
    applied = [o for o in given if not o.plain or composer.has(o.key, [*kept, *_groups(given)])]
    settings = composer.settings([*kept, *applied])
    if any(override.key == "dataset.subjects" for override in applied):
        settings = _with_known_subjects(settings)
    departures: tuple[str, ...] = ()
    shaping = (o for o in applied if o.key.startswith((*_SHAPING, "recipe")) and o.key not in _HARMLESS)
    if suspects := [override for override in shaping if override.section not in replaced]:
        ours, papers = _shaping(settings), _shaping(composer.settings(own))
        changed = [key for key in ours.keys() | papers.keys() if ours.get(key) != papers.get(key)]
        departures = tuple(o.text for o in suspects if any(_covers(o, key) for key in changed))
    return Cell(settings, (*(f"{k}={v}" for k, v in replaced.items()), *departures), stand_in), applied


def _covers(override: Override, key: str) -> bool:
    return f"{key}.".startswith(f"{'train' if override.key == 'recipe' else override.key}.")


def _shaping(settings: Settings) -> dict[str, Any]:
    """The settings on which a score depends."""
    values = {key: value for key, value in flatten(asdict(settings)).items() if key.startswith(_SHAPING)}
    try:
        subjects = chosen_subjects(make_source(settings))
    except UserError:  # planning reports it
        subjects = settings.dataset.get("subjects") or []
    return values | {"dataset.subjects": subjects, "seeds": sorted(settings.seeds)}


def subject_name(subject: object) -> str:
    return str(int(str(subject))) if str(subject).isdecimal() else str(subject)


def _with_known_subjects(settings: Settings) -> Settings:
    """Leave out the subjects that this data set lacks, unless it lacks them all."""
    try:
        source = make_source(settings)
        known = set(map(subject_name, source.all_subjects()))
    except UserError:
        return settings
    subjects = [subject for subject in source.subjects or () if subject_name(subject) in known]
    return replace(settings, dataset=settings.dataset | {"subjects": subjects}) if subjects else settings


def _require_subjects(given: Sequence[Override], cells: Sequence[Cell]) -> None:
    asked = next((o.value for o in given if o.key == "dataset.subjects"), None)
    if not isinstance(asked, list):
        return
    found = {
        subject_name(subject) for cell in cells for subject in cell.settings.dataset.get("subjects") or ()
    }
    if unknown := [str(subject) for subject in asked if subject_name(subject) not in found]:
        raise UserError(f"No chosen data set has subject {', '.join(unknown)}. Change dataset.subjects.")
