"""This estimates the time and memory that inputs add, in the units of cost/work.py. No rule rests on it."""

from typing import Any

from ...arithmetic.basis import Shape
from ...cost.work import CALL, ENTRY, FLOP, RULE_CALLS, VALUE, members, per_gradient, under
from ...format.certificate import Chunk
from ...problem.model import Dynamics
from ..kinks.cost import of_kinks


def of_signals(data: Any) -> float:
    """The result is the time to read each value of the counterexamples' signals, and to find it in each segment."""
    work = 0.0
    for verdict in members(under(data, "verdicts")):
        signals = members(under(verdict, "signal"))
        segments = members(under(under(verdict, "trajectory"), "segments"))
        work += 3 * VALUE * sum(len(members(signal)) + len(segments) for signal in signals)
    return work


def of_forcing(model: Dynamics, chunk: Chunk) -> float:
    """The result is the time for the defect, the inputs' values, the relaxations and the mixing."""
    shape = chunk[0].form.shape
    orders = chunk[0].form.orders
    derivatives = 2 * VALUE * per_gradient(len(model.states)) * len(model.jacobian.nodes)
    tapes = 2 * CALL * len(model.field.nodes) + (derivatives if model.smooth.kinds else 0)
    entries = (len(model.states) + len(model.inputs)) * shape.size
    defect = entries * (orders.center + 2) * (16 * ENTRY + 4 * orders.center * FLOP)
    parts = len(model.field.nodes)
    defect += parts * (10 * len(model.states) * ENTRY + orders.center * (3 * shape.size * ENTRY + 4 * entries * FLOP))
    mixing = (shape.generators + parts) * (4 * shape.generators * ENTRY + 4 * entries * FLOP)
    mixing += 6 * parts * entries * ENTRY / shape.generators if shape.generators else 0
    each = (10 + len(model.inputs)) * CALL + defect + mixing
    return tapes + (RULE_CALLS / 2 + 10 * orders.center) * CALL + len(chunk) * each + of_kinks(model.smooth, chunk)


def coefficients_of_forcing(model: Dynamics, shape: Shape) -> int:
    """The result is how many coefficients the defect and the mixing of one segment hold in memory."""
    sources = shape.generators + len(model.field.nodes)  # of the mixing: the parts are among the nodes
    slopes = shape.size // shape.generators if shape.generators else 1
    return sources * (shape.generators + len(model.states) * slopes)
