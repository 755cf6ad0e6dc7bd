"""Taylor coefficients in time of a tape, along a path whose coefficients are polynomials in ξ.

The recurrences are those of `program.py`, but each number is a Taylor model: a polynomial with an error bound. The tape
is evaluated layer by layer (`layers.py`), and each layer takes one batch of products (`products.py`).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from flint import arb

from . import program
from .balls import FLOOR, FUNCTIONS, PAD, UNIT, Array, midpoints, radii, to_balls
from .layers import Layer, LayeredTape
from .margins import ROUND_UP, ROUND_UP_LOOSE, ROUND_UP_SERIES
from .monomials import Basis
from .paths import Expansion, TaylorShift, recentring
from .products import Multiplier
from .subexpressions import TapeOutputs
from .tape import Tape

SINGULAR_AT_ZERO = ("reciprocal", "log", "sqrt")
ROUNDINGS_OF_RECENTRING = 64  # multiples of PAD that a change of the time variable may lose


class PointSeries:
    """This computes the Taylor coefficients of a tape along a path that does not depend on ξ, in ball arithmetic."""

    def __init__(self, tape: Tape, outputs: Sequence[int], order: int) -> None:
        self.order = order
        self._program = program.along_path(tape, order + 1, [(output, k) for output in outputs for k in range(order)])

    def along(self, path: Expansion) -> Expansion:
        """Return the outputs' coefficients below `order`."""
        balls = self._program.on_intervals(path.coefficients, path.error)
        return Expansion(np.reshape(midpoints(balls), (-1, self.order, 1)), np.reshape(radii(balls), (-1, self.order)))


class _LayerSeries:
    """This keeps the series of a layer's operands so far. A function g(a) has the operands a' and g'(a)."""

    def __init__(self, layer: Layer, basis: Basis, order: int, rounding: float) -> None:
        self.layer = layer
        self.multiplier = Multiplier(basis, layer.size, rounding)
        self.for_functions = Multiplier(basis, len(layer.functions), rounding) if layer.functions else self.multiplier
        # Both are [operation, order, entry]. The right one is stored backwards, so a convolution reads two slices.
        self.left, self.right = np.zeros((2, layer.size, order + 1, self.multiplier.width))


class PolynomialSeries:
    """This computes the Taylor coefficients of a tape as polynomials in ξ with an error bound.

    Call `along` if the whole path is known. If the path follows from the outputs, as for a differential equation,
    write each order of it into `atoms` and call `advance`.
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
        """Only the first `size` operations are evaluated, or all for None. Large linear maps may be `sparse`.

        `sums` is how many numbers the checker adds up at once, besides the terms of a product. That sets the rounding.
        """
        self.basis = basis
        self.order = order
        self.inputs = tape.inputs
        self.layered = LayeredTape(tape, size, outputs, sparse)
        pairs_per_term = int((basis.exponents + 1).prod(1).max())
        self.rounding = PAD + 4 * UNIT * (order + pairs_per_term + sums)  # the relative error of one operation
        self.atoms = np.zeros((order + 1, self.layered.atoms, basis.size + 1))  # [power of time, atom, term or error]
        self.atoms[0, self.layered.one, 0] = 1
        self.atoms[0, self.layered.one, -1] = self.rounding
        self._layers = [_LayerSeries(layer, basis, order, self.rounding) for layer in self.layered.layers]
        self._remainder_order = int(basis.order.max()) + 1  # of a function's series in its argument

    def along(self, path: Expansion) -> Expansion:
        """Return the outputs' coefficients below `order` along a given path."""
        inputs = self.atoms[: self.order, : self.inputs]
        inputs[..., :-1] = path.coefficients[:, : self.order].swapaxes(0, 1)
        inputs[..., -1] = path.error[:, : self.order].T
        if self._layers:
            outputs = np.array([self.advance(k) for k in range(self.order)]).swapaxes(0, 1)
        else:  # affine outputs take no recurrence
            self._add_rounding()
            outputs = self.layered.results.of_series(self.atoms[: self.order])
        return Expansion(outputs[..., :-1], outputs[..., -1])

    def advance(self, k: int) -> Array:
        """Return coefficient k of the outputs as [output, term or error].

        Coefficient k of the tape's inputs must be in `atoms`, and all lower ones must have been computed.
        """
        atoms = self.atoms[k]
        backwards = self.order - k
        if k == 0:
            self._add_rounding()
        for series in self._layers:
            places, operand_map, products, functions = series.layer
            count = len(series.left)
            polynomials = operand_map(atoms[: places.start])
            operands = series.multiplier.operands(polynomials)
            series.left[:, k] = operands[:count]
            series.right[:, backwards] = operands[count:]
            if functions:  # for y = g(a), k·yₖ = Σ j·aⱼ·g'(a)ₖ₋ⱼ, in which g'(a)ₖ has no part
                series.left[products:, k] *= k
            result = series.multiplier.dot(series.left[:, : k + 1], series.right[:, backwards:])
            if functions and k:
                result[products:] /= k
            elif functions:
                result[products:] = self._apply_functions(series, polynomials[products:count])
            atoms[places] = result

        results = self.layered.results(atoms)
        outputs = self.layered.outputs
        if len(results) > outputs:
            self._store_slopes(results[outputs:], backwards)
        return results[:outputs]

    def _add_rounding(self) -> None:
        """From here on, every error is at least that part of its value."""
        inputs = self.atoms[0, : self.inputs]
        inputs[:, -1] += self.rounding * abs(inputs).sum(1)

    def _store_slopes(self, slopes: Array, backwards: int) -> None:
        """A slope g'(a) may depend on later layers, so its coefficient is known only once an order is complete."""
        operands = self._layers[0].multiplier.operands(slopes)
        start = 0
        for series in self._layers:
            end = start + len(series.layer.functions)
            series.right[series.layer.products :, backwards] = operands[start:end]
            start = end

    def _apply_functions(self, series: _LayerSeries, arguments: Array) -> Array:
        """Return g(a) for each function of a layer, by Horner's rule for g's series around a's constant term c."""
        functions = series.layer.functions
        multiplier = series.for_functions
        constants = arguments[:, 0]
        mid, rad = self.basis.range(arguments[:, :-1])
        points = to_balls(constants, PAD * abs(constants))
        ranges = to_balls(mid, (rad + arguments[:, -1]) * ROUND_UP + PAD * abs(mid))

        # Near a singularity at 0 the series is in (a − c)/unit, which keeps its coefficients within binary64.
        _, exponents = np.frexp(constants)
        units = np.where([name in SINGULAR_AT_ZERO for name in functions], np.ldexp(0.5, exponents), 1.0)
        balls = []
        for name, point, whole_range, unit in zip(functions, points, ranges, units.tolist(), strict=True):
            balls += _function_series(name, point, whole_range, arb(unit), self._remainder_order)
        mids, rads = np.array([midpoints(balls), radii(balls)]).reshape(2, len(functions), -1)

        offsets = arguments / units[:, None]
        offsets[:, 0] = 0
        offset_operands = multiplier.operands(offsets)[:, None]
        result = np.zeros_like(arguments)
        for power in reversed(range(self._remainder_order + 1)):
            if power < self._remainder_order:
                result = multiplier.dot(multiplier.operands(result)[:, None], offset_operands)
            result[:, 0] += mids[:, power]
            result[:, -1] += rads[:, power]

        if self.basis.generators.size:  # as in the checker, an argument that is a plain interval gives g's range
            for row in np.flatnonzero(~arguments[:, 1:-1].any(1)).tolist():
                value = FUNCTIONS[functions[row]](ranges[row])
                result[row] = 0
                result[row, 0] = float(value)
                result[row, -1] = float(value.rad()) * ROUND_UP_LOOSE
        result[:, -1] += self.rounding * abs(result).sum(1)
        return result


def _function_series(name: str, point: arb, whole_range: arb, unit: arb, order: int) -> list[arb]:
    """Return g⁽ᵐ⁾(point)·unitᵐ/m! for m below `order`, and then a remainder that holds on the whole range."""
    lower, last = _function_programs(name, order)
    if name in SINGULAR_AT_ZERO:  # the tail is below a geometric series, which is sharper than Lagrange's bound
        (at_point,) = last([point, unit])
        remainder = at_point * arb(0, (point * FUNCTIONS["reciprocal"](whole_range)).abs_upper())
    else:
        (remainder,) = last([whole_range, unit])
    return [*lower([point, unit]), remainder]


@cache
def _function_programs(name: str, order: int) -> tuple[program.Program, program.Program]:
    return program.function_series(name, range(order)), program.function_series(name, [order])


class StepSeries:
    """This encloses a tape's outputs along a path for all τ in [0, 1], by Taylor's theorem to the path's own order."""

    def __init__(self, tape: Tape, outputs: Sequence[int], basis: Basis, order: int) -> None:
        self.basis = basis
        self.order = order
        self.lower: PolynomialSeries | PointSeries  # gives the coefficients before the remainder
        if basis.size > 1:
            self.lower = PolynomialSeries(tape, None, outputs, basis, order)
        else:
            self.lower = PointSeries(tape, outputs, order)
        self._shift = TaylorShift(order)
        wanted = [(output, k) for k in (order, 0) for output in outputs]
        self._remainders_and_values = program.along_path(tape, order + 1, wanted)

    def along(self, path: Expansion) -> Expansion:
        """The last coefficient is Lagrange's remainder. Its error is NaN where an output may be undefined."""
        lower = self.lower.along(path)
        rows = len(lower.error)
        balls = self._remainders_and_values.on_intervals(*self._shift.of_intervals(*path.ranges(self.basis)))
        remainders = balls[:rows]
        is_defined = np.isfinite(radii(balls[rows:]))

        coefficients = np.zeros((rows, self.order + 1, self.basis.size))
        coefficients[:, :-1] = lower.coefficients
        coefficients[:, -1, 0] = midpoints(remainders)
        errors = np.zeros((rows, self.order + 1))
        errors[:, :-1] = lower.error
        errors[:, -1] = np.where(is_defined, radii(remainders), np.nan)
        return Expansion(coefficients, errors)

    def in_sigma(self, series: Expansion, change: Array, rounding_margin: float) -> tuple[Array, Array]:
        """Apply a change of time from `recentring`. Return polynomials in `basis.timed(order)`, and their errors."""
        rounding = ROUNDINGS_OF_RECENTRING * rounding_margin * PAD * abs(series.coefficients).sum((1, 2))
        error = (series.error @ change.T).sum(1) * ROUND_UP_SERIES + rounding
        return (change @ series.coefficients).reshape(len(error), -1), error

    def ranges(self, series: Expansion, rounding_margin: float) -> Array:
        """Return a row (low, high) for each output, which holds it over the whole step."""
        polynomials, error = self.in_sigma(series, recentring(self.order), rounding_margin)
        mid, rad = self.basis.timed(self.order).range(polynomials)
        rad = (rad + error) * ROUND_UP + FLOOR
        return np.column_stack([mid - rad, mid + rad])


@lru_cache(maxsize=128)
def step_series(of: TapeOutputs, basis: Basis, order: int) -> StepSeries:
    """Return a `StepSeries` of those outputs, which is compiled only once."""
    return StepSeries(of.tape, of.outputs, basis, order)
