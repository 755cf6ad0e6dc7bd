"""What a certificate is made of, as typed values. docs/certificate.md gives the meaning of each field.

A *segment* is one time step. A *leg* is a chain of segments with the same cell and the same monomials, and a recast
begins a new one. A *line* is all the legs that follow each other for one part of the initial set.
"""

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

Tree = list[int]  # a subdivision of a cube, as in `numerics/ranges.py`


@dataclass(frozen=True, slots=True)
class Envelope:
    """Every solution has ‖metric·(x − centre)‖ ≤ radius throughout a segment. The metric may be just a diagonal."""

    centre: Array
    metric: Array
    radius: float  # Δ


@dataclass(frozen=True, slots=True)
class SpeedWitness:
    """This shows that no solution is fast enough to leave the envelope within the step (`bloating.py`)."""

    backward: bool  # whether the argument starts from the set at the step's end
    inner: float  # that set lies within this radius, in the envelope's metric
    tree: Tree
    solver: dict[str, Any] | None  # what an external solver said of the query


@dataclass(frozen=True, eq=False)
class Segment:
    """A segment is a step (`flow/step.py`) with its claims and witnesses, and without what the checker recomputes."""

    t0: Fraction
    t1: Fraction
    start: ReachSet
    end: ReachSet
    stretch: float  # Λ
    envelope: Envelope
    bounds: Array  # [state, low or high], for the whole step
    orders: Orders
    sketch: int
    enclosure: Array  # ρ
    shift: float  # μ
    weights: Array | None  # of the sum lemma for the ball at the end
    speed: SpeedWitness | None  # None if the envelope is a sweep
    trees: dict[str, Tree]  # for each property that is proved here
    relaxations: Array | None = None  # for the kinks of the field
    property_relaxations: dict[str, Array] = field(default_factory=dict)  # for those of each property
    property_weights: dict[str, Array] = field(default_factory=dict)  # where a tree is for a mean of inequalities
    plain: tuple[int, ...] = ()  # this and the next two are as in `Forcing`
    kicks: Array | None = None
    shared: Array | None = None
    mixing: Mixing | None = None
    stiff: Stiff | None = None
    reach: Array | None = None  # if its sets are for inputs at their midpoints, how far the inputs move each state
    price: float = 0.0  # the seconds that writing and checking it may take


@dataclass(frozen=True)
class End:
    """These are the sharp bounds of the last set of a line."""

    bounds: Array  # [state, low or high]
    trees: tuple[tuple[Tree, Tree], ...]  # the witness of each


@dataclass(frozen=True)
class Line:
    """A line is a sequence of segments in the order of time.

    Lines that come from a split share their first segments. One that is merged into another has no `end`.
    """

    segments: tuple[Segment, ...]
    end: End | None

    @property
    def legs(self) -> list[tuple[Segment, ...]]:
        """The segments are divided into legs wherever a set has been recast."""
        firsts = [i for i, segment in enumerate(self.segments) if i == 0 or segment.start.is_recast]
        return [self.segments[first:beyond] for first, beyond in pairwise([*firsts, len(self.segments)])]


@dataclass(frozen=True)
class Counterexample:
    """The solution from `start`, which `trajectory` encloses, breaks a property at `time`."""

    start: dict[str, Fraction]
    time: Fraction
    trajectory: Line
    signal: Signal | None = None  # the values of the inputs
    needs_roots: bool = False  # whether the property takes the root of what may be 0 there, which needs format 2


@dataclass(frozen=True)
class Certificate:
    """This is a whole certificate for a model without modes or jumps."""

    version: int  # the format that the model needs. The witnesses may need a higher one
    model: dict[str, Any]
    method: str
    states: list[str]
    frame: Array | None  # the axes of an initial set that is a ball in a general metric
    lines: list[Line]  # a part that is merged comes before the line that it joins
    outside: list[Cell]  # the cells that miss a round initial set
    verdicts: dict[str, bool | Counterexample]  # for each property, whether it is proved, or why it is false
    response: Line | None = None  # the impulse responses to the inputs, if the lines keep those at their midpoints
