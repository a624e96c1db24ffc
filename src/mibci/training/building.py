"""From the settings under `model` to a learner, and to what kind it is. Ours are not imported to tell."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from mibci.checking import CODE, build
from mibci.errors import UserError
from mibci.models.constructor import unwrapped
from mibci.models.estimator import Estimator, takes_weights
from mibci.models.spec import InputSpec
from mibci.settings import BRAINDECODE
from mibci.training.learner import EstimatorLearner, Learner, PipelineLearner
from mibci.training.pinned import Given, arguments_of, class_of, is_users, require_unchanged, users_class

PIPELINE = "mibci.models.classical.pipeline.Pipeline"
_WITHOUT = {
    "dropout": "DRDA EEGGAT FBCNet FBMSNet LightConvNet MCSNet MFFDANet MIN2Net MultiBranch3D SSTDPN",
    "batch norm": "EmT GCBNet",
}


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
    learner.given = model.get(CODE)
    return learner


def _built(model: Mapping[str, Any], spec: InputSpec, seed: int, voters: int) -> Learner:
    arguments = arguments_of(model)
    if CODE not in model:
        maker = class_of(model)
        from_spec: Callable[[], Any] = partial(build, maker, model, "model", spec)
    elif not isinstance(given := model[CODE], Given):
        raise UserError(f"{model.get('name')} was a Python object. Give that to mibci.run(model=...) again.")
    elif model["_target_"] == PIPELINE:
        from mibci.models.classical.pipeline import Pipeline

        return PipelineLearner(Pipeline(spec, given.thing(), arguments))
    else:
        maker = given.thing()
        from_spec = partial(maker, spec, **arguments)
    cls = unwrapped(maker)
    if isinstance(cls, type) and issubclass(cls, Estimator):
        return EstimatorLearner(from_spec())
    from torch import nn

    from mibci.models.library.by_name import module_network
    from mibci.models.network import Network
    from mibci.models.product import with_fast_products
    from mibci.training.network_learner import NetworkLearner
    from mibci.training.vote import VoteLearner

    if isinstance(cls, type) and not issubclass(cls, nn.Module):
        raise UserError(
            f"model._target_ '{model['_target_']}' must be a subclass of torch.nn.Module, mibci.Network or "
            "mibci.Estimator. Give a scikit-learn pipeline as an object: mibci.run(model=pipeline)."
        )
    # Any other module keeps braindecode's contract, and not ours.
    ours = isinstance(cls, type) and issubclass(cls, Network)
    plain = from_spec if ours else partial(module_network, maker, spec, arguments)
    # A user's network may use `torch.func`, which the fast product does not support.
    make = plain if is_users(model) else lambda: with_fast_products(plain())
    return VoteLearner.of(make, seed, voters) if voters > 1 else NetworkLearner.seeded(make, seed)


def users_maker(model: Mapping[str, Any]) -> Any:
    """A user's class, function or pipeline. None for ours, and for one that cannot be imported here."""
    if isinstance(given := model.get(CODE), Given):
        return unwrapped(given.thing())
    with suppress(UserError):
        return users_class(model) if is_users(model) else None
    return None


def is_estimator(model: Mapping[str, Any]) -> bool:
    """Whether it is fitted in one go, and not by epochs."""
    if is_classical(model) or CODE in model:
        return is_classical(model) or model["_target_"] == f"{Estimator.__module__}.Estimator"
    return isinstance(maker := users_maker(model), type) and issubclass(maker, Estimator)


def why_unweighted(model: Mapping[str, Any]) -> str | None:
    """Why an estimator cannot follow `train.class_weighted`, if it cannot."""
    if model["_target_"] == PIPELINE:
        from mibci.models.classical.pipeline import why_unweighted as of_pipeline

        return of_pipeline(users_maker(model), arguments_of(model))
    if is_classical(model) or takes_weights(users_maker(model)):
        return None
    return "as its fit takes no sample_weight"


def parts_lacking(model: Mapping[str, Any], spec: InputSpec | None = None) -> set[str]:
    """Of 'dropout' and 'batch norm'. A network of unknown parts is built to tell, if `spec` is given."""
    target = str(model.get("_target_"))
    switched_off = any("dropout" in key and value == 0 for key, value in model.items())
    if spec and (is_users(model) or target == BRAINDECODE or switched_off):
        with suppress(Exception):  # the check before training says what is wrong with it
            return make_learner(model, spec).parts_lacking()
    name = "" if is_users(model) else target.rpartition(".")[2]
    return {part for part, networks in _WITHOUT.items() if name in networks.split()}
