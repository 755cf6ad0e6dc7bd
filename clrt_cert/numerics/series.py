"""Taylor coefficients in time of a tape: in arb along a plain path, and in floats along one that depends on ξ."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from flint import arb

from . import program
from .balls import FLOOR, FUNCTIONS, PAD, UNIT, Array, magnitudes, midpoints, radii, to_balls
from .monomials import Basis, Multiplier
from .paths import Expansion, TaylorShift, recentring
from .tape import Tape

SINGULAR = ("reciprocal", "log", "sqrt")
WORTH_SPARSE = 30_000  # entries of a matrix

Form = dict[int, tuple[float, float]]  # for each atom, its factor and a bound on what that makes of its error


class PointSeries:
    """Taylor coefficients of a tape, as balls."""

    def __init__(self, tape: Tape, outputs: Sequence[int], order: int) -> None:
        self.order = order
        self.program = program.along_path(tape, order + 1, [(output, k) for output in outputs for k in range(order)])

    def along(self, path: Expansion) -> Expansion:
        """The outputs' coefficients below `order` along a given path."""
        found = self.program(to_balls(path.coefficients, path.error))
        return Expansion(np.reshape(midpoints(found), (-1, self.order, 1)), np.reshape(radii(found), (-1, self.order)))


class StepSeries:
    """A tape's outputs along a path for all τ in [0, 1], by Taylor's theorem to the path's own order."""

    def __init__(self, tape: Tape, outputs: Sequence[int], basis: Basis, order: int) -> None:
        self.basis, self.order, self.anywhere = basis, order, TaylorShift(order)
        self.last = program.along_path(tape, order + 1, [(output, k) for k in (order, 0) for output in outputs])
        self.lower = (
            PolynomialSeries(tape, len(tape.operations), outputs, basis, order)
            if basis.size > 1
            else PointSeries(tape, outputs, order)
        )

    def along(self, path: Expansion) -> Expansion:
        """The last error is Lagrange's remainder. It is NaN where the output may be undefined."""
        lower, last = self.lower.along(path), self.last(self.anywhere.of_intervals(*path.ranges(self.basis)))
        rows = len(lower.error)
        values, errors = np.zeros((rows, self.order + 1, self.basis.size)), np.zeros((rows, self.order + 1))
        values[:, :-1], errors[:, :-1] = lower.coefficients, lower.error
        values[:, -1, 0] = midpoints(last[:rows])
        errors[:, -1] = np.where(np.isfinite(radii(last[rows:])), radii(last[:rows]), np.nan)
        return Expansion(values, errors)

    def in_sigma(self, series: Expansion, change: Array, rounding_margin: float) -> tuple[Array, Array]:
        """As polynomials in (ξ, σ) after that change of time, and their error."""
        error = (series.error @ change.T).sum(1) * 1.001 + 64 * rounding_margin * PAD * abs(series.coefficients).sum(
            (1, 2)
        )
        return (change @ series.coefficients).reshape(len(error), -1), error

    def ranges(self, series: Expansion, rounding_margin: float) -> Array:
        """Rows (low, high) over the whole step."""
        polynomials, error = self.in_sigma(series, recentring(self.order), rounding_margin)
        mid, rad = self.basis.timed(self.order).range(polynomials)
        reach = (rad + error) * (1 + 1e-9) + FLOOR
        return np.column_stack([mid - reach, mid + reach])


class Linear:
    """Linear forms over the first atoms. `spread` adds up absolute values as the text does, so nothing cancels."""

    def __init__(self, forms: Sequence[Form], atoms: int, may_be_sparse: bool = False) -> None:
        rows = np.repeat(np.arange(len(forms)), list(map(len, forms)))
        columns = np.array([atom for form in forms for atom in form], int)
        entries = np.array([entry for form in forms for entry in form.values()]).reshape(-1, 2).T
        if may_be_sparse and len(forms) * atoms > WORTH_SPARSE:
            from scipy.sparse import csr_array

            self.matrix, self.spread = (csr_array((part, (rows, columns)), (len(forms), atoms)) for part in entries)
        else:
            self.matrix, self.spread = np.zeros((2, len(forms), atoms))
            self.matrix[rows, columns], self.spread[rows, columns] = entries

    def __call__(self, atoms: Array) -> Array:
        result = self.matrix.dot(atoms)
        result[:, -1] = self.spread.dot(atoms[:, -1])
        return result


class Layer:
    """Nonlinear operations that do not depend on each other: products, then functions."""

    def __init__(self, rows: slice, operands: Linear, functions: list[str], series: PolynomialSeries) -> None:
        self.rows, self.operands, self.functions = rows, operands, functions
        self.count = rows.stop - rows.start
        self.plain = self.count - len(functions)
        self.multiplier = Multiplier(series.basis, self.count, series.rounding)
        self.composer = Multiplier(series.basis, len(functions), series.rounding) if functions else self.multiplier
        self.left, self.right = np.zeros((2, self.count, series.order + 1, self.multiplier.width))  # right is reversed


class PolynomialSeries:
    """Taylor coefficients of a tape, as polynomials with an error bound.

    The atoms are the inputs, the constant 1 and the nonlinear operations. All else is linear in them,
    so a whole layer of the tape takes a handful of array operations.
    """

    def __init__(
        self,
        tape: Tape,
        size: int | None,
        outputs: Sequence[int],
        basis: Basis,
        order: int,
        sums: int = 0,
        sparse: bool = False,
    ) -> None:
        """The checker adds up to so many numbers at once, besides the terms of a product. Large maps may be sparse."""
        self.basis, self.order, self.inputs = basis, order, tape.inputs
        size = len(tape.operations) if size is None else size
        self.top = int(basis.order.max()) + 1
        crowd = int((basis.exponents + 1).prod(1).max())
        self.rounding = UNIT * (128 + 4 * (order + crowd + sums))
        operations, depth = tape.operations[:size], [0] * size
        nonlinear = []
        for i, (kind, args, _) in enumerate(operations):
            is_atom = tape.varies[i] and kind not in ("input", "add", "sub") and tape.varies[args[0]]
            depth[i] = max((depth[a] for a in args), default=0) + is_atom
            if is_atom:
                nonlinear.append((depth[i], kind not in ("mul", "square"), i))
        nonlinear.sort()
        atom_of = {i: tape.inputs + 1 + row for row, (_, _, i) in enumerate(nonlinear)}
        forms = _linear_forms(tape, size, atom_of)
        self.atom_of = {i: i for i in range(tape.inputs)} | atom_of
        self.atoms = np.zeros((order + 1, tape.inputs + 1 + len(nonlinear), basis.size + 1))
        self.atoms[0, tape.inputs, [0, -1]] = 1, self.rounding
        self.layers, start = [], tape.inputs + 1
        for level in sorted({level for level, _, _ in nonlinear}):
            members = [(i, function) for d, function, i in nonlinear if d == level]
            left = [forms[operations[i].args[0]] for i, _ in members]
            right = [{} if function else forms[operations[i].args[-1]] for i, function in members]
            functions = [operations[i].kind for i, function in members if function]
            self.layers.append(
                Layer(slice(start, start + len(members)), Linear(left + right, start, sparse), functions, self)
            )
            start += len(members)
        slopes = [forms[tape.slopes[i]] for _, function, i in nonlinear if function]
        self.results, self.outputs = Linear([forms[i] for i in outputs] + slopes, start, sparse), len(outputs)

    def along(self, path: Expansion) -> Expansion:
        """The outputs' coefficients below `order` along a given path."""
        inputs = np.concatenate([path.coefficients, path.error[..., None]], -1).swapaxes(0, 1)
        self.atoms[: self.order, : self.inputs] = inputs[: self.order]
        found = np.stack([self.advance(k) for k in range(self.order)], 1)
        return Expansion(found[..., :-1], found[..., -1])

    def advance(self, k: int) -> Array:
        """Order k of the outputs, given order k of the inputs and all lower orders."""
        atoms, mirror = self.atoms[k], self.order - k
        if k == 0:  # from here on, every error is at least this part of its value
            atoms[: self.inputs, -1] += self.rounding * abs(atoms[: self.inputs]).sum(1)
        for layer in self.layers:
            polynomials = layer.operands(atoms[: layer.rows.start])
            operands = layer.multiplier.operands(polynomials)
            layer.left[:, k], layer.right[:, mirror] = operands[: layer.count], operands[layer.count :]
            if layer.functions:  # k·yₖ = Σ j·aⱼ·g'(a)ₖ₋ⱼ, in which g'(a)ₖ has no part
                layer.left[layer.plain :, k] *= k
            result = layer.multiplier.dot(layer.left[:, : k + 1], layer.right[:, mirror:])
            if layer.functions and k:
                result[layer.plain :] /= k
            elif layer.functions:
                result[layer.plain :] = self._composed(layer, polynomials[layer.plain : layer.count])
            atoms[layer.rows] = result
        results = self.results(atoms)
        if len(results) > self.outputs:
            slopes, start = self.layers[0].multiplier.operands(results[self.outputs :]), 0
            for layer in self.layers:
                layer.right[layer.plain :, mirror] = slopes[start : start + len(layer.functions)]
                start += len(layer.functions)
        return results[: self.outputs]

    def _composed(self, layer: Layer, arguments: Array) -> Array:
        """g(a) by Horner's rule around a's constant term, with a remainder on top."""
        centre, (mid, rad) = arguments[:, 0], self.basis.range(arguments[:, :-1])
        points = to_balls(centre, PAD * abs(centre))
        ranges = to_balls(mid, (rad + arguments[:, -1]) * (1 + 1e-9) + PAD * abs(mid))
        # Near a singularity at 0 the series is in (a − c)/unit, which keeps its coefficients within binary64.
        units = np.where(np.isin(layer.functions, SINGULAR), np.ldexp(0.5, np.frexp(centre)[1]), 1.0)
        factors = []
        for name, point, whole, unit in zip(layer.functions, points, ranges, map(arb, units.tolist()), strict=True):
            lower, last = _derivatives(name, self.top)
            if name in SINGULAR:  # the tail is below a geometric series
                tail = last([point, unit])[0] * arb(0, (point * FUNCTIONS["reciprocal"](whole)).abs_upper())
            else:
                tail = last([whole, unit])[0]
            factors += [*lower([point, unit]), tail]
        mids, rads = np.array([midpoints(factors), radii(factors)]).reshape(2, len(centre), -1)
        offset, result = arguments / units[:, None], np.zeros_like(arguments)
        offset[:, 0] = 0
        offset = layer.composer.operands(offset)[:, None]
        for m in range(self.top, -1, -1):
            if m < self.top:
                result = layer.composer.dot(layer.composer.operands(result)[:, None], offset)
            result[:, 0] += mids[:, m]
            result[:, -1] += rads[:, m]
        if self.basis.generators.size:  # as in the checker, a plain input gets the function's range
            for row in np.flatnonzero(~arguments[:, 1:-1].any(1)).tolist():
                value = FUNCTIONS[layer.functions[row]](ranges[row])
                result[row] = 0
                result[row, [0, -1]] = float(value), float(value.rad()) * (1 + 1e-6)
        result[:, -1] += self.rounding * abs(result).sum(1)
        return result


@cache
def _derivatives(name: str, top: int) -> tuple[program.Program, program.Program]:
    """Programs for g⁽ᵐ⁾(x)·unitᵐ/m!, with m below `top` and equal to it. Their arguments are x and the unit."""
    tape = Tape(0)
    result = tape.call(name, 0)
    return program.along_path(tape, 2, [(result, m) for m in range(top)]), program.along_path(tape, 2, [(result, top)])


def _linear_forms(tape: Tape, size: int, atom_of: dict[int, int]) -> list[Form]:
    fixed = [i for i in range(size) if not tape.varies[i]]
    found = program.with_inputs(tape, fixed)([None] * tape.inputs) if fixed else []
    constants = dict(zip(fixed, zip(midpoints(found), radii(found), magnitudes(found), strict=True), strict=True))
    forms: list[Form] = []
    for i, (kind, args, _) in enumerate(tape.operations[:size]):
        if i in constants:  # an atom's error is at least PAD times its size
            form = {tape.inputs: (constants[i][0], constants[i][2] + constants[i][1] / PAD)}
        elif kind == "input" or i in atom_of:
            form = {atom_of.get(i, i): (1.0, 1.0)}
        elif kind == "mul":
            mid, rad, chebyshev_magnitude = constants[args[0]]
            doubt = 1 + rad / (PAD * chebyshev_magnitude) if rad > PAD / 4 * chebyshev_magnitude else 1.0
            form = {
                atom: (factor * mid, spread * chebyshev_magnitude * doubt)
                for atom, (factor, spread) in forms[args[1]].items()
            }
        else:
            form, sign = forms[args[0]].copy(), 1 if kind == "add" else -1
            for atom, (factor, spread) in forms[args[1]].items():
                before = form.get(atom, (0.0, 0.0))
                form[atom] = before[0] + sign * factor, before[1] + spread
        forms.append(form)
    return forms
