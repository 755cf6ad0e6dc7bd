"""These are the moves that take no time: 'start', 'merge', 'reduce', 'cut', 'clip', 'choose' and 'take'.

Each takes a batch of tracks.
"""

from dataclasses import replace
from fractions import Fraction
from functools import reduce
from math import inf
from operator import or_
from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval, at_most, total, up
from ...errors import located, require
from ...problem.model import Model
from ...problem.scope import Real
from ...problem.starts import Region, enclosed
from ..hybrid.constraints import ANY, NEGATIVE, POSITIVE, may_hold, negation
from ..hybrid.watch import Ending
from . import reshaping
from .boxes import ranges_on
from .enclosures import Enclosure
from .exact_signs import signs_at_start
from .ledger import Ledger
from .programs import Program
from .sets import Zonotopes, between, hull, meet, stacked
from .tracks import LANDED, Clock, Discrete, Node, Track, floats, require_each


class Origin(NamedTuple):
    """Runs start from that region, in that mode and at that time."""

    region: Region
    mode: str
    time: Real
    points: dict[str, Fraction]  # the states that have one rational value
    ball: int = 0  # the first so many entries of each cell's ξ are known to be in the unit ball

    @staticmethod
    def of(model: Model, region: Region) -> "Origin":
        """The result is for runs from a part of the model's initial set."""
        points = {model.states[row]: ends.low for row, ends in model.box.items() if ends.low == ends.high}
        return Origin(region, model.initial_mode, model.horizon.first, points)


def batch_of(tracks: list[Track]) -> tuple[Zonotopes, Array]:
    """The result has the sets of the tracks, and the width of each."""
    sets = [track.node.states for track in tracks]
    return Zonotopes.stacked(sets), np.array([one.width for one in sets])


def start(ledger: Ledger, tracks: list[Track], origin: Origin, regions: dict[int, Region]) -> None:
    """The first set of a cell has the axes of ξ as its generators. Those of a ball span the cube around it."""
    system = ledger.system
    time = enclosed([origin.time])
    time_row = Interval.join([time[None], Interval.zeros(1, system.axes)])
    discrete = Discrete(LANDED, origin.mode, 0, (), system.instants[0].time == origin.time)
    unmet = {claim.name: -inf for claim in ledger.claims.eventual}
    signs = signs_at_start(system.algebra, system.watched.forms[: system.rows], origin.points)
    for track in tracks:
        region = regions[track.piece]
        states = Zonotopes.of(Interval.join([Interval.join([region.origin[:, None], region.axes]), time_row], 0))
        track.node = Node(discrete, states, None, Clock.of(time[0]), signs, unmet, jumps=0)
    if origin.region.formulas is not None:
        apply(ledger, tracks, system.start())


def apply(ledger: Ledger, tracks: list[Track], program: Program) -> None:
    """The first rows of each set get the values of the program.

    Each symbol, and each nonlinear row's box, becomes a generator.
    """
    sets, widths = batch_of(tracks)
    relaxation = ledger.confirmer.read(program, tracks)
    ledger.confirmer.confirm(relaxation, tracks, Enclosure.at_rest(sets, ledger.system.ball), None)
    outputs = slice(program.outputs.shape[0])
    forms = Interval(np.tile(np.eye(program.rows, relaxation.symbols.stop, 1), (len(tracks), 1, 1)))
    forms[:, outputs] = relaxation.outputs.linear
    radius = np.zeros(sets.box.shape)
    radius[:, outputs] = relaxation.outputs.radius
    image = sets.mapped(forms[..., relaxation.rows]).shifted(forms[..., 0]).widened(radius)
    symbols = Zonotopes.of(forms[..., relaxation.symbols])
    image = image.extended(symbols, widths).unboxed(program.nonlinear, widths + symbols.width)
    for index, track in enumerate(tracks):
        box = track.node.box
        if box is not None:
            box = Interval.join([ranges_on(program, box[None]).outputs[0], box[outputs.stop :]])
        track.node = track.node.with_states(image.member(index, widths[index] + image.width - sets.width), box)


def merge(ledger: Ledger, tracks: list[Track]) -> None:
    """One node takes the place of those at the ends of the members, which must agree in all that is discrete."""
    changing = ledger.system.changing
    for track in tracks:
        nodes = [member.node for member in track.members]
        ledger.system.charge_moves(len(nodes), max(node.states.width for node in nodes), 0)
        members, widths = batch_of(track.members)
        with located(track.place):
            common = track.hints.number("u2")
            require(
                len({node.discrete for node in nodes}) == 1, "merge", "the members differ in their mode, phase or event"
            )
            require(ledger.system.axes < common <= widths.min(), "format", "the members do not have the common columns")
        states = reshaping.merged(
            members, common, reshaping.Frames(changing, floats([track], len(changing), len(changing)))
        )
        live = [node for node in nodes if node.signs is not None]
        boxes = [node.box for node in nodes if node.box is not None]
        box = reduce(hull, boxes) if len(boxes) == len(nodes) else None
        counted = live or nodes
        merged = Node(
            discrete=nodes[0].discrete,
            states=states,
            box=box,
            clock=Clock(min(node.clock.earliest for node in counted), max(node.clock.latest for node in counted)),
            signs=tuple(reduce(or_, row) for row in zip(*(node.signs or () for node in live), strict=True))
            if live
            else None,
            met={name: min(node.met[name] for node in counted) for name in nodes[0].met},
            jumps=max(node.jumps for node in counted),
            origins=frozenset().union(*(node.origins for node in counted)),
            fewest_jumps=min(node.fewest_jumps for node in counted),
            entered=frozenset.intersection(*(node.entered for node in counted)),
        )
        track.node = merged.with_states(states, box).with_clock_cut()


def reduce_order(ledger: Ledger, tracks: list[Track], keep: int) -> None:
    """Each set keeps its centre, the columns of ξ and so many others.

    Its box, in the rows that change, counts as generators.
    """
    changing = ledger.system.changing
    head = 1 + ledger.system.axes
    sets, widths = batch_of(tracks)
    sets = sets.unboxed(np.array(changing), widths)
    counts = widths + len(changing) - head - keep
    frames = reshaping.Frames(changing, floats(tracks, len(changing), len(changing)))
    kept = np.zeros((len(tracks), keep), int)
    removed = np.full((len(tracks), counts.max()), sets.width)  # that column is 0
    partners = np.zeros((*removed.shape, 2), int)
    for index, (track, count) in enumerate(zip(tracks, counts.tolist(), strict=True)):
        with located(track.place):
            removed[index, :count] = track.hints.array("u2", count)
            partners[index, :count] = track.hints.array("u2", 2 * count).reshape(count, 2)
            is_kept = (
                np.bincount(removed[index, :count], minlength=head + keep + count)[head : head + keep + count] == 0
            )
            require(is_kept.sum() == keep, "format", "the removed columns must be different ones after those of ξ")
            require((partners[index] < keep).all(), "format", "a partner is not among the kept columns")
        kept[index] = head + np.flatnonzero(is_kept)
    padded = Zonotopes(np.pad(sets.matrix, ((0, 0), (0, 0), (0, 1))), sets.box)
    smaller = reshaping.reduced(padded, head, reshaping.Pairs(kept, removed, partners), frames)
    for index, track in enumerate(tracks):
        track.node = track.node.with_states(smaller.member(index, smaller.width), track.node.box)


def cut(ledger: Ledger, tracks: list[Track], row: int) -> None:
    """Each set is cut down to where a row has the stated signs. Those must include all that its runs may have."""
    sets, widths = batch_of(tracks)
    signs = np.array([track.hints.number("u1") for track in tracks])
    known = np.array([0 if track.node.signs is None else track.node.signs[row] for track in tracks])
    require_each(known & ~signs == 0, tracks, "cut", "a run may have a sign that is cut off")
    directions = floats(tracks, sets.box.shape[1])
    relaxation = ledger.confirmer.read(ledger.system.watched, tracks)
    ledger.confirmer.confirm(relaxation, tracks, Enclosure.at_rest(sets, ledger.system.ball), None)
    form = relaxation.outputs.linear[:, row]
    shift = form[:, 0].widen(up(relaxation.outputs.radius[:, row] + total(form[:, relaxation.symbols].magnitude)))
    low = np.where(signs & NEGATIVE, -inf, (-shift).low)
    high = np.where(signs & POSITIVE, inf, (-shift).high)
    cut_between(tracks, form[:, relaxation.rows], low, high, directions)


def clip(ledger: Ledger, tracks: list[Track], row: int) -> None:
    """Each set is cut down to stated bounds on a state or on the time, which must follow from its box or its clock."""
    rows = ledger.system.watched.rows
    low, high = np.array([track.hints.array("f8", 2) for track in tracks]).T
    bounds = stacked([track.node.bounds[row] for track in tracks])
    earliest, latest = np.transpose([track.node.clock if row == rows - 1 else (-inf, inf) for track in tracks])
    holds = at_most(low, np.fmax(bounds.low, earliest)) & at_most(np.fmin(bounds.high, latest), high)
    require_each(holds, tracks, "cut", "a run may be outside the bounds")
    slopes = Interval(np.tile(np.eye(rows)[row], (len(tracks), 1)))
    cut_between(tracks, slopes, low, high, floats(tracks, rows))


def cut_between(tracks: list[Track], slopes: Interval, low: Array, high: Array, directions: Array) -> None:
    """On the runs of each track, slopes·x is between those ends. The clock is then cut down to the new set."""
    sets, widths = batch_of(tracks)
    own = sets.mapped(slopes[:, None]).range[:, 0]
    values = between(own.low.clip(low, high), own.high.clip(low, high))  # if the two do not meet, there is no run
    smaller = reshaping.cut(sets, widths, slopes, values, directions)
    for index, track in enumerate(tracks):
        track.node = track.node.with_states(smaller.member(index, widths[index] + 1), track.node.box).with_clock_cut()


def choose(ledger: Ledger, tracks: list[Track], index: int) -> None:
    """The runs of a counterexample are about to take an optional jump, whose guard must hold for them all."""
    system = ledger.system
    jump = system.model.jumps[index]
    closed = negation(system.constraint(jump.when))
    for track in tracks:
        node = track.node
        is_open = jump.leaves(node.discrete.mode) and not (node.signs and may_hold(closed, list(node.signs)))
        with located(track.place):
            require(is_open, "counterexample", f"jump {index + 1} may not be open when it is chosen")
        track.node = node.changed(status=index)


def take_jump(ledger: Ledger, tracks: list[Track], index: int) -> None:
    """The runs take the jump with that index. An instant has passed once none of its jumps is still pending."""
    system = ledger.system
    model = system.model
    jump = model.jumps[index]
    if jump.reset:
        apply(ledger, tracks, system.reset(index))
    is_changed = system.watched.outputs_using([model.states.index(name) for name in jump.reset]).tolist()
    for track in tracks:
        node = track.node
        _, mode, phase, pending, _ = node.discrete
        if node.signs is not None and model.max_jumps is not None and node.jumps >= model.max_jumps:
            ledger.end(track, Ending("limit", mode))
        target = jump.target or mode
        if system.goal.is_counterexample and node.signs is not None:
            time = (node.clock.earliest + node.clock.latest) / 2
            ledger.taken[node.jumps, index] = {"jump": index + 1, "from": mode, "to": target, "time": time}
        # A timed jump makes the others of its instant pending. Those that the target lacks lapse, after any jump.
        due = pending or (system.instants[phase].due if jump.when is None else ())
        pending = tuple(
            other
            for other in due
            if other != index and model.jumps[other].leaves(mode) and model.jumps[other].leaves(target)
        )
        if node.signs is not None and jump.reset:
            new = [image.signs(node.signs) if image else ANY for image in system.images(index)]
            node = replace(
                node, signs=tuple(new[row] if is_changed[row] else own for row, own in enumerate(node.signs))
            )
        if model.max_jumps is not None and node.fewest_jumps >= model.max_jumps:
            node = replace(node, signs=None)
        if jump.reset or due:
            node = replace(node, entered=frozenset())
        node = replace(node, jumps=node.jumps + 1, fewest_jumps=node.fewest_jumps + 1, origins=frozenset([mode]))
        node = node.changed(status=LANDED, mode=target, pending=pending)
        track.node = past_instant(ledger, node) if due and not pending else node


def take_pass(ledger: Ledger, tracks: list[Track]) -> None:
    """The runs pass their instant. At the last one they finish, within the bounds of their set."""
    for track in tracks:
        node = replace(track.node, entered=frozenset()).changed(status=LANDED, pending=())
        if node.discrete.phase < len(ledger.instants) - 1:
            track.node = past_instant(ledger, node)
            continue
        if node.signs is not None:
            ranges = meet(node.bounds, node.states.range_on(ledger.system.ball)) if ledger.system.ball else node.bounds
            bounds = np.column_stack([ranges.low, ranges.high])
            require_each(np.isfinite(bounds).all(keepdims=True), [track], "bounds", "the set is not finite")
            ledger.end(track, Ending("finish", node.discrete.mode, bounds))
        track.node = replace(node, signs=None)


def past_instant(ledger: Ledger, node: Node) -> Node:
    """The result is in the next phase. The last two instants may be at one time."""
    phase = node.discrete.phase
    now, following = ledger.system.instants[phase : phase + 2]
    return node.changed(phase=phase + 1, is_due=node.discrete.is_due and now.time == following.time)
