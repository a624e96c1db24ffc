"""What a model can make of the `train` settings, told without building it. Ours are not even imported."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from mibci.errors import UserError
from mibci.models.constructor import unwrapped
from mibci.models.estimator import Estimator, takes_weights
from mibci.training.building import PIPELINE, is_classical
from mibci.training.given import CODE, Given, arguments_of
from mibci.training.pinned import is_users, users_class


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
