"""Carrying the error with no matrix for each step: in one metric that many steps share, or in a box."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.sigma import swing

from .carrier import BALL, ROOM, TRUNCATION, Carried, Carrier, Trial, doubt_of, in_frame
from .comparison import compared

BESIDE_WIDEST = 0.05  # the part of the greatest error that any other counts as
SHORT = 4.0  # h·|∂f/∂x|, below which a step's loss counts ever less
SHIFTS = (1.0, 5.0)  # the growth over the horizon that a Lyapunov equation is allowed
WORTH_CHANGING = 2.0  # the logarithm of the growth from which a better metric is sought


def ranges_of(trial: Trial, slopes: Expansion) -> tuple[Array, Array]:
    """The middle and the radius of h·[∂f/∂x, ∂f/∂u]."""
    middle, radius = swing(slopes.coefficients)
    return trial.slopes.spread_out(middle), trial.slopes.spread_out(radius + slopes.error.sum(1))


def _change_of(before: Array, after: Array, peak: Array, trial: Trial, slopes: Array) -> float:
    """The part by which the error changes, as the whole step is given its peak. One from nothing cannot be helped."""
    changes = abs(after - before) / (peak + BESIDE_WIDEST * peak.max() + trial.noticeable)
    return float(changes.max() * min(1.0, abs(slopes).max() / SHORT))


class BoxCarrier(Carrier):
    """It loses nothing where the states only help each other grow, as in diffusion."""

    def carry(self, trial: Trial, slopes: Expansion) -> Carried | None:
        n, hull, (middle, radius) = len(trial.scale), trial.ball.hull, ranges_of(trial, slopes)
        sizes = abs(middle) + (radius := radius * (1 + 1e-9) + self.rounding_margin * PAD * abs(middle))
        rates = sizes[:, :n].copy()
        np.fill_diagonal(rates, middle.diagonal() + radius.diagonal())
        starts = np.zeros((n, 4))
        starts[:, TRUNCATION], starts[:, BALL] = ROOM * trial.first_gap, hull
        bounds = compared(rates, starts, trial.forcings(None, sizes[:, n:]), self.rounding_margin)
        if bounds is None:
            return None
        error, box = bounds.peak.sum(1), Ellipsoid.box((bounds.end.sum(1) + trial.last_gap) * (1 + 1e-7) + FLOOR)
        loss = _change_of(hull, box.hull, np.maximum(box.hull, hull), trial, middle)
        return Carried(error, error, bounds.end, loss, box, float(ROOM * (box.metric * bounds.end[:, BALL]).max()))


class Metric(NamedTuple):
    matrix: Array
    back: Array
    reach: Array  # the half-widths of its unit ball

    @staticmethod
    def of(matrix: Array) -> "Metric":
        back = np.linalg.inv(matrix)
        reach = np.linalg.norm(abs(back) + doubt_of(matrix, back)[:, None], axis=1)
        return Metric(matrix, back, reach * (1 + 1e-9))

    def rate(self, middle: Array, radius: Array, rounding_margin: float) -> float:
        """A bound on the logarithmic norm, by Gershgorin's discs."""
        turned = self.matrix @ middle @ self.back
        radii = in_frame(self.matrix, self.back, abs(middle), abs(self.matrix) @ radius, rounding_margin)
        sizes = (abs(turned + turned.T) + radii + radii.T) / 2
        return float((sizes.sum(1) * (1 + 1e-12) + 2 * np.minimum(0, turned.diagonal())).max())


def _candidates(jacobian: Array, scale: Array) -> Iterator[Array]:
    """Matrices whose columns span a unit ball. The Jacobian is by the whole horizon."""
    from scipy.linalg import matrix_balance, solve_continuous_lyapunov

    ones = np.eye(len(jacobian))
    for units in (scale, matrix_balance(jacobian, permute=False, separate=True)[1][0]):
        scaled = jacobian * units / units[:, None]
        values, vectors = np.linalg.eig(scaled)
        spans = [ones, np.where(values.imag < 0, vectors.imag, vectors.real)]
        for shift in SHIFTS:
            form = solve_continuous_lyapunov(scaled - (values.real.max() + shift) * ones, -ones)
            lengths, axes = np.linalg.eigh(form)
            spans.append(axes * np.sqrt(abs(lengths)))
        yield np.diag(units)
        for span in spans:
            if np.linalg.cond(span) < 1e9:
                turned = np.linalg.solve(span, scaled @ span)
                yield units[:, None] * span
                yield units[:, None] * span @ np.linalg.eigh(turned + turned.T)[1]


def metric_for(middle: Array, radius: Array, scale: Array, rounding_margin: float) -> Metric:
    """The one in which a defect of that scale does the least harm, for a Jacobian that is by the whole horizon."""

    def harm(metric: Metric) -> float:
        rate = metric.rate(middle, radius, rounding_margin)
        amplified = (metric.reach / scale).max() * np.linalg.norm(abs(metric.matrix) @ scale)
        return float(np.nan_to_num(np.log(amplified) + (rate if rate > 0 else -np.log1p(-rate)), nan=np.inf))

    return min((Metric.of(np.linalg.inv(span)) for span in _candidates(middle, scale)), key=harm)


class MetricCarrier(Carrier):
    """An affine field keeps one metric throughout. Any other gets a new one when the error grows."""

    def __init__(self, rounding_margin: float, duration: float) -> None:
        super().__init__(rounding_margin)
        self.duration = duration
        self._metric: Metric | None = None
        self._rate: float | None = None  # for each unit of time, if it never changes
        self._growth, self._patience = 0.0, WORTH_CHANGING

    def carry(self, trial: Trial, slopes: Expansion) -> Carried | None:
        n, ball, (middle, radius) = len(trial.scale), trial.ball, ranges_of(trial, slopes)
        if not np.isfinite(radius).all():
            return None
        metric = self._metric = self._metric or self._suited(trial, middle[:, :n], radius[:, :n])
        rate = (
            metric.rate(middle[:, :n], radius[:, :n], self.rounding_margin)
            if self._rate is None
            else self._rate * trial.length
        )
        if trial.slopes.are_constant:
            self._rate = (rate + 1e-9 * abs(rate)) / trial.length if self._rate is None else self._rate
        matrix, change = metric.matrix, self._change(ball, metric)
        blur = radius[:, n:] + self.rounding_margin * n * PAD * abs(middle[:, n:])
        forcings = trial.forcings(matrix, abs(matrix @ middle[:, n:]) + abs(matrix) @ blur)
        first, last = (ROOM * float(np.linalg.norm(abs(matrix) @ gap)) for gap in (trial.first_gap, trial.last_gap))
        starts = np.zeros((1, 4))
        starts[0, TRUNCATION], starts[0, BALL] = first, change * ball.radius
        bounds = compared(np.array([[rate]]), starts, np.linalg.norm(forcings, axis=0)[None], self.rounding_margin)
        if bounds is None:
            return None
        error, size = metric.reach * bounds.peak.sum(), float(bounds.end.sum() + last) * (1 + 1e-9)
        after = Ellipsoid(matrix, size, metric.back * size, metric.reach * size, self._doubt, is_shared=True)
        loss = _change_of(change * ball.radius * metric.reach, after.hull, error, trial, middle)
        stretch = float(ROOM * bounds.end[0, BALL] / ball.radius)
        return Carried(error, error, metric.reach[:, None] * bounds.end, loss, after, stretch)

    def negligible(self, allowed: Array) -> Array:
        """One length holds the errors of all states, so the state that is allowed least sets it."""
        if self._metric is None:
            return allowed
        length = (allowed / self._metric.reach).min()
        return length / (len(allowed) ** 0.5 * np.linalg.norm(self._metric.matrix, axis=0))

    def accept(self, trial: Trial, slopes: Expansion) -> None:
        if self._rate is not None or self._metric is None:
            return
        middle, radius = (part[:, : len(trial.scale)] for part in ranges_of(trial, slopes))
        rate = self._metric.rate(middle, radius, self.rounding_margin)
        self._growth += max(0.0, rate)
        if self._growth > self._patience:
            kept, other = self._metric, self._suited(trial, middle, radius)
            is_better = other.rate(middle, radius, self.rounding_margin) < rate / 2
            self._metric = other if is_better else kept
            self._doubt = self._doubt_of(self._metric)
            self._growth, self._patience = 0.0, self._patience * 1.5

    def _suited(self, trial: Trial, middle: Array, radius: Array) -> Metric:
        steps = self.duration / trial.length
        metric = metric_for(middle * steps, radius * steps, trial.scale + trial.ball.hull, self.rounding_margin)
        self._doubt = self._doubt_of(metric)
        return metric

    @staticmethod
    def _doubt_of(metric: Metric) -> float:
        return Ellipsoid.of(metric.matrix, metric.back, 1.0).doubt

    def _change(self, ball: Ellipsoid, metric: Metric) -> float:
        """A bound on ‖A₁·A₀⁻¹‖."""
        if ball.metric is metric.matrix:
            return 1.0
        exact = np.linalg.norm(metric.matrix @ ball.shape, 2)
        return float(exact * (1 + 1e-6) + self.rounding_margin * ball.margin(abs(metric.matrix))) / ball.radius
