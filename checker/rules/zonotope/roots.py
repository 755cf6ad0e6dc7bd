"""A square root, and a power with a positive exponent, extend to an operand of 0 by continuity.

On a tape they are then the operations "root" and "power", of max(a, 0). Both are defined everywhere.
"""

import numpy as np

from ...arithmetic.elementary import Values, at_points, function_range
from ...arithmetic.interval import Array, Interval
from ...arithmetic.tape import Node, Tape
from ..kinks.tapes import nonnegative

NEAR_ZERO = 1e-100  # the power of anything smaller is between 0 and the power of this


def extended(tape: Tape, every_root: bool = False) -> Tape:
    """The result is the same tape, with those extended whose operand cannot be negative by its form; or `every_root`.

    A tape has a^c as exp(c·log(a)).
    """
    by_form = nonnegative(tape)
    for index, node in enumerate(tape.nodes):
        if tape.constant[index]:
            continue
        if node.op == "sqrt" and (every_root or by_form[node.operands[0]]):
            tape.nodes[index] = node._replace(op="root")
        if node.op == "exp" and (product := tape.nodes[node.operands[0]]).op == "*":
            exponent, factor = product.operands
            logarithm = tape.nodes[factor]
            if (tape.exact(exponent) or 0) > 0 and logarithm.op == "log" and by_form[logarithm.operands[0]]:
                tape.nodes[index] = Node("power", (logarithm.operands[0], exponent))
    return tape


def power_range(base: Interval, exponent: Interval, values: Values = at_points) -> Interval:
    """The result holds max(base, 0)^exponent. It is lost where that may have a pole."""

    def at(points: Array) -> Interval:
        logarithms = function_range("log", Interval(np.maximum(points, NEAR_ZERO)), values)
        return function_range("exp", exponent * logarithms, values)

    at_low = at(base.low)
    at_high = at(base.high)
    is_clear_of_zero = base.low >= NEAR_ZERO
    low = np.where(is_clear_of_zero, np.minimum(at_low.low, at_high.low), 0)
    high = np.maximum(at_low.high, at_high.high)
    return Interval.between(low, high).only_where(base.is_finite & (is_clear_of_zero | (exponent.low > 0)))
