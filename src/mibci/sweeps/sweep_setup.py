"""Adjusts Hydra's settings for a sweep, before its sweeper and launcher are built."""

from typing import Any

from hydra.conf import HydraConf
from hydra.core.config_store import ConfigStore
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

_OUR_LAUNCHER = "hydra_plugins.mibci_launcher.launcher.UnitLauncher"
_OUR_SWEEPER = "hydra_plugins.mibci_launcher.sweeper.NestingSweeper"


def register_sweep_setup() -> None:
    """In Hydra's own defaults, so that it also holds under a user's --config-name."""
    callbacks = {"mibci": {"_target_": f"{__name__}.SweepSetup"}}
    ConfigStore.instance().store("config", HydraConf(callbacks=callbacks), "hydra", provider="hydra")


def is_optuna(sweeper: DictConfig) -> bool:
    return str(sweeper["_target_"]).endswith("OptunaSweeper")


def put(config: DictConfig, part: str, value: object) -> None:
    """Replace one of Hydra's own settings whole."""
    with read_write(config.hydra), open_dict(config.hydra):
        del config.hydra[part]
        config.hydra[part] = value


class SweepSetup(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        def wrap(part: str, ours: str) -> None:
            chosen = OmegaConf.to_container(config.hydra[part])
            put(config, part, {"_target_": ours, "_recursive_": False, "chosen": chosen})

        if config.hydra.launcher["_target_"] != _OUR_LAUNCHER:
            wrap("launcher", _OUR_LAUNCHER)  # to check the whole sweep first, and gather the results after
        if is_optuna(config.hydra.sweeper):
            with read_write(config.hydra), open_dict(config.hydra):
                _suit_optuna(config)
        if not str(config.hydra.sweeper["_target_"]).endswith("BasicSweeper"):
            wrap("sweeper", _OUR_SWEEPER)


def _suit_optuna(config: DictConfig) -> None:
    sweeper = config.hydra.sweeper
    given = {word.lstrip("+").partition("=")[0] for word in config.hydra.overrides.hydra}
    if "hydra.sweeper.direction" not in given:
        sweeper.direction = "maximize"
    if not sweeper.max_failure_rate and "hydra.sweeper.max_failure_rate" not in given:
        sweeper.max_failure_rate = 1.0
    # Seeded, a search that is run again draws the same trials and finds them stored. A stored study must not.
    unseeded = sweeper.sampler.get("seed", 0) is None and "hydra.sweeper.sampler.seed" not in given
    if unseeded and not sweeper.storage:
        sweeper.sampler.seed = 0
