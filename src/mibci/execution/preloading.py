"""Which libraries the workers need, and how early their import can begin."""

import sys
from collections.abc import Sequence

from mibci.data.cohort import chosen_subjects, is_prepared
from mibci.execution.forkserver import starting_workers
from mibci.hardware.devices import usable_cores
from mibci.settings import Settings
from mibci.training.building import is_classical
from mibci.units.ingredients import cache_of, make_source

_FITTED_BY_PYRIEMANN = {f"mibci.models.classical.{name}" for name in ("csp", "tangent_space", "xdawn")}


def import_ahead(jobs: Sequence[Settings]) -> None:
    """If trials have to be cut, which takes one core, let another import the workers' libraries meanwhile."""
    first = jobs[0]
    if (first.hardware.workers or usable_cores()) == 1:
        return
    source = make_source(first)
    if sum(not is_prepared(source, subject, cache_of(first)) for subject in chosen_subjects(source)) > 1:
        with starting_workers(modules_for(jobs)):
            pass


def modules_for(jobs: Sequence[Settings]) -> list[str]:
    """Whatever is missing here, each worker imports and holds for itself."""
    targets = {str(settings.model["_target_"]).rpartition(".")[0] for settings in jobs}
    ours = sorted(target for target in targets if target.startswith("mibci.models."))
    modules = ["mibci.execution.local", "mibci.units.train", *ours]
    if targets & _FITTED_BY_PYRIEMANN:
        modules.append("pyriemann")
    if not all(is_classical(settings.model) for settings in jobs):
        modules += ["mibci.training.stepwise", "mibci.training.vote", "mibci.models.library.by_name"]
    # Planning has imported a user's own model, and with it any library that the model builds on.
    users = len(ours) < len(targets) and "braindecode" in sys.modules
    if users or any(target.startswith("mibci.models.library.") for target in targets):
        modules.append("braindecode.models")
    if any(job.hardware.fast_paths and not is_classical(job.model) for job in jobs):
        modules.append("mibci.models.kernels.loading:link_stored")  # last, when the models have named theirs
    return modules
