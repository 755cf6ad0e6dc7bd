"""Operations on Taylor models in ξ: restriction to a cell, a change of monomials, and products of matrices.

Such a polynomial is a row of coefficients followed by a bound on its error. Arrays of them are […, term or error].
"""

from functools import lru_cache

import numpy as np

from .balls import PAD, Array
from .cells import Cell
from .monomials import Basis
from .products import Multiplier
from .ranges import bounder_for

ROUNDINGS_OF_HALVING = 4  # multiples of PAD that one substitution may lose
ROUNDINGS_OF_PRODUCT = 64  # the same for a product of matrices


def exact(coefficients: Array) -> Array:
    """Append the error 0 to each row of coefficients."""
    return np.concatenate([coefficients, np.zeros((*coefficients.shape[:-1], 1))], -1)


def restricted(p: Array, basis: Basis, halvings: Cell) -> Array:
    """Restrict polynomials to that part of the cube, with ξ rescaled so that the part fills the cube again."""
    rows = p.reshape(-1, basis.size + 1).copy()
    for halving in halvings:
        rows[:, -1] += ROUNDINGS_OF_HALVING * PAD * abs(rows).sum(1)
        rows[:, :-1] = bounder_for(basis).restrict(rows[:, :-1], (halving,))
    return rows.reshape(p.shape)


def rewritten(p: Array, source: Basis, target: Basis) -> Array:
    """Write polynomials in other monomials. The terms that the target lacks go into the error."""
    if source is target:
        return p
    places = _places(source, target)
    is_kept = places >= 0
    coefficients = p[..., :-1]
    result = np.zeros((*p.shape[:-1], target.size + 1))
    result[..., places[is_kept]] = coefficients[..., is_kept]
    result[..., -1] = p[..., -1] + abs(coefficients[..., ~is_kept]).sum(-1)
    return result


@lru_cache(maxsize=16)
def _places(source: Basis, target: Basis) -> Array:
    """Return the index in the target of each term of the source, or −1. Either may have more axes, at the end."""

    def key(exponents: Array) -> bytes:
        return exponents.tobytes().rstrip(b"\0")

    index_of = {key(row): term for term, row in enumerate(target.exponents)}
    return np.array([index_of.get(key(row), -1) for row in source.exponents])


def magnitude(p: Array, basis: Basis) -> Array:
    """Bound the size of each polynomial over the whole cube."""
    return abs(p[..., :-1] @ basis.even) + abs(p[..., :-1]) @ basis.reach + p[..., -1]


def times_constant(matrix: Array, p: Array) -> Array:
    """Multiply a matrix of numbers by one of polynomials [row, column, term or error]."""
    result = np.tensordot(matrix, p, 1)
    result[..., -1] = abs(matrix) @ (p[..., -1] + PAD * abs(p).sum(-1))
    return result


def times_transposed(left: Array, right: Array, basis: Basis) -> Array:
    """Return left·rightᵀ for two matrices of polynomials."""
    multiplier = _multiplier(basis, len(right))

    def as_operands(matrix: Array) -> Array:
        return multiplier.operands(matrix.reshape(-1, basis.size + 1)).reshape(*matrix.shape[:2], -1)

    right_operands = as_operands(right)
    return np.array([multiplier.dot(row[None], right_operands) for row in as_operands(left)])


@lru_cache(maxsize=4)
def _multiplier(basis: Basis, count: int) -> Multiplier:
    return Multiplier(basis, count, ROUNDINGS_OF_PRODUCT * PAD)


def rounded(coefficients: Array, allowed: Array) -> Array:
    """Round each row to multiples of a power of 2, so that all its terms together move by at most allowed/2.

    The rows have no error entry. A certificate stores such multiples as short integers.
    """
    _, exponents = np.frexp(allowed / coefficients.shape[-1])
    unit = np.ldexp(1.0, exponents - 1)[..., None]
    return np.rint(coefficients / unit) * unit + 0.0  # adding 0 turns −0 into 0
