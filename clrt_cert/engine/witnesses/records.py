"""What a certificate is made of, as typed values. docs/certificate.md gives the meaning of each."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from ..arithmetic.balls import Array
from ..stepping.gradient import Orders
from ..stepping.sets import StateSet

Tree = list[int]


class Halving(NamedTuple):
    axis: int
    side: int  # 0 keeps the lower half, 1 the upper


Cell = tuple[Halving, ...]


@dataclass(frozen=True, slots=True)
class Envelope:
    """‖metric·(x − centre)‖ ≤ radius throughout a segment."""

    centre: Array
    metric: Array
    radius: float


@dataclass(frozen=True, slots=True)
class SpeedWitness:
    backward: bool
    inner: float
    tree: Tree
    solver: dict[str, Any] | None  # what an external solver said of the query


@dataclass(frozen=True, eq=False)
class Segment:
    t0: Fraction
    t1: Fraction
    start: StateSet
    stretch: float
    envelope: Envelope
    bounds: Array
    orders: Orders
    enclosure: Array
    shift: float
    weights: Array | None
    speed: SpeedWitness | None  # None for a sweep
    trees: dict[str, Tree]  # by property


@dataclass(frozen=True)
class End:
    states: StateSet
    bounds: Array
    trees: tuple[tuple[Tree, Tree], ...]  # for each state, of its low and its high bound


@dataclass(frozen=True)
class Leg:
    """A chain of at least one segment, and the set in which it ends."""

    segments: tuple[Segment, ...]
    end: End
    share: float  # of the checker's size limit

    @property
    def reached(self) -> Fraction:
        return self.segments[-1].t1


@dataclass(frozen=True)
class Counterexample:
    """The solution from `start`, which `trajectory` encloses, breaks a property at `time`."""

    start: dict[str, Fraction]
    time: Fraction
    trajectory: Leg


@dataclass(frozen=True)
class Certificate:
    version: int
    model: dict[str, Any]
    method: str
    states: list[str]
    frame: Array | None
    pieces: dict[Cell, Leg]
    outside: list[Cell]
    verdicts: dict[str, bool | Counterexample]  # by property: whether it is proved, or why it is false
