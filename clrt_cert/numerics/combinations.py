"""Expressions as constant linear combinations of their summands, with all rational factors taken out."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .balls import Array
from .subexpressions import TapeOutputs
from .tape import Tape


class LinearCombination(NamedTuple):
    """Some outputs equal factors·parts."""

    parts: TapeOutputs
    factors: Array  # [output, part]
    sizes: Array  # [output, part]: the sum of the sizes of all the numbers that were added up to each factor


def linear_combination(of: TapeOutputs) -> LinearCombination:
    """Go down from each output through all sums and differences, and take the rational factors out of all products.

    What is left are the parts. The new products that this needs are added to the tape.
    """
    tape = of.tape
    count = len(tape.operations)
    scaled = _as_number_times_rest(tape, count)

    def zeros() -> Array:
        return np.zeros((2, len(of.outputs)))  # an operation's factor in each output, and the size of that factor

    pending: defaultdict[int, Array] = defaultdict(zeros)
    parts: defaultdict[int, Array] = defaultdict(zeros)
    for row, output in enumerate(of.outputs):
        pending[output][:, row] += 1
    for index in reversed(range(count)):
        if index not in pending:
            continue
        number, rest = scaled[index]
        value = float(tape.exact(number) or 0)
        factor = pending[index] * [[value], [abs(value)]]
        operation = tape.operations[rest]
        if operation.kind in ("add", "sub"):
            left, right = operation.args
            sign = 1 if operation.kind == "add" else -1
            pending[left] += factor
            pending[right] += factor * [[sign], [1]]
        else:
            parts[rest] += factor
    factors, sizes = np.stack(list(parts.values()), -1)
    return LinearCombination(TapeOutputs(tape, tuple(parts)), factors, sizes)


def _as_number_times_rest(tape: Tape, count: int) -> list[tuple[int, int]]:
    """Write each of the first operations as the product of two others, of which the first is a number."""
    one = tape.number(1)
    scaled: list[tuple[int, int]] = []
    for index, operation in enumerate(tape.operations[:count]):
        if operation.kind == "mul":
            (left_number, left), (right_number, right) = (scaled[argument] for argument in operation.args)
            scaled.append((tape.mul(left_number, right_number), tape.mul(min(left, right), max(left, right))))
        elif operation.kind == "number":
            scaled.append((index, one))
        else:
            scaled.append((one, index))
    return scaled
