"""The commands that look into experiments: their progress, their scores, and what lies behind those."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from mibci.cli.command import (
    Declaration,
    argument,
    command,
    config_dir,
    group,
    one_of,
    overrides,
    overrides_and_paths,
    switch,
)
from mibci.errors import UserError
from mibci.news import say

_OUTPUTS = Path("outputs")
_METRICS = "auc, balanced_accuracy, f1, positive_f1, kappa, itr, log_loss, accuracy, or MODULE.FUNCTION"
_FOR_STORED_RUNS = {
    "--only": ("WORDS", "the experiments with these words in their name, as in 'dssicnn loso'"),
    "--data-dir": ("DIR", "where the data sets are now (default: where they were)"),
    "--path": ("PATH", "where the recordings of dataset.path are now"),
    "--labels": ("PATH", "where the files of dataset.labels are now"),
    "--cache-dir": ("DIR", "the cache of cut trials (default: the user's cache folder)"),
}


def _output_dir(what: str = "a run's output_dir") -> Declaration:
    return argument("folder", "DIR", f"{what} (default: {_OUTPUTS})", type=Path, nargs="?", default=_OUTPUTS)


@command(_output_dir())
def status(arguments: Namespace) -> None:
    """Show which units are done, running, queued, failed or missing."""
    from mibci.execution.status_text import status_text
    from mibci.store.units import Store

    print(status_text(Store.existing(arguments.folder)))


@command(
    _output_dir("a run's output_dir, or one unit"),
    one_of(
        switch("--trials", "one row per test trial, with its probabilities"),
        argument("--metric", "NAME", f"a further column, and may be repeated: {_METRICS}", action="append"),
    ),
    switch("--tried", "also the units that a search passed over"),
)
def results(arguments: Namespace) -> None:
    """Print stored scores as CSV, one row per unit and test subject."""
    from mibci.plain_text import write_csv
    from mibci.results.naming import listed_units, named_in
    from mibci.results.scores import in_reading_order, score_table, trial_columns, trial_rows
    from mibci.store.units import RECORD, Store, units_under

    if (arguments.folder / RECORD).is_file():
        above = arguments.folder.resolve().parent
        units = named_in(
            Store(above.parent) if above.name == "units" else None, units_under(arguments.folder)
        )
    else:
        units = in_reading_order(listed_units(Store.existing(arguments.folder), tried=arguments.tried))
    if arguments.trials:
        write_csv(sys.stdout, trial_columns(units), (row for unit in units for row in trial_rows(unit)))
    else:
        write_csv(sys.stdout, *score_table(units, arguments.metric or ()))


_FOR_A_REPORT = (
    argument("--reference", "MODEL", "what the others are tested against: a model, or a row's name"),
    argument("--metric", "NAME", f"what the tables, tests and plots go by: {_METRICS}"),
    argument(
        "--name",
        ("ROW", "NAME"),
        "a short name for a model, a row or a condition; may be repeated",
        nargs=2,
        action="append",
        default=[],
    ),
)


@command(
    _output_dir(),
    *_FOR_A_REPORT,
    switch("--wandb", "also log the tables to Weights & Biases"),
)
def report(arguments: Namespace) -> None:
    """Compare the runs in an output folder, and write tables, paired tests and a web page.

      mibci report outputs
      mibci report outputs --reference eegnet --metric auc
      mibci report outputs --reference "dssicnn train.lr=0.001"
      mibci report outputs --name csp_lda CSP+LDA --name "eegnet train.lr=0.01" "EEGNet, fast"

    The default metric is accuracy, or balanced accuracy where the classes are unbalanced.
    Writes DIR/report/: index.html, overview.pdf, CSV files, and LaTeX that fits an IEEE column or page.
    """
    from mibci.report import write_report
    from mibci.store.units import Store

    store = Store.existing(arguments.folder)
    report = write_report(store, arguments.reference, arguments.metric, dict(arguments.name))
    print(f"{report.text()}\n\nWritten to {report.page}, with CSV and LaTeX beside it.")
    if arguments.wandb:
        from mibci.tracking.ledger import last_logger
        from mibci.tracking.process import log_tables

        tables = {
            "summary": report.summary_rows(),
            "subjects": report.subject_rows(),
            "tests": report.test_rows(),
        }
        log_tables("report", tables, last_logger(report.store), report.store.root)


@command(
    _output_dir(),
    argument("--out", "FILE", "default: DIR.zip in the current folder", type=Path),
    argument(
        "--include",
        "FILE",
        "further code, such as a notebook; may be repeated",
        type=Path,
        action="append",
        default=[],
    ),
    group("as for `mibci report` (default: as in the last report)", *_FOR_A_REPORT),
    group(
        "for reviewers",
        argument(
            "--check", "FILE", "make this bundle's tables again from its predictions, and compare", type=Path
        ),
        switch("--trust-code", "with --check: run the authors' own metric, if they have one"),
    ),
)
def bundle(arguments: Namespace) -> None:
    """Write one archive of a study for reviewers, with no EEG in it.

      mibci bundle outputs --out study.zip
      mibci bundle --check study.zip

    It holds the settings, versions, commands, your code, the predictions and the tables.
    """
    from mibci.report.bundle import check_bundle, write_bundle
    from mibci.report.options import Options
    from mibci.store.units import Store

    options = Options(arguments.reference, arguments.metric, dict(arguments.name))
    if not arguments.check:
        archive = write_bundle(Store.existing(arguments.folder), arguments.out, options, arguments.include)
        print(f"Written to {archive} ({archive.stat().st_size / 1e6:.1f} MB).")
        print(
            "Known forms of secrets and paths are taken out. Read its README.md and code/ before you send it."
        )
    elif options.flags or arguments.out or arguments.include or arguments.folder != _OUTPUTS:
        raise UserError(
            "--check takes all else from the bundle. Give only the archive, and any --trust-code."
        )
    else:
        same = check_bundle(arguments.check, trust_code=arguments.trust_code)
        print(f"All {len(same)} files of tables come out the same from the predictions in {arguments.check}.")


@command(
    _output_dir(),
    argument("--project", "PROJECT", "default: WANDB_PROJECT, or mibci"),
    argument("--entity", "ENTITY", "the team or user that owns the project"),
    argument("--group", "GROUP", "W&B's group for the runs"),
    switch("--offline", "write W&B's files under DIR/wandb, and send nothing"),
    switch("--tensorboard", "write event files under DIR/tensorboard instead"),
)
def sync(arguments: Namespace) -> int:
    """Mirror a folder of results to Weights & Biases, or for TensorBoard.

    Each experiment is one run, and only what is new is sent.
    Without a flag, an experiment goes where it went before.
    """
    from mibci.settings import LoggerSettings
    from mibci.store.units import Store
    from mibci.tracking.process import sync

    logger = LoggerSettings("wandb", arguments.project, arguments.entity, arguments.group, arguments.offline)
    if arguments.tensorboard:
        if logger != LoggerSettings("wandb"):
            raise UserError("--project, --entity, --group and --offline are for W&B. Leave them out.")
        logger = LoggerSettings("tensorboard")
    return 0 if sync(Store.existing(arguments.folder), logger) else 1


@command(
    overrides("as for mibci-run, without sweeps"),
    switch(
        "--retrain", "also train the model as given, on the rhythms only, without the cue and without the EOG"
    ),
    config_dir(),
)
def audit(arguments: Namespace) -> int:
    """Test whether the class can be read from the eyes, the cue or the trials' order rather than the brain.

      mibci audit dataset=bciciv2a protocol=loso
      mibci audit model=eegnet dataset=bciciv2b --retrain

    Takes the overrides of mibci-run, and runs seven cheap probes on that experiment's folds. Writes
    probes.csv, subjects.csv, retraining.csv, summary.txt and audit.png to output_dir/audit/.
    """
    from mibci.auditing.audit import run_audit
    from mibci.config.compose import compose_settings
    from mibci.settings import Settings

    def compose(further: Sequence[str]) -> Settings:
        try:
            return compose_settings([*arguments.overrides, *further], arguments.config_dir)
        except UserError as error:
            remedy = str(error).replace("Add -m to sweep over the values", "Audit one experiment at a time")
            raise UserError(remedy) from error

    found, failed = run_audit(compose, arguments.retrain)
    print(f"{found}\n\nWritten to {found.figure.parents[1]}.", flush=True)
    if failed:
        say("\n".join([f"\n{len(failed)} unit(s) failed. The same command tries them again.", *failed]))
    return int(bool(failed))


@command(
    argument(
        "words",
        "DIR|KEY=VALUE",
        "an output_dir (default: outputs), a unit's folder, or overrides as for mibci-run",
        nargs="*",
    ),
    argument("--subjects", "LIST", "such as 1,4 or all (default: 12 for averages, 2 for single models)"),
    *(argument(flag, *shown) for flag, shown in _FOR_STORED_RUNS.items()),
    switch("--trust-code", "import models and data sets from outside mibci"),
    config_dir("a folder with your own configs and modules"),
)
def explain(arguments: Namespace) -> None:
    """Draw what stored models learnt, or a data set's ERD/ERS before any training.

      mibci explain outputs                                  every experiment of an output folder
      mibci explain outputs --only dssicnn --subjects 3,7
      mibci explain outputs/units/KEY                        one unit
      mibci explain dataset=physionet dataset.subjects=[1]   check labels and timing

    Writes PNG, PDF and CSV files under DIR/explain/, and adds the figures to DIR/report/index.html.
    """
    words, folder = _to_explain(arguments)
    from mibci.config.compose import compose_settings, make_importable
    from mibci.explain.explainer import Choice, Explainer
    from mibci.explain.reopening import Reopener
    from mibci.report import refresh_report
    from mibci.store.units import RECORD, Store

    named = [name.strip() for name in (arguments.subjects or "").strip("[]").split(",") if name.strip()]
    choice = Choice(everyone=True) if named == ["all"] else Choice(named)
    places = (arguments.data_dir, arguments.cache_dir, arguments.path, arguments.labels)
    explainer = Explainer(choice, Reopener(*places, arguments.trust_code))
    if words:
        root = explainer.data_set(compose_settings(words, arguments.config_dir))
    else:
        if arguments.trust_code:
            make_importable(arguments.config_dir and arguments.config_dir.absolute())
        root = explainer.folder(folder, arguments.only)
    for gallery in explainer.galleries:
        where = f" in {gallery.folder}" if gallery.figures else ""
        print(f"{gallery.title}: {len(gallery.figures)} figure(s){where}")
        for note in gallery.left_out:
            print(f"  {note}")
    if explainer.galleries and any(root.glob(f"units/*/{RECORD}")):
        print(f"\nThe figures and their captions are in {refresh_report(Store(root)).page}.")
    elif explainer.galleries:
        print("\nThe captions are in figures.json, beside the figures.")
    if explainer.refusals:
        raise UserError("\n".join(dict.fromkeys(explainer.refusals)))


def _to_explain(arguments: Namespace) -> tuple[list[str], Path]:
    """The overrides, or else the folder. Mistakes are caught here, before the slow imports."""
    from mibci.store.units import RECORD, Store

    words, folders = overrides_and_paths(arguments.words)
    if len(folders) + bool(words) > 1:
        raise UserError(
            "Give one folder, or overrides such as dataset=physionet. A folder takes no overrides."
        )
    if words and not any(word.startswith("dataset") for word in words):
        raise UserError("Name a data set, as in dataset=physionet, or give the output_dir of a run.")
    for flag in _FOR_STORED_RUNS if words else ():
        if getattr(arguments, flag[2:].replace("-", "_")):
            raise UserError(
                f"{flag} is for stored runs. With overrides, set data_dir, cache_dir or dataset.path."
            )
    folder = Path(folders[0]).expanduser() if folders else _OUTPUTS
    if not words and not (folder / RECORD).is_file():
        Store.existing(folder)
    return words, folder
