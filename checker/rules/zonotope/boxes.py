"""The rule 'faces': a box holds the solutions in a step, if on each face they move outward more slowly than that.

That is Müller's theorem on differential inequalities. It needs no zonotope, so it holds where one would diverge.
"""

from typing import NamedTuple

import numpy as np

from ... import rules
from ...arithmetic.elementary import function_range
from ...arithmetic.interval import Array, Interval, below
from .curves import sharp_product
from .programs import Program
from .sets import between, hull, stacked

LOW, HIGH = range(2)


class Ranges(NamedTuple):
    """These hold the arguments [box, term, argument] of each layer of a program, and its outputs [box, output]."""

    arguments: list[Interval]
    outputs: Interval


class Faces(NamedTuple):
    """The faces [box, variable, low or high] move evenly from `start` to `end`. The other rows have none."""

    start: Array
    end: Array

    def boxes(self, before: Interval, lengths: Array) -> tuple[Interval, Interval]:
        """The result has the boxes throughout steps of those lengths, and at their ends."""
        variables = self.start.shape[1]
        after = before.copy()
        after[:, :variables] = between(self.end[..., LOW], self.end[..., HIGH])
        after[:, -1] = before[:, -1] + Interval(lengths)
        first = before.copy()
        first[:, :variables] = between(self.start[..., LOW], self.start[..., HIGH])
        return hull(first, after), after


def ranges_on(program: Program, boxes: Interval) -> Ranges:
    """This evaluates the program on boxes [box, row] by interval arithmetic. What may be undefined is lost."""
    count = boxes.shape[0]
    values = Interval.zeros(program.variables + program.terms, count)
    values.mid[0] = 1
    values[1 : 1 + program.rows] = boxes.transposed
    values[1 + program.rows : program.variables] = program.inputs[:, None]
    all_arguments = []
    for layer in program.layers:
        kind = layer.kind
        terms = layer.terms
        known = program.variables + terms.start
        arguments = (layer.arguments[:, :known] @ values[:known]).reshape(-1, layer.arity, count)
        all_arguments.append(arguments.swap(1, 2).swap(0, 1))
        first = arguments[:, 0]
        last = arguments[:, -1]
        if layer.network:
            found = rules.networks.bounds.ranges(
                layer.network, layer.entries, arguments[0].transposed, program.meter
            ).transposed
        elif kind == "curve":
            found = stacked(
                [program.curves[terms.start + place].range(first[place]) for place in range(first.shape[0])]
            )
        else:
            found = sharp_product(first, last if kind == "product" else function_range("reciprocal", last))
        values[known : program.variables + terms.stop] = found
    return Ranges(all_arguments, (program.outputs @ values).transposed)


def faces_hold(field: Program, before: Interval, faces: Faces, lengths: Array) -> Array:
    """The result tells for each box whether it is strictly within its faces, and no solution can cross one."""
    count, variables, _ = faces.start.shape
    own = np.arange(variables)
    is_inside = below(faces.start[..., LOW], before.low[:, own]) & below(before.high[:, own], faces.start[..., HIGH])
    throughout, _ = faces.boxes(before, lengths)
    # An index [:, own, :, own] picks each variable's own row on its own two faces, and puts the variables first.
    swept = throughout[:, None, None] + Interval.zeros(count, variables, 2, 1)
    swept[:, own, :, own] = between(faces.start, faces.end).swap(0, 1)
    rates = ranges_on(field, swept.reshape(-1, field.rows)).outputs.reshape(count, variables, 2, variables)
    travel = rates[:, own, :, own].swap(0, 1) * Interval(lengths[:, None, None])
    lead = Interval(faces.end) - Interval(faces.start) - travel
    return np.asarray((is_inside & below(lead[..., LOW].high, 0) & below(0, lead[..., HIGH].low)).all(1))
