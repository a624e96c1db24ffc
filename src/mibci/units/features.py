"""Filtered signals and graphs, computed once per subject and cached."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mibci.data.cache import Cache, Content, Entry, Stack
from mibci.data.cohort import Cohort, widened_signals
from mibci.data.signal import SignalInfo
from mibci.hashing import key_of
from mibci.preprocessing.cleaning import UNCORRECTED, Correction
from mibci.preprocessing.eog import eeg_of
from mibci.preprocessing.geometry import graph_settings, signal_settings, trial_shape
from mibci.settings import PreprocessSettings
from mibci.threads import limited_threads
from mibci.units.cleaning import Cleaning
from mibci.units.plan import NUMERICAL_REVISION


@dataclass(frozen=True)
class Feature:
    """One subject's `signals` or `graphs`."""

    kind: str
    trials: Entry
    settings: PreprocessSettings
    cache: Cache
    correction: Correction = UNCORRECTED

    @property
    def key(self) -> str:
        relevant = (signal_settings if self.kind == "signals" else graph_settings)(self.settings)
        if "margins" in self.trials.about:
            relevant["margins"] = self.trials.about["margins"]
        relevant |= self.correction.arrays
        if "eog" in relevant:
            relevant["eog"] = (self.trials.about["eog"], relevant["eog"])
        return key_of(NUMERICAL_REVISION, self.kind, self.trials.about["fingerprint"], relevant)

    @property
    def info(self) -> SignalInfo:
        return SignalInfo.from_json(self.trials.about["info"])

    @property
    def n_bytes(self) -> int:
        shape = trial_shape(self.settings, self.info)
        per_trial = 4 * int(np.prod(shape)) if self.kind == "signals" else shape[-2] ** 2
        return per_trial * self.trials.array("table").shape[1]

    def is_cached(self) -> bool:
        return self.cache.find("derived", self.key) is not None

    def array(self) -> np.ndarray:
        return self.cache.get("derived", self.key, partial(_compute, self)).array(self.kind)


def _compute(feature: Feature) -> Content:
    from mibci.preprocessing import per_trial

    transform = getattr(per_trial, feature.kind)
    with limited_threads(1):
        raw = widened_signals(feature.trials)
        return {feature.kind: transform(raw, feature.settings, feature.info, feature.correction)}, {}


def _kinds(settings: PreprocessSettings) -> list[str]:
    return ["signals"] * bool(signal_settings(settings)) + ["graphs"] * bool(settings.graph_edges)


def features_of(cohort: Cohort, settings: PreprocessSettings, cache: Cache) -> list[Feature]:
    """Those that can be computed ahead of any fold, which none can if the eyes' removal is learnt."""
    kinds, cleaning = [] if settings.learns_eyes else _kinds(settings), Cleaning(cohort, settings)
    return [
        Feature(kind, entry, settings, cache, cleaning.fixed([subject]))
        for kind in kinds
        for subject, entry in cohort.entries.items()
    ]


def load_features(
    cohort: Cohort,
    settings: PreprocessSettings,
    cache: Cache,
    cleaning: Cleaning | None = None,
    tested: Sequence[str] = (),
) -> tuple[Stack, Stack | None]:
    """The cohort's signals and graphs, memory-mapped.

    What is learnt of a `tested` subject's eyes differs from fold to fold, so what follows it is not cached.
    """
    corrector = cleaning or Cleaning(cohort, settings)

    def array(kind: str, subject: str) -> np.ndarray:
        feature = Feature(kind, cohort.entries[subject], settings, cache, corrector.of([subject]))
        return _compute(feature)[0][kind] if settings.learns_eyes and subject in tested else feature.array()

    stacks = {kind: Stack([array(kind, subject) for subject in cohort.entries]) for kind in _kinds(settings)}
    if "signals" not in stacks:
        stacks["signals"] = Stack([eeg_of(part, cohort.info) for part in cohort.signals().parts])
    return stacks["signals"], stacks.get("graphs")
