"""These functions read the keys that stiff steps add to a leg, and count the memory that such a step needs."""

from typing import Any

from ...arithmetic.interval import Interval
from ...errors import require
from ...format.certificate import Orders, Record, Segment, StepForm, Stiffness, numbers
from ...format.steps import Steps, distinct_sets, read_polynomials
from ...problem.model import Dynamics
from .field import sparse_field


def read_stiffness(witness: Record, orders: Orders, is_boxed: bool) -> Stiffness:
    """The result describes a stiff step from its witness. In a leg with boxes, every step must be one."""
    stiff = witness.get("stiff", {})
    require(not is_boxed or (stiff and "frame" not in stiff), "format", "boxes need stiff steps without a frame")
    if stiff:
        require(stiff["order"] > orders.center, "format", "the defect's order must be above the path's")
        fits = witness["kind"] != "speed" and {"shift", "weights"}.isdisjoint(witness)
        require(fits, "format", "a stiff step has no speed witness, 'shift' or 'weights'")
    return Stiffness(stiff.get("order", 0), tuple(stiff.get("blocks", ())), is_boxed)


def read_metrics(leg: Record, records: list[Record]) -> list[Record]:
    """The result has the sets of a leg that may share metrics or have boxes, each with a metric of its own."""
    shared = with_shared_metrics(records, leg.get("metrics", []))
    is_boxed = "boxes" in leg
    require(not (is_boxed and leg.get("generators")), "format", "a leg with boxes has no generators")
    require(not (is_boxed and "metrics" in leg), "format", "a leg with boxes has no 'metrics'")
    return shared


def require_keys_in_place(segment: Segment) -> None:
    """A stiff step has 'lines' if its leg has generators, and else 'weights'. No rule would read the other."""
    unread = "weights" if segment.form.shape.generators else "lines"
    require(unread not in segment.record["witness"]["stiff"], "format", f"{unread!r} has no place in this stiff step")


def with_shared_metrics(records: list[Record], metrics: list[Any]) -> list[Record]:
    """Where the `A` of a set is an index, that matrix takes its place."""
    indices = [record["A"] for record in records if type(record["A"]) is int]
    require(set(indices) == set(range(len(metrics))), "format", "the sets must use each of 'metrics', and no other")
    shared = [numbers([matrix], "metrics", len(matrix), len(matrix))[0] for matrix in metrics]
    return [record | {"A": shared[record["A"]]} if type(record["A"]) is int else record for record in records]


def coefficients_of_stiff_step(model: Dynamics, form: StepForm) -> int:
    """The result is how many coefficients one segment holds in memory, beside the series of the field."""
    n = len(model.states)
    field = sparse_field(model, (), by_parts=bool(form.stiff.blocks))
    rows = len(field.values.outputs)
    tape = field.derivatives.tape
    series = (form.orders.jacobian + 1) * (len(tape.nodes) + len(tape.outputs)) * form.sketch.size
    series += (form.stiff.order + 1) * 2 * rows * form.shape.size
    matrices = (form.orders.jacobian + form.orders.gradient + 1) * form.sketch.size if form.stiff.blocks else 1
    generators = form.shape.generators
    mixing = 4 * (generators + n) * (generators + n * form.shape.size // (1 + generators)) if generators else 0
    return series + matrices * (7 * n + rows) * (n + len(model.inputs)) + mixing


def centers_of(steps: Steps) -> tuple[Interval, Interval]:
    """The result has the centres of the sets at the start and at the end, whose matrices stay unread."""
    records, starts = distinct_sets(steps.segments)
    centers = read_polynomials(records, steps.n, steps.basis.size)
    return centers[starts], centers[starts + 1]
