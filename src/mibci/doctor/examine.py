"""The checks in their order, and the first: the versions of the software, from its metadata alone.

The others are imported in their turn, so that a broken library is one more finding.
"""

import platform
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, requires, version
from pathlib import Path
from textwrap import indent
from typing import Literal

from mibci.folders import CONF
from mibci.hardware.torch_builds import pip_install
from mibci.store.provenance import version_text

Verdict = Literal["ok", "note", "PROBLEM"]

TESTED_PYTHONS = ("3.11",)  # as in scripts/install
_SHOWN = ("torch", "torchaudio", "lightning", "braindecode", "moabb", "mne", "numpy", "hydra-core", "wandb")
_LOCK = CONF.parent / "constraints.txt"  # in a checkout only
REINSTALL = "Install mibci again" + (
    f":\n  {pip_install('--constraint', str(_LOCK), '--editable', str(_LOCK.parent))}"
    if _LOCK.exists()
    else "."
)


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    topic: str
    text: str
    remedy: str = ""

    def __str__(self) -> str:
        head = f"{self.verdict:<9}{self.topic:<11}"
        return head + indent(f"{self.text}\n{self.remedy}", " " * len(head)).strip()


def lack(needed: bool) -> Verdict:
    """Of something absent, which is a problem only if the settings ask for it."""
    return "PROBLEM" if needed else "note"


def examine(
    overrides: Sequence[str], config_dir: Path | None, train: bool, connect: bool
) -> Iterator[Finding]:
    """Only with `connect` is anything contacted."""
    yield from versions()
    try:
        yield from _machine(overrides, config_dir, train, connect)
    except ImportError as error:
        yield Finding("PROBLEM", "libraries", f"The other checks cannot run: {error}.", REINSTALL)


def _machine(
    overrides: Sequence[str], config_dir: Path | None, train: bool, connect: bool
) -> Iterator[Finding]:
    from mibci.config.compose import compose_settings
    from mibci.doctor import machine
    from mibci.hardware.devices import survey

    settings = compose_settings(overrides, config_dir)
    yield (cpu := machine.cpu())
    found = survey()
    yield from machine.gpus(found, settings.hardware, train)
    yield from machine.folders(settings)
    yield machine.data(settings)
    yield from machine.store(settings)
    yield machine.wandb(settings.logger, connect)
    yield machine.slurm(settings.hardware, connect)
    if train and cpu.verdict == "ok":
        from mibci.doctor.trial_training import trainings

        yield from trainings(overrides, config_dir, found.usable)


def installed(name: str) -> str | None:
    try:
        return version(name)
    except PackageNotFoundError:
        return None


def versions() -> Iterator[Finding]:
    yield Finding("ok", "mibci", version_text().removeprefix("mibci "))
    python = f"{platform.python_version()} on {platform.system()} {platform.machine()}, {sys.executable}"
    if "{}.{}".format(*sys.version_info) in TESTED_PYTHONS:
        yield Finding("ok", "Python", python)
    else:
        advice = f"The whole test suite has passed only on {', '.join(TESTED_PYTHONS)}."
        yield Finding("note", "Python", python, advice)
    try:
        yield from _libraries()
    except ImportError as error:
        yield Finding("PROBLEM", "libraries", f"Their versions cannot be compared: {error}.", REINSTALL)


def _libraries() -> Iterator[Finding]:
    from packaging.requirements import Requirement
    from packaging.utils import canonicalize_name

    lines = _LOCK.read_text(encoding="utf-8").splitlines() if _LOCK.exists() else []
    locked = {canonicalize_name(name): pin for name, _, pin in (line.partition("==") for line in lines)}
    wrong, untested = [], []
    for wanted in map(Requirement, requires("mibci") or ()):
        if wanted.marker and not wanted.marker.evaluate({"extra": ""}):
            continue
        if (found := installed(wanted.name)) is None:
            wrong.append(f"{wanted.name} is not installed.")
        elif not wanted.specifier.contains(found, prereleases=True):
            wrong.append(f"{wanted.name} is {found}, and mibci needs {wanted.specifier}.")
        elif (pin := locked.get(canonicalize_name(wanted.name))) and pin != found.partition("+")[0]:
            untested.append(f"{wanted.name} is {found}, and the tests passed with {pin}.")
    shown = ", ".join(f"{name} {found}" for name in _SHOWN if (found := installed(name)))
    verdict: Verdict = "PROBLEM" if wrong else "note" if untested else "ok"
    yield Finding(verdict, "libraries", "\n".join([shown, *wrong, *untested]), REINSTALL * (verdict != "ok"))
