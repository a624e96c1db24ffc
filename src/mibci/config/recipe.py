"""What the chosen config files would have run, and which settings a run changed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

from mibci.checking import CODE
from mibci.config.parts import is_open
from mibci.folders import CONF
from mibci.settings import (
    ADAPTATION_KEYS,
    BRAINDECODE,
    ROUNDING,
    TRANSFER_KEYS,
    HardwareSettings,
    PreprocessSettings,
    TrainerSettings,
    TrainSettings,
    flatten,
)

Flat = dict[str, Any]
# `name` is that of recipe=NAME, `epochs` are the recipe's, and `departures` are settings with their values.
Recipe = dict[str, Any]

DEFAULTS = flatten({"preprocess": asdict(PreprocessSettings()), "train": asdict(TrainSettings())})
_BASE = DEFAULTS | {f"hardware.{key}": getattr(HardwareSettings, key) for key in ROUNDING}
_TRAINER = flatten(asdict(TrainerSettings()), "trainer.")
OTHER_OPTIMIZER = "other_optimizer"  # in a recipe that is not yet stored, if its files choose neither Adam
_TARGET, _EPOCHS = "model._target_", "train.max_epochs"
_STORED_AT_DEFAULT_IF_IDLE = [f"train.{key}" for key in (*TRANSFER_KEYS, *ADAPTATION_KEYS)]
# A stored record that lacks one of these means another value (store/migrate.py), so all are written out.
ALWAYS_STATED = {
    "mibci.models.lidsn.LIDSN": ("lidsn", "residual tokenizer position_deviation"),
    "mibci.models.dpmsnet.DPMSNet": ("dpmsnet", "afcam_xi"),
    "mibci.models.mffdanet.MFFDANet": ("mffdanet", "self_loop_share hold_self_loops"),
    "mibci.models.baselines.eeg_gat.EEGGAT": ("eeg_gat", "self_loop_share graph_norm readout"),
    "mibci.models.library.attention.TCFormer": ("tcformer", "layers depth"),
    "mibci.models.classical.csp.FBCSPSVM": ("fbcsp_svm", "normalise"),
    "mibci.models.classical.csp.FBCSPForest": ("fbcsp_rf", "normalise"),
}
_READ_BY_CLASSICAL = ("train.selection", "train.validation_", "train.class_weighted")


def written_out(model: dict[str, Any]) -> dict[str, Any]:
    """With our file's value for each of those settings that it leaves out."""
    file, keys = ALWAYS_STATED.get(str(model.get("_target_")), (None, ""))
    return model | {key: shipped("model", file)[f"model.{key}"] for key in keys.split() if key not in model}


def composed_recipe(config: dict[str, Any], choices: Mapping[str, Any], folders: Sequence[Path]) -> Recipe:
    """`config` has its interpolations unresolved. `choices` are Hydra's."""
    model, borrowed, dataset, protocol = (
        _file(group, choices.get(choice), folders)
        for group, choice in [("model", "model"), ("model", "recipe"), ("dataset",) * 2, ("protocol",) * 2]
    )
    given, name = flatten(config), choices.get("recipe")
    study = _file("experiment", choices.get("experiment"), folders)
    if study.get("model.name") not in (None, model.get("model.name")):  # it defines a model of its own
        model = model | {key: value for key, value in study.items() if key.startswith("model.")}
    if name:
        model = trained_as(model, borrowed)
    # A file of ours leaves out the epochs if the default is its paper's. A user's may just have none.
    whole = (DEFAULTS if shipped("model", name or choices.get("model")) else {}) | model
    epochs = whole.get(_EPOCHS) if name or given.get(_TARGET) == model.get(_TARGET) else None
    files = model | dataset | protocol
    departures = _departures(given, files)
    gone = [key for key in files if is_open(key) and key not in given and files[key] != _TRAINER.get(key)]
    departures |= {key: None for key in gone if not explained(key, [*departures, *gone])}
    recipe = {"name": name, "epochs": epochs if type(epochs) is int else None, "departures": departures}
    return recipe | (
        {} if files.get("train.optimizer", "adam") in ("adam", "adamw") else {OTHER_OPTIMIZER: True}
    )


def explained(key: str, changed: Collection[str]) -> bool:
    """Whether it is an argument of a part that was replaced."""
    return any(key.startswith(f"{part}.") for part in changed if is_open(part))


def trained_as(model: Flat, lender: Flat) -> Flat:
    """One model's file with the `train` section of another's, as under recipe=NAME."""
    kept = {key: value for key, value in model.items() if not key.startswith("train.")}
    return kept | {key: value for key, value in lender.items() if key.startswith("train.")}


def with_arguments(recipe: Recipe, arguments: Flat, defaults: Flat) -> Recipe:
    """A model that is given as an object has no file, so it departs from its constructor's defaults."""
    departures = {k: v for k, v in recipe.get("departures", {}).items() if not k.startswith("model.")}
    changed = {key: value for key, value in arguments.items() if value != defaults.get(key)}
    return recipe and recipe | {"departures": flatten(changed, "model.") | departures}


def shipped_recipe(given: Flat) -> Recipe:
    """For a run that has not stored its recipe. A model that is not ours departs from the defaults."""
    dataset, classical = shipped("dataset", given["dataset.name"]), ".classical." in given[_TARGET]
    model = shipped("model", "braindecode" if given[_TARGET] == BRAINDECODE else given["model.name"])
    if model.get(_TARGET) != given[_TARGET]:  # a user's model may bear the name of one of ours
        model, given = {}, {key: value for key, value in given.items() if not key.startswith("model.")}
    departures = {
        key: value
        for key, value in _departures(given, model | dataset).items()
        if (key not in _STORED_AT_DEFAULT_IF_IDLE or value != DEFAULTS[key])
        and not (classical and key.startswith("train.") and not key.startswith(_READ_BY_CLASSICAL))
    }
    return {"name": None, "epochs": (DEFAULTS | model)[_EPOCHS] if model else None, "departures": departures}


def _departures(given: Flat, files: Flat) -> Flat:
    expected = _BASE | files

    def departs(key: str, value: Any) -> bool:
        if key.startswith("model."):  # a class of braindecode is both the source and the name
            named = key in ("model.name", f"model.{CODE}", "model.source" * (given[_TARGET] == BRAINDECODE))
            return not named and _plain(value) != expected.get(key)
        return (key in _BASE or is_open(key)) and _plain(value) != expected.get(key)

    given = {_TARGET: expected.get(_TARGET)} | given
    return {key: value for key, value in given.items() if departs(key, value)}


def _plain(value: Any) -> Any:
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


@cache
def shipped(group: str, name: str | None) -> Flat:
    """The settings in conf/GROUP/NAME.yaml. Empty for a name that is not one of ours."""
    paths = {path.stem: path for path in (CONF / group).glob("*.yaml")}
    return _read(paths[name], group, ()) if name in paths else {}


def _file(group: str, name: str | None, folders: Sequence[Path]) -> Flat:
    """Ours come first, as in Hydra's search."""
    paths = (folder / group / f"{name}.yaml" for folder in folders)
    own = next((path for path in paths if name and path.is_file()), None)
    return shipped(group, name) or (_read(own, group, folders) if own else {})


def _read(path: Path, group: str, folders: Sequence[Path]) -> Flat:
    """On top of the files of its group that it lists under `defaults`."""
    from omegaconf import OmegaConf

    content: Any = OmegaConf.to_container(OmegaConf.load(path))
    order = [name for name in content.pop("defaults", []) if isinstance(name, str)]
    settings: Flat = {}
    for name in order if "_self_" in order else [*order, "_self_"]:
        base = name.removeprefix(f"/{group}/").partition("@")[0].removesuffix(".yaml")
        settings |= flatten(content) if name == "_self_" else _file(group, base, folders)
    return settings
