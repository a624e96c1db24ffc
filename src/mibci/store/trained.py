"""A fitted model with its preprocessing in files: a unit's, a decoder's, or one that units start from."""

import sys
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

from mibci.atomic import locked, remove, write_json, written_aside
from mibci.checking import CODE, build
from mibci.data.signal import Margins, SignalInfo
from mibci.errors import UserError
from mibci.models.estimator import Arrays
from mibci.news import say
from mibci.preprocessing.cleaning import Correction, bad_channels, interpolation
from mibci.preprocessing.fitted import FittedSteps, Inputs
from mibci.preprocessing.geometry import Windows, margins_of
from mibci.preprocessing.own_steps import OwnSteps
from mibci.preprocessing.per_trial import inputs_of
from mibci.settings import PreprocessSettings, TrainSettings
from mibci.store import migrate
from mibci.store.soundness import FORMAT, Damaged, check_sum, checksums, read_record, reading
from mibci.store.units import PICKLE, PREPROCESSING, STEPS, WEIGHTS, Store, unit_lock
from mibci.training.building import make_learner
from mibci.training.learner import Learner
from mibci.training.pinned import Given, is_users
from mibci.training.task import History
from mibci.transfer.adaptation import RecordingSoFar, adapted_answers
from mibci.user_modules import search_also

_RECORD = "pretrained.json"
_SHAPE = {"history": {"curve": [dict]}, "checksums": {WEIGHTS: int, PREPROCESSING: int}}


@dataclass(frozen=True)
class TrainedModel:
    info: SignalInfo
    steps: FittedSteps
    learner: Learner
    train: TrainSettings = field(default_factory=TrainSettings)  # says how it adapts

    @property
    def windows(self) -> Windows:
        return self.steps.windows(self.info)

    @property
    def margins(self) -> Margins:
        return margins_of(self.steps.settings)

    @property
    def taken(self) -> SignalInfo:
        """Describes what `prepare` takes: the trials with their margins."""
        return self.info.widened(self.margins)

    def bad_channels(self, marked: Collection[str] = ()) -> tuple[str, ...]:
        """Those that it always interpolates, and those that a recording marks."""
        always = self.steps.correction.interpolated(self.info)
        return bad_channels(self.steps.settings, self.info, [*always, *marked])

    def mended(self, raw: np.ndarray, marked: Collection[str]) -> np.ndarray:
        """With any further channels that a recording marks as bad interpolated, if this model does that."""
        if not marked or (bad := self.bad_channels(marked)) == self.bad_channels():
            return raw
        eeg, eog = np.split(raw, [len(self.info.eeg)], axis=-2)
        mender = Correction(interpolation=interpolation(self.info, bad))
        return np.concatenate([mender.mixed(eeg), eog], axis=-2, dtype=np.float32)

    def unseen(self, raw: np.ndarray) -> Inputs:
        """Before alignment and standardisation."""
        return inputs_of(raw, self.steps.settings, self.info, self.steps.correction)

    def prepare(self, raw: np.ndarray, recording: np.ndarray | None = None) -> Inputs:
        """Cut trials (trials, channels, samples; microvolts; as `taken` says) as the model sees them."""
        return self.steps.apply(self.unseen(raw), recording)

    def predict_proba(self, inputs: Inputs, so_far: RecordingSoFar | None = None) -> np.ndarray:
        """(trials, classes): the mean over each trial's windows. To adaptation, they are one recording."""
        return adapted_answers(self.learner, self.train, inputs, self.windows, so_far=so_far).mean(axis=1)

    def save(self, folder: Path) -> None:
        # safetensors writes an array's memory as it lies, so it must be in C order.
        weights = {name: np.array(array, order="C") for name, array in self.learner.weights().items()}
        (folder / WEIGHTS).write_bytes(save(weights))
        np.savez(folder / PREPROCESSING, allow_pickle=False, **self.steps.arrays)
        if self.steps.own:
            (folder / STEPS).write_bytes(pickled_steps(self.steps.own))
        if self.learner.given:
            with suppress(UserError):  # a model that cannot be pickled keeps its scores
                (folder / PICKLE).write_bytes(self.learner.given.pickled())

    @classmethod
    def load(cls, folder: Path, record: dict[str, Any], trust_code: bool = False) -> Self:
        """From a unit's or a decoder's folder and record."""
        model = record["settings"]["model"]
        module = str(model["_target_"]).rpartition(".")[0]
        if trust_code:
            search_also(Path.cwd())
        if CODE in model:
            model = model | {CODE: _stored_object(folder, model, trust_code)}
        elif not (trust_code or module.startswith("mibci.models.") or module in sys.modules):
            raise UserError(
                f"{folder} holds a model from outside mibci, {model['_target_']}, and opening it would "
                f"run that module. If you trust it, pass --trust-code, or `import {module}` first in Python."
            )
        info = SignalInfo.from_json(record["signal"])
        settings = build(PreprocessSettings, record["settings"]["preprocess"], "preprocess")
        train = build(TrainSettings, record["settings"]["train"], "train")
        if settings.steps and not trust_code:
            raise UserError(
                f"{folder} holds its preprocess.steps as pickled Python objects, and opening it would run "
                "their code. If you trust it, pass --trust-code, or trust_code=True in Python."
            )
        with _complete(folder):
            steps = read_steps(folder, settings)
        with migrate.defaults_as_trained(record) if is_users(model) else nullcontext():
            learner = make_learner(model, steps.spec(info), voters=train.voters)
        with _complete(folder):
            learner.load(load((folder / WEIGHTS).read_bytes()))
        return cls(info, steps, learner, train)


@contextmanager
def _complete(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, ValueError, RuntimeError, BadZipFile, SafetensorError) as error:
        raise UserError(f"The model in {folder} is damaged or incomplete: {error}") from error


def pickled_steps(own: OwnSteps) -> bytes:
    """With the user's code as it was, so that a decoder needs none of their files."""
    from mibci.training.by_value import dumps

    try:
        return dumps(own)
    except UserError as error:
        raise UserError(
            f"preprocess.steps are stored with the model, and one cannot be pickled ({error.__cause__}). "
            "Let it keep no open file, lock or connection."
        ) from error


def read_steps(folder: Path, settings: PreprocessSettings) -> FittedSteps:
    """With preprocess.steps, this runs the folder's code."""
    with np.load(folder / PREPROCESSING, allow_pickle=False) as arrays:
        steps = FittedSteps(settings, dict(arrays))
    if not settings.steps:
        return steps
    from mibci.training.by_value import loads

    return replace(steps, own=loads((folder / STEPS).read_bytes()))


def _stored_object(folder: Path, model: Mapping[str, Any], trust_code: bool) -> Given:
    if not (folder / PICKLE).is_file():
        raise UserError(
            f"{folder} lacks {PICKLE}, the code of {model['name']}: it was deleted, or the model uses "
            "something that cannot be pickled. The scores stand. To use the model, create any such thing "
            "inside its constructor, delete this folder and train again."
        )
    if not trust_code:
        raise UserError(
            f"{folder} holds {model['name']} as a pickled Python object, and opening it would run its code. "
            "If you trust it, pass --trust-code, or trust_code=True in Python."
        )
    return Given(model[CODE], pickled=(folder / PICKLE).read_bytes())


@dataclass(frozen=True)
class Pretrained:
    """A network of the other subjects alone. It is stored once, for all the units that start from it."""

    weights: Arrays
    folder: Path  # for `read_steps`
    history: History


def pretrained(
    store: Store, key: str, about: dict[str, Any], pretrain: Callable[[Path], tuple[TrainedModel, History]]
) -> Pretrained:
    """Always read from the store, so that the unit which trains it goes on exactly as the others do.

    `pretrain` is given the path for its checkpoint.
    """
    folder, work = store.root / "pretrained" / key, store.work_folder(key)
    with suppress(Damaged):
        return _read(folder)
    with locked(unit_lock(work), wait=True):
        try:
            return _read(folder)
        except Damaged as damage:
            if folder.exists():
                say(str(damage))
                store.set_aside(folder)
        try:
            store.clear_work(key)
            model, history = pretrain(work / "checkpoint")
            with written_aside(folder, work / f"{uuid.uuid4().hex}.partial") as aside:
                aside.mkdir()
                model.save(aside)
                record = {"format": FORMAT, "key": key, "checksums": checksums(aside)}
                write_json(aside / _RECORD, about | record | {"history": asdict(history)})
        except OSError:
            if not folder.exists():  # else a rival that no lock kept out was first, and removed the work
                raise
        remove(work)
        with suppress(OSError):
            unit_lock(work).unlink()
    return _read(folder)


def _read(folder: Path) -> Pretrained:
    record = read_record(folder / _RECORD, shape=_SHAPE)
    for name in (WEIGHTS, PREPROCESSING, STEPS):
        check_sum(folder / name, record)
    with reading(folder / _RECORD):
        return Pretrained(load((folder / WEIGHTS).read_bytes()), folder, History(**record["history"]))
