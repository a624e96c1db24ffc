"""Which electrodes mirror each other across the midline."""

import re

import numpy as np

from mibci.data.channels import channel_key
from mibci.errors import UserError
from mibci.models.spec import InputSpec

_LATERAL = re.compile(r"(CB|AF[FP]?|[FCTPOI]{1,3})(\d+)(H?)")
_MIDLINE = 0.006  # metres to either side
_TOLERANCE = 0.02  # metres between an electrode and its partner's mirror image


def mirrored_pairs(spec: InputSpec) -> list[tuple[int, int]]:
    """(left, right) indices, in the left electrodes' order: from positions if known, else from names."""
    pairs = _by_name(spec.channels) if spec.positions is None else _by_position(spec.positions)
    if not pairs:
        raise UserError(
            f"TSception compares the hemispheres, but no left/right pair is in {', '.join(spec.channels)}. "
            "Give the channels their 10-05 names, and include a pair such as C3 and C4."
        )
    return pairs


def _by_name(names: tuple[str, ...]) -> list[tuple[int, int]]:
    """An odd number is on the left, and the next even one is its partner."""
    keys = [channel_key(name) for name in names]
    pairs = []
    for index, key in enumerate(keys):
        match = _LATERAL.fullmatch(key)
        if match and int(match[2]) % 2 and (partner := f"{match[1]}{int(match[2]) + 1}{match[3]}") in keys:
            pairs.append((index, keys.index(partner)))
    return pairs


def _by_position(positions: np.ndarray) -> list[tuple[int, int]]:
    """Electrodes that are each other's nearest mirror image."""
    distances = np.linalg.norm(positions[:, None] - positions * [-1, 1, 1], axis=-1)
    nearest = distances.argmin(1)
    return [
        (left, int(right))
        for left, right in enumerate(nearest)
        if positions[left, 0] < -_MIDLINE and nearest[right] == left and distances[left, right] < _TOLERANCE
        if positions[right, 0] > _MIDLINE
    ]
