"""This estimates the time for the rule 'kink', in the units of cost/work.py. No rule rests on it."""

from ...cost.work import CALL, ENTRY, RULE_CALLS, of_expansion
from ...format.certificate import Chunk
from ...problem.model import Smooth


def of_kinks(smooth: Smooth, chunk: Chunk) -> float:
    if not smooth.kinds:
        return 0.0
    shape, _, orders, *_ = chunk[0].form
    ranges = len(chunk) * len(smooth.kinds) * (shape.size * (orders.center + 1) * 12 * ENTRY + CALL)
    return RULE_CALLS * CALL / 2 + of_expansion(smooth.arguments, chunk) + ranges
