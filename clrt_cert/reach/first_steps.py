"""Dividing an initial set that is too wide for one step. Only first steps are tried, so a failure costs little."""

from dataclasses import replace

import numpy as np

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array, radii, to_balls
from clrt_cert.numerics.cells import Cell, cell_box, halves
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop
from clrt_cert.simulation.evaluation import Evaluator

from .cover import UNFINISHED, Cover
from .heuristics import REACH
from .jobs import Job, Piece
from .piece_flow import build_piece
from .problem import Problem

TIE_BREAK = 1e-6  # among axes that gain equally, this weight prefers the one that has been halved least


def startable_pieces(problem: Problem, whole: Piece, claims: list[str], budget: Budget) -> Cover | Stop:
    """Return a cover whose pieces have one step each, or the reason why there is none. `whole` has failed."""
    failed = [whole]
    started: list[Piece] = []
    outside: list[Cell] = []
    while failed:
        parent = failed.pop()
        stop = parent.stop
        assert stop is not None
        if stop.final or stop.from_outside or _is_hopeless(problem, parent.cell):
            return stop
        if len(started) + len(failed) + 2 > problem.settings.max_pieces:
            return stop if stop.cause in (Cause.UNDEFINED, Cause.START) else replace(stop, cause=Cause.PIECES)
        for cell in halves(parent.cell, _axis_to_blame(problem, parent.cell, stop)):
            if problem.region.misses(cell):
                outside.append(cell)
                continue
            half = build_piece(problem, Job(cell, claims, problem.model.horizon[0]), budget.quiet(), steps=1)
            if half.segments:
                started.append(replace(half, stop=UNFINISHED))
            else:
                failed.append(half)
    return Cover(tuple(sorted(started, key=lambda piece: piece.cell)), tuple(outside))


def _is_hopeless(problem: Problem, cell: Cell) -> bool:
    """Tell whether the cell cannot be divided, or holds a start at which the field is not smooth."""
    region = problem.region
    field = problem.field
    if not region.axes.size or len(cell) >= REACH.max_halvings_at_start:
        return True
    starts = region.starts(region.sample(REACH.sampled_starts, np.random.default_rng(0), cell))
    values = Evaluator(field.tape, field.outputs + field.jacobian)(float(problem.model.horizon[0]), starts.T)
    return not (np.isfinite(values).all() and np.isfinite(starts).all())


def _axis_to_blame(problem: Problem, cell: Cell, stop: Stop) -> int:
    """Return the axis that most widens the operand of the obstacle, or else those of all nonlinear operations."""
    tape = problem.field.tape
    region = problem.region.restricted(cell)
    begin = float(problem.model.horizon[0])
    if stop.obstacle:
        suspects = [tape.operations[stop.obstacle.index]]
    else:
        suspects = [op for op in tape.operations[: problem.field.size] if op.args and op.kind not in ("add", "sub")]
    operands = [operand for op in suspects if all(tape.varies[index] for index in op.args) for operand in op.args]
    evaluate = program.values(tape, operands or problem.field.outputs)

    def widths(scales: Array) -> Array:
        middle, half_widths = region.box(scales)
        if stop.cause is Cause.START:
            return half_widths
        return np.array(radii(evaluate(to_balls(np.append(middle, begin), np.append(half_widths, 0)))))

    axes = region.axes.shape[1]
    before = widths(np.ones(axes))
    gains = np.array([np.nansum(1 - widths(1 - halved / 2) / before) for halved in np.eye(axes)])
    _, cell_widths = cell_box(cell, axes)
    return int((gains + TIE_BREAK * cell_widths).argmax())
