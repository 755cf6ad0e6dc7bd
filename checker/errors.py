"""A check can end without a theorem in two ways: the certificate is at fault, or the machine is."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Place(NamedTuple):
    """A place names a part of a certificate, in `words` for people and in the fields of `Rejected` for programs."""

    words: str | None = None  # None if a message need not mention it
    piece: int | None = None
    leg: int | None = None
    stage: int | None = None
    counterexample: str | None = None
    property: str | None = None

    @staticmethod
    def of_counterexample(name: str) -> "Place":
        """The result is the place of the counterexample to the property with that name."""
        return Place(f"counterexample to {name!r}", counterexample=name)


class Rejected(Exception):
    """A rule does not hold. The rule 'input' means that a file could not be read, or is beyond a limit on size or work.

    `places` say where in words, from the outside in. Programs read the fields below, each of which is None if the
    fault does not lie in one such part.
    """

    segment: int | None  # the index within its leg
    piece: int | None = None  # the index in the certificate's `pieces`
    leg: int | None = None  # the index in the certificate's `legs`, or in those of the stage
    stage: int | None = None  # the index in the `stages` of the tube, or of the counterexample
    counterexample: str | None = None  # the name of the property whose counterexample is at fault
    property: str | None = None  # the name of the property that was being proved or refuted

    def __init__(self, rule: str, message: str, segment: int | None = None, *places: str) -> None:
        self.rule = rule
        self.message = message
        self.segment = segment
        self.places = places

    def __str__(self) -> str:
        text = self.message if self.rule == "input" else f"rule '{self.rule}' fails: {self.message}"
        return f"{', '.join(self.places)}: {text}" if self.places else text

    def within(self, place: Place) -> "Rejected":
        """This adds a place around those that are known already, and returns the rejection."""
        fields = place._asdict()
        if words := fields.pop("words"):
            self.places = (words, *self.places)
        for name, value in fields.items():
            if getattr(self, name) is None:
                setattr(self, name, value)
        return self


class CannotCheck(RuntimeError):
    """The checker could not do its work here. That says nothing about the certificate."""


def require(holds: object, rule: str, message: str) -> None:
    """This rejects the certificate by that rule unless `holds` is true."""
    if not holds:
        raise Rejected(rule, message)


@contextmanager
def located(place: Place) -> Iterator[None]:
    """Any rejection that is raised in the block gains that place."""
    try:
        yield
    except Rejected as error:
        error.within(place)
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
