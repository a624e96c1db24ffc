"""What a model can make of the `train` settings. Ours are not imported to tell."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from mibci.errors import UserError
from mibci.models.constructor import unwrapped
from mibci.models.estimator import Estimator, takes_weights
from mibci.models.spec import InputSpec
from mibci.training.building import PIPELINE, is_classical, make_learner
from mibci.training.given import BRAINDECODE, CODE, Given, arguments_of
from mibci.training.pinned import is_users, users_class

_WITHOUT = {
    "dropout": "DRDA EEGGAT FBCNet FBMSNet LightConvNet MCSNet MFFDANet MIN2Net MultiBranch3D SSTDPN",
    "batch norm": "EmT GCBNet",
}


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
