"""This estimates the time for the rule 'kink', in the units of cost/work.py. No rule rests on it."""

from ...cost.work import CALL, ENTRY, RULE_CALLS, of_expansion
from ...format.certificate import Chunk
from ...problem.model import Smooth


def of_kinks(smooth: Smooth, chunk: Chunk) -> float:
    """The result is the time to confirm the relaxations of those kinks on a chunk."""
    if not smooth.kinds:
        return 0.0
    shape = chunk[0].form.shape
    orders = chunk[0].form.orders
    ranges = len(chunk) * len(smooth.kinds) * (shape.size * (orders.center + 1) * 12 * ENTRY + CALL)
    return RULE_CALLS * CALL / 2 + of_expansion(smooth.arguments, chunk) + ranges
