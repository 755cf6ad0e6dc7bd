"""The directions of a box around runs that have drawn together. A frame is the matrix whose rows they are."""

import numpy as np

from clrt_cert.model.model import Model
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.transitions.boxes import axes_for

from .heuristics import FIXPOINT

VARYING = 100  # a constant varies among the runs if they spread over so many times the least width


def constants_in(model: Model, mode: str) -> Array:
    """Tell for each state whether it is a constant, or is frozen in that mode."""
    return np.array([model.is_constant(state) or state in model.frozen.get(mode, ()) for state in model.states])


def without_constants(is_constant: Array, offsets: Array, units: Array) -> Array:
    """Return a matrix that takes from each state of those points [state, point] what is linear in the constants."""
    shear = np.eye(len(units))
    varies = is_constant & (np.ptp(offsets, axis=1) > VARYING * FIXPOINT.least_width * units)
    if varies.any() and not is_constant.all():
        regressors = np.column_stack([offsets[varies].T, np.ones(offsets.shape[1])])
        coefficients = np.linalg.lstsq(regressors, offsets[~is_constant].T, rcond=None)[0]
        shear[np.ix_(~is_constant, varies)] = -coefficients[:-1].T
    return shear


def frame_for(is_constant: Array, offsets: Array, units: Array) -> Array:
    """Return a frame for those points. Each constant has an axis of its own, along which the other states follow it."""
    shear = without_constants(is_constant, offsets, units)
    rest = shear @ offsets
    turned, _ = axes_for(rest, ~is_constant, np.maximum(np.ptp(rest, axis=1), FIXPOINT.least_width * units))
    return np.vstack([turned @ shear, np.eye(len(units))[is_constant]])
