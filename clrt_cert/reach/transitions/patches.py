"""A step of a stage, and parts of it: the rows of their facts, and their images under a reset."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from clrt_cert.certificate.relaxations import choices
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.step import Step
from clrt_cert.model.model import Span
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import FLOOR, PAD, Array, midpoints, radii, to_balls
from clrt_cert.numerics.cells import Cell, Halving, cell_box
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.monomials import Basis, Shape, Terms, basis_of
from clrt_cert.numerics.paths import Expansion, recentring
from clrt_cert.numerics.polynomials import exact
from clrt_cert.numerics.ranges import ranger_of
from clrt_cert.numerics.relaxations import dials
from clrt_cert.numerics.series import StepSeries
from clrt_cert.numerics.smoothing import Outputs, Smooth, extracted, smoothed
from clrt_cert.reach.initial import Region

from .automaton import EventMonitor
from .guards import Guards, Reset
from .logic import EITHER
from .proofs import Rows

ROUNDING = 32 * PAD  # of a polynomial on its way to a patch, relative to the sum of its terms


@lru_cache(maxsize=128)
def over_step(of: Outputs, basis: Basis, order: int) -> StepSeries:
    return StepSeries(of.tape, of.outputs, basis, order)


def expanded(of: Outputs, basis: Basis, path: Expansion) -> Expansion:
    """Any dials that the path lacks are idle."""
    orders = path.error.shape[1]
    if not of.outputs:
        return Expansion(np.zeros((0, orders, basis.size)), np.zeros((0, orders)))
    idle = np.zeros((of.tape.inputs - len(path.error), basis.size + 1))
    return over_step(of, basis, orders - 1).along(path.with_constants(idle))


class Resetting:
    """Some operations of a mode's tape, with those sides for their first kinks."""

    def __init__(self, guards: Guards, outputs: tuple[int, ...], sides: tuple[int, ...]) -> None:
        rough = extracted(guards.tape, outputs)
        self.smooth, self.count = smoothed(rough.tape, rough.outputs, sides), len(guards.stays)

    @cached_property
    def jacobian(self) -> program.Program:
        """By the states and time, and then the values themselves."""
        own = extracted(self.smooth.tape, self.smooth.outputs)
        return program.with_inputs(own.tape, [*own.tape.jacobian(list(own.outputs), self.count), *own.outputs])


resetting = lru_cache(maxsize=512)(Resetting)


@dataclass(frozen=True)
class Error:
    """Of the states and time: (gradient ± doubt)·e + z, with e in the ball and |z| ≤ drift."""

    gradient: Array
    doubt: Array
    ball: Ellipsoid
    drift: Array


@dataclass(frozen=True)
class Image:
    """Quantities that are within `errors` of polynomials + (slopes ± doubt)·error."""

    polynomials: Array
    errors: Array
    slopes: Array
    doubt: Array
    error: Error | None

    def mapped(self, matrix: Array, rounding: Array | float = 0.0) -> Image:
        """By a matrix that is known to within `rounding`."""
        sizes, blur = abs(matrix), 4 * PAD * abs(matrix) + rounding
        errors = (sizes + blur) @ self.errors + blur @ abs(self.polynomials).sum(1)
        doubt = (sizes + blur) @ self.doubt + blur @ abs(self.slopes)
        return Image(matrix @ self.polynomials, errors, matrix @ self.slopes, doubt, self.error)

    def ball_and_box(self) -> tuple[Array, Array]:
        """All their error is ball·u with ‖u‖ ≤ 1, plus a vector within ±box."""
        if (error := self.error) is None:
            return np.zeros((len(self.errors), 1)), self.errors
        slopes, doubt = self.slopes[:, : len(error.drift)], self.doubt[:, : len(error.drift)]
        spread = (abs(slopes) + doubt) @ error.doubt + (doubt + (PAD + error.ball.doubt) * abs(slopes)) @ abs(
            error.gradient
        )
        box = spread @ error.ball.hull + (abs(slopes) + doubt) @ error.drift + self.errors
        return slopes @ error.gradient @ error.ball.shape, box * 1.001

    @cached_property
    def reach(self) -> Array:
        """Bounds all their error."""
        ball, box = self.ball_and_box()
        return np.linalg.norm(ball, axis=1) * 1.001 + box + FLOOR


@dataclass(frozen=True, eq=False)
class StageStep:
    """One step of a stage. `inputs` are the ranges of the model's, as polynomials with an error."""

    step: Step
    inputs: Array
    conditions: Array  # over the monomials of the step
    n: int
    rounding_margin: float

    @property
    def basis(self) -> Basis:
        return self.step.start.basis

    @cached_property
    def path(self) -> Expansion:
        """The states, time and the inputs."""
        whole = self.step.flow.path
        return Expansion(whole.coefficients[: self.n + 1], whole.error[: self.n + 1]).with_constants(self.inputs)

    @cached_property
    def solutions(self) -> Expansion:
        return self.path.widened(self.step.flow.error[: self.n + 1])

    @cached_property
    def known(self) -> dict[Smooth, tuple[Expansion, Array]]:
        """The series of each tape that has been asked for, with its stand-ins."""
        return {}

    def of(self, smooth: Smooth) -> Expansion:
        if smooth not in self.known:
            self.known[smooth] = self.with_relaxations(
                smooth, next(choices(smooth, self.solutions, self.basis, self.rounding_margin))
            )
        return self.known[smooth][0]

    def with_relaxations(self, smooth: Smooth, table: Array) -> tuple[Expansion, Array]:
        return expanded(smooth, self.basis, self.solutions.with_constants(dials(table, self.basis.size))), table

    def time_at(self, tau: float) -> Fraction:
        return self.step.t0 + Fraction(tau) * (self.step.t1 - self.step.t0)


@dataclass(frozen=True, eq=False)
class Patch:
    """The runs in one mode, during a span of τ, in a case of a reset's kinks and on a cell."""

    stage_step: StageStep
    monitor: EventMonitor
    taus: tuple[float, float] = (0.0, 1.0)
    cell: Cell = ()
    sides: tuple[int, ...] = ()
    reset: Reset = ()  # whose kinks those are
    window: Span | None = None  # of a property

    @property
    def is_instant(self) -> bool:
        return self.taus[0] == self.taus[1]

    @property
    def start(self) -> ReachSet:
        """It has the monomials of the patch, but for time."""
        return self.stage_step.step.start

    @cached_property
    def terms(self) -> Terms:
        basis, halved = self.stage_step.basis, {axis for axis, _ in self.cell}
        if halved.intersection(basis.ball):
            basis = basis_of(basis.shape, tuple(axis for axis in basis.ball if axis not in halved))
        return basis if self.is_instant else basis.timed(self.stage_step.step.flow.orders.centre)

    @property
    def times(self) -> tuple[float, float]:
        """Of its stage's own time."""
        first, last = (float(self.stage_step.time_at(tau)) for tau in self.taus)
        middle, half = (part[-1] for part in cell_box(self.cell, len(self.stage_step.basis.shape.grades) + 1))
        return first + (last - first) * (1 + middle - half) / 2, first + (last - first) * (1 + middle + half) / 2

    def on(self, series: Expansion) -> tuple[Array, Array]:
        """As polynomials on the patch, and their errors."""
        orders, (first, last) = series.error.shape[1], self.taus
        change = (
            first ** np.arange(orders)[None]
            if self.is_instant
            else recentring(orders - 1, Fraction(first), Fraction(last))
        )
        p = (change @ series.coefficients).reshape(len(series.error), self.terms.size)
        for axis, side in self.cell:
            p = ranger_of(self.terms).substitute(p, axis, side - 0.5, 0.5)
        return p, series.error @ change.sum(0) * 1.001 + self.rounding(series)

    def rounding(self, series: Expansion) -> Array:
        return (
            self.stage_step.rounding_margin * ROUNDING * (1 + len(self.cell) / 8) * abs(series.coefficients).sum((1, 2))
            + FLOOR
        )

    @property
    def series(self) -> Expansion:
        """Of the rows, but for those of the sides."""
        return _rows_along(self.stage_step, self.monitor.guards, self.monitor.instant, self.window)

    @cached_property
    def rows(self) -> Rows:
        guards, series = self.monitor.guards, self.series
        known = np.append(guards.masks, np.full(len(series.error) - len(guards.masks), EITHER))
        if not self.sides:
            return Rows(self.terms, *self.on(series), known)
        p, errors = self.on(_arguments(self.stage_step, resetting(guards, self.reset, self.sides[:-1]).smooth))
        p, errors = p[: len(self.sides)] * (1 - 2 * np.array(self.sides))[:, None], errors[: len(self.sides)]
        return Rows(self.terms, *self.on(series), known).extended(p, errors)

    @cached_property
    def states(self) -> tuple[Array, Array]:
        """With time and the inputs."""
        return self.on(self.stage_step.solutions)

    @cached_property
    def earliest(self) -> float:
        p, errors = self.states
        return float(np.subtract(*self.terms.range(p[self.stage_step.n])) - errors[self.stage_step.n])

    @property
    def latest(self) -> float:
        p, errors = self.states
        return float(np.add(*self.terms.range(p[self.stage_step.n])) + errors[self.stage_step.n])

    def image(self, reset: Reset, surface: int | None = None) -> Image:
        """The states and time after the reset, and then perhaps one of the guards' rows."""
        stage_step, guards, flow = self.stage_step, self.monitor.guards, self.stage_step.step.flow
        outputs = reset if surface is None else (*reset, guards.outputs[surface])
        found, (p, errors), count = resetting(guards, outputs, self.sides), self.states, len(guards.stays)
        mid, rad = self.terms.range(p)
        idle = [0.0] * (found.smooth.tape.inputs - len(mid))
        entries = found.jacobian(to_balls(np.append(mid, idle), np.append((rad + errors) * (1 + 1e-9), idle)))
        slopes, doubt = (np.reshape(part(entries[: -len(outputs)]), (-1, count)) for part in (midpoints, radii))
        doubt[~np.isfinite(radii(entries[-len(outputs) :]))] = np.nan  # where the reset may be undefined
        gradient = flow.gradient
        change = (1 - self.taus[0]) * gradient.change * 1.001
        error = Error(
            gradient.mid[:count], (gradient.rad + change)[:count], stage_step.step.start.error, gradient.drift[:count]
        )
        return Image(*self.on(expanded(found.smooth, stage_step.basis, stage_step.path)), slopes, doubt, error)

    def halved(self, axis: int) -> list[Patch]:
        return [replace(self, cell=(*self.cell, Halving(axis, side))) for side in (0, 1)]


@dataclass(frozen=True, eq=False)
class InitialPatch:
    """A cell of the initial set, written up to that degree."""

    region: Region
    time: Instant
    degree: int
    rounding_margin: float
    cell: Cell = ()
    is_instant = True
    times = (0.0, 0.0)

    @cached_property
    def start(self) -> ReachSet:
        n, axes = self.region.axes.shape
        basis = basis_of(Shape((1,) * axes, self.degree), self.region.ball)
        centre, error = self.region.polynomial(basis)
        error = error + self.rounding_margin * (
            self.region.rounding + ROUNDING * (1 + len(self.cell)) * abs(centre).sum(1)
        )
        return ReachSet(basis.shape, basis.ball, centre, Ellipsoid(np.eye(n), 1.0, np.diag(error), error, 0.0))

    @cached_property
    def terms(self) -> Terms:
        return basis_of(self.start.shape, self.region.restricted(self.cell).ball)

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.terms, np.zeros((0, self.terms.size)), np.zeros(0), np.zeros(0, int))

    @property
    def earliest(self) -> float:
        return float(self.time.low)

    def image(self, reset: Reset, surface: int | None = None) -> Image:
        p = np.vstack([self.start.centre, np.zeros(self.terms.size)])  # whoever lands it knows the time
        for axis, side in self.cell:
            p = ranger_of(self.terms).substitute(p, axis, side - 0.5, 0.5)
        return Image(p, np.append(self.start.error.hull, 0), np.zeros((len(p), 0)), np.zeros((len(p), 0)), None)

    def halved(self, axis: int) -> list[InitialPatch]:
        return [replace(self, cell=(*self.cell, Halving(axis, side))) for side in (0, 1)]


@lru_cache(maxsize=16)
def _rows_along(stage_step: StageStep, guards: Guards, instant: Instant, window: Span | None) -> Expansion:
    own, solutions = stage_step.of(guards.smooth), stage_step.solutions
    times: Sequence[Instant] = [instant, instant, *(map(Instant.of, window) if window else [instant] * 2)]
    clocks, errors = (part[[stage_step.n] * len(times)] for part in (solutions.coefficients, solutions.error))
    for row, time in enumerate(times):
        errors[row, 0] += float(time.high - time.low) + 2 * PAD * abs(time.middle)
        clocks[row, 0, 0] -= time.middle
    rows = Expansion(np.concatenate([own.coefficients, clocks]), np.vstack([own.error, errors]))
    return rows.with_constants(exact(stage_step.conditions))


@lru_cache(maxsize=16)
def _arguments(stage_step: StageStep, smooth: Smooth) -> Expansion:
    """Of its kinks. Those up to the first that has no side are right."""
    assert smooth.arguments is not None
    return expanded(smooth.arguments, stage_step.basis, stage_step.solutions)
