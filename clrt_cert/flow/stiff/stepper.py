"""How one stiff step is made, and when explicit steps are taken in its place.

A try of length h has these stages:

1. Collocation finds a path, which is rounded to short decimals (`_find_path`).
2. The field is expanded along it, which bounds its defect (`_trial_for`).
3. The Jacobian is enclosed within a guessed distance of the path. An `ErrorPropagator` turns the defect and the
   Jacobian into a bound on the error, and the guess is widened until it exceeds that bound (`_enclose`).
4. If the field has kinks, their relaxations are refitted until they hold within that enclosure (`_try_step`).

`step_control.py` then decides whether the try is kept, and how long the next one is.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.sets import WORST_INVERSE_ERROR
from clrt_cert.flow.step import Errors, Forcing, Step, StepEnclosure, Stiff
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions, Stepper, decimal_length
from clrt_cert.flow.taylor.derivatives import Orders
from clrt_cert.flow.taylor.factory import stepper_for
from clrt_cert.flow.taylor.gradient import Gradient
from clrt_cert.flow.taylor.stepper import LARGEST_STATE, StepReview
from clrt_cert.flow.taylor.straddling import fit_relaxations, initial_relaxations, predict_relaxations
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import FLOOR, PAD, SUMMANDS_PER_PAD, Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.centred_time import (
    CentredSeries,
    at_start,
    chebyshev_magnitude,
    chebyshev_range,
    derivative_by_tau,
    in_tau,
)
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.margins import ROUND_UP_LOOSE, TINY
from clrt_cert.numerics.monomials import Basis, basis_of
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.relaxations import are_valid, blends, relaxation_constants, sides_of
from clrt_cert.numerics.series import step_series
from clrt_cert.numerics.values import jacobian_at
from clrt_cert.runtime.stops import Cause, Stop

from .collocation import Collocator
from .decays import Decays
from .decomposition import Decomposition, decompose, undecomposed
from .frames import FramePropagator, rounded_series
from .heuristics import HEURISTICS
from .propagation import INPUTS, TIME, TRUNCATION, ErrorPropagator, PropagatedError, TrialPath
from .step_control import FAILED, error_at_kink, error_in_time, overshoot_of, review_step


@dataclass(frozen=True)
class StiffOrders:
    """These are the orders in time of a stiff step, and the accuracy that they can reach."""

    path: int  # its degree
    defect: int  # the order to which that is expanded
    jacobian: int  # the same for ∂f/∂x
    resolution: float  # this part of a state's size counts as a width, so that no finer error is aimed at


class CompiledField(NamedTuple):
    """This holds all that stiff steps evaluate of one smooth field."""

    collocator: Collocator
    decomposition: Decomposition
    parts: CentredSeries  # expands the parts of the decomposition along a path
    jacobian: CentredSeries  # expands the entries of their Jacobian along a sketch of it


@lru_cache(maxsize=16)
def _compile(field: Field, basis: Basis, sketch: Basis, orders: StiffOrders, is_framed: bool) -> CompiledField:
    decomposition = decompose(field) if is_framed else undecomposed(field)
    return CompiledField(
        Collocator(field, basis, orders.path),
        decomposition,
        CentredSeries(decomposition.parts, basis, orders.path, orders.defect),
        CentredSeries(decomposition.jacobian.entries, sketch, orders.path, orders.jacobian),
    )


class EnclosedTry(NamedTuple):
    """This is a try for which an enclosure has been found. It may still be rejected as too inaccurate."""

    path: Expansion  # in σ. Its rows are the states and then time
    trial: TrialPath
    jacobian: Expansion  # the entries of h·[∂f/∂x, ∂f/∂u] within the enclosure
    propagated: PropagatedError
    enclosure: Array  # the a priori bound ρ on the error
    relaxations: Array
    constants: Array  # the inputs, and the coefficients of the relaxations


class StiffStepper(Stepper):
    """This stepper takes stiff steps. With frames it changes to explicit ones wherever those are as long."""

    forgiven = 0.0  # the part of an error that does not count if it is about to decay

    def __init__(
        self,
        ivp: InitialValueProblem,
        options: StepOptions,
        settings: Settings,
        propagator: ErrorPropagator,
        orders: StiffOrders,
    ) -> None:
        super().__init__(ivp, options, settings, propagator.rounding_margin)
        self.propagator = propagator
        self.orders = orders
        self.is_framed = isinstance(propagator, FramePropagator)
        self.explicit = stepper_for(ivp, options, settings, self.rounding_margin)
        self.follows_axes = self.explicit.follows_axes
        self.longest = min(options.longest_step, float(settings.step or np.inf), self.duration / options.fewest_steps)
        self._sketch = self._sketch_basis()
        self._proposal = options.first_step or HEURISTICS.first_step * self.longest

        # With inputs or kinks a stiff step is always preferred, as an explicit one adds more of their effect.
        self._worthwhile_norm = 0.0 if ivp.field.smooth else HEURISTICS.worthwhile_norm
        self._tries_stiff = True
        self._wait = 0  # explicit steps until the next stiff try
        self._last_wait = 1

        self._relaxations = initial_relaxations(ivp.field, ivp.start, float(ivp.span[0]))
        self._last_error: Array | float = 0.0
        self._largest_entry = 0.0  # of ∂f/∂x in the last stiff step
        self._largest_states = np.zeros(len(self.widest))  # the greatest size of each state so far
        self._first_size = float(ivp.start.error.hull.max())
        if ivp.field.inputs:  # they can move a set that starts as the point 0
            self._first_size += 1.0

    def advance(self) -> Step | Stop:
        """Take a stiff step if one is due and succeeds, and else an explicit one if the method has frames."""
        self._largest_states = np.maximum(self._largest_states, abs(self.current.centre[:, 0]))
        self.widest = np.maximum(self.widest, self.width())
        stiff_step = self._stiff_step() if self._tries_stiff else None
        if stiff_step is None and not self.is_framed:
            is_too_large = abs(self.current.centre).max() > HEURISTICS.near_overflow * LARGEST_STATE
            return Stop(Cause.RANGE if is_too_large else Cause.GROWTH)
        step = stiff_step or self._explicit_step()
        if isinstance(step, Step):
            self.time = step.t1
            self.current = step.end
            self._last_error = step.flow.error
            self.peaks = np.maximum(self.peaks, (abs(step.end.centre) / self.scale()[:, None]).max(0))
        return step

    def retarget(self, end: Fraction, step: float) -> None:
        """Pass the new end and length on to the explicit stepper too."""
        self.span = (self.time, end)
        self._proposal = min(step, self.longest)
        self._explicit_here().retarget(end, step)

    def width(self) -> Array:
        """The width is measured as for explicit steps."""
        return self._explicit_here().width()

    def error(self) -> Array:
        """With a polynomial centre, the error is the ball."""
        return self.current.error.hull if self.follows_axes else self._explicit_here().error()

    def truncation(self, step: Step, absorbed: float = 1.0, halvings: Cell = ()) -> Array:
        """A stiff step reports only the error that it has made, whatever the other arguments are."""
        return step.flow.errors.truncated if step.flow.stiff else self.explicit.truncation(step, absorbed, halvings)

    def enclosed_with(self, step: Step, sketch: int) -> StepEnclosure | None:
        """A stiff step chooses its own sketch, so it has no other enclosure."""
        return None if step.flow.stiff else self.explicit.enclosed_with(step, sketch)

    def domain_edge_ahead(self, step: Step) -> Stop | None:
        """Only an explicit step has a series that can look ahead."""
        return None if step.flow.stiff else self._explicit_here().domain_edge_ahead(step)

    def scale(self, more: Array | float = 0.0) -> Array:
        """Return for each state the width beside which its error is judged, if its size grows by `more`."""
        sizes = np.maximum(abs(self.current.centre[:, 0]) + more, HEURISTICS.past_size_share * self._largest_states)
        widths = np.maximum(self.width(), HEURISTICS.past_width_share * self.widest) + self.orders.resolution * sizes
        common = HEURISTICS.common_scale_framed if self.is_framed else HEURISTICS.common_scale_frameless
        return widths + common * widths.max()

    @property
    def has_diverged(self) -> bool:
        """This tells whether the error dwarfs all that the states have ever been, so that going on is pointless."""
        size = self._largest_states.max() + self._first_size + abs(self.current.centre).max()
        return bool(self.current.error.hull.max() > HEURISTICS.ruinous_error * size)

    def _sketch_basis(self) -> Basis:
        """Return the monomials in which the Jacobian is expanded. Only a frame needs to know how it depends on ξ."""
        shape = self.current.shape
        degree = min(shape.degree, HEURISTICS.sketch_degree * min(shape.grades, default=1)) if self.is_framed else 0
        while replace(shape, degree=degree).cost().terms > HEURISTICS.sketch_terms:
            degree -= 1
        return basis_of(replace(shape, degree=degree), self.current.ball_axes)

    # Stiff or explicit

    def _explicit_here(self) -> Stepper:
        """Return the explicit stepper, moved to the present time and set."""
        self.explicit.time = self.time
        self.explicit.current = self.current
        self.explicit.guide = self.guide
        return self.explicit

    def _explicit_step(self) -> Step | Stop:
        """After an explicit step that a fast decay may have kept short, a stiff one is tried; but ever more rarely."""
        step = self._explicit_here().advance()
        self._tries_stiff = False
        self._wait -= 1
        if isinstance(step, Stop) or self._wait > 0:
            return step
        h = float(step.t1 - step.t0)
        if h * self._fastest_rate() >= HEURISTICS.retry_share * self._worthwhile_norm:
            self._tries_stiff = True
            self._proposal = min(HEURISTICS.leap * h, self.longest)
            self._wait = self._last_wait = min(2 * self._last_wait, HEURISTICS.longest_wait)
        return step

    def _stiff_step(self) -> Step | None:
        """The result is None if no stiff step succeeds, or none that is longer than an explicit one would be."""
        time_left = self._time_left()
        rate = self._fastest_rate() if self.is_framed else np.inf
        shortest = HEURISTICS.shortest_step * self.duration
        while self._proposal > shortest and self._proposal * rate >= self._worthwhile_norm:
            length = decimal_length(self._proposal, time_left)
            h = float(length)
            enclosed = self._try_step(h)
            is_accepted, factor = self._review(enclosed) if enclosed else FAILED
            if enclosed and is_accepted:
                self._proposal = min(self.longest, h * factor)
                self._last_wait = 1
                return self._finish_step(length, enclosed)
            self._proposal = min(self.longest, h * min(factor, HEURISTICS.after_rejection))
        if self.is_framed:
            self._explicit_here().retarget(self.span[1], min(self._proposal, 1 / rate))
        return None

    def _fastest_rate(self) -> float:
        return spectral_radius(self._central_jacobian()) + TINY

    def _central_jacobian(self) -> Array:
        return jacobian_at(self.field, self._relaxations, self.current.centre[:, 0], float(self.time))

    # One try

    def _try_step(self, h: float) -> EnclosedTry | None:
        """The relaxations must hold on the path that they make themselves, and within its enclosure."""
        relaxations = predict_relaxations(self._relaxations)
        for fit in range(HEURISTICS.relaxation_fits):
            field = self.field.on(sides_of(relaxations))
            enclosed = self._enclose(field, h, relaxations)
            if enclosed is None or field.smooth is None or field.smooth.arguments is None:
                return enclosed
            arguments = step_series(field.smooth.arguments, self.basis, self.orders.path)
            around = in_tau(enclosed.path).widened(enclosed.enclosure).with_constants(enclosed.constants)
            ranges = arguments.ranges(arguments.along(around), self.rounding_margin)
            if are_valid(relaxations, ranges):
                return enclosed
            if not np.isfinite(ranges).all():
                break
            relaxations = fit_relaxations(ranges, HEURISTICS.relaxation_room * 2**fit)
        return None

    def _enclose(self, field: Field, h: float, relaxations: Array) -> EnclosedTry | None:
        """Find a path of the smooth field with those relaxations, and an enclosure around it."""
        compiled = _compile(field, self.basis, self._sketch, self.orders, self.is_framed)
        constants = np.vstack([self._inputs(), relaxation_constants(relaxations, self.basis.size)])
        past_sizes = self._largest_states + self._largest_states.max()
        sizes = abs(self.current.centre).sum(1) + HEURISTICS.small_share * past_sizes + FLOOR
        try:
            states = self._find_path(compiled.collocator, h, constants, sizes, bool(blends(relaxations).any()))
        except np.linalg.LinAlgError:
            return None
        if states is None or not abs(states).max() < LARGEST_STATE:
            return None

        motion = abs(states[:, 1:, 0]).sum(1)
        change_of_width = abs(states[:, 1:, 1:]).sum((1, 2))
        scale = self.scale(motion + change_of_width / self.orders.resolution)
        allowed = self._allowed_error(h, scale)
        path = self._with_time(self._rounded_path(states, h, allowed), h)
        trial = self._trial_for(compiled, path, constants, h, allowed, noticeable=self.settings.tolerance * scale)
        if not np.isfinite(trial.errors).all():
            return None

        small = HEURISTICS.small_share * sizes
        slack = np.minimum(2 * self._last_error + HEURISTICS.guess_allowances * allowed, small)
        enclosure = HEURISTICS.first_guess * np.maximum(self._last_error, self.current.error.hull) + slack + FLOOR
        for _ in range(HEURISTICS.widenings):
            sketch = path.widened(enclosure).with_constants(constants).lowered(self.basis, self._sketch.size)
            entries = compiled.jacobian.along(sketch)
            jacobian = Expansion(h * entries.coefficients, h * entries.error)
            propagated = self.propagator.propagate(trial, jacobian) if np.isfinite(jacobian.error).all() else None
            if propagated is None or not propagated.ball.inverse_error < WORST_INVERSE_ERROR:
                return None
            error = propagated.error
            if (error * ROUND_UP_LOOSE < enclosure).all():
                if not self._is_defined(compiled, sketch):
                    return None
                return EnclosedTry(path, trial, jacobian, propagated, enclosure, relaxations, constants)
            enclosure = np.maximum(enclosure, HEURISTICS.widening * error + np.minimum(error, small))
        return None

    def _inputs(self) -> Array:
        return self._input_intervals()

    def _allowed_error(self, h: float, scale: Array) -> Array:
        """Return this step's share of the error that the whole flowpipe may have."""
        if self.guide:
            least_length = self.duration / HEURISTICS.sharing_steps / HEURISTICS.guided_sharing_divisor
            return self.guide.allowance(float(self.time), h + least_length) + FLOOR
        return self.options.accuracy * (h / self.duration + 1 / HEURISTICS.sharing_steps) * scale

    def _find_path(
        self, collocator: Collocator, h: float, constants: Array, sizes: Array, is_across_kink: bool
    ) -> Array | None:
        """Return the states as [state, power of σ, term], or None if collocation fails.

        Across a kink, each new relaxation makes a fast state jump. The path then starts after that jump, and leaves it
        to the error, which decays.
        """

        def skip_transient(arguments: Array, start: Array, sensitivities: Array) -> Array:
            decays = Decays.along(collocator, arguments, h, self.scale())
            changes = arguments[: len(start)] - start[:, None]
            return decays.settling_shift(collocator.scheme, changes, sensitivities, np.zeros_like(start))

        adjust_start = skip_transient if is_across_kink and self.is_framed else None
        return collocator.path(self.current.centre, float(self.time), h, constants[:, 0], sizes, adjust_start)

    def _rounded_path(self, states: Array, h: float, allowed: Array) -> Array:
        """Drop the digits that do not matter. Differentiation amplifies a change by the square of the degree."""
        by_derivative = self.orders.path**2
        if self.is_framed:
            gain = HEURISTICS.rounding_gain_framed
        else:
            gain = HEURISTICS.rounding_gain_frameless + h * self._largest_entry
        change = np.minimum(allowed / (by_derivative * gain), self.propagator.negligible(allowed) / by_derivative)
        return rounded_series(states, change)

    def _with_time(self, states: Array, h: float) -> Expansion:
        """Append time as a last row."""
        time = float(self.time)
        coefficients = np.concatenate([states, np.zeros_like(states[:1])])
        coefficients[-1, :2, 0] = (time + h / 2, h / 2)
        errors = np.zeros(coefficients.shape[:2])
        errors[-1, :2] = (PAD * (abs(time) + h), PAD * h)
        return Expansion(coefficients, errors)

    def _trial_for(
        self, compiled: CompiledField, path: Expansion, constants: Array, h: float, allowed: Array, noticeable: Array
    ) -> TrialPath:
        """Bound the defect h·f(P) − P' of the path, with the inputs at their midpoints."""
        m = self.field.inputs
        states = path.coefficients[:-1]
        midpoints = constants.copy()
        midpoints[:m, -1] = PAD * abs(constants[:m]).sum(1)
        parts = compiled.parts.along(path.with_constants(midpoints))

        decomposition = compiled.decomposition
        defect = h * parts.coefficients
        sizes = h * abs(parts.coefficients).sum((1, 2))
        if decomposition.factors is not None:
            defect = (decomposition.factors @ defect.reshape(len(defect), -1)).reshape(-1, *defect.shape[1:])
            sizes = decomposition.factor_sizes @ sizes * (1 + len(sizes) / SUMMANDS_PER_PAD)
        rates = derivative_by_tau(states)
        defect[:, : rates.shape[1]] -= rates

        remainders = parts.error[:, -1]
        truncations = parts.error[:, :-1].sum(1)
        end_gap = self.rounding_margin * PAD * abs(states).sum((1, 2)) / 4
        is_wide = constants[:, -1] > 1e-9 * abs(constants[:, 0]) + 4 * FLOOR  # wider than rounding explains
        return TrialPath(
            length=h,
            ball=self.current.error,
            start_gap=abs(at_start(states) - self.current.centre).sum(1) + end_gap,
            end_gap=end_gap,
            defect=defect,
            rounding=self.rounding_margin**0.5 * PAD * (sizes + abs(rates).sum((1, 2))),
            errors=h * np.column_stack([remainders, truncations]) * (1 + 1e-5 * self.rounding_margin),
            decomposition=decomposition,
            input_radii=constants[:m, -1],
            allowed=allowed,
            noticeable=noticeable,
            is_disturbed=bool(is_wide.any()),
        )

    def _is_defined(self, compiled: CompiledField, sketch: Expansion) -> bool:
        """Tell whether the field is defined on the enclosure. Its derivative may be where it is not, as for log."""
        if compiled.collocator.is_affine:
            return True
        mid, rad = np.zeros((2, *sketch.error.shape))
        mid[:, 0], rad[:, 0] = chebyshev_range(sketch.coefficients)
        rad[:, 0] += sketch.error.sum(1)
        return bool(np.isfinite(compiled.parts.values.along(Expansion(mid[..., None], rad)).error).all())

    def _review(self, enclosed: EnclosedTry) -> StepReview:
        trial = enclosed.trial
        propagated = enclosed.propagated
        if blends(enclosed.relaxations).any():
            error = error_at_kink(trial, propagated, self.duration)
        else:
            error = error_in_time(trial, propagated, self.forgiven)

        is_small = (trial.ball.hull < HEURISTICS.small_share * self._largest_states + trial.noticeable).all()
        if not self.is_framed:
            loss_goal = HEURISTICS.loss_goal_frameless
        elif self.basis.size == 1 and is_small:
            loss_goal = HEURISTICS.loss_goal_point
        else:
            loss_goal = HEURISTICS.loss_goal_set
        overshoot = overshoot_of(enclosed.path.coefficients[:-1], trial)
        return review_step(error, propagated.loss / loss_goal, overshoot, self.orders.path)

    def _finish_step(self, length: Fraction, enclosed: EnclosedTry) -> Step:
        """Turn an accepted try into the same kind of record that an explicit step has."""
        trial = enclosed.trial
        propagated = enclosed.propagated
        framing = propagated.framing
        states = enclosed.path.coefficients[:-1]
        n = len(states)

        self._relaxations = enclosed.relaxations
        self.propagator.accept(trial, enclosed.jacobian)
        by_states = chebyshev_magnitude(enclosed.jacobian.coefficients)[trial.pattern.columns < n]
        self._largest_entry = float(by_states.max(initial=0)) / trial.length

        added = propagated.added
        errors = Errors(truncated=added[:, TRUNCATION], drifted=added[:, TIME], inherent=added[:, INPUTS])
        gradient_degree = framing.gradient.shape[1] - 1 if framing else 1
        forcing = Forcing(enclosed.constants, self._relaxations, np.zeros(n), kicks=None) if self.field.smooth else None
        flow = StepEnclosure(
            path=in_tau(enclosed.path),
            gradient=_gradient_of(propagated),
            enclosure=enclosed.enclosure,
            error=propagated.error,
            orders=Orders(self.orders.path, self.orders.jacobian, gradient_degree),
            sketch=self._sketch.shape.degree,
            forcing=forcing,
            stiff=Stiff(self.orders.defect, states, framing, errors),
        )
        end = self.current.moved(states.sum(1), propagated.ball)
        return Step(self.time, self.time + length, self.current, end, flow, stretch=propagated.stretch)


def _gradient_of(propagated: PropagatedError) -> Gradient:
    """Without a frame no gradient is known. It is then 0, and the drift is the whole error."""
    n = len(propagated.error)
    zero = np.broadcast_to(0.0, (n, n))
    remainder = propagated.added[:, TIME]
    unknown = Gradient(
        mid=zero, rad=zero, shift=0.0, speed=zero, growth=zero, drift=propagated.drift, remainder=remainder, rate=zero
    )
    if propagated.framing is None:
        return unknown
    polynomial = propagated.framing.gradient
    growth = abs(polynomial).sum(1)
    rate = abs(derivative_by_tau(polynomial)).sum(1)
    return replace(unknown, mid=polynomial.sum(1), rad=PAD * growth, growth=growth, rate=rate)
