"""Runs that have left a stage and are yet to be followed, and the ways of dividing them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from clrt_cert.expressions.decimals import is_decimal
from clrt_cert.model.automaton import DiscreteState
from clrt_cert.model.guards import Guards
from clrt_cert.model.logic import OFF, ON, both, narrowed
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import PAD, Array

from .clocks import Clocks
from .guidance import TimedGuidance
from .heuristics import TRANSITIONS
from .patches import Image, Patch
from .proofs import probes
from .records import Exit, Surface

PROBING_NODES = 4  # of a refutation that only tests whether a halving is worth making
HALVING_NODES = 12  # of the refutation of a half that has been made

Location = tuple[str, int, tuple[int, ...]]  # a discrete state without its count of jumps


@dataclass(frozen=True)
class Lineage:
    """A lineage is what runs bring with them from earlier stages, to guide the next. It is no part of the proof."""

    scale: Array  # for each state and for time, the width beside which an error is judged
    degree: int = 0  # of the centre's polynomials, or 0 until one has been chosen
    depth: int = 0  # the number of halvings so far
    history: tuple[tuple[float, str], ...] = ()  # about when each of the last jumps was, and the mode that it led to
    step: float | None = None  # the length of the last steps
    is_coarse: bool = False  # whether a box has been put around them
    multimode_stages: int = 0  # the number of stages in a row that were in several modes
    has_switched: bool = False  # whether they have been through a stage that `switches_for_long`
    is_gathered: bool = False  # whether they came to their `section` from none
    short_stages: int = 0  # the number of stages in a row that ended in next to no time, with no event
    choices: int = 0  # in a counterexample, the number of optional jumps that are behind it
    section: int | None = None  # the plane across a limit cycle to which their last stage has brought them
    guidance: TimedGuidance | None = None  # if only timed jumps have come since a forecast of their errors was made

    @property
    def whole_width(self) -> float:
        """This is about how many times wider the whole set is. A halving narrows it in only some directions."""
        return float(2 ** (self.depth / 3))


@dataclass(frozen=True, eq=False)
class Arrival:
    """An arrival is a symbolic state of the search: open exits whose runs are to enter the next stages together.

    Unless it is boxed, its exits follow each other in time, in one stage and on one cell of ξ. A boxed one may have
    any exits with one location, and its next set is a parallelotope around them.
    """

    exits: tuple[Exit, ...]
    lineage: Lineage
    is_boxed: bool = False
    frame: Array | None = None  # for its box, if the runs have drawn so close together that one loses little
    _images: dict[Exit, tuple[Image, Surface | None]] = field(default_factory=dict)

    @cached_property
    def discrete_state(self) -> DiscreteState:
        """This is the discrete state of its runs after their event, with the fewest jumps that any has made."""
        states = [one.event.after for one in self.exits if one.event.after]
        return states[0]._replace(jumps=min(state.jumps for state in states))

    @property
    def location(self) -> Location:
        """This is the mode, the next instant and the pending jumps. Arrivals that share them can be merged."""
        state = self.discrete_state
        return state.mode, state.phase, state.pending

    @cached_property
    def earliest(self) -> float:
        """This is a lower bound of the time of its runs."""
        return min(one.patch.earliest for one in self.exits)

    @property
    def latest(self) -> float:
        """This is an upper bound of the time of its runs, which must come from a stage."""
        return max(one.patch.latest for one in self.exits if isinstance(one.patch, Patch))

    @property
    def met(self) -> frozenset[str]:
        """These are the `eventually` properties that all its runs have met."""
        return frozenset.intersection(*(one.met for one in self.exits))

    @cached_property
    def time(self) -> Instant | None:
        """This is the time of all its runs, if they have one and it is a decimal, at which a stage can begin."""
        times = {one.time and (one.time.low, one.time.high) for one in self.exits}
        time = self.exits[0].time
        return time if len(times) == 1 and time and time.low == time.high and is_decimal(time.low) else None

    def clocks_in(self, modes: list[Guards]) -> Clocks:
        """Return the clocks on which all its runs would agree, in a stage with those modes."""
        shared = set.intersection(*(one.clocks_in(modes) for one in self.exits))
        return tuple(sorted(shared, key=lambda clock: clock[0]))

    def image(self, one: Exit) -> tuple[Image, Surface | None]:
        """Return the states and time of that exit's runs after the event, and the surface that was used for them."""
        if one not in self._images:
            self._images[one] = _image(one, None if self.is_boxed else self._slide)
        return self._images[one]

    @cached_property
    def _slide(self) -> tuple[int, Array] | None:
        """All exits get the same one, so that their images fit one polynomial."""
        return _slide(self.exits[len(self.exits) // 2])

    def halves(self, axis: int | None) -> list[Arrival]:
        """Divide it along an axis of its exits, or else between them. A half that holds no run is left out.

        Exits that are halved are replaced by their halves in their stage.
        """
        deeper = replace(self.lineage, depth=self.lineage.depth + 1)
        if axis is None:
            middle = len(self.exits) // 2
            return [Arrival(part, deeper, self.is_boxed) for part in (self.exits[:middle], self.exits[middle:])]
        sides = zip(*(_halved(one, axis) for one in self.exits), strict=True)
        kept = [tuple(one for one in side if not one.refutation) for side in sides]
        return [Arrival(side, deeper if all(kept) else self.lineage, self.is_boxed) for side in kept if side]

    @cached_property
    def half_empty_axis(self) -> int | None:
        """This is an axis of ξ along which one half holds no run, if there is one and it is cheap to find."""
        first = self.exits[0].patch
        if self.is_boxed or not isinstance(first, Patch) or len(self.exits) > 2:
            return None
        if len(first.cell) > TRANSITIONS.max_empty_halvings:
            return None
        points = np.vstack([feasible_points(one)[:, : first.start.axes] for one in self.exits])
        for axis in range(first.start.axes):
            for side, sign in enumerate((-1, 1)):
                if not (sign * points[:, axis] >= 0).any() and self._is_refuted_on(axis, side):
                    return axis
        return None

    def _is_refuted_on(self, axis: int, side: int) -> bool:
        halves = ((one.patch.halved(axis)[side], one.event.fact) for one in self.exits)
        return all(half.rows.refutation(fact, nodes=PROBING_NODES) for half, fact in halves)


def feasible_points(one: Exit) -> Array:
    """Return the sample points of its patch that may hold a run. If hardly any do, return those that come nearest."""
    points, monomials = probes(one.patch.terms)
    rows = one.patch.rows
    for slack in TRANSITIONS.sampling_slacks:
        relaxed = replace(rows, errors=rows.errors + slack * np.ptp(rows.ranges, axis=0)) if slack else rows
        found = points[relaxed.may_hold(one.event.fact, monomials)]
        if len(found) > TRANSITIONS.few_points:
            break
    return found


def is_crossing(one: Exit) -> bool:
    """Tell whether its runs are on a surface, where no sample point lies."""
    return ON in (narrowed(one.event.fact, one.patch.rows.masks) or ())


def at_runs(one: Exit) -> Array:
    """Return the monomials' values [term, point] at sample points that stand for its runs, if any do.

    The whole patch of a crossing is close to its runs. One at the rim of a window mostly is not.
    """
    _, monomials = probes(one.patch.terms)
    may_hold_run = one.patch.rows.may_hold(one.event.fact, monomials)
    if may_hold_run.sum() > TRANSITIONS.few_probes:
        return monomials[:, may_hold_run]
    return monomials if is_crossing(one) else one.patch.terms.at(feasible_points(one)).T


def arrivals_from(exits: list[Exit], lineage: Lineage) -> list[Arrival]:
    """Group the open ones among the exits of a stage. A window that spans several steps is one arrival."""
    groups: dict[object, list[Exit]] = {}
    for one in exits:
        patch = one.patch
        if one.is_open and isinstance(patch, Patch):
            monomials = (patch.start.shape, id(patch.start.absorbed))
            groups.setdefault(
                (patch.monitor, one.moment, one.event.name, patch.sides, patch.cell, monomials), []
            ).append(one)
    return [Arrival(window, lineage) for group in groups.values() for window in _windows(group)]


def _windows(exits: list[Exit]) -> list[tuple[Exit, ...]]:
    """Divide exits that follow each other in time wherever there is a long gap between two."""
    begins, ends = zip(*(one.patch.times for one in exits), strict=True)
    long_gap = TRANSITIONS.gap_between_arrivals * (ends[-1] - begins[0])
    cuts = [index for index in range(1, len(exits)) if begins[index] - ends[index - 1] > long_gap]
    return [tuple(exits[first:beyond]) for first, beyond in pairwise([0, *cuts, len(exits)])]


def _halved(one: Exit, axis: int) -> list[Exit]:
    halves = [
        replace(one, patch=patch, links=[], refutation=patch.rows.refutation(one.event.fact, HALVING_NODES), whole=one)
        for patch in one.patch.halved(axis)
    ]
    one.replace_by(halves)
    return halves


def _slide(one: Exit) -> tuple[int, Array] | None:
    """Return a row that the event makes 0, and the multiples of it which take time out of the image."""
    patch = one.patch
    if patch.is_instant or not isinstance(patch, Patch):
        return None
    masks = narrowed(one.event.fact, patch.rows.masks) or ()
    terms = patch.start.basis.size
    for row, mask in enumerate(masks[: patch.monitor.base]):
        if mask != ON or not patch.monitor.guards.is_surface(row):
            continue
        points = feasible_points(one)
        middle = points.mean(0) if len(points) else np.zeros(points.shape[1])
        linear_in_time = patch.image(one.event.reset, row).polynomials[:, terms : 2 * terms]
        rates = patch.start.basis.at(np.vstack([middle, points])[:, :-1]) @ linear_in_time.T  # the row's comes last
        at_middle = rates[0]
        slopes = rates[:, -1] * np.sign(at_middle[-1])
        if slopes.min() > TRANSITIONS.least_slope * slopes.max() > 0 and np.isfinite(rates).all():
            return row, -at_middle[:-1] / at_middle[-1]
    return None


def _image(one: Exit, slide: tuple[int, Array] | None) -> tuple[Image, Surface | None]:
    surface = None
    if slide is not None:
        row, factors = slide
        if proof := one.patch.rows.refutation(both(one.event.fact, (row, OFF))):
            surface = Surface(row, factors, proof)
    if surface is None:
        image = one.patch.image(one.event.reset)
    else:
        sliding = np.column_stack([np.eye(len(surface.slide)), surface.slide])
        image = one.patch.image(one.event.reset, surface.row).mapped(sliding)
    if time := one.time:  # the last row is then that time, whatever the patch says
        for part in (image.polynomials, image.slopes, image.slope_radii):
            part[-1] = 0
        image.polynomials[-1, 0] = time.middle
        image.errors[-1] = float(time.high - time.low) + PAD * abs(time.middle)
    return image, surface
