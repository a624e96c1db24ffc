"""The checks in their order. Each is imported in its turn, so that a broken library is one more finding."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from mibci.doctor import software
from mibci.doctor.finding import Finding


def examine(
    overrides: Sequence[str], config_dir: Path | None, train: bool, connect: bool
) -> Iterator[Finding]:
    """Only with `connect` is anything contacted."""
    yield from software.versions()
    try:
        yield from _machine(overrides, config_dir, train, connect)
    except ImportError as error:
        yield Finding("PROBLEM", "libraries", f"The other checks cannot run: {error}.", software.REINSTALL)


def _machine(
    overrides: Sequence[str], config_dir: Path | None, train: bool, connect: bool
) -> Iterator[Finding]:
    from mibci.config.compose import compose_settings
    from mibci.doctor import devices, services, storage
    from mibci.hardware.gpus import survey

    settings = compose_settings(overrides, config_dir)
    yield (cpu := devices.cpu())
    found = survey()
    yield from devices.gpus(found, settings.hardware, train)
    yield from storage.folders(settings)
    yield storage.data(settings)
    yield from storage.store(settings)
    yield services.wandb(settings.logger, connect)
    yield services.slurm(settings.hardware, connect)
    if train and cpu.verdict == "ok":
        from mibci.doctor.trial_training import trainings

        yield from trainings(overrides, config_dir, found.usable)
