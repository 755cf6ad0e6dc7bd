"""A field in plain floats at many points at once, each of which may be a polynomial in ξ. It proves nothing."""

from __future__ import annotations

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from . import program
from .balls import Array
from .centred_time import POINT
from .fields import Field
from .monomials import Basis
from .relaxations import dials, sides_of
from .series import PolynomialSeries
from .smoothing import Outputs, extracted
from .tape import Tape


class SparseJacobian(NamedTuple):
    """The derivatives that are not identically 0. The columns are the states, and then the model's inputs."""

    entries: Outputs
    rows: Array
    columns: Array
    states: int
    inputs: int
    height: int  # the number of rows

    @property
    def are_constant(self) -> bool:
        return not any(self.entries.tape.varies[entry] for entry in self.entries.outputs)

    def spread_out(self, entries: Array) -> Array:
        """From [entry, …] to […, row, column]."""
        matrix = np.zeros((*entries.shape[1:], self.height, self.states + self.inputs))
        matrix[..., self.rows, self.columns] = np.moveaxis(entries, 0, -1)
        return matrix


@lru_cache(maxsize=64)
def equations_of(field: Field) -> Outputs:
    return extracted(field.tape, field.outputs)


@lru_cache(maxsize=64)
def slopes_of(field: Field) -> SparseJacobian:
    return sparse_jacobian(field, Outputs(field.tape, field.outputs))


def sparse_jacobian(field: Field, of: Outputs) -> SparseJacobian:
    """Of any outputs that take the field's arguments."""
    n, own = len(field.outputs), extracted(of.tape, of.outputs)
    columns = {position: column for column, position in enumerate([*range(n), *range(n + 1, n + 1 + field.inputs)])}
    gradients = own.tape.gradients(own.outputs, columns)
    found = [(row, columns[by], entry) for row, gradient in enumerate(gradients) for by, entry in gradient.items()]
    rows, places, entries = zip(*found or [(0, 0, own.tape.number(0))], strict=True)
    alone = extracted(own.tape, entries)
    alone.tape.ranges = field.tape.ranges
    return SparseJacobian(alone, np.array(rows), np.array(places), n, field.inputs, len(own.outputs))


@cache
def _taylor(name: str, top: int) -> program.Program:
    """g⁽ᵐ⁾(x)·stepᵐ/m! for m up to `top`, from x and the step."""
    tape = Tape(0)
    result = tape.call(name, 0)
    return program.along_path(tape, 2, [(result, m) for m in range(top + 1)], floats=True)


class FloatEvaluator:
    """Takes arrays [input of the tape, point, term] to [output, point, term]. The tape has no kinks."""

    def __init__(self, of: Outputs, basis: Basis = POINT) -> None:
        from scipy.sparse import csr_array

        self.plan = PolynomialSeries(of.tape, len(of.tape.operations), of.outputs, POINT, 0, sparse=True)
        self.top = int(basis.order.max())
        table = basis.products(slice(0, basis.size), basis.size)
        self.left, self.right = np.nonzero(table < basis.size)
        places = table[self.left, self.right], np.arange(len(self.left))
        self.gather = csr_array((np.ones(len(self.left)), places), (basis.size, len(self.left)))

    def __call__(self, arguments: Array) -> Array:
        inputs, *shape = arguments.shape
        atoms = np.zeros((self.plan.atoms.shape[1], *shape))
        atoms[:inputs], atoms[inputs, :, 0] = arguments, 1
        flat = atoms.reshape(len(atoms), -1)
        for layer in self.plan.layers:
            operands = (layer.operands.matrix @ flat[: layer.rows.start]).reshape(2, layer.count, *shape)
            results, names = atoms[layer.rows], np.array(layer.functions)
            results[: layer.plain] = self._times(*operands[:, : layer.plain])
            for name in dict.fromkeys(layer.functions):
                rows = layer.plain + np.flatnonzero(names == name)
                results[rows] = self._function(name, operands[0, rows])
        return (self.plan.results.matrix @ flat)[: self.plan.outputs].reshape(-1, *shape)

    def _times(self, a: Array, b: Array) -> Array:
        if not self.top:
            return a * b
        a_terms, b_terms = (np.ascontiguousarray(p.reshape(-1, p.shape[-1]).T) for p in (a, b))
        return (self.gather @ (a_terms[self.left] * b_terms[self.right])).T.reshape(a.shape)

    def _function(self, name: str, p: Array) -> Array:
        *factors, last = _taylor(name, self.top)([p[..., 0], np.ones(p.shape[:-1])])
        offset, result = p.copy(), np.zeros_like(p)
        offset[..., 0], result[..., 0] = 0, last
        for factor in reversed(factors):
            result = self._times(result, offset)
            result[..., 0] += factor
        return result


evaluator_for = lru_cache(maxsize=32)(FloatEvaluator)


def jacobian_at(field: Field, relaxations: Array, states: Array, time: float) -> Array:
    """∂f/∂x with the inputs in their middles, and 0 where there is none."""
    slopes, middles = slopes_of(field.on(sides_of(relaxations))), np.reshape(field.tape.ranges, (-1, 2)).mean(1)
    point = np.concatenate([states, [time], middles, dials(relaxations, 1)[:, 0]])
    jacobian = slopes.spread_out(evaluator_for(slopes.entries)(point[:, None, None])[:, 0, 0])[:, : len(states)]
    return np.nan_to_num(jacobian, posinf=0, neginf=0)
