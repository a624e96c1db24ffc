"""Names for conditions and rows, from the settings that were changed or that vary. Notes on their marks."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from mibci.config.parts import takes_parts
from mibci.config.recipe import Flat, explained
from mibci.data.trials import natural_order
from mibci.hashing import key_of
from mibci.results.description import shown
from mibci.results.grouping import Condition, Entry, conditions_of, find_conditions, lone_run
from mibci.results.marks import LEAKY_KEY, LEAKY_NOTE, SIMULATED_NOTE
from mibci.results.scores import grouped
from mibci.store.units import Store, StoredUnit

SHORTENED = "(n of m epochs)"
_SHORTENED_NOTE = "train.max_epochs was n, where the recipe has m. The whole recipe may score otherwise."
_MOST_KEYS = 3  # that tell names apart; beyond that, only those that are needed
_MOST_LETTERS = 40  # of a value in a name


def subject_list(subjects: Iterable[str]) -> str:
    """Such as '1-4, 7'."""
    runs: list[list[str]] = []
    for name in natural_order(subjects):
        if runs and runs[-1][-1].isdecimal() and name == str(int(runs[-1][-1]) + 1):
            runs[-1].append(name)
        else:
            runs.append([name])
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 2 else ", ".join(run) for run in runs)


def varying_keys(settings: Sequence[Flat]) -> list[str]:
    keys = dict.fromkeys(key for one in settings for key in one)
    return [key for key in keys if any(one.get(key) != settings[0].get(key) for one in settings)]


def name_all(conditions: list[Condition]) -> list[Entry]:
    """Give each condition and entry a label of its own, and put them in reading order."""
    for section in ("dataset", "protocol"):
        _name_by(section, conditions)
    for alike in grouped(conditions, lambda condition: condition.label):
        if len({repr(condition.drawn_from) for condition in alike}) > 1:
            for condition in alike:
                condition.label += f", subjects {subject_list(condition.drawn_from or ['none stored'])}"
    for alike in grouped(conditions, lambda condition: condition.label):
        for number, condition in enumerate(sorted(alike, key=_first_finished), 1):
            condition.label += f", data version {number}" * (len(alike) > 1)
    conditions.sort(key=lambda condition: _by_numbers(condition.label))
    for condition in conditions:
        for entries in grouped(condition.entries, lambda entry: entry.family):
            _number_twins(entries)
            _name_rows(entries)
        condition.entries.sort(
            key=lambda e: (_by_numbers(e.model), bool(e.search), len(e.told), _by_numbers(e.label))
        )
    return [entry for condition in conditions for entry in condition.entries]


def named_apart(entries: Sequence[Entry]) -> list[Entry]:
    """Copies of entries of several conditions, whose own names tell them apart only within each."""
    copies = [replace(entry) for entry in entries]
    for alike in grouped(copies, lambda entry: entry.family):
        _name_rows(alike)
    return copies


def listed_units(store: Store, *, tried: bool = False) -> list[StoredUnit]:
    """Once for each condition that a unit belongs to. Those that a search passed over come on request."""
    return [unit for entry in name_all(find_conditions(store, tried=tried)) for unit in _labelled(entry)]


def named_in(store: Store | None, units: Sequence[StoredUnit]) -> list[StoredUnit]:
    """The units of one run, named among the others of their store if they have one."""
    keys = {unit.key for unit in units}
    entries = name_all(find_conditions(store)) if store and keys else []
    entries = [e for e in entries if keys <= e.by_key.keys()] or name_all(conditions_of(map(lone_run, units)))
    entries.sort(key=lambda entry: (bool(entry.search), entry.planned))
    return [unit for entry in entries[:1] for unit in _labelled(entry) if unit.key in keys]


def mark_notes(entries: Sequence[Entry], *, joint: bool = False) -> list[str]:
    """With `joint`, a row is named with its condition if a note would be untrue of a namesake in another."""
    names: dict[Entry, str] = {}
    for alike in grouped(entries, lambda entry: entry.label):
        states = {
            (e.marks.alignment, e.marks.adapted, len(e.missing) and (len(e.units), e.planned)) for e in alike
        }
        names |= {e: e.label + f" ({e.condition.label})" * (joint and len(states) > 1) for e in alike}

    def listed(some: list[Entry]) -> str:
        return "; ".join(dict.fromkeys(names[entry] for entry in some))

    notes = [LEAKY_NOTE.replace("LEAKY split:", "(LEAKY)")] * any(entry.marks.leaky for entry in entries)
    for alike in grouped((e for e in entries if e.marks.aligned), lambda e: e.marks.aligned):
        notes.append(f"† {listed(alike)}: alignment is {alike[0].marks.aligned}.")
    for alike in grouped((e for e in entries if e.marks.adapted), lambda e: e.marks.adapted):
        notes.append(f"§ {listed(alike)}: {alike[0].marks.adapted}.")
    if counts := [f"{names[e]} has {len(e.units)} of {e.planned} units" for e in entries if e.missing]:
        notes.append(f"‡ INCOMPLETE: {'; '.join(dict.fromkeys(counts))}.")
    notes += [f"{SHORTENED} {_SHORTENED_NOTE}"] * any(entry.shortfall for entry in entries)
    return notes + [SIMULATED_NOTE] * any(entry.marks.simulated for entry in entries)


def _labelled(entry: Entry) -> list[StoredUnit]:
    name, choices = entry.condition.name_of(entry), entry.search.choices if entry.search else {}
    return [
        replace(unit, record=unit.record | {"condition": name, "searched": choices.get(unit.key)})
        for unit in entry.units
    ]


def _name_by(section: str, conditions: list[Condition]) -> None:
    """Add the section's name to each label, with the settings in which those of that name differ."""
    for alike in grouped(conditions, lambda condition: condition.settings[f"{section}.name"]):
        own = [
            {k: v for k, v in c.settings.items() if k.startswith(f"{section}.") and k != LEAKY_KEY}
            for c in alike
        ]
        for condition, words in zip(alike, _telling(own), strict=True):
            name = f"{condition.settings[f'{section}.name']} {words}".strip()
            name += f" {LEAKY_KEY}=true" * (section == "protocol" and condition.leaky)
            condition.label = ", ".join(filter(None, [condition.label, name]))


def _name_rows(entries: list[Entry]) -> None:
    """Of one model. Another model's file differs in many settings, none of which the user chose."""
    settings, told = [entry.named for entry in entries], _told(entries)
    keys = varying_keys(settings)
    names = zip(_worded(told), _telling(settings), strict=True)
    for entry, named, own, words in zip(entries, settings, told, names, strict=True):
        entry.varied, entry.told = {key: named.get(key) for key in keys}, own
        if not entry.former:
            entry.label, entry.brief = (f"{entry.family} {text}".strip() + _version(entry) for text in words)


def _number_twins(entries: list[Entry]) -> None:
    for twins in grouped(entries, lambda entry: key_of(entry.named)):
        for number, entry in enumerate(sorted(twins, key=_first_finished) if twins[1:] else [], 1):
            entry.version = number


def _told(entries: Sequence[Entry]) -> list[Flat]:
    """Each row's departures, and any setting in which rows differ without one, as when a file was edited."""
    rows = [(entry, entry.named, entry.departures) for entry in entries]
    unexplained: dict[str, None] = {}
    for alike in grouped(rows, lambda row: row[0].recipe["name"]):
        for key in varying_keys([named for _, named, _ in alike]):
            as_in_file = (named for _, named, own in alike if key not in own and not explained(key, own))
            if len({shown(named.get(key)) for named in as_in_file}) > 1:
                unexplained[key] = None
    return [{key: named.get(key) for key in unexplained} | departures for _, named, departures in rows]


def _version(entry: Entry) -> str:
    return f" ({'search' if entry.search else 'code version'} {entry.version})" * bool(entry.version)


def _telling(settings: Sequence[Flat]) -> list[str]:
    def distinct(chosen: list[str]) -> int:
        return len({tuple(shown(one.get(key)) for key in chosen) for one in settings})

    keys = varying_keys(settings)
    if len(keys) > _MOST_KEYS:
        wanted, chosen = distinct(keys), list[str]()
        while distinct(chosen) < wanted:
            chosen.append(max(keys, key=lambda key: distinct([*chosen, key])))
        keys = [key for key in keys if key in chosen]
    return _worded([{key: one.get(key) for key in keys} for one in settings])


def _worded(settings: Sequence[Flat]) -> list[str]:
    """As overrides. A long value is cut short, unless that would make two alike."""
    words = [[(key, shown(value)) for key, value in one.items()] for one in settings]
    short = {(key, text): f"{key}={_cut(key, text)}" for one in words for key, text in one}
    uses = Counter(short.values())
    return [
        " ".join(short[word] if uses[short[word]] == 1 else "=".join(word) for word in one) for one in words
    ]


def _cut(key: str, text: str) -> str:
    if len(text) > _MOST_LETTERS and takes_parts(key):
        text = re.sub(r"\b[A-Za-z_]\w*\.(?=[A-Za-z_])", "", text)  # a part's modules go before its name
    return text if len(text) <= _MOST_LETTERS else text[: _MOST_LETTERS - 1] + "…"


def _first_finished(item: Condition | Entry) -> str:
    return min((unit.record["run"]["finished"] for unit in item.units), default="never")


def _by_numbers(label: str) -> list[str | float]:
    """So that 1e-05 comes before 0.001, and 2 before 10."""
    parts = re.split(r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)", label)
    return [float(part) if at % 2 else part for at, part in enumerate(parts)]
