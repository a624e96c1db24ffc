"""A cohort's folds, each among its own subjects and checked."""

from collections.abc import Iterator

import numpy as np

from mibci.data.cohort import Cohort
from mibci.protocols.fold import Design, Fold
from mibci.runs.ingredients import make_protocol, make_source
from mibci.runs.refusals import require_every_class, require_margins_apart
from mibci.settings import Settings


def checked_folds(settings: Settings, cohort: Cohort) -> Iterator[tuple[Cohort, Fold]]:
    source, protocol = make_source(settings), make_protocol(settings)
    for whole in protocol.split(cohort.table, Design(source.test_sessions(), source.why_unordered())):
        part, fold = narrowed(cohort, whole)
        require_every_class(part, fold)
        require_margins_apart(part, fold, settings.preprocess.margin)
        yield part, fold


def narrowed(cohort: Cohort, fold: Fold) -> tuple[Cohort, Fold]:
    """The fold among its own subjects, so that its key does not depend on who else was chosen."""
    subjects = cohort.table.subject
    used = np.unique(subjects[np.concatenate([fold.train, fold.test])])
    row = np.cumsum(np.isin(subjects, used), dtype=np.int64) - 1
    own = None if fold.own is None else row[fold.own]
    return cohort.only(used.tolist()), Fold(fold.number, row[fold.train], row[fold.test], own)
