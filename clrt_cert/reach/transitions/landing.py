"""Turns the image of an arrival into the first set of a stage, and makes the links that the rule `landing` checks.

The gaps of the image are a ball plus a box, and the first set's error is one ellipsoid. The *sum lemma* of
docs/certificate.md gives an ellipsoid around such a sum, for any positive weights of its parts.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.sets import ReachSet
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.ellipsoids import Ellipsoid, ellipsoid_around

from .events import Name
from .heuristics import IMAGES
from .images import Gap, JumpImage
from .proofs import Proof
from .records import Link

LARGEST_ERROR = 1e50  # beyond this, the checker's squares would overflow
WORST_INVERSE = 1e-4  # the relative error with which the ellipsoid's matrix may be inverted


@dataclass(frozen=True)
class TimeRescaling:
    """This says how a stage's own time runs, from `begin` to about `end`, and what the stage is for.

    The rate of the model's time to the stage's is its *pace*, and differs from run to run, so that all can come to
    their event together. With the kind "none" it is 1. With "given" it is a polynomial in ξ, and with "due" it is such
    that every run reaches the next instant at the stage's end.
    """

    kind: str
    begin: Fraction
    end: Fraction
    is_punctual: bool = False  # whether every run that lasts to its end is then at the instant
    polynomial: Array | None = None  # if it is given
    forward: Proof = Proof()  # that the polynomial is not negative
    overshoot: float = 0.0  # a guess at how much longer it must go on for every run to leave
    ignores: frozenset[Name] = frozenset()  # the events that it leaves to other stages
    takes: int | None = None  # in a counterexample, the optional jump at its end
    surface: int | None = None  # the constraint function to whose zeros it brings the runs
    section: int | None = None  # or the section of a limit cycle


class BallAndBox(NamedTuple):
    """This is a gap in the states of the new stage: ball·u with ‖u‖ ≤ 1, plus a vector within ±box."""

    ball: Array
    box: Array


def first_set(
    image: JumpImage, pace: TimeRescaling, instant: Instant, rounding_margin: float, is_sharp: bool = False
) -> tuple[ReachSet, Array] | None:
    """Return the set, and the weights of the sum lemma; or None if the numbers overflow or degenerate.

    If it `is_sharp`, its errors are weighed beside each other and not beside the scale. A forecast may care about the
    error of a state that has no width, where the scale has a floor.
    """
    centre, scale = _centre_and_scale(image, pace, instant)
    parts = _parts(image.gaps, image, pace, instant)
    ball = max((part.ball for part in parts), key=lambda ball: float(np.linalg.norm(ball / scale[:, None])))
    widths = np.max([np.linalg.norm(part.ball, axis=1) for part in parts], 0)
    sizes = abs(centre).sum(1)
    rounding = rounding_margin * PAD * sizes if is_sharp else rounding_margin * 8 * PAD * (sizes + scale)
    box = np.max([part.box for part in parts], 0) + IMAGES.thinnest * widths + rounding + FLOOR
    if len(parts) > 1:  # the box takes what the other balls differ by
        others = [
            np.linalg.norm(part.ball - ball, axis=1) if part.ball.shape == ball.shape else widths for part in parts
        ]
        box += np.max(others, 0)

    units = widths + box if is_sharp else scale
    shares = np.append(np.linalg.norm(ball / units[:, None]), box / units)
    weights = shares / shares.sum() + IMAGES.least_weight
    if not (np.isfinite(weights).all() and np.isfinite(centre).all()):
        return None
    try:
        around = ellipsoid_around(_columns(BallAndBox(ball, box), weights), lambda _: 0.0)
    except (np.linalg.LinAlgError, ValueError):
        return None
    radius = max(around.radius, *(_needed_radius(around, part, weights, rounding_margin) for part in parts))
    error = Ellipsoid.of(around.metric, around.shape / around.radius, radius)
    if not (error.inverse_error < WORST_INVERSE and error.hull.sum() < LARGEST_ERROR):
        return None
    return ReachSet(image.basis.shape, image.basis.ball, centre, error), weights


def fits(
    gaps: list[Gap], image: JumpImage, pace: TimeRescaling, instant: Instant, first: ReachSet, weights: Array
) -> bool:
    """Tell whether an existing first set has room for those gaps from its centre."""
    parts = _parts(gaps, image, pace, instant)
    return all(_needed_radius(first.error, part, weights, 1.0) <= first.error.radius for part in parts)


def link_for(gap: Gap, pace: TimeRescaling, weights: Array, calm: Proof | None) -> Link:
    """Return the gap's link into a stage with that rescaling. Its frame has a column for each state of the stage."""
    frame = gap.link.frame
    if frame is not None:
        frame = frame[:, :-1] if pace.kind == "none" else np.column_stack([frame, np.zeros(len(frame))])
    return replace(gap.link, frame=frame, weights=weights, calm=calm)


def _centre_and_scale(image: JumpImage, pace: TimeRescaling, instant: Instant) -> tuple[Array, Array]:
    """A stage without a rescaling drops the row of time. Any other keeps it as its clock, and adds the pace."""
    if pace.kind == "none":
        return image.centre[:-1], image.scale[:-1]
    length = float(pace.end - pace.begin)
    time_left = instant.middle * (np.arange(image.basis.size) == 0) - image.centre[-1]
    row = time_left / length if pace.polynomial is None else pace.polynomial
    return np.vstack([image.centre, row]), np.append(image.scale, image.scale[-1] / length)


def _parts(gaps: list[Gap], image: JumpImage, pace: TimeRescaling, instant: Instant) -> list[BallAndBox]:
    """A pace that is due follows from the time, and so shares its error. One that is given has none."""
    if pace.kind == "none":
        return [BallAndBox(gap.ball[:-1], gap.box[:-1]) for gap in gaps]
    factor = 1 / float(pace.end - pace.begin) if pace.kind == "due" else 0.0
    times = abs(instant.middle) + float(abs(image.centre[-1]).sum())
    rounding = float(instant.high - instant.low) + 16 * PAD * times
    return [
        BallAndBox(
            ball=np.vstack([gap.ball, -factor * gap.ball[-1]]),
            box=np.append(gap.box, factor * (gap.box[-1] * 1.001 + rounding)),
        )
        for gap in gaps
    ]


def _columns(part: BallAndBox, weights: Array) -> Array:
    """Return a matrix whose image of the unit ball holds the sum, by the sum lemma."""
    of_ball = part.ball / np.sqrt(weights[0])
    of_box = np.diag(part.box / np.sqrt(weights[1:]))
    return np.hstack([of_ball, of_box]) * np.sqrt(weights.sum())


def _needed_radius(error: Ellipsoid, part: BallAndBox, weights: Array, rounding_margin: float) -> float:
    """Return the radius that holds the part in that ellipsoid's metric, with room for the checker's rounding."""
    columns = error.metric @ _columns(part, weights)
    rounding = rounding_margin * 64 * PAD * np.linalg.norm(abs(error.metric) @ abs(part.ball)) / np.sqrt(weights[0])
    return float(np.sqrt(np.linalg.eigvalsh(columns @ columns.T)[-1]) * (1 + 1e-6 * rounding_margin) + rounding)
