"""A *patch* is a part of a segment, or of the initial set, with its constraint functions and its images."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...arithmetic.basis import Basis, Shape, basis_of
from ...arithmetic.interval import Array, Interval
from ...arithmetic.linear import times_vector
from ...arithmetic.monomials import Monomials, constant_polynomial, in_terms_of, with_time
from ...arithmetic.order import in_reading_order
from ...arithmetic.series import during, evaluate, expansion, with_constants
from ...arithmetic.tape import Tape
from ...arithmetic.trees import HALVES
from ...errors import require
from ...format.certificate import Cell
from ...format.steps import Sets, Steps, read_polynomials
from ...problem.model import Dynamics, Property, Smooth, Window
from ...problem.scope import Real
from ...problem.starts import Region, enclosed
from ..kinks.relaxations import expand_relaxed
from ..kinks.smoothing import smoothed
from ..kinks.tapes import copied
from ..ode.step import flow_of
from .constraints import ANY, ConstraintFunctions
from .events import Goal
from .guards import Guards, Reset
from .stages import Part, Stage, StageStep

KEPT_EXPANSIONS = 16  # of resets, in a patch source
MAX_HALVED = 60_000_000  # coefficients, times the powers of an axis


class StepError(NamedTuple):
    """The error of the states and time is gradient·e + z, with e in the ball of `start` and |z| ≤ drift."""

    gradient: Interval
    start: Sets
    drift: Array


@dataclass(frozen=True)
class Image:
    """An image holds quantities that are polynomials + slopes·error."""

    polynomials: Interval
    slopes: Interval
    error: StepError | None

    def mapped(self, matrix: Interval) -> "Image":
        """The result is that matrix times the quantities."""
        return Image(matrix @ self.polynomials, matrix @ self.slopes, self.error)

    def ball_and_box(self) -> tuple[Interval, Array]:
        """The quantities' error is ball·u with ‖u‖ ≤ 1, plus a vector within ±box. The result has those two."""
        if self.error is None:
            return Interval.zeros(self.slopes.shape[0], 1), np.zeros(self.slopes.shape[0])
        gradient, start, drift = self.error
        slopes = self.slopes[:, : len(drift)]  # time has no error unless it is a state
        gain = slopes @ gradient
        box = times_vector(Interval(gain.rad), Interval(start.hull)) + times_vector(slopes, Interval.within(drift))
        return Interval(gain.mid) @ start.shape, box.magnitude

    @property
    def enclosure(self) -> Interval:
        """These polynomials hold the quantities, with their error."""
        ball, box = self.ball_and_box()
        result = self.polynomials.copy()
        result[:, 0] = result[:, 0].widen(ball.length() + box)
        return result


@dataclass(frozen=True)
class Patch:
    """A patch is what the rules need to know of the runs in one part."""

    rows: ConstraintFunctions
    guard_rows: int  # how many of them are those of the guards
    time: Real | None  # of all its runs, if they have one
    image: Callable[[Reset, int | None], Image]  # the states and time after a reset, and then perhaps one row


class CompiledReset(NamedTuple):
    """This is a reset on a tape of its own, for one case of its kinks."""

    smooth: Smooth
    jacobian: Tape  # by the states and time


@lru_cache(maxsize=KEPT_EXPANSIONS)
def compiled_reset(guards: Guards, nodes: tuple[int, ...], sides: tuple[int, ...]) -> CompiledReset:
    """The result has those nodes on a tape of their own, with its first kinks replaced by those sides."""
    whole = guards.with_outputs(list(nodes))
    tape = Tape(whole.inputs)
    copies: dict[int, int] = {}
    for index in in_reading_order(whole):
        copies[index] = copied(tape, whole.nodes[index], [copies[operand] for operand in whole.nodes[index].operands])
    tape.outputs = [copies[node] for node in nodes]
    smooth = smoothed(tape, sides)
    require(len(sides) <= len(smooth.kinds), "format", "'sides' has more entries than the reset has kinks")
    return CompiledReset(smooth, smooth.tape.jacobian(smooth.tape.outputs, len(guards.stays)))


@lru_cache(maxsize=4)
def conditions_in(stage: Stage, basis: Basis) -> Interval:
    """The result has the stage's conditions, as polynomials over a basis whose first axes are ξ."""
    if stage.conditions is None:
        return Interval.zeros(0, basis.size)
    own = basis_of(stage.first.shape.first(stage.axes))
    count = len(stage.conditions["center"])
    return in_terms_of(read_polynomials([stage.conditions], count, own.size)[0], own, basis)


def domain(shape: Shape, cell: Cell, order: int | None) -> Monomials:
    """The result has the monomials of a cell, with time up to any order. A halved axis of the ball is an interval."""
    halved = {axis for axis, _ in cell}
    require(max(halved, default=-1) < len(shape.grades) + (order is not None), "format", "a cell halves no axis")
    basis = basis_of(replace(shape, ball=tuple(axis for axis in shape.ball if axis not in halved)))
    return basis if order is None else with_time(basis, order)


def on_cell(p: Interval, monomials: Monomials, cell: Cell) -> Interval:
    """The result is p on that cell, with ξ rescaled to the whole cube."""
    for axis, side in cell:
        powers = 1 + monomials.exponents[:, axis].max()
        require(p.mid.size * powers <= MAX_HALVED, "format", "a cell is too much work")
        p = monomials.substitute(p, axis, *HALVES[side])
    return p


def initial_patch(region: Region, start: Real, shape: Shape, cell: Cell) -> Patch:
    """The result is the patch of one cell of the initial set. It has no constraint functions."""
    monomials = domain(shape, cell, None)
    states = on_cell(region.polynomial(basis_of(shape)), monomials, cell)
    polynomials = Interval.join([states, constant_polynomial(enclosed([start]), monomials.size)], 0)
    image = Image(polynomials, Interval.zeros(polynomials.shape[0], 0), None)
    return Patch(ConstraintFunctions(monomials, Interval.zeros(0, monomials.size), ()), 0, start, lambda *_: image)


def expansion_in(basis: Basis, tape: Tape, path: Interval) -> Interval:
    """The result is the tape's expansion along a path. The basis comes first, so that it can be fixed."""
    return expansion(tape, basis, path)


class PatchSource:
    """This makes the patches of some steps with one field and one form. Each tape is expanded once for all of them.

    Its methods take a step by its `row` in the chunk.
    """

    def __init__(self, goal: Goal, dynamics: Dynamics, stage_steps: list[StageStep]) -> None:
        self.goal = goal
        self.stage_steps = stage_steps
        self.steps = Steps([step.segment for step in stage_steps], len(dynamics.states))
        self.flow = flow_of(dynamics, self.steps)
        self.clock = len(goal.automaton.model.states)  # the row of time, or of the clock that stands for it
        inputs = self.steps.basis.range(self.flow.inputs[:, : len(goal.automaton.model.inputs)])[..., None]
        self.path = with_constants(self.flow.path[:, : self.clock + 1], inputs)
        self.solutions = with_constants(self.flow.solutions[:, : self.clock + 1], inputs)
        self.expanded: dict[str, Interval] = {}  # the rows of each mode
        self.along = lru_cache(KEPT_EXPANSIONS)(partial(expansion_in, self.steps.basis))

    def monomials(self, row: int, part: Part) -> Monomials:
        """The result has the monomials of a part. An instant has no axis of time."""
        order = None if part.taus.low == part.taus.high else self.steps.orders.center
        return domain(self.stage_steps[row].segment.form.shape, part.cell, order)

    def on(self, series: Interval, row: int, part: Part) -> Interval:
        """The result has the series [quantity, order, term] of that step as polynomials on the part."""
        monomials = self.monomials(row, part)
        if series.shape[0] == 0:
            return Interval.zeros(0, monomials.size)
        return on_cell(during(series[None], *part.taus)[0, :, : monomials.size], monomials, part.cell)

    def of_guards(self, mode: str) -> Interval:
        """The result has the series of that mode's constraint functions along all the steps."""
        if mode not in self.expanded:
            smooth = self.goal.automaton.guards(mode).smooth
            witnesses = [step.guard_kinks.get(mode) for step in self.stage_steps]
            needed = np.array([mode in step.stage.modes for step in self.stage_steps])
            self.expanded[mode] = expand_relaxed(smooth, witnesses, self.steps, self.solutions, needed)
        return self.expanded[mode]

    def of_claim(self, claim: Property, needed: Array) -> Interval:
        """The result has the series of the property's inequalities, which hold on the steps where they are `needed`."""
        witnesses = [step.property_kinks.get(claim.name) for step in self.stage_steps]
        return expand_relaxed(claim.smooth, witnesses, self.steps, self.solutions, needed)

    def rows(self, row: int, mode: str, part: Part, window: Window) -> ConstraintFunctions:
        """The result has the constraint functions of the guards, the clock and the conditions, on a part."""
        stage = self.stage_steps[row].stage
        until = stage.instant.time if self.goal.until is None else Real(self.goal.until, self.goal.until)
        clocks = self.solutions[row, [self.clock] * 4]
        clocks[:, 0, 0] = clocks[:, 0, 0] - enclosed([stage.instant.time, until, *window])
        series = Interval.join([self.of_guards(mode)[row], clocks], 0)
        series = with_constants(series[None], conditions_in(stage, self.steps.basis)[None])[0]
        exact = self.goal.automaton.guards(mode).signs
        signs = np.append(exact, np.full(series.shape[0] - len(exact), ANY))
        monomials = self.monomials(row, part)
        return ConstraintFunctions(monomials, Interval.zeros(0, monomials.size), ()).extended(
            self.on(series, row, part), signs
        )

    def with_sides(
        self, rows: ConstraintFunctions, row: int, mode: str, part: Part, reset: Reset
    ) -> ConstraintFunctions:
        """In a case of a reset, the operand that is named for each kink is at least the other one."""
        arguments = compiled_reset(self.goal.automaton.guards(mode), tuple(reset), part.sides).smooth.arguments
        differences = self.on(self.along(arguments, self.solutions)[row, : len(part.sides)], row, part)
        towards_side = np.where(np.array(part.sides) == 0, 1.0, -1.0)
        return rows.extended(differences * Interval(towards_side[:, None]))

    def time(self, row: int, part: Part) -> Real | None:
        """The result is the time of all runs in a part, if they have one."""
        step = self.stage_steps[row]
        first, last = map(step.time_at, part.taus)
        if step.stage.is_punctual and first == step.stage.times.high:
            return step.stage.instant.time
        return Real(first, last) if first == last and not step.stage.is_paced else None

    def image(self, row: int, mode: str, part: Part, reset: Reset, extra: int | None = None) -> Image:
        """The result holds the runs after a reset, by the mean value theorem between the path and each solution."""
        guards = self.goal.automaton.guards(mode)
        nodes = reset if extra is None else [*reset, guards.nodes[extra]]
        smooth, jacobian = compiled_reset(guards, tuple(nodes), part.sides)
        require(len(part.sides) == len(smooth.kinds), "landing", "a kink of the reset or the surface has no side")
        around = self.monomials(row, part).range(self.on(self.solutions[row], row, part))[None]
        is_defined = evaluate(smooth.tape, around).is_finite.T
        slopes = evaluate(jacobian, around).reshape(len(nodes), -1).only_where(is_defined)
        polynomials = self.on(self.along(smooth.tape, self.path)[row], row, part)
        return Image(polynomials, slopes, self.error(row, part.taus.low))

    def error(self, row: int, first: Fraction) -> StepError:
        """From that τ on, F(τ) differs from F(1) by at most its rate of change times the τ that is left."""
        change = Interval.within(self.flow.change[row]) * Interval.of(1 - first)
        gradient = self.flow.gradient[row] + change
        return StepError(gradient[: self.clock + 1], self.steps.start[row], self.flow.drift[row, : self.clock + 1])
