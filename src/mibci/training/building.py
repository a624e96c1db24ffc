"""From the settings under `model` to a learner."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mibci.checking import build
from mibci.errors import UserError
from mibci.models.constructor import unwrapped
from mibci.models.estimator import Estimator
from mibci.models.spec import InputSpec
from mibci.training.given import BRAINDECODE as BRAINDECODE
from mibci.training.given import CODE, Given, arguments_of
from mibci.training.learner import EstimatorLearner, Learner, PipelineLearner
from mibci.training.pinned import class_of, require_unchanged

PIPELINE = "mibci.models.classical.pipeline.Pipeline"


def is_classical(model: Mapping[str, Any]) -> bool:
    """Whether it is one of mibci's decoders that need no torch. Answers without importing the model."""
    return str(model.get("_target_")).startswith("mibci.models.classical.")


def make_learner(model: Mapping[str, Any], spec: InputSpec, seed: int = 0, voters: int = 1) -> Learner:
    """Build the model that the settings under `model` describe.

    A classical one imports no torch, and does not vote.
    """
    require_unchanged(model)
    try:
        learner = _built(model, spec, seed, voters)
    except FileNotFoundError as error:
        raise UserError(
            f"{model.get('name')} reads {error.filename or error} as it is built, which is not found from "
            f"{Path.cwd()}. Put it there, or run from the folder that its path starts in."
        ) from error
    require_unchanged(model)
    return learner


def _built(model: Mapping[str, Any], spec: InputSpec, seed: int, voters: int) -> Learner:
    if CODE not in model:
        cls = class_of(model)
        return _learner(cls, partial(build, cls, model, "model", spec), model, spec, seed, voters)
    if not isinstance(given := model[CODE], Given):
        raise UserError(f"{model.get('name')} was a Python object. Give that to mibci.run(model=...) again.")
    thing, arguments = given.thing(), arguments_of(model)
    if model["_target_"] == PIPELINE:
        from mibci.models.classical.pipeline import Pipeline

        learner: Learner = PipelineLearner(Pipeline(spec, thing, arguments))
    else:
        learner = _learner(thing, partial(thing, spec, **arguments), model, spec, seed, voters)
    learner.given = given
    return learner


def _learner(
    maker: Any,
    from_spec: Callable[[], Any],
    model: Mapping[str, Any],
    spec: InputSpec,
    seed: int,
    voters: int,
) -> Learner:
    """`from_spec` builds the model if it keeps our own contract, and not braindecode's."""
    cls = unwrapped(maker)
    if isinstance(cls, type) and issubclass(cls, Estimator):
        return EstimatorLearner(from_spec())
    from torch import nn

    from mibci.models.library.by_name import module_network
    from mibci.models.network import Network
    from mibci.training.network_learner import NetworkLearner

    if isinstance(cls, type) and not issubclass(cls, nn.Module):
        raise UserError(
            f"model._target_ '{model['_target_']}' must be a subclass of torch.nn.Module, mibci.Network or "
            "mibci.Estimator. Give a scikit-learn pipeline as an object: mibci.run(model=pipeline)."
        )
    ours = isinstance(cls, type) and issubclass(cls, Network)
    make = from_spec if ours else partial(module_network, maker, spec, arguments_of(model))
    if voters > 1:
        from mibci.training.vote import VoteLearner

        return VoteLearner.of(make, seed, voters)
    return NetworkLearner.seeded(make, seed)
