"""Bounds on all z ≥ 0 with z' ≤ M·z + D over a step, a little above those of the checker."""

from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import FLOOR, UNIT, Array

SMALL, TERMS, TAIL, MAX_HALVINGS = 1 / 256, 7, 2e-18, 46
ROOM = 1.005  # for the rates that the checker finds


class Bounds(NamedTuple):
    """Each is [coordinate, case]."""

    end: Array
    peak: Array


def compared(rates: Array, start: Array, forcing: Array, rounding_margin: float) -> Bounds | None:
    """By squaring the exponential of a short span. None if the rates are too large."""
    n, size = len(rates), 1.05 * abs(rates).sum(1).max() / SMALL
    if not size < 2**MAX_HALVINGS:
        return None
    halvings, ones = max(0, int(np.frexp(size)[1])), np.eye(n)
    rounding, span = 1 + 8 * (n + 8) * UNIT * rounding_margin**0.5, 2.0**-halvings
    shifted, widest = abs(rates * span + SMALL * ones), ones
    for k in reversed(range(1, TERMS)):
        widest = ones + shifted @ widest / k
    widest = (widest + TAIL) * rounding**2
    exponential, free, forced = widest * np.exp(-SMALL), widest @ start, span * widest @ forcing
    if halvings and size < 1.15 * 2 ** (halvings - 1):  # the checker's first span may be twice as long
        free, forced = widest @ free, widest @ forced
    for _ in range(halvings):
        free, forced = np.maximum(free, exponential @ free), forced + exponential @ forced
        exponential = exponential @ exponential * rounding + 1e-140
    forced = forced * ROOM + FLOOR
    bounds = Bounds(exponential @ start * rounding + forced, free * ROOM + forced)
    return bounds if bounds.peak.max() < 1e100 else None
