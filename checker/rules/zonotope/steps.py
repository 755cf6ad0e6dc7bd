"""These are the moves in which runs are watched: 'enter', and the steps 'flow' and 'reach'.

Each takes a batch of tracks.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from operator import and_
from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval, up
from ...errors import Rejected
from ..hybrid.constraints import ANY, ZERO, Signs
from ..hybrid.watch import Ending
from .boxes import Faces, faces_hold
from .enclosures import Enclosure
from .events import Outlets, after_flowing, signs_within
from .ledger import Held, Ledger
from .linear import Inclusion, mesh, solved
from .relaxations import Forms, Relaxation
from .sets import Zonotopes, between, diagonal, meet, size, stacked
from .tracks import FLOWING, Clock, Event, Node, Track, floats, require_each
from .watching import Watch

NO_RUN = Outlets(None, {}, False)


def enter(ledger: Ledger, tracks: list[Track], has_boxes: bool) -> None:
    """Runs that have landed may be outside the invariant, or have an event at once. The track goes on with the rest."""
    nodes = [track.node for track in tracks]
    enclosure = Enclosure.at_rest(Zonotopes.stacked([node.states for node in nodes]), ledger.system.ball)
    bounds = stacked([node.bounds for node in nodes])
    watch = Watch(ledger.confirmer, tracks, enclosure, bounds if has_boxes else None)
    all_outlets = [
        NO_RUN
        if node.signs is None
        else ledger.system.logic(node.discrete.mode).at_entry(both(node.signs, seen), node.discrete.is_due)
        for node, seen in zip(nodes, watch.signs, strict=True)
    ]
    ledger.hold(
        tracks,
        watch,
        enclosure,
        bounds,
        [Held(outlets.present, node.clock) for node, outlets in zip(nodes, all_outlets, strict=True)],
    )
    for track, node, outlets in zip(tracks, nodes, all_outlets, strict=True):
        for origin in node.origins if outlets.may_be_blocked else ():
            ledger.end(track, Ending("blocked", origin))
        node = replace(node, origins=frozenset(), entered=node.entered | {node.discrete.mode})
        holder = partial(replace, node)
        ledger.offer(track, events_of(ledger, node, outlets, node.clock), holder, holder)
        goes_on = outlets.present is not None and not node.discrete.is_due
        signs = ledger.system.logic(node.discrete.mode).flowing_on(outlets.present) if goes_on else None
        track.node = replace(node, signs=signs, entered=frozenset()).changed(status=FLOWING)


def events_of(ledger: Ledger, node: Node, outlets: Outlets, times: Clock) -> dict[Event, Signs]:
    """The result has the signs of the runs with each event that may happen at those times."""
    events: dict[Event, Signs] = dict(outlets.jumps.items())
    if outlets.present is not None and not times.latest < ledger.instants[node.discrete.phase].earliest:
        events |= dict.fromkeys(ledger.timed_events(node), outlets.present)
    return events


def both(first: Signs, second: Signs) -> Signs:
    """The result has the signs that both allow."""
    return tuple(map(and_, first, second))


class Steps:
    """Making steps confirms that the enclosures hold all solutions of the mode's equations from the tracks' nodes."""

    def __init__(self, ledger: Ledger, tracks: list[Track], levels: int, has_faces: bool) -> None:
        nodes = [track.node for track in tracks]
        self.system = system = ledger.system
        self.field = field = system.field(nodes[0].discrete.mode)
        self.lengths = np.array([track.length for track in tracks])
        self.points = mesh(levels).points
        self.boxes = self.boxes_after = None
        if has_faces:
            before = stacked([node.bounds for node in nodes])
            faces = Faces(*floats(tracks, 2, field.outputs.shape[0], 2).swapaxes(0, 1))
            system.charge_faces(field, len(tracks))
            require_each(
                faces_hold(field, before, faces, self.lengths),
                tracks,
                "faces",
                "a solution may cross a face of the box",
            )
            self.boxes, self.boxes_after = faces.boxes(before, self.lengths)

        widths = np.array([node.states.width for node in nodes])
        start = Zonotopes.stacked([node.states for node in nodes]).unboxed(field.moving, widths)
        self.widths = widths + len(field.moving)
        relaxation = ledger.confirmer.read(field, tracks, system.axes)
        rates = with_all_rows(relaxation)
        self.flow = solved(start, inclusion_of(relaxation, rates, self.lengths), levels)
        self.enclosure = self.flow.enclosure._replace(ball=system.ball)
        ledger.confirmer.confirm(relaxation, tracks, self.enclosure, self.boxes)
        self.end = self.flow.image.extended(self.flow.generators, self.widths)
        self.rates_of = partial(rates_along, relaxation, rates, self.enclosure)

    @cached_property
    def speeds(self) -> Array:
        """These bound the rates [set, row] during the step."""
        return self.rates_of(Interval(np.eye(self.field.rows))).magnitude

    def rate_signs(self) -> Array:
        """The result has the signs [set, row] of the rates of the rows.

        They are known if a row is linear, or stands still.
        """
        watched = self.system.watched
        rows = np.arange(self.system.rows)
        if not rows.size:
            return np.zeros((len(self.lengths), 0), int)
        signs = signs_within(self.rates_of(watched.outputs[rows, 1 : 1 + watched.rows]))
        signs[:, watched.uses[rows, 1 + watched.rows :].any(1)] = ANY
        signs[:, ~watched.outputs_using([*self.field.moving, watched.rows - 1])[rows]] = ZERO
        return signs

    def at_end(self, index: int, node: Node) -> Node:
        """The result is the node with the set at the end of its step."""
        states = self.end.member(index, self.widths[index] + self.flow.generators.width)
        return node.with_states(states, None if self.boxes_after is None else self.boxes_after[index])

    def throughout(self, index: int, node: Node) -> Node:
        """The result is the node with one set for the whole of its step, around the chord between the step's ends."""
        head = 1 + self.system.axes
        path = Interval(self.flow.path[index, :, :, : self.widths[index]])
        change = path[-1] - path[0]
        deviation = size((path - path[0] - Interval(self.points[:, None, None]) * change).magnitude).max(0)
        half = change * Interval(np.array(0.5))
        columns = Interval.join([path[0] + half, Interval(self.flow.generators.matrix[index]), half[:, :head]])
        box = up(self.flow.box[index] + self.flow.generators.box[index] + deviation + size(half[:, head:].magnitude))
        return node.with_states(Zonotopes.of(columns).widened(box), None if self.boxes is None else self.boxes[index])


def with_all_rows(relaxation: Relaxation) -> Forms:
    """The result has the rate of each row of a set. That of a parameter is 0, and that of the time is 1."""
    count, variables, columns = relaxation.outputs.linear.shape
    others = Interval.zeros(count, relaxation.program.rows - variables, columns)
    others.mid[:, -1, 0] = 1
    radius = np.concatenate([relaxation.outputs.radius, np.zeros(others.shape[:2])], 1)
    return Forms(Interval.join([relaxation.outputs.linear, others], 1), radius)


def inclusion_of(relaxation: Relaxation, rates: Forms, lengths: Array) -> Inclusion:
    """The result is in the time of the step.

    Its disturbances are the symbols, and the error of each rate that has a term.
    """
    scale = Interval(lengths[:, None, None])
    forms = rates.linear * scale
    errors = Interval(diagonal(rates.radius)[..., relaxation.program.nonlinear]) * scale
    disturbances = Interval.join([forms[..., relaxation.symbols], errors])
    return Inclusion(forms[..., relaxation.rows], forms[..., 0], forms[..., relaxation.symbols.stop :], disturbances)


def rates_along(relaxation: Relaxation, rates: Forms, enclosure: Enclosure, slopes: Interval) -> Interval:
    """The result holds the rates [set, function] of linear functions with those slopes, during the step."""
    return relaxation.ranges(rates.combined(slopes), enclosure)


class Passage(NamedTuple):
    """This is what the signs and the clock say of the runs of one node in a step."""

    later: Signs  # of all solutions after the start
    outlets: Outlets
    times: Clock  # at which they may be in the step
    arrival: Clock  # at its end, if they were to last that long


def flow(ledger: Ledger, tracks: list[Track], mode: str, levels: int, has_faces: bool) -> None:
    """Each run flows for the length of the step, unless it has an event first."""
    steps = Steps(ledger, tracks, levels, has_faces)
    watch = Watch(ledger.confirmer, tracks, steps.enclosure, steps.boxes)
    passages = passages_of(ledger, tracks, steps, watch)
    bounds = steps.enclosure.range() if steps.boxes is None else meet(steps.enclosure.range(), steps.boxes)
    held = [Held(one.outlets.present, one.times, track.length) for track, one in zip(tracks, passages, strict=True)]
    ledger.hold(tracks, watch, steps.enclosure, bounds, held)
    end_signs = watch.signs_on(steps.end)
    for index, (track, passage) in enumerate(zip(tracks, passages, strict=True)):
        later, outlets, times, arrival = passage
        node = track.node
        instant = ledger.instants[node.discrete.phase]
        if outlets.may_be_blocked:
            ledger.end(track, Ending("blocked", mode))
        after = replace(steps.at_end(index, node), met=met_after(ledger, track, watch, index, passage))
        during = cache(partial(steps.throughout, index, replace(node, clock=times)))
        at_timed_events: Callable[[], Node] = during
        if track.moves[track.done] == "reach":
            if not arrival.earliest > instant.latest:
                raise Rejected("reach", "the step may end before the instant").within(track.place)
            travel = up((arrival.latest - instant.earliest) * steps.speeds[index])
            at_timed_events = partial(at_instant, after, instant, travel)
        ledger.offer(track, events_of(ledger, node, outlets, times), during, at_timed_events)
        goes_on = outlets.present is not None and not arrival.earliest > instant.latest
        signs = ledger.system.logic(mode).flowing_on(both(later, end_signs[index])) if goes_on else None
        track.node = replace(after, signs=signs, clock=Clock(min(arrival.earliest, instant.latest), times.latest))


def passages_of(ledger: Ledger, tracks: list[Track], steps: Steps, watch: Watch) -> list[Passage]:
    """The result has the passage of each track through its step. No run is later than its instant."""
    clocks = Interval(np.array([track.node.clock for track in tracks])) + Interval(steps.lengths[:, None])
    arrivals = map(Clock, clocks.low[:, 0].tolist(), clocks.high[:, 1].tolist())
    passages = []
    for track, later, rates, arrival in zip(tracks, watch.signs, steps.rate_signs().tolist(), arrivals, strict=True):
        node = track.node
        outlets = NO_RUN
        if node.signs is not None:
            later = both(later, tuple(map(after_flowing, node.signs, rates)))
            outlets = ledger.system.logic(node.discrete.mode).during(node.signs, later)
        times = Clock(node.clock.earliest, min(arrival.latest, ledger.instants[node.discrete.phase].latest))
        passages.append(Passage(later, outlets, times, arrival))
    return passages


def met_after(ledger: Ledger, track: Track, watch: Watch, index: int, passage: Passage) -> dict[str, float]:
    """A run that lasts through a step meets each `eventually` that holds throughout, if it gets into the window."""
    node = track.node
    instant = ledger.system.instants[node.discrete.phase].time
    met = dict(node.met)
    if passage.outlets.present is None:
        return met
    for claim in ledger.claims.eventual:
        first, last = claim.window
        starts_in_time = instant.surely_at_most(last) or node.clock.latest <= last.low
        is_reach = track.moves[track.done] == "reach"
        ends_late_enough = first.surely_at_most(instant) if is_reach else first.high <= passage.arrival.earliest
        found = watch.margin(index, claim.text, passage.outlets.present, passage.times)
        is_in_mode = claim.mode in (None, node.discrete.mode)  # only the opposite of an `always` can have one
        if is_in_mode and starts_in_time and ends_late_enough and found > met[claim.name]:
            met[claim.name] = found
    return met


def at_instant(node: Node, instant: Clock, travel: Array) -> Node:
    """The result holds the runs at the instant, from which they move at most that far by the end of their step."""
    time = between(np.array(instant.earliest), np.array(instant.latest))
    matrix = node.states.matrix.copy()
    box = up(node.states.box + travel)
    matrix[-1] = 0
    matrix[-1, 0] = time.mid
    box[-1] = time.rad
    return node.with_states(Zonotopes(matrix, box), None if node.box is None else node.box.widen(travel))
