"""What `mibci status` prints."""

import re
from collections import Counter
from typing import Any

from mibci.plain_text import aligned
from mibci.settings import flatten
from mibci.store.status import STATES, Status, survey
from mibci.store.units import Store

_SECTIONS = ("model", "dataset", "protocol")


def status_text(store: Store) -> str:
    experiments = sorted(store.experiments(), key=_names)
    titles = {
        unit["key"]: _title(experiment, unit) for experiment in experiments for unit in experiment["units"]
    }
    found = survey(store, titles)
    totals = Counter(status.state for status in found.units.values())
    rows = [[*_SECTIONS, "settings", *STATES]]
    for experiment, settings in zip(experiments, _differences(experiments), strict=True):
        counts = Counter(found.units[unit["key"]].state for unit in experiment["units"])
        rows.append([*_names(experiment), settings, *(str(counts[state]) for state in STATES)])
    if not any(row[len(_SECTIONS)] for row in rows[1:]):
        rows = [row[: len(_SECTIONS)] + row[len(_SECTIONS) + 1 :] for row in rows]
    lines = [aligned(rows, left=len(rows[0]) - len(STATES)), ""]
    lines.append(f"{len(titles)} unit(s): " + ", ".join(f"{totals[state]} {state}" for state in STATES) + ".")
    lines += _queue(list(found.units.values()))
    if found.no_answer:
        lines.append(f"{found.no_answer} Units that Slurm has, or has killed, are counted as missing.")
    for key, status in found.units.items():
        if status.state == "failed":
            lines += ["", f"Failed: {titles[key]}, unit {key}", f"  {status.reason}"]
            lines += [f"  Log: {status.log}"] if status.log else []
    if (totals["failed"] or totals["missing"]) and not (totals["running"] or totals["queued"]):
        lines += ["", "The command that started them trains the failed and missing units, and no others."]
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", "\n".join(lines))  # logs can hold terminal codes


def _names(experiment: dict[str, Any]) -> list[str]:
    return [str(experiment["settings"][section]["name"]) for section in _SECTIONS]


def _title(experiment: dict[str, Any], unit: dict[str, Any]) -> str:
    who = f"subject {unit['subjects'][0]}, " if len(unit["subjects"]) == 1 else ""
    return f"{' '.join(_names(experiment))} ({who}fold {unit['fold']}, seed {unit['seed']})"


def _differences(experiments: list[dict[str, Any]]) -> list[str]:
    """For each, the settings that tell it from others of the same names."""
    flat = [
        flatten(e["settings"]) | {"subjects": len(e["subjects"]), "seeds": e["seeds"]} for e in experiments
    ]
    values: dict[tuple[str, ...], set[str]] = {}
    for experiment, settings in zip(experiments, flat, strict=True):
        for key, value in settings.items():
            values.setdefault((*_names(experiment), key), set()).add(repr(value))
    return [
        " ".join(
            f"{key}={value}".replace(" ", "")
            for key, value in settings.items()
            if len(values[(*_names(experiment), key)]) > 1
        )
        for experiment, settings in zip(experiments, flat, strict=True)
    ]


def _queue(statuses: list[Status]) -> list[str]:
    jobs = sorted({status.job.partition("_")[0] for status in statuses if status.job})
    reasons = sorted({status.reason for status in statuses if status.state == "queued"} - {"", "None"})
    waits = f" Queued for: {', '.join(reasons)}." if reasons else ""
    return [f"Slurm job(s): {' '.join(jobs)}.{waits}"] if jobs else []
