"""A field and its sparse Jacobian in plain floats, at many points at once. Each point may be a polynomial in ξ.

These values have no error bounds, and prove nothing. Collocation and simulation use them.
"""

from __future__ import annotations

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from . import program
from .balls import Array, finite_or_zero
from .fields import Field
from .layers import LayeredTape
from .monomials import POINT, Basis
from .relaxations import relaxation_constants, sides_of
from .smoothing import extracted
from .subexpressions import TapeOutputs


class SparseJacobian(NamedTuple):
    """These are the derivatives that are not identically 0. The columns are the states, and then the model's inputs."""

    entries: TapeOutputs
    rows: Array  # the row of each entry
    columns: Array  # and its column
    states: int
    inputs: int
    height: int  # the number of rows

    @property
    def are_constant(self) -> bool:
        """This tells whether all entries are constants, so that the expressions are affine."""
        return not any(self.entries.tape.varies[entry] for entry in self.entries.outputs)

    def to_dense(self, entries: Array) -> Array:
        """Turn values [entry, …] into dense matrices […, row, column]."""
        matrix = np.zeros((*entries.shape[1:], self.height, self.states + self.inputs))
        matrix[..., self.rows, self.columns] = entries.transpose(*range(1, entries.ndim), 0)
        return matrix


@lru_cache(maxsize=64)
def equations_of(field: Field) -> TapeOutputs:
    """Return the field's equations on a tape without their Jacobian."""
    return extracted(field.tape, field.outputs)


@lru_cache(maxsize=64)
def jacobian_of(field: Field) -> SparseJacobian:
    """Return the derivatives of the field by the states and the inputs."""
    return sparse_jacobian(field, TapeOutputs(field.tape, field.outputs))


def sparse_jacobian(field: Field, of: TapeOutputs) -> SparseJacobian:
    """Return the derivatives of any expressions that take the field's arguments."""
    n = len(field.outputs)
    own = extracted(of.tape, of.outputs)
    variables = [*range(n), *range(n + 1, n + 1 + field.inputs)]  # time lies between them on the tape
    column_of = {variable: column for column, variable in enumerate(variables)}
    triples = [
        (row, column_of[variable], entry)
        for row, gradient in enumerate(own.tape.gradients(own.outputs, column_of))
        for variable, entry in gradient.items()
    ]
    rows, columns, entries = zip(*triples or [(0, 0, own.tape.number(0))], strict=True)
    compact = extracted(own.tape, entries)
    compact.tape.ranges = field.tape.ranges
    return SparseJacobian(compact, np.array(rows), np.array(columns), n, field.inputs, height=len(own.outputs))


class FloatEvaluator:
    """This evaluates expressions without kinks on polynomials in a basis, and drops the terms that it lacks."""

    def __init__(self, of: TapeOutputs, basis: Basis = POINT) -> None:
        self._layered = LayeredTape(of.tape, None, of.outputs, sparse=True)
        self._degree = int(basis.order.max())
        products = basis.products(slice(0, basis.size), basis.size)
        left, right = np.nonzero(products < basis.size)  # the pairs of terms whose product is kept
        by_product = products[left, right].argsort(kind="stable")
        self._left = left[by_product]
        self._right = right[by_product]
        self._first_pairs = products[self._left, self._right].searchsorted(np.arange(basis.size))

    def __call__(self, arguments: Array) -> Array:
        """Take the arguments [input of the tape, point, term] to the values [output, point, term]."""
        layered = self._layered
        inputs, *shape = arguments.shape
        atoms = np.zeros((layered.atoms, *shape))
        atoms[:inputs] = arguments
        atoms[layered.one, :, 0] = 1
        flat = atoms.reshape(len(atoms), -1)  # a view
        for layer in layered.layers:
            left, right = (layer.operands.matrix @ flat[: layer.atoms.start]).reshape(2, layer.size, *shape)
            results = atoms[layer.atoms]
            results[: layer.products] = self._multiply(left[: layer.products], right[: layer.products])
            for name in dict.fromkeys(layer.functions):
                rows = [row for row, other in enumerate(layer.functions, layer.products) if other == name]
                results[rows] = self._apply(name, left[rows])
        return (layered.results.matrix @ flat)[: layered.outputs].reshape(-1, *shape)

    def _multiply(self, a: Array, b: Array) -> Array:
        if not self._degree:
            return a * b
        return np.add.reduceat(a.take(self._left, -1) * b.take(self._right, -1), self._first_pairs, -1)

    def _apply(self, name: str, p: Array) -> Array:
        """Apply a function by Horner's rule for its series around the constant term."""
        *lower, highest = _function_series(name, self._degree)([p[..., 0], np.ones(p.shape[:-1])])
        offset = p.copy()
        offset[..., 0] = 0
        result = np.zeros_like(p)
        result[..., 0] = highest
        for coefficient in reversed(lower):
            result = self._multiply(result, offset)
            result[..., 0] += coefficient
        return result


@cache
def _function_series(name: str, degree: int) -> program.Program:
    return program.function_series(name, range(degree + 1), floats=True)


evaluator_for = lru_cache(maxsize=32)(FloatEvaluator)


def jacobian_at(field: Field, relaxations: Array, states: Array, time: float) -> Array:
    """Return ∂f/∂x at one point, with the inputs at their midpoints, and 0 for each entry that is not finite."""
    pattern = jacobian_of(field.on(sides_of(relaxations)))
    inputs = [low / 2 + high / 2 for low, high in field.tape.ranges]
    point = np.concatenate([states, [time], inputs, relaxation_constants(relaxations, 1)[:, 0]])
    entries = evaluator_for(pattern.entries)(point[:, None, None])[:, 0, 0]
    return finite_or_zero(pattern.to_dense(entries)[:, : len(states)])
