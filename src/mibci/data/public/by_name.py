"""Any data set of MOABB, by the name of its class, and the settings that name a given MOABB object."""

import inspect
import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mibci.atomic import read_json, write_json
from mibci.data.public.base import Design, MoabbSource
from mibci.data.public.cutting import Run
from mibci.data.public.download import Downloader
from mibci.data.public.library import confined, downloading
from mibci.errors import UserError, unknown_choice
from mibci.folders import cache_folder
from mibci.hashing import key_of

_BEFORE, _AFTER = 3.0, 1.0  # seconds by which a window may pass MOABB's interval
_REMEDIES = {
    "_selected_sessions": "Choose sessions with dataset.sessions, which counts from 1.",
    "interval": "Set the window with dataset.tmin and dataset.tmax.",
    "event_id": "Choose classes with dataset.classes.",
}


@dataclass(kw_only=True)
class ByName(MoabbSource):
    """Only MOABB knows the subjects, classes and files, and it is slow to import.

    So it is asked once, and its answers are kept in the user's cache folder.
    """

    source: str | None = None
    options: dict[str, Any] | None = None  # arguments of the MOABB class

    folder = ""

    def __post_init__(self) -> None:
        if not self.source:
            raise UserError(
                "dataset=moabb needs the name of a MOABB data set, such as dataset.source=Cho2017."
            )
        key = key_of(self.source, self.options, self.data_dir.absolute(), self.revision())
        self._answers_folder = cache_folder(None) / "moabb" / key
        self._answers: dict[str, Any] = {}
        self._downloader = Downloader(None, self.data_dir)
        about = self._recall("about") or {}
        self._about = about if "nemar" in about else self._keep("about", self._describe())
        self._downloader = Downloader(self._about["nemar"], self.data_dir)
        super().__post_init__()

    def design(self) -> Design:
        start, end = self._about["interval"]
        delay = max(start, 0)  # an interval that starts late is taken to start at the cue
        return Design(
            n_subjects=len(self._about["subjects"]),
            # MOABB gives the least number of sessions that a subject has.
            n_sessions=max([self._about["sessions"], *(self.sessions or ())]),
            classes=tuple(self._about["classes"]),
            rate=None,
            window=(start - delay, end - delay),
            limits=(start - delay - _BEFORE, end - delay + _AFTER),
            marker=-delay,
            microvolts=self._about["microvolts"],
        )

    def all_subjects(self) -> list[str]:
        return [str(subject) for subject in self._about["subjects"]]

    def file_names(self, subject: int) -> list[str]:
        """Until the first fetch, the absent list of the subject's files stands for them."""
        return self._recall(f"files-{subject}") or [str(self._answers_folder / f"files-{subject}.json")]

    def fetch(self, subjects: list[str]) -> None:
        for subject in subjects:
            try:
                self.data_dir.mkdir(parents=True, exist_ok=True)
                with self.confined():
                    paths = _files_among(self._dataset().data_path(int(subject)))
            except UserError:
                raise
            except Exception as error:  # each loader fetches, and fails, in its own way
                raise UserError(
                    f"MOABB could not fetch subject {subject} of {self.source} into {self.data_dir} "
                    f"({type(error).__name__}: {error}). dataset.options passes arguments to its class."
                ) from error
            self._keep(f"files-{subject}", [str(path) for path in paths])

    def runs(self, subject: int) -> Iterator[Run]:
        return self.runs_in_key_order(self._dataset(), subject)

    def confined(self) -> AbstractContextManager[None]:
        return downloading(str(self.source), self.data_dir, self._downloader)

    def locate(self, name: str) -> Path:
        return self.root / name  # where MOABB has said that it lies

    def _dataset(self) -> Any:
        from moabb import datasets
        from moabb.datasets.base import BaseDataset

        classes: dict[str, Callable[..., Any]] = {
            name: item
            for name, item in vars(datasets).items()
            if isinstance(item, type) and issubclass(item, BaseDataset) and not name.startswith("Fake")
        }
        if self.source not in classes:
            raise unknown_choice("MOABB data set in dataset.source", self.source, sorted(classes))
        try:
            return classes[self.source](**(self.options or {}))
        except (TypeError, ValueError) as error:
            raise UserError(
                f"{self.source} does not accept dataset.options={self.options}: {error}"
            ) from error

    def _describe(self) -> dict[str, Any]:
        with self.confined():
            dataset = self._dataset()
        return {
            "subjects": [int(subject) for subject in dataset.subject_list],
            "sessions": int(dataset.n_sessions),
            "classes": list(dataset.event_id),
            "interval": [float(time) for time in dataset.interval],
            "microvolts": float(dataset.unit_factor),
            "nemar": dataset.nemar_id,
        }

    def _recall(self, question: str) -> Any:
        if question not in self._answers:
            with suppress(OSError, ValueError):
                self._answers[question] = read_json(self._answers_folder / f"{question}.json")
        return self._answers.get(question)

    def _keep(self, question: str, answer: Any) -> Any:
        self._answers[question] = answer
        with suppress(OSError):  # MOABB is then asked again next time
            write_json(self._answers_folder / f"{question}.json", answer)
        return answer


def _files_among(answer: Any) -> list[Path]:
    """MOABB's `data_path` gives a file, a folder or any nesting of them."""
    if isinstance(answer, dict):
        answer = list(answer.values())
    if isinstance(answer, list | tuple):
        return [path for item in answer for path in _files_among(item)]
    path = Path(str(answer))
    if path.is_dir():
        return sorted(inner for inner in path.rglob("*") if inner.is_file() and inner.stat().st_size)
    return [path] if path.is_file() else []


def is_moabb(dataset: object) -> bool:
    """Whether it is one of MOABB's data sets, or such a class. MOABB is not imported to find out."""
    cls = dataset if isinstance(dataset, type) else type(dataset)
    return any(f"{c.__module__}.{c.__name__}" == "moabb.datasets.base.BaseDataset" for c in cls.__mro__)


def settings_of(dataset: Any, data_dir: Path) -> dict[str, Any]:
    """An object is built anew from the arguments that it shows, and refused if it comes out otherwise."""
    from moabb import datasets

    cls = dataset if isinstance(dataset, type) else type(dataset)
    name = cls.__name__
    if vars(datasets).get(name) is not cls or name.startswith("Fake"):
        raise UserError(
            f"{name} is not one of the public data sets in moabb.datasets, which are all that mibci can load "
            "by name. Pass its trials as MNE Epochs instead."
        )
    if dataset is cls:
        return {"source": name}
    by_hand = f"Pass dataset='moabb', with dataset.source={name} and its arguments in dataset.options."
    try:
        with confined(data_dir):
            options = json.loads(json.dumps(_arguments(dataset)))
            anew, twin = vars(cls(**options)), vars(cls(**options))
    except (TypeError, ValueError) as error:
        raise UserError(
            f"This {name} cannot be built again from its settings ({error}). {by_hand}"
        ) from error
    for key, value in anew.items():
        # What differs even between twins is no setting.
        if key != "subject_list" and _text(vars(dataset).get(key)) != _text(value) == _text(twin.get(key)):
            raise UserError(
                f"This {name} has its own {key.lstrip('_')}, which cannot be carried over. "
                + (f"Leave that as it is by default. {_REMEDIES[key]}" if key in _REMEDIES else by_hand)
            )
    subjects = [int(subject) for subject in dataset.subject_list]
    chosen = subjects != list(anew["subject_list"])
    return {"source": name, "options": options or None, "subjects": subjects if chosen else None}


def _arguments(dataset: Any) -> dict[str, Any]:
    """Those that it keeps under their own names, if they are not the defaults."""
    kept, parameters = vars(dataset), inspect.signature(type(dataset)).parameters
    usual = {name: parameter.default for name, parameter in parameters.items()}
    with suppress(TypeError):  # it needs an argument
        usual |= vars(type(dataset)())  # a default of None may be kept as what it stands for
    names = (name for name in parameters if name in kept and name not in ("subjects", "sessions"))
    return {name: kept[name] for name in names if _text(kept[name]) != _text(usual[name])}


def _text(value: Any) -> str:
    return repr(list(value) if isinstance(value, tuple) else value)
