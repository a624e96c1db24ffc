"""A decoder fitted to a new person's recording. docs/transfer.md describes it."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import version
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binomtest

from mibci.checking import build
from mibci.config.parts import parts_of
from mibci.config.recipe import DEFAULTS, shipped
from mibci.data.independence import ties_in, trial_digests
from mibci.data.own.cutting import FileTrials
from mibci.data.own.joining import overlap_groups
from mibci.data.own.read.units import inferred_units
from mibci.data.trials import TrialTable
from mibci.decoding.classifier import caller_undisturbed
from mibci.decoding.decoder import REMEMBERED, Decoder, folder_of, marks, open_model, training_dataset
from mibci.decoding.export import require_free, write_decoder
from mibci.decoding.predict import ReadingOptions, file_trials
from mibci.errors import UserError
from mibci.plain_text import aligned
from mibci.preprocessing.cleaning import Correction
from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.per_trial import calm_rows, fit_correction, inputs_of
from mibci.protocols.groups import Groups
from mibci.settings import TRANSFER_KEYS, HardwareSettings, Settings, TrainSettings, changed, reset
from mibci.store.trained import TrainedModel
from mibci.threads import limited_threads
from mibci.training.learner import EstimatorLearner
from mibci.training.task import Task, TrainingError
from mibci.transfer.fine_tuning import fine_tune, fine_tuning_recipe, recentred
from mibci.units.ingredients import steering

_ENOUGH_PER_CLASS = 20

_TRAINING_SECONDS = 30.0  # leaves the rest of a minute for imports, reading and scoring

FOLDS = 5
_INNER_FOLDS = 3
HARDWARE = HardwareSettings(device="cpu")


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` returns. Printed, it is the command's report. Accuracies run from 0 to 1."""

    decoder: Decoder  # The calibrated one.
    trials: int  # Those with a label.
    independent: int  # Overlapping trials, or a block of one class, count as one.
    before: float  # The given decoder's accuracy on these trials.
    after: float  # The calibrated one's, cross-validated.
    method: str  # 'finetuned', 'refitted' or 'kept'.
    epochs: int  # Of fine-tuning.
    lr: float | None  # Of fine-tuning.
    warnings: tuple[str, ...]  # Reasons to doubt the result.
    notes: tuple[str, ...]  # On how the recording was read.

    def __str__(self) -> str:
        done = {
            "finetuned": f"fine-tuned for {self.epochs} epoch(s) at a rate of {self.lr or 0:g}",
            "refitted": "fitted anew on them alone",
            "kept": "the weights are kept, as fitting anew did no better",
        }[self.method]
        rows = [("", "Accuracy (%)", "95% interval")]
        for name, accuracy in (("Before", self.before), ("After, cross-validated", self.after)):
            hits = round(accuracy * self.independent)
            low, high = binomtest(hits, self.independent).proportion_ci(method="wilson")
            rows.append((name, f"{100 * accuracy:.1f}", f"{100 * low:.0f} to {100 * high:.0f}"))
        lines = [f"Calibrated on {self.trials} trials: {done}.", "", aligned(rows), ""]
        lines += marks(self.decoder)
        lines += [f"Note: {note}" for note in self.notes]
        return "\n".join(lines + [f"WARNING: {warning}" for warning in self.warnings])


def doubts(counts: np.ndarray, hits_before: int, hits_after: int) -> tuple[str, ...]:
    """`counts` is the independent trials of each class, and the hits are among those."""
    total, found = int(counts.sum()), []
    if counts.min() < _ENOUGH_PER_CLASS:
        found.append(
            f"The recording is too short for these scores to be relied on: its rarest class has "
            f"{counts.min()} trials. Record {_ENOUGH_PER_CLASS} or more of each."
        )
    chance = counts.max() / total  # of always answering the commonest class
    if (p := binomtest(hits_after, total, chance, alternative="greater").pvalue) > 0.05:
        found.append(
            f"The calibrated decoder is no better than chance, which is {100 * chance:.1f}% (p = {p:.2f}). "
            "Check the electrodes, the cues and their classes, or record more trials."
        )
    if hits_after < hits_before:
        found.append(
            f"The original decoded {hits_before - hits_after} more of the {total} trials rightly, and may be "
            "the better one to use."
        )
    return tuple(found)


def calibrate(
    decoder: str | PathLike[str],
    file: str | PathLike[str],
    out: str | PathLike[str],
    *,
    epochs: int | None = None,
    lr: float | None = None,
    events: dict[Any, Any] | None = None,
    labels: str | PathLike[str] | None = None,
    sfreq: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | float | None = None,
    stream: str | None = None,
    marker_column: str | int | None = None,
    trial_column: str | int | None = None,
    variables: dict[str, str] | None = None,
    cue_at: float | None = None,
    interleaved: bool = False,
    trust_code: bool = False,
) -> Calibration:
    """Fit the decoder in one folder to a recording's labelled trials, and write the result to another.

    The arguments are those of `mibci calibrate`. Without `epochs`, a network is fine-tuned for those of its
    recipe, or for as many of them as keep the whole within a minute.
    """
    if isinstance(decoder, Decoder):
        raise UserError("Give calibrate the decoder's folder, not the loaded Decoder.")
    source, target = folder_of(Path(decoder)).resolve(), Path(out).expanduser().resolve()
    if target.is_relative_to(source):
        raise UserError(f"--out must lie outside {source}, so that the original stays as it is.")
    require_free(target)
    model, record = open_model(source, trust_code)
    layout = (stream, marker_column, trial_column, variables, cue_at)
    options = ReadingOptions(events, None if labels is None else Path(labels), sfreq, channels, unit, *layout)
    # Without adaptation, which would have to run through the recording once for every fold.
    original = Decoder(replace(model, train=reset(model.train, "adaptation")), record)
    _check_tuning(model, epochs, lr)
    model = replace(model, train=_with_fine_tuning(model.train, record["settings"]["model"], lr))
    if not trust_code and (parts := dict(parts_of(Settings({}, {}, {}, train=model.train)))):
        raise UserError(
            f"Fine-tuning this decoder would import and run the code that {', '.join(parts)} names. If you "
            "trust it, pass --trust-code, or trust_code=True in Python."
        )
    wanted = int(epochs or _recipe_epochs(model))
    trials, notes = file_trials(original, Path(file), options)
    raw, known = (trials.widened or trials).signals, _numbered(trials.labels, original.classes, Path(file))
    digests = trial_digests(trials.eeg)
    if not set(digests).isdisjoint(record["trained_on"]):
        raise UserError(
            f"This decoder has learnt from trials of {Path(file).name}, so no score on them would be a test. "
            "Give a recording that it has not seen, or train it without that one."
        )
    record["trained_on"] = [*record["trained_on"], digests[np.argmax(known >= 0)]]
    groups = _groups(trials, known, model, interleaved, notes)
    trainer = steering(Settings({}, {}, {}, trainer=record["settings"].get("trainer", {})))
    calibrator = Calibrator(
        model, raw, known, groups, wanted, record["epochs"] or model.train.max_epochs, trainer, trials.bad
    )
    rows, settings = calibrator.labelled, Settings(record["settings"]["model"], {}, {}, hardware=HARDWARE)
    with caller_undisturbed(settings), limited_threads(HARDWARE.threads):
        given = model.mended(raw, trials.bad)
        answers = original.predict_proba(given, reference=original.new_reference()).argmax(-1)
        before = answers[rows] == known[rows]
        try:
            if wanted and epochs is None:
                calibrator = replace(calibrator, epochs=calibrator.epochs_within(_TRAINING_SECONDS))
            after, (calibrated, method) = calibrator.cross_validated(), calibrator.fit(rows)
        except TrainingError as error:
            raise UserError(
                f"Fine-tuning diverged. Lower --lr, or check the unit of {Path(file).name}."
            ) from error
    if calibrator.epochs < wanted:
        notes.append(f"the recipe's {wanted} epochs were cut to save time; --epochs {wanted} runs them all")
    if model.train.adaptation != "none":
        notes.append("both scores are without adaptation, which the new decoder keeps")
    if rejected := len(rows) - len(calibrator.calm(rows)):
        notes.append(f"preprocess.reject kept {rejected} trial(s) out of the fitting; all are scored")
    if model.steps.settings.ica == "eog":
        notes.append("the ICA stays as it was trained, since this decoder takes no EOG to fit it anew")
    if record["onnx"]:
        notes.append("the new decoder has no ONNX file; `mibci export --onnx` makes one from it")
    facts: dict[str, Any] = {"trials": len(rows), "method": method, "epochs": calibrator.epochs}
    facts["lr"] = fine_tuning_recipe(model.train, validates=False).lr if wanted else None
    facts |= {"before": float(before.mean()), "after": float(after.mean())}
    record = _new_record(record, training_dataset(original), options, trials.notes, facts)
    written = write_decoder(calibrated, record, target)
    independent = len(set(groups[rows]))
    counts = np.rint(np.bincount(known[rows]) * independent / len(rows)).astype(int)
    warnings = doubts(counts, *(round(hits.mean() * counts.sum()) for hits in (before, after)))
    return Calibration(written, **facts, independent=independent, warnings=warnings, notes=tuple(notes))


def _check_tuning(model: TrainedModel, epochs: object, lr: object) -> None:
    if isinstance(model.learner, EstimatorLearner) and (epochs, lr) != (None, None):
        raise UserError("This is a classical decoder, which has no epochs. Leave out --epochs and --lr.")
    if not (epochs is None or (isinstance(epochs, Integral) and int(epochs) > 0)):
        raise UserError(f"epochs must be a whole number of 1 or more, not {epochs!r}.")
    if not (lr is None or (isinstance(lr, Real) and 0 < float(lr) < np.inf)):
        raise UserError(f"lr must be a positive number, not {lr!r}.")


def _with_fine_tuning(train: TrainSettings, model: dict[str, Any], lr: float | None) -> TrainSettings:
    """A unit that did not fine-tune has not stored how its recipe would, so the model's file says."""
    recipe = DEFAULTS | shipped("model", model["name"])
    if recipe.get("model._target_") == model["_target_"]:
        tuning = {key: recipe[f"train.{key}"] for key in TRANSFER_KEYS}
        train = build(TrainSettings, tuning | changed(train), "train")
    train = reset(train, "callbacks")  # they watched a run, with its validation trials and its folders
    return train if lr is None else replace(train, finetune_lr=float(lr))


def _recipe_epochs(model: TrainedModel) -> int:
    if isinstance(model.learner, EstimatorLearner):
        return 0
    if not model.train.finetune_epochs:
        raise UserError("This decoder's recipe has train.finetune_epochs=0. Give --epochs, such as 30.")
    return fine_tuning_recipe(model.train, validates=False).max_epochs


def _numbered(names: np.ndarray, classes: Sequence[str], file: Path) -> np.ndarray:
    """Each trial's class, or -1. Every fold needs a trial of each class."""
    labels = np.array([classes.index(name) if name in classes else -1 for name in names.tolist()])
    counts = np.bincount(labels[labels >= 0], minlength=len(classes))
    if counts.min() >= FOLDS:
        return labels
    unknown = f"Give the classes of its {(labels < 0).sum()} other trials with --events or --labels."
    if not counts.any():
        found = ", ".join(sorted(set(names.tolist()) - {""})[:10]) or "none"
        raise UserError(
            f"No trial of {file.name} is labelled {' or '.join(classes)} (its labels: {found}). "
            "Give the classes with --events or --labels."
        )
    has = ", ".join(f"{count} of {name}" for name, count in zip(classes, counts, strict=True))
    raise UserError(
        f"{file.name} is too short to calibrate on: that needs {FOLDS} trials of each class, and it has "
        + f"{has}. "
        + (unknown if (labels < 0).any() else "Record more, as with `mibci online --cues 20`.")
    )


def _groups(
    trials: FileTrials, labels: np.ndarray, model: TrainedModel, interleaved: bool, notes: list[str]
) -> np.ndarray:
    """Of the trials that cross-validation must keep together. Every fold needs a group of each class."""
    rows, name = np.flatnonzero(labels >= 0), trials.path.name
    table = TrialTable.of_subject("1", labels[rows], group=overlap_groups(trials)[rows])
    ties = ties_in(trials.eeg[rows], trials.sfreq, table, "unordered" if interleaved else "given")
    table = ties.applied(table)
    counts = np.bincount(
        np.unique([table.label, table.groups()], axis=1)[0]
    )  # the groups that have each class
    if counts.min() < FOLDS:
        raise UserError(
            f"Calibration needs {FOLDS} independent trials of each class, and {name} has {counts.min()} of "
            f"{model.info.classes[counts.argmin()]}: its {ties.account(len(rows))}. "
            + ties.advice("add --interleaved")
        )
    if ties.sorted_sessions and model.steps.settings.alignment == "past":
        raise UserError(
            f"The trials of {name} are sorted by class, and this decoder aligns each by the earlier ones. "
            "Save them in the order of recording."
        )
    if ties.n_groups < len(rows):
        notes.append(f"{ties.account(len(rows))}; no fold parts those")
    groups = np.full(len(labels), -1)
    groups[rows] = table.groups()
    return groups


def _new_record(
    record: dict[str, Any],
    usual: dict[str, Any],
    options: ReadingOptions,
    notes: Sequence[str],
    facts: dict[str, Any],
) -> dict[str, Any]:
    """The person's later recordings are read as this one was."""
    settings = record["settings"]
    given = {key: value for key in REMEMBERED if (value := getattr(options, key))}
    if units := inferred_units(notes):
        given["inferred_units"] = units
    if given:
        settings = settings | {"dataset": usual | {"name": "files"} | given}
    calibrations = [*record["calibrations"], facts]
    return record | {"mibci": version("mibci"), "settings": settings, "calibrations": calibrations}


@dataclass(frozen=True)
class Calibrator:
    """`rows` are labelled trials of the recording. No method reads the labels of any others."""

    model: TrainedModel
    raw: np.ndarray  # the whole recording's trials, in time order
    labels: np.ndarray  # -1 where unknown
    groups: np.ndarray  # trials that are not independent share a number
    epochs: int  # of fine-tuning; 0 for a classical decoder
    epochs_before: int
    trainer: dict[str, Any] = field(default_factory=dict)
    marked: Sequence[str] = ()  # channels, as bad
    _corrections: dict[bytes, Correction] = field(default_factory=dict)  # by the rows of their fit

    @property
    def labelled(self) -> np.ndarray:
        return np.flatnonzero(self.labels >= 0)

    def cross_validated(self) -> np.ndarray:
        """Whether each labelled trial is decoded rightly after calibration on the other folds."""
        hits = np.zeros(len(self.labels), dtype=bool)
        for training, test in self._folds(self.labelled, FOLDS):
            hits[test] = self._hits(self.fit(training)[0], test)
        return hits[self.labelled]

    def fit(self, rows: np.ndarray) -> tuple[TrainedModel, str]:
        """The calibrated model, and the method."""
        if self.epochs:
            model, task = self._start(rows)
            fine_tune(model.learner, task, self._table(task.inputs.rows), self.epochs_before)
            return model, "finetuned"
        # A classical decoder cannot be trained on, and no longer has its trials: it is kept, or replaced.
        kept = self._start(rows)[0]
        anew = sum(
            self._hits(self._refitted(own), test).sum() for own, test in self._folds(rows, _INNER_FOLDS)
        )
        if anew > self._hits(kept, rows).sum():
            return self._refitted(rows), "refitted"
        return kept, "kept"

    def epochs_within(self, seconds: float) -> int:
        """As many of `epochs` as cross-validation and the last fit have the processor time for; 1 or more."""
        for _ in range(2):  # the first try also pays for imports
            started = time.process_time()
            replace(self, epochs=1).fit(self.labelled)
            # The folds' training trials add up to FOLDS - 1 times the recording.
            affordable = int(seconds / (FOLDS * max(time.process_time() - started, 1e-3)))
            if affordable >= self.epochs:
                break
        return max(1, min(affordable, self.epochs))

    def _refitted(self, rows: np.ndarray) -> TrainedModel:
        model, task = self._start(rows)
        model.learner.fit(task)
        return model

    def _start(self, rows: np.ndarray) -> tuple[TrainedModel, Task]:
        """A copy of the model, recentred on these trials, and the task of learning them."""
        model, correction = self.model, self._correction(rows)
        table = self._table(rows := self.calm(rows))
        steps, inputs = recentred(model.steps, self._inputs(correction).only(rows), table, correction)
        warmup = model.train.warmup_epochs * self.epochs // model.train.max_epochs
        train = replace(model.train, max_epochs=self.epochs or 1, max_steps=None, finetune_epochs=self.epochs)
        train = replace(train, warmup_epochs=min(warmup, train.max_epochs - 1))
        task = Task(inputs, table.label, np.zeros(len(rows), dtype=bool), model.windows, train, HARDWARE, 0)
        return replace(model, steps=steps, learner=model.learner.copy()), replace(task, trainer=self.trainer)

    def _hits(self, model: TrainedModel, rows: np.ndarray) -> np.ndarray:
        """The trials are aligned as in a run through the whole recording."""
        inputs = model.steps.apply(self._inputs(model.steps.correction)).only(rows)
        return model.learner.predict(inputs, model.windows).mean(axis=1).argmax(-1) == self.labels[rows]

    def _folds(self, rows: np.ndarray, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each fold is a stretch in time of every class, since neighbouring trials are alike."""
        groups = Groups.among(self._table(np.arange(len(self.labels))), rows)
        for stretches in zip(*(np.array_split(members, count) for members in groups.by_class()), strict=True):
            if len(tested := np.concatenate(stretches)):
                yield groups.divide(tested)

    def _table(self, rows: np.ndarray) -> TrialTable:
        return TrialTable.of_subject("1", self.labels[rows], group=self.groups[rows])

    def calm(self, rows: np.ndarray) -> np.ndarray:
        """Those that preprocess.reject leaves to learn from."""
        given = (self.model.steps.settings, self.model.info, self._correction(rows))
        return rows[calm_rows(self.raw[rows], self.labels[rows], *given)]

    def _correction(self, rows: np.ndarray) -> Correction:
        model, settings = self.model, self.model.steps.settings
        bad = model.bad_channels(self.marked)
        if settings.ica == "eog" or not settings.learns_eyes:  # that decoder is given no EOG to fit ICA by
            return model.steps.correction.completed(settings, model.info, bad)
        if rows.tobytes() not in self._corrections:
            self._corrections[rows.tobytes()] = fit_correction(self.raw[rows], settings, model.info, bad)
        return self._corrections[rows.tobytes()]

    def _inputs(self, correction: Correction) -> Inputs:
        """What is learnt of the eyes differs from fold to fold."""
        if not self.model.steps.settings.learns_eyes:
            return self._filtered
        return inputs_of(self.raw, self.model.steps.settings, self.model.info, correction)

    @cached_property
    def _filtered(self) -> Inputs:
        return inputs_of(
            self.raw, self.model.steps.settings, self.model.info, self._correction(self.labelled)
        )
