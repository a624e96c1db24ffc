"""The one exception that reaches users as a message rather than a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(ValueError):
    """A mistake in the settings or the input. The message names the cause and the remedy."""


def unknown_choice(what: str, given: object, choices: Iterable[object]) -> UserError:
    """The error for a value outside `choices`, with the nearest one suggested."""
    names = [str(choice) for choice in choices]
    nearest = get_close_matches(str(given), names, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return UserError(f"Unknown {what} '{given}'.{hint} Choose from: {', '.join(names)}.")
