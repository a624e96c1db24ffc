"""From settings to units of work and their keys. With a warm cache this imports nothing heavy."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from mibci.checking import CODE
from mibci.data.cohort import Cohort, chosen_subjects
from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.preprocessing.geometry import edge_count, input_spec
from mibci.protocols.fold import Fold
from mibci.settings import (
    ADAPTATION_KEYS,
    BRAINDECODE,
    ROUNDING,
    TRANSFER_KEYS,
    Settings,
    TrainSettings,
    changed,
    reset,
)
from mibci.store.units import Store
from mibci.training.building import is_estimator, parts_lacking, why_unweighted
from mibci.training.pinned import pin_digest, pinned
from mibci.transfer.fine_tuning import can_fine_tune
from mibci.units.cleaning import Cleaning, bad_by_subject, require_cleanable, require_what_is_named
from mibci.units.idle import acting, as_written, not_applying
from mibci.units.ingredients import cache_of, cohort_of, described, make_protocol, make_source, steering
from mibci.units.parts import keyed_train, require_buildable, with_pins
from mibci.units.refusals import check_without_data, require_eog_signal, require_validation
from mibci.units.splitting import checked_folds, narrowed
from mibci.units.starting import require_unseen, with_start
from mibci.units.unit import Experiment, Unit

# Raise this whenever the same settings and data would give another result.
NUMERICAL_REVISION = 1


def plan_experiment(settings: Settings, say: Callable[[str], None] = lambda text: None) -> Experiment:
    """Check the settings against the data, cutting and caching its trials if need be, and list the units."""
    check_without_data(settings)
    settings = with_start(settings)
    model = pinned(settings.model, _apart(settings))
    cohort = cohort_of(settings, say)
    if len(cohort.info.classes) < 2:
        raise UserError(f"There is one class, {cohort.info.classes[0]}. Name two or more in dataset.classes.")
    spec = input_spec(settings.preprocess, cohort.info)
    needs_parts = settings.train.rdrop or settings.train.adaptation == "entropy"
    lacking = parts_lacking(model, spec) if needs_parts else ()
    for sentence in not_applying(settings, lacking):
        say(f"Note: {sentence}")
    written, settings = as_written(settings), acting(settings, lacking)
    if settings.preprocess.reads_eog:
        require_eog_signal(
            cohort, "preprocess." + ("regress_eog" if settings.preprocess.regress_eog else "ica=eog")
        )
    require_what_is_named(make_source(settings), cohort, settings.preprocess)
    folds = list(checked_folds(settings, cohort))
    require_unseen(settings, cohort, folds, say)
    experiment = _experiment(settings, model, cohort, folds)
    if written != settings:  # earlier releases had idle settings in their keys, and their units still serve
        experiment = max(experiment, _experiment(written, model, cohort, folds), key=_count_stored)
    for unit in experiment.units[:: len(settings.seeds)]:
        require_validation(unit)
    if _count_stored(experiment) < len(experiment.units):
        require_buildable(experiment.settings, spec)
        require_cleanable(cohort, settings.preprocess)
    return experiment


def description_of(settings: Settings) -> dict[str, Any]:
    """The settings as they are stored."""
    return described(acting(settings))


def _apart(settings: Settings) -> list[Path]:
    return [Path(settings.output_dir), cache_of(settings).root]


def _experiment(
    settings: Settings, model: dict[str, Any], cohort: Cohort, folds: list[tuple[Cohort, Fold]]
) -> Experiment:
    description, settings = described(settings), with_pins(replace(settings, model=model), _apart(settings))
    source, protocol = make_source(settings), make_protocol(settings)
    chosen = cohort.only(chosen_subjects(source))  # without those of another data set
    edges = edge_count(settings.preprocess, len(cohort.info.eeg))
    settings = replace(settings, preprocess=replace(settings.preprocess, graph_edges=edges))
    method = _method(settings, source.name, protocol.name)
    fitting = replace(settings, train=reset(settings.train, *ADAPTATION_KEYS))
    unadapted = _method(fitting, source.name, protocol.name) if settings.train.adaptation != "none" else None
    drawn_from = list(chosen.entries) if protocol.across_subjects else None
    ours = type(protocol).__module__.startswith("mibci.")  # then the two sides tell which trials are own
    units = []
    for part, whole in folds:
        fold = Cleaning(part, settings.preprocess, cache_of(settings), whole.train).thinned(whole)
        # Rejecting training trials is part of a method, so such runs pair with others. Not so test trials.
        split = key_of(part.fingerprints, whole.train, fold.test)
        transfer = _transfer(settings.train, part, fold)
        shared = _pretraining(settings, part, whole, transfer)
        beside = [*_beside_trials(settings, part), *([] if ours or fold.own is None else [fold.own])]
        for seed in settings.seeds:
            rest = (split, fold.number, seed, *beside)
            unit = Unit(
                key_of(method, *rest), settings, description, part, fold, method, split, seed, drawn_from
            )
            unit = replace(unit, unadapted=unadapted and key_of(unadapted, *rest), unthinned=whole)
            units.append(replace(unit, transfer=transfer, pretraining=shared and key_of(shared, seed)))
    return Experiment(settings, description, chosen, units)


def _count_stored(experiment: Experiment) -> int:
    store = Store(Path(experiment.settings.output_dir))
    return sum(store.unit_folder(unit.key).is_dir() for unit in experiment.units)


def _method(settings: Settings, *names: str) -> str:
    numerics = {key: value for key, value in changed(settings.hardware).items() if key in ROUNDING}
    numerics |= steering(settings)
    train = replace(settings.train, vote=settings.train.voters)
    if train.class_weighted and is_estimator(settings.model) and not why_unweighted(settings.model):
        names += ("weighted",)  # earlier releases had the setting in the key, and ignored it
    return key_of(
        NUMERICAL_REVISION,
        _keyed(settings.model),
        pin_digest(settings.model),
        [changed(settings.preprocess), keyed_train(train), numerics, *names],
    )


def _beside_trials(settings: Settings, cohort: Cohort) -> list[str]:
    """Hashes of the other signal that is read, which trials validate together, and bad channels."""
    eog = cohort.eog_fingerprints if settings.preprocess.reads_eog else []
    bad = [key_of(marks)] if (marks := bad_by_subject(cohort, settings.preprocess)) else []
    return cohort.margin_fingerprints + eog + cohort.group_fingerprints + bad


def _transfer(train: TrainSettings, cohort: Cohort, fold: Fold) -> str | None:
    labels = cohort.table.label[fold.train[fold.is_own]]
    if train.transfer == "finetune":
        return "finetune" if can_fine_tune(train, labels, len(cohort.info.classes)) else None
    return train.transfer if len(labels) else None


def _pretraining(settings: Settings, cohort: Cohort, fold: Fold, transfer: str | None) -> str | None:
    """A hash of all that the other subjects' network depends on, bar the seed."""
    if fold.own is None or transfer in ("pool", "balanced"):
        return None
    if transfer is None and settings.train.track_test and not len(fold.own):
        return None  # the test curve is of this training itself
    part, alone = narrowed(cohort, Fold(0, fold.others, fold.others[:0]))
    # The kinds of alignment differ in the test trials only.
    aligned = settings.preprocess.alignment != "none"
    preprocess = replace(settings.preprocess, alignment="train" if aligned else "none", reject_test=False)
    train = reset(settings.train, *TRANSFER_KEYS, *ADAPTATION_KEYS, "track_test")
    method = _method(replace(settings, preprocess=preprocess, train=train), "pretraining")
    # The network is built on the first subject's electrode positions, and that may be the tested one.
    positions = [cohort.info.positions] * (cohort.info.positions != part.info.positions)
    return key_of(method, part.fingerprints, alone.train, *_beside_trials(settings, part), *positions)


def _keyed(model: dict[str, Any]) -> dict[str, Any]:
    """To our own models null means the default. To another's constructor it is a value like any other."""
    if CODE in model or model["_target_"] == BRAINDECODE:
        return model
    return {key: value for key, value in model.items() if value is not None}
