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


def is_search(sweeper: DictConfig) -> bool:
    return not str(sweeper["_target_"]).endswith("BasicSweeper")


def is_optuna(sweeper: DictConfig) -> bool:
    return str(sweeper["_target_"]).endswith("OptunaSweeper")


def is_overridden(config: DictConfig, key: str) -> bool:
    return any(word.lstrip("+").startswith(f"{key}=") for word in config.hydra.overrides.hydra)


class SweepSetup(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        hydra = config.hydra
        with read_write(hydra), open_dict(hydra):
            if hydra.launcher["_target_"] != _OUR_LAUNCHER:
                # Ours goes round it, to check the whole sweep first and to gather the results after.
                chosen = OmegaConf.to_container(hydra.launcher)
                del hydra["launcher"]
                hydra.launcher = {"_target_": _OUR_LAUNCHER, "_recursive_": False, "chosen": chosen}
            if is_optuna(hydra.sweeper):
                _suit_optuna(config)
            if is_search(hydra.sweeper):
                chosen = OmegaConf.to_container(hydra.sweeper)
                del hydra["sweeper"]
                hydra.sweeper = {"_target_": _OUR_SWEEPER, "_recursive_": False, "chosen": chosen}


def _suit_optuna(config: DictConfig) -> None:
    sweeper = config.hydra.sweeper
    if not is_overridden(config, "hydra.sweeper.direction"):
        sweeper.direction = "maximize"
    if not sweeper.max_failure_rate and not is_overridden(config, "hydra.sweeper.max_failure_rate"):
        sweeper.max_failure_rate = 1.0
    # Seeded, a search that is run again draws the same trials and finds them stored. A stored study must not.
    unseeded = sweeper.sampler.get("seed", 0) is None and not is_overridden(
        config, "hydra.sweeper.sampler.seed"
    )
    if unseeded and not sweeper.storage:
        sweeper.sampler.seed = 0
