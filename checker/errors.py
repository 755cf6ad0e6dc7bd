"""The one way in which the checker says no."""

from collections.abc import Iterator
from contextlib import contextmanager


class Rejected(Exception):
    """A rule does not hold. The rule 'input' means that a file could not be read at all."""

    def __init__(self, rule: str, message: str, segment: int | None = None, *places: str) -> None:
        self.rule, self.message, self.segment, self.places = rule, message, segment, places

    def __str__(self) -> str:
        text = self.message if self.rule == "input" else f"rule '{self.rule}' fails: {self.message}"
        return f"{', '.join(self.places)}: {text}" if self.places else text


def require(holds: object, rule: str, message: str) -> None:
    """Go on only if `holds` is true. Every comparison with NaN is false, so NaN never passes."""
    if not holds:
        raise Rejected(rule, message)


@contextmanager
def failing_as(rule: str, message: str, *places: str) -> Iterator[None]:
    """Whatever goes wrong in here is a rejection, and a rejection gains these places."""
    try:
        yield
    except Rejected as error:
        raise Rejected(error.rule, error.message, error.segment, *places, *error.places) from None
    except Exception as error:
        raise Rejected(rule, f"{message} ({type(error).__name__}: {error})", None, *places) from None
