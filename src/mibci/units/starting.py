"""train.pretrained: which weights it names, and whom they have seen. Planning asks, so torch comes late."""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mibci.checking import find_class
from mibci.data.cohort import Cohort
from mibci.data.independence import trial_digests
from mibci.data.signal import SignalInfo
from mibci.errors import UserError
from mibci.hashing import file_digest, key_of
from mibci.models.constructor import FROM_DATA, parameters_of
from mibci.models.spec import InputSpec
from mibci.protocols.fold import Fold
from mibci.settings import BRAINDECODE, Settings
from mibci.store import soundness
from mibci.store.units import DECODER, RECORD, WEIGHTS, StoredUnit
from mibci.training.building import is_estimator, make_learner
from mibci.training.learner import Learner

_HUB_FILES, _HUB_CONFIG = ("model.safetensors", "pytorch_model.bin"), "config.json"
_HUB_NAME = re.compile(r"(?P<name>\w[\w.-]*/[\w.-]+)(@(?P<revision>.+))?")
_SUFFIXES = (".pt", ".pth", ".ckpt", ".bin", ".safetensors")
_OURS_IN_MOABB = {
    "BNCI2014_001": "bciciv2a",
    "BNCI2014_004": "bciciv2b",
    "BNCI2014_002": "bnci2014002",
    "Lee2019_MI": "openbmi",
    "PhysionetMI": "physionet",
}


@dataclass(frozen=True)
class Origin:
    file: Path
    digest: str
    signal: SignalInfo | None = None  # all from here on is known only of weights that mibci trained
    people: list[str] = field(default_factory=list)  # as `people_of` gives them
    trained_on: list[int] = field(default_factory=list)  # digests of some trials


class Start(str):
    """The value of train.pretrained once it is found. Records see the text alone; workers get the origin."""

    origin: Origin

    @property
    def key(self) -> str:
        return key_of(self.origin.digest, self.origin.signal and self.origin.signal.classes)


def origin_of(settings: Settings) -> Origin | None:
    return start.origin if isinstance(start := settings.train.pretrained, Start) else None


def with_start(settings: Settings) -> Settings:
    """With the weights found, and fetched if they have a Hugging Face name."""
    if not settings.train.pretrained or origin_of(settings) or is_estimator(settings.model):
        return settings
    start = Start(settings.train.pretrained)
    file = _file_named(start).absolute()
    try:
        start.origin = _recorded(Origin(file, file_digest(file)))
        model = _configured(settings.model, file.with_name(_HUB_CONFIG)) if file.name in _HUB_FILES else None
    except (OSError, soundness.Damaged, json.JSONDecodeError) as error:
        raise UserError(f"train.pretrained={start} cannot be read: {error}") from error
    return replace(settings, model=model or settings.model, train=replace(settings.train, pretrained=start))


def _file_named(text: str) -> Path:
    path = Path(text).expanduser()
    if path.is_file() and path.name not in (RECORD, DECODER):
        return path
    if path.exists():
        folder = path if path.is_dir() else path.parent
        units = sorted(folder.glob(f"units/*/{WEIGHTS}"))
        files = [folder / name for name in (WEIGHTS, *_HUB_FILES)] + units * (len(units) == 1)
        if file := next(filter(Path.is_file, files), None):
            return file
        raise UserError(
            f"train.pretrained={text} holds {len(units)} units. Give one's folder, from `mibci results`."
            if units
            else f"train.pretrained={text} holds none of {WEIGHTS}, {' and '.join(_HUB_FILES)}. Name one."
        )
    if path.suffix in _SUFFIXES or path.parent.is_dir() or not (hub := _HUB_NAME.fullmatch(text)):
        raise UserError(
            f"train.pretrained={text} is not found from {Path.cwd()}. Give a checkpoint, the folder of a "
            "unit or a decoder, or a Hugging Face name such as OWNER/MODEL."
        )
    return _from_hub(hub["name"], hub["revision"])


def _from_hub(name: str, revision: str | None) -> Path:
    from huggingface_hub import snapshot_download

    for weights in _HUB_FILES:
        try:
            folder = snapshot_download(name, revision=revision, allow_patterns=[weights, _HUB_CONFIG])
        except (OSError, ValueError) as error:
            raise UserError(
                f"train.pretrained={name} is no file or folder here, and Hugging Face does not give it "
                f"({type(error).__name__}). Check the name, or download it on a machine with a network and "
                "give its folder."
            ) from error
        if (file := Path(folder, weights)).is_file():
            return file
    raise UserError(
        f"train.pretrained={name} has neither {' nor '.join(_HUB_FILES)}. Download and name the file."
    )


def _configured(model: dict[str, Any], config: Path) -> dict[str, Any]:
    """braindecode saves its constructor's arguments beside the weights. The data's and the user's win."""
    if not config.is_file():
        return model
    if model["_target_"] == BRAINDECODE:
        from mibci.models.library.by_name import sources

        cls = sources().get(model.get("source", ""))
    else:
        cls = (
            find_class(target, "model") if (target := model["_target_"]).startswith("braindecode.") else None
        )
    saved, arguments = json.loads(config.read_bytes()), {}
    for key, parameter in parameters_of(cls)[0].items() if cls else ():
        default = json.dumps(parameter.default, default=_dotted)
        if key in saved and key not in (*FROM_DATA, *model) and json.dumps(saved[key]) != default:
            arguments[key] = saved[key]
    return model | arguments


def _dotted(thing: Any) -> str:
    return f"{getattr(thing, '__module__', '')}.{getattr(thing, '__qualname__', '')}"


def _recorded(origin: Origin) -> Origin:
    """With what the record beside the weights says."""
    folder = origin.file.parent
    if origin.file.name != WEIGHTS:
        return origin
    if (folder / DECODER).is_file():
        record = soundness.read_record(folder / DECODER, shape=soundness.DECODER)
        people, trained_on = record["people"], record["trained_on"]
    elif (folder / RECORD).is_file():
        record = StoredUnit.read(folder).record
        people, trained_on = people_in(record), record["data"]["trained_on"]
    elif (folder / "pretrained.json").is_file():
        raise UserError(f"train.pretrained: {folder} is a stage of transfer units. Give one of those units.")
    else:
        return origin
    soundness.check_sum(origin.file, record)
    return replace(
        origin, signal=SignalInfo.from_json(record["signal"]), people=people, trained_on=trained_on
    )


def people_of(
    subject: str, fingerprint: str, dataset: Mapping[str, Any], protocol: Mapping[str, Any]
) -> list[str]:
    """Hashes by which a subject is known again: of their trials, and of their name in their data set."""
    if subject.startswith(lent := f"{protocol.get('source')}:"):
        subject, dataset = subject.removeprefix(lent), protocol["source_settings"]
    name, path = dataset["name"], dataset.get("path")
    if name == "moabb":
        name = _OURS_IN_MOABB.get(dataset["source"], str(dataset["source"]).lower())
    elif name == "simulated":
        name = f"{name} {dataset.get('seed')}"
    elif path and name not in ("seed", "faced"):  # every lab has a subject 1
        name = [str(Path(one).expanduser().resolve()) for one in (path if isinstance(path, list) else [path])]
    return [fingerprint] + [key_of(name, subject)] * (name not in ("files", "epochs"))


def people_seen(settings: Settings, fingerprints: Mapping[str, str], subjects: Iterable[str]) -> list[str]:
    """By weights that are trained on these subjects: they, and all of any training before."""
    own = (people_of(name, fingerprints[name], settings.dataset, settings.protocol) for name in subjects)
    origin = origin_of(settings)
    return sorted({*(origin.people if origin else ()), *(known for subject in own for known in subject)})


def people_in(record: Mapping[str, Any]) -> list[str]:
    """Of a unit. Where it does not list them, a relative path no longer tells which folder was read."""
    data, settings = record["data"], record["settings"]
    if "people" in data:
        return data["people"]
    path = data.get("origin", {}).get("path")
    dataset = settings["dataset"] | {"path": path if Path(str(path)).is_absolute() else None}
    return people_seen(
        Settings({}, dataset, settings["protocol"]), data["fingerprints"], data["train_subjects"]
    )


def require_unseen(
    settings: Settings, cohort: Cohort, folds: Iterable[tuple[Cohort, Fold]], say: Callable[[str], None]
) -> None:
    """Refuse weights that have learnt from someone who is to be tested."""
    origin = origin_of(settings)
    if origin is None or origin.signal is None:
        return
    tested = {subject for part, fold in folds for subject in part.table[fold.test].subjects}

    def was_seen(subject: str) -> bool:
        known = people_of(subject, cohort.fingerprints[subject], settings.dataset, settings.protocol)
        if {*known} & {*origin.people}:
            return True
        if not origin.trained_on:  # nothing to compare with, so the signals need not be read
            return False
        trials = cohort.entries[subject].array("signals")[:, : len(cohort.info.eeg)]
        return bool({*trial_digests(trials)} & {*origin.trained_on})

    if seen := [subject for subject in cohort.entries if subject in tested and was_seen(subject)]:
        raise UserError(
            f"train.pretrained={settings.train.pretrained} has learnt from subject {', '.join(seen)}, in its "
            "own training or in an earlier one, so a score on them would be no test. Leave them out of "
            "dataset.subjects, or start from weights that never saw them."
        )
    if origin.signal.eeg != cohort.info.eeg:
        say(
            f"Note: train.pretrained learnt from the channels {' '.join(origin.signal.eeg)}, and these are "
            f"{' '.join(cohort.info.eeg)}. dataset.channels chooses and orders them."
        )


def new_learner(settings: Settings, spec: InputSpec, classes: tuple[str, ...], seed: int = 0) -> Learner:
    """The model as training finds it. Refuses weights that do not fit, and patterns that match nothing."""
    train, origin = settings.train, origin_of(settings)
    if is_estimator(settings.model) or not (origin or train.freeze or train.lr_groups):
        return make_learner(settings.model, spec, seed, train.voters)
    from mibci.training.pretrained import frozen, networks_of, parameter_groups

    learner = (
        _started(settings, origin, spec, classes, seed)
        if origin
        else make_learner(settings.model, spec, seed, train.voters)
    )
    with frozen(network := networks_of(learner)[0], train.freeze):
        parameter_groups(network, train)
    return learner


def _started(
    settings: Settings, origin: Origin, spec: InputSpec, classes: tuple[str, ...], seed: int
) -> Learner:
    from mibci.training.pretrained import load_weights, networks_of, read_weights

    state = read_weights(origin.file)
    if file_digest(origin.file) != origin.digest:
        raise UserError(
            f"train.pretrained: {origin.file} has changed since this run was planned. Run it again."
        )
    (wider,) = networks_of(make_learner(settings.model, replace(spec, n_classes=spec.n_classes + 1)))
    learner = make_learner(settings.model, spec, seed, settings.train.voters)
    for network in networks_of(learner):
        load_weights(network, state, wider, origin.signal is not None and origin.signal.classes != classes)
    return learner
