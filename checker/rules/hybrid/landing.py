"""The rule 'landing': each run that a link sends to a stage is in its first set, and is as the stage describes it.

See "The rule `landing`" in docs/stages.md. Steps 1 to 3 below are those of "The new axes" there.
"""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from ...arithmetic.basis import Basis, basis_of
from ...arithmetic.interval import UNIT, Array, Interval, at_most, total, up
from ...arithmetic.linear import identity, sum_lemma
from ...arithmetic.monomials import Monomials, constant_polynomial
from ...errors import Place, located, require
from ...format.certificate import Record, numbers
from ...format.steps import read_terminal
from ...problem.scope import Real
from ...problem.starts import enclosed
from .constraints import AT_LEAST_0, NOT_0, ConstraintFunctions, Sign, all_of, read_proof, read_proofs
from .events import DiscreteState, Event
from .patches import Image, Patch, conditions_in
from .stages import Link, Stage


def check_discrete_state(target: Stage, after: DiscreteState, met: frozenset[str]) -> None:
    """What the stage says of its runs' mode, next instant, jumps and met properties is true after the event."""
    require(after.mode in target.modes, "landing", "the stage is for another mode")
    require(after.phase == target.phase, "landing", "the stage is for another instant")
    require(after.pending == target.pending, "landing", "the stage has other jumps pending")
    require(target.jumps <= after.jumps, "landing", "the stage counts more jumps than its runs have made")
    with located(Place(property=min(target.met - met, default=None))):
        require(target.met <= met, "eventually", "the stage takes a property for met that may not be")


def check_landing(patch: Patch, event: Event, link: Link) -> None:
    """Each run that has the event on the patch is in the first set of the link's stage.

    The *gap* is the run's new state less the new centre. A *fresh* axis comes from no old one, and gets the value that
    absorbs its part of the gap. The rest of the gap must lie in the new ball.
    """
    target, record = link
    require(target.is_calm or "calm" not in record, "format", "only a link to a calm stage has the proof 'calm'")
    if target.is_calm:
        is_calm = patch.rows.refute(all_of(event.constraint, event.restless), read_proof(record.get("calm")))
        require(is_calm, "landing", "the stage is calm, but a run may land within an urgent guard")
    image = in_new_states(projected(patch, event, record), target, patch.time)
    basis = basis_of(target.first.shape)
    new = read_terminal(target.first, image.polynomials.shape[0])
    fresh = record.get("fresh", [])
    require_axes(record, basis, patch.rows.monomials)

    # A given pace is chosen to be what the centre says, so it leaves no gap.
    center = new.center.copy()
    if target.pace == "given":
        center[-1] = Interval.zeros(basis.size)
    fresh_terms = basis.linear_terms[fresh]
    directions = center[:, fresh_terms]
    center.mid[:, fresh_terms] = 0
    gap = replace(image, polynomials=image.polynomials - in_old_axes(center, basis, patch.rows.monomials, record))
    conditions = conditions_in(target, basis).copy()
    of_fresh = conditions[:, fresh_terms]
    conditions[:, fresh_terms] = Interval.zeros(*of_fresh.shape)
    conditions = in_old_axes(conditions, basis, patch.rows.monomials, record)

    # Step 1: the fresh axes get the values W·gap, which must be within ±1.
    if fresh:
        frame = Interval(numbers([record.get("frame")], "frame", len(fresh), center.shape[0])[0])
        check_fresh(patch, event, gap.mapped(frame).enclosure, record.get("inside", []))
        conditions = conditions + gap.mapped(of_fresh @ frame).enclosure
        gap = gap.mapped(identity(center.shape[0]) - directions @ frame)

    # Step 2: what is left of the gap is in the new ball.
    ball, box = gap.ball_and_box()
    reach = up(box + patch.rows.monomials.range(gap.polynomials).magnitude)
    (weights,) = numbers([record["weights"]], "weights", 1 + len(reach))
    needed = sum_lemma(new.metric @ ball, new.metric * Interval(reach), weights)
    require(at_most(needed, new.radius), "landing", f"needs δ ≥ {needed:.12g}, certificate has {new.radius:.12g}")

    # Step 3: the stage's conditions hold.
    require_at_least_0(patch, event, conditions, record.get("conditions", []), "a condition of the stage may fail")


def projected(patch: Patch, event: Event, record: Record) -> Image:
    """The result is the image Y: the states and time after the event.

    The link may name a row g that is 0 at the event, its `surface`. The result is then Y + slide·g, which equals Y for
    every run that has the event, and can have a tighter enclosure.
    """
    surface = record.get("surface")
    if surface is None:
        return patch.image(event.reset, None)
    require(surface < patch.guard_rows, "format", "'surface' names no row of the guards")
    is_on_it = patch.rows.refute(all_of(event.constraint, Sign(surface, NOT_0)), read_proof(record.get("on_surface")))
    require(is_on_it, "landing", "the event may happen off the surface")
    slide = numbers([record.get("slide")], "slide", len(event.reset)).T
    return patch.image(event.reset, surface).mapped(Interval(np.hstack([np.eye(len(slide)), slide])))


def in_new_states(image: Image, target: Stage, time: Real | None) -> Image:
    """The result is the image in the state variables of the new stage. `time` is that of all runs, if they share one.

    A stage without a pace has no state for the time, so all runs must enter at its start. Any other has a clock and a
    pace. If the pace is 'due', it is the time left until the instant, divided by the stage's length.
    """
    rows, terms = image.polynomials.shape
    if not target.is_paced:
        is_on_time = time == Real(target.times.low, target.times.low)
        require(is_on_time, "landing", "the runs do not all enter at the time at which the stage begins")
        return replace(image, polynomials=image.polynomials[:-1], slopes=image.slopes[:-1])
    polynomials = Interval.join([image.polynomials, Interval.zeros(1, terms)], 0)
    slopes = Interval.join([image.slopes, Interval.zeros(1, image.slopes.shape[1])], 0)
    clock = rows - 1
    if time is not None:
        polynomials[clock] = constant_polynomial(enclosed(time), terms)
        slopes[clock] = slopes[-1]  # a row of zeros, since a time that all runs share does not depend on their error
    if target.pace == "due":
        per_time = Interval.of(1 / (target.times.high - target.times.low))
        polynomials[-1] = (constant_polynomial(enclosed(target.instant.time), terms) - polynomials[clock]) * per_time
        slopes[-1] = -slopes[clock] * per_time
    return Image(polynomials, slopes, image.error)


def require_axes(record: Record, new: Basis, old: Monomials) -> None:
    """The link gives each new axis a value within its domain: an old axis, perhaps shrunk, or a fresh value, or 0."""
    axes = record["axes"]
    taken = [axis for axis in axes if axis is not None]
    require(len(axes) == new.axes, "format", "'axes' needs an entry for each new axis")
    require(len(set(taken)) == len(taken), "format", "'axes' takes an old axis twice")
    require(all(axis < old.axes for axis in taken), "format", "'axes' names no old axis")
    require(all(axes[axis] in old.ball for axis in new.ball), "landing", "the new axes may leave the ball")
    for axis in record.get("fresh", []):
        require(axis < new.axes and axes[axis] is None, "format", "a fresh axis must be a new one with no old one")
        require(new.linear_terms[axis] < new.size, "format", "a fresh axis has no term of its own")
    if "shrunk" in record:
        axis, offset, scale = read_shrunk(record)
        require(axis < new.axes and axes[axis] is not None, "landing", "only an old axis can be shrunk")
        require(axis not in new.ball, "landing", "an axis of the ball cannot be shrunk")
        require(abs(Fraction(offset)) + abs(Fraction(scale)) <= 1, "landing", "the shrunk axis may pass ±1")


def read_shrunk(record: Record) -> tuple[int, float, float]:
    """The result is the axis that a link shrinks, with its offset and scale."""
    offset, scale = numbers([record["shrunk"]["onto"]], "onto", 2)[0].tolist()
    return record["shrunk"]["axis"], offset, scale


def in_old_axes(p: Interval, new: Basis, old: Monomials, record: Record) -> Interval:
    """The result is the polynomials p, rewritten from the new axes in the old ones.

    A term that the old monomials lack is replaced by an interval of its size, which is added to the constant.
    """
    if "shrunk" in record:
        # Expanding (offset + scale·ξ)ᵏ rounds its coefficients. Their sizes add up to at most 1, which bounds the loss.
        rounding = 2 * UNIT * total(p.magnitude)
        p = new.substitute(p, *read_shrunk(record))
        p[:, 0] = p[:, 0].widen(rounding)
    places = places_among(new, old, tuple(record["axes"]))
    kept = places < old.size
    result = Interval.zeros(p.shape[0], old.size)
    result[:, places[kept]] = p[:, kept]
    result[:, 0] = result[:, 0].widen(total(p[:, ~kept].magnitude))
    return result


@lru_cache(maxsize=16)
def places_among(new: Basis, old: Monomials, axes: tuple[int | None, ...]) -> Array:
    """The result has the index of each new monomial among the old ones, or `old.size` if it is not among them."""
    places = np.zeros(new.size, int)
    for powers, axis in zip(new.exponents.T, axes, strict=True):
        for power in range(powers.max()):
            higher = powers > power
            places[higher] = old.size if axis is None else old.raised[axis, places[higher]]
    return places


def check_fresh(patch: Patch, event: Event, values: Interval, proofs: list[Record]) -> None:
    """The values of the fresh axes are within ±1. The proofs of all lower bounds come first, then the upper ones."""
    one = constant_polynomial(Interval(np.ones(1)), values.shape[1])
    require_at_least_0(patch, event, Interval.join([one + values, one - values], 0), proofs, "a fresh axis may pass ±1")


def require_at_least_0(patch: Patch, event: Event, rows: Interval, records: list[Record], otherwise: str) -> None:
    """Each of those rows is shown to be at least 0 wherever the event may happen."""
    for row, proof in enumerate(read_proofs(records, rows.shape[0])):
        require(patch.rows.least(rows[[row]], event.constraint, proof) >= 0, "landing", otherwise)


def check_forward(stage: Stage, states: int) -> None:
    """A given pace is not negative where the conditions hold."""
    basis = basis_of(stage.first.shape)
    rows = ConstraintFunctions(basis, Interval.zeros(0, basis.size), ()).extended(conditions_in(stage, basis))
    conditions = all_of(*(Sign(row, AT_LEAST_0) for row in range(len(rows.signs))))
    pace = read_terminal(stage.first, states).center[-1:]
    require(rows.least(pace, conditions, stage.forward) >= 0, "landing", "the pace may be negative")
