"""Steps of a set whose generators carry the effect of the inputs, and every error too."""

from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property
from math import comb
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.step import Enclosure, Forcing, Step
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.polynomials import rounded
from clrt_cert.numerics.relaxations import blends

from .forced import ForcedPolynomialStepper, mean_error
from .rates import PolynomialRates
from .slots import Slots
from .taylor import LARGEST_SUM

NODES = np.array([0.5 - 0.125**0.5, 0.5 + 0.125**0.5])  # Chebyshev's, at which the kicks are exact
KICK_DIGITS = 1e-5
WORTH_A_LINE = 0.05  # the least share that a part must have in the defects of two states
MEASURED_EVERY = 4  # steps
WORTH_PLAIN = 1.2  # the factor by which a series must overrate an input's effect
AFFORDABLE, DEAREST = 1.5e6, 3.0  # the numbers in a tube from which steps grow longer, and how much more that may cost
MOST_SPARE = 1.0  # over the whole tube, relative to the set's greatest width
OF_EFFECT = 0.3  # the part of the precision by which the kicks may miss
AIMS = 3  # tries to make the kicks suit the path that they are part of
SMALL = 1e-3  # a multiple of the generators at which their products vanish


class Aim(NamedTuple):
    """What an input at a time s from now does, as if it acted on the present set.

    That is first + s·slope + e^(−jacobian·s)·miss(since + s).
    Each part is [state, input, term], and the miss has the powers of time before those.
    """

    first: Array
    slope: Array
    miss: Array
    jacobian: Array
    since: float

    def kicks(self, h: float) -> Array:
        """[state, early or late generator, term] for a step of that length."""
        effects = []
        for s in (h * NODES).tolist():
            back = np.linalg.solve(
                np.eye(len(self.first)) + s / 2 * self.jacobian, np.eye(len(self.first)) - s / 2 * self.jacobian
            )
            miss = np.tensordot((self.since + s) ** np.arange(len(self.miss)), self.miss, 1)
            effects.append(self.first + s * self.slope + np.tensordot(back, miss, 1))
        slope = (effects[1] - effects[0]) / (NODES[1] - NODES[0])
        early = effects[0] - NODES[0] * slope
        kicks = np.nan_to_num(np.concatenate([early, early + slope], 1) * (h / 2), posinf=0, neginf=0)
        return rounded(kicks, KICK_DIGITS * abs(kicks).sum(2) + FLOOR)


class GeneratorStepper(ForcedPolynomialStepper):
    _expander: PolynomialRates
    plain: tuple[int, ...] = ()
    _aim: Aim | None = None  # for the next step, from the last
    _ahead: Aim | None = None  # for the step after the last try

    def __init__(
        self, ivp: InitialValueProblem, options: StepOptions, settings: Settings, rounding_margin: float
    ) -> None:
        super().__init__(ivp, options, settings, rounding_margin)
        self._choose_plain()

    @cached_property
    def slots(self) -> Slots:
        return Slots(self.field, self.basis, self.current.axes, self.rounding_margin)

    @property
    def _terms(self) -> Array:
        return self.slots.terms

    def new_expander(self, order: int) -> PolynomialRates:
        return PolynomialRates(self.field.on(self._sides), self.basis, order, self._terms[: self.field.inputs].ravel())

    def error(self) -> Array:
        padding = self.current.padding
        padded = 0 if padding is None else abs(self.current.centre[:, self._terms[:, 0]]) @ padding
        return self.current.error.hull + padded

    def _spare(self, flow: Enclosure, h: float, width: Array) -> Array:
        """A state with next to no width may have so large a forecast that the guide would allow anything."""
        return np.minimum(
            super()._spare(flow, h, width), MOST_SPARE * h / self.length * self.widest + flow.gradient.drift
        )

    def _tolerated_with_inputs(self, inherent: Array, forcing: Forcing, h: float) -> Array:
        """More if short steps would cost much. A small part of the inputs' own effect decays as that effect does."""
        assert forcing.kicks is not None
        numbers = self.current.centre.size * self.length / h
        affordable = AFFORDABLE * Settings.tolerance / self.settings.tolerance
        leniency = min(max((numbers / affordable) ** 2, 1.0), DEAREST)
        precision = min(self.settings.tolerance, self.guide.precision if self.guide else 1.0)
        of_effect = max(OF_EFFECT * precision, 10 * KICK_DIGITS) * abs(forcing.kicks).sum((1, 2))
        return super()._tolerated_with_inputs(inherent, forcing, h) * leniency + of_effect

    def inputs(self) -> Array:
        """As polynomials with an error."""
        return self._inputs()

    def _inputs(self) -> Array:
        rows, ends = super()._inputs(), np.array(self.field.tape.ranges)
        signalled = np.setdiff1d(np.arange(len(rows)), self.plain)
        rows[signalled, self._terms[signalled, 0]] = np.ptp(ends[signalled], axis=1) / 2
        rows[signalled, -1] = PAD * abs(ends[signalled]).max(1, initial=0)
        return rows

    def _choose_plain(self) -> None:
        """A function's series is of little use for a wide input. Such a one does better as a plain interval."""
        if not self.field.bends_inputs:
            return
        chosen = self.plain = tuple(range(self.field.inputs))
        as_plain = self._reach_of_inputs()
        floor = 1e-6 * (as_plain + self.width() / self.length)
        for index in range(self.field.inputs):
            self.plain = tuple(other for other in chosen if other != index)
            ratios = (self._reach_of_inputs() + floor) / (as_plain + floor)
            if ratios.max() <= max(WORTH_PLAIN, 1 / ratios.min()):
                chosen = self.plain
        self.plain = chosen

    def _reach_of_inputs(self) -> Array:
        """How far they change the field in the middle of the set."""
        middle = np.where(np.arange(self.basis.size), 0, self.current.centre)
        constants = self._dial(self._relaxations)
        rates = self._expander.of(middle, float(self.time), constants, 2)
        return abs(rates.coefficients[:, 0, 1:]).sum(1) + np.where(
            np.isfinite(rates.error[:, 1]), rates.error[:, 0], np.nan
        )

    def _forced(self, h: float, relaxations: Array) -> tuple[Expansion, Expansion, Forcing]:
        m, time, constants = self.field.inputs, float(self.time), self._dial(relaxations)
        centre, fresh = self.current.centre.copy(), self._terms[m : 3 * m]
        kicks = self._aim.kicks(h) if self._aim else np.zeros((len(centre), *fresh.shape))
        for tries_left in reversed(range(AIMS)):
            centre[:, fresh] = kicks
            rates = self._expander.of(centre, time, constants)
            path = self._expander.path(centre, time, rates).scaled(h)
            miss = self._miss(path, rates, h)
            parts = abs(np.tensordot(_to_chebyshev(len(miss)), miss, 1)).sum((2, 3))
            sizes, weights = abs(kicks).sum((1, 2)), 1 / (self.width() + abs(kicks).sum((1, 2)) + parts.sum(0))
            if not tries_left or not weights @ (parts[:2].sum(0) - 2 * parts[2:].sum(0) - 1e-3 * sizes) > 0:
                break
            kicks = self._aim_at(path, miss, h, 0).kicks(h)
        self._ahead = self._aim_at(path, miss, h, 1)
        defect = (mean_error(rates, h) + parts.sum(0)) * (
            1 + 1e-6 * self.rounding_margin**0.5
        ) + 1e3 * self.rounding_margin * PAD * sizes
        return path, rates, self._with_lines(Forcing(constants, relaxations, defect, kicks, self.plain), h)

    def _with_lines(self, forcing: Forcing, h: float) -> Forcing:
        """The error of a part that several equations share moves them along one line, and not within a box."""
        if blends(forcing.relaxations).any():  # the checker's parts are then others than ours
            return forcing
        factors, errors = self._expander.parts()
        shared = mean_error(Expansion(errors, errors), h) / h
        sizes = abs(h * factors * shared)
        shared *= (sizes > WORTH_A_LINE * forcing.defect[:, None]).sum(0) > 1
        if not shared.any():
            return forcing
        shared = np.trim_zeros(np.array([float(f"{size:.4g}") for size in (0.999 * shared).tolist()]), "b")
        return replace(forcing, shared=shared, lines=h * factors[:, : len(shared)] * shared)

    def _miss(self, path: Expansion, rates: Expansion, h: float) -> Array:
        """[power of τ, state, input, term]: what the growth of the early and late generators leaves of the inputs."""
        m, order = self.field.inputs, rates.error.shape[1]
        signals, early, late = (self._terms[part * m : (part + 1) * m] for part in range(3))
        series = path.coefficients[:-1].swapaxes(0, 1)
        miss = np.zeros((order + 2, *series[0][:, signals].shape))
        miss[:order] = (
            rates.coefficients.swapaxes(0, 1)[..., signals] * (h ** np.arange(1, order + 1))[:, None, None, None]
        )
        miss[:-1] -= 2 * series[..., early]
        miss[1:] -= 2 * (series[..., late] - series[..., early])
        return miss

    def _aim_at(self, path: Expansion, miss: Array, h: float, tau: int) -> Aim:
        """At the start or the end of that step."""
        m = self.field.inputs
        centre = path.coefficients[:-1].sum(1) if tau else path.coefficients[:-1, 0]
        early, late = (2 / h * centre[:, self._terms[part * m : (part + 1) * m]] for part in (1, 2))
        rate = self._jacobian(centre[:, 0], float(self.time) + tau * h)
        in_time = miss[:5] / (h ** np.arange(1, 6))[: len(miss), None, None, None]
        return Aim(late if tau else early, (late - early) / h, in_time, rate, tau * h)

    def _truncated_now(self, smooth: Array, centre: Array, h: float, forcing: Forcing) -> Array:
        """Its share changes slowly, and is dear to measure."""
        if self._count % MEASURED_EVERY == 0 or self._count < MEASURED_EVERY:
            self._share = np.minimum(1, self._truncated(centre, float(self.time), h, forcing, 1.0) / (smooth + 1e-300))
        return self._share * smooth

    def _truncated(self, centre: Array, time: float, h: float, forcing: Forcing, absorbed: float) -> Array:
        """Without the products of two generators, which no degree would keep."""
        constants, scales = forcing.constants.copy(), np.ones(self.basis.size + 1)
        constants[:, -1] = 0
        found = []
        for multiple in (0.0, SMALL):
            scales[self._terms] = multiple
            found.append(self._expander.of(centre * scales[:-1], time, constants * scales, 1).error[:, 0])
        return h * (found[0] + np.maximum(0, found[1] - found[0]) / SMALL * bool(absorbed))

    def _step(self, length: Fraction, flow: Enclosure, width: Array) -> Step | None:
        assert flow.forcing is not None
        start, n, gradient = self.current, len(width), flow.gradient
        self._relaxations, self._aim = flow.forcing.relaxations, self._ahead
        reached = flow.path.coefficients[:-1].sum(1)
        error = (abs(gradient.mid) + gradient.rad) @ start.error.hull + gradient.drift + flow.path.error[:-1].sum(1)
        if not abs(reached).sum() + error.sum() < LARGEST_SUM:
            return None
        gauge = self.guide.gauge(float(self.time + length)) if self.guide else np.diag(1 / (width + error))
        lines = np.zeros((n, 0)) if flow.forcing.lines is None else flow.forcing.lines
        spare = self._spare(flow, float(length), width)
        end, mixing = self.slots.handed_on(
            start, flow.path, lines, error - abs(lines).sum(1) * (1 - 1e-9), gauge, spare
        )
        return Step(self.time, self.time + length, start, end, flow, None, None, mixing)


@cache
def _to_chebyshev(orders: int) -> Array:
    """[j, k]: the coefficient of Tⱼ(2τ − 1) in τᵏ."""
    return np.array([[comb(2 * k, k + j) * (2 if j else 1) / 4**k for k in range(orders)] for j in range(orders)])
