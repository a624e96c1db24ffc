"""What a dashboard calls a run, a sweep and a unit."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

from mibci.config.recipe import shipped
from mibci.hashing import key_of
from mibci.plain_text import Row
from mibci.results.description import departures_of, shown
from mibci.settings import flatten, is_leaky
from mibci.store.searches import TRIAL

_LONGEST = 128  # for a column of W&B's table of runs
_NOT_OF_THE_STUDY = re.compile(r"[+~]*(logger|hardware|hydra|(output|cache|data)_dir)\b")


def run_name(experiment: dict[str, Any]) -> str:
    """As in `dssicnn/bciciv2a/loso lr=0.001`: the three choices, and what was changed in them."""
    settings = experiment["settings"]
    chosen = {section: settings[section]["name"] for section in ("model", "dataset", "protocol")}
    changed: dict[str, Any] = {"protocol.leaky": True} if is_leaky(settings) else {}
    changed |= departures_of(experiment["recipe"]) if "recipe" in experiment else {}
    for section in ("dataset", "protocol"):
        file = {key.removeprefix(f"{section}."): v for key, v in shipped(section, chosen[section]).items()}
        for key, value in flatten(settings[section]).items():
            if key in file and shown(value) != shown(file[key]):
                changed[f"{section}.{key}"] = value
    if experiment.get("some_subjects"):
        changed["subjects"] = f"[{','.join(experiment['subjects'])}]"
    if experiment.get("seeds", [0]) != [0]:
        changed["seeds"] = experiment["seeds"]
    short = {key: key.split(".", 1)[-1] for key in changed}
    uses = Counter(short.values())
    words = [f"{short[k] if uses[short[k]] == 1 else k}={_brief(value)}" for k, value in changed.items()]
    role = ["(search trial)"] * (TRIAL in experiment) + ["(searched)"] * ("choices" in experiment)
    return _shortened(" ".join(["/".join(chosen.values()), *role, *words]))


def _brief(value: Any) -> str:
    """A path is shown by its last name."""
    return PurePath(value).name if isinstance(value, str) and PurePath(value).is_absolute() else shown(value)


def sweep_name(overrides: Sequence[str]) -> str:
    """The same for a sweep that is resumed, wherever it runs."""
    return _shortened(" ".join(word for word in overrides if not _NOT_OF_THE_STUDY.match(word))) or "sweep"


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST else f"{name[: _LONGEST - 8]}… {key_of(name)[:6]}"


def unit_labels(planned: Sequence[Row]) -> dict[str, str]:
    """By key, as in `subject_3_seed_1`: no more than tells an experiment's units apart."""
    subjects = [re.sub(r"[^\w-]+", "_", "_".join(unit["subjects"]))[:40] for unit in planned]
    seeds = [unit["seed"] for unit in planned]
    needs_fold = len(set(zip(subjects, seeds, strict=True))) < len(planned)
    labels = []
    for unit, subject in zip(planned, subjects, strict=True):
        alone = len(unit["subjects"]) == 1
        parts = [f"subject_{subject}"] * alone + [f"fold_{unit['fold']}"] * (needs_fold or not alone)
        labels.append("_".join(parts + [f"seed_{unit['seed']}"] * (len(set(seeds)) > 1)))
    if len(set(labels)) < len(labels):  # subjects whose names differ only in what was replaced
        labels = [f"unit_{number}" for number in range(1, len(labels) + 1)]
    return {unit["key"]: label for unit, label in zip(planned, labels, strict=True)}
