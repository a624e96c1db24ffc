"""The folds on which one study of a search scores its trials."""

from dataclasses import dataclass

from mibci.hashing import key_of
from mibci.sweeps.nesting import Exposure, compatible_groups
from mibci.units.unit import Experiment, Unit

Place = tuple[tuple[str, ...], int]  # a fold's test subjects and its number


@dataclass
class OuterFolds:
    places: list[Place]
    exposure: Exposure  # under all the settings that were admitted so far
    n_units: int

    def __post_init__(self) -> None:
        self.key = key_of(self.exposure.learnt, self.exposure.withheld)

    @property
    def label(self) -> str:
        numbers = dict.fromkeys(str(number) for _, number in self.places)
        subjects = {subject for tested, _ in self.places for subject in tested}
        return f"fold {', '.join(numbers)}" + (f" (subject {subjects.pop()})" if len(subjects) == 1 else "")

    def admit(self, experiment: Experiment, alone: bool) -> list[Unit] | None:
        """Its units on these folds. None if it lacks one, or splits so that they would clash."""
        units = [unit for unit in experiment.units if alone or _place(unit) in self.places]
        folds = _exposures(units)
        if not alone and len(folds) < len(self.places):
            return None
        joint = Exposure.join([self.exposure, *folds.values()])
        if joint.clashes_with(joint):
            return None
        self.exposure = joint
        return units


def outer_folds(experiment: Experiment) -> list[OuterFolds]:
    folds, seeds = _exposures(experiment.units), len(experiment.settings.seeds)
    return [
        OuterFolds(places, Exposure.join(folds[place] for place in places), len(places) * seeds)
        for places in compatible_groups(folds)
    ]


def _place(unit: Unit) -> Place:
    return tuple(unit.test_subjects), unit.fold.number


def _exposures(units: list[Unit]) -> dict[Place, Exposure]:
    one_seed = {_place(unit): unit for unit in units}
    return {place: Exposure.of(unit.cohort.table, unit.fold) for place, unit in one_seed.items()}
