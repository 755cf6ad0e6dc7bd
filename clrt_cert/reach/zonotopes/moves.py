"""A mover makes the moves of one cell that are no steps, and records them. It also knows how far the cell has come."""

from __future__ import annotations

import struct
from dataclasses import dataclass, replace
from math import inf, log

import numpy as np

from clrt_cert.flow.zonotope import cuts
from clrt_cert.flow.zonotope.box import OUTWARD, ranges_on
from clrt_cert.flow.zonotope.heuristics import ZONOTOPES
from clrt_cert.flow.zonotope.sets import Zonotope
from clrt_cert.flow.zonotope.step import Prediction
from clrt_cert.model.automaton import DiscreteState, after_jump
from clrt_cert.model.logic import ABOVE, BELOW, Masks
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.findings import Halt
from clrt_cert.runtime.stops import Cause, Stop

from .blame import Blame, other_widths
from .claims import Claims
from .exact_signs import masks_after
from .heuristics import SEARCH
from .operations import CutRequest, Operations, Step, box_around, with_room
from .scheduler import Request, Routine
from .tracks import PASS, Clock, Event, Node, Source, Track


@dataclass(frozen=True)
class Effort:
    """An effort says how finely a cell is followed."""

    fineness: float = 1.0  # divides the allowance for the error of a step
    order: float = 1.0  # multiplies the number of generators that are kept
    has_tiles: bool = False  # whether the arguments of a network may be divided

    @property
    def cost(self) -> float:
        """This is about how many times as much work it takes as the least effort."""
        of_steps = SEARCH.cost_of_fineness ** log(self.fineness, SEARCH.finer)
        return float(of_steps * SEARCH.cost_of_order ** log(self.order, 2) * SEARCH.cost_of_tiles**self.has_tiles)


class Mover:
    """`tracks` are all of the cell so far. With a `halt`, runs that are later than its time are no longer followed."""

    def __init__(self, operations: Operations, claims: Claims, effort: Effort, halvings: int) -> None:
        self.operations = operations
        self.system = system = operations.system
        self.claims = claims
        self.effort = effort
        self.halvings = halvings  # that have made the cell
        self.tracks: list[Track] = []
        self.halt: Halt | None = None
        self.halt_blame: Array | None = None
        self.attempts = 0  # at steps
        self.modes: set[str] = set()  # of those
        self.final: list[Array] = []  # boxes of the runs at the horizon
        self.final_modes: list[str] = []
        self.events: set[Event] = set()  # that have been taken
        self.final_blame = np.zeros(system.axes + len(Blame))
        counted_states = np.clip(len(system.changing) - 1, *SEARCH.counted_states)
        more = SEARCH.more_with_inputs if system.model.inputs else 1
        self.keep = round(SEARCH.generators_per_state * counted_states * more * effort.order)

    def needs(self, node: Node) -> bool:
        """Tell whether the node is still to be followed."""
        if self.halt and node.clock.earliest >= self.halt.time:
            return False
        if self.operations.stop:
            return self.give_up(node, self.operations.stop)
        if self.attempts > SEARCH.most_steps or len(self.tracks) > SEARCH.most_tracks:
            return self.give_up(node, Stop(Cause.SIZE))
        return True

    def give_up(self, node: Node, stop: Stop) -> bool:
        """Note that the node's runs cannot be followed any further, and return False."""
        if self.halt is None or node.clock.earliest < self.halt.time:
            self.halt = Halt(stop, node.clock.earliest, node.mode, node.jumps)
            self.halt_blame = self.relative_blame(node)
        return False

    def has_diverged(self, node: Node, step: Step) -> bool:
        """Tell whether the set after that step is too wide to go on. A cell that will be halved is given up sooner."""
        system = self.system
        is_first = self.halvings < SEARCH.large_cell and self.effort == Effort()
        if system.axes and is_first and self.claims.has_failed:
            return not step.extent < SEARCH.hopeless
        must_halving_help = system.axes and self.halvings < SEARCH.small_cell and not system.model.inputs
        if must_halving_help and node.feedback > SEARCH.hopeless_feedback:
            return not (other_widths(step.end, system.axes) < SEARCH.hopeless_error * self.operations.amplitudes).all()
        return not step.extent < (SEARCH.diverged if step.box is None else SEARCH.diverged_with_box)

    def relative_blame(self, node: Node) -> Array:
        """Return the blame of each cause, with each row measured against its width."""
        return np.asarray((node.blame / self.operations.scales(node.states)[:, None]).sum(0))

    def blame_reduction(self, node: Node, errors: Array) -> None:
        """Blame those errors of the rows on a reduction."""
        node.blame = node.blame.copy()
        node.blame[:, Blame.REDUCTION] += errors

    def new_track(self, source: Source | None = None, members: tuple[Track, ...] = ()) -> Track:
        """Return a track that has no moves yet."""
        self.tracks.append(Track(source, members))
        return self.tracks[-1]

    def child(self, node: Node, event: Event, masks: Masks) -> Node:
        """Return the node of the runs that have that event in the last move, in a track of its own."""
        track = self.new_track(Source(node.track, len(node.track.moves) - 1, event))
        child = replace(node, track=track, event=event, masks=masks)
        if event == PASS or self.system.model.jumps[int(event)].when is None:
            instant = self.system.instants[node.phase]
            child.clock = Clock(float(instant.low), float(instant.high)).widened()
            child.is_due = True
        return child

    def keep_small(self, node: Node, is_crossing: bool = False) -> Routine[None]:
        """Reduce the set if it has too many generators, and clip it to its box. A crossing puts both off."""
        system = self.system
        if node.box is not None and not is_crossing:
            for _ in system.changing:
                kept = (node.box[:, 1] - node.box[:, 0]) / (2 * node.states.radius + self.operations.least_scales)
                kept[node.states.radius < SEARCH.least_width * self.operations.amplitudes / 10] = 1
                row = int(kept[:-1].argmin())
                if not kept[row] < SEARCH.worthwhile_cut:
                    break
                yield from self.clip(
                    node, row, *(with_room(node.box[row]) + ZONOTOPES.slack * abs(node.box[row]) * OUTWARD).tolist()
                )
        usual = 1 + system.axes + len(system.changing) + self.keep * (1 + SEARCH.slack_generators)
        if node.states.width > (max(usual, SEARCH.most_generators) if is_crossing else usual):
            node.states, hints, growth = yield Request(self.operations.reduce, self.keep, (node.states, node.flow))
            node.record("reduce", hints)
            node.flow = np.eye(system.size)
            self.blame_reduction(node, growth)
            node.reductions += 1

    def cut(self, node: Node, row: int, direction: Array | None = None) -> Routine[None]:
        """Cut the set by the signs that are known of a row. At the horizon, that must not widen its bounds."""
        mask = node.masks[row]
        request = CutRequest(node.states, -inf if mask & BELOW else 0, inf if mask & ABOVE else 0, direction)
        states, hints = yield Request(self.operations.cut, ("row", row), request)
        is_final = direction is None and node.clock.earliest >= self.system.instants[-1].low - self.system.time_room
        growth = box_around(states, None) * OUTWARD - box_around(node.states, None) * OUTWARD
        is_wider = (growth.max(1) > SEARCH.final_growth * self.operations.scales(node.states)).any()
        if np.isfinite(states.matrix).all() and not (is_final and is_wider):
            node.record("cut", struct.pack("<HB", row, mask), hints)
            self._adopt(node, states)

    def clip(self, node: Node, row: int, low: float, high: float, direction: Array | None = None) -> Routine[None]:
        """Cut the set by bounds on a state, or on the time."""
        states, hints = yield Request(
            self.operations.cut, ("state", row), CutRequest(node.states, low, high, direction)
        )
        node.record("clip", struct.pack("<Hdd", row, low, high), hints)
        self._adopt(node, states)

    def merge(self, nodes: list[Node], common: int) -> Node:
        """Return one node for the runs of all those, which must agree in all that is discrete."""
        states, frame = cuts.merged(
            [node.states for node in nodes], common, self.system.changing, self.operations.least_scales
        )
        boxes = [node.box for node in nodes if node.box is not None]
        merged = replace(
            nodes[-1],
            track=self.new_track(members=tuple(node.track for node in nodes)),
            states=states,
            clock=Clock(min(node.clock.earliest for node in nodes), max(node.clock.latest for node in nodes)),
            masks=tuple(np.bitwise_or.reduce([node.masks for node in nodes], dtype=int).tolist()),
            met=tuple(map(min, zip(*(node.met for node in nodes), strict=True))),
            step=min(node.step for node in nodes),
            blame=np.max([node.blame for node in nodes], 0),
            feedback=max(node.feedback for node in nodes),
            box=OUTWARD * (OUTWARD * np.array(boxes)).max(0) if len(boxes) == len(nodes) else None,
            jumps=max(node.jumps for node in nodes),
            fewest_jumps=min(node.fewest_jumps for node in nodes),
            entered=frozenset.intersection(*(node.entered for node in nodes)),
            stalls=max(node.stalls for node in nodes),
        )
        merged.record("merge", struct.pack("<H", common), frame.astype("<f4").tobytes())
        self._adopt(merged, states)
        return merged

    def take(self, node: Node) -> Routine[bool]:
        """Let the runs have their event. Return whether they go on."""
        system = self.system
        model = system.model
        if node.event == PASS:
            node.record("take")
            if node.phase == len(system.instants) - 1:
                return self._finish(node)
            after = DiscreteState(node.mode, node.phase + 1, (), node.jumps)
            node.entered = frozenset()
        else:
            jump = int(node.event or 0)
            self.events.add(jump)
            if not (yield from self._reset(node, jump)):
                return self.give_up(node, Stop(Cause.RESET))
            if model.max_jumps is not None and node.jumps >= model.max_jumps:
                self.claims.note_ending(node)
                if node.fewest_jumps >= model.max_jumps:
                    return False
            node.fewest_jumps += 1
            if model.jumps[jump].reset or model.jumps[jump].when is None or node.pending:
                node.entered = frozenset()
            after = after_jump(system.automaton, DiscreteState(node.mode, node.phase, node.pending, node.jumps), jump)
        node.is_due = node.is_due and system.instants[after.phase].exact == system.instants[node.phase].exact
        if after.mode != node.mode:
            node.prediction = Prediction.none(system.field(after.mode))
        node.mode, node.phase, node.pending, node.jumps = after
        node.event = None
        return True

    def _reset(self, node: Node, jump: int) -> Routine[bool]:
        system = self.system
        changed = system.changed_by(jump)
        if not changed:
            node.record("take")
            return True
        layout = system.reset(jump)
        states, hints, blame = yield Request(self.operations.apply, layout, (node.states, node.blame))
        if not np.isfinite(states.radius).all():
            return False
        node.record("take", hints)
        node.states = states
        node.blame = blame
        is_changed = system.rows_using(changed)
        after = masks_after(system.images(jump), node.masks)
        node.masks = tuple(after[row] if is_changed[row] else mask for row, mask in enumerate(node.masks))
        if node.box is not None:
            node.box = np.vstack(
                [with_room(ranges_on(layout, node.box[None]).outputs[0]), node.box[len(layout.program.outputs) :]]
            )
            node.box = box_around(states, node.box)
        return True

    def _finish(self, node: Node) -> bool:
        self.claims.note_ending(node, is_early=False)
        self.final.append(box_around(node.states, node.box, self.system.ball))
        self.final_modes.append(node.mode)
        self.final_blame = np.maximum(self.final_blame, self.relative_blame(node))
        return False

    def _adopt(self, node: Node, states: Zonotope) -> None:
        """The clock and the box are cut down to the new set."""
        node.states = states
        around = box_around(states, node.box)
        earliest, latest = Clock(*around[-1].tolist()).widened()
        if not node.is_due and earliest <= node.clock.latest and node.clock.earliest <= latest:
            node.clock = Clock(max(earliest, node.clock.earliest), min(latest, node.clock.latest))
        if node.box is not None:
            node.box = around
