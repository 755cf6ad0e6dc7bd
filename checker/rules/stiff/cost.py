"""This estimates the time for stiff steps, in the units of cost/work.py. No rule rests on it."""

from ...arithmetic.basis import Shape
from ...cost.work import CALL, ENTRY, FLOP, RULE_CALLS, RULE_MATRICES, VALUE, of_series, of_tables, per_gradient
from ...format.certificate import Chunk
from ...problem.model import Dynamics
from ..kinks.cost import of_kinks
from .field import sparse_field

FIXED_METRIC_MATRICES = 25  # the same in a stiff step without a frame, in which most are not on intervals


def of_stiff_steps(model: Dynamics, chunk: Chunk) -> float:
    """The result is the time to apply the rules for segments to a chunk of stiff steps."""
    n = len(model.states)
    count = len(chunk)
    form = chunk[0].form
    shape = form.shape
    sketch = form.sketch
    orders = form.orders
    stiff = form.stiff
    field = sparse_field(model, (), by_parts=bool(stiff.blocks))
    derivatives = field.derivatives.tape
    point = Shape((), 0)
    matrix = n * (n + len(model.inputs)) * (ENTRY + 4 * n * FLOP)

    work = (2 * RULE_CALLS + 10 * len(stiff.blocks)) * CALL + of_tables(shape, orders.center) + of_tables(sketch, 0)
    work += of_series(model.field, shape, stiff.order, count) + of_series(model.field, point, stiff.order + 2, count)
    work += 2 * of_series(derivatives, sketch, orders.jacobian + 1, count)
    work += count * (8 * CALL + n * shape.size * (stiff.order + 1) * (24 * ENTRY + 16 * (n + stiff.order) * FLOP))
    work += count * len(derivatives.outputs) * sketch.size * (orders.jacobian + 1) * 8 * ENTRY
    work += count * FIXED_METRIC_MATRICES * matrix
    if stiff.blocks or not form.has_box_witness:
        work += count * RULE_MATRICES * matrix
    if stiff.blocks:
        work += count * sketch.size * (orders.jacobian + 2) * (3 * orders.gradient + 20) * (matrix + CALL / 100)
        columns = (n + len(model.inputs)) * sketch.size * (orders.jacobian + 1) + shape.size * (stiff.order + 1) + n
        work += count * len(field.values.outputs) * columns * (8 * ENTRY + 4 * n * FLOP)
    if model.smooth.kinds:
        work += (2 * VALUE * per_gradient(n) + 4 * CALL) * len(derivatives.nodes) + of_kinks(model.smooth, chunk)
    if shape.generators:
        work += count * (
            10 * CALL + (shape.generators + n) * (4 * shape.generators * ENTRY + 4 * n * shape.size * FLOP)
        )
    return work
