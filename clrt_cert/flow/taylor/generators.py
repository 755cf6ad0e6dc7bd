"""Explicit steps of a set whose generators carry the effect of the inputs, and every error too.

One ellipsoid cannot follow the set that time-varying inputs reach, but a zonotope can. So the centre gets further
variables in [−1, 1], the *generators*, and each step adds new ones for what the inputs do during it. The terms are
those of "Generators" in docs/certificate.md:

- The *signal* s of an input is its value at one instant, scaled to [−1, 1].
- Each input has an *early* and a *late* generator. They are the integrals of 2(1 − τ)·s and 2τ·s over the step.
- The *kicks* are the factors of those two in the path. They are chosen so that the growth of the two generators cancels
  the signal's terms in the defect. What they fail to cancel is called the *miss*, and becomes error.
- A *line* is a generator for the error of one term of the field that several equations share.

At the end of the step, `slots.py` turns all of that into a fixed number of generators again.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property
from math import comb
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.step import Forcing, Step, StepEnclosure
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import FLOOR, PAD, Array, finite_or_zero
from clrt_cert.numerics.margins import TINY
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.polynomials import rounded
from clrt_cert.numerics.relaxations import blends

from .forced import ForcedPath, ForcedPolynomialStepper, integrated_error
from .forced_series import ForcedPolynomialExpander
from .heuristics import HEURISTICS
from .slots import Slots
from .stepper import LARGEST_SUM

CHEBYSHEV_NODES = np.array([0.5 - 0.125**0.5, 0.5 + 0.125**0.5])  # the two values of τ at which the kicks are exact
ROUNDINGS_OF_KICKS = 1e3  # multiples of PAD that the checker may lose where the kicks cancel the signals
LINE_DIGITS = 4  # significant digits of a line's length


class InputEffect(NamedTuple):
    """This predicts what an input at a time s from now does, as if it acted on the present set.

    That effect is first + s·slope + e^(−jacobian·s)·miss(since + s). The line is what the last kicks stood for, and the
    miss is what they left out.
    """

    first: Array  # [state, input, term]
    slope: Array  # [state, input, term]
    miss: Array  # [power of time, state, input, term]
    jacobian: Array
    since: float  # the time from the origin of the miss's series until now

    def kicks(self, h: float) -> Array:
        """Return the kicks [state, early or late generator, term] for a step of length h, by fitting a line."""
        first_node, second_node = CHEBYSHEV_NODES
        at_first, at_second = self._at(h * CHEBYSHEV_NODES)
        slope = (at_second - at_first) / (second_node - first_node)
        early = at_first - first_node * slope
        late = early + slope
        kicks = finite_or_zero(np.concatenate([early, late], 1) * (h / 2))
        return rounded(kicks, HEURISTICS.kick_rounding * abs(kicks).sum(2) + FLOOR)

    def _at(self, times: Array) -> Array:
        """Return the effect as [time, state, input, term]."""
        n = len(self.first)
        identity = np.eye(n)
        half_steps = times[:, None, None] / 2 * self.jacobian
        backward = np.linalg.solve(identity + half_steps, identity - half_steps)  # Padé's form of e^(−jacobian·s)
        powers = (self.since + times[:, None]) ** np.arange(len(self.miss))
        miss = powers.dot(self.miss.reshape(len(self.miss), -1)).reshape(len(times), n, -1)
        return self.first + times[:, None, None, None] * self.slope + (backward @ miss).reshape(-1, *self.first.shape)


class GeneratorStepper(ForcedPolynomialStepper):
    """The centre is a polynomial in ξ and the generators. The ball stays empty, as the generators take every error."""

    plain: tuple[int, ...] = ()  # the inputs that are treated as intervals, and get no signal
    _expander: ForcedPolynomialExpander
    _effect: InputEffect | None = None  # predicted by the last step
    _effect_after_try: InputEffect | None = None  # predicted by the last try, in case that is accepted

    def __init__(
        self, ivp: InitialValueProblem, options: StepOptions, settings: Settings, rounding_margin: float
    ) -> None:
        self._inputs: dict[tuple[int, ...], Array] = {}  # for each choice of `plain`
        super().__init__(ivp, options, settings, rounding_margin)
        if self.field.has_function_of_inputs:
            self._choose_plain_inputs()

    @cached_property
    def slots(self) -> Slots:
        """The slots know which terms of the centre belong to which generator."""
        return Slots(self.field, self.basis, self.current.axes, self.rounding_margin)

    def error(self) -> Array:
        """The error is the ball, and the part of each generator that is estimated to be over-approximation."""
        hull = self.current.error.hull
        if self.current.padding is None:
            return hull.copy()
        return hull + abs(self.current.centre[:, self.slots.terms[:, 0]]) @ self.current.padding

    def inputs(self) -> Array:
        """Each input is its midpoint plus its half-width times its signal, unless it is `plain`."""
        if self.plain not in self._inputs:
            rows = self._inputs[self.plain] = self._input_intervals()
            for index, (low, high) in enumerate(self.field.tape.ranges):
                if index not in self.plain:
                    rows[index, self.slots.signals[index, 0]] = (high - low) / 2
                    rows[index, -1] = PAD * max(abs(low), abs(high))
        return self._inputs[self.plain]

    def _new_expander(self, order: int) -> ForcedPolynomialExpander:
        return ForcedPolynomialExpander(self.field.on(self._sides), self.basis, order, self.slots.signals.ravel())

    def _choose_plain_inputs(self) -> None:
        """A function's series is of little use on a wide input, which then does better as a plain interval.

        All inputs begin as intervals. Each gets its signal unless that would overrate its effect.
        """
        chosen = self.plain = tuple(range(self.field.inputs))
        as_intervals = self._size_of_input_effects()
        negligible = HEURISTICS.negligible_effect * (as_intervals + self.width() / self.duration)
        for candidate in range(self.field.inputs):
            self.plain = tuple(index for index in chosen if index != candidate)
            ratios = (self._size_of_input_effects() + negligible) / (as_intervals + negligible)
            if ratios.max() <= max(HEURISTICS.plain_input_gain, 1 / ratios.min()):
                chosen = self.plain
        self.plain = chosen

    def _size_of_input_effects(self) -> Array:
        """Bound how far the inputs change each equation in the middle of the set. It is NaN if no step would work."""
        middle = np.zeros_like(self.current.centre)
        middle[:, 0] = self.current.centre[:, 0]
        constants = self._use_relaxations(self._relaxations)
        rates = self._expander.rates(middle, float(self.time), constants, orders=2)
        has_derivative = np.isfinite(rates.error[:, 1])
        return abs(rates.coefficients[:, 0, 1:]).sum(1) + np.where(has_derivative, rates.error[:, 0], np.nan)

    # Finding a step

    def _forced_path(self, h: float, relaxations: Array) -> ForcedPath:
        """The kicks are part of the path whose signals they must cancel, so they are improved a few times."""
        time = float(self.time)
        constants = self._use_relaxations(relaxations)
        centre = self.current.centre.copy()
        kicked = self.slots.early_and_late
        kicks = self._effect.kicks(h) if self._effect else np.zeros((len(centre), *kicked.shape))
        for tries_left in reversed(range(HEURISTICS.kick_fits)):
            centre[:, kicked] = kicks
            rates = self._expander.rates(centre, time, constants)
            path = self._expander.path(centre, time, rates).scaled(h)
            miss = self._miss(path, rates, h)
            miss_sizes = abs(np.tensordot(_to_chebyshev(len(miss)), miss, 1)).sum((2, 3))  # [degree, state]
            kick_sizes = abs(kicks).sum((1, 2))
            if not tries_left or not self._can_improve(kick_sizes, miss_sizes):
                break
            kicks = self._input_effect(path, miss, h, at_end=False).kicks(h)
        self._effect_after_try = self._input_effect(path, miss, h, at_end=True)

        rounding = ROUNDINGS_OF_KICKS * self.rounding_margin * PAD * kick_sizes
        defect = (integrated_error(rates.error, h) + miss_sizes.sum(0)) * self._defect_round_up + rounding
        forcing = Forcing(constants, relaxations, defect, kicks, self.plain)
        return ForcedPath(path, rates, self._with_lines(forcing, h))

    def _can_improve(self, kick_sizes: Array, miss_sizes: Array) -> bool:
        """Better kicks can cancel only the part of the miss that is linear in time. Tell whether that dominates."""
        linear = miss_sizes[:2].sum(0)
        curved = miss_sizes[2:].sum(0)
        weights = 1 / (self.width() + kick_sizes + miss_sizes.sum(0))
        return bool(weights @ (linear - 2 * curved - HEURISTICS.kick_fit_tolerance * kick_sizes) > 0)

    def _miss(self, path: Expansion, rates: Expansion, h: float) -> Array:
        """Return the factors of the signals in the defect, as [power of τ, state, input, term].

        They are those in h·f, less 2(1 − τ) times the path's early terms and 2τ times its late ones.
        """
        order = rates.error.shape[1]
        states = path.coefficients[:-1].swapaxes(0, 1)  # [power of τ, state, term]
        early = states[..., self.slots.early]
        late = states[..., self.slots.late]
        in_field = rates.coefficients.swapaxes(0, 1)[..., self.slots.signals]
        miss = np.zeros((order + 2, *in_field.shape[1:]))
        miss[:order] = in_field * (h ** np.arange(1, order + 1))[:, None, None, None]
        miss[:-1] -= 2 * early
        miss[1:] -= 2 * (late - early)
        return miss

    def _input_effect(self, path: Expansion, miss: Array, h: float, at_end: bool) -> InputEffect:
        """Predict the effect of the inputs from the start or from the end of that step."""
        centre = path.coefficients[:-1].sum(1) if at_end else path.coefficients[:-1, 0]
        elapsed = h if at_end else 0.0
        early = 2 / h * centre[:, self.slots.early]
        late = 2 / h * centre[:, self.slots.late]
        orders = HEURISTICS.kick_miss_orders
        powers = (h ** np.arange(1, orders + 1))[: len(miss), None, None, None]
        return InputEffect(
            first=late if at_end else early,
            slope=(late - early) / h,
            miss=miss[:orders] / powers,
            jacobian=self._jacobian(centre[:, 0], float(self.time) + elapsed),
            since=elapsed,
        )

    def _with_lines(self, forcing: Forcing, h: float) -> Forcing:
        """The error of a part that several equations share moves them along one line, which is thinner than a box."""
        if blends(forcing.relaxations).any():  # the checker then splits the field into other parts than we do
            return forcing
        factors, errors = self._expander.parts()
        mean_errors = integrated_error(errors, h) / h
        matters = abs(h * factors * mean_errors) > HEURISTICS.line_share * forcing.defect[:, None]  # [state, part]
        shared = np.where(matters.sum(0) > 1, mean_errors, 0.0)
        if not shared.any():
            return forcing
        decimals = [float(f"{size:.{LINE_DIGITS}g}") for size in (HEURISTICS.line_length * shared).tolist()]
        shared = np.trim_zeros(np.array(decimals), "b")
        return replace(forcing, shared=shared, lines=h * factors[:, : len(shared)] * shared)

    def _finish_step(self, length: Fraction, flow: StepEnclosure, width: Array) -> Step | None:
        assert flow.forcing is not None
        self._relaxations = flow.forcing.relaxations
        self._effect = self._effect_after_try
        start = self.current
        end_time = self.time + length
        gradient = flow.gradient
        error = (abs(gradient.mid) + gradient.rad) @ start.error.hull + gradient.drift + flow.path.error[:-1].sum(1)
        if not abs(flow.path.coefficients[:-1].sum(1)).sum() + error.sum() < LARGEST_SUM:
            return None
        lines = np.zeros((len(width), 0)) if flow.forcing.lines is None else flow.forcing.lines
        end, mixing = self.slots.end_of_step(
            start,
            flow.path,
            lines,
            error=error - abs(lines).sum(1) * (1 - 1e-9),
            gauge=self.guide.gauge(float(end_time)) if self.guide else np.diag(1 / (width + error)),
            harmless=self._harmless_error(flow, float(length), width),
        )
        return Step(self.time, end_time, start, end, flow, mixing=mixing)

    # Judging a step

    def _harmless_error(self, flow: StepEnclosure, h: float, width: Array) -> Array:
        """This is capped, because a guide may allow anything for a state that has next to no width."""
        cap = HEURISTICS.most_spare_error * h / self.duration * self.widest + flow.gradient.drift
        return np.minimum(super()._harmless_error(flow, h, width), cap)

    def _tolerated_with_inputs(self, by_inputs: Array, forcing: Forcing, h: float) -> Array:
        """More is tolerated if short steps would make the certificate large.

        So is a small part of the inputs' own effect, because such an error decays just as that effect does.
        """
        assert forcing.kicks is not None
        numbers = self.current.centre.size * self.duration / h
        affordable = HEURISTICS.affordable_numbers * Settings.tolerance / self.settings.tolerance
        leniency = min(max((numbers / affordable) ** 2, 1.0), HEURISTICS.most_leniency)
        precision = min(self.settings.tolerance, self.guide.precision if self.guide else 1.0)
        share = max(HEURISTICS.kick_precision_share * precision, 10 * HEURISTICS.kick_rounding)
        return super()._tolerated_with_inputs(by_inputs, forcing, h) * leniency + share * abs(forcing.kicks).sum((1, 2))

    def _truncated_part(self, error: Array, centre: Array, h: float, forcing: Forcing) -> Array:
        """The share of truncation changes slowly and is costly to measure, so most steps reuse it."""
        period = HEURISTICS.truncation_period
        if self._steps_taken % period == 0 or self._steps_taken < period:
            truncated = self._truncation_from(centre, float(self.time), h, forcing, absorbed=1.0)
            self._truncated_share = np.minimum(1, truncated / (error + TINY))
        return self._truncated_share * error

    def _truncation_from(self, centre: Array, time: float, h: float, forcing: Forcing, absorbed: float) -> Array:
        """This leaves out the products of two generators, which no degree would keep.

        So it takes the error without generators, plus the part that is linear in them, by a finite difference.
        """
        constants = forcing.constants.copy()
        constants[:, -1] = 0

        def error_with(multiple: float) -> Array:
            scales = np.ones(self.basis.size + 1)
            scales[self.slots.terms] = multiple
            return self._expander.rates(centre * scales[:-1], time, constants * scales, orders=1).error[:, 0]

        without = error_with(0.0)
        if not absorbed:
            return h * without
        small = HEURISTICS.small_generators
        return h * (without + np.maximum(0, error_with(small) - without) / small)


@cache
def _to_chebyshev(orders: int) -> Array:
    """Entry [j, k] is the coefficient of the Chebyshev polynomial Tⱼ(2τ − 1) in τᵏ."""
    return np.array([[comb(2 * k, k + j) * (2 if j else 1) / 4**k for k in range(orders)] for j in range(orders)])
