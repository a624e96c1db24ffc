"""A trained model that takes raw trials. docs/decoders.md describes it and its folder."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mibci.data.own.read.units import inferred_units
from mibci.data.own.recording import FileSignals, Recording
from mibci.data.signal import SignalInfo, margin_samples
from mibci.decoding.calls import Calls
from mibci.decoding.given_trials import conformed, marked_bad
from mibci.errors import UserError
from mibci.results.marks import ADAPTATIONS, ALIGNMENTS, LEAKY_DECODER
from mibci.settings import is_leaky
from mibci.store import soundness
from mibci.store import units as store
from mibci.store.trained import TrainedModel
from mibci.transfer.adaptation import RecordingSoFar
from mibci.units.starting import people_in

Signals = TypeVar("Signals", bound=FileSignals)
FORMAT = 1
RECORD = store.DECODER
REMEMBERED = ("events", "unit", "stream", "marker_column", "trial_column", "variables", "cue_at")
_READING_SETTINGS = ("name", "channels", "pattern", *REMEMBERED)


class Decoder:
    """A trained model, from `load_decoder`. It takes unfiltered trials, and preprocesses them as in training.

    classes: Their names, in the order of the probabilities.
    channels: Those that a trial must have, in order.
    eog: The last of `channels`. They serve to remove the eyes, and the model sees the rest.
    sfreq, n_samples: The rate in Hz, and the length of a trial.
    tmin, tmax: A trial runs from `tmin` seconds after the cue up to but not including `tmax`.
    margins: The seconds at either end of a trial that only the filters see. The window includes them.
    alignment, adaptation: The settings `preprocess.alignment` and `train.adaptation`.
    simulated: Whether it was trained on simulated data.
    """

    def __init__(self, model: TrainedModel, record: dict[str, Any]) -> None:
        self._model, self._record = model, record
        self._calls = Calls(model, record["tested_lengths"])
        info = model.taken
        self.classes, self.channels, self.sfreq = info.classes, info.channels, info.sfreq
        self.eog = info.eog
        self.tmin, self.tmax, self.n_samples = info.tmin, info.tmax, info.n_samples
        before, after = margin_samples(model.margins, info.sfreq)
        self.margins = (before / info.sfreq, after / info.sfreq)
        self.alignment: str = model.steps.settings.alignment
        self.adaptation: str = model.train.adaptation
        self.simulated: bool = record["simulated"]

    def __repr__(self) -> str:
        eog = f" ({len(self.eog)} EOG)" * bool(self.eog)
        more = f", adapting by {self.adaptation}" * (self.adaptation != "none")
        more += ", calibrated" * bool(self._record["calibrations"])
        more += ", trained on simulated data" * self.simulated
        return (
            f"<Decoder {self._record['settings']['model']['name']}: {', '.join(self.classes)} from "
            f"{len(self.channels)} channels{eog} at {self.sfreq:g} Hz, "
            f"{self.tmin:g} to {self.tmax:g} s from the cue{more}>"
        )

    def new_reference(self) -> RecordingSoFar:
        """Pass it to successive calls on one recording, and they are answered as the whole would be."""
        return RecordingSoFar()

    def new_session(self) -> None:
        """Forget the trials of earlier short calls, as for another day or person."""
        self._calls.forget()

    def predict_proba(
        self,
        trials: Any,
        *,
        channels: Sequence[str] | None = None,
        sfreq: float | None = None,
        reference: RecordingSoFar | None = None,
    ) -> np.ndarray:
        """(trials, classes) probabilities, or (classes,) for one trial.

        `trials` is (trials, channels, samples) or (channels, samples) in microvolts, from `tmin` to `tmax`;
        or MNE Epochs. Give `channels` and `sfreq` where they differ from the decoder's. Under alignment
        `past` or `all`, and under adaptation, give a session's trials in time order, at once or in parts.
        """
        signals, single = self._given(trials, channels, sfreq)
        if not len(signals):
            return np.empty((0, len(self.classes)), np.float32)
        probabilities = self._calls.take(signals, reference).probabilities.copy()
        if not np.isfinite(probabilities).all():
            raise UserError("The model gives no finite probabilities. Check the signal's unit and channels.")
        return probabilities[0] if single else probabilities

    def predict(
        self,
        trials: Any,
        *,
        channels: Sequence[str] | None = None,
        sfreq: float | None = None,
        reference: RecordingSoFar | None = None,
    ) -> np.ndarray:
        """The name of each trial's likeliest class. The arguments are those of `predict_proba`."""
        probabilities = self.predict_proba(trials, channels=channels, sfreq=sfreq, reference=reference)
        return np.array(self.classes)[probabilities.argmax(-1)]

    def network_inputs(
        self,
        trials: Any,
        *,
        channels: Sequence[str] | None = None,
        sfreq: float | None = None,
        reference: RecordingSoFar | None = None,
    ) -> dict[str, np.ndarray]:
        """The preprocessed trials as network.onnx takes them: a row per trial, or per window of each."""
        signals, windows = self._given(trials, channels, sfreq)[0], self._model.windows
        x, *graphs = self._calls.take(signals, reference).inputs.take(np.arange(len(signals)))
        graph = {"graph": np.repeat(graphs[0], windows.count, axis=0)} if graphs else {}
        return {"signals": windows.cut(x).astype(np.float32)} | graph

    def _given(
        self, trials: Any, channels: Sequence[str] | None, sfreq: float | None
    ) -> tuple[np.ndarray, bool]:
        signals, single = conformed(trials, self._model.taken, channels, sfreq)
        return self._model.mended(signals, marked_bad(trials)), single


def load_decoder(path: str | PathLike[str], *, trust_code: bool = False) -> Decoder:
    """Open an exported decoder, a unit's folder, or an output folder that holds one unit.

    A model from outside mibci, and preprocess.steps, are Python code, which is run only with `trust_code`.
    """
    return Decoder(*open_model(Path(path), trust_code))


def open_model(path: Path, trust_code: bool) -> tuple[TrainedModel, dict[str, Any]]:
    """The model, with its record in a decoder's format."""
    folder = folder_of(path)
    try:
        if (folder / RECORD).is_file():
            record = soundness.read_record(folder / RECORD, FORMAT, soundness.DECODER)
            soundness.check_sums(folder.iterdir(), record)
        else:
            unit = _only_unit(folder)
            unit.check_sums()
            folder, record = unit.folder, _record_of(unit)
        return TrainedModel.load(folder, record, trust_code), record
    except soundness.Damaged as damage:
        raise UserError(f"{damage} Restore it from a copy, or train and export it again.") from damage
    except (KeyError, TypeError) as error:
        raise UserError(
            f"The record in {folder} is damaged ({error!r}). Restore it, or export again."
        ) from error


def folder_of(path: Path) -> Path:
    """A record's file stands for its folder."""
    path = path.expanduser()
    return path.parent if path.name in (RECORD, store.RECORD) else path


def marks(decoder: Decoder) -> list[str]:
    """What must be said wherever this decoder's answers are shown."""
    said = ["This decoder was trained on SIMULATED data, not on real EEG."] * decoder.simulated
    if decoder.alignment in ("past", "all"):
        said.append(f"Alignment: {ALIGNMENTS[decoder.alignment]}.")
    if decoder.adaptation != "none":
        said.append(f"Adaptation: {ADAPTATIONS[decoder.adaptation]}.")
    if (settings := decoder._model.steps.settings).interpolate:
        always = ", ".join(decoder._model.bad_channels()) or "no channel"
        said.append(f"It always interpolates {always}, and otherwise what a file or Epochs mark as bad.")
    if settings.reject_test:
        said.append("It answers every trial, though its unit was scored without the rejected ones.")
    return said + [LEAKY_DECODER] * decoder._record["leaky"]


def decoded_window(decoder: Decoder) -> SignalInfo:
    """Describes its trials without their margins."""
    return decoder._model.info


def has_learnt_from(decoder: Decoder, digests: Iterable[int | None]) -> bool:
    """By `trial_digests` of a whole recording. False proves nothing: an edited copy has other digests."""
    return not set(decoder._record["trained_on"]).isdisjoint(digests)


def as_trained_on(decoder: Decoder | None, recording: Recording) -> Recording:
    """A file as training would have read it, by which its trials are known."""
    interpolates = decoder and decoder._model.steps.settings.interpolate
    return recording.to_be_interpolated() if interpolates else recording


def mended(decoder: Decoder | None, file: Signals) -> Signals:
    """In the decoder's channels, with those that it marks as bad interpolated if the decoder does that."""
    return replace(file, signals=decoder._model.mended(file.signals, file.bad)) if decoder else file


def calls_of(decoder: Decoder) -> Calls:
    return decoder._calls


def training_dataset(decoder: Decoder) -> dict[str, Any]:
    """The `dataset` settings that say how the training files were read, if they were a lab's own."""
    dataset = decoder._record["settings"]["dataset"]
    return dataset if dataset.get("name") == "files" else {}


def _only_unit(folder: Path) -> store.StoredUnit:
    if (folder / store.RECORD).is_file():
        return store.StoredUnit.open(folder)
    units = list(folder.glob(f"units/*/{store.RECORD}"))
    if len(units) == 1:
        return store.StoredUnit.open(units[0].parent)
    if units:
        raise UserError(
            f"{folder} holds {len(units)} units. Give one's folder: `mibci results {folder}` lists them."
        )
    state = "is neither a decoder's nor a unit's folder" if folder.exists() else "does not exist"
    raise UserError(f"{folder} {state}. Give a folder from `mibci export`, or a `unit` of `mibci results`.")


def _tested_lengths(unit: store.StoredUnit) -> list[int]:
    try:
        tested = unit.predictions()
    except soundness.Damaged:  # the model still answers
        return []
    whole_subjects = unit.settings["preprocess"]["alignment_scope"] == "subject"
    sessions = tested["session"] * (not whole_subjects)
    return sorted(set(Counter(zip(tested["subject"].tolist(), sessions.tolist(), strict=True)).values()))


def _record_of(unit: store.StoredUnit) -> dict[str, Any]:
    """Only named parts are carried over, since a unit's record also says where the recordings lay.

    format: 1, counted apart from a unit's. A newer one is refused.
    mibci, unit, n_train, epochs: The version that wrote it, the unit's key, and its numbers of training
        trials and epochs.
    trained_on, people: Hashes of a trial from each run, and of the subjects, that it has learnt from. `mibci
        calibrate` and `train.pretrained` refuse by them.
    tested_lengths: The numbers of trials in the recordings that the unit was tested on.
    calibrations: For each `mibci calibrate`, its `trials`, `method`, `epochs`, `lr`, `before` and `after`.
    simulated, leaky: Whether the unit had simulated data, or `protocol.leaky`. The commands then say so.
    old_defaults: Whether it was trained under the
        [earlier defaults](docs/reference/files.md#earlier-defaults).
    signal: As in a unit's record.
    settings: `model`, `preprocess`, `train` and any `trainer`. Of `dataset`, only its name and how its files
        are read.
    checksum, checksums: The CRC-32 of this record, and of each other file. A decoder that fails one is
        refused.
    onnx: `null`, or the shapes of the `inputs` (`signals` in float32, and for some models a boolean `graph`)
        and `outputs` (`logits`), and the `difference` that the check found.
    """
    dataset = unit.settings["dataset"]
    reading = {key: dataset[key] for key in _READING_SETTINGS if key in dataset}
    if units := inferred_units(unit.record["data"]["notes"]):
        reading["inferred_units"] = units
    settings = {section: unit.settings[section] for section in ("model", "preprocess", "train")}
    settings |= {"trainer": unit.settings["trainer"]} if unit.settings.get("trainer") else {}
    if start := settings["train"].get("pretrained"):
        settings["train"] = settings["train"] | {"pretrained": Path(start).name}
    return {
        "format": FORMAT,
        "mibci": version("mibci"),
        "unit": unit.key,
        "simulated": unit.record["data"]["simulated"],
        "leaky": is_leaky(unit.settings),
        "n_train": unit.record["n_train"],
        "epochs": unit.record["epochs"],
        "trained_on": unit.record["data"]["trained_on"],
        "people": people_in(unit.record),
        "tested_lengths": _tested_lengths(unit),
        "calibrations": [],
        "old_defaults": unit.record["old_defaults"],
        "signal": unit.record["signal"],
        "settings": settings | {"dataset": reading},
        "onnx": None,
    }
