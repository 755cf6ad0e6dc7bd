"""Explicit steps by Taylor series: the choice of their length and orders, and why they stop."""

from abc import abstractmethod
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clrt_cert.expressions.decimals import shortened
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.step import Encloser, Enclosure, Step
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions, Stepper
from clrt_cert.model.settings import Settings
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.polynomials import exact, restricted
from clrt_cert.numerics.relaxations import sides_of
from clrt_cert.runtime.stops import Cause, Stop

from .centre import Expander
from .derivatives import Orders
from .metric import eigen_step, weighted_step

SHORTEST_SHARE = 0.02  # accuracy alone never asks for a step below about this part of the series' radius
SHORTEST, DECAYS = 1e-9, 1e3  # a step beside the horizon; and how many of the fastest decay may count as that
COLLAPSED = 1e-6  # a set that shrinks below this part of its greatest width is judged as if it had stopped there
STEEPER = 1.6  # the remainder along a sketch grows faster with the step than its order says
LARGEST_STATE, LARGEST_SUM = 1e55, 1e60


class Rung(NamedTuple):
    """With a fixed step the orders rise to suit it. These serve up to that value of h·|∂f/∂x|."""

    orders: Orders
    speed: float


LADDER = (
    Rung(Orders(3, 1, 2), 0.04),
    Rung(Orders(4, 2, 3), 0.15),
    Rung(Orders(6, 2, 4), 0.5),
    Rung(Orders(12, 4, 10), np.inf),
)


class TaylorStepper(Stepper):
    """What the kinds of centre have in common. The abstract methods are where they differ."""

    error_growth: float  # by how much an adaptive step's error may exceed what the step before suggests
    _expanded: tuple[ReachSet, Expansion] | None  # the last set that was expanded

    def __init__(
        self, ivp: InitialValueProblem, options: StepOptions, settings: Settings, rounding_margin: float
    ) -> None:
        super().__init__(ivp, options, settings, rounding_margin)
        self.length = ivp.duration
        self.longest = min(options.longest, self.length / options.fewest * options.pace)
        self.widest = self.width()
        self._proposal = min(options.first or self.longest / 3, self.longest)
        self._count = 0
        self._previous: Enclosure | None = None
        self._use(options.orders)

    @abstractmethod
    def new_expander(self, order: int) -> Expander: ...

    @abstractmethod
    def half_widths(self) -> Array:
        """An estimate for the current set."""

    @abstractmethod
    def unavoidable(self, flow: Enclosure, width: Array) -> Array | float:
        """An error that is small beside what the step adds to the ball in any case."""

    @abstractmethod
    def tidied(self, centre: Array, error: Array, spare: Array) -> tuple[Array, Array]:
        """The new centre as it is written, and its error, which may grow by `spare`."""

    @abstractmethod
    def assess(self, flow: Enclosure) -> None:
        """Bring `excess`, `looseness`, `peaks` and `widest` up to date after a step."""

    def advance(self) -> Step | Stop:
        width = self.width()
        found = self._enclosed(width)
        if isinstance(found, Stop):
            return found
        length, flow = found
        step = self._step(length, flow, width)
        self._count += 1
        if step is None:
            return Stop(Cause.RANGE if abs(self.current.centre).max() > LARGEST_STATE else Cause.GROWTH)
        self.time, self.current, self._previous = step.t1, step.end, flow
        self.assess(flow)
        return step

    def head_for(self, end: Fraction, step: float) -> None:
        self.span, self._proposal, self._count = (self.time, end), min(step, self.longest), 0

    def width(self) -> Array:
        size = abs(self.current.centre[:, 0])
        return self.half_widths() + (1e-9 * size + (1e-14 * max(size.tolist()) + 1e-40))

    def expansion(self) -> Expansion:
        """Of the current set, for a step of length 1."""
        if self._expanded is None or self._expanded[0] is not self.current:
            self._expanded = self.current, self._expander.expand(self.current.centre, float(self.time))
        return self._expanded[1]

    def truncation(self, step: Step, absorbed: float = 1.0, halvings: Cell = ()) -> Array:
        path, start = step.flow.path, step.start
        if start.absorbed or halvings:
            centre = start.centre * np.where(self.basis.exponents[:, start.axes :].any(1), absorbed, 1)
            centre = restricted(exact(centre), self.basis, halvings)[:, :-1]
            path = self._expander.expand(centre, float(step.t0)).scaled(float(step.t1 - step.t0))
        return path.error[:-1].sum(1)

    def enclosed_with(self, step: Step, sketch: int) -> Enclosure | None:
        flow = step.flow
        sides = sides_of(flow.forcing.relaxations) if flow.forcing else None
        encloser = Encloser(self.field, self.basis, flow.orders, self.rounding_margin, sketch, sides)
        return encloser.enclose(
            flow.path, step.start.error.hull, flow.enclosure, float(step.t1 - step.t0), flow.forcing
        )

    def edge_ahead(self, step: Step) -> Stop | None:
        return self._edge(self.expansion(), float(step.t1 - step.t0), 0)

    def _use(self, orders: Orders) -> None:
        self._expander = self.new_expander(orders.centre)
        self._expanded = None
        self._encloser = Encloser(self.field, self.basis, orders, self.rounding_margin, self.options.sketch)

    def _enclosed(self, width: Array) -> tuple[Fraction, Enclosure] | Stop:
        """The length of the next step, and its enclosure."""
        return self._fixed(self.settings.step, width) if self.settings.step else self._adaptive(width)

    def _try(self, h: float, guess: Array) -> Enclosure | None:
        return self._encloser.enclose(self.expansion().scaled(h), self.current.error.hull, guess, h)

    def _left(self) -> Fraction:
        """The time that the next step may take at most."""
        return self.span[1] - self.time

    def _fixed(self, step: Fraction, width: Array) -> tuple[Fraction, Enclosure] | Stop:
        length = min(step, self._left())
        while True:
            flow = self._try(float(length), self._guess(width))
            higher = self._higher_orders(flow, float(length), width)
            if higher is None:
                return self._diagnosis(float(length)) if flow is None else (length, flow)
            self._use(higher)

    def _adaptive(self, width: Array) -> tuple[Fraction, Enclosure] | Stop:
        left, shortest = self._left(), SHORTEST * self.length
        while True:
            length = min(shortened(self._proposal, 2), left)
            if left < 1.1 * length:
                length = left
            h = float(length)
            if h < 1e3 * shortest:
                shortest = SHORTEST * self._time_scale()
            flow = self._try(h, self._guess(width))
            if flow is None:
                self._proposal = h / 2
            else:
                accepted, factor = self._judged(flow, h, width)
                if accepted and self._exploding(flow, h):
                    return self._diagnosis(4 * h)
                if accepted or h < 1e3 * shortest:
                    self._proposal = min(self.longest, max(h * factor, 10 * shortest))
                    return length, flow
                self._proposal = h * min(factor, 0.8)
            if self._proposal < shortest or (flow is None and self._hopeless()):
                return self._diagnosis(h)

    def _time_scale(self) -> float:
        """The horizon, unless a decay is so fast that its transient needs steps below the shortest."""
        decay = -np.linalg.eigvals(self._jacobian(self.current.centre[:, 0], float(self.time))).real.min()
        return float(np.clip(DECAYS / max(decay, 1e-300), 1e-6 * self.length, self.length))

    def _jacobian(self, point: Array, time: float) -> Array:
        found = self._jacobian_program([*point, np.float64(time)])
        return np.nan_to_num(np.reshape(found, (len(point), -1)), posinf=0, neginf=0)

    @cached_property
    def _jacobian_program(self) -> program.Program:
        return program.values(self.field.tape, self.field.jacobian, floats=True)

    def _exploding(self, flow: Enclosure, h: float) -> bool:
        """Whether the steps have collapsed because of the enclosure's own width. It would only get worse."""
        usual = float(self.time - self.span[0]) / max(1, self._count)
        if self._count < 5 or h > 0.03 * usual or float(self.span[1] - self.time) < 2 * h:
            return False
        vague = spectral_radius(flow.gradient.rad) > 1e-3 + 0.2 * spectral_radius(flow.gradient.speed)
        return vague or bool(self.current.error.hull.max() > 3 * abs(self.current.centre).max())

    def _guess(self, width: Array) -> Array:
        """An a priori bound of the error. Below a small part of the set's width, its size hardly matters."""
        slack, hull = 1e-3 * width, self.current.error.hull
        if self._previous is None:
            return 1.05 * hull + slack
        gradient = self._previous.gradient
        growth = 1.005 if self.settings.step else self.error_growth
        return growth * gradient.growth.dot(hull) + 3 * gradient.drift + slack

    def _allowed(self, flow: Enclosure, h: float, width: Array) -> Array:
        """The error in time that a step may make: no use in far less than truncation and rounding make anyway."""
        return self._spare(flow, h, width) + (0.1 if self.guide else 0.3) * flow.errors.truncated + 10 * FLOOR

    def _spare(self, flow: Enclosure, h: float, width: Array) -> Array:
        """An error that is harmless."""
        if self.guide:
            return self.guide.allowance(float(self.time), h)
        return self.options.accuracy * h / self.length * width + self.unavoidable(flow, width)

    def _judged(self, flow: Enclosure, h: float, width: Array) -> tuple[bool, float]:
        """Whether to keep this step, and by what factor to change the length."""
        attainable = abs(flow.path.coefficients[:-1, 1:, 0]).sum(1) * SHORTEST_SHARE**flow.orders.centre
        ratio = float((self._drift(flow) / (self._allowed(flow, h, width) + attainable)).max()) + 1e-30
        factor = min(2.0, max(0.2, 0.95 * ratio ** (-1 / (flow.orders.centre * (STEEPER if flow.sketch else 1)))))
        if self.settings.method == "clrt":
            size = flow.gradient.strain() / self.settings.eps_ist + 1e-30
            return ratio < 8 and size < 1, min(factor, 0.5 if size >= 1 else 0.9 / size)
        size = spectral_radius(flow.gradient.speed) / self.options.pace + 1e-30
        return ratio < (5 if self.guide else 8) and size < 2, min(factor, 1 / size)

    def _drift(self, flow: Enclosure) -> Array:
        """The error that higher orders in time would lower."""
        return flow.gradient.drift

    def _higher_orders(self, flow: Enclosure | None, h: float, width: Array) -> Orders | None:
        """The next orders of the ladder, if those in use do not suit the fixed step. Every eighth step tells."""
        if self.settings.order or (flow and self._count % 8):
            return None
        for rung, higher in pairwise(LADDER):
            if rung.orders == self._encloser.orders:
                if flow is None or spectral_radius(flow.gradient.speed) > rung.speed:
                    return higher.orders
                return None if (self._drift(flow) <= 10 * self._allowed(flow, h, width)).all() else higher.orders
        return None

    def _step(self, length: Fraction, flow: Enclosure, width: Array) -> Step | None:
        start, path = self.current, flow.path
        local = path.error[:-1].sum(1) + flow.gradient.drift
        if self.rounding_margin > 1:
            local = local + self.rounding_margin * PAD * abs(path.coefficients[:-1]).sum((1, 2))
        spare = self._spare(flow, float(length), width)
        centre, local = self.tidied(path.coefficients[:-1].sum(1), local, spare)
        if not sum(flow.error.tolist() + local.tolist() + abs(centre).sum(1).tolist()) < LARGEST_SUM:
            return None
        weights = stretch = None
        try:
            if self.settings.metric == "eigen":
                error, stretch = eigen_step(start.error, flow.gradient, local, self.settings.c_m, self.rounding_margin)
            else:
                gauge = self.guide.gauge(float(self.time + length)) if self.guide else None
                error, weights = weighted_step(start.error, flow.gradient, local, gauge, self.rounding_margin)
        except (np.linalg.LinAlgError, ValueError):
            return None
        if not (sum(error.hull.tolist()) < LARGEST_SUM and error.doubt < 1e-3):
            return None
        end = start.moved(centre, error)
        return Step(self.time, self.time + length, start, end, flow, weights, stretch)

    def _hopeless(self) -> bool:
        """No step is short enough if the field is undefined on the set itself."""
        return self._encloser.obstruction(self.expansion().scaled(0.0), self.current.error.hull) is not None

    def _edge(self, series: Expansion, h: float, error: Array | float) -> Stop | None:
        """The stop, if the field is undefined a few steps on or a little to the side."""
        stop = self._encloser.obstruction(series.scaled(4 * h), error + 0.01 * self.width())
        return stop if stop and stop.cause is Cause.UNDEFINED else None

    def _diagnosis(self, h: float) -> Stop:
        series, hull = self.expansion(), self.current.error.hull
        if stop := self._edge(series, h, 3 * hull) or self._encloser.obstruction(series.scaled(4 * h), 3 * hull):
            return stop
        if self.settings.step:
            fits = self._try(h / 16, 1.1 * hull)
            size = max(abs(self.current.centre).max(), COLLAPSED * self.widest.max())
            if fits and (self._previous is None or hull.max() < size):
                return Stop(Cause.STEP)
        return Stop(Cause.GROWTH)
