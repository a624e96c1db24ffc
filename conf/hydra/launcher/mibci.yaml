# Pools the units of all the jobs of a sweep.
_target_: hydra_plugins.mibci_launcher.launcher.UnitLauncher
