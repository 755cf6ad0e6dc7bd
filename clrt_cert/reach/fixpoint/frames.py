"""The directions of a box around runs that have drawn together."""

import numpy as np

from clrt_cert.model.model import Model
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.transitions.boxes import axes_for

THINNEST = 2e-6  # relative to a state's unit


def constants_in(model: Model, mode: str) -> Array:
    """For each state, whether it is a constant or is frozen in that mode."""
    return np.array([model.is_constant(state) or state in model.frozen.get(mode, ()) for state in model.states])


def without_constants(is_constant: Array, offsets: Array, units: Array) -> Array:
    """A matrix that takes from each state of those points [state, point] what is linear in the constants."""
    shear = np.eye(len(units))
    varies = is_constant & (np.ptp(offsets, axis=1) > 100 * THINNEST * units)
    if varies.any() and not is_constant.all():
        known = np.column_stack([offsets[varies].T, np.ones(offsets.shape[1])])
        shear[np.ix_(~is_constant, varies)] = -np.linalg.lstsq(known, offsets[~is_constant].T, rcond=None)[0][:-1].T
    return shear


def frame_for(is_constant: Array, offsets: Array, units: Array) -> Array:
    """Each constant has an axis of its own, along which the other states follow it."""
    shear = without_constants(is_constant, offsets, units)
    rest = shear @ offsets
    turned = axes_for(rest, ~is_constant, np.maximum(np.ptp(rest, axis=1), THINNEST * units))[0]
    return np.vstack([turned @ shear, np.eye(len(units))[is_constant]])
