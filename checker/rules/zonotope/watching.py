"""This evaluates the watched program on a batch of enclosures, and notes the margins of the properties."""

from collections import defaultdict
from math import inf

import numpy as np

from ... import rules
from ...arithmetic.interval import Interval
from ...arithmetic.linear import identity
from ...errors import Place, Rejected
from ...format.steps import Slack
from ...problem.model import Property
from ...problem.starts import enclosed
from ..hybrid.constraints import NEGATIVE, POSITIVE, Signs
from ..ode.properties import margin
from .boxes import ranges_on
from .curves import Lines
from .enclosures import Enclosure
from .events import signs_within
from .programs import Program
from .relaxations import Forms, Relaxation, stored_places
from .sets import Zonotopes, between, meet
from .system import System
from .tracks import Clock, Track, floats, require_each

WAITING_CURVES = 2000  # claims about one curve that are confirmed together


class Confirmer:
    """This reads relaxations and confirms them.

    Claims about curves wait for company, so `finish` must be called at last.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.waiting: dict[tuple[Program, int], list[Lines]] = defaultdict(list)
        self.owners: dict[tuple[Program, int], list[tuple[Track, int]]] = defaultdict(list)

    def read(self, program: Program, tracks: list[Track], drifts: int = 0) -> Relaxation:
        """The result has the next numbers of each track. It is not confirmed yet."""
        is_stored = stored_places(program, drifts)
        numbers = np.zeros((len(tracks), *is_stored.shape))
        numbers[:, is_stored] = floats(tracks, int(is_stored.sum()))
        slopes = {one.terms.start: floats(tracks, len(one.entries), one.arity) for one in program.layers if one.network}
        inputs = self.system.held_inputs(program, [track.node.discrete.phase for track in tracks])
        return Relaxation(program, numbers, slopes, inputs)

    def confirm(
        self, relaxation: Relaxation, tracks: list[Track], enclosure: Enclosure, boxes: Interval | None
    ) -> None:
        """The relaxation holds for all states of the enclosure that are within the boxes, if there are any."""
        program = relaxation.program
        self.system.charge(program, *enclosure.sets.matrix.shape[::2])
        is_faulty, claims = relaxation.faults(enclosure, None if boxes is None else ranges_on(program, boxes).arguments)
        require_each(
            is_faulty.sum(1) == 0,
            tracks,
            "relaxation",
            "a product, a quotient or a network may not be within its error",
        )
        for term, lines in claims.items():
            self.waiting[program, term].append(lines)
            self.owners[program, term] += [(track, track.done) for track in tracks]
            if len(self.owners[program, term]) >= WAITING_CURVES:
                self.confirm_curve(program, term)

    def confirm_curve(self, program: Program, term: int) -> None:
        """This confirms all waiting claims about one curve."""
        lines = Lines(*map(np.concatenate, zip(*self.waiting.pop((program, term)), strict=True)))
        owners = self.owners.pop((program, term))
        if (failure := program.curves[term].first_failure(lines)) is not None:
            track, move = owners[failure]
            raise Rejected("relaxation", f"the curve of term {term} may not be within its error").within(
                track.place_of(move)
            )

    def finish(self) -> None:
        """This confirms all that is still waiting."""
        for program, term in list(self.waiting):
            self.confirm_curve(program, term)


class Watch:
    """A watch has the ranges of the watched outputs on a batch of enclosures, from the next hints of the tracks.

    Those may end with *weights* w for each output f. Then f = (f − w·g) + w·g, where g is the rows and the time, is
    also bounded from what is known of g.
    """

    def __init__(self, confirmer: Confirmer, tracks: list[Track], enclosure: Enclosure, boxes: Interval | None) -> None:
        self.system = system = confirmer.system
        self.relaxation = confirmer.read(system.watched, tracks)
        confirmer.confirm(self.relaxation, tracks, enclosure, boxes)
        ranges = self.relaxation.ranges(self.relaxation.outputs, enclosure)
        if boxes is not None:
            ranges = meet(ranges, ranges_on(system.watched, boxes).outputs)
        self.lows = ranges.low
        self.signs: list[Signs] = list(map(tuple, signs_within(ranges[:, : system.rows]).tolist()))
        self.margins = {
            text: margin(one.formula, self.lows[:, one.outputs]).tolist() for text, one in system.margins.items()
        }

        self.weights = np.zeros((*self.lows.shape, system.rows + 1))
        self.is_weighted = [bool(track.hints.number("u1")) for track in tracks]
        if any(self.is_weighted):
            weighted = [track for track, is_weighted in zip(tracks, self.is_weighted, strict=True) if is_weighted]
            self.weights[self.is_weighted] = floats(weighted, *self.weights.shape[1:])
            self.rests = self.relaxation.ranges(self.less_weighted(self.relaxation.outputs), enclosure)

    def signs_on(self, sets: Zonotopes) -> list[Signs]:
        """The result has the signs of the rows for the solutions in those sets, which must be in the enclosures too."""
        if not self.system.rows:
            return self.signs
        outputs = self.relaxation.outputs
        rows = Forms(outputs.linear[:, : self.system.rows], outputs.radius[:, : self.system.rows])
        return list(
            map(tuple, signs_within(self.relaxation.ranges(rows, Enclosure.at_rest(sets, self.system.ball))).tolist())
        )

    def with_rows(self, enclosure: Enclosure) -> Enclosure:
        """The result has the rows of the guards and invariants after those of the states and the time."""
        kept = [*range(self.relaxation.rows.start, self.relaxation.rows.stop)]
        own, outputs = self.relaxation.forms, self.relaxation.outputs
        linear = Interval.join([own.linear[:, kept], outputs.linear[:, : self.system.rows]], 1)
        radius = np.concatenate([own.radius[:, kept], outputs.radius[:, : self.system.rows]], 1)
        values = self.relaxation.on(Forms(linear[:, :, None], np.zeros((*radius.shape, 1))), enclosure)
        return values.with_sets(Zonotopes(values.sets.matrix[:, :, 0], values.sets.box[:, :, 0]).widened(radius))

    def less_weighted(self, outputs: Forms) -> Forms:
        """The result has the forms f − w·g."""
        count = self.lows.shape[1]
        of_rows = np.zeros((*self.lows.shape, count))
        of_rows[..., : self.system.rows] = self.weights[..., :-1]
        forms = outputs.combined(identity(count) - Interval(of_rows))
        time = self.relaxation.rows.stop - 1
        forms.linear[..., time] = forms.linear[..., time] - Interval(self.weights[..., -1])
        return forms

    def margin(self, index: int, text: str, signs: Signs, times: Clock) -> float:
        """The result bounds a condition's margin from below, for the states of one set with those signs and times."""
        if not self.is_weighted[index]:
            return float(self.margins[text][index])
        weights = self.weights[index]
        opposite = np.where(weights[:, :-1] > 0, NEGATIVE, np.where(weights[:, :-1] < 0, POSITIVE, 0))
        is_valid = ~(opposite & np.array(signs, int)).any(1)  # so that each w·g of a row is at least 0
        of_time = Interval(weights[:, -1]) * between(np.array(times.earliest), np.array(times.latest))
        lows = np.fmax(self.lows[index], np.where(is_valid, (self.rests[index] + of_time).low, np.nan))
        formula, outputs = self.system.margins[text]
        return float(margin(formula, lows[outputs]))


class Claims:
    """These are the proved properties, with the least margin of each so far. A formula has its `stated` margin."""

    def __init__(self, proved: list[Property], stated: dict[str, float]) -> None:
        plain = [claim for claim in proved if not claim.is_temporal]
        self.always = [(claim, Clock(*ends_of(claim))) for claim in plain if not claim.is_eventual]
        self.eventual = [claim for claim in plain if claim.is_eventual]
        self.timelines = [rules.temporal.claims.Timeline(one, stated[one.name]) for one in proved if one.is_temporal]
        self.margins = {claim.name: Slack(stated.get(claim.name, inf), 0) for claim in proved}
        self.conditions = {claim.text: claim.name for claim in plain}
        self.conditions |= {text: timeline.claim.name for timeline in self.timelines for text in timeline.conditions}

    def check_always(self, watch: Watch, index: int, track: Track, signs: Signs, times: Clock, segment: int) -> None:
        """Each `always` holds for the runs with those signs and times, as far as they are in its mode and window."""
        for claim, window in self.always:
            within = Clock(max(times.earliest, window.earliest), min(times.latest, window.latest))
            if within.earliest <= within.latest and claim.mode in (None, track.node.discrete.mode):
                self.note(claim, "property", watch.margin(index, claim.text, signs, within), track, segment)

    def note_conditions(self, watch: Watch, index: int, track: Track, signs: Signs, times: Clock) -> None:
        """The timelines learn the margin of each condition, for the runs with those signs and times."""
        for timeline in self.timelines:
            for text in timeline.conditions:
                timeline.note(track.piece, text, watch.margin(index, text, signs, times), times)

    def check_met(self, track: Track, segment: int) -> None:
        """The runs of that track, which may end here, have met each `eventually`."""
        for claim in self.eventual:
            self.note(claim, "eventually", track.node.met[claim.name], track, segment)

    def note(self, claim: Property, rule: str, found: float, track: Track, segment: int) -> None:
        """That bound on the margin must be positive."""
        if not 0 < found < inf:
            error = Rejected(rule, f"{claim.name!r} has no witness of a positive margin ({found:.6g})")
            raise error.within(track.place).within(Place(property=claim.name))
        self.margins[claim.name] = min(self.margins[claim.name], Slack(found, segment))


def ends_of(claim: Property) -> tuple[float, float]:
    """The result has a float at or before the property's window, and one at or after it."""
    ends = enclosed(list(claim.window))
    return float(ends.low[0]), float(ends.high[1])
