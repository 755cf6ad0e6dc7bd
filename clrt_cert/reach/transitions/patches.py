"""The steps of a stage, and the parts of them on which events are looked for.

A *stage* is the flowpipe of some runs of a hybrid automaton, from one event to the next. A *patch* is a part of one of
its steps: a span of the step's time τ, and a cell of ξ. On a patch, the functions in the guards and invariants become
polynomials, its *rows*, whose signs tell where an event can happen (`proofs.py`). The states after the event's reset
become polynomials too, its *image*, from which the next stage starts (`images.py` and `boxes.py`). See "Rows on a
patch" and "The image" in docs/stages.md.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from clrt_cert.certificate.relaxations import choices
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.step import Step
from clrt_cert.model.guards import Guards, Reset
from clrt_cert.model.logic import EITHER
from clrt_cert.model.model import Span
from clrt_cert.model.region import Region
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import FLOOR, PAD, Array, midpoints, radii, to_balls
from clrt_cert.numerics.cells import Cell, Halving, cell_box
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.margins import ROUND_UP, ROUND_UP_SERIES
from clrt_cert.numerics.monomials import Basis, Shape, Terms, basis_of
from clrt_cert.numerics.paths import Expansion, recentring
from clrt_cert.numerics.polynomials import exact
from clrt_cert.numerics.ranges import bounder_for
from clrt_cert.numerics.relaxations import relaxation_constants
from clrt_cert.numerics.series import step_series
from clrt_cert.numerics.smoothing import Smooth, extracted, smoothed
from clrt_cert.numerics.subexpressions import TapeOutputs

from .events import EventMonitor
from .proofs import Rows

ROUNDING = 32 * PAD  # of a polynomial on its way to a patch, relative to the sum of the sizes of its terms
HALVINGS_PER_ROUNDING = 8  # so many halvings of a patch lose as much again


def expanded(of: TapeOutputs, basis: Basis, path: Expansion) -> Expansion:
    """Expand some outputs along a path. Any coefficients of relaxations that the path lacks are taken as 0."""
    orders = path.error.shape[1]
    if not of.outputs:
        return Expansion(np.zeros((0, orders, basis.size)), np.zeros((0, orders)))
    unused = np.zeros((of.tape.inputs - len(path.error), basis.size + 1))
    return step_series(of, basis, orders - 1).along(path.with_constants(unused))


class SmoothReset:
    """These are some operations of a mode's tape, such as a reset, in the case that their first kinks have `sides`."""

    def __init__(self, guards: Guards, outputs: tuple[int, ...], sides: tuple[int, ...]) -> None:
        rough = extracted(guards.tape, outputs)
        self.smooth = smoothed(rough.tape, rough.outputs, sides)
        self._variables = len(guards.stays)  # the states and time
        self._sides = sides

    @cached_property
    def first_arguments(self) -> TapeOutputs:
        """These are a − b for each max(a, b), up to the first that has no side. Later ones would depend on that."""
        assert self.smooth.arguments is not None
        return extracted(self.smooth.arguments.tape, self.smooth.arguments.outputs[: len(self._sides) + 1])

    @cached_property
    def jacobian(self) -> program.Program:
        """This program gives the derivatives by the states and time, row by row, and then the values themselves."""
        own = extracted(self.smooth.tape, self.smooth.outputs)
        return program.with_inputs(own.tape, [*own.tape.jacobian(list(own.outputs), self._variables), *own.outputs])


resetting = lru_cache(maxsize=512)(SmoothReset)


@dataclass(frozen=True)
class PathError:
    """On a patch, the states and time differ from the path by (gradient ± radii)·e + z, for e in the ball."""

    gradient: Array
    radii: Array
    ball: Ellipsoid  # that at the start of the step
    drift: Array  # bounds |z|


@dataclass(frozen=True)
class Image:
    """These quantities are functions of the states on a patch, in mean value form.

    They are within `errors` of polynomials + (slopes ± slope_radii)·(the path's error). Keeping that error apart lets
    it cancel when the quantities are combined, and keeps it an ellipsoid.
    """

    polynomials: Array  # [quantity, term of the patch]: their values on the path
    errors: Array
    slopes: Array  # [quantity, state or time]
    slope_radii: Array
    error: PathError | None  # None on the initial set, which has no path

    def mapped(self, matrix: Array, rounding: Array | float = 0.0) -> Image:
        """Return the quantities times a matrix, whose entries are known to within `rounding`."""
        matrix_radii = 4 * PAD * abs(matrix) + rounding
        bound = abs(matrix) + matrix_radii
        return Image(
            polynomials=matrix @ self.polynomials,
            errors=bound @ self.errors + matrix_radii @ abs(self.polynomials).sum(1),
            slopes=matrix @ self.slopes,
            slope_radii=bound @ self.slope_radii + matrix_radii @ abs(self.slopes),
            error=self.error,
        )

    def ball_and_box(self) -> tuple[Array, Array]:
        """Enclose the distance of the quantities from their polynomials: ball·u with ‖u‖ ≤ 1, plus a vector in ±box."""
        error = self.error
        if error is None:
            return np.zeros((len(self.errors), 1)), self.errors
        variables = len(error.drift)  # in a stage without a pace, time has no error
        slopes = self.slopes[:, :variables]
        slope_radii = self.slope_radii[:, :variables]
        slope_bounds = abs(slopes) + slope_radii
        with_rounding = slope_radii + (PAD + error.ball.inverse_error) * abs(slopes)
        product_radii = slope_bounds @ error.radii + with_rounding @ abs(error.gradient)
        box = product_radii @ error.ball.hull + slope_bounds @ error.drift + self.errors
        return slopes @ error.gradient @ error.ball.shape, box * ROUND_UP_SERIES

    @cached_property
    def reach(self) -> Array:
        """This bounds the distance of each quantity from its polynomial."""
        ball, box = self.ball_and_box()
        return np.linalg.norm(ball, axis=1) * ROUND_UP_SERIES + box + FLOOR


class RelaxedSeries(NamedTuple):
    """This is the series of some expressions along a step, with the relaxations of their kinks that it rests on."""

    series: Expansion
    relaxations: Array


@dataclass(frozen=True, eq=False)
class StageStep:
    """This is one step of a stage, along which the guards, resets and properties can be expanded."""

    step: Step
    inputs: Array  # the ranges of the model's inputs, as polynomials with an error
    conditions: Array  # [condition, term]: polynomials in ξ that are at least 0 for every run of the stage
    n: int  # the number of the model's states. Time is the row after them
    rounding_margin: float

    @property
    def basis(self) -> Basis:
        """The basis lists the monomials of the step's sets."""
        return self.step.start.basis

    @cached_property
    def path(self) -> Expansion:
        """The path has a row for each state, for time and for each input. It lacks the pace, which no guard reads."""
        whole = self.step.flow.path
        return Expansion(whole.coefficients[: self.n + 1], whole.error[: self.n + 1]).with_constants(self.inputs)

    @cached_property
    def solutions(self) -> Expansion:
        """This is the path, widened so that it holds every solution."""
        return self.path.widened(self.step.flow.error[: self.n + 1])

    @cached_property
    def known(self) -> dict[Smooth, RelaxedSeries]:
        """These are the results of `of` so far. The certificate must state their relaxations."""
        return {}

    def of(self, smooth: Smooth) -> Expansion:
        """Return the series of some expressions along all solutions, with the usual relaxations of their kinks."""
        if smooth not in self.known:
            relaxations = next(choices(smooth, self.solutions, self.basis, self.rounding_margin))
            self.known[smooth] = self.with_relaxations(smooth, relaxations)
        return self.known[smooth].series

    def with_relaxations(self, smooth: Smooth, table: Array) -> RelaxedSeries:
        """Return the series of some expressions along all solutions, with that table of relaxations."""
        arguments = self.solutions.with_constants(relaxation_constants(table, self.basis.size))
        return RelaxedSeries(expanded(smooth, self.basis, arguments), table)

    def time_at(self, tau: float) -> Fraction:
        """Return the stage's own time at that τ."""
        return self.step.t0 + Fraction(tau) * (self.step.t1 - self.step.t0)


@dataclass(frozen=True, eq=False)
class Patch:
    """A patch holds the runs in one mode, during a span of τ, on a cell, and in one case of a reset's kinks.

    Its polynomials are in ξ and in a last axis σ, which runs over the span. A span of no length has no σ.
    """

    stage_step: StageStep
    monitor: EventMonitor  # that of the mode
    taus: tuple[float, float] = (0.0, 1.0)
    cell: Cell = ()  # it may halve σ too
    sides: tuple[int, ...] = ()  # for each of the first kinks of the reset, the operand that is the greater
    reset: Reset = ()
    window: Span | None = None  # that of a property, whose ends then get rows

    @property
    def is_instant(self) -> bool:
        """This tells whether the span has no length."""
        first, last = self.taus
        return first == last

    @property
    def start(self) -> ReachSet:
        """This is the set at the start of the step. It has the monomials of the patch, but for σ."""
        return self.stage_step.step.start

    @cached_property
    def terms(self) -> Terms:
        """These are the monomials of the patch. An axis of a round set that has been halved is a plain interval."""
        basis = self.stage_step.basis
        halved = {halving.axis for halving in self.cell}
        if halved.intersection(basis.ball):
            basis = basis_of(basis.shape, tuple(axis for axis in basis.ball if axis not in halved))
        return basis if self.is_instant else basis.timed(self.stage_step.step.flow.orders.centre)

    @property
    def times(self) -> tuple[float, float]:
        """These are the ends of the patch in its stage's own time."""
        first, last = (float(self.stage_step.time_at(tau)) for tau in self.taus)
        centre, half_widths = cell_box(self.cell, len(self.stage_step.basis.shape.grades) + 1)
        mid = centre[-1]
        rad = half_widths[-1]
        return first + (last - first) * (1 + mid - rad) / 2, first + (last - first) * (1 + mid + rad) / 2

    def on(self, series: Expansion) -> tuple[Array, Array]:
        """Restrict a series along the step to the patch. The result is polynomials [row, term] and their errors."""
        orders = series.error.shape[1]
        first, last = self.taus
        change = first ** np.arange(orders)[None] if self.is_instant else recentring(orders - 1, first, last)
        on_span = (change @ series.coefficients).reshape(len(series.error), self.terms.size)
        errors = series.error @ change.sum(0) * ROUND_UP_SERIES + self.rounding(series)
        return (bounder_for(self.terms).restrict(on_span, self.cell) if self.cell else on_span), errors

    def rounding(self, series: Expansion) -> Array:
        """Bound what the checker's rounding adds to each row of a series when it restricts that to the patch."""
        relative = self.stage_step.rounding_margin * ROUNDING * (1 + len(self.cell) / HALVINGS_PER_ROUNDING)
        return relative * abs(series.coefficients).sum((1, 2)) + FLOOR

    @property
    def series(self) -> Expansion:
        """This is the series of the rows along the whole step, without those of the reset's kinks."""
        return _rows_along(self.stage_step, self.monitor.guards, self.monitor.instant, self.window)

    @cached_property
    def rows(self) -> Rows:
        """These are the rows on the patch, in the order in which facts number them."""
        guards = self.monitor.guards
        series = self.series
        known_signs = np.append(guards.masks, np.full(len(series.error) - len(guards.masks), EITHER))
        rows = Rows(self.terms, *self.on(series), known_signs)
        if not self.sides:
            return rows
        # Each side adds a row: the chosen operand less the other.
        arguments, errors = self.on(_kink_arguments(self.stage_step, resetting(guards, self.reset, self.sides[:-1])))
        signs = 1 - 2 * np.array(self.sides)
        return rows.extended(arguments * signs[:, None], errors)

    @cached_property
    def states(self) -> tuple[Array, Array]:
        """These are the states, time and the inputs on the patch, as polynomials and their errors."""
        return self.on(self.stage_step.solutions)

    @cached_property
    def earliest(self) -> float:
        """No run on the patch is at an earlier time of the model."""
        mid, rad, error = self._clock()
        return float(mid - rad - error)

    @property
    def latest(self) -> float:
        """No run on the patch is at a later time of the model."""
        mid, rad, error = self._clock()
        return float(mid + rad + error)

    def _clock(self) -> tuple[Array, Array, Array]:
        polynomials, errors = self.states
        mid, rad = self.terms.range(polynomials[self.stage_step.n])
        return mid, rad, errors[self.stage_step.n]

    def image(self, reset: Reset, surface: int | None = None) -> Image:
        """Return the states and time after the reset, and then the row `surface` of the guards if that is given."""
        stage_step = self.stage_step
        guards = self.monitor.guards
        variables = len(guards.stays)
        outputs = reset if surface is None else (*reset, guards.outputs[surface])
        compiled = resetting(guards, outputs, self.sides)

        states, errors = self.states
        mid, rad = self.terms.range(states)
        unused = [0.0] * (compiled.smooth.tape.inputs - len(mid))
        balls = compiled.jacobian(to_balls(np.append(mid, unused), np.append((rad + errors) * ROUND_UP, unused)))
        derivatives = balls[: -len(outputs)]
        values = balls[-len(outputs) :]
        slopes = np.reshape(midpoints(derivatives), (-1, variables))
        slope_radii = np.reshape(radii(derivatives), (-1, variables))
        slope_radii[~np.isfinite(radii(values))] = np.nan  # the reset may be undefined there

        # The gradient is known at the step's end. On the patch it differs by at most its change in the time between.
        gradient = stage_step.step.flow.gradient
        change = (1 - self.taus[0]) * gradient.change * ROUND_UP_SERIES
        error = PathError(
            gradient=gradient.mid[:variables],
            radii=(gradient.rad + change)[:variables],
            ball=self.start.error,
            drift=gradient.drift[:variables],
        )
        on_path, errors = self.on(expanded(compiled.smooth, stage_step.basis, stage_step.path))
        return Image(on_path, errors, slopes, slope_radii, error)

    def halved(self, axis: int) -> list[Patch]:
        """Return the lower and the upper half along that axis."""
        return [replace(self, cell=(*self.cell, Halving(axis, side))) for side in (0, 1)]


@dataclass(frozen=True, eq=False)
class InitialPatch:
    """This is a cell of the initial set. It acts as a patch, so the first stages start just as those after a jump."""

    region: Region
    time: Instant
    degree: int  # to which the initial states are expanded, if formulas give them
    rounding_margin: float
    cell: Cell = ()
    is_instant = True
    times = (0.0, 0.0)

    @cached_property
    def start(self) -> ReachSet:
        """This is the whole initial set. Its error is a box, of which only the hull is read."""
        n, axes = self.region.axes.shape
        basis = basis_of(Shape((1,) * axes, self.degree), self.region.ball)
        centre, error = self.region.polynomial(basis)
        relative = ROUNDING * (1 + len(self.cell)) if self.degree > 1 else PAD / 4 * len(self.cell)
        rounding = self.region.rounding + relative * abs(centre).sum(1)
        error = error + self.rounding_margin * rounding
        box = Ellipsoid(np.eye(n), radius=1.0, shape=np.diag(error), hull=error, inverse_error=0.0)
        return ReachSet(basis.shape, basis.ball, centre, box)

    @cached_property
    def terms(self) -> Terms:
        """These are the monomials on the cell."""
        return basis_of(self.start.shape, self.region.restricted(self.cell).ball)

    @cached_property
    def rows(self) -> Rows:
        """There are no rows, as every point of the cell is a start."""
        return Rows(self.terms, np.zeros((0, self.terms.size)), np.zeros(0), np.zeros(0, int))

    @property
    def earliest(self) -> float:
        """No run starts at an earlier time."""
        return float(self.time.low)

    def image(self, reset: Reset, surface: int | None = None) -> Image:
        """Return the initial states on the cell. The row of time is 0, and is left for the caller to fill in."""
        whole = np.vstack([self.start.centre, np.zeros(self.terms.size)])
        no_slopes = np.zeros((len(whole), 0))
        on_cell = bounder_for(self.terms).restrict(whole, self.cell)
        return Image(on_cell, np.append(self.start.error.hull, 0), no_slopes, no_slopes, error=None)

    def halved(self, axis: int) -> list[InitialPatch]:
        """Return the lower and the upper half along that axis."""
        return [replace(self, cell=(*self.cell, Halving(axis, side))) for side in (0, 1)]


@lru_cache(maxsize=16)
def _rows_along(stage_step: StageStep, guards: Guards, instant: Instant, window: Span | None) -> Expansion:
    """The rows are those of the mode, then t less each of four times (see `automaton.py`), and then the conditions."""
    of_mode = stage_step.of(guards.smooth)
    window_ends = [Instant.of(end) for end in window] if window else [instant, instant]
    times = [instant, instant, *window_ends]
    copies_of_time = [stage_step.n] * len(times)
    clocks = stage_step.solutions.coefficients[copies_of_time]
    errors = stage_step.solutions.error[copies_of_time]
    for row, time in enumerate(times):
        clocks[row, 0, 0] -= time.middle
        errors[row, 0] += float(time.high - time.low) + 2 * PAD * abs(time.middle)
    rows = Expansion(np.concatenate([of_mode.coefficients, clocks]), np.vstack([of_mode.error, errors]))
    return rows.with_constants(exact(stage_step.conditions))


@lru_cache(maxsize=16)
def _kink_arguments(stage_step: StageStep, reset: SmoothReset) -> Expansion:
    return expanded(reset.first_arguments, stage_step.basis, stage_step.solutions)
