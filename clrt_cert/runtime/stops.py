"""Why a flowpipe, or the whole search, ends early.

A stop is an ordinary return value and no exception, because all that was computed before it is still valid and is kept.
Only the driver's advice turns one into words.
"""

from dataclasses import dataclass
from enum import Enum, auto

from clrt_cert.numerics.subexpressions import kind_of
from clrt_cert.numerics.tape import Tape


class Cause(Enum):
    """A cause is the kind of a stop. A *pause* is no failure: the flowpipe waits for a decision of the search."""

    UNDEFINED = auto()  # the field may be undefined on or near the set
    START = auto()  # a formula of the initial set may be undefined
    OVERFLOW = auto()  # a part of the field is too large on or near the set
    GROWTH = auto()  # the enclosure grows without bound
    OUTGROWN = auto()  # the error is larger than the set itself
    RANGE = auto()  # a state is too large
    STEP = auto()  # the fixed step is too long
    SEGMENTS = auto()  # the flowpipe has too many segments
    SIZE = auto()  # the certificate is full
    PIECES = auto()  # the set may not be split into more pieces
    TIMEOUT = auto()  # the time limit is used up
    INTERRUPT = auto()  # Ctrl-C was pressed
    REJECTED = auto()  # the checker confirms no further step
    ZENO = auto()  # the jumps pile up
    RESET = auto()  # a reset or a guard may be undefined
    WIDE = auto()  # a pause: the set should be split here
    MEETING = auto()  # a pause: the parts of a set may be merged here
    INHERITED = auto()  # a pause: the error was too large before this part was split off
    UNFINISHED = auto()  # a pause: the tube is to go on from here


@dataclass(frozen=True)
class Obstacle:
    """An obstacle is the subexpression that is undefined or overflows."""

    index: int  # on its tape
    function: str  # the name of its outermost operation, such as "log"
    source: str  # its text in the model
    of_states: bool  # whether it depends on a state, and not on time alone

    @classmethod
    def at(cls, tape: Tape, index: int) -> "Obstacle":
        """Describe the operation with that index."""
        return cls(index, kind_of(tape, index), tape.sources[index], tape.uses_states(index))


@dataclass(frozen=True)
class Stop:
    """A stop says why there is no further step."""

    cause: Cause
    obstacle: Obstacle | None = None

    @property
    def from_outside(self) -> bool:
        """This tells whether the analysis was cut short, and would otherwise have gone on."""
        return self.cause in (Cause.TIMEOUT, Cause.INTERRUPT)

    @property
    def is_pause(self) -> bool:
        """This tells whether the flowpipe only waits for a decision of the search."""
        return self.cause in (Cause.WIDE, Cause.MEETING, Cause.INHERITED, Cause.UNFINISHED)

    @property
    def final(self) -> bool:
        """This tells whether neither other options nor a smaller set can help."""
        if self.obstacle and not self.obstacle.of_states:
            return True
        return self.cause in (Cause.STEP, Cause.RANGE, Cause.SEGMENTS, Cause.SIZE, Cause.REJECTED)
