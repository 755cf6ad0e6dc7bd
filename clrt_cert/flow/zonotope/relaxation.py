"""A relaxation replaces each term of a program by a line and an error, which hold on an enclosure.

It has four numbers for each term: p, q, an offset c and an error e. With the arguments u and v, the term is within e of

    a product     p·q + q·(u − p) + p·(v − q) + c + τ·g·ξ
    a quotient    p + (u − p·v)/q + c + τ·g·ξ
    a curve       q·(u − p) + c

In a step, the *drift* g takes up how the slopes change with the time τ. That allows steps several times as long.
A call of a network has no p and q, but a slope for each argument.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array

from . import tiles
from .causes import causes_of
from .curves import product_bounds
from .enclosure import SWEEP, Enclosure
from .heuristics import ZONOTOPES
from .program import ARITY, Layer, Program
from .sets import TINY, as_stored, size

P, Q, OFFSET, ERROR, DRIFT = range(5)  # the places of a term's numbers; the drift takes the rest
SMALLEST = 1e-35  # error, near the end of single precision
ROUNDING = 1e-11  # relative, far above what the checker loses in a product
NODES = np.linspace(-1, 1, ZONOTOPES.samples)
_WEIGHTS = NODES / np.sqrt(1.1 - NODES**2)  # a fit that stresses the ends is near the best line
SLOPE_OF_FIT = _WEIGHTS / (_WEIGHTS @ NODES)

Limits = tuple[Array, Array]  # bounds [set, term, argument] that are known apart from the enclosure


class Forms(NamedTuple):
    """Forms are linear in 1, the states, the inputs, the errors of shared terms and τ·ξ, all scaled as in `Layout`.

    The errors of the other terms add up to a radius. `blame` divides that by its causes: each axis of ξ, the other
    generators, and the length of the step.
    """

    linear: Array
    blame: Array

    @property
    def radius(self) -> Array:
        """This is the error that has no symbol."""
        return np.asarray(self.blame.sum(-1))


@dataclass(frozen=True, eq=False)
class Layout:
    """A layout fixes the columns of the forms of a program. Each input is written as its middle plus a symbol."""

    program: Program
    inputs: Array  # [input, middle or half-width]
    axes: int
    has_drift: bool = False
    ball: int = 0  # the first so many entries of ξ are in the unit ball

    @cached_property
    def states(self) -> slice:
        """These are the columns of the states and the time."""
        return slice(1, 1 + len(self.program.variables) - len(self.inputs))

    @cached_property
    def symbols(self) -> slice:
        """These are the columns of the inputs and then of the shared terms' errors, which are all in [−1, 1]."""
        return slice(self.states.stop, self.states.stop + len(self.inputs) + len(self.program.shared))

    @cached_property
    def drifts(self) -> int:
        """This is the number of the last columns, which belong to τ·ξ."""
        return self.axes if self.has_drift else 0

    @cached_property
    def of_variables(self) -> Array:
        """These are the forms of 1 and of the variables."""
        forms = np.eye(1 + len(self.program.variables), self.symbols.stop + self.drifts)
        for row, (middle, half_width) in enumerate(self.inputs, self.states.stop):
            forms[row, 0] = middle
            forms[row, row] = half_width
        return forms

    @cached_property
    def is_stored(self) -> Array:
        """This tells which numbers [term, place] a certificate holds. A curve or a call has no drift."""
        stored = np.ones((len(self.program.terms), DRIFT + self.drifts), bool)
        stored[[term.kind in ("curve", "network") for term in self.program.terms], DRIFT:] = False
        stored[[term.kind == "network" for term in self.program.terms], :OFFSET] = False
        return stored

    @cached_property
    def moving(self) -> Array:
        """These outputs are not just 0."""
        return np.flatnonzero([bool(output.coefficients) for output in self.program.outputs])

    @cached_property
    def nonlinear_outputs(self) -> Array:
        """These outputs have a term in them."""
        return np.flatnonzero(self.program.output_matrix[:, len(self.of_variables) :].any(1))

    @cached_property
    def by_kind(self) -> dict[str, Array]:
        """These are the terms of each kind that occurs, but for the calls of networks."""
        found = {kind: np.flatnonzero([term.kind == kind for term in self.program.terms]) for kind in ARITY}
        return {kind: terms for kind, terms in found.items() if terms.size}

    def columns(self, forms: Array, radii: Array, enclosure: Enclosure) -> Array:
        """Return the values of forms [set, term, argument, …] over the columns of an enclosure, and some more."""
        count, terms, arguments, _ = forms.shape
        own = enclosure.matrix.shape[2]
        flat = np.empty((count, terms * arguments, own + self.symbols.stop - self.symbols.start + arguments))
        slopes = forms[..., self.states].reshape(count, terms * arguments, enclosure.matrix.shape[1])
        np.matmul(slopes, enclosure.matrix, out=flat[..., :own])
        values = flat.reshape(count, terms, arguments, flat.shape[2])
        values[..., own:-arguments] = forms[..., self.symbols]
        values[..., -arguments:] = radii[..., None] * np.eye(arguments)
        values[..., 0] += forms[..., 0]
        leading = enclosure.columns.leading(values, self.drifts)
        leading += enclosure.columns.taus[:, None] * forms[..., None, self.symbols.stop :]
        return values


class Relaxation:
    """Making a relaxation fits it to a batch of enclosures. Its errors are `growth` times what the checker needs.

    `growth` is one number, or one for each set and term. With `has_tiles`, the arguments of a network may be divided.
    """

    def __init__(
        self,
        layout: Layout,
        enclosure: Enclosure,
        growth: Array | float = 1.0,
        limits: Limits | None = None,
        has_tiles: bool = False,
    ) -> None:
        program = layout.program
        count = len(enclosure.matrix)
        self.layout = layout
        self.limits = limits
        self.has_tiles = has_tiles
        self.numbers = np.zeros((count, *layout.is_stored.shape))
        self.terms = Forms(
            np.zeros((count, len(program.terms), layout.of_variables.shape[1])),
            np.zeros((count, len(program.terms), layout.axes + 2)),
        )
        self.shared_blame = np.zeros((count, len(program.shared), layout.axes + 2))  # as parts of 1
        self._arguments = np.zeros((count, len(program.terms), 2, layout.of_variables.shape[1]))
        self._radii = np.zeros((count, len(program.terms), 2))
        growth = np.broadcast_to(growth, (count, len(program.terms)))
        self._calls: list[tuple[Layer, Forms, Array, Array]] = []  # each with its arguments, slopes and levels
        for layer in program.layers:
            if layer.call:
                self._relax_call(layer, enclosure, growth[:, layer.terms])
            else:
                self._relax(layer.kind, layer.terms, enclosure, growth[:, layer.terms])
        self.outputs = self._combined(program.output_matrix)

    @property
    def stored(self) -> Array:
        """These are the numbers for a certificate, as [set, number]."""
        slopes = [own.reshape(len(own), -1) for _, _, own, _ in self._calls]
        return np.concatenate([self.numbers[:, self.layout.is_stored], *slopes], 1).astype("<f4")

    def strain(self, enclosure: Enclosure) -> Array:
        """Return how much of each error [set, term] the checker needs on that enclosure. It must be below 1."""
        strain = np.zeros(self.numbers.shape[:2])
        for kind, terms in self.layout.by_kind.items():
            values = self.layout.columns(
                self._arguments[:, terms, : ARITY[kind]], self._radii[:, terms, : ARITY[kind]], enclosure
            )
            numbers = self.numbers[:, terms]
            low, high = self._residual(kind, terms, enclosure._replace(matrix=values), numbers, is_fitted=True)
            needed = np.maximum(high - numbers[..., OFFSET], numbers[..., OFFSET] - low)
            strain[:, terms] = _with_room(kind, needed) / numbers[..., ERROR]
        for layer, arguments, slopes, levels in self._calls:
            assert layer.call is not None
            low, high = tiles.residuals(layer.call, self._values(arguments, enclosure), slopes, levels)
            numbers = self.numbers[:, layer.terms]
            needed = np.maximum(high - numbers[..., OFFSET], numbers[..., OFFSET] - low)
            strain[:, layer.terms] = _with_room("network", needed) / numbers[..., ERROR]
        return np.where(np.isfinite(self.numbers).all(2) & (strain < np.inf), strain, np.inf)

    def _combined(self, matrix: Array) -> Forms:
        variables = len(self.layout.of_variables)
        of_terms = matrix[:, variables:]
        linear = matrix[:, :variables] @ self.layout.of_variables + of_terms @ self.terms.linear
        return Forms(linear, abs(of_terms) @ self.terms.blame)

    def _relax(self, kind: str, terms: slice, enclosure: Enclosure, growth: Array) -> None:
        layout = self.layout
        matrix = layout.program.argument_matrix[terms, : ARITY[kind]]
        flat = self._combined(matrix.reshape(-1, matrix.shape[2]))
        arguments = Forms(*(part.reshape(len(enclosure.matrix), len(matrix), ARITY[kind], -1) for part in flat))
        self._arguments[:, terms, : ARITY[kind]] = arguments.linear
        self._radii[:, terms, : ARITY[kind]] = radii = arguments.radius
        values = enclosure._replace(matrix=layout.columns(arguments.linear, radii, enclosure))
        numbers = self.numbers[:, terms]
        low, high = self._residual(kind, np.arange(terms.start, terms.stop), values, numbers, is_fitted=False)
        numbers[..., OFFSET] = offset = as_stored((low + high) / 2)
        slopes, constant = _line(kind, numbers)
        needed = np.maximum(high - offset, offset - low)
        least = ZONOTOPES.least_error * abs(offset) + ROUNDING * (abs(constant) + abs(numbers[..., P])) + SMALLEST
        least += ZONOTOPES.drift_error * size(numbers[..., DRIFT:])
        numbers[..., ERROR] = as_stored(growth * _with_room(kind, needed) + least)

        self._adopt(terms, arguments, slopes, constant, causes_of(kind, values, layout.axes))

    def _relax_call(self, layer: Layer, enclosure: Enclosure, growth: Array) -> None:
        assert layer.call is not None
        arguments = Forms(*(part[:, None] for part in self._combined(layer.call.arguments)))
        fit, levels = tiles.fitted(layer.call, self._values(arguments, enclosure), self.layout.axes, self.has_tiles)
        numbers = self.numbers[:, layer.terms]
        numbers[..., OFFSET] = offset = as_stored((fit.low + fit.high) / 2)
        needed = np.maximum(fit.high - offset, offset - fit.low)
        numbers[..., ERROR] = as_stored(growth * _with_room("network", needed) + SMALLEST)
        self._calls.append((layer, arguments, fit.slopes, levels))
        self._adopt(layer.terms, arguments, fit.slopes, offset, fit.causes)

    def _values(self, arguments: Forms, enclosure: Enclosure) -> Enclosure:
        """Return the values of a call's arguments on that enclosure."""
        return enclosure._replace(matrix=self.layout.columns(arguments.linear, arguments.radius, enclosure)[:, 0])

    def _adopt(self, terms: slice, arguments: Forms, slopes: Array, constant: Array, causes: Array) -> None:
        """Fill in the forms of those terms, whose lines have those slopes and that constant."""
        numbers = self.numbers[:, terms]
        linear = (slopes[..., None, :] @ arguments.linear)[..., 0, :]
        linear[..., 0] += constant
        linear[..., self.layout.symbols.stop :] += numbers[..., DRIFT:]
        blame = (abs(slopes)[..., None, :] @ arguments.blame)[..., 0, :]
        self.terms.linear[:, terms] = linear
        self.terms.blame[:, terms] = blame + numbers[..., ERROR, None] * causes
        self._give_symbols(terms)

    def _give_symbols(self, terms: slice) -> None:
        """The error of each shared term among those becomes a multiple of its own symbol."""
        shared = self.layout.program.shared
        places = np.flatnonzero((terms.start <= shared) & (shared < terms.stop))
        if places.size:
            rows = shared[places]
            blame = self.terms.blame[:, rows]
            errors = blame.sum(2)
            self.terms.linear[:, rows, self.layout.symbols.stop - len(shared) + places] = errors
            self.shared_blame[:, places] = blame / errors[..., None]
            self.terms.blame[:, rows] = 0

    def _residual(
        self, kind: str, terms: Array, values: Enclosure, numbers: Array, is_fitted: bool
    ) -> tuple[Array, Array]:
        """Return the range of the terms less their lines.

        Unless they are fitted, p, q and the drift are chosen first.
        """
        if kind == "product" and self.limits is None:
            return self._of_products(values, numbers, is_fitted)
        low, high = values.columns.range(values.matrix)
        if self.limits is not None:
            low = np.fmax(low, self.limits[0][:, terms, : ARITY[kind]])
            high = np.fmin(high, self.limits[1][:, terms, : ARITY[kind]])
        if kind == "curve":
            return self._of_curves(terms, low[..., 0], high[..., 0], numbers, is_fitted)
        if kind == "quotient":
            return self._of_quotients(values, low[..., 1], high[..., 1], numbers, is_fitted)
        if not is_fitted:
            numbers[..., :OFFSET] = as_stored((low + high) / 2)
        least, greatest = self._of_products(values, numbers, is_fitted, is_centred=True)
        offsets = [(low[..., side] - numbers[..., side], high[..., side] - numbers[..., side]) for side in (P, Q)]
        box_least, box_greatest = product_bounds(*offsets)
        if not is_fitted:  # where the box is much the smaller, a drift would only add to the error
            is_boxed = 2 * (box_greatest - box_least) < greatest - least
            least = np.where(is_boxed, -np.inf, least)
            greatest = np.where(is_boxed, np.inf, greatest)
            numbers[is_boxed, DRIFT:] = 0
        drift = size(numbers[..., DRIFT:])
        return np.maximum(least, box_least - drift), np.minimum(greatest, box_greatest + drift)

    def _of_products(
        self, values: Enclosure, numbers: Array, is_fitted: bool, is_centred: bool = False
    ) -> tuple[Array, Array]:
        if not (is_fitted or is_centred):
            numbers[..., :OFFSET] = as_stored(values.matrix[..., 0])
        if not is_fitted:
            numbers[..., DRIFT:] = as_stored(self._drift(values))
        return _product_range(values.matrix[..., 0] - numbers[..., :OFFSET], values, numbers[..., DRIFT:])

    def _of_quotients(
        self, values: Enclosure, low: Array, high: Array, numbers: Array, is_fitted: bool
    ) -> tuple[Array, Array]:
        """With r = u − p·v, the residual is (−(r/q)·(v − q) − q·τ·g·ξ − (v − q)·τ·g·ξ)/v."""
        if not is_fitted:
            numbers[..., Q] = as_stored((low + high) / 2)
            numbers[..., P] = as_stored(values.matrix[..., 0, 0] / values.matrix[..., 1, 0])
        p = numbers[..., P, None]
        q = numbers[..., Q, None]
        matrix = values.matrix.copy()
        matrix[..., 0, :] = (p * matrix[..., 1, :] - matrix[..., 0, :]) / q
        matrix[..., 1, :1] -= q
        factors = values._replace(matrix=matrix)
        if not is_fitted:
            numbers[..., DRIFT:] = as_stored(self._drift(factors) / q)
        least, greatest = _product_range(matrix[..., 0], factors, q * numbers[..., DRIFT:])
        spill = np.maximum(high - q[..., 0], q[..., 0] - low) * size(numbers[..., DRIFT:])
        room = ZONOTOPES.room * (high - low)
        unit = np.where((low > room) | (high < -room), 1.0, np.nan)
        return product_bounds((least - spill, greatest + spill), (unit / high, unit / low))

    def _of_curves(self, terms: Array, low: Array, high: Array, numbers: Array, is_fitted: bool) -> tuple[Array, Array]:
        middle = (low + high) / 2
        radius = (high - low) / 2 * (1 + ZONOTOPES.room) + ROUNDING * abs(middle) + SMALLEST
        points = middle[..., None] + radius[..., None] * NODES
        curves = [self.layout.program.terms[term].curve for term in terms]
        values = np.stack([curve.at(points[:, index]) for index, curve in enumerate(curves) if curve], 1)
        if not is_fitted:
            numbers[..., P] = as_stored(middle)
            numbers[..., Q] = as_stored((values - values[..., :1]) @ SLOPE_OF_FIT / radius)
        residuals = values - numbers[..., Q, None] * (points - numbers[..., P, None])
        least = residuals.min(2)
        greatest = residuals.max(2)
        bends = residuals[..., 2:] - 2 * residuals[..., 1:-1] + residuals[..., :-2]
        missed = abs(bends).max(2) / 6  # between two samples of a smooth curve
        for index, curve in enumerate(curves):
            if curve and curve.kinks.size:
                kinks = curve.kinks.clip(points[:, index, :1], points[:, index, -1:])
                at_kinks = curve.at(kinks) - numbers[:, index, Q, None] * (kinks - numbers[:, index, P, None])
                least[:, index] = np.minimum(least[:, index], at_kinks.min(1))
                greatest[:, index] = np.maximum(greatest[:, index], at_kinks.max(1))
            if curve and curve.kinks.size and not curve.has_roots:
                missed[:, index] = np.minimum(missed[:, index], (greatest - least)[:, index] / ZONOTOPES.samples**2 * 2)
            if curve and np.any(peak := curve.hidden_peak(points[:, index])):
                missed[:, index] += peak * np.ptp(values[:, index], axis=1)
        missed += ZONOTOPES.slack * abs(values).max(2)  # a curve may be exactly its line
        return least - missed, greatest + missed

    def _drift(self, factors: Enclosure) -> Array:
        """Return the coefficients of τ·ξ in the product of two factors."""
        leading = factors.columns.leading(factors.matrix, self.layout.drifts)
        mean = (leading[..., 0, :] + leading[..., -1, :]) / 2
        return np.asarray((factors.matrix[..., None, ::-1, SWEEP] @ mean)[..., 0, :])


def _with_room(kind: str, error: Array) -> Array:
    return error * (1 + (ZONOTOPES.curve_room if kind == "curve" else ZONOTOPES.product_room))


def _line(kind: str, numbers: Array) -> tuple[Array, Array]:
    """Return the slopes [set, term, argument] and the constant of each term's line."""
    p = numbers[..., P]
    q = numbers[..., Q]
    if kind == "quotient":
        return np.stack([1 / q, -p / q], 2), numbers[..., OFFSET] + p
    return np.stack([q, p][: ARITY[kind]], 2), numbers[..., OFFSET] - p * q


def _product_range(centres: Array, factors: Enclosure, drift: Array) -> tuple[Array, Array]:
    """Bound the product of two zonotopes with those centres, less τ·drift·ξ.

    Apart from the centres and τ, it uses 4·s·u·v = (s·u + v)² − (s·u − v)², which sees the symbols that both share.
    """
    sweeps = factors.matrix[..., SWEEP]
    sizes = factors.columns.width(factors.matrix)
    balance = np.sqrt((sizes[..., 1] + TINY) / (sizes[..., 0] + TINY))
    mixing = np.empty((*balance.shape, 3, 2))
    mixing[..., 0, :] = sweeps[..., ::-1]
    mixing[..., 1:, 0] = balance[..., None]
    mixing[..., 1, 1] = 1 / balance
    mixing[..., 2, 1] = -1 / balance
    mixed = mixing @ factors.matrix
    leading = factors.columns.leading(mixed[..., 0, :], drift.shape[-1])
    leading -= drift[..., None, :]
    totals = factors.columns.width(mixed)
    spread = totals[..., 0] + (abs(centres[..., ::-1]) * (sizes + abs(sweeps))).sum(-1)
    constant = centres[..., 0] * centres[..., 1]
    squared = sweeps[..., 0] * sweeps[..., 1]
    least = constant + np.minimum(squared, 0) - spread - totals[..., 2] ** 2 / 4
    return least, constant + np.maximum(squared, 0) + spread + totals[..., 1] ** 2 / 4
