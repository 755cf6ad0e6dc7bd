"""Dividing an initial set that is too wide for one step. Only first steps are tried, so failure costs little."""

from dataclasses import replace

import numpy as np

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array, radii, to_balls
from clrt_cert.numerics.cells import Cell, cell_box, halves
from clrt_cert.reach.simulation.trajectories import Evaluator, sample
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .attempts import build_piece
from .jobs import Job, Piece
from .problem import Problem

MAX_DEPTH = 24
SAMPLES = 60


def startable_pieces(problem: Problem, whole: Piece, budget: Budget) -> tuple[list[Piece], list[Cell]] | Stop:
    """Pieces of one step each, and the cells outside the initial set; or the reason why there are none."""
    failed, pieces, outside = [whole], list[Piece](), list[Cell]()
    while failed:
        parent = failed.pop()
        assert parent.stop is not None
        if parent.stop.final or parent.stop.from_outside or _hopeless(problem, parent.cell):
            return parent.stop
        if len(pieces) + len(failed) + 2 > problem.settings.max_pieces:
            return (
                parent.stop
                if parent.stop.cause in (Cause.UNDEFINED, Cause.START)
                else replace(parent.stop, cause=Cause.PIECES)
            )
        axis = _guilty_axis(problem, parent.cell, parent.stop)
        for cell in halves(parent.cell, axis):
            if problem.region.misses(cell):
                outside.append(cell)
                continue
            half = build_piece(problem, Job(cell, [], problem.model.horizon[0]), budget.quiet(), steps=1)
            (pieces if half.segments else failed).append(half)
    return sorted(pieces, key=lambda piece: piece.cell), outside


def _hopeless(problem: Problem, cell: Cell) -> bool:
    """Whether the cell cannot be divided, or holds a start at which the field is not smooth."""
    region, field = problem.region, problem.field
    if not region.axes.size or len(cell) >= MAX_DEPTH:
        return True
    starts = region.starts(sample(region, SAMPLES, np.random.default_rng(0), cell))
    values = Evaluator(field.tape, field.outputs + field.jacobian)(float(problem.model.horizon[0]), starts.T)
    return not (np.isfinite(values).all() and np.isfinite(starts).all())


def _guilty_axis(problem: Problem, cell: Cell, stop: Stop) -> int:
    """The axis that adds most to the width of the obstacle's operand, or else to those of all nonlinear operations."""
    tape, region = problem.field.tape, problem.region.restricted(cell)
    nonlinear = [op for op in tape.operations[: problem.field.size] if op.args and op.kind not in ("add", "sub")]
    suspects = [tape.operations[stop.obstacle.index]] if stop.obstacle else nonlinear
    operands = [a for op in suspects if all(tape.varies[a] for a in op.args) for a in op.args]
    values = program.values(tape, operands or problem.field.outputs)

    def widths(scales: Array) -> Array:
        middle, reach = region.box(scales)
        if stop.cause is Cause.START:
            return reach
        return np.array(
            radii(values(to_balls(np.append(middle, float(problem.model.horizon[0])), np.append(reach, 0))))
        )

    axes = region.axes.shape[1]
    before = widths(np.ones(axes))
    gains = np.array([np.nansum(1 - widths(1 - halved / 2) / before) for halved in np.eye(axes)])
    return int((gains + 1e-6 * cell_box(cell, axes)[1]).argmax())  # among equals, the axis that has been halved least
