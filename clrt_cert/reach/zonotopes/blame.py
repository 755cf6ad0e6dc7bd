"""Blame divides the error of a set among its causes, so that a search knows what to refine.

The blame of a node is an array [row, cause] in the units of the rows. It moves with the flow, so an error in a state
that decays quickly is soon forgotten. The causes are the axes of the initial set, and then those of `Blame`.
"""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from clrt_cert.flow.zonotope.sets import TINY, Zonotope, Zonotopes, size, times
from clrt_cert.numerics.balls import Array

OTHER_GENERATORS = -2  # among the immediate causes of a new error, which are the axes, these, and the step's length


class Blame(IntEnum):
    """These are the places of the causes of error that are no axis of the initial set."""

    INPUTS = -3  # by widening the set on which the terms are relaxed
    STEPS = -2  # their length
    REDUCTION = -1  # of the number of generators, or of branches


def other_widths(sets: Zonotope | Zonotopes, axes: int) -> Array:
    """Return the half-width of each row that is due to no axis. It is made of errors and of the inputs' effect."""
    return np.asarray(size(sets.matrix[..., 1 + axes :]) + sets.box)


def carried(blame: Array, maps: Array, before: Array, after: Array) -> Array:
    """Return the blame after linear maps. It cancels as much as those other widths do."""
    magnitudes = abs(maps)
    return np.asarray((magnitudes @ blame) * np.fmin(1, after / (times(magnitudes, before) + TINY))[..., None])


def traced_back(errors: Array, blame: Array, widths: Array, scales: Array) -> Array:
    """Return new errors [row, immediate cause] by their first causes.

    What is due to the other generators goes to whatever has made those. Of their `widths`, that is the
    inputs as far as the set's blame does not explain them.
    """
    shares = (blame / scales[..., None]).sum(-2)
    shares[..., Blame.INPUTS] += (np.maximum(widths - blame.sum(-1), 0) / scales).sum(-1)
    traced = errors[..., OTHER_GENERATORS, None] * (shares / (shares.sum(-1, keepdims=True) + TINY))[..., None, :]
    traced[..., : Blame.INPUTS] += errors[..., :OTHER_GENERATORS]
    traced[..., Blame.STEPS] += errors[..., -1]
    return np.asarray(traced)
