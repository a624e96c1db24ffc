"""Profiles side by side."""

from collections.abc import Sequence
from typing import Any

from mibci.profiling.profile import Profile
from mibci.results.rendering import Column, Table

_MEASURES = (
    *("n_train", "windows", "parameters", "multiply_adds", "flops", "weight_bytes", "training_bytes"),
    *("device", "epoch_seconds", "fit_seconds", "timed_trials", "latency_seconds", "data"),
)
COLUMNS = ("model", "input", *_MEASURES)
_SHOWN = (  # field, group, heading, scale, format
    ("parameters", "", "parameters", 1, ",.0f"),
    ("multiply_adds", "millions per input", "multiply-adds", 1e-6, ",.2f"),
    ("flops", "millions per input", "FLOPs", 1e-6, ",.2f"),
    ("weight_bytes", "memory", "weights kB", 1e-3, ",.1f"),
    ("training_bytes", "memory", "training MB", 1e-6, ",.1f"),
    ("epoch_seconds", "time", "epoch s", 1, ",.2f"),
    ("fit_seconds", "time", "fit s", 1, ",.2f"),
    ("latency_seconds", "time", "latency ms", 1e3, ",.1f"),
)
_NOTES = {
    "multiply_adds": "Multiply-adds are those of the convolutions, matrix products and attention of one "
    "forward pass in the plain form. FLOPs are twice that; many papers call multiply-adds FLOPs.",
    "training_bytes": "Training memory is the weights, gradients, optimiser state and a batch's activations.",
    "fit_seconds": "A classical decoder's parameters are the numbers that it stores.",
    "latency_seconds": "Latency is the median from one cut trial to its probabilities, preprocessing "
    "included, on one CPU core. Times vary with the machine's load.",
}


def profile_rows(profiles: Sequence[tuple[str, Profile]]) -> list[dict[str, Any]]:
    return [
        {"model": name, "input": "×".join(map(str, found.spec.shape))}
        | {measure: getattr(found, measure) for measure in _MEASURES}
        for name, found in profiles
    ]


def profile_table(profiles: Sequence[tuple[str, Profile]]) -> Table:
    rows = profile_rows(profiles)
    shown = [column for column in _SHOWN if any(row[column[0]] is not None for row in rows)]
    columns = [Column("model", left=True), Column("input")]
    columns += [Column(heading, group) for _, group, heading, _, _ in shown]
    cells = [
        [row["model"], row["input"]]
        + [
            "-" if row[field] is None else format(row[field] * scale, form)
            for field, _, _, scale, form in shown
        ]
        for row in rows
    ]
    notes = [found.data for _, found in profiles] + [
        n for name, found in profiles for n in _notes(name, found)
    ]
    notes += [_NOTES[field] for field, *_ in shown if field in _NOTES]
    return Table("", columns, cells, list(dict.fromkeys(notes)))


def _notes(name: str, found: Profile) -> list[str]:
    notes = [f"{name}: a trial is {found.windows} inputs, and its latency covers all."] * (found.windows > 1)
    part = (found.timed_trials or 0) < found.n_train
    if found.epoch_seconds is not None:
        scaled = ", scaled up from a few batches" * part
        notes.append(
            f"An epoch is of the first fold's {found.n_train} training trials, less any kept for validation, "
            f"on {found.device}{scaled}."
        )
    if found.fit_seconds is not None:
        notes.append(f"The fit is on {found.timed_trials} trials{f' of {found.n_train}' * part}.")
    return notes
