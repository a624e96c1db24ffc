"""Which training trials are set aside to choose the epoch."""

import numpy as np

from mibci.data.independence import TooFew, ties_in
from mibci.data.trials import TrialTable
from mibci.errors import UserError
from mibci.protocols.groups import Groups, last_share
from mibci.settings import TrainSettings

LEAST_PER_CLASS = 5


def validation_mask(table: TrialTable, fraction: float, by: str) -> np.ndarray:
    """True for the last trials of each subject and class, or for all trials of the last subjects."""
    mask = np.zeros(len(table), dtype=bool)
    if by == "subjects":
        mask = np.isin(table.subject, last_share(np.array(table.subjects), fraction))
        remedy = "one subject. Set train.validation_split=trials"
    else:
        for groups in _able_to_lend(table):
            mask[groups.divide(np.concatenate([last_share(c, fraction) for c in groups.by_class()]))[1]] = (
                True
            )
        remedy = "one independent trial per class. Add trials"
    if not mask.any():
        raise TooFew(f"Nothing is left to validate on: training has {remedy}, or train.selection=last.")
    return mask


def validation_in(
    signals: np.ndarray, sfreq: float, table: TrialTable, train: TrainSettings
) -> tuple[np.ndarray, np.ndarray | None]:
    """The mask, and any vote's folds, for one recording's trials in memory."""
    ties = ties_in(signals, sfreq, table)
    table, by = ties.applied(table), train.validation_split
    try:
        folds = validation_folds(table, train.voters, by) if train.voters > 1 else None
        return validation_mask(table, train.validation_fraction, by), folds
    except TooFew as error:
        if not ties.few:
            raise
        raise UserError(f"{error}\nThe {ties.account(len(table))}. {ties.advice('shuffle them')}") from None


def _able_to_lend(table: TrialTable) -> list[Groups]:
    """Each subject's groups; or everyone's together, if no subject has two groups of a class."""
    apart = [Groups.among(table, np.flatnonzero(table.subject == subject)) for subject in table.subjects]
    if any(len(groups) > len(groups.by_class()) for groups in apart):
        return apart
    return [Groups.among(table, np.arange(len(table)))]


def own_validation_mask(table: TrialTable, fraction: float) -> np.ndarray:
    """For a new subject's trials. All false if a choice would rest on too few of some class."""
    groups = Groups.among(table, np.arange(len(table)))
    last = [last_share(members, fraction) for members in groups.by_class()]
    if len(last) < 2 or min(map(len, last)) < LEAST_PER_CLASS:
        return np.zeros(len(table), dtype=bool)
    return np.isin(groups.of_row, np.concatenate(last))


def validation_folds(table: TrialTable, count: int, by: str) -> np.ndarray:
    """Each trial's fold, from 0: shuffled and balanced by subject and class, or of whole subjects.

    A subject's only trial of a class gets -1, and always trains.
    """
    folds, generator, dealt = np.full(len(table), -1), np.random.RandomState(0), 0
    if by == "subjects":
        for subject in generator.permutation(table.subjects):
            folds[table.subject == subject], dealt = dealt % count, dealt + 1
    else:
        for groups in _able_to_lend(table):
            fold_of = np.full(len(groups), -1)
            for members in groups.by_class():
                if len(members) > 1:
                    fold_of[generator.permutation(members)] = (dealt + np.arange(len(members))) % count
                    dealt += len(members)
            folds[groups.rows] = fold_of[groups.of_row]
    if dealt < count:
        what = "subjects (train.validation_split)" if by == "subjects" else "independent trials"
        raise TooFew(
            f"train.vote={count} needs {count} {what} to validate on, and training has {dealt}. Lower it."
        )
    return folds
