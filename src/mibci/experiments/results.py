"""Stored results as DataFrames."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mibci.analysis.report.listing import listed_units, named_in
from mibci.analysis.scores import COLUMNS, in_reading_order, score_rows, trial_columns, trial_rows
from mibci.folders import absolute
from mibci.runs.store import Store, StoredUnit

if TYPE_CHECKING:
    from pandas import DataFrame


class Results:
    """Finished units, as `mibci.run` and `mibci.load_results` return them."""

    def __init__(self, store: Store, units: Iterable[StoredUnit]) -> None:
        self._store, self._given = store, list(units)

    def __repr__(self) -> str:
        return f"<mibci.Results: {len({unit.key for unit in self._given})} unit(s) in {self._store.root}>"

    @cached_property
    def _units(self) -> list[StoredUnit]:
        """Naming a run reads the whole store, so it waits until the scores are wanted."""
        listed = all("condition" in unit.record for unit in self._given)
        return in_reading_order(self._given if listed else named_in(self._store, self._given))

    @cached_property
    def scores(self) -> "DataFrame":
        """The rows of `mibci results`: one per unit and test subject. Scores run from 0 to 1."""
        return frame(COLUMNS, (row for unit in self._units for row in score_rows(unit)))

    @cached_property
    def trials(self) -> "DataFrame":
        """The rows of `mibci results --trials`: one per test trial, with its probabilities."""
        return frame(trial_columns(self._units), (row for unit in self._units for row in trial_rows(unit)))

    def compare(self, reference: str | None = None) -> "DataFrame":
        """Paired tests of all that the output folder now holds against `reference`: the rows of tests.csv."""
        from mibci.analysis.report import build_report
        from mibci.analysis.report.rows import TEST_COLUMNS

        return frame(TEST_COLUMNS, build_report(self._store, reference).test_rows())

    def write_report(self, reference: str | None = None) -> Path:
        """Write the files of `mibci report` for the whole output folder, and return the web page's path."""
        from mibci.analysis.report import write_report

        return write_report(self._store, reference).page


def load_results(folder: str | PathLike[str] = "outputs") -> Results:
    """The units that `mibci results` lists. It needs no recordings, and runs no stored code."""
    store = Store.existing(absolute(Path(folder)))
    return Results(store, listed_units(store))


def compare(folder: str | PathLike[str] = "outputs", reference: str | None = None) -> "DataFrame":
    """Short for `load_results(folder).compare(reference)`."""
    return load_results(folder).compare(reference)


def frame(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> "DataFrame":
    """A value that does not exist is NaN, so that a column of scores is numeric even if it has none."""
    from pandas import DataFrame

    known = [{name: value for name, value in row.items() if value is not None} for row in rows]
    return DataFrame(known, columns=list(columns))
