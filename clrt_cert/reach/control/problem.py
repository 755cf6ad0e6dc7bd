"""What `post` is asked to do: a set, a vector field, a span of time, and what is known of the errors so far."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from fractions import Fraction

import numpy as np

from clrt_cert.certificate.flowpipe import Flowpipe
from clrt_cert.certificate.properties import Claim
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import Signal, StepOptions, Stepper
from clrt_cert.model.model import Span
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.monomials import Shape
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .forecast import ErrorForecast
from .response import Response
from .scenario import Scenario


@dataclass(frozen=True)
class Guidance:
    """What error control has learnt about a set. It is handed on to the set's halves, and across timed jumps."""

    options: StepOptions | None = None  # None for the first options
    goal: float | None = None  # the goal; None for as long as the first options keep within the tolerance
    first_goal: float | None = None  # the one to set then, if not the usual one
    inherent: float = 0.0  # the forecast of the errors that inputs and kinks have made in earlier stages
    meeting: Fraction | None = None  # when to wait for the other parts of the set, to be merged with them
    may_split: bool = True
    rounding_margin: float = 1.0
    is_strict: bool = False  # whether the goal was lowered for cause, so that no property's margin may raise it
    is_stiff: bool = False  # whether the model has turned out to call for stiff steps
    response: Response | None = None  # if the sets hold only the nominal solutions of an affine field


@dataclass(frozen=True)
class LocalGoal:
    """What a flowpipe is to achieve if an event ends it, beyond which its errors cannot be forecast."""

    scale: Array  # for each of the model's states and for time, the width beside which an error is judged at first
    inherited: float  # the error of the first set, relative to the scale
    allowed: float  # the error that the steps may add
    give_up: float  # the error at which another attempt, with a higher degree or a smaller set, is due
    whole_width: float  # how many times wider the whole set is than this part of it
    signal: Signal | None  # the one that the inputs follow, in place of all


@dataclass(frozen=True)
class SplitAdvice:
    """How to split a set whose flowpipe stopped, or left a property undecided."""

    importance: Array = field(default_factory=lambda: np.zeros(0))  # for each axis, what halving it would gain
    shareable: int = 0  # how many of the steps the halves may keep
    is_at_kink: bool = False  # whether the split is for the sake of a kink
    is_futile: bool = False  # whether no split can help, as when inputs make the width


@dataclass(frozen=True)
class Flow:
    """What `post` has found. `stop` says why the flowpipe ends before its span does, or its stop condition."""

    flowpipe: Flowpipe
    stop: Stop | None
    guidance: Guidance = Guidance()  # for going on from its end
    split: SplitAdvice = SplitAdvice()
    is_loose: bool = False  # whether the error at its end is above the tolerance
    wanted_goal: float | None = None  # a lower goal that it needed, but which the inherited error already missed
    loss: float = 0.0  # with a local goal: the error that it has added
    scale: Array | None = None  # and the scale at its end


class Admission(Enum):
    """What a stop condition makes of a step."""

    GO_ON = auto()
    LAST = auto()  # the flowpipe ends with it
    REFUSED = auto()  # the flowpipe ends before it


class StopCondition:
    """It decides where a flowpipe ends. This one lets it run to the end of its span; a guard makes a subclass."""

    def heads_on(self, stepper: Stepper) -> bool:
        """Tells whether more steps are wanted. If so, the stepper's span now ends where they should."""
        return stepper.time < stepper.span[1]

    def admits(self, step: Step) -> Admission:
        """Judges the next step."""
        return Admission.GO_ON


@dataclass(frozen=True)
class FlowProblem:
    """Every solution of the scenario's field from one set is to be followed over `span`.

    The set is given by `first_set`, which writes it in any monomials, and as a box if asked to. If that is None, it is
    `inherited`, which is recast to the monomials that are wanted.

    The `goal` tells how errors are judged. If it is a function, that makes their forecast up to the horizon, which
    should stay within the tolerance. A `LocalGoal` judges them beside the present widths.
    """

    scenario: Scenario
    span: Span
    new_flowpipe: Callable[[Budget], Flowpipe]
    goal: Callable[[], ErrorForecast] | LocalGoal
    first_set: Callable[[Shape, bool], ReachSet] | None = None
    inherited: ReachSet | None = None  # the set as earlier steps left it, if there were any
    guidance: Guidance = Guidance()
    cell: Cell = ()  # the part of the scenario's region from which the solutions come
    claims: Sequence[Claim] = ()  # the properties that the steps should prove
    eventual: Sequence[Claim] = ()  # conditions that must hold at some time of their windows; only their margins count
    first_step: float | None = None  # the length to try
    steps_before: int = 0  # that led to the set
    pieces: int = 1  # into which the region is divided at present
    until: StopCondition = field(default_factory=StopCondition)
    clock: int | None = None  # the state that holds the time, if the span is in a rescaled one
    most_steps: int | None = None  # if only the first ones are wanted, with no error control
    is_stage: bool = False  # whether its sets have axes of their own, and a later flowpipe may take over at its end
    may_go_back: bool = True  # whether the caller can take the earlier steps again, with a lower goal
    fewest_steps: int = StepOptions.fewest_steps  # in the whole horizon

    @property
    def set_cell(self) -> Cell:
        """The cell that its sets carry. The first set of a stage spans all of the stage's own axes."""
        return () if self.is_stage else self.cell
