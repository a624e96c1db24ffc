"""Settings that can change nothing, given the model, the protocol and the other settings.

An idle setting keeps the value that our own config files give it. So a run that sets it has the key and the
description of a run that does not.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import fields, replace
from itertools import chain
from typing import Any

from mibci.checking import is_offered
from mibci.config.recipe import OTHER_OPTIMIZER, shipped, trained_as
from mibci.metrics import PLAIN_MONITORS
from mibci.models.constructor import trains_itself
from mibci.protocols.across_subjects import AllTrials
from mibci.protocols.fold import Protocol
from mibci.settings import (
    ADAPTATION_KEYS,
    TRANSFER_KEYS,
    HardwareSettings,
    PreprocessSettings,
    Settings,
    TrainerSettings,
    TrainSettings,
    changed,
    flatten,
    reset,
)
from mibci.training.building import is_estimator, parts_lacking, users_maker, why_unweighted
from mibci.units.ingredients import make_protocol

Rules = Iterator[tuple[bool, str, str]]  # if it holds, these keys are idle, for this reason
_SECTIONS = {
    "preprocess": PreprocessSettings,
    "train": TrainSettings,
    "hardware": HardwareSettings,
    "trainer": TrainerSettings,
}
_SECTION_OF = {field.name: name for name, section in _SECTIONS.items() for field in fields(section)}
# An estimator refuses adaptation, which is never idle since a user would take the score for an adapted one.
_FOR_ESTIMATORS = {"selection", "validation_fraction", "validation_split", "class_weighted", "adaptation"}
_OF_OUR_STEP = (
    "optimizer lr beta1 beta2 weight_decay schedule warmup_epochs plateau_epochs min_lr loss label_smoothing "
    "class_weighted rdrop lr_groups finetune_lr"
)
# By part, the arguments that training offers it, and the settings that those hold.
_OFFERED = {
    "optimizer": {"weight_decay": "weight_decay", "betas": "beta1 beta2"},
    "schedule": {"min_lr": "min_lr"},
    "loss": {"label_smoothing": "label_smoothing", "weight": "class_weighted"},
}


def acting(settings: Settings, lacking: Collection[str] = ()) -> Settings:
    """With every idle setting as if it had not been set."""
    idle = why_idle(settings, lacking)
    unset = _unset(settings)
    # A limit that is never reached may stand in for one that would be.
    still_idle = why_idle(_with(settings, {key: unset[key] for key in idle}), lacking)
    keys = idle.keys() & still_idle.keys()
    # Adam stands for AdamW, but either departs from any other optimiser.
    unnamed = keys - ({"train.optimizer"} if OTHER_OPTIMIZER in settings.recipe else set())
    recipe = settings.recipe and settings.recipe | {
        "departures": {
            key: value for key, value in settings.recipe["departures"].items() if _root(key) not in unnamed
        }
    }
    return as_written(_with(replace(settings, recipe=recipe), {key: unset[key] for key in keys}))


def as_written(settings: Settings) -> Settings:
    """As earlier releases keyed them: all but the settings of a transfer or an adaptation that is absent."""
    idle = {"none": ADAPTATION_KEYS, "batch_norm": ("adaptation_lr",)}.get(settings.train.adaptation, ())
    transfer = () if make_protocol(settings).transfers else TRANSFER_KEYS
    return replace(settings, train=reset(settings.train, *idle, *transfer))


def not_applying(settings: Settings, lacking: Collection[str] = ()) -> list[str]:
    """Sentences that name the idle settings which the user has set."""
    unset, used = _unset(settings), acting(settings, lacking)
    by_reason: dict[str, list[str]] = {}
    for key, reason in why_idle(settings, lacking).items():
        if _value(settings, key) not in (unset[key], _value(used, key)):
            by_reason.setdefault(reason, []).append(key)
    model = settings.model.get("name")
    return [
        f"{', '.join(keys)} {'do' if keys[1:] else 'does'} not apply to {model} {reason}."
        for reason, keys in by_reason.items()
    ]


def why_idle(settings: Settings, lacking: Collection[str] = ()) -> dict[str, str]:
    """By dotted key, whatever its value. `lacking` has the parts that the built network was found to lack."""
    model, estimator = settings.model, is_estimator(settings.model)
    train = reset(settings.train, "vote") if estimator else settings.train
    rules = chain(
        _estimator_rules(model, train) if estimator else (),
        _untaken_rules(settings),
        _preprocess_rules(settings.preprocess),
        _train_rules(train, make_protocol(settings), {*lacking, *parts_lacking(model)}),
        _part_rules(train, TrainerSettings(**settings.trainer)),
    )
    idle: dict[str, str] = {}
    for holds, keys, reason in rules:
        idle = {f"{_SECTION_OF[key]}.{key}": reason for key in keys.split() if holds} | idle
    return dict(sorted(idle.items()))


def _estimator_rules(model: dict[str, Any], train: TrainSettings) -> Rules:
    # It has no epoch to choose, but another metric adds a validation score, by which a search goes.
    read = _FOR_ESTIMATORS | (set() if train.monitor in PLAIN_MONITORS else {"monitor"})
    of_networks = " ".join(field.name for field in fields(TrainSettings) if field.name not in read)
    of_trainer = " ".join(field.name for field in fields(TrainerSettings))
    yield (
        True,
        f"{of_networks} {of_trainer} graph_edges precision fast_paths",
        "as it is not a neural network",
    )
    yield bool(reason := why_unweighted(model)), "class_weighted", str(reason)


def _preprocess_rules(steps: PreprocessSettings) -> Rules:
    designs = [steps.filter] * bool(steps.band) + [steps.bank_filter] * bool(steps.bands)
    yield not steps.band, "filter" if steps.notch else "filter causal", "without preprocess.band"
    yield not steps.bands, "bank_filter bank_causal", "without preprocess.bands"
    yield not (designs or steps.notch), "margin", "without preprocess.band or preprocess.bands"
    yield "butterworth" not in designs, "order", "without a Butterworth filter"
    yield not steps.power_bands, "power_window power_step", "without preprocess.power_bands"
    yield steps.alignment == "none", "alignment_scope alignment_shrinkage", "with preprocess.alignment=none"
    levelled = steps.power_bands or (steps.bands and all(low for low, _ in steps.bands))
    yield bool(levelled), "baseline", "as its bands leave out the signal's level"
    yield not steps.window, "stride", "without preprocess.window"


def _given(train: TrainSettings, key: str) -> str:
    value = flatten({key: getattr(train, key)}, "train.")[f"train.{key}"]
    return f"with train.{key}=" + (f"[{','.join(value)}]" if isinstance(value, list) else str(value))


def _untaken_rules(settings: Settings) -> Rules:
    """Settings that a user's code does not take."""
    if is_estimator(settings.model):
        return
    yield trains_itself(users_maker(settings.model)), _OF_OUR_STEP, "as it has its own training step"
    for key, offers in _OFFERED.items():
        part = getattr(settings.train, key)
        for argument, keys in offers.items() if isinstance(part, dict) else ():
            reason = f"{_given(settings.train, key)}, which takes no {argument} from mibci"
            yield not is_offered(part, f"train.{key}", argument), keys, reason


def _part_rules(train: TrainSettings, trainer: TrainerSettings) -> Rules:
    names = {one for one in train.augmentations if isinstance(one, str)}
    yield not names - {"mixup", "mirror"}, "copies", _given(train, "augmentation")
    yield not names & {"recombine", "recombine_only"}, "segments", _given(train, "augmentation")
    yield "mixup" not in names, "mixup_alpha", _given(train, "augmentation")
    yield train.optimizer == "sgd", "beta2", _given(train, "optimizer")
    yield not trainer.gradient_clip_val, "gradient_clip_algorithm", "without trainer.gradient_clip_val"


def _train_rules(train: TrainSettings, protocol: Protocol, lacking: Collection[str]) -> Rules:
    def given(key: str) -> str:
        return _given(train, key)

    yield not protocol.transfers, " ".join(TRANSFER_KEYS), f"under protocol={protocol.name}"
    yield train.transfer != "finetune", "finetune_epochs finetune_lr", given("transfer")
    yield not train.finetune_epochs, "finetune_lr", given("finetune_epochs")
    yield train.adaptation == "none", "adaptation_trials", given("adaptation")
    yield train.adaptation != "entropy", "adaptation_lr", given("adaptation")
    yield "batch norm" in lacking, "adaptation_trials", "as it has no batch norm"
    yield "dropout" in lacking, "rdrop", "as it has no dropout"
    yield isinstance(protocol, AllTrials), "track_test", f"under protocol={protocol.name}"

    of_validation = "validation_fraction validation_split monitor patience vote"
    yield train.selection == "last", of_validation, given("selection")
    yield train.selection != "two_stage", "second_stage_epochs", given("selection")
    yield train.voters > 1, "validation_fraction", given("vote")

    fine_tunes = protocol.transfers and train.transfer == "finetune" and train.finetune_epochs > 0
    above_floor = train.schedule == "constant" or (train.schedule == "step" and train.min_lr <= train.lr / 10)
    yield above_floor and not fine_tunes, "min_lr", f"{given('schedule')}, which never falls to it"
    yield train.schedule != "plateau", "plateau_epochs", given("schedule")
    alike = train.optimizer in ("adam", "adamw") and not train.weight_decay
    yield alike, "optimizer", "without train.weight_decay, in which alone Adam and AdamW differ"

    for key in ("patience", "plateau_epochs", "second_stage_epochs", "finetune_epochs"):
        epochs = math.inf if getattr(train, key) is None else getattr(train, key)
        yield epochs >= train.max_epochs, key, f"{given('max_epochs')}, which is reached first"


def _unset(settings: Settings) -> dict[str, Any]:
    """The values without any override. A user's own files are none of ours, and so count as overrides."""
    values = shipped("model", settings.model.get("name"))
    if values.get("model._target_") != settings.model.get("_target_"):
        values = {}
    if (recipe := settings.recipe.get("name")) and not is_estimator(settings.model):
        values = trained_as(values, shipped("model", recipe))
    values = values | shipped("dataset", settings.dataset.get("name"))
    values.pop("train.rdrop", None)  # its second pass takes time even where it is idle
    # A record must not claim, from a model's file, what a user's code has not taken.
    untaken = [f"train.{key}" for holds, keys, _ in _untaken_rules(settings) if holds for key in keys.split()]
    values = {key: value for key, value in values.items() if key not in untaken}
    return {
        f"{name}.{key}": values.get(f"{name}.{key}", default)
        for name, section in _SECTIONS.items()
        for key, default in vars(section()).items()
    }


def _value(settings: Settings, key: str) -> Any:
    section, _, name = key.partition(".")
    return getattr(_section(settings, section), name)


def _section(settings: Settings, name: str) -> Any:
    return TrainerSettings(**settings.trainer) if name == "trainer" else getattr(settings, name)


def _root(key: str) -> str:
    """For a part's argument, the setting that holds the part."""
    return ".".join(key.split(".")[:2])


def _with(settings: Settings, values: dict[str, Any]) -> Settings:
    sections: dict[str, Any] = {name: {} for name in _SECTIONS}
    for key, value in values.items():
        section, _, name = key.partition(".")
        sections[section][name] = value
    new = {name: replace(_section(settings, name), **own) for name, own in sections.items()}
    return replace(settings, trainer=changed(new.pop("trainer")), **new)
