"""A cell's costs: its parameters, arithmetic, size and time."""

from collections.abc import Sequence
from dataclasses import replace

from mibci.execution.jobs import Failure
from mibci.news import say
from mibci.papers.outcome import Outcome
from mibci.settings import Settings
from mibci.store.units import StoredUnit


def with_costs(
    outcome: Outcome, units: Sequence[StoredUnit], settings: Settings, wanted: Sequence[str], *, train: bool
) -> Outcome:
    if list(wanted) == ["parameters"] and units and "parameters" in (run := units[0].record["run"]):
        return replace(outcome, costs={"parameters": run["parameters"]})
    if not wanted or outcome.problem or (list(wanted) == ["parameters"] and not train):
        return outcome
    try:
        return _profiled(outcome, settings, wanted, train)
    except Exception as error:  # as for a unit: one model's fault must not cost the table
        return replace(outcome, problem=Failure.of(error).reason)


def _profiled(outcome: Outcome, settings: Settings, wanted: Sequence[str], train: bool) -> Outcome:
    from mibci.profiling.profile import profile

    say(f"Profiling {settings.model['name']}.")
    timed = "epoch_seconds" in wanted
    found = profile(settings, timed=timed and train)
    costs = {
        "parameters": found.parameters,
        "mflops": found.multiply_adds and found.multiply_adds / 1e6,
        "weights_kb": found.weight_bytes and found.weight_bytes / 1024,
        "epoch_seconds": found.epoch_seconds,
    }
    notes = ["Multiply-adds are those of one example's convolutions, matrix products and attention."]
    if timed and train:
        notes.append(found.data)
        notes.append(
            f"An epoch's training time was scaled up from a few batches on this machine ({found.device}). "
            "It is not compared with another machine's."
        )
    elif timed:
        notes.append("Timing trains a few batches, so --stored leaves it out.")
    known = {name: value for name, value in costs.items() if name in wanted and value is not None}
    return replace(outcome, costs=known, cost_notes=notes)
