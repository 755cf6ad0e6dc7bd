"""A field as a sum of multiples of its parts, so that a frame can keep the error of a fast part out of slow motion."""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.smoothing import Outputs, Smooth, extracted
from clrt_cert.numerics.values import Slopes, equations_of, slopes_for, slopes_of


class Parts(NamedTuple):
    """The field is factors·values. Without factors, the values are its equations."""

    values: Outputs
    slopes: Slopes
    factors: Array | None = None
    sizes: Array | None = None  # the sums of the sizes of all that makes each factor


def whole(field: Field) -> Parts:
    return Parts(equations_of(field), slopes_of(field))


@lru_cache(maxsize=64)
def parts_of(field: Field) -> Parts:
    """As docs/stiff.md defines them."""
    own, n = extracted(field.tape, field.outputs), len(field.outputs)
    tape, count = own.tape, len(own.tape.operations)
    one = tape.number(1)
    split: list[tuple[int, int]] = []  # each operation as a number times the rest
    for index, (kind, args, _) in enumerate(tape.operations[:count]):
        if kind == "mul":
            (x, a), (y, b) = (split[arg] for arg in args)
            split.append((tape.mul(x, y), tape.mul(min(a, b), max(a, b))))
        else:
            split.append((index, one) if kind == "number" else (one, index))

    waiting, found = (defaultdict[int, Array](lambda: np.zeros((2, n))) for _ in range(2))  # each with its sizes
    for row, output in enumerate(own.outputs):
        waiting[output][:, row] += 1
    for index in reversed(range(count)):
        if index in waiting:
            number, rest = float(tape.exact(split[index][0]) or 0), split[index][1]
            factor, (kind, args, _) = waiting[index] * [[number], [abs(number)]], tape.operations[rest]
            if kind in ("add", "sub"):
                waiting[args[0]] += factor
                waiting[args[1]] += factor * [[1 if kind == "add" else -1], [1]]
            else:
                found[rest] += factor
    values = Smooth(tape, tuple(found))
    return Parts(extracted(tape, values.outputs), slopes_for(field, values), *np.stack(list(found.values()), -1))
