"""One audit, from settings to stored findings."""

from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from mibci.auditing.probing import material_of, run_probes
from mibci.auditing.retraining import VARIANTS, Compose, plan_variant, retraining_rows
from mibci.auditing.sentences import method_notes, sentences
from mibci.auditing.showing import as_text, draw
from mibci.config.from_python import composer
from mibci.errors import UserError
from mibci.execution.execute import check_hardware, run_experiments
from mibci.execution.jobs import store_of
from mibci.execution.session import Session
from mibci.news import say
from mibci.plain_text import Row
from mibci.results.description import name_of
from mibci.results.naming import subject_list
from mibci.results.scores import frame
from mibci.store.audits import COLUMNS, FIGURE, Findings, stored_audits, write_findings
from mibci.tracking.process import check_login_before_fetching, mirrored
from mibci.units.plan import plan_experiment
from mibci.units.unit import Experiment, recipe_of

if TYPE_CHECKING:
    from pandas import DataFrame


class Audit:
    """What `mibci.audit` found. Printing it gives the tables and sentences of `mibci audit`."""

    def __init__(self, findings: Findings, folder: Path) -> None:
        self._findings, self._folder = findings, folder

    def __repr__(self) -> str:
        return as_text(self._findings)

    @property
    def sentences(self) -> list[str]:
        """The findings in words."""
        return list(self._findings.sentences)

    @property
    def figure(self) -> Path:
        """The path of a PNG file, with the CSV files beside it."""
        return self._folder / FIGURE

    @cached_property
    def probes(self) -> "DataFrame":
        """The rows of probes.csv: one per probe, over all subjects. Scores run from 0 to 1."""
        return self._frame("probes")

    @cached_property
    def subjects(self) -> "DataFrame":
        """The rows of subjects.csv: one per probe and subject."""
        return self._frame("subjects")

    @cached_property
    def retraining(self) -> "DataFrame":
        """The rows of retraining.csv: the model as given, and without each suspect."""
        return self._frame("retraining")

    def _frame(self, table: str) -> "DataFrame":
        return frame(COLUMNS[table], self._findings.rows(table))


def audit(
    model: object = None,
    dataset: object = None,
    protocol: str | None = None,
    *,
    overrides: Sequence[str] = (),
    config_dir: str | PathLike[str] | None = None,
    retrain: bool = False,
) -> Audit:
    """Probe what a decoder could be reading on this experiment's folds, as `mibci audit` does.

    The arguments are those of `mibci.run`. With `retrain`, the model is also trained without each suspect.
    Raises UserError for a mistake, and if any unit fails, once the audit is stored.
    """
    result, failed = run_audit(composer(model, dataset, protocol, overrides, config_dir), retrain)
    if failed:
        raise UserError("\n".join([f"The audit is stored, but {len(failed)} unit(s) failed.", *failed]))
    return result


def run_audit(compose: Compose, retrain: bool) -> tuple[Audit, list[str]]:
    """The audit, and a line for each unit that failed. The probes are stored before any training starts."""
    settings = compose([])
    if retrain:
        check_hardware(settings)
    check_login_before_fetching([settings])
    given, store = plan_experiment(settings, say), store_of(settings)
    for note in given.cohort.notes:
        say(f"Note: {note}")
    store.root.mkdir(parents=True, exist_ok=True)
    material = material_of(given)
    say(f"Probing {len(material.table):,} trials on {len(material.folds):,} fold(s).")
    probed, n_classes = run_probes(material), len(given.cohort.info.classes)

    def stored(retraining: list[Row]) -> Audit:
        findings = Findings(
            key=given.key,
            title=_title(given),
            settings=given.description,
            simulated=given.cohort.simulated,
            probes=probed.probes,
            subjects=probed.subjects,
            retraining=retraining,
            sentences=sentences(probed, retraining, settings.model["name"], n_classes),
            notes=method_notes(probed, material),
            fingerprints=given.cohort.fingerprints,
        )
        write_findings(findings, store, as_text(findings), draw(findings))
        return Audit(findings, findings.folder(store))

    # The key names the model and its data, so an earlier retraining still holds.
    earlier = [row for found in stored_audits(store, given.key) for row in found.retraining[1:]]
    own = retraining_rows(given, [], {})
    result, session = stored(own + earlier if earlier or "accuracy" in own[0] else []), Session([given])
    if retrain:
        variants = [plan_variant(name, given, compose) for name in VARIANTS]
        session.experiments += [variant.experiment for variant in variants if variant.experiment]
        session.failures = run_experiments(session.experiments, skip_invalid=True)
        result = stored(retraining_rows(given, variants, session.failures))
    with mirrored([given]):
        return result, session.failed_units()


def _title(experiment: Experiment) -> str:
    name, subjects = name_of(experiment.description, recipe_of(experiment)), experiment.cohort.entries
    return f"{name}, subject{'s' * (len(subjects) > 1)} {subject_list(subjects)}"
