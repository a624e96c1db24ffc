"""Every key of conf/config.yaml, and of the protocols, hardware and loggers."""

import inspect
from dataclasses import asdict
from typing import Any

from mibci import settings
from mibci.config.compose import DEEPEST, MOST_RUNS, OF_A_SHIPPED_MODEL, OF_ANY_OTHER
from mibci.data.source import Source
from mibci.folders import CONF
from scripts.manual.comments import config, required
from scripts.manual.keys import LABELS, choices, key_rows, key_table, section_of, target_of
from scripts.manual.markup import code, page, table

_INTRO = """\
`mibci-run` takes `GROUP=NAME` and `KEY=VALUE`, and `mibci-run ... --cfg job` prints the result. Settings are
merged in this order, and the last wins: the defaults on this page, the groups as listed below,
`+experiment=NAME`, your overrides. All are checked, against the data too, before any training. A key
whose default is `null` also takes `null`."""
_LIMITS = """\
A value past its limit is refused before any data are read. Stored units open whatever their settings.
Beside the limits above, these hold:"""


def shared_dataset_keys() -> dict[str, Any]:
    return {name: field.default for name, field in Source.__dataclass_fields__.items() if name in _in_use()}


def _in_use() -> set[str]:
    return {key for file in choices("dataset") for key in section_of(file, "dataset")[0]} - set(LABELS)


def text() -> str:
    root = config(CONF / "config.yaml")
    chosen = {k: v for item in root.values["defaults"][1:] for k, v in item.items() if " " not in k}
    groups = (
        [f"`{group}`", code(name), required(root.comments[f"defaults.{group}"], f"The group {group}")]
        for group, name in chosen.items()
    )
    general = {k: v for k, v in root.values.items() if k not in LABELS and not isinstance(v, dict)}
    hardware = {key: value for key, value in root.values["hardware"].items() if key not in LABELS}
    logger = {key: value for key, value in asdict(settings.LoggerSettings()).items() if key != "kind"}
    shared = (
        [f"`protocol.{key}`", code(value), "`true`, `false`", required(root.comments[f"protocol.{key}"], key)]
        for key, value in root.values["protocol"].items()
    )
    limits = [
        ["`protocol.repeats` times the number of `seeds`", f"{MOST_RUNS:,}"],
        ["A shipped model's `depth` or `layers`", f"{DEEPEST:,}"],
        ["Any other integer of a shipped model", f"{OF_A_SHIPPED_MODEL:,}"],
        [
            "Any other count or size under `preprocess`, `train`, `protocol` or `hardware`",
            f"{OF_ANY_OTHER:,}",
        ],
    ]
    return page(
        "Settings",
        "the comments in src/mibci/settings.py, src/mibci/data/source.py and conf/",
        _INTRO,
        "## Groups",
        table(["Group", "Default", "Chooses"], groups),
        "## Seeds and folders",
        key_table(key_rows("", settings.Settings, general)),
        "## dataset",
        "Each [data set](docs/reference/datasets.md) has its own defaults for these, and may have more keys.",
        key_table(key_rows("dataset.", Source, shared_dataset_keys())),
        "## protocol",
        _choices("protocol"),
        "Every protocol has this key:",
        key_table(shared),
        *_protocols(),
        *_section("preprocess", settings.PreprocessSettings, root.values["preprocess"]),
        *_section("train", settings.TrainSettings, root.values["train"]),
        *_section("trainer", settings.TrainerSettings, root.values["trainer"]),
        *_section("hardware", settings.HardwareSettings, hardware, _choices("hardware")),
        *_section(
            "hardware.slurm", settings.SlurmSettings, config(CONF / "hardware/slurm.yaml").values["slurm"]
        ),
        *_section("logger", settings.LoggerSettings, logger, _choices("logger")),
        "## Limits",
        _LIMITS,
        table(["Setting", "At most"], limits),
    )


def _choices(group: str) -> str:
    return table([f"`{group}=`", "Meaning"], ([f"`{file.name}`", file.summary] for file in choices(group)))


def _section(name: str, cls: type, values: dict[str, Any], *first: str) -> list[str]:
    return [f"## {name}", *first, inspect.getdoc(cls) or "", key_table(key_rows(f"{name}.", cls, values))]


def _protocols() -> list[str]:
    parts = []
    for file in (file for file in choices("protocol") if file.values.keys() - set(LABELS)):
        own = {key: value for key, value in file.values.items() if key not in LABELS}
        parts += [
            f"### {file.name}",
            key_table(key_rows("protocol.", target_of(file.values), own, file.comments)),
        ]
    return parts
