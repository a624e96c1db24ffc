"""`run`, `reproduce` and `Results`: the work of the command line, with values out and exceptions."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from mibci.config.from_python import composer, other_hydra_aside
from mibci.config.objects import Overrides, override_words
from mibci.errors import UserError
from mibci.execution.execute import plan_all, run_experiments
from mibci.execution.jobs import store_of
from mibci.execution.session import Session, stored_units
from mibci.folders import absolute
from mibci.metrics import Choice
from mibci.news import say
from mibci.results.naming import listed_units, named_in
from mibci.results.scores import frame, in_reading_order, score_table, trial_columns, trial_rows
from mibci.store.units import Store, StoredUnit

if TYPE_CHECKING:
    from pandas import DataFrame

Names = Mapping[str, str] | None
_MOST_FAILURES = 10  # that an error lists


class Results:
    """Finished units, as `mibci.run` and `mibci.load_results` return them.

    In its frames, subjects are text and a value that does not exist is NaN. Group them by `condition`, which
    names the model, its changed settings, the data and the split.
    """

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
        """The rows of `mibci results`: one per unit and test subject. Percentages run from 0 to 1."""
        return self.scores_with()

    def scores_with(self, *metrics: Choice) -> "DataFrame":
        """`scores`, and a column for each metric: a name such as "auc", or `f(labels, probabilities)`."""
        return frame(*score_table(self._units, metrics))

    @cached_property
    def trials(self) -> "DataFrame":
        """The rows of `mibci results --trials`: one per test trial, with its probabilities."""
        return frame(trial_columns(self._units), (row for unit in self._units for row in trial_rows(unit)))

    def compare(
        self, reference: str | None = None, metric: Choice | None = None, names: Names = None
    ) -> "DataFrame":
        """Paired tests of all that the output folder now holds against `reference`: the rows of tests.csv.

        metric: as in `scores_with`. The default is accuracy, or balanced accuracy if classes are unbalanced.
        names: short names for rows, as in `{"csp_lda": "CSP+LDA"}`.
        """
        from mibci.report import build_report
        from mibci.report.content import TEST_COLUMNS

        return frame(TEST_COLUMNS, build_report(self._store, reference, metric, names).test_rows())

    def write_report(
        self, reference: str | None = None, metric: Choice | None = None, names: Names = None
    ) -> Path:
        """Write the files of `mibci report` for the whole output folder, and return the web page's path."""
        from mibci.report import write_report

        return write_report(self._store, reference, metric, names).page


def load_results(folder: str | PathLike[str] = "outputs") -> Results:
    """The units that `mibci results` lists. It needs no recordings, and runs no stored code."""
    store = Store.existing(absolute(Path(folder)))
    return Results(store, listed_units(store))


def compare(
    folder: str | PathLike[str] = "outputs",
    reference: str | None = None,
    metric: Choice | None = None,
    names: Names = None,
) -> "DataFrame":
    """Short for `load_results(folder).compare(reference, metric, names)`."""
    return load_results(folder).compare(reference, metric, names)


def bundle(
    folder: str | PathLike[str] = "outputs",
    out: str | PathLike[str] | None = None,
    *,
    reference: str | None = None,
    metric: Choice | None = None,
    names: Names = None,
    include: Sequence[str | PathLike[str]] = (),
) -> Path:
    """Write the archive of `mibci bundle`, by default FOLDER.zip in the current folder, and return its path.

    reference, metric, names: as in `Results.compare`. The defaults are those of the folder's last report.
    include: further files of code, such as a notebook.
    """
    from mibci.report.bundle import write_bundle
    from mibci.report.options import Options

    files = [include] if isinstance(include, str | PathLike) else include
    store, options = Store.existing(absolute(Path(folder))), Options(reference, metric, names or {})
    return write_bundle(
        store, absolute(Path(out)) if out else None, options, [absolute(Path(f)) for f in files]
    )


def run(
    model: object = None,
    dataset: object = None,
    protocol: str | None = None,
    *,
    overrides: Overrides = (),
    config_dir: str | PathLike[str] | None = None,
) -> Results:
    """Train the units that the output folder lacks, as `mibci-run` does, and return all of this run's.

    model: a name, a torch module's class or a scikit-learn pipeline.
    dataset: a name, MNE Epochs, a list of them (sessions), a mapping of subjects to either, or a MOABB
        data set.
    protocol: a name, such as "loso" or "kfold".
    overrides: any other settings, such as `["train.max_epochs=20", "output_dir=results"]`. In a mapping,
        parts may be objects: `{"train.max_epochs": 20, "train.loss": MyLoss()}`.
    config_dir: a folder with configs of your own.

    What is left out has the command line's default. Raises UserError for a mistake, and if any unit fails,
    once the others are stored.

    Ctrl-C raises KeyboardInterrupt, and the same call goes on. With `hardware.slurm.wait=false`, the result
    has the units that are stored so far. Progress goes to standard error. A single worker trains in your
    process, and so reseeds torch's global generator. A Hydra program of your own keeps its state.
    """
    settings = composer(model, dataset, protocol, overrides, config_dir)([])
    session = Session(plan_all([settings]))
    session.failures = run_experiments(session.experiments)
    (experiment,) = session.experiments
    for note in experiment.cohort.notes:
        say(f"Note: {note}")
    if failed := session.failed_units():
        heading = (
            f"{len(failed)} of {len(experiment.units)} unit(s) failed. The others are stored in "
            f"{settings.output_dir}, and the same call tries these again."
        )
        error = UserError("\n".join([heading, *failed[:_MOST_FAILURES]]))
        if details := next((f.details for f in session.failures.values() if f.details), None):
            error.add_note(f"\nThe first failure:\n{details}")
        raise error
    return Results(store_of(settings), stored_units(experiment))


def reproduce(
    name: str,
    *,
    rows: Sequence[str] = (),
    columns: Sequence[str] = (),
    metrics: Sequence[str] = (),
    overrides: Sequence[str] = (),
    config_dir: str | PathLike[str] | None = None,
) -> "DataFrame":
    """Train and write a paper's table, as `mibci reproduce` does, and return the rows of its CSV file.

    name: a table, such as "dpmsnet/table4", or a paper for all of its tables.
    rows, columns: only these, by label or by model, data set or protocol.
    metrics: further scores, by name. They get no verdict.

    Raises UserError for a mistake, and if any cell fails, once the tables are written with the others.
    """
    from mibci.papers.cells import Composer, compose_cells, select
    from mibci.papers.filling import COLUMNS
    from mibci.papers.reproduction import fill_tables, publish
    from mibci.papers.schema import find_tables

    folder = None if config_dir is None else Path(config_dir)
    rows, columns, metrics = ([one] if isinstance(one, str) else one for one in (rows, columns, metrics))
    selections = select(find_tables(name, folder, metrics), rows, columns)
    with other_hydra_aside():
        compose_cells(selections, override_words(overrides), Composer(folder))
    reproduction = fill_tables(selections, train=True)
    for filled in reproduction.tables:
        publish(filled, lambda files: say(f"Written to {files}"))
    if reproduction.failed:
        raise UserError("\n".join([f"{name} is written, but incomplete.", *reproduction.complaints]))
    return frame(COLUMNS, (row for filled in reproduction.tables for row in filled.rows()))
