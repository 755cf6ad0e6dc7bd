"""This follows all runs from one cell of the initial set, in branches that divide at events and may be merged again."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, compress
from math import inf
from operator import not_

import numpy as np

from clrt_cert.certificate.encoding import MAX_BYTES
from clrt_cert.flow.zonotope import cuts
from clrt_cert.flow.zonotope.sets import Zonotope, size
from clrt_cert.flow.zonotope.step import Prediction
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.reach.findings import Halt
from clrt_cert.runtime.stops import Cause, Stop

from .blame import Blame
from .branch import Branch
from .claims import Claims
from .heuristics import SEARCH
from .moves import Effort, Mover
from .operations import Operations
from .scheduler import Request, Routine
from .signs import TooManySigns
from .timeline import Lowest
from .tracks import Clock, Event, Node, Track

BYTES_PER_TRACK = 100  # beside its hints, and enough to stay within the limit on brackets


@dataclass(frozen=True, eq=False)
class FollowedCell:
    """This is all that is known of the runs from one cell."""

    cell: Cell
    effort: Effort
    tracks: list[Track]
    lowest: list[Lowest]  # for each property
    halt: Halt | None  # if they have not been followed to the horizon
    blame: Array  # for the errors at the halt, or at the horizon
    final: Array  # [box, state, low or high]: these hold the runs at the horizon
    final_modes: list[str]  # of each of those
    may_end_early: bool
    events: set[Event]  # that its runs may have
    attempts: int  # at steps
    modes: set[str]  # in which it has taken steps
    effects: dict[str, float]  # how much each input has widened the sets
    price: float = 0.0  # the seconds that writing and checking it may take

    @cached_property
    def size(self) -> float:
        """This is the part of the checker's size limit that it takes up."""
        hints = sum(len(one) for track in self.tracks for one in track.hints)
        return (hints * 4 / 3 + BYTES_PER_TRACK * len(self.tracks)) / MAX_BYTES


def followed(operations: Operations, cell: Cell, effort: Effort, wanted: Mapping[str, float]) -> Routine[FollowedCell]:
    """Follow the runs from that cell. The earliest branches go first, so that those of one time wait for each other."""
    system = operations.system
    mover = Mover(operations, Claims(operations, wanted), effort, len(cell))
    waiting = yield from _started(mover, cell)
    while waiting:
        phase, time = min((node.phase, node.clock.latest) for node in waiting)
        system.enter_phase(phase)
        time += SEARCH.least_progress * system.duration
        is_due = [node.phase == phase and node.clock.earliest <= time for node in waiting]
        due = _merged_where_near(mover, list(compress(waiting, is_due)))
        waiting = list(compress(waiting, map(not_, is_due)))
        for nodes in (yield [_branch(mover, node) for node in due]):
            waiting += nodes
    blame = mover.final_blame if mover.halt_blame is None else mover.halt_blame
    final = np.reshape(mover.final, (-1, system.size, 2))
    return FollowedCell(
        cell=cell,
        effort=effort,
        tracks=mover.tracks,
        lowest=mover.claims.conclusions(),
        halt=mover.halt,
        blame=blame,
        final=final,
        final_modes=mover.final_modes,
        may_end_early=mover.claims.may_end_early,
        events=mover.events,
        attempts=mover.attempts,
        modes=mover.modes,
        effects=operations.effects,
    )


def _started(mover: Mover, cell: Cell) -> Routine[list[Node]]:
    system = mover.system
    model = system.model
    region = system.region.restricted(cell)
    start = Instant.of(model.horizon[0])
    clock = Clock(float(start.low), float(start.high)).widened()
    matrix = np.zeros((system.size, 1 + system.axes))
    matrix[:-1] = np.column_stack([region.origin, region.axes])
    matrix[-1, 0] = start.middle
    node = Node(
        track=mover.new_track(),
        states=Zonotope(matrix, np.append(region.rounding, clock.spread)),
        mode=model.first_mode,
        clock=clock,
        masks=system.first_masks,
        met=(-inf,) * len(model.properties),
        prediction=Prediction.none(system.field(model.first_mode)),
        step=SEARCH.first_step * system.duration,
        flow=np.eye(system.size),
        blame=np.zeros((system.size, system.axes + len(Blame))),
        is_due=system.instants[0].exact == start.exact,
    )
    hints = b""
    if system.has_start:
        node.states, hints, node.blame = yield Request(mover.operations.apply, system.start, (node.states, node.blame))
        if not np.isfinite(node.states.radius).all():
            mover.give_up(node, Stop(Cause.START))
            return []
    node.record("start", hints)
    return [node]


def _branch(mover: Mover, node: Node) -> Routine[list[Node]]:
    """Follow one branch. Events that come again and again while no time passes are taken for a loop.

    That is unless the limit on jumps will soon end it.
    """
    limit = mover.system.model.max_jumps
    ends_soon = limit is not None and limit - node.fewest_jumps <= SEARCH.most_instant_jumps
    if node.stalls > SEARCH.most_instant_jumps and not ends_soon:
        mover.give_up(node, Stop(Cause.ZENO))
    if not mover.needs(node):
        return []
    progress = node.clock.earliest + SEARCH.least_progress * mover.system.duration
    phase = node.phase
    pending = node.pending
    passed = node.passed | {node.mode}
    try:
        children = yield from Branch(mover, node).run()
    except TooManySigns:
        mover.give_up(node, Stop(Cause.SIZE))
        return []
    for child in children:
        has_moved_on = child.clock.earliest > progress or (child.phase, child.pending) != (phase, pending)
        child.stalls = 0 if has_moved_on else child.stalls + (child.mode in passed)
        child.passed = frozenset() if has_moved_on else passed
    return children


def _merged_where_near(mover: Mover, nodes: list[Node]) -> list[Node]:
    """Merge the nearest two of a kind, for as long as there are too many or that costs next to nothing."""
    most = SEARCH.branches_once_failed if mover.claims.has_failed else SEARCH.most_branches
    kinds = defaultdict(list)
    for node in nodes:
        kinds[node.mode, node.pending, node.is_due].append(node)
    for alike in kinds.values():
        costs: dict[tuple[Track, Track], float] = {}
        while len(alike) > 1:
            for first, second in combinations(alike, 2):
                if (first.track, second.track) not in costs:
                    costs[first.track, second.track] = _cost_of_merging(mover, first, second)
            first, second = min(combinations(alike, 2), key=lambda pair: costs[pair[0].track, pair[1].track])
            allowed = SEARCH.merge_cost * len(alike) / mover.effort.order
            if len(alike) <= most and costs[first.track, second.track] > allowed:
                break
            alike[:] = [node for node in alike if node is not first and node is not second]
            alike.append(mover.merge([first, second], _common(first, second)))
            if not mover.claims.has_failed:
                mover.blame_reduction(alike[-1], costs[first.track, second.track] * first.states.radius)
    return [node for alike in kinds.values() for node in alike]


def _common(first: Node, second: Node) -> int:
    return min(first.states.width, second.states.width)


def _cost_of_merging(mover: Mover, first: Node, second: Node) -> float:
    """Return by what part the merged set is wider than the larger of the two, along that one's principal axes."""
    operations = mover.operations
    rows = mover.system.changing
    merged, _ = cuts.merged([first.states, second.states], _common(first, second), rows, operations.least_scales)
    growths = []
    for states in (first.states, second.states):
        scales = operations.scales(states)[rows, None]
        own = states.matrix[rows, 1:] / scales
        axes = np.linalg.eigh(own @ own.T).eigenvectors.T
        widths = size(axes @ own)
        growths.append(
            ((size(axes @ (merged.matrix[rows, 1:] / scales)) - widths) / (widths + SEARCH.least_axis)).max()
        )
    return float(min(growths))
