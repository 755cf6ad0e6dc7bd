"""The path of a stiff step, by Radau's collocation and Newton's method. The checker takes it as it stands."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.values import equations_of, slopes_of, values_of

NEWTON_STEPS, CONVERGED, STALLED = 10, 1e-13, 1e-9  # the last two are corrections, relative to the states
DENSE = 300  # unknowns


class Scheme(NamedTuple):
    nodes: Array  # in σ; the last is 1
    rates: Array  # from the changes since the start at the nodes, to the derivatives by τ there
    to_chebyshev: Array  # from those changes
    to_powers: Array  # from Chebyshev's polynomials


@cache
def scheme(degree: int) -> Scheme:
    nodes = np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1]))
    nodes[-1] = 1
    fit = np.linalg.inv(chebyshev.chebvander(np.append(-1, nodes), degree))[:, 1:]
    powers = [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, degree - k)) for k in range(degree + 1)]
    return Scheme(nodes, 2 * chebyshev.chebvander(nodes, degree - 1) @ chebyshev.chebder(fit), fit, np.array(powers).T)


Solver = Callable[[Array], Array]
Steer = Callable[[Array, Array, Array], Array]  # see `Collocator.path`


class Collocator:
    def __init__(self, field: Field, basis: Basis, degree: int) -> None:
        self.scheme, self.basis, self.slopes = scheme(degree), basis, slopes_of(field)
        self.at_points, self.on_set = values_of(equations_of(field)), values_of(equations_of(field), basis)
        self.entries, self.is_affine = values_of(self.slopes.entries), self.slopes.are_constant
        n, of_states = self.slopes.states, self.slopes.columns < self.slopes.states
        offsets = n * np.arange(degree)
        rows, columns = ((part[of_states, None] + offsets).ravel() for part in (self.slopes.rows, self.slopes.columns))
        states, first, second = np.indices((n, degree, degree)).reshape(3, -1)
        self._places = np.append(rows, n * first + states), np.append(columns, n * second + states)
        self._of_states, self._rates = of_states, self.scheme.rates[first, second]

    def path(
        self, start: Array, time: float, h: float, constants: Array, sizes: Array, steer: Steer | None = None
    ) -> Array | None:
        """[state, power of σ, term], or None if Newton's method fails. `constants` are the inputs and dials.

        `steer` may shift the start after each round. It is given the arguments of the field at the nodes, the start,
        and [state, node, state] how a shift would move the states at the nodes.
        """
        n, degree = len(start), len(self.scheme.nodes)
        fixed = np.zeros((n + 1 + len(constants), degree, start.shape[1]))
        fixed[:n], fixed[n, :, 0] = start[:, None], time + h * (1 + self.scheme.nodes) / 2
        fixed[n + 1 :, :, 0] = constants[:, None]
        change = np.zeros_like(fixed)

        def correct(values: Callable[[Array], Array], solve: Solver, terms: slice) -> float:
            residual = h * values((fixed + change)[..., terms]) - self.scheme.rates @ change[:n, :, terms]
            correction = solve(residual.swapaxes(0, 1).reshape(n * degree, -1)).reshape(degree, n, -1).swapaxes(0, 1)
            change[:n, :, terms] += correction
            return float((abs(correction).max((1, 2)) / (sizes + abs(change[:n]).max((1, 2)))).max())

        before, solve = np.inf, None
        for _ in range(NEWTON_STEPS):
            solve = solve if solve and self.is_affine else self._solver(h * self.entries((fixed + change)[..., :1]))
            if solve is None or not np.isfinite(left := correct(self.at_points, solve, slice(0, 1))):
                return None
            if left < CONVERGED or before / 10 < left < STALLED:
                break
            before = left
        else:
            return None
        moves = self._moves(solve) if steer else np.zeros(0)
        for _ in range(int(self.basis.order.max()) + (self.basis.size > 1)):  # each round settles one more degree
            correct(self.on_set, solve, slice(None))
            if steer:
                shift = steer(fixed + change, start, moves)
                start = start + shift
                fixed[:n] = start[:, None]
                change[:n] += moves @ shift - shift[:, None]
        path = self.scheme.to_powers @ (self.scheme.to_chebyshev @ change[:n])
        path[:, 0] += start
        return path if np.isfinite(path).all() else None

    def _moves(self, solve: Solver) -> Array:
        n, degree = self.slopes.states, len(self.scheme.nodes)
        return solve(np.kron(self.scheme.rates.sum(1)[:, None], np.eye(n))).reshape(degree, n, n).swapaxes(0, 1)

    def _solver(self, entries: Array) -> Solver | None:
        """For the derivative of the collocation equations. The unknowns go node by node."""
        from scipy.linalg.lapack import dgetrf, dgetrs
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        size = self.slopes.states * len(self.scheme.nodes)
        numbers = np.append(-entries[self._of_states].ravel(), self._rates)
        if not np.isfinite(numbers).all():
            return None
        if size > DENSE and len(numbers) < size**2 / 40:
            try:
                return splu(csc_array((numbers, self._places), (size, size))).solve
            except RuntimeError:  # it is singular
                return None
        matrix = np.bincount(self._places[0] * size + self._places[1], numbers, size**2).reshape(size, size)
        factors, pivots, _ = dgetrf(matrix)
        return lambda right: dgetrs(factors, pivots, right)[0]
