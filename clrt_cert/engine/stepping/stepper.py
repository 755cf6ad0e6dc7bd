"""The one interface behind which every way of stepping stands."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from ...model import Span
from ...settings import Settings
from ..arithmetic.fields import Condition, Field
from ..arithmetic.monomials import Shape
from ..arithmetic.paths import Expansion
from .gradient import Orders
from .sets import StateSet
from .step import Step
from .stops import Cause, Stop


@dataclass(frozen=True)
class Course:
    """What goes into a leg: every solution of the field from `start` is to be followed over the span."""

    start: StateSet
    field: Field
    span: Span


@dataclass(frozen=True)
class Plan:
    """The choices behind one attempt at a leg."""

    shape: Shape
    orders: Orders
    accuracy: float  # the centre's error over the whole span, before it is amplified, relative to the set's width
    pace: float = 1.0  # the most that h·|∂f/∂x| should be
    longest: float = float("inf")  # step
    first: float = float("inf")  # the longest first step
    fewest: int = 20  # steps, so that the tube also shows how the set moves
    terms: int = 0  # the most that a higher degree may have
    work: int = 0  # and the most products of terms that one evaluation of the field may take


class Series(Protocol):
    def along(self, path: Expansion) -> Expansion: ...


class Stepper(ABC):
    """Carries a set along its course. Afterwards the attributes say how well that went.

    With `probing`, an error that outgrows the set does not end the leg. The steps are then no longer `rigorous`,
    but the error is followed to the end without its feedback, to tell how much better a plan must be.
    """

    follows_axes: bool  # whether the set remembers which start each of its states came from

    def __init__(self, course: Course, plan: Plan, settings: Settings, care: float, probing: bool) -> None:
        self.field, self.span, self.basis = course.field, course.span, course.start.basis
        self.plan, self.settings, self.care, self.probing = plan, settings, care, probing
        self.time: Fraction = course.span[0]
        self.current = course.start
        self.rigorous = True
        self.suspect = Stop(Cause.OUTGROWN)  # why rigour was given up
        self.excess = 0.0  # the error's size relative to the centre's width: at the end, and less strictly before
        self.worst = 0.0  # the same at its greatest, even where the set is thin for a moment
        self.peaks = np.zeros(self.basis.size)  # the greatest relative size of each term

    @property
    def looseness(self) -> float:
        """What a plan is judged by. Where the set is thin for a moment, the error may be a little larger."""
        return max(self.excess, self.worst / 1.5)

    @abstractmethod
    def advance(self) -> Step | Stop:
        """Take one step, which moves `time` and `current`."""

    @abstractmethod
    def series(self, condition: Condition, order: int) -> Series:
        """What expands a condition's inequalities along the path of one of these steps."""
