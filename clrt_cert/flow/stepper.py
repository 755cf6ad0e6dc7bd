"""The one interface behind which every way of stepping stands."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from clrt_cert.model.model import Span
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Shape
from clrt_cert.runtime.stops import Stop

from .sets import ReachSet
from .step import Enclosure, Step
from .taylor.derivatives import Orders


@dataclass(frozen=True)
class Signal:
    """From each of the times on, the inputs of those names keep those values."""

    names: tuple[str, ...]
    times: tuple[Fraction, ...]
    values: tuple[tuple[Fraction, ...], ...]


@dataclass(frozen=True)
class InitialValueProblem:
    """What goes into a leg: every solution of the field from `start` is to be followed over the span."""

    start: ReachSet
    field: Field
    span: Span
    duration: float  # of the whole tube, by which steps and errors are measured
    signal: Signal | None = None  # the one that the inputs follow, in place of all


@dataclass(frozen=True)
class StepOptions:
    """The choices behind a leg."""

    shape: Shape  # over the axes of ξ
    orders: Orders
    accuracy: float  # the centre's error over the whole tube, before it is amplified, relative to the set's width
    pace: float = 1.0  # the most that h·|∂f/∂x| should be
    longest: float = float("inf")  # step
    first: float | None = None  # the first step to try
    fewest: int = 20  # steps, so that the tube also shows how the set moves
    sketch: int = 0  # the degree of the path along which the derivatives are enclosed
    depth: float = 0.0  # the degree to which an absorbed error depends on ξ; 0 if none is absorbed
    generators: int = 0  # if there are any, `depth` is theirs, and nothing is absorbed
    terms: int = 0  # the most that a higher degree may have
    work: int = 0  # and the most products of terms that one evaluation of the field may take

    @property
    def kept_shape(self) -> Shape:
        """With the generators."""
        return self.shape.with_generators(self.generators, self.depth) if self.generators else self.shape


class Guide(Protocol):
    """It knows what errors will come to."""

    @property
    def precision(self) -> float:
        """The error that is aimed at, relative to the set's width."""

    def allowance(self, time: float, h: float) -> Array:
        """The error that is harmless in that step."""

    def gauge(self, time: float) -> Array:
        """An error e at that time is as bad as ‖gauge·e‖."""


class Stepper(ABC):
    """Carries a set along its course. Between two steps, `current` may be recast within the same monomials."""

    follows_axes: bool  # whether the set remembers which start each of its states came from

    def __init__(
        self, ivp: InitialValueProblem, options: StepOptions, settings: Settings, rounding_margin: float
    ) -> None:
        self.field, self.span, self.basis = ivp.field, ivp.span, ivp.start.basis
        self.options, self.settings, self.rounding_margin = options, settings, rounding_margin
        self.time: Fraction = ivp.span[0]
        self.current = ivp.start
        self.guide: Guide | None = None  # in place of the plan's accuracy
        self.excess = 0.0  # after the last step, the error relative to the centre's width
        self.looseness = 0.0  # the same where the set was thinnest within that step
        self.peaks = np.zeros(self.basis.size)  # the greatest relative size of each term
        self.widest = np.zeros(len(ivp.start.centre))  # the greatest half-widths

    @abstractmethod
    def advance(self) -> Step | Stop:
        """Take one step, which moves `time` and `current`."""

    @abstractmethod
    def head_for(self, end: Fraction, step: float) -> None:
        """The span has that end now, and the next step tries that length."""

    @abstractmethod
    def width(self) -> Array:
        """The set's half-widths, never below what binary64 can resolve."""

    @abstractmethod
    def error(self) -> Array:
        """How much wider than the centre's range the set is."""

    @abstractmethod
    def truncation(self, step: Step, absorbed: float = 1.0, halvings: Cell = ()) -> Array:
        """What the products would have dropped in that step: with that multiple of the absorbed error, on that part."""

    @abstractmethod
    def enclosed_with(self, step: Step, sketch: int) -> Enclosure | None:
        """What that step would have been with another sketch."""

    @abstractmethod
    def edge_ahead(self, step: Step) -> Stop | None:
        """The stop, if the field is undefined a few steps after that one or a little to the side."""
