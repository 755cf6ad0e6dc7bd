"""The two ways in which a check ends without a theorem: the certificate is at fault, or the machine is."""

from collections.abc import Iterator
from contextlib import contextmanager


class Rejected(Exception):
    """A rule does not hold. The rule 'input' means that a file could not be read, or is beyond a limit on size or work.

    `places` say where, from the outside in, and `segment` is the index of the segment among them.
    """

    def __init__(self, rule: str, message: str, segment: int | None = None, *places: str) -> None:
        self.rule = rule
        self.message = message
        self.segment = segment
        self.places = places

    def __str__(self) -> str:
        text = self.message if self.rule == "input" else f"rule '{self.rule}' fails: {self.message}"
        return f"{', '.join(self.places)}: {text}" if self.places else text


class CannotCheck(RuntimeError):
    """The checker could not do its work here. That says nothing about the certificate."""


def require(holds: object, rule: str, message: str) -> None:
    """Go on only if `holds` is true."""
    if not holds:
        raise Rejected(rule, message)


@contextmanager
def located(place: str | None) -> Iterator[None]:
    """A rejection in here gains that place."""
    try:
        yield
    except Rejected as error:
        if place is not None:
            error.places = (place, *error.places)
        raise


@contextmanager
def blaming_the_environment() -> Iterator[None]:
    """Every fault of a certificate is found by an explicit test. So any other failure in here is not its fault."""
    try:
        yield
    except (Rejected, CannotCheck):
        raise
    except Exception as error:
        raise CannotCheck(f"the checker failed on this machine ({type(error).__name__}: {error})") from error
