"""What the jobs of one call came to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mibci.data.cohort import chosen_subjects
from mibci.errors import UserError
from mibci.execution.jobs import Failures, store_of
from mibci.results.summary import Trial
from mibci.settings import Settings
from mibci.store.searches import StoredSearch
from mibci.store.units import StoredUnit
from mibci.units.ingredients import make_sources
from mibci.units.inventory import subjects_at_hand
from mibci.units.unit import Experiment


@dataclass
class Session:
    experiments: list[Experiment] = field(default_factory=list)
    failures: Failures = field(default_factory=dict)
    studies: list[list[Trial]] = field(default_factory=list)  # of a search: several, if it is nested
    search: StoredSearch | None = None  # once it has ended
    dry: bool = False  # plan, and train nothing

    def forbid_downloads(self, jobs: Sequence[Settings]) -> None:
        for source, settings in ((s, job) for job in jobs if self.dry for s in make_sources(job)):
            if subjects_at_hand(source, settings) != chosen_subjects(source):
                raise UserError(
                    f"A dry run downloads nothing, and it needs the trials of {source.name} to count the "
                    f"units. `mibci data dataset={source.name}` lists the missing files; --fetch gets them."
                )

    def take(self) -> "Session":
        taken = replace(self)
        vars(self).update(vars(Session()))
        return taken

    def failed_units(self) -> list[str]:
        """A line for each: which it is, why it failed and where its traceback is."""
        failed = {u.key: u for e in self.experiments for u in e.units if u.key in self.failures}
        lines = []
        for key, unit in failed.items():
            failure = self.failures[key]
            where = f" Traceback: {store_of(unit.settings).work_folder(key) / 'failure.json'}"
            lines.append(f"  {unit.title}: {failure.reason}{where if failure.details else ''}")
        return lines


# Hydra calls the jobs of `mibci-run` and returns nothing to `main`, so they leave their outcome here.
session = Session()


def stored_units(experiment: Experiment) -> list[StoredUnit]:
    store = store_of(experiment.settings)
    return [store.unit(unit.key) for unit in experiment.units if store.has(unit.key)]
