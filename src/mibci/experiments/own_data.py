"""From what `dataset=` is given in Python to settings, which workers and other machines can follow."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mibci.data.own.epochs.source import by_subject, keep_epochs
from mibci.data.public.by_name import is_moabb, settings_of
from mibci.runs.plan import cache_of
from mibci.settings import Settings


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
