"""The interface of every stepping method, and what is passed to one.

A `Stepper` is made for an `InitialValueProblem` with some `StepOptions`. Each call of `advance` then gives the next
`Step`, or a `Stop` that says why there is none. The stepper chooses only the lengths of its steps. Whether to raise the
degree, split the set or change the method is decided by its caller, for whom the other methods provide measurements.

To add a variant whose steps have an existing witness, subclass `Stepper`, and return it from `taylor/factory.py` or
`stiff/methods.py`. A step with a new witness needs more: see "Where a new thing goes" in docs/architecture.md.
"""

from abc import ABC, abstractmethod
from bisect import bisect_right
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from clrt_cert.expressions.decimals import shortened
from clrt_cert.model.model import Span
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import PAD, Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Shape
from clrt_cert.runtime.stops import Stop

from .sets import ReachSet
from .step import Step, StepEnclosure
from .taylor.derivatives import Orders

STEP_DIGITS = 2  # significant digits of a step's length, so that the times in a certificate are short decimals
LAST_STEP_STRETCH = 1.1  # a step grows by up to this factor to reach the end, so that no sliver is left over


@dataclass(frozen=True)
class Signal:
    """A signal gives the inputs piecewise constant values: `values[i]` holds from `times[i]` on."""

    names: tuple[str, ...]
    times: tuple[Fraction, ...]
    values: tuple[tuple[Fraction, ...], ...]  # [time, input]


@dataclass(frozen=True)
class InitialValueProblem:
    """Every solution of `field` that begins in `start` is to be enclosed over the time `span`."""

    start: ReachSet
    field: Field
    span: Span
    duration: float  # of the whole flowpipe, of which the span may be a part. Steps and errors are measured by it
    signal: Signal | None = None  # if given, the inputs follow this one signal, and not all that their bounds allow


@dataclass(frozen=True)
class StepOptions:
    """These options fix how a set is represented and how accurate its steps are."""

    shape: Shape  # the monomials of the centre, in ξ alone
    orders: Orders
    accuracy: float  # the sum of the errors of all steps, before the flow amplifies them, relative to the set's width
    max_step_norm: float = 1.0  # the most that h·|∂f/∂x| should be
    longest_step: float = float("inf")  # the longest step
    first_step: float | None = None  # the length of the first step to try
    fewest_steps: int = 20  # the least number of steps in the duration, so that the flowpipe shows how the set moves
    sketch: int = 0  # the degree in ξ of the path along which derivatives are enclosed; 0 is interval arithmetic
    depth: float = 0.0  # the degree to which an absorbed error depends on ξ; 0 if none is absorbed
    generators: int = 0  # their number. If there are any, `depth` is their degree in ξ, and nothing is absorbed
    most_terms: int = 0  # the most monomials that a higher degree may have
    most_products: int = 0  # the most products of monomials that one evaluation of the field may then take

    @property
    def kept_shape(self) -> Shape:
        """These are the monomials in ξ and the generators."""
        return self.shape.with_generators(self.generators, self.depth) if self.generators else self.shape


class Guide(Protocol):
    """A guide tells a stepper how much an error matters, from a forecast of what the flow will make of it."""

    @property
    def precision(self) -> float:
        """This is the error that is aimed at, relative to the set's width."""

    def allowance(self, time: float, h: float) -> Array:
        """Return the error of each state that is harmless in a step of length h from that time."""

    def gauge(self, time: float) -> Array:
        """Return a matrix M such that an error e at that time does harm in proportion to ‖M·e‖."""


class Stepper(ABC):
    """A stepper carries a set along a field, one validated step at a time.

    Between two steps the caller may set `guide`, and may replace `current` by a recast in the same monomials.
    """

    follows_axes: bool  # whether the centre depends on ξ, so that the set knows from which start each state came

    def __init__(
        self, ivp: InitialValueProblem, options: StepOptions, settings: Settings, rounding_margin: float
    ) -> None:
        """`rounding_margin` is at least 1, and scales the room that is left for the checker's rounding errors."""
        self.field = ivp.field
        self.span = ivp.span
        self.duration = ivp.duration
        self.signal = ivp.signal
        self.basis = ivp.start.basis
        self.options = options
        self.settings = settings
        self.rounding_margin = rounding_margin

        self.time: Fraction = ivp.span[0]
        self.current = ivp.start  # the set at `time`
        self.guide: Guide | None = None  # if set, it takes the place of `options.accuracy`

        self.excess = 0.0  # the error after the last step, relative to the centre's width
        self.looseness = 0.0  # the same, relative to the least width within that step
        self.peaks = np.zeros(self.basis.size)  # the greatest size of each term so far, relative to the width
        self.widest = np.zeros(len(ivp.start.centre))  # the greatest half-width of each state so far

    @abstractmethod
    def advance(self) -> Step | Stop:
        """Take one step, which moves `time` and `current`."""

    @abstractmethod
    def retarget(self, end: Fraction, step: float) -> None:
        """Let the span end at `end`, and try the length `step` next."""

    @abstractmethod
    def width(self) -> Array:
        """Estimate the set's half-width in each state. It is never below what binary64 can resolve."""

    @abstractmethod
    def error(self) -> Array:
        """Estimate, for each state, how much of the set's half-width is over-approximation."""

    @abstractmethod
    def truncation(self, step: Step, absorbed: float = 1.0, halvings: Cell = ()) -> Array:
        """Return the truncation error that the step would have made from another set.

        That set has the multiple `absorbed` of the absorbed error, and is the part that `halvings` cut out.
        """

    @abstractmethod
    def enclosed_with(self, step: Step, sketch: int) -> StepEnclosure | None:
        """Enclose the step again with a sketch of another degree. The result is None if that fails."""

    @abstractmethod
    def domain_edge_ahead(self, step: Step) -> Stop | None:
        """Return a stop if the field is undefined a few steps after that one, or a little to the side of the set."""

    def _time_left(self) -> Fraction:
        """The next step must end by the end of the span, and by the next change of a given signal."""
        end = self.span[1]
        if self.signal:
            following = bisect_right(self.signal.times, self.time)
            if following < len(self.signal.times):
                end = min(end, self.signal.times[following])
        return end - self.time

    def _input_intervals(self) -> Array:
        """Return the inputs as constant polynomials [input, term], each followed by its half-width as the error."""
        ranges = self.field.tape.ranges
        if self.signal:
            values = self.signal.values[bisect_right(self.signal.times, self.time) - 1]
            ranges = [(value, value) for value in map(float, values)]
        rows = np.zeros((len(ranges), self.basis.size + 1))
        for row, (low, high) in zip(rows, ranges, strict=True):
            row[0] = (low + high) / 2
            row[-1] = (high - low) / 2 + PAD * max(abs(low), abs(high))
        return rows


def decimal_length(proposal: float, time_left: Fraction) -> Fraction:
    """Return the length of a step: a short decimal near the proposal, or all the time left if that is about as long."""
    length = min(shortened(proposal, STEP_DIGITS), time_left)
    return time_left if time_left < LAST_STEP_STRETCH * length else length
