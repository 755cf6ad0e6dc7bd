"""A box witness shows the rule 'tube' for a diagonal metric, so that a large system needs no whole matrix."""

import numpy as np

from ...arithmetic.interval import Array, Interval
from ...format.certificate import column
from ...format.steps import Slack, Steps


def check_box_tube(steps: Steps, motion: Interval) -> Slack:
    """Each segment's ellipsoid holds the box around its motion."""
    stated = column([segment.record for segment in steps.segments], "Delta")
    return steps.confirm("tube", "Δ", box_radius(steps, motion), stated)


def box_radius(steps: Steps, motion: Interval) -> Array:
    """The result is the distance to the farthest corner of the motion's range, in a diagonal metric."""
    tubes = [segment.record["tube"] for segment in steps.segments]
    diagonal = column(tubes, "A", steps.n)
    offset = steps.monomials.range(motion) - Interval(column(tubes, "center", steps.n))
    return np.where(diagonal.all(1), (Interval(diagonal) * offset).length(), np.nan)


def semi_axes(steps: Steps) -> Array:
    """The result has the semi-axes [segment, state] of the ellipsoids, in ordinary floating point."""
    records = [segment.record for segment in steps.segments]
    return column(records, "Delta")[:, None] / column([record["tube"] for record in records], "A", steps.n)
