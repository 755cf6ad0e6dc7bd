"""Why a leg, or a search, ends early. Only `advice.py` turns that into words."""

from dataclasses import dataclass
from enum import Enum, auto

from clrt_cert.numerics.tape import Tape


class Cause(Enum):
    UNDEFINED = auto()  # the field may be undefined on or near the set
    START = auto()  # so may a formula of the initial set
    OVERFLOW = auto()  # a part of the field is too large there
    GROWTH = auto()  # the enclosure grows without bound
    OUTGROWN = auto()  # the error is larger than the set itself
    RANGE = auto()  # a state is too large
    STEP = auto()  # the fixed step is too long
    SEGMENTS = auto()  # there are too many
    SIZE = auto()  # the certificate is full
    PIECES = auto()  # no more are allowed
    TIMEOUT = auto()
    INTERRUPT = auto()
    REJECTED = auto()  # the checker confirms no further step
    ZENO = auto()  # the jumps pile up
    RESET = auto()  # a reset or a guard may be undefined
    WIDE = auto()  # a pause: the set should be split here
    MEETING = auto()  # a pause: the parts of a set may be merged here
    INHERITED = auto()  # a pause: the error was too large before this part was split off
    UNFINISHED = auto()  # a pause: the tube is to go on from here


@dataclass(frozen=True)
class Obstacle:
    """The part of an expression that is in the way."""

    index: int  # on its tape
    function: str
    source: str  # its text
    of_states: bool  # whether it depends on any, and not on time alone

    @classmethod
    def at(cls, tape: Tape, index: int) -> "Obstacle":
        return cls(index, tape.operations[index].kind, tape.sources[index], tape.uses_states(index))


@dataclass(frozen=True)
class Stop:
    cause: Cause
    obstacle: Obstacle | None = None

    @property
    def from_outside(self) -> bool:
        """Whether the run was cut short, and would otherwise have gone on."""
        return self.cause in (Cause.TIMEOUT, Cause.INTERRUPT)

    @property
    def is_pause(self) -> bool:
        """Whether the leg only waits for a decision of the search."""
        return self.cause in (Cause.WIDE, Cause.MEETING, Cause.INHERITED, Cause.UNFINISHED)

    @property
    def final(self) -> bool:
        """Whether neither a better plan nor a smaller set can help."""
        if self.obstacle and not self.obstacle.of_states:
            return True
        return self.cause in (Cause.STEP, Cause.RANGE, Cause.SEGMENTS, Cause.SIZE, Cause.REJECTED)
