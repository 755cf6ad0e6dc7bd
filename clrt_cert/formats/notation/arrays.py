"""The value of an expression is a numpy array of terms or of truths. A scalar is an array with no axis.

The shapes follow numpy's rules, and each error names the shapes that do not fit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clrt_cert.errors import InputError

from . import terms
from .store import Store
from .terms import Term

Value = NDArray[np.object_]


class Line(np.ndarray[Any, Any]):
    """A line is one row or one column, from a source that has only matrices: a CSV or .mat file, or sympy.

    It counts as a vector. But it remembers how it lies, so that a column @ a row is their outer product.
    """


def single(entry: object) -> Value:
    """Return the array with no axis that holds the entry."""
    value = np.empty((), object)
    value[()] = entry
    return value


def vector(entries: Sequence[object]) -> Value:
    """Return the array with one axis that holds the entries."""
    return np.fromiter(entries, object, len(entries))


def flat(value: Value) -> Value:
    """Return a line as a vector, or as a scalar if it has one entry; and any other value as it is."""
    return np.asarray(value).squeeze() if isinstance(value, Line) else value


def described(value: Value | tuple[int, ...]) -> str:
    """Name a value by its shape."""
    shape = value if isinstance(value, tuple) else flat(value).shape
    kinds = ("a scalar", "a vector of shape {}", "a matrix of shape {}", "an array of shape {}")
    return kinds[min(len(shape), len(kinds) - 1)].format(shape)


def stacked(items: Sequence[Value]) -> Value:
    """Return the value of a list."""
    rows = [flat(item) for item in items]
    if all(row.size == 1 for row in rows) and not all(row.ndim for row in rows):
        rows = [row.reshape(()) for row in rows]
    for number, row in enumerate(rows):
        if row.shape != rows[0].shape:
            raise InputError(f"item 0 of a list is {described(rows[0])}, but item {number} is {described(row)}")
    return np.stack(rows)


def fitted(value: Value, shape: tuple[int, ...], what: str) -> Value:
    """Return the value in the shape of `what`. A scalar serves for each entry, and a row or column for a vector."""
    value = flat(value)
    if value.ndim == 0:
        return np.broadcast_to(value, shape)
    if value.squeeze().shape != tuple(length for length in shape if length != 1):
        hint = "; an interval belongs in [parameters] if it is constant, and else in [inputs]"
        is_interval = value.shape == (2,) and not shape
        raise InputError(f"{what} is {described(shape)}, but this is {described(value)}{hint if is_interval else ''}")
    return value.reshape(shape)


def entrywise(store: Store, name: str, function: Callable[..., Any], *values: Value) -> Value:
    """Apply the function entry by entry, with broadcasting. An entry that is then repeated gets a name."""
    operands = [flat(value) for value in values]
    try:
        shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    except ValueError:
        shapes = " and ".join(map(described, operands))
        raise InputError(f"{name!r} acts entry by entry, but {shapes} do not fit together") from None
    store.spend(prod(shape))
    if not shape:
        return single(function(*(operand[()] for operand in operands)))
    operands = [operand if operand.size == prod(shape) else shared(store, operand) for operand in operands]
    result: Value = np.frompyfunc(function, len(operands), 1)(*operands)
    layouts = {(type(value), value.shape) for value in values if flat(value).ndim}
    (kind, layout), *others = layouts
    return result.reshape(layout).view(Line) if kind is Line and not others else result


def shared(store: Store, value: Value) -> Value:
    """Return the value with a name for each entry that is too long to be repeated."""
    entries = [store.shared(entry) if isinstance(entry, Term) else entry for entry in value.flat]
    return vector(entries).reshape(value.shape).view(type(value))


def matrix_product(store: Store, left: Value, right: Value) -> Value:
    """Return left @ right. A scalar may stand for a vector with one entry."""
    is_outer = isinstance(left, Line) and isinstance(right, Line) and left.shape[1] == 1 == right.shape[0]
    first = np.asarray(left) if is_outer or right.size == 1 else flat(left)
    second = np.asarray(right) if is_outer or left.size == 1 else flat(right)
    first, second = np.atleast_1d(first, second)
    if first.ndim > 2 or second.ndim > 2 or first.shape[-1] != second.shape[0]:
        advice = "; use * for a multiple" if not (left.ndim and right.ndim) else ""
        raise InputError(f"'@' cannot multiply {described(left)} by {described(right)}{advice}")
    rows = first.reshape(-1, first.shape[-1])
    columns = second.reshape(len(second), -1).T
    if len(columns) > 1:
        rows = shared(store, rows)
    if len(rows) > 1:
        columns = shared(store, columns)
    entries = []
    for row in rows.tolist():
        used = [(place, factor) for place, factor in enumerate(row) if not terms.is_number(factor, 0)]
        store.spend(len(columns) * (1 + len(used)))
        entries += [terms.total(terms.multiply(factor, column[place]) for place, factor in used) for column in columns]
    return vector(entries).reshape(first.shape[:-1] + second.shape[1:])


def indexed(store: Store, value: Value, indices: list[Term | slice]) -> Value:
    """Return value[indices]. An index that is not constant becomes a choice; one out of range picks the nearest end."""
    result = np.asarray(value) if len(indices) > 1 else flat(value)
    if len(indices) > result.ndim:
        raise InputError(f"{described(value)} cannot take {len(indices)} {'indices' if indices[1:] else 'index'}")
    for axis, index in reversed(list(enumerate(indices))):
        if isinstance(index, slice):
            result = result[(slice(None),) * axis + (index,)]
        else:
            result = _picked(store, np.moveaxis(result, axis, 0), index, described(value))
    if not result.size:
        raise InputError(f"this slice of {described(value)} is empty")
    return result


def _picked(store: Store, value: Value, index: Term, whole: str) -> Value:
    """Return the part at that index along the first axis."""
    if (number := store.constant(index)) is not None:
        if number.denominator != 1 or not -len(value) <= number < len(value):
            raise InputError(f"{whole} has no index {number}; they run from 0 to {len(value) - 1}")
        return value[int(number), ...]
    position = store.shared(index)

    def with_earlier(later: Value, place: int) -> Value:
        is_here = terms.compare("<", position, place + Fraction(1, 2))
        return entrywise(store, "[]", store.branch, single(is_here), value[place, ...], later)

    return reduce(with_earlier, reversed(range(len(value) - 1)), value[-1, ...])
