"""A box that is carried beside a zonotope. Each face moves as fast as the greatest outward rate on it.

That is Müller's theorem on differential inequalities (Scott and Barton, Automatica 2013). It is exact for a monotone
system and cannot diverge where the field is bounded, so it holds where wide inputs meet a strong nonlinearity.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array

from . import networks
from .curves import product_bounds, reciprocal_bounds
from .heuristics import ZONOTOPES
from .relaxation import Layout
from .sets import as_stored

OUTWARD = np.array([-1.0, 1.0])  # of the lower and the upper face
ROUNDING = 1e-6  # relative, above that of single precision


class Ranges(NamedTuple):
    """These are the intervals of a program's arguments [box, term, argument] and outputs, with low or high last."""

    arguments: Array
    outputs: Array


def ranges_on(layout: Layout, boxes: Array) -> Ranges:
    """Evaluate a program by interval arithmetic, on boxes [box, state, low or high]."""
    program = layout.program
    variables = len(layout.of_variables)
    values = np.zeros((2, variables + len(program.terms), len(boxes)))  # middles and radii
    values[0, 0] = 1
    values[:, layout.states] = _middle_and_radius(*boxes.T)
    values[:, layout.states.stop : variables] = layout.inputs.T[..., None]
    arguments = np.zeros((2, 2, len(program.terms), len(boxes)))
    for kind, terms, call in program.layers:
        first, second = (_combined(program.argument_matrix[terms, side], values) for side in (0, 1))
        arguments[:, 0, terms] = first
        arguments[:, 1, terms] = second
        if call:
            found: tuple[Array, ...] = networks.ranges(call.network, call.entries, *_combined(call.arguments, values))
        elif kind == "curve":
            curves = [term.curve for term in program.terms[terms] if term.curve]
            found = tuple(np.stack([curve.range(*ends) for curve, *ends in zip(curves, *first, strict=True)], 1))
        else:
            found = product_bounds(first, second if kind == "product" else reciprocal_bounds(*second))
        values[:, variables + terms.start : variables + terms.stop] = _middle_and_radius(*found)
    return Ranges(arguments.transpose(3, 2, 1, 0), np.array(_combined(program.output_matrix, values)).T)


def _middle_and_radius(low: Array, high: Array) -> tuple[Array, Array]:
    middle = (low + high) / 2
    return middle, (high - middle) * (1 + ROUNDING) + ZONOTOPES.slack * abs(middle)


def _combined(matrix: Array, values: Array) -> tuple[Array, Array]:
    middle = matrix @ values[0]
    radius = abs(matrix) @ values[1]
    return middle - radius, middle + radius


class Faces(NamedTuple):
    """The faces [box, variable, low or high] move linearly from `start` to `end`. They serve only where `are_valid`."""

    start: Array
    end: Array
    are_valid: Array


def hull_of(boxes: Array, faces: Faces, lengths: Array) -> Array:
    """Return boxes that hold all states and the time throughout the step."""
    hull = boxes.copy()
    count = faces.start.shape[1]
    hull[:, :count] = OUTWARD * np.maximum(OUTWARD * faces.start, OUTWARD * faces.end)
    hull[:, -1, 1] += lengths
    return hull


def moved_faces(field: Layout, boxes: Array, lengths: Array, amplitudes: Array) -> Faces:
    """Find faces that no solution from those boxes crosses within a step.

    A face moves at the outward rate that was found on it, plus a margin. Where the rate falls quickly as the face moves
    out, as in a stiff state, a Newton step finds where it is 0.
    """
    count = len(field.program.outputs)
    widths = boxes[:, :count, 1:] - boxes[:, :count, :1]
    margin = ROUNDING * (abs(boxes[:, :count]) + amplitudes[:count, None]) + ZONOTOPES.room / 10 * widths
    known = OUTWARD * boxes[:, :count] + margin
    spans = lengths[:, None, None]

    def travels(start: Array, end: Array) -> Array:
        faces = Faces(OUTWARD * start, OUTWARD * end, np.zeros(0))
        return spans * _outward_rates(field, hull_of(boxes, faces, lengths), faces)

    travel = travels(known, known)
    probe = known + np.maximum(abs(travel) / 4, margin)
    decay = np.maximum(0, (travel - travels(probe, probe)) / (probe - known))
    is_stiff = decay > 1
    is_settling = is_stiff & (travel > 0)
    start = known + np.where(is_settling, travel / decay, 0)
    end = np.where(is_settling, start, known + travel / np.where(travel < 0, 1 + decay, 1))
    for _ in range(ZONOTOPES.face_rounds):
        start = as_stored(start)
        end = as_stored(end)
        travel = travels(start, end)
        lack = travel + ZONOTOPES.room * abs(travel) + margin / 10 - (end - start)
        if not (lack > 0).any():
            break
        push = np.where(lack > 0, ZONOTOPES.face_push * lack + margin, 0) / (1 + decay * is_stiff)
        start = start + push * is_stiff * (end >= start)
        end = end + push
    return Faces(OUTWARD * start, OUTWARD * end, (lack <= 0).all((1, 2)))


def _outward_rates(field: Layout, hull: Array, faces: Faces) -> Array:
    """Return the greatest outward rate [box, variable, low or high] on all that each face sweeps."""
    boxes, count, _ = faces.start.shape
    variables = np.arange(count)
    swept = np.tile(hull[:, None, None], (1, count, 2, 1, 1))
    ends = np.sort(np.stack([faces.start, faces.end], 3), 3)
    swept[:, variables, :, variables] = ends.swapaxes(0, 1)
    rates = ranges_on(field, swept.reshape(-1, *hull.shape[1:])).outputs.reshape(boxes, count, 2, count, 2)
    own = rates[:, variables, :, variables].swapaxes(0, 1)
    return np.asarray(OUTWARD * own[:, :, [0, 1], [0, 1]])
