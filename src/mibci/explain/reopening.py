"""The trials of a stored unit, read again from the recordings and checked against its record."""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mibci.checking import build
from mibci.data.cache import Cache
from mibci.data.cohort import Cohort, load_cohort
from mibci.data.common import Form, conformed
from mibci.data.signal import SignalInfo
from mibci.data.source import Source
from mibci.errors import UserError
from mibci.folders import absolute, cache_folder, data_folder
from mibci.settings import PreprocessSettings, Settings
from mibci.store.trained import TrainedModel
from mibci.store.units import StoredUnit
from mibci.units.ingredients import make_source


class DataGone(UserError):
    """The recordings are not where they were. What needs none can still be drawn."""


@dataclass(frozen=True)
class Reopener:
    """A place that is given replaces the one in a unit's record. Nothing is ever downloaded."""

    data_dir: str | None = None
    cache_dir: str | None = None
    path: str | None = None
    labels: str | None = None
    trust_code: bool = False

    @property
    def cache(self) -> Cache:
        return Cache(cache_folder(self.cache_dir))

    def model(self, unit: StoredUnit) -> TrainedModel:
        unit.check_sums()
        return TrainedModel.load(unit.folder, unit.record, self.trust_code)

    def reopen(self, unit: StoredUnit, subject: str) -> tuple[Source, Cohort]:
        """The source and the trials of one of the unit's subjects."""
        source = self._source(unit, subject)
        cohort, stored = load_cohort(source, self.cache), SignalInfo.from_json(unit.record["signal"])
        if "source_settings" in unit.settings["protocol"]:
            cohort = conformed(cohort, Form.of(stored), source.filter_margins, self.cache)
        if cohort.info.eeg != stored.eeg and sorted(cohort.info.eeg) == sorted(stored.eeg):
            # The run put them in its first subject's order.
            source = replace(source, channels=list(stored.eeg))
            cohort = load_cohort(source, self.cache)
        if stored.eog and cohort.info.eog != stored.eog:
            cohort = cohort.like(stored, self.cache)
        if cohort.fingerprints[subject] != unit.record["data"]["fingerprints"][subject]:
            raise UserError(
                f"The trials of subject {subject} of {source.name} differ from those of unit {unit.key}. "
                "Point --data-dir or --path at the original recordings, or train again."
            )
        return source, cohort

    def _source(self, unit: StoredUnit, subject: str) -> Source:
        origin = dict(unit.record["data"]["origin"])
        module = str(origin["_target_"]).rpartition(".")[0]
        if not (self.trust_code or module.startswith("mibci.data.") or module in sys.modules):
            raise UserError(
                f"{unit.folder} names a data set from outside mibci, {origin['_target_']}, and reading it "
                "would run that module. If you trust it, pass --trust-code."
            )
        stored = origin.pop("data_dir", None)
        data_dir = data_folder(self.data_dir or (stored if stored and Path(stored).is_dir() else None))
        moved = {"path": self.path, "labels": self.labels}
        origin |= {key: str(absolute(place)) for key, place in moved.items() if place and key in origin}
        dataset = unit.settings["dataset"] | origin | {"subjects": [subject]}
        remedy = f"If the recordings have moved, pass {'--path' if 'path' in origin else '--data-dir'}."
        try:
            preprocess = build(PreprocessSettings, unit.settings["preprocess"], "preprocess")
            settings = Settings({}, dataset, {}, preprocess, data_dir=str(data_dir))
            source = make_source(replace(settings, cache_dir=str(self.cache.root)))
            absent = [path for path in source.files(subject) if not path.exists()]
        except UserError as error:
            raise DataGone(f"{error} {remedy}") from error
        if absent:
            raise DataGone(f"{absent[0]} is missing. {remedy}")
        return source


def subjects_of(unit: StoredUnit) -> list[str]:
    """Those that it was tested on or, if there are none, trained on."""
    return list(unit.record["subjects"] or unit.record["data"]["train_subjects"])


def explained_rows(unit: StoredUnit, cohort: Cohort) -> tuple[np.ndarray, np.ndarray | None]:
    """The rows of a one-subject cohort that were tested, and the stored answers. Else all rows, and None."""
    table = cohort.table
    if not unit.record["subjects"]:
        return np.arange(len(table)), None
    stored = unit.predictions()
    own = stored["subject"] == table.subjects[0]
    row_of = {place: row for row, place in enumerate(zip(table.session, table.trial, strict=True))}
    places = zip(stored["session"][own], stored["trial"][own], strict=True)
    return np.array([row_of[place] for place in places]), stored["probabilities"][own]
