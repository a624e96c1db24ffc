"""From the arguments of `mibci.run` to settings, which workers and other machines can follow.

A model is a name, a torch module's class or a scikit-learn estimator.
"""

import inspect
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.version import VersionBase

from mibci.checking import CODE, find_class
from mibci.code_digest import Reading, code_digest
from mibci.config.compose import compose_settings, quoted
from mibci.config.objects import Overrides, is_plain, override_words, with_objects
from mibci.config.recipe import with_arguments
from mibci.data.cache import Cache
from mibci.data.own.epochs.source import by_subject, keep_epochs
from mibci.data.public.by_name import is_moabb, settings_of
from mibci.errors import UserError, unknown_choice
from mibci.hashing import key_of
from mibci.models.constructor import (
    FROM_DATA,
    braindecode_ancestors,
    check_arguments,
    name_of,
    parameters_of,
    unwrapped,
)
from mibci.models.estimator import Estimator
from mibci.settings import Settings
from mibci.training.building import PIPELINE
from mibci.training.pinned import LABELS, Given, arguments_of

_BASES = (("mibci.models.network", "Network"), ("mibci.models.estimator", "Estimator"))
_PLAIN_MODULE = "mibci.models.plain_module.PlainModule"
_CHOICES = "a model's name, a torch module's class, a functools.partial of one, or a scikit-learn classifier"


def composer(
    model: object,
    dataset: object,
    protocol: str | None,
    overrides: Overrides,
    config_dir: str | PathLike[str] | None,
) -> Callable[[Sequence[str]], Settings]:
    """From the arguments of `run` to a function that gives their settings, with further overrides."""
    if not isinstance(protocol, str | None):
        raise UserError(f"protocol= takes a name, such as 'kfold', not a {type(protocol).__name__}.")
    words = override_words(overrides)
    for group, given in (("model", model), ("dataset", dataset), ("protocol", protocol)):
        if given is not None and any(word.startswith(f"{group}=") for word in words):
            raise UserError(f"The {group} is given both as an argument and in overrides. Leave one out.")
    groups = {"dataset": None if dataset is None else _dataset_name(dataset), "protocol": protocol}
    words = [*(f"{group}={name}" for group, name in groups.items() if name is not None), *words]
    folder = None if config_dir is None else Path(config_dir)

    def compose(further: Sequence[str]) -> Settings:
        with other_hydra_aside():
            settings = settings_for(model, [*words, *further], folder)
        return _with_dataset(settings, dataset)

    return compose


def _dataset_name(dataset: object) -> str:
    """The config that reads it."""
    if isinstance(dataset, str):
        return dataset
    if is_moabb(dataset):
        return "moabb"
    by_subject(dataset)  # refuses anything else
    return "epochs"


def _with_dataset(settings: Settings, dataset: object) -> Settings:
    """`settings` were composed with `_dataset_name(dataset)`. What an override has set is left as it is."""
    if dataset is None or isinstance(dataset, str):
        return settings
    found: dict[str, Any]
    if is_moabb(dataset):
        found = settings_of(dataset, Path(str(settings.data_dir)))
    else:
        found = {"path": str(keep_epochs(dataset, Cache(Path(str(settings.cache_dir)))))}
    unset = {key: value for key, value in found.items() if settings.dataset.get(key) is None}
    return replace(settings, dataset=settings.dataset | unset)


def settings_for(model: object, overrides: Sequence[str], config_dir: Path | None = None) -> Settings:
    """`overrides` hold all else. An object's arguments are `model.KEY=VALUE`, with or without a plus."""
    return with_objects(_for_model(model, overrides, config_dir), overrides)


def _for_model(model: object, overrides: Sequence[str], config_dir: Path | None) -> Settings:
    if model is None:
        return compose_settings(overrides, config_dir)
    if isinstance(model, str):
        settings = compose_settings([f"model={model}", *overrides], config_dir)
        if str(target := settings.model.get("_target_")).startswith("__main__."):  # no worker can import it
            return _with_maker(settings, find_class(target, "model"))
        return settings
    if chosen := [word for word in overrides if re.match(r"[+~]*model(=|$)", word)]:
        raise UserError(f"The model is given twice: as an object, and as '{chosen[0]}'. Leave one out.")
    overrides = [re.sub(r"^\+{0,2}model\.", "++model.", word) for word in overrides]
    if not isinstance(model, type) and hasattr(model, "get_params") and hasattr(model, "fit"):
        start = ["~model", f"++model.name={quoted(_pipeline_name(model))}"]
        return _with_pipeline(compose_settings([*start, *overrides], config_dir), model)
    return _for_maker(model, overrides, config_dir)


def _for_maker(maker: Any, overrides: Sequence[str], config_dir: Path | None) -> Settings:
    _require_maker(maker)
    inner, name = unwrapped(maker), name_of(maker)
    from_library = _is_braindecodes(inner)
    start = ["model=braindecode", f"model.source={name}"] if from_library else ["~model"]
    settings = compose_settings([*start, f"++model.name={quoted(name)}", *overrides], config_dir)
    # Plain arguments become settings, so that a report shows them and an override can change them.
    keywords = getattr(maker, "keywords", {})
    plain = {key: value for key, value in keywords.items() if is_plain(value) and key not in LABELS}
    model = plain | settings.model
    others = {key: value for key, value in keywords.items() if key in LABELS or key not in model}
    if from_library:
        if not others:
            check_arguments(inner, arguments_of(model).keys() - {"source"})
            return replace(settings, model=model)
        del model["source"]
    maker = partial(inner, **others) if others else inner
    settings = _with_maker(replace(settings, model=model), maker)
    return replace(settings, recipe=with_arguments(settings.recipe, arguments_of(model), _defaults(maker)))


def _defaults(maker: Any) -> dict[str, Any]:
    """Of its plain arguments."""
    supplied = _supplied(maker)
    return {
        key: parameter.default
        for key, parameter in parameters_of(maker)[0].items()
        if is_plain(parameter.default) and key not in (*supplied, *LABELS)
    }


def _supplied(maker: Any) -> Sequence[str]:
    return list(parameters_of(maker)[0])[:1] if _contract(unwrapped(maker)) else FROM_DATA


def _with_maker(settings: Settings, maker: Any) -> Settings:
    check_arguments(maker, arguments_of(settings.model), _supplied(maker))
    reading = Reading()
    code = Given(key_of(reading.of(maker)), maker)
    if reading.holds("Tensor"):  # such as a pretrained part, which one fold must not train for the next
        code = Given(code, pickled=code.pickled())
    found = {"_target_": _contract(unwrapped(maker)) or _PLAIN_MODULE, CODE: code}
    # With its defaults written out, naming one changes no key, and a report can show what a sweep left alone.
    return replace(settings, model=_defaults(maker) | settings.model | found)


def _with_pipeline(settings: Settings, estimator: Any) -> Settings:
    from sklearn.base import clone

    name, arguments = settings.model["name"], arguments_of(settings.model)
    if not (hasattr(estimator, "predict") or hasattr(estimator, "predict_proba")) or _regresses(estimator):
        raise UserError(f"{name} predicts no classes. End the pipeline in a classifier.")
    try:
        pipeline = clone(estimator)
    except (TypeError, RuntimeError, AttributeError) as error:
        raise UserError(
            f"scikit-learn cannot clone {name}: {error}. Each step's constructor must only store its "
            "arguments, under their own names."
        ) from error
    known = pipeline.get_params()
    if unknown := [key for key in arguments if key not in known]:
        raise unknown_choice("setting", f"model.{unknown[0]}", (f"model.{key}" for key in known))
    # Plain parameters move into the settings, where a report shows those that differ.
    every = pipeline.set_params(**arguments).get_params()
    plain = {key: value for key, value in every.items() if is_plain(value) and key not in LABELS}
    pipeline.set_params(**dict.fromkeys(plain))
    # A key takes 1 and 1.0 for one setting. To scikit-learn they can be a count and a share.
    counts = sorted(key for key, value in plain.items() if type(value) is int)
    code = Given(code_digest((pipeline, counts)), pipeline)
    return replace(settings, model={"name": name, "_target_": PIPELINE, **plain, CODE: code})


def _require_maker(model: Any) -> None:
    inner = unwrapped(model)
    if _descends(type(inner), "torch.nn", "Module") or isinstance(inner, Estimator):
        name = type(inner).__name__
        raise UserError(
            f"model is an instance of {name}, but each fold needs a new, untrained one. Give the class, "
            f"model={name}, or functools.partial({name}, KEY=VALUE), or a function of n_chans, n_outputs "
            "and n_times that makes it."
        )
    if isinstance(inner, type) and hasattr(inner, "get_params"):
        raise UserError(f"Give a scikit-learn estimator as an instance: model={inner.__name__}().")
    if not (inspect.isfunction(inner) or _descends(inner, "torch.nn", "Module") or _contract(inner)):
        what = f"the class {inner.__name__}" if isinstance(inner, type) else f"a {type(inner).__name__}"
        raise UserError(f"model must be {_CHOICES}, and is {what}.")
    if getattr(model, "args", ()):
        raise UserError(f"Give {name_of(model)}'s arguments to functools.partial by keyword.")


def _descends(cls: Any, module: str, name: str) -> bool:
    """Imports nothing: no class descends from one that is not loaded."""
    return isinstance(cls, type) and issubclass(cls, getattr(sys.modules.get(module), name, ()))


def _contract(cls: Any) -> str | None:
    """Which of our own base classes it has, if any."""
    return next((f"{module}.{name}" for module, name in _BASES if _descends(cls, module, name)), None)


def _is_braindecodes(cls: Any) -> bool:
    exported = getattr(sys.modules.get("braindecode.models"), cls.__name__, None)
    return exported is cls and bool(braindecode_ancestors(cls))


def _regresses(estimator: Any) -> bool:
    from sklearn.base import is_regressor

    try:
        return is_regressor(estimator)
    except AttributeError:  # a step without scikit-learn's tags
        return False


def _pipeline_name(estimator: Any) -> str:
    steps = [step for _, step in getattr(estimator, "steps", ()) if hasattr(step, "fit")]
    return "+".join(map(_pipeline_name, steps)) or type(estimator).__name__


@contextmanager
def other_hydra_aside() -> Iterator[None]:
    """Hydra keeps one state per process. The caller's neither enters our settings nor is changed by them."""
    store, version = ConfigStore.instance(), VersionBase.instance()
    theirs = GlobalHydra.instance().hydra, store.repo, version.version_base
    GlobalHydra.instance().clear()
    store.repo = {name: node for name, node in store.repo.items() if name.startswith(("hydra", "_dummy"))}
    try:
        yield
    finally:
        GlobalHydra.instance().hydra, store.repo, version.version_base = theirs
