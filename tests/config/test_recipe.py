"""A shipped model's class and its file mean the same."""

from inspect import signature

import pytest
from omegaconf import OmegaConf

from mibci.checking import find_class
from mibci.config.compose import compose_settings
from mibci.config.from_python import settings_for
from mibci.config.recipe import ALWAYS_STATED
from mibci.folders import CONF
from mibci.hashing import key_of
from mibci.store.migrate import OLD_DEFAULTS


@pytest.mark.parametrize("name", sorted({path.stem for path in CONF.glob("model/*.yaml")} - {"braindecode"}))
def test_python_defaults_equal_the_yaml_file(name):
    model = OmegaConf.to_container(OmegaConf.load(CONF / f"model/{name}.yaml").model)
    parameters = signature(find_class(model.pop("_target_"), "model")).parameters
    del model["name"]
    assert [key for key, value in model.items() if key_of(value) != key_of(parameters[key].default)] == []


@pytest.mark.parametrize("target", OLD_DEFAULTS)
def test_a_setting_whose_default_changed_is_stated_however_the_model_is_given(target):
    name, old = ALWAYS_STATED[target][0], OLD_DEFAULTS[target]
    shipped = compose_settings([f"model={name}"]).model
    assert compose_settings([f"model={name}", *(f"~model.{key}" for key in old)]).model == shipped
    as_object = settings_for(find_class(target, "model"), []).model
    assert all(as_object[key] == shipped[key] != old[key] for key in old)
