"""From Hydra's overrides, in any script, to settings that are checked and within their limits."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mibci.checking import build
from mibci.config.parts import OPEN, in_one_form, is_open, require_targets, spelt_out, takes_parts
from mibci.config.recipe import composed_recipe, written_out
from mibci.errors import UserError, unknown_choice
from mibci.folders import CONF, absolute, cache_folder, data_folder
from mibci.settings import Settings, TrainSettings, flatten
from mibci.user_modules import forget_edited, search_also

_GROUPS = ("model", "recipe", "dataset", "protocol", "hardware", "logger")
# The user's folder, if any. Hydra would search it too, but cannot choose from a group by a setting's value.
user_configs: list[Path] = []
_STAND_IN = re.compile(r"_U([0-9a-f]{6})_")

# These bound what is asked for, not what is stored, so no type has them.
LARGEST = {
    "preprocess.order": 100,
    "train.copies": 100,
    "protocol.repeats": 1000,
    **dict.fromkeys(("hardware.workers", "hardware.workers_per_gpu", "hardware.threads"), 1024),
    **dict.fromkeys(("hardware.slurm.gpus", "hardware.slurm.cpus"), 1024),
    **dict.fromkeys(("protocol.folds", "train.segments"), 10_000),
    **dict.fromkeys(("dataset.tmin", "dataset.tmax", "preprocess.crop"), 86_400),
    **dict.fromkeys(("preprocess.power_window", "preprocess.power_step"), 86_400),
    "preprocess.sfreq": 20_000,
    "dataset.sfreq": 100_000,
    **dict.fromkeys(("train.max_epochs", "train.second_stage_epochs", "train.finetune_epochs"), 1_000_000),
}
LONGEST = {"seeds": 1000, "preprocess.bands": 100, "preprocess.power_bands": 100, "preprocess.notch": 100}
OF_A_SHIPPED_MODEL, DEEPEST = 10_000, 100  # any whole number; one that counts layers
OF_ANY_OTHER = 2**32
MOST_RUNS = 10_000  # seeds times protocol.repeats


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
        # Hydra would merge the recipe's parts with the model's own.
        blank = {key.removeprefix("train."): None for key in OPEN if key.startswith("train.")}
        ConfigStore.instance().store("no_parts", blank)
        ConfigStore.instance().store(
            name, OmegaConf.merge({"defaults": ["/no_parts@_here_", "_self_"]}, train), "recipe", "train"
        )


def make_importable(config_dir: Path | None) -> None:
    """Let `_target_` name a module in the current folder or beside the user's configs, and note those."""
    user_configs[:] = filter(None, [config_dir])
    forget_edited()
    search_also(*user_configs, Path.cwd())


def to_settings(config: DictConfig, choices: Mapping[str, Any] | None = None) -> Settings:
    """`choices` are the options of Hydra's groups. A job's config comes without them, as they are global."""
    if choices is None:
        choices = (config.hydra if "hydra" in config else HydraConfig.get()).runtime.choices
    ours = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    values: Any = OmegaConf.to_container(ours, resolve=True, throw_on_missing=True)
    if "experiment" in values:
        raise UserError(
            "+experiment=NAME reads experiment/NAME.yaml in the folder of --config-dir, and that file must "
            "start with '# @package _global_'. For the current folder, add --config-dir ."
        )
    check_limits(settings := build(Settings, in_one_form(restored(values)), ""))
    require_targets(settings)
    return replace(
        settings,
        model=written_out(settings.model),
        protocol=_with_source(settings.protocol),
        seeds=list(dict.fromkeys(settings.seeds)),
        data_dir=str(data_folder(settings.data_dir)),
        cache_dir=str(cache_folder(settings.cache_dir)),
        output_dir=str(absolute(settings.output_dir)),
        recipe=composed_recipe(
            _as_written(restored(OmegaConf.to_container(ours)), settings), choices, user_configs
        ),
    )


def _as_written(config: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """`config` has its interpolations unresolved, but for the settings that have several forms."""
    for key in OPEN:
        section, _, name = key.partition(".")
        if name and section in config:
            config[section][name] = getattr(getattr(settings, section), name)
    return config | {"trainer": settings.trainer}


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
    if (key := re.match(r"Error merging override \+*([^=]+)=", text)) and "Cannot merge" in str(cause):
        return UserError(
            f"{key[1]} is a list in one place and a mapping in the other, which Hydra cannot merge. "
            f"Give {key[1]}=null before the new value."
        )
    if text.startswith("Ambiguous value for argument"):
        return UserError(
            f"{text.splitlines()[0]}. Add -m to sweep over the values, or write a list as [a,b]."
        )
    detail = f" {str(cause).splitlines()[0]}" if cause and str(cause) not in text else ""
    return UserError(text.split("\n\n")[0].split("\n    full_key")[0] + detail)


def quoted(text: str | os.PathLike[str]) -> str:
    """Any text as one value of an override."""
    escaped = re.sub(r"(\\*)('|\Z)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), os.fspath(text))
    return "'" + escaped.replace("${", "\\${") + "'"


def _in_ascii(text: str) -> str:
    return "".join(letter if letter.isascii() else f"_U{ord(letter):06x}_" for letter in text)


def restored(value: Any) -> Any:
    """With the letters that `in_any_script` gave stand-ins for."""
    if isinstance(value, dict):
        return {restored(key): restored(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(restored, value))
    return _STAND_IN.sub(lambda match: chr(int(match[1], 16)), value) if isinstance(value, str) else value


def parsed_value(text: str) -> Any:
    """One value in Hydra's grammar, with letters of any script."""
    parsed = OverridesParser.create().parse_override(f"key={_in_ascii(text)}")
    if parsed.is_sweep_override():
        raise HydraException(f"{text} is more than one value")
    return restored(parsed.value())


def written(value: Any) -> str:
    """As the value of an override."""
    if isinstance(value, dict):
        pairs = ",".join(f"{_in_ascii(str(key))}:{written(inner)}" for key, inner in value.items())
        return f"{{{pairs}}}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(written, value))}]"
    return quoted(value) if isinstance(value, str) else json.dumps(value)


def in_any_script(override: str) -> str:
    """The override in a form that Hydra can parse, whose grammar has only ASCII letters outside quotes.

    A mapping's keys cannot be quoted, so their letters get stand-ins until the settings are `restored`.
    """
    key, _, text = override.partition("=")
    if text.isascii() or key.startswith("-") or not key.isascii():
        return override
    with suppress(HydraException):
        OverridesParser.create().parse_override(override)
        return override
    try:
        value = parsed_value(text)
    except HydraException:
        with suppress(HydraException):  # a sweep
            return f"{key}={','.join(map(written, parsed_value(f'[{text}]')))}"
        return override
    return f"{key}={written(value)}"


def for_hydra(override: str) -> str:
    """`in_any_script`, and with seeds as a list: they repeat one experiment, and make no sweep."""
    key, _, text = override.partition("=")
    if text and is_open(key.lstrip("+")):
        return _opened(key.lstrip("+"), in_any_script(override))
    if key.lstrip("+") != "seeds" or "[" in text:
        return in_any_script(override)
    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException:
        return override
    values = parsed.sweep_iterator() if parsed.is_discrete_sweep() else [parsed.value()]
    if len(seeds := list(islice(values, LONGEST["seeds"] + 1))) > LONGEST["seeds"]:
        raise UserError(f"{override[:60]} is past the limit of {LONGEST['seeds']:,} seeds. Give fewer.")
    return f"{key}={written(seeds)}" if all(isinstance(seed, int) for seed in seeds) else override


def _opened(key: str, override: str) -> str:
    """Needing no plus. A dotted name becomes a part now, so that later overrides can give it arguments."""
    text = override.partition("=")[2]
    with suppress(HydraException):
        values = parsed_value(f"[{text}]")  # those of a sweep
        if takes_parts(key) and spelt_out(values) != values:
            text = ",".join(map(written, spelt_out(values)))
    return override if key in OPEN and "{" not in text else f"++{key}={text}"


def check_limits(settings: Settings) -> None:
    values = flatten(asdict(settings))
    target = str(settings.model.get("_target_"))
    shipped = (
        target.startswith("mibci.models.") and "source" not in settings.model
    )  # not braindecode's by name
    for key, value in values.items():
        if key in LONGEST and isinstance(value, list) and len(value) > LONGEST[key]:
            raise UserError(f"{key} lists {len(value):,}; the limit is {LONGEST[key]:,}. Give fewer.")
        for number in _numbers(value):
            if abs(number) > (limit := _largest(key, number, shipped)):
                raise UserError(f"{key} has {number}, which is past its limit of {limit:,}. Lower it.")
    repeats = values.get("protocol.repeats")
    if isinstance(repeats, int) and repeats * len(settings.seeds) > MOST_RUNS:
        raise UserError(
            f"protocol.repeats={repeats} with {len(settings.seeds)} seeds is past the limit of {MOST_RUNS:,} "
            "runs of each fold. Lower either."
        )


def _largest(key: str, number: float, shipped_model: bool) -> float:
    if key.startswith("model."):
        if not (shipped_model and isinstance(number, int)) or key.endswith(("seed", "random_state")):
            return math.inf
        return DEEPEST if key.endswith(("depth", "layers", "blocks")) else OF_A_SHIPPED_MODEL
    if key.startswith("train.") and isinstance(number, float):  # a rate or a weight, which costs nothing
        return math.inf
    key = key.replace("protocol.source_settings.", "dataset.")
    # A data set's numbers may be codes or names, as may sbatch's.
    ours = key.startswith(("preprocess.", "train.", "protocol.", "hardware.")) and ".options." not in key
    return LARGEST.get(key, OF_ANY_OTHER if ours else math.inf)


def _numbers(value: Any) -> list[float]:
    if isinstance(value, list | tuple):
        return [number for item in value for number in _numbers(item)]
    return [value] if isinstance(value, int | float) else []
