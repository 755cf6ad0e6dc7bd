"""The first pass: centres and balls in sequence, from the start to the end time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np

from ..decimals import shortened
from ..model import Span
from ..settings import Settings
from .balls import FLOOR, Array
from .budget import Budget
from .centre import Expansion
from .gradient import Orders
from .initial import Region, first_set
from .metric import eigen_step, weighted_step
from .monomials import Shape, basis_of
from .step import Enclosure, Step, Stepper, next_centre, spectral_radius, strain
from .tape import Field

MAX_SEGMENTS = 200_000
SHORTEST_SHARE = 0.02  # accuracy alone never asks for a step below about this part of the series' radius
COLLAPSED = 1e-6  # a set that shrinks below this part of its greatest width is judged as if it had stopped there
# With a fixed step the orders rise to suit it. Each entry serves up to that value of h·|∂f/∂x|.
LADDER = ((Orders(3, 1, 2), 0.04), (Orders(4, 2, 3), 0.15), (Orders(6, 2, 4), 0.5), (Orders(12, 4, 10), np.inf))


@dataclass(frozen=True)
class Plan:
    """The choices behind one attempt at a tube."""

    shape: Shape
    orders: Orders
    accuracy: float  # the centre's error over the whole horizon, before it is amplified, relative to the set's width
    pace: float = 1.0  # the most that h·|∂f/∂x| should be
    longest: float = float("inf")  # step
    fewest: int = 20  # steps, so that the tube also shows how the set moves
    terms: int = 0  # the most that a higher degree may have
    work: int = 0  # and the most products of terms that one evaluation of the field may take


@dataclass(frozen=True)
class Stop:
    """Why a tube ends early."""

    kind: str  # "domain", "growth", "range", "step", "size" or "budget"
    cause: str


STEP_TOO_LONG = Stop("step", "the fixed step is too long for the field here")


class March:
    """Iterating gives the steps. Afterwards the attributes say how well it went.

    With `probing`, a ball that outgrows the centre does not end the march. No more steps are given,
    but the error is followed to the end without its feedback, to tell how much better a plan must be.
    """

    def __init__(
        self, field: Field, region: Region, span: Span, plan: Plan, settings: Settings, budget: Budget, probing: bool
    ) -> None:
        self.field, self.span, self.plan, self.settings, self.budget = field, span, plan, settings, budget
        self.region = region
        self.basis, self.probing = basis_of(plan.shape, region.ball), probing
        self.stepper, self._count = Stepper(field, self.basis, plan.orders, budget.care), 0
        self.centre, self.ball = first_set(region, self.basis)
        self.time, self.length = span[0], float(span[1] - span[0])
        self.longest = min(plan.longest, self.length / plan.fewest * plan.pace)
        self.rigorous = True
        self.stop: Stop | None = None
        self.suspect = Stop("growth", "the enclosure's error outgrows the set itself")  # why rigour was given up
        self.excess = 0.0  # the ball's size relative to the centre's width: at the end, and less strictly before
        self.peaks = np.zeros(self.basis.size)  # the greatest relative size of each term
        self._width_weights = np.where(self.basis.order > 1, 0.5, 1.0) * (self.basis.order > 0)
        self._width_weights[self.basis.ball_terms] /= np.sqrt(max(1, len(self.basis.ball_terms)))
        self._widest = self._width()
        self._previous: Enclosure | None = None

    def __iter__(self) -> Iterator[Step]:
        proposal = self.longest / 3
        for _ in range(MAX_SEGMENTS):
            if reason := self.budget.spent():
                self.stop = Stop("budget", reason)
                return
            width = self._width()
            found = self._enclosed(proposal, width)
            if found is None:
                return
            length, flow, proposal = found
            step, self._count = self._advanced(length, flow, width), self._count + 1
            if step is None:
                huge = abs(self.centre).max() > 1e55
                self.stop = (
                    Stop("range", "a state exceeds 1e55")
                    if huge
                    else Stop("growth", "the enclosure grows without bound")
                )
                return
            self.time, self.centre, self.ball, self._previous = step.t1, step.next_centre, step.next_ball, flow
            if self.rigorous:
                yield step
            if self.budget.progress:
                self.budget.progress(float(self.time), float(length), float(self.ball.hull.max()))
            if self.basis.size > 1:
                self._assess(flow, float(length))
            if self.time == self.span[1] or (not self.rigorous and self.excess > 1e9):
                return
        hint = "" if self.settings.step else "; the model may be stiff"
        self.stop = Stop("size", f"the tube has reached the limit of {MAX_SEGMENTS} segments{hint}")

    def _width(self) -> Array:
        """An estimate of the set's half-width, never below what binary64 can resolve."""
        size = abs(self.centre[:, 0])
        width = self.ball.hull if self.basis.size == 1 else abs(self.centre).dot(self._width_weights)
        return width + (1e-9 * size + (1e-14 * max(size.tolist()) + 1e-40))

    def _assess(self, flow: Enclosure, h: float) -> None:
        self._widest = np.maximum(self._widest, width := self._width())
        width = np.maximum(width, COLLAPSED * self._widest)
        passed = width + abs(flow.path.coefficients[:-1, 1:, 0]).sum(1)
        excess = float((self.ball.hull / passed).max())
        self.peaks = np.maximum(self.peaks, (abs(self.centre) / width[:, None]).max(0))
        self.excess = max(self.excess, excess / 4)
        if self.time == self.span[1]:
            self.excess = max(self.excess, float((self.ball.hull / width).max()))
        if self.probing and self.rigorous and excess > 0.5:
            self.rigorous = False
            if self.settings.step and spectral_radius(flow.gradient.speed) > 2:
                self.suspect = STEP_TOO_LONG
            elif edge := self._edge(self.stepper.centre.expand(self.centre, float(self.time)), h, 0):
                self.suspect = edge

    def _enclosed(self, proposal: float, width: Array) -> tuple[Fraction, Enclosure, float] | None:
        """The step that is taken, its enclosure, and the length to try next."""
        left, fixed = self.span[1] - self.time, self.settings.step
        series = self.stepper.centre.expand(self.centre, float(self.time))
        shortest = 1e-9 * self.length
        while True:
            length = min(fixed or shortened(proposal, 2), left)
            if not fixed and length < left < 1.1 * length:
                length = left
            h = float(length)
            path = series.scaled(h)
            flow = self.stepper.enclose(path, self.ball.hull, self._guess(width), h, self.rigorous)
            if fixed:
                if orders := self._higher_orders(flow, h, width):
                    self.stepper = Stepper(self.field, self.basis, orders, self.budget.care)
                    return self._enclosed(proposal, width)
                if flow is not None:
                    return length, flow, h
            elif flow is not None:
                accepted, factor = self._judged(flow, h, width)
                if accepted and self._exploding(flow, h):
                    self.stop = self._diagnosis(series, 4 * h)
                    return None
                if accepted or h < 1e3 * shortest:
                    return length, flow, min(self.longest, max(h * factor, 10 * shortest))
                proposal = h * min(factor, 0.8)
            else:
                proposal = h / 2
            if fixed or proposal < shortest or (flow is None and self._hopeless(series)):
                self.stop = self._diagnosis(series, h)
                return None

    def _exploding(self, flow: Enclosure, h: float) -> bool:
        """Whether the steps have collapsed because of the enclosure's own width. It would only get worse."""
        usual = float(self.time - self.span[0]) / max(1, self._count)
        if self._count < 5 or h > 0.03 * usual or float(self.span[1] - self.time) < 2 * h:
            return False
        vague = spectral_radius(flow.gradient.rad) > 1e-3 + 0.2 * spectral_radius(flow.gradient.speed)
        return vague or bool(self.ball.hull.max() > 3 * abs(self.centre).max())

    def _guess(self, width: Array) -> Array:
        """An a priori bound of the error. Below a small part of the set's width, its size hardly matters."""
        slack = 1e-3 * width
        if not self.rigorous:
            return slack
        if self._previous is None:
            return 1.05 * self.ball.hull + slack
        gradient = self._previous.gradient
        growth = 1.005 if self.settings.step else 1.02 if self.basis.size == 1 else 1.3
        return growth * gradient.growth.dot(self.ball.hull) + 3 * gradient.drift + slack

    def _allowed(self, flow: Enclosure, h: float, width: Array) -> Array:
        """The error in time that a step may make: no use in far less than truncation and rounding make anyway."""
        return self._spare(flow, h, width) + 0.3 * flow.path.error[:-1].sum(1) + 10 * FLOOR

    def _spare(self, flow: Enclosure, h: float, width: Array) -> Array:
        """An error that is harmless: within the plan, or small beside what the step adds to the ball in any case."""
        planned = self.plan.accuracy * h / self.length * width
        if self.basis.size == 1:
            return planned
        return planned + 0.01 * flow.gradient.rad.dot(np.minimum(self.ball.hull, self.settings.tolerance * width))

    def _judged(self, flow: Enclosure, h: float, width: Array) -> tuple[bool, float]:
        """Whether to keep this step, and by what factor to change the length."""
        attainable = abs(flow.path.coefficients[:-1, 1:, 0]).sum(1) * SHORTEST_SHARE**flow.orders.centre
        ratio = float((flow.gradient.drift / (self._allowed(flow, h, width) + attainable)).max()) + 1e-30
        factor = min(2.0, max(0.2, 0.95 * ratio ** (-1 / flow.orders.centre)))
        if self.settings.method == "clrt":
            size = strain(flow.gradient) / self.settings.eps_ist + 1e-30
            return ratio < 8 and size < 1, min(factor, 0.5 if size >= 1 else 0.9 / size)
        size = spectral_radius(flow.gradient.speed) / self.plan.pace + 1e-30
        return ratio < 8 and size < 2, min(factor, 1 / size)

    def _higher_orders(self, flow: Enclosure | None, h: float, width: Array) -> Orders | None:
        """The next orders of the ladder, if those in use do not suit the fixed step. Every eighth step tells."""
        if self.settings.order or (flow and self._count % 8):
            return None
        limit, higher = next(((r, up) for (o, r), (up, _) in pairwise(LADDER) if o == self.stepper.orders), (0, None))
        if flow is None or spectral_radius(flow.gradient.speed) > limit:
            return higher
        return None if (flow.gradient.drift <= 10 * self._allowed(flow, h, width)).all() else higher

    def _advanced(self, length: Fraction, flow: Enclosure, width: Array) -> Step | None:
        care, allowed = self.budget.care, self._spare(flow, float(length), width)
        centre, local = next_centre(flow, allowed, care)
        weights = stretch = None
        if not sum(flow.error.tolist() + local.tolist() + abs(centre).sum(1).tolist()) < 1e60:
            return None
        try:
            if self.settings.metric == "eigen":
                ball, stretch = eigen_step(self.ball, flow.gradient, local, self.settings.c_m, care)
            else:
                ball, weights = weighted_step(self.ball, flow.gradient, local, care)
        except (np.linalg.LinAlgError, ValueError):
            return None
        if not (sum(ball.hull.tolist()) < 1e60 and ball.doubt < 1e-3):
            return None
        return Step(self.time, self.time + length, self.centre, self.ball, flow, centre, ball, weights, stretch)

    def _hopeless(self, series: Expansion) -> bool:
        """No step is short enough if the field is undefined on the set itself."""
        return self.stepper.obstacle(series.scaled(0.0), self.ball.hull) is not None

    def _edge(self, series: Expansion, h: float, error: Array | float) -> Stop | None:
        """The stop, if the field is undefined a few steps on or a little to the side."""
        obstacle = self.stepper.obstacle(series.scaled(4 * h), error + 0.01 * self._width())
        return Stop("domain", obstacle) if obstacle and not obstacle.endswith("overflows") else None

    def _diagnosis(self, series: Expansion, h: float) -> Stop:
        if edge := self._edge(series, h, 3 * self.ball.hull):
            return edge
        obstacle = self.stepper.obstacle(series.scaled(4 * h), 3 * self.ball.hull)
        if self.settings.step and not obstacle:
            small = h / 16
            fits = self.stepper.enclose(series.scaled(small), self.ball.hull, 1.1 * self.ball.hull, small)
            size = max(abs(self.centre).max(), COLLAPSED * self._widest.max())
            if fits and (self._previous is None or self.ball.hull.max() < size):
                return STEP_TOO_LONG
        return Stop("growth", obstacle or "the enclosure grows without bound")
