"""How every output speaks of adaptation without labels."""

from collections.abc import Mapping
from typing import Any

ADAPTATIONS = {
    "batch_norm": "batch-norm statistics follow the earlier UNLABELLED TEST TRIALS",
    "entropy": "weights, by entropy minimisation, and batch-norm statistics follow the earlier UNLABELLED "
    "TEST TRIALS",
}


def adaptation_of(settings: Mapping[str, Any]) -> str:
    """From stored settings, which lack the key if they are older than it."""
    return settings["train"].get("adaptation", "none")


def adaptation_phrase(settings: Mapping[str, Any]) -> str:
    """With its settings; empty without adaptation."""
    if (method := adaptation_of(settings)) == "none":
        return ""
    train = settings["train"]
    rate = f", learning rate {train['adaptation_lr']:g}" * (method == "entropy")
    return f"{ADAPTATIONS[method]} (memory of {train['adaptation_trials']} trials{rate})"
