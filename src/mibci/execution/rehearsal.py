"""What a run refuses after planning and before training, for a dry run to refuse too. Nothing is stored."""

import os
from collections.abc import Sequence
from pathlib import Path

from mibci.errors import UserError
from mibci.execution.execute import missing_units
from mibci.execution.pool import Pool
from mibci.execution.preparation import check_models, missing_features
from mibci.units.unit import Experiment


def rehearse(experiments: Sequence[Experiment]) -> None:
    """Only models with units to train are built, each once, and in this process."""
    units = missing_units(experiments)
    for folder in dict.fromkeys(unit.settings.output_dir for unit in units):
        require_writable(Path(folder))
    check_models(units, Pool(["cpu"]), skip_invalid=False)
    missing_features(units)


def require_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise UserError(f"{nearest} is not a folder that you can write in. Choose another output_dir.")
