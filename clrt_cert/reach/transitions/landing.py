"""The first set of a stage, from a chart and a pace, and the links into it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from clrt_cert.flow.sets import ReachSet
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.ellipsoids import Ellipsoid, ellipsoid_around

from .automaton import Name
from .images import Gap, JumpImage
from .proofs import Proof
from .records import Link

THINNEST, LEAST_WEIGHT = 1e-6, 1e-6


@dataclass(frozen=True)
class TimeRescaling:
    """How a stage's own time runs, from `begin` to about `end`, and what the stage is for."""

    kind: str  # "none", "given" or "due"
    begin: Fraction
    end: Fraction
    is_punctual: bool = False
    polynomial: Array | None = None  # if it is given
    forward: Proof = Proof()
    overshoot: float = 0.0  # a guess at how much longer it must go on for every run to leave
    ignores: frozenset[Name] = frozenset()
    takes: int | None = None
    surface: int | None = None  # the row that it brings them to
    section: int | None = None  # or the section of a limit cycle


def _in_new_states(gap: Gap, pace: TimeRescaling, rounding: float) -> tuple[Array, Array]:
    if pace.kind == "none":
        return gap.ball[:-1], gap.box[:-1]
    factor = 1 / float(pace.end - pace.begin) if pace.kind == "due" else 0.0
    return np.vstack([gap.ball, -factor * gap.ball[-1]]), np.append(gap.box, factor * (gap.box[-1] * 1.001 + rounding))


def _rounding(jump_image: JumpImage, instant: Instant) -> float:
    """Of the time that is left until the instant."""
    return float(instant.high - instant.low) + 16 * PAD * (
        abs(instant.middle) + float(abs(jump_image.centre[-1]).sum())
    )


def first_set(
    jump_image: JumpImage, pace: TimeRescaling, instant: Instant, rounding_margin: float, is_sharp: bool = False
) -> tuple[ReachSet, Array] | None:
    """With the weights of the sum lemma. None if the numbers overflow or degenerate."""
    centre, scale = jump_image.centre[:-1], jump_image.scale[:-1]
    if pace.kind != "none":
        length = float(pace.end - pace.begin)
        left = instant.middle * (np.arange(jump_image.basis.size) == 0) - jump_image.centre[-1]
        centre = np.vstack([jump_image.centre, left / length if pace.polynomial is None else pace.polynomial])
        scale = np.append(jump_image.scale, jump_image.scale[-1] / length)
    parts = [_in_new_states(gap, pace, _rounding(jump_image, instant)) for gap in jump_image.gaps]
    ball = max((ball for ball, _ in parts), key=lambda ball: float(np.linalg.norm(ball / scale[:, None])))
    widths = np.max([np.linalg.norm(ball, axis=1) for ball, _ in parts], 0)
    box = (
        np.max([box for _, box in parts], 0)
        + THINNEST * widths
        + rounding_margin * 8 * PAD * (abs(centre).sum(1) + (0 if is_sharp else scale))
        + FLOOR
    )
    if len(parts) > 1:
        box += np.max(
            [np.linalg.norm(other - ball, axis=1) if other.shape == ball.shape else widths for other, _ in parts], 0
        )
    sizes = np.append(np.linalg.norm(ball / scale[:, None]), box / scale)
    weights = sizes / sizes.sum() + LEAST_WEIGHT
    if not (np.isfinite(weights).all() and np.isfinite(centre).all()):
        return None
    try:
        around = ellipsoid_around(_columns(ball, box, weights), lambda _: 0.0)
    except (np.linalg.LinAlgError, ValueError):
        return None
    radius = max(around.radius, *(needed(around, ball, box, weights, rounding_margin) for ball, box in parts))
    error = Ellipsoid.of(around.metric, around.shape / around.radius, radius)
    states = ReachSet(jump_image.basis.shape, jump_image.basis.ball, centre, error)
    return (states, weights) if error.doubt < 1e-4 and error.hull.sum() < 1e50 else None


def _columns(ball: Array, box: Array, weights: Array) -> Array:
    return np.hstack([ball / np.sqrt(weights[0]), np.diag(box / np.sqrt(weights[1:]))]) * np.sqrt(weights.sum())


def needed(error: Ellipsoid, ball: Array, box: Array, weights: Array, rounding_margin: float) -> float:
    """The radius in that metric, with room for the checker's rounding."""
    image = error.metric @ _columns(ball, box, weights)
    rounding = rounding_margin * 64 * PAD * np.linalg.norm(abs(error.metric) @ abs(ball)) / np.sqrt(weights[0])
    return float(np.sqrt(np.linalg.eigvalsh(image @ image.T)[-1]) * (1 + 1e-6 * rounding_margin) + rounding)


def fits(
    gaps: list[Gap], jump_image: JumpImage, pace: TimeRescaling, instant: Instant, first: ReachSet, weights: Array
) -> bool:
    """Whether an existing first set has room for those gaps from its centre."""
    parts = (_in_new_states(gap, pace, _rounding(jump_image, instant)) for gap in gaps)
    return all(needed(first.error, ball, box, weights, 1.0) <= first.error.radius for ball, box in parts)


def link_for(gap: Gap, pace: TimeRescaling, weights: Array, calm: Proof | None) -> Link:
    """Its frame has a column for each state of the stage."""
    frame = gap.link.frame
    if frame is not None:
        frame = frame[:, :-1] if pace.kind == "none" else np.column_stack([frame, np.zeros(len(frame))])
    return replace(gap.link, frame=frame, weights=weights, calm=calm)
