"""The bounds of an expression in few states are sharpened by interval arithmetic on a grid over their box.

Only the boxes that decide its least and its greatest value are divided.
"""

from itertools import product

import numpy as np

from clrt_checker.api import Array, Interval, Tape, evaluate, in_reading_order

from .heuristics import BOUNDS

RATIONAL = ("input", "+", "-", "*", "square", "reciprocal")  # any other function is far slower to enclose


def sharpened(tape: Tape, boxes: Interval, values: Interval) -> Interval:
    """The `values` [box, output] hold the tape's outputs on those boxes of its inputs, and so does the result."""
    used = [index for index in in_reading_order(tape) if index < tape.inputs and boxes.rad[:, index].any()]
    parts = int(BOUNDS.grid_cells ** (1 / max(1, len(used))))
    if not used or parts < BOUNDS.least_grid_parts:
        return values
    low, high = values.low, values.high
    is_divided = np.zeros(len(low), bool)
    is_rational = all(tape.constant[index] or tape.nodes[index].op in RATIONAL for index in in_reading_order(tape))
    while is_divided.sum() < (BOUNDS.most_rational_grids if is_rational else BOUNDS.most_grids):
        outermost = np.nan_to_num(np.concatenate([low, -high], 1), nan=-np.inf).argsort(0)
        if is_divided[outermost[0]].all():
            break
        chosen = np.unique(outermost[: 1 + is_divided.sum() // 2])
        chosen = chosen[~is_divided[chosen]]
        is_divided[chosen] = True
        on_cells = evaluate(tape, _cells(boxes[chosen], used, parts)).reshape(len(chosen), -1, len(tape.outputs))
        low[chosen] = np.fmax(low[chosen], on_cells.low.min(1))
        high[chosen] = np.fmin(high[chosen], on_cells.high.max(1))
    return Interval.between(np.minimum(low, high), np.maximum(low, high))


def _cells(boxes: Interval, used: list[int], parts: int) -> Interval:
    """The result has the cells of each box in turn. Neighbours share their ends, so they cover it."""
    places = np.zeros((parts ** len(used), boxes.shape[1]))
    places[:, used] = list(product(range(parts), repeat=len(used)))
    counts = np.ones(boxes.shape[1])
    counts[used] = parts
    low, high = boxes.low[:, None], boxes.high[:, None]

    def cut(place: Array) -> Array:
        return np.where(place == counts, high, low + (high - low) * (place / counts)).reshape(-1, len(counts))

    first, last = cut(places), cut(places + 1)
    return Interval.between(np.minimum(first, last), np.maximum(first, last))
