"""The suspects, and where they end and the rhythms begin. The probes and the retraining share these."""

from mibci.plain_text import Row
from mibci.store.audits import AS_GIVEN

# By probe: what it reads, as the findings say it.
SUSPECTS = {
    "eyes": "the eyes",
    "slow": "slow activity",
    "cue": "the cue's first half second",
    "before_cue": "the time before the cue",
    "muscle": "muscle",
    "order": "the order of the trials",
}
PROBES = (*SUSPECTS, "rhythms")
ALPHA = 0.05

SLOW_HZ = 4.0
MU, BETA = (8.0, 13.0), (13.0, 30.0)
RHYTHMS = (MU[0], BETA[1])
CUE_SECONDS = 0.5

# By variant of the model: how it was trained, as the findings say it.
TRAINED = {
    AS_GIVEN: "as given",
    "rhythms_only": "on the rhythms only",
    "without_cue": "without the cue's first half second",
    "without_eog": "with the EOG regressed out",
}


def fires(row: Row) -> bool:
    """Whether a probe's row is significant."""
    return row.get("p_holm") is not None and row["p_holm"] < ALPHA
