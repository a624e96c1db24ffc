"""A user's model or part, given as an object or by name, held to the code and files that its key names."""

import inspect
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, get_type_hints

from mibci.checking import CODE, find, find_class
from mibci.code_digest import Late, Reading, code_digest, content_of, late_digest, named_files
from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.models.constructor import trains_itself
from mibci.settings import BRAINDECODE
from mibci.user_modules import is_known

LABELS = ("name", "_target_", CODE)  # the keys under `model` that are not its arguments
# By digest, what this process has found to be the code that it names. A model may alter its globals later.
_confirmed: dict[str, Any] = {}


class Given(str):
    """The object's digest, which is all that keys, records and reports see. Workers get the object too."""

    _thing: Any
    _pickled: bytes | None

    def __new__(cls, digest: str, thing: Any = None, pickled: bytes | None = None) -> Self:
        given = super().__new__(cls, digest)
        given._thing, given._pickled = thing, pickled
        return given

    def thing(self) -> Any:
        """The object itself, or else a new copy from its pickle."""
        if self._thing is not None:
            return self._thing
        from mibci.training.by_value import loads

        return loads(self.pickled())

    def pickled(self) -> bytes:
        if self._pickled is None:
            from mibci.training.by_value import dumps

            self._pickled = dumps(self._thing)
        return self._pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return Given, (str(self), None, self.pickled())

    def __deepcopy__(self, memo: object) -> Self:
        return self


def arguments_of(model: Mapping[str, Any]) -> dict[str, Any]:
    return {key: deepcopy(value) for key, value in model.items() if key not in LABELS}


@dataclass(frozen=True)
class Pin:
    digest: str  # of all below that the settings do not already hold
    code: Given | None  # a class that is named by its `_target_`, with its constructor's annotations
    shares_tensors: bool  # such as a pretrained part, which one fold must not train for the next
    late: tuple[Late, ...]  # the modules that a worker imports for itself
    late_digest: str
    files: dict[Path, str | None]
    setting: str = "model"


class Pinned(str):
    """The value of a `_target_`. Records see the text alone; workers get the pin too."""

    pin: Pin
    sent: bool  # from the process that planned

    def __new__(cls, target: str, pin: Pin, sent: bool = False) -> Self:
        pinned = super().__new__(cls, target)
        pinned.pin, pinned.sent = pin, sent
        return pinned

    def __reduce__(self) -> tuple[Any, ...]:
        return Pinned, (str(self), self.pin, True)

    def found(self, part: Mapping[str, Any]) -> Any:
        """For `checking.maker_of`."""
        require_unchanged(part)
        return part[CODE].thing() if CODE in part else class_of(part, self.pin.setting)

    def __deepcopy__(self, memo: object) -> Self:
        return self


class _ClassIfPicklable(Given):
    """A worker can import one that is not."""

    def __reduce__(self) -> tuple[Any, ...]:
        with suppress(UserError):
            return super().__reduce__()
        return Given, (str(self), None, b"")


def is_users(model: Mapping[str, Any]) -> bool:
    return CODE in model or not str(model.get("_target_")).startswith("mibci.")


def _finder(setting: str) -> Callable[[object, str], Any]:
    return find_class if setting == "model" else find  # a part may be a function


def users_class(model: Mapping[str, Any], setting: str = "model") -> type:
    """Planning imports it, so whatever that raises is shown as a worker would show it."""
    try:
        return _finder(setting)(model.get("_target_"), setting)
    except (UserError, MemoryError):
        raise
    except Exception as error:
        where = (f for f in traceback.extract_tb(error.__traceback__)[::-1] if f.name == "<module>")
        place = next((f" ({frame.filename}, line {frame.lineno})" for frame in where), "")
        raise UserError(
            f"{setting}._target_ '{model['_target_']}' cannot be imported. "
            f"{type(error).__name__}: {error}{place}."
        ) from error


def pinned(model: Mapping[str, Any], apart: Collection[Path], setting: str = "model") -> dict[str, Any]:
    """As it is, if its settings say all. Folders that are kept `apart` are never the model's input."""
    target, arguments = model["_target_"], arguments_of(model)
    is_part = setting != "model"
    if target == BRAINDECODE:
        arguments.pop("source", None)
    elif not (is_part or is_users(model)):
        return dict(model)
    reading, code = Reading(), None
    if setting.startswith("train.callbacks."):  # most files that one names are logs, which it writes
        reading.texts = reading.texts_in_code
    if isinstance(given := model.get(CODE), Given):
        reading.of(given.thing())
    elif is_users(model) and not (is_part and is_known(target)):
        cls = users_class(model, setting)
        code = _ClassIfPicklable(key_of(reading.of(cls)), (cls, _annotations(cls)))
    shares_tensors = reading.holds("Tensor") and reading.holds("nn.Module", "nn.Parameter")
    reading.of(arguments)
    parts = reading.of_late(_named_modules(arguments, reading))
    content, files = named_files(reading, apart)
    # Earlier releases trained such a LightningModule by our recipe.
    marks = ["own loop"] * any(
        isinstance(met, type) and trains_itself(met) for met, _ in reading.done.values()
    )
    if not (code or parts or content or reading.late or marks):
        return dict(model)
    late = tuple(reading.late)
    pin = Pin(
        key_of(code, parts, content, *marks), code, shares_tensors, late, late_digest(late), files, setting
    )
    return {**model, "_target_": Pinned(target, pin)}


def pin_digest(model: Mapping[str, Any]) -> str | None:
    return target.pin.digest if isinstance(target := model["_target_"], Pinned) else None


def class_of(model: Mapping[str, Any], setting: str = "model") -> type:
    """The class that `_target_` names. If its files have changed since planning, it is as it was then."""
    target = model.get("_target_")
    if not isinstance(target, Pinned) or not (code := target.pin.code):
        return _finder(setting)(target, setting)
    if not target.pin.shares_tensors:
        if not target.sent:
            return code.thing()[0]
        with suppress(UserError):
            if code not in _confirmed and code_digest(cls := users_class(model, setting)) == code:
                _confirmed[code] = cls
        if code in _confirmed:
            return _confirmed[code]
    if not code.pickled():
        raise UserError(_changed(f"The code of {target}", "cannot be pickled, so it must stay as it was"))
    cls, annotations = Given(code, pickled=code.pickled()).thing()
    with suppress(AttributeError):
        cls.__init__.__annotations__ = annotations  # as text they would name globals that it no longer has
    return cls


def require_unchanged(model: Mapping[str, Any]) -> None:
    """Refuse to fill a key with other files, or other imported code, than it names."""
    if not isinstance(target := model.get("_target_"), Pinned):
        return
    pin = target.pin
    whose, who = ("The model's", "the model") if pin.setting == "model" else (f"{pin.setting}'s", "a part")
    for path, content in pin.files.items():
        if (now := content_of(path)) == content:
            continue
        if now is None:
            raise UserError(
                f"{whose} file {path} cannot be read from {Path.cwd()}, where this unit trains. "
                "Name it by an absolute path that all machines share."
            )
        raise UserError(
            f"{whose} file {path.absolute()} has changed since this run was planned. Run it again. "
            f"If {who} itself writes this file, delete it first."
        )
    if pin.late and target.sent and pin.late_digest not in _confirmed:
        if late_digest(pin.late) != pin.late_digest:
            names = ", ".join(dict.fromkeys(module for modules, _ in pin.late for module in modules))
            raise UserError(_changed(names, f"is imported as {who} runs, so it must stay as it was"))
        _confirmed[pin.late_digest] = True


def _changed(what: str, why: str) -> str:
    return (
        f"{what} has changed since this run was planned, or this machine cannot see it. It {why}. "
        "Run it again; in a notebook, restart Python first."
    )


def _annotations(cls: type) -> dict[str, Any]:
    with suppress(NameError, TypeError):
        return get_type_hints(inspect.getattr_static(cls, "__init__"), include_extras=True)
    return {}


def _targets(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        if isinstance(target := value.get("_target_"), str):
            yield target
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        yield from _targets(item)


def _named_modules(arguments: Mapping[str, Any], reading: Reading) -> list[str]:
    """Those that settings name for the model to import: by a `_target_`, or as in `block: layers.Wide`."""
    texts = sorted(reading.texts_outside_code) if reading.importers else []
    dotted = [
        t for t in texts if "." in t and all(map(str.isidentifier, t.split("."))) and not Path(t).exists()
    ]
    modules = [text.rpartition(".")[0] for text in [*_targets(arguments), *dotted]]
    return list(filter(None, modules + dotted))
