"""`mibci-run` under `wandb agent`: one trial of a search whose sweeper is W&B's server."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from mibci.atomic import write_json
from mibci.errors import UserError
from mibci.execution.execute import plan_all
from mibci.execution.jobs import store_of
from mibci.execution.session import stored_units
from mibci.hashing import key_of
from mibci.metrics import monitored
from mibci.news import say
from mibci.results.scores import Scores
from mibci.results.summary import on_validation
from mibci.settings import Settings
from mibci.store.soundness import FORMAT, read_record
from mibci.sweeps.nesting import SameValidation, outer_folds, validated_trials
from mibci.tracking.ledger import mirror_folder
from mibci.tracking.process import AgentTrial

_VARIABLES = ("WANDB_RUN_ID", "WANDB_SWEEP_ID", "WANDB_SWEEP_PARAM_PATH")  # the agent sets all of them


def _order() -> dict[str, Any] | None:
    run_id, sweep_id, path = (os.environ.get(name, "") for name in _VARIABLES)
    if not (run_id and sweep_id and path):
        return None
    try:
        listed = yaml.safe_load(Path(path).read_bytes())
        parameters = {name: entry["value"] for name, entry in listed.items() if name != "wandb_version"}
    except (OSError, yaml.YAMLError, AttributeError, KeyError, TypeError) as error:
        raise UserError(
            f"The sweep's parameters cannot be read from WANDB_SWEEP_PARAM_PATH={path} ({error}). "
            "Outside `wandb agent`, unset that variable."
        ) from error
    where = {name: os.environ.get(f"WANDB_{name.upper()}") for name in ("project", "entity")}
    return {"run_id": run_id, "sweep_id": sweep_id, "parameters": parameters} | where


def in_hydras_grammar(words: Sequence[str]) -> list[str]:
    """The agent writes values as Python prints them, but Hydra has no `None` and no quoted keys."""
    parameters = order["parameters"] if (order := _order()) else {}
    rewritten = {
        f"{plus}{name}={value}": f"{plus}{name}={_flow(value)}"
        for name, value in parameters.items()
        for plus in ("", "+", "++")
        if not isinstance(value, str)
    }
    return [rewritten.get(word, word) for word in words]


def _flow(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=math.inf).strip()[1:-1]


def order_for(settings: Settings) -> dict[str, Any] | None:
    """The run, the sweep and the parameters that an agent has given, if this job is to answer them."""
    if (order := _order()) and settings.logger.kind != "wandb":
        say("Warning: W&B's sweep gets no score from this run. Add logger=wandb to the sweep's command.")
        return None
    return order


def require_no_agent(jobs: Sequence[Settings]) -> None:
    if any(job.logger.kind == "wandb" for job in jobs) and _order():
        raise UserError("A run of `wandb agent` is one experiment. Leave -m out of the sweep's command.")


def plan_trial(settings: Settings, order: dict[str, Any], dry: bool) -> AgentTrial:
    if settings.train.selection == "last":
        raise UserError(
            "W&B's sweep optimises a validation score, and train.selection=last has none. "
            "Add train.selection=validation to the sweep's command."
        )
    if (slurm := settings.hardware.slurm) and not slurm.wait:
        raise UserError("W&B's sweep needs each trial's score. Set hardware.slurm.wait=true.")
    (plan,) = plan_all([settings])
    if len(outer_folds(plan)) > 1:
        raise UserError(
            f"Under protocol={plan.description['protocol']['name']} one fold learns from the test trials of "
            "another, so test trials would choose the sweep's one winner. Use a protocol that holds its test "
            "trials out of all folds, such as session_independent or subject_split, or search with "
            "`-m hydra/sweeper=optuna`, which chooses for each fold apart."
        )
    if not dry:
        _require_same_validation(settings, order, validated_trials(plan))
    return AgentTrial(plan.settings, plan.description, plan.cohort, plan.units, order)


def _require_same_validation(settings: Settings, order: dict[str, Any], validated: str) -> None:
    """Each trial is a process of its own, so the first leaves a note."""
    path = mirror_folder(store_of(settings)) / "sweeps" / f"{key_of(order['sweep_id'])}.json"
    values = [f"{name}={value}" for name, value in order["parameters"].items()]
    if not path.exists():
        write_json(path, {"format": FORMAT, "validated": validated, "values": values})
    first, same = read_record(path, shape={"validated": str, "values": [str]}), SameValidation()
    same.require(first["validated"], first["values"])
    same.require(validated, values)


def trial_summary(trial: AgentTrial) -> str:
    if len(units := stored_units(trial)) < len(trial.units):
        return "This trial lacks units, so W&B's sweep gets no score."
    metric = monitored(trial.settings.train.monitor, len(trial.cohort.info.classes))
    if (value := Scores(units).validation.get(metric.name)) is None:
        return f"On some unit's validation trials, {metric.label} is undefined, so W&B's sweep gets none."
    return (
        f"{on_validation(value, metric)} A trial shows no test scores. For the "
        "winner's, run its settings without the agent: its units are stored."
    )
