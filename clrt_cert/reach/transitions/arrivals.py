"""Runs that have left a stage and are yet to be followed, and the ways of dividing them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from clrt_cert.expressions.decimals import is_decimal
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import PAD, Array

from .automaton import DiscreteState
from .clocks import Clocks
from .guards import Guards
from .logic import OFF, ON, both, narrowed
from .patches import Image, Patch
from .proofs import probes
from .records import Exit, Surface

FEW_POINTS, FEW_PROBES = 7, 3
MOST_IDLE = 12  # halvings that only cut off what holds no run
STEEP = 0.2  # the least slope of a surface's row in time, relative to its greatest, for runs to slide onto it


@dataclass(frozen=True)
class Lineage:
    """What the runs bring with them from earlier stages. None of it is part of the proof."""

    scale: Array  # for each state and time, the width beside which an error is judged
    degree: int = 0  # 0 until one has been chosen
    depth: int = 0  # halvings so far
    history: tuple[tuple[float, str], ...] = ()  # about when each of the last jumps was, and where it led
    step: float | None = None
    is_coarse: bool = False  # whether a box has been put around them
    blends: int = 0  # stages in a row that were in several modes
    is_gathered: bool = False  # whether they came to that section from none
    creeps: int = 0  # stages in a row that ended in next to no time, with no event
    choices: int = 0  # in a counterexample, the optional jumps that are behind it
    section: int | None = None  # of a limit cycle, to which their last stage has brought them


@dataclass(frozen=True, eq=False)
class Arrival:
    """Unless it is `boxed`, its exits follow each other in time, in one stage and on one cell of ξ."""

    exits: tuple[Exit, ...]
    lineage: Lineage
    is_boxed: bool = False
    frame: Array | None = None  # for its box, if the runs have drawn so close together that one loses little
    _images: dict[Exit, tuple[Image, Surface | None]] = field(default_factory=dict)

    @cached_property
    def discrete_state(self) -> DiscreteState:
        afters = [one.event.after for one in self.exits if one.event.after]
        return afters[0]._replace(jumps=min(after.jumps for after in afters))

    @cached_property
    def earliest(self) -> float:
        return min(one.patch.earliest for one in self.exits)

    @property
    def met(self) -> frozenset[str]:
        return frozenset.intersection(*(one.met for one in self.exits))

    @cached_property
    def time(self) -> Instant | None:
        """That of all its runs, if they have one and a stage can begin at it."""
        times = {one.time and (one.time.low, one.time.high) for one in self.exits}
        time = self.exits[0].time
        return time if len(times) == 1 and time and time.low == time.high and is_decimal(time.low) else None

    def clocks_in(self, modes: list[Guards]) -> Clocks:
        """Those on which all its runs would agree in a stage with those modes."""
        shared = set.intersection(*(one.clocks_in(modes) for one in self.exits))
        return tuple(sorted(shared, key=lambda clock: clock[0]))

    def image(self, one: Exit) -> tuple[Image, Surface | None]:
        """The states and time after the event."""
        if one not in self._images:
            self._images[one] = _image(one, None if self.is_boxed else self._slide)
        return self._images[one]

    @cached_property
    def _slide(self) -> tuple[int, Array] | None:
        """One for all the exits, so that their images fit one polynomial."""
        return _slide(self.exits[len(self.exits) // 2])

    def halves(self, axis: int | None) -> list[Arrival]:
        """Along an axis of the exits, or else between them. A half that holds no run is refuted and left out."""
        lineage = replace(self.lineage, depth=self.lineage.depth + 1)
        if axis is None:
            middle = len(self.exits) // 2
            return [Arrival(part, lineage, self.is_boxed) for part in (self.exits[:middle], self.exits[middle:])]
        sides = zip(*(_halved(one, axis) for one in self.exits), strict=True)
        kept = [[one for one in side if not one.refutation] for side in sides]
        return [Arrival(tuple(side), lineage if all(kept) else self.lineage, self.is_boxed) for side in kept if side]

    def idle_axis(self) -> int | None:
        """One of ξ along which a half holds no run."""
        first = self.exits[0].patch
        if self.is_boxed or not isinstance(first, Patch) or len(self.exits) > 2 or len(first.cell) > MOST_IDLE:
            return None
        points = np.vstack([feasible_points(one)[:, : first.start.axes] for one in self.exits])
        for axis in range(first.start.axes):
            for side in (side for side in (0, 1) if not ((2 * side - 1) * points[:, axis] >= 0).any()):
                if all(one.patch.halved(axis)[side].rows.refutation(one.event.fact, nodes=4) for one in self.exits):
                    return axis
        return None


def feasible_points(one: Exit) -> Array:
    """If hardly any probe is one, those that come nearest."""
    (points, values), rows = probes(one.patch.terms), one.patch.rows
    for slack in (0, 0.03, 0.1):
        relaxed = replace(rows, errors=rows.errors + slack * np.ptp(rows.ranges, axis=0)) if slack else rows
        found = points[relaxed.may_hold(one.event.fact, values)]
        if len(found) > FEW_POINTS:
            break
    return found


def is_crossing(one: Exit) -> bool:
    """Whether its runs are on a surface, where no probe lies."""
    return ON in (narrowed(one.event.fact, one.patch.rows.masks) or ())


def at_runs(one: Exit) -> Array:
    """[term, point]: the monomials at probes that stand for its runs, if any do.

    The whole patch of a crossing is close to its runs. One at the rim of a window mostly is not.
    """
    values = probes(one.patch.terms)[1]
    is_real = one.patch.rows.may_hold(one.event.fact, values)
    if is_real.sum() > FEW_PROBES:
        return values[:, is_real]
    return values if is_crossing(one) else one.patch.terms.at(feasible_points(one)).T


def _halved(one: Exit, axis: int) -> list[Exit]:
    """They take its place."""
    patches = one.patch.halved(axis)
    halves = [
        replace(one, patch=patch, links=[], refutation=patch.rows.refutation(one.event.fact, 12)) for patch in patches
    ]
    place = one.owner.index(one)
    one.owner[place : place + 1] = halves
    return halves


def _slide(one: Exit) -> tuple[int, Array] | None:
    """A row that the event makes 0, and the multiple of it which takes time out of the image."""
    patch = one.patch
    if patch.is_instant or not isinstance(patch, Patch):
        return None
    masks, size = narrowed(one.event.fact, patch.rows.masks) or (), patch.start.basis.size
    for row in (row for row, mask in enumerate(masks[: patch.monitor.base]) if mask == ON):
        if patch.monitor.guards.is_surface(row):
            points = feasible_points(one)
            middle = points.mean(0) if len(points) else np.zeros(points.shape[1])
            rates = patch.image(one.event.reset, row).polynomials[:, size : 2 * size]
            values = patch.start.basis.at(np.vstack([middle, points])[:, :-1]) @ rates.T
            slopes = values[:, -1] * np.sign(values[0, -1])
            if slopes.min() > STEEP * slopes.max() > 0 and np.isfinite(values).all():
                return row, -values[0, :-1] / values[0, -1]
    return None


def _image(one: Exit, slide: tuple[int, Array] | None) -> tuple[Image, Surface | None]:
    proof = slide and one.patch.rows.refutation(both(one.event.fact, (slide[0], OFF)))
    if slide and proof:
        row, factors = slide
        image = one.patch.image(one.event.reset, row).mapped(np.column_stack([np.eye(len(factors)), factors]))
    else:
        image = one.patch.image(one.event.reset)
    if time := one.time:
        image.polynomials[-1], image.slopes[-1], image.doubt[-1] = 0, 0, 0
        image.polynomials[-1, 0], image.errors[-1] = time.middle, float(time.high - time.low) + PAD * abs(time.middle)
    return image, Surface(*slide, proof) if slide and proof else None


def arrivals_from(exits: list[Exit], lineage: Lineage) -> list[Arrival]:
    """The open ones among those of a stage. A window that spans several steps is one arrival."""
    groups: dict[object, list[Exit]] = {}
    for one in (one for one in exits if one.is_open and isinstance(one.patch, Patch)):
        assert isinstance(one.patch, Patch)
        groups.setdefault(
            (
                one.patch.monitor,
                one.moment,
                one.event.name,
                one.patch.sides,
                one.patch.start.shape,
                one.patch.start.absorbed and id(one.patch.start.absorbed),
            ),
            [],
        ).append(one)
    found = []
    for group in groups.values():
        lasted = group[-1].patch.times[1] - group[0].patch.times[0]
        gaps = [i for i, (a, b) in enumerate(pairwise(group), 1) if b.patch.times[0] - a.patch.times[1] > 0.2 * lasted]
        found += [Arrival(tuple(group[a:b]), lineage) for a, b in pairwise([0, *gaps, len(group)])]
    return found
