"""What a reader must know before trusting a score, and the words in which every output says it."""

from collections.abc import Iterable
from dataclasses import dataclass

from mibci.settings import is_leaky
from mibci.store.units import StoredUnit

ALIGNMENTS = {
    "train": "Euclidean, with the test reference from training trials",
    "past": "Euclidean, with the test reference from past and current UNLABELLED TEST TRIALS",
    "all": "Euclidean, with the test reference from all UNLABELLED TEST TRIALS, later ones included",
}
ADAPTATIONS = {
    "batch_norm": "batch-norm statistics follow the earlier UNLABELLED TEST TRIALS",
    "entropy": "weights, by entropy minimisation, and batch-norm statistics follow the earlier UNLABELLED "
    "TEST TRIALS",
}
LEAKY_KEY = "protocol.leaky"
LEAKY_NOTE = (
    "LEAKY split: protocol.leaky=true lets overlapping, copied or same-block trials lie on both sides, so "
    "these scores may be far too high."
)
LEAKY_DECODER = (
    "This decoder comes from a LEAKY split (protocol.leaky=true), so its unit's validation and test scores "
    "may be far too high."
)
OPTIMISM_NOTE = (
    "(!) Test labels chose this epoch. It measures the optimism of that practice and is not a result."
)
REJECTED_NOTE = "the rejected TEST TRIALS are not scored, so those that are left may be easier."
REPLAY_NOTE = "This is a REPLAY of a recording, not an online experiment: nobody saw the answers."
SIMULATED_NOTE = "SIMULATED data: these scores say nothing about real EEG."


@dataclass(frozen=True)
class Marks:
    """Each field is a column of every CSV file of scores."""

    simulated: bool = False
    leaky: bool = False
    alignment: str = "none"
    adaptation: str = "none"
    reject_test: bool = False

    @classmethod
    def of(cls, unit: StoredUnit) -> "Marks":
        settings, simulated = unit.settings, unit.record["data"]["simulated"]
        alignment, thinned = settings["preprocess"]["alignment"], settings["preprocess"].get("reject_test")
        return cls(simulated, is_leaky(settings), alignment, settings["train"]["adaptation"], bool(thinned))

    @property
    def aligned(self) -> str:
        """How alignment used test trials. Empty if it did not."""
        return ALIGNMENTS[self.alignment] if self.alignment in ("past", "all") else ""

    @property
    def adapted(self) -> str:
        """How adaptation used test trials. Empty without it."""
        return ADAPTATIONS.get(self.adaptation, "")

    @property
    def signs(self) -> str:
        """To follow a name: one for each way in which test trials were left out or reached the model."""
        words = " (test trials rejected)" * self.reject_test + " (LEAKY)" * self.leaky
        return words + " †" * bool(self.aligned) + " §" * bool(self.adapted)


def most_marked_first(units: Iterable[StoredUnit]) -> list[StoredUnit]:
    """The first unit describes them all, so it must be one that uses test trials if any does."""

    def uses(unit: StoredUnit) -> int:
        marks = Marks.of(unit)
        return bool(marks.aligned) + bool(marks.adapted)

    return sorted(units, key=uses, reverse=True)
