"""A method takes one step for a batch of runs: explicitly, implicitly, or by the matrix exponential.

Points are arrays [row, run]. Their rows are the states and then the time, whose rate is 1.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import Legendre

from clrt_cert.numerics.balls import Array

from .heuristics import SIMULATION
from .tableaus import Tableau

PointFunction = Callable[[Array, Array], Array]  # of points, and of the indices of the runs that they belong to
TINY = 1e-12  # keeps a nudge from 0, and a matrix from being exactly singular


class Jacobians(NamedTuple):
    """These are sparse square matrices with one pattern. `entries` is [entry, matrix], and repeated entries add up."""

    size: int
    rows: Array
    columns: Array
    entries: Array

    def dense(self) -> Array:
        """Return the matrices as [matrix, row, column]."""
        matrices = np.zeros((self.size, self.size, self.entries.shape[1]))
        np.add.at(matrices, (self.rows, self.columns), self.entries)
        return matrices.transpose(2, 0, 1)

    def solver(self, lengths: Array) -> Callable[[Array], Array]:
        """Return the function that solves (I − length·J)·x = b for each matrix J, with x and b as [row, matrix, …]."""
        if self.size <= SIMULATION.dense_states:
            inverses = np.linalg.inv(np.eye(self.size) * (1 + TINY / 10) - lengths[:, None, None] * self.dense())
            return lambda right: np.einsum("rij,jr...->ir...", inverses, right)
        from scipy.sparse import csc_matrix, identity
        from scipy.sparse.linalg import splu

        count = len(lengths)
        total = self.size * count
        rows, columns = ((part[:, None] * count + np.arange(count)).ravel() for part in (self.rows, self.columns))
        blocks = csc_matrix(((self.entries * lengths).ravel(), (rows, columns)), (total, total))
        factors = splu(identity(total, format="csc") * (1 + TINY / 10) - blocks)
        return lambda right: factors.solve(right.reshape(total, -1)).reshape(right.shape)


def nudges_of(points: Array) -> Array:
    """Return how far to move each row of the points for a difference quotient."""
    return SIMULATION.nudge * (abs(points) + SIMULATION.least_nudged * abs(points[:-1]).max(0) + TINY)


def differentiated(function: PointFunction, points: Array, runs: Array) -> Array:
    """Return the function's derivatives [output, row, run], by differences. One that does not exist is 0."""
    size = len(points)
    nudges = nudges_of(points)
    moved = points[:, None] + np.eye(size + 1, size).T[..., None] * np.vstack([nudges, nudges[:1]])
    values = function(moved.reshape(size, -1), np.tile(runs, size + 1)).reshape(-1, size + 1, len(runs))
    return np.nan_to_num((values[:, :-1] - values[:, -1:]) / nudges, posinf=0, neginf=0)


class Equations:
    """These are the differential equations of a batch of runs. Their rates may jump at the times `breaks`."""

    breaks = np.zeros(0)

    def __init__(self, rates: PointFunction) -> None:
        self.rates = rates

    def pass_break(self, runs: Array, times: Array) -> None:
        """Let those runs have the rates that hold from those times on."""

    def jacobians(self, points: Array, runs: Array) -> Jacobians:
        """Return the derivatives of the rates by the rows of the points."""
        size = len(points)
        rows, columns = np.indices((size, size)).reshape(2, -1)
        return Jacobians(size, rows, columns, differentiated(self.rates, points, runs).reshape(size * size, -1))


class Departure(NamedTuple):
    """A step starts from these points, with these slopes, and has a length for each of the runs."""

    points: Array
    slopes: Array
    lengths: Array
    runs: Array

    def of(self, columns: Array) -> Departure:
        """Return a copy with only the runs in those columns."""
        return Departure(*(part.take(columns, -1) for part in self))


class TrialStep(NamedTuple):
    """A step ends at these points and slopes, if its error turns out to be small enough."""

    start: Departure
    points: Array
    slopes: Array
    errors: Array  # [estimate, row, run]
    # This gives the change [power − 1, row, run] as a polynomial in the part of the step that has passed.
    interpolant: Callable[[], Array]


class IntegrationMethod(Protocol):
    """The error that a method estimates shrinks with the power `order` of the step's length."""

    order: int
    stability: float  # a step is stable while h·|∂f/∂x| is below about this

    def step(self, equations: Equations, start: Departure) -> TrialStep:
        """Take one step for each run."""


class RungeKutta:
    """This is an explicit Runge-Kutta pair."""

    def __init__(self, tableau: Tableau) -> None:
        self.tableau = tableau
        self.order = tableau.order
        self.stability = tableau.stability

    def step(self, equations: Equations, start: Departure) -> TrialStep:
        """Take one step for each run."""
        tableau = self.tableau
        shape = start.points.shape
        slopes = np.empty((tableau.slope_count, *shape))
        slopes[0] = start.slopes
        flat = slopes.reshape(len(slopes), -1)
        last = len(tableau.stages)

        lengths = np.empty(shape)  # operations on arrays of one shape are much quicker than broadcasting
        lengths[:] = start.lengths

        def take_stage(stage: int) -> Array:
            points: Array = tableau.stage_weights[stage - 1].dot(flat[:stage]).reshape(shape)
            points *= lengths
            points += start.points
            slopes[stage] = equations.rates(points, start.runs)
            return points

        def interpolant() -> Array:
            for stage in range(last + 1, len(slopes)):
                take_stage(stage)
            return start.lengths * tableau.interpolation_weights.dot(flat).reshape(-1, *shape)

        for stage in range(1, last + 1):
            points = take_stage(stage)
        errors = start.lengths * tableau.error_weights.dot(flat[: last + 1]).reshape(-1, *shape)
        return TrialStep(start, points, slopes[last], errors, interpolant)


class Radau:
    """This is collocation at the Radau points (Radau IIA of Hairer and Wanner), which no fast decay upsets.

    The stage equations are solved by Newton's method with the Jacobian of the step's start. In the eigenvectors of
    the method's matrix they fall apart into one linear system for each real eigenvalue or conjugate pair.
    """

    order = SIMULATION.radau_stages + 1
    stability = np.inf

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        count = SIMULATION.radau_stages
        nodes = (1 + (Legendre.basis(count) - Legendre.basis(count - 1)).roots().real.astype(float)[:, None]) / 2
        powers = np.arange(1, count + 1)
        self.to_polynomial = np.linalg.inv(nodes**powers)  # from the stages' changes
        self.matrix = nodes**powers @ np.linalg.inv(powers * nodes ** (powers - 1))
        values, vectors = np.linalg.eig(self.matrix)
        kept = np.argsort(values.imag)[count // 2 :]  # the real one, and then one of each pair
        self.eigenvalues = values[kept]
        self.to_eigenvectors = np.linalg.inv(vectors)[kept]
        self.from_eigenvectors = vectors[:, kept] * np.where(self.eigenvalues.imag > 0, 2, 1)

    def step(self, equations: Equations, start: Departure) -> TrialStep:
        """Take one step for each run. Stages are arrays [row, stage, run]."""
        size, count = start.points.shape
        jacobians = equations.jacobians(start.points, start.runs)
        repeated = jacobians._replace(entries=np.tile(jacobians.entries, len(self.eigenvalues)))
        solver = repeated.solver(np.outer(self.eigenvalues, start.lengths).ravel())

        def solved(right: Array) -> Array:
            return solver(right.reshape(size, -1)).reshape(right.shape)

        stages = len(self.matrix)
        changes = np.zeros((size, stages, count))
        rates = start.slopes[:, None].repeat(stages, 1)
        runs = np.tile(start.runs, stages)
        last_sizes = np.full(count, np.inf)
        for _ in range(SIMULATION.newton_rounds):
            residuals = start.lengths * (self.matrix @ rates) - changes
            update = (self.from_eigenvectors @ solved(self.to_eigenvectors @ residuals)).real
            changes += update
            points = start.points[:, None] + changes
            rates = equations.rates(points.reshape(size, -1), runs).reshape(points.shape)
            unsettled = abs(update).max(1)
            scales = abs(points[:, -1]) + SIMULATION.other_size * abs(points[:-1, -1]).max(0) + TINY**2
            sizes = (unsettled / scales).max(0)
            if not ((sizes > SIMULATION.newton_error * self.tolerance) & (sizes < last_sizes)).any():
                break
            last_sizes = sizes
        polynomial = self.to_polynomial @ changes
        # The error is estimated from the polynomial's defect at the start, with its fast components damped.
        defects = np.zeros((size, len(self.eigenvalues), count), complex)
        defects[:, 0] = self.eigenvalues[0] * (start.lengths * start.slopes - polynomial[:, 0])
        errors = abs(solved(defects)[:, 0]) + unsettled + 0 * rates[:, -1]  # not a number outside the field's domain
        return TrialStep(start, points[:, -1], rates[:, -1], errors[None], lambda: polynomial.swapaxes(0, 1))


class MatrixExponential:
    """This solves x' = A·x + c exactly, at a cost that no fast motion raises.

    It does not interpolate, so each time that is wanted must end a step. Lengths that agree to a hundredth of the
    tolerance share their exponential.
    """

    order = 1
    stability = np.inf

    def __init__(self, matrix: Array, tolerance: float) -> None:
        self.matrix = matrix
        self._digits = min(16, round(2 - np.log10(tolerance)))
        self._over = lru_cache(maxsize=1 + SIMULATION.kept_numbers // (2 * matrix.size))(self._exponential)

    def step(self, equations: Equations, start: Departure) -> TrialStep:
        """Take one step for each run. The slope y = A·x + c obeys y' = A·y, so c is not needed."""
        points = start.points.copy()
        points[-1] += start.lengths
        slopes = start.slopes.copy()
        lengths = set(start.lengths.tolist())
        for length in lengths:
            own = start.lengths == length if len(lengths) > 1 else slice(None)
            exponential, integral = self._over(float(f"{length:.{self._digits}e}"))
            points[:-1, own] += integral @ start.slopes[:-1, own]
            slopes[:-1, own] = exponential @ start.slopes[:-1, own]
        errors = 0 * points[None]  # which is not a number after an overflow
        return TrialStep(start, points, slopes, errors, lambda: (points - start.points)[None])

    def _exponential(self, length: float) -> tuple[Array, Array]:
        """Return e^(A·length), and its integral over the step."""
        from scipy.linalg import expm, matrix_balance

        n = len(self.matrix)
        balanced, (units, _) = matrix_balance(self.matrix, permute=False, separate=True)
        whole = np.zeros((2 * n, 2 * n))
        whole[:n, :n] = balanced * length
        whole[:n, n:] = np.eye(n)
        found = expm(whole)[:n] * units[:, None] / np.tile(units, 2)
        return found[:, :n], found[:, n:] * length
