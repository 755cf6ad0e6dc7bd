"""The path of a stiff step, by collocation at the Radau points. This is the implicit method Radau IIA.

The path is the polynomial in time that starts at the centre and obeys the equations at the nodes. Newton's method first
finds it for the middle of the set. The same factorised matrix then corrects the terms in ξ, one degree in each round.
All of this is plain floating point and proves nothing: the checker takes the path as it stands, and bounds its defect.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.values import equations_of, evaluator_for, jacobian_of

from .heuristics import HEURISTICS

LinearSolver = Callable[[Array], Array]

# This returns a shift [state, term] of the path's start. It is given the field's arguments [argument, node, term], the
# start [state, term], and the sensitivities [state, node, state] of the states at the nodes to the start.
StartAdjuster = Callable[[Array, Array, Array], Array]


class CollocationScheme(NamedTuple):
    """These matrices act on the *changes* of a polynomial, which are its values at the nodes less that at σ = −1."""

    nodes: Array  # in σ; the last is 1
    to_rates: Array  # from the changes to the derivatives by τ at the nodes
    to_chebyshev: Array  # from the changes to Chebyshev coefficients
    to_powers: Array  # from those to the coefficients of the powers of σ


@cache
def radau_scheme(degree: int) -> CollocationScheme:
    """Return the scheme whose nodes are the roots of the difference of two successive Legendre polynomials."""
    nodes = np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1]))
    nodes[-1] = 1
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(np.append(-1, nodes), degree))[:, 1:]
    to_rates = 2 * chebyshev.chebvander(nodes, degree - 1) @ chebyshev.chebder(to_chebyshev)
    in_powers = [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, degree - k)) for k in range(degree + 1)]
    return CollocationScheme(nodes, to_rates, to_chebyshev, np.array(in_powers).T)


class Collocator:
    """A collocator finds paths of one degree in time, for one smooth field and one basis in ξ."""

    def __init__(self, field: Field, basis: Basis, degree: int) -> None:
        self.scheme = radau_scheme(degree)
        self.pattern = jacobian_of(field)
        self.is_affine = self.pattern.are_constant
        self.field_on_set = evaluator_for(equations_of(field), basis)
        self.jacobian_entries = evaluator_for(self.pattern.entries)
        self._field_at_points = evaluator_for(equations_of(field))
        self._basis = basis

        # Newton's matrix is to_rates ⊗ I less h·∂f/∂x at each node. Its unknowns go node by node.
        n = self.pattern.states
        self._is_by_state = self.pattern.columns < n
        offsets = n * np.arange(degree)
        jacobian_rows = (self.pattern.rows[self._is_by_state, None] + offsets).ravel()
        jacobian_columns = (self.pattern.columns[self._is_by_state, None] + offsets).ravel()
        state, row_node, column_node = np.indices((n, degree, degree)).reshape(3, -1)
        self._rows = np.append(jacobian_rows, n * row_node + state)
        self._columns = np.append(jacobian_columns, n * column_node + state)
        self._rate_entries = self.scheme.to_rates[row_node, column_node]

    def path(
        self,
        start: Array,
        time: float,
        h: float,
        constants: Array,
        sizes: Array,
        adjust_start: StartAdjuster | None = None,
    ) -> Array | None:
        """Return the path [state, power of σ, term] from a start [state, term], or None if Newton's method fails.

        `constants` are the values of the inputs and of the relaxations' coefficients. Convergence is judged beside the
        `sizes` of the states. `adjust_start` may shift the start after each round on the terms in ξ.
        """
        n = len(start)
        degree = len(self.scheme.nodes)
        base = np.zeros((n + 1 + len(constants), degree, start.shape[1]))  # the field's arguments, without the changes
        base[:n] = start[:, None]
        base[n, :, 0] = time + h * (1 + self.scheme.nodes) / 2
        base[n + 1 :, :, 0] = constants[:, None]
        changes = np.zeros_like(base)

        def newton_step(field: Callable[[Array], Array], solve: LinearSolver, terms: slice) -> float:
            """Correct those terms of the changes, and return the relative size of the correction."""
            residual = h * field((base + changes)[..., terms]) - self.scheme.to_rates @ changes[:n, :, terms]
            by_nodes = solve(residual.swapaxes(0, 1).reshape(n * degree, -1))
            correction = by_nodes.reshape(degree, n, -1).swapaxes(0, 1)
            changes[:n, :, terms] += correction
            return float((abs(correction).max((1, 2)) / (sizes + abs(changes[:n]).max((1, 2)))).max())

        solve = None
        previous = np.inf
        for _ in range(HEURISTICS.newton_steps):
            if solve is None or not (self.is_affine or previous < HEURISTICS.settled):
                solve = self._factorised(h * self.jacobian_entries((base + changes)[..., :1]))
            if solve is None:
                return None
            correction = newton_step(self._field_at_points, solve, terms=slice(0, 1))
            if not np.isfinite(correction):
                return None
            has_stalled = previous / HEURISTICS.stalled_gain < correction < HEURISTICS.stalled
            if correction < HEURISTICS.converged or has_stalled:
                break
            previous = correction
        else:
            return None

        sensitivities = self._sensitivities(solve) if adjust_start else np.zeros(0)
        rounds = int(self._basis.order.max()) + 1 if self._basis.size > 1 else 0
        for _ in range(rounds):
            newton_step(self.field_on_set, solve, terms=slice(None))
            if adjust_start:
                shift = adjust_start(base + changes, start, sensitivities)
                start = start + shift
                base[:n] = start[:, None]
                changes[:n] += sensitivities @ shift - shift[:, None]
        path = self.scheme.to_powers @ (self.scheme.to_chebyshev @ changes[:n])
        path[:, 0] += start
        return path if np.isfinite(path).all() else None

    def _sensitivities(self, solve: LinearSolver) -> Array:
        """Return the derivatives [state, node, state] of the states at the nodes by those at the start."""
        n = self.pattern.states
        by_start = np.kron(self.scheme.to_rates.sum(1)[:, None], np.eye(n))
        return solve(by_start).reshape(len(self.scheme.nodes), n, n).swapaxes(0, 1)

    def _factorised(self, jacobian_entries: Array) -> LinearSolver | None:
        """Factorise Newton's matrix, given the entries of h·∂f/∂x at the nodes. None means that this fails."""
        from scipy.linalg.lapack import dgetrf, dgetrs

        size = self.pattern.states * len(self.scheme.nodes)
        entries = np.append(-jacobian_entries[self._is_by_state].ravel(), self._rate_entries)
        if not np.isfinite(entries).all():
            return None
        if size > HEURISTICS.most_dense_unknowns and len(entries) < size**2 / HEURISTICS.sparse_ratio:
            from scipy.sparse import csc_array
            from scipy.sparse.linalg import splu

            try:
                return splu(csc_array((entries, (self._rows, self._columns)), (size, size))).solve
            except RuntimeError:  # the matrix is singular
                return None
        matrix = np.bincount(self._rows * size + self._columns, entries, size**2).reshape(size, size)
        factors, pivots, _ = dgetrf(matrix)
        return lambda right_side: dgetrs(factors, pivots, right_side)[0]
