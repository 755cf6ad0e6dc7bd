"""What a certificate is made of, as typed values. docs/certificate.md gives the meaning of each."""

from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import Any

from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.step import Stiff
from clrt_cert.flow.stepper import Signal
from clrt_cert.flow.taylor.derivatives import Orders
from clrt_cert.flow.taylor.order_reduction import Mixing
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell

Tree = list[int]


@dataclass(frozen=True, slots=True)
class Envelope:
    """‖metric·(x − centre)‖ ≤ radius throughout a segment. The metric may be given by its diagonal."""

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
    start: ReachSet
    end: ReachSet
    stretch: float
    envelope: Envelope
    bounds: Array
    orders: Orders
    sketch: int
    enclosure: Array
    shift: float
    weights: Array | None
    speed: SpeedWitness | None  # None for a sweep
    trees: dict[str, Tree]  # by property
    relaxations: Array | None = None  # for the kinks of the field
    property_relaxations: dict[str, Array] = field(default_factory=dict)
    property_weights: dict[str, Array] = field(default_factory=dict)
    plain: tuple[int, ...] = ()
    kicks: Array | None = None  # [state, early or late generator, term]
    shared: Array | None = None
    mixing: Mixing | None = None
    stiff: Stiff | None = None
    reach: Array | None = None  # if its sets hold the nominal solutions, how far the inputs take any other from those
    price: float = 0.0  # the seconds that writing and checking it may take


@dataclass(frozen=True)
class End:
    """The final bounds of a set."""

    bounds: Array
    trees: tuple[tuple[Tree, Tree], ...]  # for each state, of its low and its high bound


@dataclass(frozen=True)
class Line:
    """Segments in the order of time. A new leg begins wherever a set has been recast.

    Lines that have been split share their first segments. One that is merged into another has no `end`.
    """

    segments: tuple[Segment, ...]
    end: End | None

    @property
    def legs(self) -> list[tuple[Segment, ...]]:
        firsts = [i for i, segment in enumerate(self.segments) if i == 0 or segment.start.is_recast]
        return [self.segments[first:beyond] for first, beyond in pairwise([*firsts, len(self.segments)])]


@dataclass(frozen=True)
class Counterexample:
    """The solution from `start`, which `trajectory` encloses, breaks a property at `time`."""

    start: dict[str, Fraction]
    time: Fraction
    trajectory: Line
    signal: Signal | None = None  # that the inputs follow
    needs_roots: bool = False  # whether the property takes the root of what may be 0 there


@dataclass(frozen=True)
class Certificate:
    version: int  # that the model needs
    model: dict[str, Any]
    method: str
    states: list[str]
    frame: Array | None
    lines: list[Line]  # a part that is merged comes before the line that it joins
    outside: list[Cell]
    verdicts: dict[str, bool | Counterexample]  # by property: whether it is proved, or why it is false
    response: Line | None = None  # the impulse responses, if the lines follow the nominal solutions
