"""An audit's numbers in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np

from mibci.auditing.permutation import ALPHA, PERMUTATIONS, fires
from mibci.auditing.probes import SUSPECTS
from mibci.auditing.probing import CleanedFold, Material, Probed
from mibci.auditing.showing import TRAINED
from mibci.plain_text import Row

_DRIFT = 0.05  # above a guess: permuted labels that score this well are being told apart by their blocks
_UNBALANCED = 0.05  # above an even share
_MOST_SUBJECTS = 8
_LIMIT = (
    "A probe shows that the information is there, which does not prove that the model uses it; "
    "and a quiet probe does not rule out what a stronger decoder could find."
)


def sentences(probed: Probed, retraining: Sequence[Row], model: str, n_classes: int) -> list[str]:
    rows = {row["probe"]: row for row in probed.probes}
    return [
        *_suspects(rows, probed.testable),
        _rhythms(rows),
        *_design(probed, n_classes),
        *_model(retraining, model),
        *_subjects(probed.subjects, rows),
        _LIMIT,
    ]


def method_notes(probed: Probed, material: Material) -> list[str]:
    notes = [
        f"p is from {PERMUTATIONS} permutations, which keep the design that the labels show: they exchange "
        f"{probed.scheme}. For order they keep only the classes' balance. Chance is their mean accuracy, "
        "and Holm's p allows for the number of probes.",
        "The probes scale their features in each session, UNLABELLED TEST TRIALS included, and order is told "
        "earlier test labels. Their scores are diagnostics, not results.",
    ]
    if isinstance(material.folds[0], CleanedFold):
        notes.append(
            "The probes see the EEG after the experiment's interpolation, ICA and reference, as fitted on "
            "each fold's training trials."
        )
    if count := int(np.sum(material.mirrored)):
        notes.append(f"before_cue leaves out {count} trial(s) with too little signal before them.")
    if material.recorded.eog_moves and material.flat_eog:
        notes.append(f"The EOG is flat in {material.flat_eog} session(s), where eyes can only guess.")
    if refusal := material.recorded.eog_refusal:
        notes.append(f"The EOG could not be loaded, so eyes does not see it. {refusal}.")
    return notes


def _percent(share: float) -> str:
    return f"{100 * share:.1f}%"


def _listed(parts: Sequence[str], word: str = "and") -> str:
    return f"{', '.join(parts[:-1])} {word} {parts[-1]}" if len(parts) > 1 else parts[0]


def _with_scores(rows: Sequence[Row]) -> str:
    ranked = sorted(rows, key=lambda row: -row["accuracy"])
    return _listed([f"{SUSPECTS[row['probe']]} ({_percent(row['accuracy'])})" for row in ranked])


def _suspects(rows: dict[str, Row], testable: bool) -> Iterator[str]:
    if found := [rows[name] for name in SUSPECTS if fires(rows[name])]:
        yield f"The class can be read from {_with_scores(found)}."
    quiet = [name for name in SUSPECTS if "p" in rows[name] and not fires(rows[name])]
    if quiet and testable:
        where = _listed([SUSPECTS[name] for name in quiet], "or")
        yield f"No significant sign of the class was found in {where}."
    elif quiet:
        yield f"There is no verdict on {_with_scores([rows[name] for name in quiet])}."
    for name, what in SUSPECTS.items():
        if "p" not in rows[name]:
            yield f"Nothing is known of {what}: {rows[name]['note']}."
    if fires(rows["before_cue"]):
        yield (
            "Nobody should know the class before the cue. Look for a predictable order, late markers, or "
            "files that were filtered in both directions or padded with the trial's own signal."
        )


def _rhythms(rows: dict[str, Row]) -> str:
    own = rows["rhythms"]
    if "p" not in own:
        return f"Nothing is known of the motor rhythms: {own['note']}."
    score = f"The motor rhythms give {_percent(own['accuracy'])}"
    if not fires(own):
        return f"{score}, which cannot be told from chance ({_percent(own['chance'])})."
    ahead = [
        what
        for name, what in SUSPECTS.items()
        if fires(rows[name]) and rows[name]["accuracy"] > own["accuracy"]
    ]
    return f"{score}, where chance is {_percent(own['chance'])}" + (
        f": less than {_listed(ahead)}." if ahead else "."
    )


def _design(probed: Probed, n_classes: int) -> Iterator[str]:
    on_signal = [row for row in probed.probes if "p" in row and row["probe"] != "order"]
    highest = max((row["chance"] for row in on_signal), default=0)
    if probed.blocked and highest > 1 / n_classes + _DRIFT:
        yield (
            f"Even permuted labels score up to {_percent(highest)}, where a guess gets "
            f"{_percent(1 / n_classes)}: the signal tells blocks or runs apart, and these differ in class. "
            "No split should put one of them on both sides."
        )
    if probed.commonest > 1 / n_classes + _UNBALANCED:
        yield (
            f"{_percent(probed.commonest)} of the test trials are of one class. The probes make no use of "
            "that, but a model can score as much by always answering it."
        )
    if not probed.testable and not any(map(fires, on_signal)):
        yield (
            "The labels come in so few blocks or trials that no probe of the signal could be significant: "
            "the class cannot be told from a drift or from luck."
        )


def _model(retraining: Sequence[Row], model: str) -> Iterator[str]:
    if not retraining[1:]:
        score = f"{model} scores {_percent(retraining[0]['accuracy'])}. " if retraining else ""
        yield f"{score}Retraining (--retrain) shows what is left of the model's score without each suspect."
        return
    scored = [
        f"{_percent(row['accuracy'])} {TRAINED[row['variant']]}" for row in retraining if "accuracy" in row
    ]
    if scored:
        yield f"{model} scores {_listed(scored)}."
    for row in retraining:
        if note := row.get("note"):
            lead = "Mind the score" if "accuracy" in row else "There is no score"
            yield f"{lead} {TRAINED[row['variant']]}: {note.rstrip('.')}."


def _subjects(subjects: Sequence[Row], overall: dict[str, Row]) -> Iterator[str]:
    """Those with a suspect that the others lack, or that is clearly ahead of their own rhythms."""
    rhythms = {row["subject"]: row for row in subjects if row["probe"] == "rhythms"}
    found: dict[str, list[Row]] = {}
    for row in subjects if len({row["subject"] for row in subjects}) > 1 else ():
        if row["probe"] in SUSPECTS and row["p_corrected"] < ALPHA:
            ahead = row["low"] > rhythms.get(row["subject"], overall[row["probe"]])["high"]
            # An order is the design's doing, so it says nothing of a subject unless it is theirs alone.
            if not fires(overall[row["probe"]]) or (ahead and row["probe"] != "order"):
                found.setdefault(row["subject"], []).append(row)
    shared = all(fires(overall[row["probe"]]) for own in found.values() for row in own)
    if found and shared and found.keys() == rhythms.keys():
        yield "In every subject, a suspect is clearly ahead of the rhythms."
        return
    ranked = sorted(found, key=lambda subject: -max(row["accuracy"] for row in found[subject]))
    for subject in ranked[:_MOST_SUBJECTS]:
        against = (
            f", against {_percent(rhythms[subject]['accuracy'])} from the rhythms"
            if subject in rhythms
            else ""
        )
        yield f"Subject {subject} stands out for {_with_scores(found[subject])}{against}."
    if more := ranked[_MOST_SUBJECTS:]:
        yield f"So do {len(more)} more: see subjects.csv."
