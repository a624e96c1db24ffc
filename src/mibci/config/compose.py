"""From Hydra's overrides to checked settings."""

import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mibci.checking import build
from mibci.config.limits import check_limits
from mibci.config.override_text import for_hydra, quoted, restored
from mibci.config.recipe import composed_recipe, written_out
from mibci.errors import UserError, unknown_choice
from mibci.folders import CONF, absolute, cache_folder, data_folder
from mibci.settings import Settings, TrainSettings
from mibci.user_modules import forget_edited

_GROUPS = ("model", "recipe", "dataset", "protocol", "hardware", "logger")
# The user's folder, if any. Hydra would search it too, but cannot choose from a group by a setting's value.
user_configs: list[Path] = []


def register_recipes(config_dir: Path | None, words: Sequence[str]) -> None:
    """Offer a model's `train` section as the option `recipe=NAME`.

    Hydra copies its whole registry on every step, so only the recipes that `words` name are registered.
    A pattern, a misspelling or a half-typed name gets them all.
    """
    asked = {name for word in words if word.startswith("recipe=") for name in word[7:].split(",")} - {"null"}
    files = {
        path.stem: path for root in filter(None, (CONF, config_dir)) for path in root.glob("model/*.yaml")
    }
    completing = "-sc" in words and "recipe" in os.environ.get("COMP_LINE", "")
    for name in asked if asked <= files.keys() and not completing else files:
        model = OmegaConf.load(files[name])
        train = OmegaConf.merge(asdict(TrainSettings()), OmegaConf.select(model, "train", default={}))
        ConfigStore.instance().store(name, train, "recipe", "train")


def make_importable(config_dir: Path | None) -> None:
    """Let `_target_` name a module in the current folder or beside the user's configs, and note those."""
    user_configs[:] = filter(None, [config_dir])
    forget_edited()
    for folder in filter(None, (config_dir, Path.cwd())):
        if str(folder) not in sys.path:
            sys.path.append(str(folder))


def to_settings(config: DictConfig, choices: Mapping[str, Any] | None = None) -> Settings:
    """`choices` are the options of Hydra's groups. A job's config comes without them, as they are global."""
    if choices is None:
        choices = (config.hydra if "hydra" in config else HydraConfig.get()).runtime.choices
    ours = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    values: Any = OmegaConf.to_container(ours, resolve=True, throw_on_missing=True)
    check_limits(settings := build(Settings, restored(values), ""))
    return replace(
        settings,
        model=written_out(settings.model),
        protocol=_with_source(settings.protocol),
        seeds=list(dict.fromkeys(settings.seeds)),
        data_dir=str(data_folder(settings.data_dir)),
        cache_dir=str(cache_folder(settings.cache_dir)),
        output_dir=str(absolute(settings.output_dir)),
        recipe=composed_recipe(restored(OmegaConf.to_container(ours)), choices, user_configs),
    )


def _with_source(protocol: dict[str, Any]) -> dict[str, Any]:
    """`source_settings` on top of the `dataset` section of the config that `source` names."""
    if "source_settings" not in protocol:
        return protocol
    files = {path.stem: path for root in (*user_configs, CONF) for path in root.glob("dataset/*.yaml")}
    name, given = protocol.get("source"), protocol["source_settings"]
    if name is None:
        raise UserError(
            f"protocol={protocol.get('name')} needs a data set to train on, as in protocol.source=physionet."
        )
    if str(name) not in files:
        raise unknown_choice("protocol.source", name, sorted(files))
    if not isinstance(given, dict):
        raise UserError(
            "protocol.source_settings is a group of settings. Set protocol.source_settings.KEY=VALUE."
        )
    return protocol | {
        "source": str(name),
        "source_settings": dataset_section(files[str(name)])
        | {k: v for k, v in given.items() if v is not None},
    }


def dataset_section(path: Path) -> dict[str, Any]:
    """Of a file in the `dataset` group, after those of the group that it lists under `defaults`."""
    values: Any = OmegaConf.to_container(OmegaConf.load(path), resolve=True)
    section: dict[str, Any] = {}
    for name in values.pop("defaults", []):
        if name != "_self_":
            near = (folder / f"{name}.yaml" for folder in (CONF / "dataset", path.parent))
            if (base := next((file for file in near if file.is_file() and file != path), None)) is None:
                raise UserError(
                    f"{path} lists {name} under defaults, which is no data set. Set its keys there."
                )
            section |= dataset_section(base)
    return section | values.get("dataset", values)


def compose_settings(overrides: Sequence[str], config_dir: Path | None = None) -> Settings:
    """The settings that `mibci-run OVERRIDES` would use."""
    return compose_all([overrides], config_dir)[0]


def compose_all(jobs: Sequence[Sequence[str]], config_dir: Path | None = None) -> list[Settings]:
    config_dir = config_dir and absolute(config_dir)
    make_importable(config_dir)
    search = [f"hydra.searchpath=[{quoted(f'file://{config_dir}')}]"] if config_dir else []
    with plain_errors(), initialize_config_dir(str(CONF), version_base="1.3"):
        register_recipes(config_dir, [override for job in jobs for override in job])
        return [
            to_settings(compose("config", [*search, *map(for_hydra, job)], return_hydra_config=True))
            for job in jobs
        ]


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn Hydra's and OmegaConf's complaints into UserErrors that list the valid choices."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        GlobalHydra.instance().clear()
        raise _translate(error) from error


def _translate(error: Exception) -> UserError:
    text = str(error).strip()
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return unknown_choice(group, name, error.options)
    if isinstance(error, OverrideParseException):
        return UserError(
            f"Cannot read '{error.override}'. Write KEY=VALUE, a list as KEY=[1,2], and text with spaces or "
            "punctuation in two sets of quotes: \"KEY='a (b)'\"."
        )
    cause = error.__cause__
    node = getattr(cause, "parent_node", None)
    if (key := re.match(r"Could not override '([^']+)'", text)) and isinstance(node, DictConfig):
        prefix = str(getattr(cause, "full_key", "")).rpartition(".")[0]
        if prefix == "model" and "source" in node:
            return UserError(f"Write an argument of the network's constructor with a plus: +{key[1]}=VALUE.")
        keys = [str(name) for name in node if name not in ("_target_", "name", "hydra")]
        choices = [f"{prefix}.{name}" for name in keys] if prefix else sorted({*keys, *_GROUPS})
        if choices:
            return unknown_choice("setting", key[1], choices)
        return UserError(f"Unknown setting '{key[1]}'. This {prefix} has no settings.")
    if text.startswith("Ambiguous value for argument"):
        return UserError(
            f"{text.splitlines()[0]}. Add -m to sweep over the values, or write a list as [a,b]."
        )
    detail = f" {str(cause).splitlines()[0]}" if cause and str(cause) not in text else ""
    return UserError(text.split("\n\n")[0].split("\n    full_key")[0] + detail)
