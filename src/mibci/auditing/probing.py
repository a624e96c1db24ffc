"""Run every probe on a cohort's folds."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from mibci.auditing import sequences
from mibci.auditing.decoders import Decoder, counting, ridge, scaled
from mibci.auditing.design import by_design, without_design
from mibci.auditing.permutation import PERMUTATIONS, Tested, permutation_test
from mibci.auditing.probes import ON_SIGNAL, ORDER_SEES, Recorded, Sight, Unsupported
from mibci.auditing.stratified import keeping_folds
from mibci.auditing.suspects import ALPHA, PROBES
from mibci.data.cache import Stack
from mibci.data.trials import TrialTable
from mibci.plain_text import Row
from mibci.protocols.fold import Fold
from mibci.results.statistics import holm

_SEED = 0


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
    drawn = sequences.draw(table, design, stretches, PERMUTATIONS, rng)
    tested: dict[str, Tested] = {}
    rows: dict[str, Row] = {name: {"probe": name} for name in PROBES}
    for name, probe in ON_SIGNAL.items():
        try:
            sight = probe(material.recorded)
            decoder, folds = _fitted_on(sight, material, n_classes, whole_only=name == "before_cue")
        except Unsupported as why:
            rows[name]["note"] = str(why)
            continue
        rows[name]["sees"] = sight.sees
        tested[name] = permutation_test(decoder, table, folds, drawn, design)
    free = without_design(table)
    unordered = sequences.draw(table, free, stretches, PERMUTATIONS, rng)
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
    testable = sequences.count_distinct(drawn) > len(tested) / ALPHA
    blocked = any(s.blocked or len(np.unique(table.label[s.rows])) < n_classes for s in design)
    counts = np.bincount(table.label[np.concatenate([fold.test for fold in material.folds])])
    scheme, commonest = sequences.commonest_scheme(design), float(counts.max() / counts.sum())
    return Probed(list(rows.values()), subjects, scheme, blocked, testable, commonest)


def _fitted_on(
    sight: Sight, material: Material, n_classes: int, whole_only: bool
) -> tuple[Decoder, list[Fold]]:
    table, usable = material.table, ~(material.mirrored & whole_only)
    folds = [Fold(f.number, f.train[usable[f.train]], f.test[usable[f.test]]) for f in material.folds]
    if not (folds := [fold for fold in folds if len(fold.train) and len(fold.test)]):
        raise Unsupported("too few trials have signal before the cue")
    rows, info = np.flatnonzero(usable), material.recorded.info
    sessions = sequences.members(sequences.numbered(table.subject, table.session)[rows])
    measured = np.concatenate([sight.features(material.signals[rows[own]], info) for own in sessions])
    if not np.ptp(measured, axis=0).any():
        raise Unsupported("the signal that it would see is flat")
    features = np.zeros((len(table), measured.shape[1]), np.float32)
    features[rows] = scaled(measured, table[rows])
    return ridge(features, n_classes), folds
