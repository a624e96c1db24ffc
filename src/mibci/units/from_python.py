"""From the arguments of `mibci.run` to settings, which workers and other machines can follow."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from mibci.config.compose import compose_settings
from mibci.config.other_hydra import other_hydra_aside
from mibci.config.own_model import settings_for
from mibci.data.own.epochs.source import by_subject, keep_epochs
from mibci.data.public.by_name import is_moabb, settings_of
from mibci.errors import UserError
from mibci.settings import Settings
from mibci.units.ingredients import cache_of


def dataset_name(dataset: object) -> str:
    """The config that reads it."""
    if isinstance(dataset, str):
        return dataset
    if is_moabb(dataset):
        return "moabb"
    by_subject(dataset)  # refuses anything else
    return "epochs"


def with_dataset(settings: Settings, dataset: object) -> Settings:
    """`settings` were composed with `dataset_name(dataset)`. What an override has set is left as it is."""
    if dataset is None or isinstance(dataset, str):
        return settings
    found: dict[str, Any]
    if is_moabb(dataset):
        found = settings_of(dataset, Path(str(settings.data_dir)))
    else:
        found = {"path": str(keep_epochs(dataset, cache_of(settings)))}
    unset = {key: value for key, value in found.items() if settings.dataset.get(key) is None}
    return replace(settings, dataset=settings.dataset | unset)


def composer(
    model: object,
    dataset: object,
    protocol: str | None,
    overrides: Sequence[str],
    config_dir: str | PathLike[str] | None,
) -> Callable[[Sequence[str]], Settings]:
    """From the arguments of `run` to a function that gives their settings, with further overrides."""
    if not isinstance(protocol, str | None):
        raise UserError(f"protocol= takes a name, such as 'kfold', not a {type(protocol).__name__}.")
    words = override_words(overrides)
    for group, given in (("model", model), ("dataset", dataset), ("protocol", protocol)):
        if given is not None and any(word.startswith(f"{group}=") for word in words):
            raise UserError(f"The {group} is given both as an argument and in overrides. Leave one out.")
    groups = {"dataset": None if dataset is None else dataset_name(dataset), "protocol": protocol}
    words = [*(f"{group}={name}" for group, name in groups.items() if name is not None), *words]
    folder = None if config_dir is None else Path(config_dir)

    def compose(further: Sequence[str]) -> Settings:
        given = [*words, *further]
        with other_hydra_aside():
            settings = (
                compose_settings(given, folder) if model is None else settings_for(model, given, folder)
            )
        return with_dataset(settings, dataset)

    return compose


def override_words(overrides: object) -> list[str]:
    words = list(overrides) if isinstance(overrides, Sequence) and not isinstance(overrides, str) else None
    if words is not None and all(isinstance(word, str) for word in words):
        return words
    raise UserError(
        f"overrides takes a list of KEY=VALUE texts, such as ['train.max_epochs=20'], not {overrides!r:.80}."
    )
