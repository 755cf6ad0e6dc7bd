"""The error of a stiff step without a frame: in a box, or in one metric that many steps share.

Neither stores a matrix for each step, so both suit large models. A box bounds each state's error on its own. A metric A
bounds the one number ‖A·e‖, which grows at most at the logarithmic norm of A·J·A⁻¹.
See "Without a frame" in docs/stiff.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.centred_time import chebyshev_range
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.margins import ROUND_UP, ROUND_UP_LOOSE, ROUND_UP_TIGHT
from clrt_cert.numerics.paths import Expansion

from .comparison import comparison_bounds
from .heuristics import HEURISTICS
from .propagation import (
    BALL,
    BOUND_ROUND_UP,
    SOURCES,
    TRUNCATION,
    ErrorPropagator,
    PropagatedError,
    TrialPath,
    inverse_radii,
    similarity_radii,
)

BOX_ROUND_UP = 1 + 1e-7  # covers the rounding of a box's half-widths to few digits


def _jacobian_range(trial: TrialPath, jacobian: Expansion) -> tuple[Array, Array]:
    """Return the midpoint and the radius of the matrix h·[∂f/∂x, ∂f/∂u] over the step."""
    mid, rad = chebyshev_range(jacobian.coefficients)
    return trial.pattern.to_dense(mid), trial.pattern.to_dense(rad + jacobian.error.sum(1))


def _loss(change: Array, peak: Array, trial: TrialPath, jacobian: Array) -> float:
    """Return the part by which the error changes in a step. That is lost, because the whole step is given its peak."""
    relative = abs(change) / (peak + HEURISTICS.common_error_share * peak.max() + trial.noticeable)
    return float(relative.max() * min(1.0, abs(jacobian).max() / HEURISTICS.short_norm))


class BoxPropagator(ErrorPropagator):
    """This propagator bounds each state's error. That is sharp if the states only help each other grow."""

    def propagate(self, trial: TrialPath, jacobian: Expansion) -> PropagatedError | None:
        """Apply the comparison lemma to the size of each state's error."""
        n = len(trial.allowed)
        hull = trial.ball.hull
        mid, rad = _jacobian_range(trial, jacobian)
        rad = rad * ROUND_UP + self.rounding_margin * PAD * abs(mid)
        sizes = abs(mid) + rad
        rates = sizes[:, :n].copy()
        np.fill_diagonal(rates, mid.diagonal() + rad.diagonal())

        starts = np.zeros((n, SOURCES))
        starts[:, TRUNCATION] = BOUND_ROUND_UP * trial.start_gap
        starts[:, BALL] = hull
        bounds = comparison_bounds(rates, starts, trial.forcings(None, sizes[:, n:]), self.rounding_margin)
        if bounds is None:
            return None
        error = bounds.peak.sum(1)
        box = Ellipsoid.box((bounds.end.sum(1) + trial.end_gap) * BOX_ROUND_UP + FLOOR)
        return PropagatedError(
            error=error,
            drift=error,
            added=bounds.end,
            loss=_loss(box.hull - hull, np.maximum(box.hull, hull), trial, mid),
            ball=box,
            stretch=float(BOUND_ROUND_UP * (box.metric * bounds.end[:, BALL]).max()),
        )


class Metric(NamedTuple):
    """A metric measures an error e by ‖matrix·e‖."""

    matrix: Array
    inverse: Array
    unit_hull: Array  # the half-widths of its unit ball

    @staticmethod
    def of(matrix: Array) -> "Metric":
        """Return the metric with that matrix."""
        inverse = np.linalg.inv(matrix)
        unit_hull = np.linalg.norm(abs(inverse) + inverse_radii(matrix, inverse)[:, None], axis=1)
        return Metric(matrix, inverse, unit_hull * ROUND_UP)

    def logarithmic_norm(self, mid: Array, rad: Array, rounding_margin: float) -> float:
        """Bound the rate at which e' = J·e can grow in this metric, for J within mid ± rad, by Gershgorin's discs."""
        similar = self.matrix @ mid @ self.inverse
        radii = similarity_radii(self.matrix, self.inverse, abs(mid), abs(self.matrix) @ rad, rounding_margin)
        sizes = (abs(similar + similar.T) + radii + radii.T) / 2
        # The sum has each diagonal entry by its size, so a negative one is taken off twice.
        return float((sizes.sum(1) * ROUND_UP_TIGHT + 2 * np.minimum(0, similar.diagonal())).max())


def metric_for(mid: Array, rad: Array, scale: Array, rounding_margin: float) -> Metric:
    """Return the metric in which a defect of that scale does least harm. The duration times ∂f/∂x is in mid ± rad."""

    def log_amplification(metric: Metric) -> float:
        rate = metric.logarithmic_norm(mid, rad, rounding_margin)
        by_flow = rate if rate > 0 else -np.log1p(-rate)
        by_conversion = (metric.unit_hull / scale).max() * np.linalg.norm(abs(metric.matrix) @ scale)
        return float(np.nan_to_num(np.log(by_conversion) + by_flow, nan=np.inf))

    return min((Metric.of(np.linalg.inv(ball)) for ball in _unit_balls(mid, scale)), key=log_amplification)


def _unit_balls(jacobian: Array, scale: Array) -> Iterator[Array]:
    """Propose the inverses of metrics: from scaling alone, from eigenvectors, and from Lyapunov's equation."""
    from scipy.linalg import matrix_balance, solve_continuous_lyapunov

    identity = np.eye(len(jacobian))
    _, (balancing, _) = matrix_balance(jacobian, permute=False, separate=True)
    for units in (scale, balancing):
        scaled = jacobian * units / units[:, None]
        values, vectors = np.linalg.eig(scaled)
        balls = [identity, np.where(values.imag < 0, vectors.imag, vectors.real)]
        for shift in HEURISTICS.lyapunov_shifts:
            form = solve_continuous_lyapunov(scaled - (values.real.max() + shift) * identity, -identity)
            squares, axes = np.linalg.eigh(form)
            balls.append(axes * np.sqrt(abs(squares)))
        yield np.diag(units)
        for ball in balls:
            if np.linalg.cond(ball) < HEURISTICS.worst_condition:
                yield units[:, None] * ball
                # The same ball with other axes, in which the symmetric part is diagonal and Gershgorin is exact.
                similar = np.linalg.solve(ball, scaled @ ball)
                _, rotation = np.linalg.eigh(similar + similar.T)
                yield units[:, None] * ball @ rotation


class MetricPropagator(ErrorPropagator):
    """This propagator bounds the error's norm. An affine field keeps one metric, and any other renews it at need."""

    def __init__(self, rounding_margin: float, duration: float) -> None:
        super().__init__(rounding_margin)
        self._duration = duration
        self._metric: Metric | None = None
        self._inverse_error = 0.0  # of that metric
        self._constant_rate: float | None = None  # the logarithmic norm of ∂f/∂x, if that is constant
        self._growth = 0.0  # the logarithm of the error's growth since a metric was last sought
        self._patience = HEURISTICS.metric_patience

    def propagate(self, trial: TrialPath, jacobian: Expansion) -> PropagatedError | None:
        """Apply the comparison lemma to the error's norm, and choose a metric if there is none yet."""
        n = len(trial.allowed)
        mid, rad = _jacobian_range(trial, jacobian)
        if not np.isfinite(rad).all():
            return None
        metric = self._metric or self._adopt(self._best_metric(trial, mid[:, :n], rad[:, :n]))
        matrix = metric.matrix
        rate = self._rate(metric, trial, mid[:, :n], rad[:, :n])

        input_radii = rad[:, n:] + self.rounding_margin * n * PAD * abs(mid[:, n:])
        forcings = trial.forcings(matrix, abs(matrix @ mid[:, n:]) + abs(matrix) @ input_radii)
        start_radius = self._conversion(trial.ball, metric) * trial.ball.radius
        starts = np.zeros((1, SOURCES))
        starts[0, TRUNCATION] = BOUND_ROUND_UP * float(np.linalg.norm(abs(matrix) @ trial.start_gap))
        starts[0, BALL] = start_radius
        forcing = np.linalg.norm(forcings, axis=0)[None]
        bounds = comparison_bounds(np.array([[rate]]), starts, forcing, self.rounding_margin)
        if bounds is None:
            return None

        error = metric.unit_hull * bounds.peak.sum()
        end_gap = BOUND_ROUND_UP * float(np.linalg.norm(abs(matrix) @ trial.end_gap))
        radius = float(bounds.end.sum() + end_gap) * ROUND_UP
        hull = metric.unit_hull * radius
        return PropagatedError(
            error=error,
            drift=error,
            added=metric.unit_hull[:, None] * bounds.end,
            loss=_loss(hull - start_radius * metric.unit_hull, error, trial, mid),
            ball=Ellipsoid(matrix, radius, metric.inverse * radius, hull, self._inverse_error, is_shared=True),
            stretch=float(BOUND_ROUND_UP * bounds.end[0, BALL] / trial.ball.radius),
        )

    def negligible(self, allowed: Array) -> Array:
        """One norm holds the errors of all states, so the state that is allowed least sets it."""
        if self._metric is None:
            return allowed
        norm = (allowed / self._metric.unit_hull).min()
        return norm / (len(allowed) ** 0.5 * np.linalg.norm(self._metric.matrix, axis=0))

    def accept(self, trial: TrialPath, jacobian: Expansion) -> None:
        """Once the error has grown by enough, change to a metric in which it grows at less than half the rate."""
        if self._constant_rate is not None or self._metric is None:
            return
        mid, rad = (part[:, : len(trial.allowed)] for part in _jacobian_range(trial, jacobian))
        rate = self._metric.logarithmic_norm(mid, rad, self.rounding_margin)
        self._growth += max(0.0, rate)
        if self._growth > self._patience:
            candidate = self._best_metric(trial, mid, rad)
            if candidate.logarithmic_norm(mid, rad, self.rounding_margin) < rate / 2:
                self._adopt(candidate)
            self._growth = 0.0
            self._patience *= HEURISTICS.patience_growth

    def _rate(self, metric: Metric, trial: TrialPath, mid: Array, rad: Array) -> float:
        """Return the logarithmic norm of h·∂f/∂x. For an affine field it is computed only once."""
        if self._constant_rate is not None:
            return self._constant_rate * trial.length
        rate = metric.logarithmic_norm(mid, rad, self.rounding_margin)
        if trial.pattern.are_constant:
            self._constant_rate = (rate + 1e-9 * abs(rate)) / trial.length
        return rate

    def _best_metric(self, trial: TrialPath, mid: Array, rad: Array) -> Metric:
        steps = self._duration / trial.length
        return metric_for(mid * steps, rad * steps, trial.allowed + trial.ball.hull, self.rounding_margin)

    def _adopt(self, metric: Metric) -> Metric:
        self._metric = metric
        self._inverse_error = Ellipsoid.of(metric.matrix, metric.inverse, 1.0).inverse_error
        return metric

    def _conversion(self, ball: Ellipsoid, metric: Metric) -> float:
        """Bound ‖A₁·A₀⁻¹‖, the factor on the radius when the ball is measured in that metric."""
        if ball.metric is metric.matrix:
            return 1.0
        norm = np.linalg.norm(metric.matrix @ ball.shape, 2)
        return float(norm * ROUND_UP_LOOSE + self.rounding_margin * ball.margin(abs(metric.matrix))) / ball.radius
