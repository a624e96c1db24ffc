"""A model that was given as a Python object, as a value among the settings under `model`."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, Self

BRAINDECODE = "mibci.models.library.by_name.ByName"
CODE = "_code_"
LABELS = ("name", "_target_", CODE)  # the keys under `model` that are not its arguments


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
