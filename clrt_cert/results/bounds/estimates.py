"""These estimates in plain floating point guide the searches. No bound rests on them."""

from functools import lru_cache

import numpy as np

from clrt_cert.numerics.monomials import Terms
from clrt_cert.numerics.ranges import RangeBounder
from clrt_checker.api import Array, Monomials

TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, above 0


@lru_cache(maxsize=8)
def tables_of(monomials: Monomials) -> RangeBounder:
    """The result has tables that tell how much each of those monomials slopes and bends along each axis."""
    return RangeBounder(Terms(monomials.exponents, tuple(monomials.ball)))


def linear_terms(p: Array, monomials: Monomials) -> Array:
    """The result has the factors […, axis] of the polynomials' linear terms, with 0 for one that is not listed."""
    is_listed = monomials.linear_terms < monomials.size
    return np.where(is_listed, p[..., np.where(is_listed, monomials.linear_terms, 0)], 0)


def monomials_at(monomials: Monomials, points: Array) -> Array:
    """The result has the values [point, term] of the monomials at the points [point, axis]."""
    exponents = monomials.exponents.T.astype(float)
    signs = 1 - 2 * ((points < 0) @ exponents % 2)
    return signs * np.exp(np.log(abs(points) + TINY) @ exponents)


def unit_rows(vectors: Array) -> Array:
    """The result has the vectors along the last axis at length 1. One that is 0 stays so."""
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + TINY)


def axis_shares(p: Array, monomials: Monomials) -> Array:
    """Entry […, axis] is how much of each polynomial's change comes with that axis."""
    changes = abs(p) @ monomials.exponents
    return changes / (changes.sum(-1, keepdims=True) + TINY)
