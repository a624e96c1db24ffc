"""Settings and folds that are refused before anything trains."""

import numpy as np

from mibci.data.cohort import Cohort, chosen_subjects
from mibci.data.independence import TooFew
from mibci.data.signal import gap_crossed
from mibci.errors import UserError
from mibci.metrics import PLAIN_MONITORS, built_in, metric_name
from mibci.protocols.cross_dataset import CrossDataset
from mibci.protocols.fold import Fold
from mibci.settings import Settings
from mibci.units.ingredients import make_protocol, make_source, make_sources, require_other_people
from mibci.units.unit import Unit


def check_without_data(settings: Settings) -> None:
    """Refuse what can be refused before any recording is read or fetched."""
    if not {"name", "_target_"} <= settings.model.keys():
        raise UserError(
            "A model's YAML file must start with '# @package _global_' and set model.name and model._target_."
        )
    protocol, (tested, *others) = make_protocol(settings), make_sources(settings)
    chosen_subjects(tested)
    if isinstance(protocol, CrossDataset):
        require_other_people(tested, others[0], protocol)
    if settings.train.adaptation != "none":
        _require_room_to_adapt(settings)


def _require_room_to_adapt(settings: Settings) -> None:
    asked = f"train.adaptation={settings.train.adaptation}"
    if settings.train.track_test:
        raise UserError(
            f"train.track_test scores each epoch without adaptation, so its best epoch cannot be set against "
            f"a score with {asked}. Leave out one of the two."
        )
    if why := make_source(settings).why_unordered():
        raise UserError(
            f"{asked} needs the trials in time order, which {settings.dataset.get('name')} lacks: "
            f"{why.rstrip('.')}. Set it to none."
        )


def require_margins_apart(cohort: Cohort, fold: Fold, margin: float) -> None:
    """No margin may carry signal from a window on one side of the split to a trial on the other."""
    if not cohort.margin_fingerprints:
        return
    for subject, entry in cohort.entries.items():
        own = np.flatnonzero(cohort.table.subject == subject)
        train, test = (np.flatnonzero(np.isin(own, side)) for side in (fold.train, fold.test))
        if (gap := gap_crossed(entry.array("spans"), train, test)) is not None:
            room = max(0.0, np.floor(gap * 1000 + 1e-6) / 1000)
            raise UserError(
                f"preprocess.margin={margin:g} would carry signal across the split: in fold {fold.number} of "
                f"subject {subject}, a training and a test trial are only {room:g} s apart. Lower it to "
                "that or less, or split between recordings (protocol=session_independent or loso)."
            )


def require_eog_signal(cohort: Cohort, asked: str) -> None:
    """Else the eyes would stay in those trials, under a setting which says that they are out."""
    if flat := cohort.sessions_without_eog:
        where = [f"subject {s} (session {', '.join(map(str, sessions))})" for s, sessions in flat.items()]
        more = f" and {len(where) - 3} more" * (len(where) > 3)
        raise UserError(
            f"{asked} needs signal on {', '.join(cohort.info.eog)}, but the EOG is flat or "
            f"empty in {', '.join(where[:3])}{more}. Leave those out with dataset.subjects or "
            "dataset.sessions, or do without it."
        )


def require_validation(unit: Unit) -> None:
    """That there are trials enough to validate on, and that train.monitor can score them."""
    mask, folds, monitor = unit.validation(), unit.validation_folds(), unit.settings.train.monitor
    if not mask.any() or monitor in PLAIN_MONITORS:
        return
    name, classes = metric_name(monitor), unit.cohort.info.classes
    if name == "positive_f1" and len(classes) > 2:
        raise UserError(
            f"train.monitor=positive_f1 is for two classes, and there are {len(classes)}. Use f1."
        )
    if (metric := built_in(name)) and metric.per_trial:
        return
    labels = unit.cohort.table.label[unit.fold.train]
    for held_out in [mask] if folds is None else [folds == voter for voter in range(folds.max() + 1)]:
        if len(found := set(labels[held_out])) < 2:
            raise UserError(
                f"train.monitor={name} needs two classes among the validation trials, and fold "
                f"{unit.fold.number} of subject {', '.join(unit.test_subjects or unit.cohort.entries)} "
                f"validates on '{classes[found.pop()]}' alone. Set train.monitor=loss, or change "
                "train.validation_split or train.vote."
            )


def require_every_class(cohort: Cohort, fold: Fold) -> None:
    counts = np.bincount(cohort.table.label[fold.train], minlength=len(cohort.info.classes))
    if not counts.all():
        raise TooFew(
            f"Fold {fold.number} of subject {', '.join(cohort.entries)} has no training trial of class "
            f"'{cohort.info.classes[int(counts.argmin())]}'. Leave that class out of dataset.classes, or use "
            "a class-balanced split such as protocol=kfold protocol.stratify=true.",
            next(iter(cohort.entries)) if len(cohort.entries) == 1 else None,
        )
