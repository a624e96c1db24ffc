"""Which training trials are set aside to choose the epoch."""

import numpy as np

from mibci.data.trials import TrialTable
from mibci.errors import UserError
from mibci.protocols.groups import Groups, last_share


def validation_mask(table: TrialTable, fraction: float, by: str) -> np.ndarray:
    """True for the last trials of each subject and class, or for all trials of the last subjects."""
    mask = np.zeros(len(table), dtype=bool)
    if by == "subjects":
        mask = np.isin(table.subject, last_share(np.array(table.subjects), fraction))
        remedy = "one subject. Set train.validation_split=trials"
    else:
        for subject in table.subjects:
            groups = Groups.among(table, np.flatnonzero(table.subject == subject))
            mask[groups.divide(np.concatenate([last_share(c, fraction) for c in groups.by_class()]))[1]] = (
                True
            )
        remedy = "one trial per class. Add trials"
    if not mask.any():
        raise UserError(f"Nothing is left to validate on: training has {remedy}, or train.selection=last.")
    return mask
