"""The settings that hold users' parts, and those that go to Lightning's Trainer, in one checked form."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from mibci.checking import build
from mibci.errors import UserError, unknown_choice
from mibci.metrics import require_built_in
from mibci.settings import Part, Settings, TrainerSettings, changed, flatten

_ONE = ("train.optimizer", "train.schedule", "train.loss", "train.monitor")
_CALLBACKS = "train.callbacks"
HOLDERS = (*_ONE, "train.augmentation", "preprocess.steps", _CALLBACKS)
OPEN = (*HOLDERS, "train.lr_groups", "trainer")  # below these, any key may be set

_REFUSED = {
    "accelerator devices strategy num_nodes plugins sync_batchnorm use_distributed_sampler": (
        "each unit trains on the one device that mibci gives it. Set hardware.device or hardware.workers"
    ),
    "max_epochs": "schedules, selection and resuming count epochs by train.max_epochs. Set that",
    "max_steps": "training ends only between epochs, where it can resume. Set train.max_steps",
    "min_epochs min_steps": "train.selection decides when training ends. Set train.patience",
    "max_time": "the result would depend on the machine's speed. Set train.max_epochs",
    "fast_dev_run overfit_batches limit_train_batches": (
        "a unit would be stored as trained on trials that it never saw. Set dataset.max_trials and "
        "train.max_epochs, or add --dry-run"
    ),
    "limit_val_batches val_check_interval check_val_every_n_epoch num_sanity_val_steps": (
        "selection scores all validation trials after each epoch. Set train.selection and "
        "train.validation_fraction"
    ),
    "limit_test_batches limit_predict_batches inference_mode": (
        "test trials never reach the Trainer, and all are scored. Choose them with protocol"
    ),
    "deterministic benchmark": "mibci picks the kernels, so that a seed repeats. Set hardware.deterministic",
    "precision": "it changes rounding, so it is recorded with the hardware. Set hardware.precision",
    "logger log_every_n_steps enable_autolog_hparams model_registry": (
        "what is logged goes to the unit's curve, once an epoch. Mirror it with logger=wandb or "
        "logger=tensorboard"
    ),
    "enable_checkpointing default_root_dir": (
        "mibci keeps the checkpoints, to resume exactly. Set hardware.checkpoint_seconds or output_dir"
    ),
    "callbacks": "their code must enter the key. Set train.callbacks.NAME._target_",
    "barebones": "it would switch off the hooks that keep curves and checkpoints. Leave it out",
    "reload_dataloaders_every_n_epochs": "batches are drawn anew in every epoch. Set train.augmentation",
}
REFUSED = {key: reason for keys, reason in _REFUSED.items() for key in keys.split()}


def is_open(key: str) -> bool:
    return any(f"{key}.".startswith(f"{holder}.") for holder in OPEN)


def takes_parts(key: str) -> bool:
    """Whether its value, or the items of that, may be parts."""
    return key in HOLDERS or key.rpartition(".")[0] in (_CALLBACKS, "train.augmentation", "preprocess.steps")


def spelt_out(value: Any) -> Any:
    """A dotted name is short for a part without arguments."""
    if isinstance(value, list):
        return list(map(spelt_out, value))
    is_dotted = isinstance(value, str) and "." in value and all(map(str.isidentifier, value.split(".")))
    return {"_target_": value} if is_dotted else value


def in_one_form(values: dict[str, Any]) -> dict[str, Any]:
    """Of all the settings, as composed. Two ways to write one thing then give one key."""
    train, preprocess = values.get("train"), values.get("preprocess")
    if isinstance(train, dict):
        train |= {key: spelt_out(value) for key, value in train.items() if f"train.{key}" in _ONE}
        if not isinstance(monitor := train.get("monitor", "loss"), dict):
            require_built_in(str(monitor), "train.monitor", "loss")
        listed = [one for one in _listed(train.get("augmentation")) if one != "none"]
        alone = len(listed) == 1 and not (
            isinstance(train["augmentation"], list) and isinstance(listed[0], dict)
        )
        train["augmentation"] = listed[0] if alone else listed or "none"
        train["freeze"] = train.get("freeze") or []
        if isinstance(groups := train.get("lr_groups") or {}, dict):  # a pattern may have dots
            train["lr_groups"] = {key: rate for key, rate in flatten(groups).items() if rate is not None}
        if not isinstance(callbacks := train.get("callbacks") or {}, dict):
            raise UserError(f"{_CALLBACKS} gives each a name. Write {_CALLBACKS}.NAME._target_=module.Class.")
        train["callbacks"] = {str(name): spelt_out(one) for name, one in callbacks.items() if one is not None}
    if isinstance(preprocess, dict):
        preprocess["steps"] = _listed(preprocess.get("steps"))
    return values | {"trainer": _trainer(values.get("trainer") or {})}


def _listed(value: Any) -> list[Any]:
    return [spelt_out(one) for one in (value if isinstance(value, list) else [value]) if one is not None]


def _trainer(given: Any) -> dict[str, Any]:
    """The keys that differ from their defaults."""
    if not isinstance(given, dict):
        raise UserError("trainer is a group of settings, not a value. Set trainer.KEY=VALUE.")
    known = [field.name for field in fields(TrainerSettings)]
    for key in given:
        if key in REFUSED:
            raise UserError(f"trainer.{key} cannot be set: {REFUSED[key]}.")
        if key not in known:
            raise unknown_choice("setting", f"trainer.{key}", (f"trainer.{name}" for name in known))
    trainer = build(TrainerSettings, {k: v for k, v in given.items() if v is not None}, "trainer")
    return changed(replace(trainer, gradient_clip_val=trainer.gradient_clip_val or None))


def with_each_part(settings: Settings, change: Callable[[Part, str], Part]) -> Settings:
    """`change` gets each part, and the name of its setting."""

    def within(value: Any, setting: str) -> Any:
        if isinstance(value, list):
            return [within(one, f"{setting}.{index}") for index, one in enumerate(value)]
        if setting == _CALLBACKS:
            return {name: change(one, f"{setting}.{name}") for name, one in value.items()}
        return change(value, setting) if isinstance(value, dict) else value

    for setting in HOLDERS:
        name, key = setting.split(".")
        section = getattr(settings, name)
        if (new := within(old := getattr(section, key), setting)) is not old and old:
            sections: dict[str, Any] = {name: replace(section, **{key: new})}
            settings = replace(settings, **sections)
    return settings


def parts_of(settings: Settings) -> dict[str, Part]:
    """By setting."""
    found: dict[str, Part] = {}
    with_each_part(settings, lambda part, setting: found.setdefault(setting, part))
    return found


def require_targets(settings: Settings) -> None:
    for setting, part in parts_of(settings).items():
        if not isinstance(part.get("_target_"), str):
            sgd = " For train.optimizer=sgd, the momentum is train.beta1." * (setting == "train.optimizer")
            raise UserError(
                f"{setting} has arguments ({', '.join(map(str, part))}) but names no class or function. "
                f"Set {setting}._target_=module.Name.{sgd}"
            )
