"""Run every probe on an experiment's folds, with all that can be had of the signal around its trials."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import cast

import numpy as np

from mibci.auditing.design import (
    by_design,
    commonest_scheme,
    count_distinct,
    draw,
    keeping_folds,
    members,
    numbered,
    without_design,
)
from mibci.auditing.permutation import (
    ALPHA,
    PERMUTATIONS,
    Decoder,
    Tested,
    counting,
    permutation_test,
    ridge,
    scaled,
)
from mibci.auditing.probes import ON_SIGNAL, ORDER_SEES, PROBES, Recorded, Scalp, Sight, Unsupported
from mibci.data.cache import Stack
from mibci.data.cohort import Cohort
from mibci.data.independence import table_of_cues
from mibci.data.signal import SignalInfo
from mibci.data.trials import TrialTable
from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.news import say
from mibci.plain_text import Row
from mibci.preprocessing.cleaning import UNCORRECTED, Correction
from mibci.protocols.fold import Fold
from mibci.results.statistics import holm
from mibci.settings import PreprocessSettings, Settings
from mibci.units.cleaning import cleaning_of
from mibci.units.ingredients import cohort_of
from mibci.units.unit import Experiment, Unit

_SEED = 0

_SECONDS_BEFORE_CUE = (1.0, 0.5, 0.2, 0.0)  # the first that the recordings hold is taken


@dataclass(frozen=True, kw_only=True)
class CleanedFold(Fold):
    corrections: Mapping[
        str, Correction
    ]  # by subject: the interpolation, ICA and reference that a model gets


@dataclass(frozen=True)
class Material:
    """An experiment's trials, with all that the probes can get of the signal around them."""

    recorded: Recorded
    signals: Stack
    table: TrialTable
    folds: Sequence[Fold]
    mirrored: np.ndarray  # the trials whose signal before the window is partly a mirror of what follows
    flat_eog: int  # sessions


@dataclass(frozen=True)
class Probed:
    probes: list[Row]
    subjects: list[Row]
    scheme: str  # what the permutations exchanged
    blocked: bool  # whether stretches of the recording differ in the classes that they hold
    testable: bool  # whether the design allows enough different permutations to reach ALPHA
    commonest: float  # the largest share of the test trials that one class has


def run_probes(material: Material) -> Probed:
    table, rng = material.table, np.random.default_rng(_SEED)
    n_classes = len(material.recorded.info.classes)
    design, stretches = keeping_folds(by_design(table), table, material.folds)
    drawn = draw(table, design, stretches, PERMUTATIONS, rng)
    tested: dict[str, Tested] = {}
    rows: dict[str, Row] = {name: {"probe": name} for name in PROBES}
    for name, probe in ON_SIGNAL.items():
        try:
            sight = probe(material.recorded)
            decoder, folds = _fitted_on(sight, material, n_classes, whole_only=name == "before_cue")
            tested[name] = permutation_test(decoder, table, folds, drawn, design)
        except Unsupported as why:
            rows[name]["note"] = str(why)
            continue
        rows[name]["sees"] = sight.sees
    free = without_design(table)
    unordered = draw(table, free, stretches, PERMUTATIONS, rng)
    tested["order"] = permutation_test(counting(table, n_classes), table, material.folds, unordered, free)
    rows["order"]["sees"] = ORDER_SEES

    corrected = dict(zip(tested, holm([result.overall.p for result in tested.values()]), strict=True))
    subjects: list[Row] = []
    for name in (name for name in PROBES if name in tested):
        result = tested[name]
        rows[name] |= asdict(result.overall) | {"p_holm": corrected[name], "subjects": len(result.subjects)}
        subjects += [
            {"probe": name, "subject": subject, **asdict(score)}
            | {"p_corrected": min(1.0, result.corrected[subject] * len(tested))}
            for subject, score in result.subjects.items()
        ]
    testable = count_distinct(drawn) > len(tested) / ALPHA
    blocked = any(s.blocked or len(np.unique(table.label[s.rows])) < n_classes for s in design)
    counts = np.bincount(table.label[np.concatenate([fold.test for fold in material.folds])])
    scheme, commonest = commonest_scheme(design), float(counts.max() / counts.sum())
    return Probed(list(rows.values()), subjects, scheme, blocked, testable, commonest)


def _fitted_on(
    sight: Sight, material: Material, n_classes: int, whole_only: bool
) -> tuple[Decoder, list[Fold]]:
    table, usable = material.table, ~(material.mirrored & whole_only)
    folds = [replace(f, train=f.train[usable[f.train]], test=f.test[usable[f.test]]) for f in material.folds]
    if not (folds := [fold for fold in folds if len(fold.train) and len(fold.test)]):
        raise Unsupported("too few trials have signal before the cue")
    info, session = material.recorded.info, numbered(table.subject, table.session)
    known: dict[str, np.ndarray] = {}

    def of_session(rows: np.ndarray, correction: Correction) -> np.ndarray:
        if (key := key_of(rows, correction.arrays)) not in known:
            trials = material.signals[rows]
            trials[:, : len(info.eeg)] = correction.mixed(trials[:, : len(info.eeg)])
            known[key] = sight.features(trials, info)
        return known[key]

    def decoder_after(corrections: Mapping[str, Correction]) -> Decoder:
        rows = np.flatnonzero(usable & np.isin(table.subject, list(corrections)))
        sessions = (rows[own] for own in members(session[rows]))
        measured = np.concatenate([of_session(own, corrections[table.subject[own[0]]]) for own in sessions])
        if not np.ptp(measured, axis=0).any():
            raise Unsupported("the signal that it would see is flat")
        features = np.zeros((len(table), measured.shape[1]), np.float32)
        features[rows] = scaled(measured, table[rows])
        return ridge(features, n_classes)

    if not any(isinstance(fold, CleanedFold) for fold in folds):
        return decoder_after(dict.fromkeys(table.subjects, UNCORRECTED)), folds
    return lambda fold, labellings: decoder_after(cast(CleanedFold, fold).corrections)(
        fold, labellings
    ), folds


def material_of(experiment: Experiment) -> Material:
    whole = cohort_of(experiment.settings, say)  # with any other data set that is trained on
    folds, table = _folds_of(experiment, whole), table_of_cues(whole)
    cohort, lead, eog_refusal = next(_cut_anew(experiment.settings, whole), (whole, 0.0, ""))
    window = seen_window(experiment.settings.preprocess, whole.info)
    flat = sum(map(len, cohort.sessions_without_eog.values()))
    eog_moves = bool(cohort.info.eog) and flat < len(set(zip(table.subject, table.session, strict=True)))
    if experiment.settings.preprocess.ica != "none" and Scalp.of(cohort.info).frontal:
        eog_moves = False  # ICA leaves the EOG as it is: the question is what the EEG still holds
    recorded = Recorded(cohort.info.widened((lead, 0.0)), window, eog_moves, eog_refusal)
    if not lead:
        return Material(recorded, cohort.signals(), table, folds, np.zeros(len(table), bool), flat)
    return Material(recorded, cohort.widened(), table, folds, _mirrored(cohort), flat)


def seen_window(settings: PreprocessSettings, info: SignalInfo) -> tuple[float, float]:
    """The seconds from the cue that a model is given."""
    return settings.crop or (info.tmin, info.tmax)


def cause_of(refusal: UserError) -> str:
    """Its first sentence. The remedy that follows is for one who chose the setting, as the user did not."""
    return str(refusal).split(". ")[0].rstrip(".")


def _folds_of(experiment: Experiment, whole: Cohort) -> list[Fold]:
    """Those that have test trials, as rows of the whole cohort."""
    folds = []
    for unit in experiment.units:
        if unit.seed == experiment.settings.seeds[0] and len(unit.fold.test):
            rows = np.flatnonzero(np.isin(whole.table.subject, list(unit.cohort.entries)))
            folds.append(_fold_of(unit, rows))
    if not folds:
        raise UserError(
            f"protocol={experiment.settings.protocol['name']} tests on nothing, so it cannot be audited. "
            "Choose a protocol with test trials, such as kfold, session_independent or loso."
        )
    return folds


def _fold_of(unit: Unit, rows: np.ndarray) -> Fold:
    sides, settings = (
        (unit.fold.number, rows[unit.fold.train], rows[unit.fold.test]),
        unit.settings.preprocess,
    )
    if not (settings.interpolate or settings.reference or settings.ica != "none"):
        return Fold(*sides)
    cleaning = cleaning_of(unit)
    return CleanedFold(
        *sides, corrections={subject: cleaning.of([subject]) for subject in unit.cohort.entries}
    )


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
        asking.interpolate = settings.preprocess.interpolate  # else Epochs lose their bad channels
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
