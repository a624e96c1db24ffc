"""One cell out of several sources. Nothing is chosen between results that disagree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isclose

from mibci.errors import UserError
from mibci.papers.outcome import Outcome
from mibci.papers.reading import TOLERANCE
from mibci.store.units import StoredUnit


@dataclass(frozen=True)
class Offer:
    source: str
    outcome: Outcome

    def __str__(self) -> str:
        o = self.outcome
        seeds = ",".join(map(str, o.seeds))
        return f"{self.source} ({o.units} of {o.planned} units, {len(o.trials)} subjects, seeds {seeds})"


class Conflict(UserError):
    """Two results of one cell, of which neither can replace the other."""


def fuller(first: Offer, second: Offer) -> Offer:
    """With the same settings and trials: a complete result over an incomplete one, or else the one that has
    all the other's subjects and seeds. Between equals, the one that says more, and then the first."""
    a, b = first.outcome, second.outcome
    if not a.measured or not b.measured:
        return second if b.measured else first
    if cause := next(_disagreements(a, b), None):
        raise Conflict(f"{first.source} and {second.source} have {cause}.")
    if a.complete != b.complete and a.changes == b.changes:
        return first if a.complete else second
    able = [offer for offer, other in ((first, b), (second, a)) if _covers(offer.outcome, other)]
    if not able:
        raise Conflict(
            f"{first} and {second} each have units that the other lacks, and only stores can be joined "
            "within a cell."
        )
    return max(able, key=lambda offer: _detail(offer.outcome))


def same_extent(a: Outcome, b: Outcome) -> bool:
    return _covers(a, b) and _covers(b, a)


def _covers(a: Outcome, b: Outcome) -> bool:
    return a.units >= b.units and set(a.seeds) >= set(b.seeds) and a.trials.keys() >= b.trials.keys()


def _detail(outcome: Outcome) -> tuple[bool, bool, int, bool]:
    return outcome.complete, outcome.track_test, len(outcome.costs), "unknown" not in outcome.commits


def _disagreements(a: Outcome, b: Outcome) -> Iterator[str]:
    if a.settings_key != b.settings_key:
        changes = [" ".join(outcome.changes) or "the table's" for outcome in (a, b)]
        commits = [" ".join(commit[:10] for commit in outcome.commits) for outcome in (a, b)]
        if changes[0] != changes[1]:
            yield f"different settings: {changes[0]}, against {changes[1]}"
        yield f"different settings: the table or the recipe changed (commits {' and '.join(commits)})"
    # A subject of an incomplete cell may lack folds or seeds, and then differs for that reason alone.
    if (a.complete and b.complete) or (same_extent(a, b) and a.trials == b.trials):
        both = [subject for subject in a.trials if subject in b.trials]
        if others := [subject for subject in both if a.trials[subject] != b.trials[subject]]:
            yield f"different data: the trials of subject {', '.join(others)} are not the same"
        for name in (name for name in a.scores if name in b.scores and a.seeds == b.seeds):
            ours, theirs = a.scores[name].proportions, b.scores[name].proportions
            for subject in (subject for subject in ours if subject in theirs):
                if abs(ours[subject] - theirs[subject]) > TOLERANCE:
                    values = f"{ours[subject]:.4f} and {theirs[subject]:.4f}"
                    yield f"different values: subject {subject}'s {name} is {values}"
    for name in (name for name in a.costs if name in b.costs):
        if not isclose(a.costs[name], b.costs[name], rel_tol=TOLERANCE):
            yield f"different values: {name} is {a.costs[name]:g} and {b.costs[name]:g}"


def distinct_units(units: Sequence[StoredUnit]) -> list[StoredUnit]:
    """One for each fold and seed, out of units with one cell's settings. One that tracked the test wins."""
    kept: dict[tuple[object, ...], StoredUnit] = {}
    splits: dict[tuple[object, ...], StoredUnit] = {}
    methods: dict[str, StoredUnit] = {}
    for unit in sorted(units, key=lambda unit: not unit.settings["train"]["track_test"]):
        record = unit.record
        fold = (tuple(record["subjects"]), record["fold"])
        variant = repr((unit.settings["train"]["track_test"], unit.settings["hardware"]))
        for cause, other, view in (
            ("different data", splits.setdefault(fold, unit), lambda u: u.record["split"]),
            ("different code for the model", methods.setdefault(variant, unit), lambda u: u.record["method"]),
            ("different values", kept.setdefault((*fold, record["seed"]), unit), _confusions),
        ):
            if view(other) != view(unit):
                raise Conflict(f"The units {other.folder} and {unit.folder} have {cause}.")
    return list(kept.values())


def _confusions(unit: StoredUnit) -> object:
    return {subject: result["confusion"] for subject, result in unit.record["subjects"].items()}
