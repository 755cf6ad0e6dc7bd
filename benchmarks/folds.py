"""How far the true set is from any polynomial, by simulation alone."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Chebyshev

from clrt_cert import Model
from clrt_cert.model.compiling import compile_field
from clrt_cert.model.region import initial_region
from clrt_cert.numerics.balls import Array
from clrt_cert.simulation.trajectories import simulate
from clrt_checker.arithmetic.basis import MAX_EXPONENT

STARTS = 2**14
FEWEST = 4 * MAX_EXPONENT  # starts that tell whether a polynomial fits
CLOSE = 0.01  # of the spread


def pieces_needed(model: Model, time: float) -> tuple[int, bool]:
    """Into how many parts the diagonal of the initial box must be halved, and whether the starts were enough to tell.

    On each part, a polynomial of the highest degree that the checker allows comes close to the states at that time.
    """
    region = initial_region(model)
    along = np.linspace(-1, 1, STARTS)[:, None] * np.ones(region.axes.shape[1])
    runs = simulate(compile_field(model), region.starts(along), float(model.horizon[0]), np.array([time]))
    states = runs.states[..., 0]
    return _pieces(states, CLOSE * np.ptp(states, axis=1) + 1e-7)


def _pieces(states: Array, allowed: Array) -> tuple[int, bool]:
    places = np.arange(states.shape[1])
    misses = [abs(Chebyshev.fit(places, row, MAX_EXPONENT)(places) - row).max() for row in states]
    if (misses <= allowed).all():
        return 1, True
    if len(places) < 2 * FEWEST:
        return 2, False
    counts, resolved = zip(*(_pieces(half, allowed) for half in np.array_split(states, 2, 1)), strict=True)
    return sum(counts), all(resolved)
