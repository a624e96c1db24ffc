"""A cohort's folds, each among its own subjects, and refused if its score could not be trusted."""

from collections.abc import Iterator

import numpy as np

from mibci.data.cohort import Cohort
from mibci.data.independence import LEAKY, TooFew, explained, ties_of
from mibci.errors import UserError
from mibci.protocols.fold import Design, Fold, Protocol
from mibci.settings import Settings
from mibci.units.ingredients import make_protocol, make_source
from mibci.units.refusals import require_every_class, require_margins_apart


def checked_folds(settings: Settings, cohort: Cohort) -> Iterator[tuple[Cohort, Fold]]:
    source, protocol = make_source(settings), make_protocol(settings)
    few = frozenset(subject for subject, entry in cohort.entries.items() if ties_of(entry).few)
    design = Design(source.test_sessions(), source.why_unordered(), _why_sorted(cohort), few)
    with explained(cohort):
        for whole in protocol.split(cohort.table, design):
            part, fold = narrowed(cohort, whole)
            _require_time_order(settings, part, fold)
            _require_groups_whole(protocol, part, fold)
            require_every_class(part, fold)
            _require_mixed_test(protocol, part, fold, few)
            if not protocol.leaky:
                require_margins_apart(part, fold, settings.preprocess.margin)
            yield part, fold


def narrowed(cohort: Cohort, fold: Fold) -> tuple[Cohort, Fold]:
    """The fold among its own subjects, so that its key does not depend on who else was chosen."""
    subjects = cohort.table.subject
    used = np.unique(subjects[np.concatenate([fold.train, fold.test])])
    row = np.cumsum(np.isin(subjects, used), dtype=np.int64) - 1
    own = None if fold.own is None else row[fold.own]
    return cohort.only(used.tolist()), Fold(fold.number, row[fold.train], row[fold.test], own)


def _require_groups_whole(protocol: Protocol, cohort: Cohort, fold: Fold) -> None:
    """A split by sessions cannot keep together what two sessions share."""
    table, group = cohort.table, cohort.table.groups()
    if (parted := np.isin(group[fold.test], group[fold.train])).any():
        test = fold.test[parted.argmax()]
        train = fold.train[(group[fold.train] == group[test]).argmax()]
        raise protocol.refusal(
            f"{parted.sum()} test trials of subject {table.subject[test]} share signal with training trials, "
            f"as trial {table.trial[test]} of session {table.session[test]} does with trial "
            f"{table.trial[train]} of session {table.session[train]}. Overlapping windows were dealt to both "
            "sides, or one recording is present twice. Split before cutting windows, or use protocol=kfold "
            f"or random_split, which keep such trials together. {LEAKY}"
        )


def _require_mixed_test(protocol: Protocol, cohort: Cohort, fold: Fold, few: frozenset[str]) -> None:
    """On one class, a decoder that always gives one answer scores all or nothing."""
    table, test = cohort.table, cohort.table[fold.test]
    for subject in few.intersection(test.subjects):
        tested = np.unique(test.label[test.subject == subject])
        if len(tested) == 1 and np.ptp(table.label[table.subject == subject]):
            raise TooFew(
                f"protocol={protocol.name} cannot apply: fold {fold.number} would test subject {subject} on "
                f"'{cohort.info.classes[tested[0]]}' alone. Test on more at once, as with fewer "
                "protocol.folds or a larger protocol.test_fraction.",
                subject,
            )


def _require_time_order(settings: Settings, cohort: Cohort, fold: Fold) -> None:
    """Steps that follow the test trials as they come would follow the class."""
    asked = [f"train.adaptation={settings.train.adaptation}"] * (settings.train.adaptation != "none")
    asked += ["preprocess.alignment=past"] * (settings.preprocess.alignment == "past")
    if asked and (why := _why_sorted(cohort, fold.test)):
        remedies = {"train": "train.adaptation=none", "preprocess": "preprocess.alignment=train"}
        raise UserError(
            f"{' and '.join(asked)} cannot apply: {why}. Otherwise set "
            f"{' and '.join(remedies[setting.partition('.')[0]] for setting in asked)}."
        )


def _why_sorted(cohort: Cohort, rows: np.ndarray | slice = slice(None)) -> str | None:
    table = cohort.table[rows]
    for subject, entry in cohort.entries.items():
        for session in ties_of(entry).sorted_sessions:
            if session in table.session[table.subject == subject]:
                return (
                    f"it needs the classes mixed and in time order, and session {session} of subject "
                    f"{subject} is sorted by class, or was recorded as one block of each. Save the trials in "
                    "the order of recording, and record the classes in random order"
                )
    return None
