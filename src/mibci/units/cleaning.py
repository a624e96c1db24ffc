"""A fold's cleaning: each subject's correction, fitted on training trials, and the trials that it rejects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mibci.data.cache import Cache, Content
from mibci.data.cohort import Cohort, widened_signals
from mibci.data.signal import SignalInfo
from mibci.data.source import Source
from mibci.errors import UserError, unknown_choice
from mibci.hashing import key_of
from mibci.preprocessing.cleaning import (
    UNCORRECTED,
    Correction,
    bad_channels,
    eye_traces,
    named_bad,
    require_classes_left,
)
from mibci.preprocessing.eog import EogRegression
from mibci.preprocessing.geometry import broadband_settings
from mibci.protocols.fold import Fold
from mibci.settings import PreprocessSettings
from mibci.threads import limited_threads
from mibci.units.ingredients import cache_of
from mibci.units.unit import Unit

_REVISION = 1  # of what is cached here. Raising it changes results, so raise NUMERICAL_REVISION too


def bad_by_subject(cohort: Cohort, settings: PreprocessSettings) -> dict[str, tuple[str, ...]]:
    """Of the subjects who have channels to interpolate."""
    marked = {subject: entry.about.get("bad", ()) for subject, entry in cohort.entries.items()}
    return {s: bad for s in marked if (bad := bad_channels(settings, cohort.info, marked[s], s))}


def require_what_is_named(source: Source, cohort: Cohort, settings: PreprocessSettings) -> None:
    if settings.ica == "eog":
        eye_traces(settings, cohort.info)
    for subject, _ in named_bad(settings):
        if subject and subject not in cohort.entries and subject not in source.all_subjects():
            raise unknown_choice("subject in preprocess.interpolate", subject, source.all_subjects())


def require_cleanable(cohort: Cohort, settings: PreprocessSettings) -> None:
    """MNE must find a head in each subject's electrodes."""
    cleaning = Cleaning(cohort, settings)
    for subject in cohort.entries if settings.reference else cleaning.bad:
        try:
            cleaning.fixed([subject])
        except UserError as error:
            raise UserError(f"Subject {subject}: {error}") from error


@dataclass(frozen=True)
class Cleaning:
    """It learns from the rows of `training` alone, as they are before any is rejected.

    The eyes' spread depends on the head, so each subject has a correction of their own. One without training
    trials gets that of all the training subjects together.
    """

    cohort: Cohort
    settings: PreprocessSettings
    cache: Cache | None = None
    training: np.ndarray | None = None

    @cached_property
    def bad(self) -> dict[str, tuple[str, ...]]:
        return bad_by_subject(self.cohort, self.settings)

    def of(self, subjects: Sequence[str]) -> Correction:
        """The one that suits these subjects."""
        return replace(self.fixed(subjects), **self.learnt(subjects).arrays)

    def fixed(self, subjects: Sequence[str]) -> Correction:
        """It interpolates only what is bad in all of them."""
        subjects = subjects or list(self.cohort.entries)
        info = SignalInfo.from_json(self.cohort.entries[subjects[0]].about["info"])
        bad = [name for name in info.eeg if all(name in self.bad.get(s, ()) for s in subjects)]
        return UNCORRECTED.completed(self.settings, info, bad)

    def learnt(self, subjects: Sequence[str]) -> Correction:
        if self.settings.regress_eog:
            return Correction(eog=self._regression.of(subjects))
        if self.settings.ica == "none":
            return UNCORRECTED
        own = len(subjects) == 1 and subjects[0] in self._rows
        return Correction(ica=self._ica(subjects if own else list(self._rows)))

    @cached_property
    def _rows(self) -> dict[str, np.ndarray]:
        """Each training subject's, among their own trials."""
        table = self.cohort.table
        trains = np.isin(np.arange(len(table)), np.asarray(self.training))
        return {s: np.flatnonzero(trains[table.subject == s]) for s in table[trains].subjects}

    @cached_property
    def _regression(self) -> EogRegression:
        rows = np.asarray(self.training)
        return EogRegression.fit(
            self.cohort.signals(), rows, self.cohort.table.subject[rows], self.cohort.info
        )

    def _ica(self, subjects: Sequence[str]) -> np.ndarray:
        cohort, info = self.cohort.only(subjects), self.cohort.info

        def fit() -> np.ndarray:
            from mibci.preprocessing.ica import fitted_signal, sampled, without_eyes

            parts = (
                (
                    entry.array("signals")[sampled(self._rows[s], info, len(subjects))],
                    self.fixed([s]),
                )
                for s, entry in cohort.entries.items()
            )
            return without_eyes(fitted_signal(parts, self.settings, info))

        own = [(self._rows[subject], self.bad.get(subject)) for subject in subjects]
        eog = cohort.eog_fingerprints * (self.settings.ica == "eog")
        return self._cached("ica", fit, cohort.fingerprints, eog, own)

    def _cached(self, name: str, compute: Callable[[], np.ndarray], *key: Any) -> np.ndarray:
        def content() -> Content:
            with limited_threads(1):
                return {name: compute()}, {}

        assert self.cache is not None
        return np.array(self.cache.get("derived", key_of(_REVISION, name, key), content).array(name))

    def peaks(self) -> np.ndarray:
        """What preprocess.reject judges, of every row. With a warm cache this reads no signal."""

        def measure() -> np.ndarray:
            return np.concatenate([self._peaks_of(subject) for subject in self.cohort.entries])

        learnt_from = self.training if self.settings.learns_eyes else None
        return self._cached("peaks", measure, self._signal(self.cohort), self.bad, learnt_from)

    def _peaks_of(self, subject: str) -> np.ndarray:
        cohort, correction = self.cohort.only([subject]), self.of([subject])

        def measure() -> np.ndarray:
            from mibci.preprocessing.per_trial import peaks

            return peaks(widened_signals(cohort.entries[subject]), self.settings, cohort.info, correction)

        return self._cached("subject_peaks", measure, self._signal(cohort), correction.arrays)

    def _signal(self, cohort: Cohort) -> list[Any]:
        hashes = (cohort.fingerprints, cohort.margin_fingerprints, cohort.eog_fingerprints)
        return [*hashes, broadband_settings(self.settings)]

    def thinned(self, fold: Fold) -> Fold:
        """Without the trials that preprocess.reject takes."""
        settings, table, classes = self.settings, self.cohort.table, self.cohort.info.classes
        if settings.reject is None:
            return fold
        peaks, tested = self.peaks(), table[fold.test].subjects
        where = f"fold {fold.number}" + (f" (subject {tested[0]})" if len(tested) == 1 else "")
        sides = {f"training trials of {where}": fold.train}
        if fold.own is not None:
            sides = {f"own trials of {where}": fold.own, f"trials of the others of {where}": fold.others}
        for subject in tested if settings.reject_test else ():
            own = fold.test[table.subject[fold.test] == subject]
            sides[f"test trials of fold {fold.number} (subject {subject})"] = own
        for side, rows in sides.items():
            require_classes_left(settings, peaks[rows], table.label[rows], classes, side)
        calm = peaks <= settings.reject
        return Fold(
            fold.number,
            fold.train[calm[fold.train]],
            fold.test[calm[fold.test]] if settings.reject_test else fold.test,
            None if fold.own is None else fold.own[calm[fold.own]],
        )

    def facts(self, whole: Fold, kept: Fold) -> dict[str, Any]:
        """For a unit's record. Rejected trials are counted by subject and class."""
        table, facts = self.cohort.table, dict[str, Any]()

        def counts(rows: np.ndarray) -> dict[str, list[int]]:
            own, n_classes = table[rows], len(self.cohort.info.classes)
            return {
                s: np.bincount(own.label[own.subject == s], minlength=n_classes).tolist()
                for s in own.subjects
            }

        if self.settings.interpolate:
            facts["interpolated"] = self.bad
        if self.settings.ica != "none":
            subjects = self.cohort.entries
            facts["components"] = {subject: self.learnt([subject]).n_removed for subject in subjects}
        if self.settings.reject is not None:
            facts["rejected_train"] = counts(np.setdiff1d(whole.train, kept.train))
            facts["rejected_test"] = counts(np.setdiff1d(whole.test, kept.test))
        return facts


def cleaning_of(unit: Unit) -> Cleaning:
    return Cleaning(unit.cohort, unit.settings.preprocess, cache_of(unit.settings), unit.whole.train)
