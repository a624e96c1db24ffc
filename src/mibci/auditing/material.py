"""An experiment's trials as the probes need them: unfiltered, with the EOG and the time before the cue."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from mibci.auditing.probes import Recorded
from mibci.auditing.probing import Material
from mibci.auditing.variants import cause_of, seen_window
from mibci.data.cohort import Cohort
from mibci.data.independence import table_of_cues
from mibci.errors import UserError
from mibci.news import say
from mibci.protocols.fold import Fold
from mibci.settings import PreprocessSettings, Settings
from mibci.units.ingredients import cohort_of
from mibci.units.unit import Experiment

_SECONDS_BEFORE_CUE = (1.0, 0.5, 0.2, 0.0)  # the first that the recordings hold is taken


def material_of(experiment: Experiment) -> Material:
    whole = cohort_of(experiment.settings, say)  # with any other data set that is trained on
    folds, table = _folds_of(experiment, whole), table_of_cues(whole)
    cohort, lead, eog_refusal = next(_cut_anew(experiment.settings, whole), (whole, 0.0, ""))
    window = seen_window(experiment.settings.preprocess, whole.info)
    flat = sum(map(len, cohort.sessions_without_eog.values()))
    eog_moves = bool(cohort.info.eog) and flat < len(set(zip(table.subject, table.session, strict=True)))
    recorded = Recorded(cohort.info.widened((lead, 0.0)), window, eog_moves, eog_refusal)
    if not lead:
        return Material(recorded, cohort.signals(), table, folds, np.zeros(len(table), bool), flat)
    return Material(recorded, cohort.widened(), table, folds, _mirrored(cohort), flat)


def _folds_of(experiment: Experiment, whole: Cohort) -> list[Fold]:
    """Those that have test trials, as rows of the whole cohort."""
    folds = []
    for unit in experiment.units:
        if unit.seed == experiment.settings.seeds[0] and len(unit.fold.test):
            rows = np.flatnonzero(np.isin(whole.table.subject, list(unit.cohort.entries)))
            folds.append(Fold(unit.fold.number, rows[unit.fold.train], rows[unit.fold.test]))
    if not folds:
        raise UserError(
            f"protocol={experiment.settings.protocol['name']} tests on nothing, so it cannot be audited. "
            "Choose a protocol with test trials, such as kfold, session_independent or loso."
        )
    return folds


def _cut_anew(settings: Settings, whole: Cohort) -> Iterator[tuple[Cohort, float, str]]:
    """The same trials with as much as their source will give, the seconds that now precede the window,
    and why the EOG was refused, if it was.

    A margin, unlike an earlier window, costs no trial, so the experiment's folds still apply.
    """
    leads = dict.fromkeys([*(max(0.0, whole.info.tmin + before) for before in _SECONDS_BEFORE_CUE), 0.0])
    refusals: dict[float, str] = {}
    for lead, eog in product(leads, (True, False)):
        # This is never applied. It asks every source for its EOG, and for a margin before the window alone.
        asking = PreprocessSettings(regress_eog=eog, margin=lead, band=(0, 1), causal=True)
        try:
            cohort = cohort_of(replace(settings, preprocess=asking), lambda text: None)
        except UserError as refusal:
            refusals[lead] = cause_of(refusal)
            continue
        mostly_mirrored = lead and _mirrored(cohort).mean() > 0.5
        if np.array_equal(cohort.table.label, whole.table.label) and not mostly_mirrored:
            yield cohort, lead, refusals.get(lead, "")


def _mirrored(cohort: Cohort) -> np.ndarray:
    return np.concatenate([entry.array("mirrored") for entry in cohort.entries.values()])
