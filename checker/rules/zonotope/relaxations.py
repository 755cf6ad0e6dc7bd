"""The rule 'relaxation': each term of a program is strictly within an error of a line, on an enclosure.

The certificate has four numbers for each term: p, q, an offset c and an error e. With the arguments u and v, the line
of

    a product is     p·q + q·(u − p) + p·(v − q) + c + τ·g·ξ,
    a quotient is    p + (u − p·v)/q + c + τ·g·ξ,
    a curve is       q·(u − p) + c.

Only a product or a quotient in a vector field has the further numbers g, its *drift*. A call of a network has no p and
q, but a slope for each argument. Its line is c, plus the slopes times the arguments.
"""

from typing import NamedTuple

import numpy as np

from ... import rules
from ...arithmetic.elementary import function_range
from ...arithmetic.interval import Array, Interval, below, total, up
from .curves import Lines, sharp_product
from .enclosures import SWEEP, Enclosure
from .programs import Layer, Program
from .sets import Zonotopes, diagonal, meet, size, stacked, times

P, Q, OFFSET, ERROR, DRIFT = range(5)  # the places of a term's numbers; the drift takes the rest
QUARTER = Interval(np.array(0.25))


class Forms(NamedTuple):
    """Each value is within `radius` of a linear function, whose coefficients are within `linear`.

    Its columns are 1, the rows of a set, the *symbols*, and τ·ξ. There is a symbol in [−1, 1] for each input, and for
    the error of each shared term.
    """

    linear: Interval  # [set, …, column]
    radius: Array

    def combined(self, matrix: Interval) -> "Forms":
        """The result has those linear combinations of the forms."""
        return Forms(matrix @ self.linear, times(matrix.magnitude, self.radius))


def stored_places(program: Program, drifts: int) -> Array:
    """The result tells which numbers [term, place] a certificate holds."""
    is_stored = np.ones((program.terms, DRIFT + drifts), bool)
    is_stored[[*program.curves, *program.calls], DRIFT:] = False
    is_stored[list(program.calls), :OFFSET] = False
    return is_stored


class Relaxation:
    """A relaxation has the forms of a program's `outputs`, from the numbers [set, term, place].

    They hold where `faults` finds none. Each layer of a call has `slopes` [set, term, argument], by its first term.
    `inputs` [set, input] hold the values of the inputs, by default their whole ranges.
    """

    def __init__(
        self, program: Program, numbers: Array, slopes: dict[int, Array] | None = None, inputs: Interval | None = None
    ) -> None:
        self.program = program
        self.numbers = numbers
        self.slopes = slopes or {}
        self.rows = slice(1, 1 + program.rows)
        self.symbols = slice(self.rows.stop, program.variables + len(program.shared))
        count, terms, places = numbers.shape
        linear = np.tile(np.eye(program.variables + terms, self.symbols.stop + places - DRIFT), (count, 1, 1))
        linear[:, program.variables :] = 0
        inputs = program.inputs if inputs is None else inputs
        of_inputs = np.arange(self.rows.stop, program.variables)
        linear[:, of_inputs, 0] = inputs.mid
        linear[:, of_inputs, of_inputs] = inputs.rad
        self.forms = Forms(Interval(linear), np.zeros(linear.shape[:2]))
        self.arguments = [self.relax(layer) for layer in program.layers]
        self.outputs = self.forms.combined(program.outputs)

    def relax(self, layer: Layer) -> Forms:
        """This fills in the forms of one layer, and returns those of its arguments as [set, term, argument]."""
        numbers = self.numbers[:, layer.terms]
        count, terms, _ = numbers.shape
        flat = self.forms.combined(layer.arguments)
        shape = (count, flat.radius.shape[1] // layer.arity, layer.arity)
        arguments = Forms(flat.linear.reshape(*shape, -1), flat.radius.reshape(shape))
        if layer.network:
            slopes, constant = Interval(self.slopes[layer.terms.start]), Interval(numbers[..., OFFSET])
        else:
            slopes, constant = line_of(layer.kind, numbers)
        added = Interval.zeros(count, terms, flat.linear.shape[2])
        added[..., 0] = constant
        added.mid[..., self.symbols.stop :] = numbers[..., DRIFT:]
        linear = (slopes[..., None, :] @ arguments.linear)[..., 0, :] + added
        radius = up(total(slopes.magnitude * arguments.radius) + abs(numbers[..., ERROR]))
        for place, term in enumerate(self.program.shared.tolist(), self.program.variables):
            if layer.terms.start <= term < layer.terms.stop:
                linear[:, term - layer.terms.start, place] = Interval(radius[:, term - layer.terms.start])
                radius[:, term - layer.terms.start] = 0
        columns = slice(self.program.variables + layer.terms.start, self.program.variables + layer.terms.stop)
        self.forms.linear[:, columns] = linear
        self.forms.radius[:, columns] = radius
        return arguments

    def on(self, forms: Forms, enclosure: Enclosure) -> Enclosure:
        """The result has the values of forms [set, term, argument] on the enclosure.

        Each argument's radius gets a column.
        """
        count, terms, arguments, columns = forms.linear.shape
        flat = forms.linear.reshape(count, terms * arguments, columns)
        values = enclosure.sets.mapped(flat[..., self.rows]).shifted(flat[..., 0])
        symbols = Zonotopes.of(flat[..., self.symbols])
        radii = diagonal(forms.radius).reshape(count, terms * arguments, arguments)
        matrix = np.concatenate([values.matrix, symbols.matrix, radii], 2)
        box = up(values.box + symbols.box).reshape(count, terms, arguments)
        found = enclosure.with_sets(Zonotopes(matrix.reshape(*box.shape, matrix.shape[2]), box))
        drift = forms.linear[..., None, self.symbols.stop :]
        return found.plus_leading(drift * Interval(enclosure.taus[:, None])) if drift.shape[-1] else found

    def ranges(self, forms: Forms, enclosure: Enclosure) -> Interval:
        """The result holds the values of forms [set, form] on the enclosure."""
        return self.on(Forms(forms.linear[:, :, None], forms.radius[:, :, None]), enclosure).range()[:, :, 0]

    def faults(self, enclosure: Enclosure, limits: list[Interval] | None) -> tuple[Array, dict[int, Lines]]:
        """The result tells which terms [set, term] fail. Of each curve it has the claim instead.

        The `limits`, if any, hold the arguments of each layer wherever the relaxation is needed.
        """
        is_faulty = np.zeros(self.numbers.shape[:2], bool)
        claims: dict[int, Lines] = {}
        for kind, layers in self.program.layers_by_kind.items():
            if kind == "network":
                for layer in layers:
                    is_faulty[:, self.program.layers[layer].terms] = self.faults_of_call(layer, enclosure)
                continue
            terms = np.r_[tuple(self.program.layers[layer].terms for layer in layers)]
            numbers = self.numbers[:, terms]
            linear = Interval.join([self.arguments[layer].linear for layer in layers], 1)
            values = self.on(
                Forms(linear, np.concatenate([self.arguments[layer].radius for layer in layers], 1)), enclosure
            )
            if kind == "product" and limits is None:
                residual = of_products(values, numbers, None)
            else:
                ranges = values.range()
                if limits is not None:
                    ranges = meet(ranges, Interval.join([limits[layer] for layer in layers], 1))
                if kind == "curve":
                    claims = claims_of(terms, ranges[..., 0], numbers)
                    continue
                residual = (of_products if kind == "product" else of_quotients)(values, numbers, ranges)
            needed = (residual - Interval(numbers[..., OFFSET])).magnitude
            is_faulty[:, terms] = ~below(needed, numbers[..., ERROR])
        return is_faulty, claims

    def faults_of_call(self, index: int, enclosure: Enclosure) -> Array:
        """The result tells which entries [set, term] of the call with that index among the layers fail."""
        layer = self.program.layers[index]
        values = self.on(self.arguments[index], enclosure)
        arguments = values.with_sets(Zonotopes(values.sets.matrix[:, 0], values.sets.box[:, 0]))
        numbers = self.numbers[:, layer.terms]
        claim = rules.networks.tiles.Claim(self.slopes[layer.terms.start], numbers[..., OFFSET], numbers[..., ERROR])
        return rules.networks.tiles.faults(layer, arguments, claim, self.program.meter)


def line_of(kind: str, numbers: Array) -> tuple[Interval, Interval]:
    """The result has the slopes [set, term, argument] and the constant of each term's line."""
    p, q, offset = (Interval(numbers[..., place]) for place in (P, Q, OFFSET))
    if kind == "quotient":
        inverse = reciprocal(q.mid)
        return stacked([inverse, -p * inverse], 2), offset + p
    return stacked([q] if kind == "curve" else [q, p], 2), offset - p * q


def reciprocal(numbers: Array) -> Interval:
    """The result holds the reciprocal of each number, and is lost for 0."""
    return Interval.rounded(1 / numbers, 0.0)


def claims_of(terms: Array, ranges: Interval, numbers: Array) -> dict[int, Lines]:
    """The result has what is claimed of each of those curves, whose arguments are within the ranges [set, term]."""
    low = ranges.low
    high = ranges.high
    return {term: Lines(low[:, at], high[:, at], *numbers[:, at, :DRIFT].T) for at, term in enumerate(terms.tolist())}


def of_products(values: Enclosure, numbers: Array, ranges: Interval | None) -> Interval:
    """The result holds (u − p)·(v − q) − τ·g·ξ. The ranges of u and v, if they are given, bound it in a second way."""
    points = Interval(numbers[..., :OFFSET])
    residual = product_range(values.with_sets(values.sets.shifted(-points)), Interval(numbers[..., DRIFT:]))
    if ranges is None:
        return residual
    factors = ranges - points
    return meet(residual, sharp_product(factors[..., 0], factors[..., 1]).widen(size(numbers[..., DRIFT:])))


def of_quotients(values: Enclosure, numbers: Array, ranges: Interval) -> Interval:
    """The result holds u/v less its line without c. That is ((p·v − u)/q·(v − q) − q·τ·g·ξ − (v − q)·τ·g·ξ)/v."""
    p, q = (Interval(numbers[..., place]) for place in (P, Q))
    divisor = ranges[..., 1]
    inverse = reciprocal(q.mid)
    change = Interval.zeros(*p.shape, 2, 2)
    change[..., 0, 0] = -inverse
    change[..., 0, 1] = p * inverse
    change.mid[..., 1, 1] = 1
    factors = values.sets.mapped(change).shifted(stacked([Interval.zeros(*q.shape), -q], 2))
    numerator = product_range(values.with_sets(factors), q[..., None] * Interval(numbers[..., DRIFT:]))
    spill = up((divisor - q).magnitude * size(numbers[..., DRIFT:]))
    return sharp_product(numerator.widen(spill), function_range("reciprocal", divisor))


def product_range(factors: Enclosure, drift: Interval) -> Interval:
    """The result holds (a + τ·α + U)·(b + τ·β + V) − τ·drift·ξ, for the two rows of each term.

    It uses 4·U·V = (s·U + V/s)² − (s·U − V/s)², which sees the generators that both share, for any s > 0.
    """
    centres = factors.sets.matrix[..., 0]
    sweeps = factors.sets.matrix[..., SWEEP]
    widths = factors.width()
    balance = Interval(np.sqrt(widths[..., 1] / widths[..., 0]))
    inverse = reciprocal(balance.mid)
    mixing = Interval.zeros(*balance.shape, 3, 2)
    mixing.mid[..., 0, :] = sweeps[..., ::-1]
    mixing[..., 1:, 0] = balance[..., None]
    mixing[..., 1, 1] = inverse
    mixing[..., 2, 1] = -inverse
    mixed = factors.with_sets(factors.sets.mapped(mixing))
    if drift.shape[-1]:
        less_drift = Interval.zeros(*balance.shape, 3, 1, drift.shape[-1])
        less_drift[..., 0, 0, :] = -drift
        mixed = mixed.plus_leading(less_drift)
    mixed_widths = Interval(mixed.width())
    squares = (mixed_widths * mixed_widths * QUARTER).high
    of_centres = up(total(abs(centres[..., ::-1]) * up(widths + abs(sweeps))))
    of_sweeps = Interval(sweeps[..., 0]) * Interval(sweeps[..., 1])
    of_both = Interval.between(-squares[..., 2], squares[..., 1])
    of_tau_squared = Interval.between(np.minimum(of_sweeps.low, 0), np.maximum(of_sweeps.high, 0))
    constant = Interval(centres[..., 0]) * Interval(centres[..., 1])
    return (constant + of_tau_squared + of_both).widen(up(of_centres + mixed_widths.mid[..., 0]))
