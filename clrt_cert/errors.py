"""These are the errors that a user sees."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A model, certificate or option cannot be used. The message names the place, the cause and the fix."""


class NoTubeError(RuntimeError):
    """Not even one step could be certified, so there is no certificate."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ' (did you mean …?)' if a known word is close to this one, and else the empty string."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    return f" (did you mean {by_lower[close[0]]!r}?)" if close else ""
