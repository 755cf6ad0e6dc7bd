"""A field written as f = S·a, with a constant matrix S and a vector a of *parts*, such as the rates of reactions.

If one fast reaction moves two states in opposite directions, the error of its rate cancels in their slow sum. Bounds on
each equation alone would lose that. So a frame W is applied to S first, and W·S to the errors of the parts.
docs/stiff.md defines the parts, and the checker must find the same ones.
"""

from functools import lru_cache
from typing import NamedTuple

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.combinations import linear_combination
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.smoothing import extracted
from clrt_cert.numerics.subexpressions import TapeOutputs
from clrt_cert.numerics.values import SparseJacobian, equations_of, jacobian_of, sparse_jacobian


class Decomposition(NamedTuple):
    """The field is factors·parts. Without factors, the parts are its equations."""

    parts: TapeOutputs
    jacobian: SparseJacobian  # of the parts
    factors: Array | None = None  # S [state, part]
    factor_sizes: Array | None = None  # the sum of the sizes of the numbers in each factor, which bounds its rounding


def undecomposed(field: Field) -> Decomposition:
    """Return the decomposition in which each equation is one part."""
    return Decomposition(equations_of(field), jacobian_of(field))


@lru_cache(maxsize=64)
def decompose(field: Field) -> Decomposition:
    """Return the decomposition that the checker uses in a step with a frame."""
    parts, factors, sizes = linear_combination(extracted(field.tape, field.outputs))
    return Decomposition(extracted(parts.tape, parts.outputs), sparse_jacobian(field, parts), factors, sizes)
