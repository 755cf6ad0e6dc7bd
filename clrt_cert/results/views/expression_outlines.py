"""This draws expressions of the states, from their proved bounds during many short spans of time."""

from fractions import Fraction
from itertools import pairwise

import numpy as np

from clrt_cert.expressions.decimals import shortened
from clrt_cert.expressions.nodes import decimal
from clrt_cert.formats.notation.questions import Case, Quantity
from clrt_cert.results.bounds.polygons import intersections, pixel_size
from clrt_cert.results.bounds.search import HIGH, LOW, SIGNS, Polygons
from clrt_cert.results.queries import Queries, Request
from clrt_checker.api import Array, Span

from .heuristics import VIEWS

DIGITS = 3  # of the factors in a slanted direction
SLANTS = (1, -1, 2, -2, 1 / 2, -1 / 2)  # of those directions, in units of pixels


def bands(queries: Queries, quantity: Quantity, window: Span, mode: str | None) -> Polygons:
    """The result holds the quantity against time. It has a gap where no run is, or where it may be undefined."""
    spans = _divided(window, VIEWS.expression_columns)
    bounds = _bounds(queries, [quantity], spans, mode)[:, 0]
    times = np.array(spans, float)
    is_drawn = np.asarray(np.isfinite(bounds).all(1))
    shapes = []
    for run in np.split(np.arange(len(spans)), np.flatnonzero(np.diff(is_drawn)) + 1):
        if is_drawn[run[0]]:
            lower, upper = (np.column_stack([times[run].ravel(), side.repeat(2)]) for side in bounds[run].T)
            shapes.append(np.vstack([lower, upper[::-1]]))
    return shapes


def polygons(queries: Queries, x: Quantity, y: Quantity, window: Span, mode: str | None) -> Polygons:
    """The result has a convex polygon for each short span of time, in the plane of two quantities."""
    spans = _divided(window, VIEWS.expression_polygons)
    boxes = _bounds(queries, [x, y], spans, mode)
    is_drawn = np.asarray(np.isfinite(boxes).all((1, 2)))
    if not is_drawn.any():
        return []
    spans = [span for span, is_finite in zip(spans, is_drawn, strict=True) if is_finite]
    boxes = boxes[is_drawn]
    pixel = pixel_size(boxes[..., HIGH].max(0) - boxes[..., LOW].min(0), abs(boxes).max((0, 2)))
    factors = [shortened(slant * pixel[0] / pixel[1], DIGITS) for slant in SLANTS]
    slanted = _bounds(queries, [_sum(x, factor, y) for factor in factors], spans, mode)
    rows = np.array([[1, 0], [0, 1], *([1, float(factor)] for factor in factors)]) * pixel
    lengths = np.linalg.norm(rows, axis=1)
    directions = (rows[:, None] * SIGNS[:, None] / lengths[:, None, None]).reshape(-1, 2)
    lows = (np.concatenate([boxes, slanted], 1) * SIGNS / lengths[:, None]).reshape(len(spans), -1)
    return list(intersections(np.tile(directions, (len(spans), 1, 1)), lows) * pixel)


def _divided(window: Span, count: int) -> list[Span]:
    edges = [window.low + (window.high - window.low) * Fraction(part, count) for part in range(count + 1)]
    return [Span(*ends) for ends in pairwise(edges)] if window.low < window.high else [window]


def _bounds(queries: Queries, quantities: list[Quantity], spans: list[Span], mode: str | None) -> Array:
    return queries.during_each(spans, Request(quantities, mode, VIEWS.expression_tolerance))


def _sum(x: Quantity, factor: Fraction, y: Quantity) -> Quantity:
    pairs = [(one, other) for one in x.cases for other in y.cases]
    return Quantity("", tuple(Case(a.value + decimal(factor) * b.value, a.margins + b.margins) for a, b in pairs))
