"""Polynomials in ξ with an error bound: on a part of their domain, in other monomials, and as entries of matrices.

Such a polynomial is a row of coefficients followed by the bound.
"""

from functools import lru_cache

import numpy as np

from .balls import PAD, Array
from .cells import Cell
from .monomials import Basis, Multiplier
from .ranges import Ranger

_ranger = lru_cache(maxsize=8)(Ranger)


def exact(coefficients: Array) -> Array:
    return np.concatenate([coefficients, np.zeros((*coefficients.shape[:-1], 1))], -1)


def restricted(p: Array, basis: Basis, halvings: Cell) -> Array:
    """On that part of the cube, with ξ rescaled to the whole cube again."""
    rows = p.reshape(-1, basis.size + 1).copy()
    for axis, side in halvings:
        rows[:, -1] += 4 * PAD * abs(rows).sum(1)
        rows[:, :-1] = _ranger(basis).substitute(rows[:, :-1], axis, side - 0.5, 0.5)
    return rows.reshape(p.shape)


def rewritten(p: Array, source: Basis, target: Basis) -> Array:
    """In other monomials. The terms that these lack go into the error."""
    if source is target:
        return p
    places = _places(source, target)
    result = np.zeros((*p.shape[:-1], target.size + 1))
    result[..., places[places >= 0]] = p[..., :-1][..., places >= 0]
    result[..., -1] = p[..., -1] + abs(p[..., :-1][..., places < 0]).sum(-1)
    return result


@lru_cache(maxsize=16)
def _places(source: Basis, target: Basis) -> Array:
    """One of the two may have more axes, at the end."""
    index = {row.tobytes().rstrip(b"\0"): i for i, row in enumerate(target.exponents)}
    return np.array([index.get(row.tobytes().rstrip(b"\0"), -1) for row in source.exponents])


def magnitude(p: Array, basis: Basis) -> Array:
    """Over the whole cube."""
    return abs(p[..., :-1] @ basis.even) + abs(p[..., :-1]) @ basis.reach + p[..., -1]


def times_constant(matrix: Array, p: Array) -> Array:
    """A matrix of numbers times one of polynomials, [row, column, term]."""
    result = np.tensordot(matrix, p, 1)
    result[..., -1] = abs(matrix) @ (p[..., -1] + PAD * abs(p).sum(-1))
    return result


def times_transposed(left: Array, right: Array, basis: Basis) -> Array:
    """left·rightᵀ for matrices of polynomials."""
    multiplier = _multiplier(basis, len(right))
    a, b = (multiplier.operands(m.reshape(-1, basis.size + 1)).reshape(*m.shape[:2], -1) for m in (left, right))
    return np.array([multiplier.dot(row[None], b) for row in a])


@lru_cache(maxsize=4)
def _multiplier(basis: Basis, count: int) -> Multiplier:
    return Multiplier(basis, count, 64 * PAD)


def rounded(coefficients: Array, allowed: Array) -> Array:
    """With so few digits that all of a row's terms together may move by half of what is allowed."""
    unit = np.ldexp(1.0, np.frexp(allowed / coefficients.shape[-1])[1] - 1)[..., None]
    return np.rint(coefficients / unit) * unit + 0.0
