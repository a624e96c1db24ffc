"""The marks after a row's name, and the notes that explain them."""

import re
from collections.abc import Callable, Sequence

from mibci.results.adaptation import ADAPTATIONS
from mibci.results.description import ALIGNMENTS
from mibci.results.grouping import Condition, Entry
from mibci.results.leaks import LEAKY_NOTE
from mibci.results.naming import grouped
from mibci.results.summary import SIMULATED_NOTE

_SHORT, _LEAKY = "(n of m epochs)", "(LEAKY)"
# By name: the mark with which its notes begin, and the mark as it follows a row's name.
MARKS = {
    "leaky": (_LEAKY, re.compile(re.escape(_LEAKY))),
    "aligned": ("†", re.compile("†")),
    "adapted": ("§", re.compile("§")),
    "incomplete": ("‡", re.compile("‡")),
    "shortened": (_SHORT, re.compile(r"\(\d+ of \d+ epochs\)")),
}


def marked(entry: Entry) -> str:
    return entry.label + short_mark(entry) + exposure_marks(entry) + " ‡" * bool(entry.missing)


def exposure_marks(entry: Entry) -> str:
    """For each way in which test trials reached the model."""
    return f" {_LEAKY}" * entry.leaky + " †" * entry.aligned_on_test + " §" * (entry.adaptation != "none")


def short_mark(entry: Entry) -> str:
    return f" ({epochs})" if (epochs := entry.shortfall) else ""


def mark_notes(
    entries: Sequence[Entry], simulated: bool, name: Callable[[Entry], str] = lambda entry: entry.label
) -> list[str]:
    aligned = grouped((e for e in entries if e.aligned_on_test), lambda e: e.settings["preprocess.alignment"])
    notes = [LEAKY_NOTE.replace("LEAKY split:", _LEAKY)] * any(entry.leaky for entry in entries)
    notes += [
        f"† {'; '.join(dict.fromkeys(map(name, alike)))}: alignment is "
        f"{ALIGNMENTS[alike[0].settings['preprocess.alignment']]}."
        for alike in aligned
    ]
    notes += [
        f"§ {'; '.join(dict.fromkeys(map(name, alike)))}: {ADAPTATIONS[alike[0].adaptation]}."
        for alike in grouped((e for e in entries if e.adaptation != "none"), lambda e: e.adaptation)
    ]
    if counts := [f"{name(e)} has {len(e.units)} of {e.planned} units" for e in entries if e.missing]:
        notes.append(f"‡ INCOMPLETE: {'; '.join(dict.fromkeys(counts))}.")
    if any(entry.shortfall for entry in entries):
        notes.append(
            f"{_SHORT} train.max_epochs was n, where the recipe has m. The whole recipe may score otherwise."
        )
    return notes + [SIMULATED_NOTE] * simulated


def joint_mark_notes(conditions: Sequence[Condition], simulated: bool) -> list[str]:
    """A row is named with its condition if a note would be untrue of its namesake in another."""
    condition_of = {entry: condition for condition in conditions for entry in condition.entries}
    names: dict[Entry, str] = {}
    for alike in grouped(condition_of, lambda entry: entry.label):
        states = {
            (e.settings["preprocess.alignment"], e.adaptation, len(e.missing) and (len(e.units), e.planned))
            for e in alike
        }
        names |= {e: e.label + f" ({condition_of[e].label})" * (len(states) > 1) for e in alike}
    return mark_notes(list(condition_of), simulated, names.__getitem__)
