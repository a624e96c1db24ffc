"""What a run refuses after planning and before training, for a dry run to refuse too."""

from collections.abc import Sequence

from mibci.experiments.execute import missing_units
from mibci.runs.plan import Experiment
from mibci.runs.pool import Pool
from mibci.runs.preparation import check_models


def rehearse(experiments: Sequence[Experiment]) -> None:
    """Build each model that has units to train, in this process. Nothing is stored."""
    if units := missing_units(experiments):
        check_models(units, Pool(["cpu"]), skip_invalid=False)
