"""The witnesses that a graph's runs always have a property, or meet one; and the bounds at which they finish."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from clrt_cert.certificate.relaxations import choices
from clrt_cert.model.compiling import compile_condition
from clrt_cert.model.model import Model, Property, Span
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell, halves
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.ranges import margin
from clrt_cert.numerics.relaxations import AS_WRITTEN
from clrt_cert.numerics.smoothing import Smooth, smoothed
from clrt_cert.numerics.tape import Formula

from .automaton import FIRST, LAST, EventMonitor, Name
from .exits import TAUS, known_time, time_of
from .images import NARROWEST
from .logic import ABOVE, BELOW, Fact, both, either
from .patches import Patch, StageStep
from .piling import clear_until, may_pile_up
from .proofs import Proof, probes
from .records import Exit, Graph, Meeting, Stage

NODES, MORE_NODES = 16, 400  # that are spent on a better margin, and on one that is not yet positive
PILING = "piling"  # stands for the end of a run whose jumps pile up
SHARPNESS, FINAL_NODES = 0.002, 120
INSTANTS, MOST_CANDIDATES, DEEPEST_MEETING, MEETING_NODES = 8, 600, 8, 40


@dataclass(frozen=True, eq=False)
class Claim:
    name: str
    smooth: Smooth
    formula: Formula
    window: Span
    mode: str | None
    is_eventual: bool

    @staticmethod
    def of(model: Model, claim: Property, is_negated: bool = False) -> Claim:
        """A window ends with the horizon at the latest."""
        found, window = compile_condition(model, claim), (claim.during[0], min(claim.during[1], model.horizon[1]))
        if not is_negated:
            return Claim(claim.name, found.smooth, found.formula, window, claim.mode, bool(claim.eventually))
        smooth = smoothed(found.tape, [found.tape.scale(-1, output) for output in found.outputs])
        return Claim(claim.name, smooth, _swapped(found.formula), window, claim.mode, not claim.eventually)


def _swapped(formula: Formula) -> Formula:
    if isinstance(formula, int):
        return formula
    return "and" if formula[0] == "or" else "or", _swapped(formula[1]), _swapped(formula[2])


@dataclass(frozen=True)
class Undecided:
    """Near that time, the margin may be that low."""

    time: float
    margin: float
    stage: Stage | None = None
    ending: Name | None = None  # for `eventually`: the event at which runs may end without it, or PILING


def _lowered(patch: Patch, series: Expansion) -> Array:
    p, errors = patch.on(series)
    p[:, 0] -= errors
    return p


def _series(claim: Claim, stage: Stage, stage_step: StageStep) -> tuple[float, Expansion]:
    """With the first stand-ins that give a margin term by term, or else the best; and that margin."""
    whole, found = Patch(stage_step, stage.monitors[0]), []
    for table in choices(claim.smooth, stage_step.solutions, stage_step.basis, stage_step.rounding_margin):
        series = stage_step.with_relaxations(claim.smooth, table)[0]
        lows = np.subtract(*whole.terms.range(_lowered(whole, series)))
        found.append((float(np.nan_to_num(margin(claim.formula, lows), nan=-np.inf, posinf=-np.inf)), series, table))
        if found[-1][0] > 0:
            break
    plain, series, table = max(found, key=lambda entry: entry[0])
    if not (table == AS_WRITTEN).all():
        stage.relaxations[stage_step, claim.name] = table
    return plain, series


def _good_enough(elsewhere: float, seen: float) -> float:
    return min(elsewhere, 0.9 * seen) if seen > 0 else -np.inf


def prove_always(claim: Claim, graph: Graph) -> Undecided | None:
    """The most doubtful steps go first. Their margin tells how sharp the others need to be."""
    (first, last), found = map(Instant.of, claim.window), []
    for stage in graph.stages:
        for stage_step in stage.stage_steps if claim.mode in (None, *stage.scope.modes) else []:
            whole = Patch(stage_step, stage.monitors[0])
            if whole.earliest <= last.high and whole.latest >= first.low:
                found.append((*_series(claim, stage, stage_step), stage, stage_step))
    enough = np.inf
    for plain, series, stage, stage_step in sorted(found, key=lambda entry: entry[0]):
        if plain >= enough:
            break
        for monitor in (monitor for monitor in stage.monitors if claim.mode in (None, monitor.mode)):
            for moment in (moment for moment in stage.moments(stage_step) if moment != "last"):
                patch = Patch(stage_step, monitor, TAUS[moment], window=claim.window)
                least = partial(
                    patch.rows.least,
                    _lowered(patch, series),
                    both(monitor.at[moment], monitor.in_window),
                    formula=claim.formula,
                )
                bound = least(partial(_good_enough, enough), nodes=NODES)
                if not bound.value > 0 and bound.seen > 0:
                    bound = least(partial(_good_enough, min(enough, bound.seen / 3)), nodes=MORE_NODES)
                if not bound.value > 0:
                    return Undecided((patch.earliest + patch.latest) / 2, bound.value, stage)
                enough, stage.proofs[stage_step, moment, monitor.mode, claim.name] = (
                    min(enough, bound.value),
                    bound.proof,
                )
    return None


class Meeter:
    """Looks for instants of a stage at which the runs of each cell have the property."""

    def __init__(self, claim: Claim, stage: Stage, horizon: Span) -> None:
        self.claim, self.stage, self.horizon = claim, stage, horizon
        first, last = map(Instant.of, claim.window)
        starts = [time_of(one.patch) for one in stage.exits if not one.refutation and isinstance(one.patch, Patch)]
        if (clear := clear_until(stage)) is not None:
            starts.append(clear)
        self.leaving = (
            min(starts, default=stage.stage_steps[-1].step.t1),
            max(starts, default=stage.stage_steps[-1].step.t1),
        )
        wholes = [Patch(stage_step, stage.monitors[0]) for stage_step in stage.stage_steps]
        timely = [whole.stage_step for whole in wholes if whole.earliest <= last.high and whole.latest >= first.low]
        self.series = {stage_step: _series(claim, stage, stage_step)[1] for stage_step in timely}
        self.candidates = [(stage_step, tau) for stage_step in timely for tau in self._taus(stage_step, len(timely))]
        self.is_partly_met = False

    def _taus(self, stage_step: StageStep, stage_steps: int) -> list[float]:
        step, count = stage_step.step, max(1, min(INSTANTS, MOST_CANDIDATES // stage_steps))
        special = [float((time - step.t0) / (step.t1 - step.t0)) for time in (*self.leaving, *self.claim.window)]
        taus = {*np.linspace(0, 1, count + 1).tolist(), *(tau for tau in special if 0 <= tau <= 1)}
        return [tau for tau in sorted(taus) if stage_step.time_at(tau) <= self.leaving[1]]

    def meetings(self) -> list[Meeting]:
        """Before the first exit if that can be, since those before a meeting gain nothing by it."""
        if self.claim.mode is not None and self.stage.scope.modes != (self.claim.mode,):
            return []
        early = [(stage_step, tau) for stage_step, tau in self.candidates if stage_step.time_at(tau) <= self.leaving[0]]
        return self._on((), early) or (len(early) < len(self.candidates) and self._on((), self.candidates)) or []

    def _facts(self, patch: Patch, monitor: EventMonitor) -> tuple[Fact, Fact]:
        """What is known of a run there, and that it is outside the window."""
        (first, last), time = map(Instant.of, self.claim.window), known_time(self.stage, patch)
        start, end = map(Instant.of, self.horizon)
        is_after = first == start or bool(time and (first.high <= time.low or replace(time, due=()) == first))
        is_before = last == end or bool(time and (time.high <= last.low or replace(time, due=()) == last))
        outside = [(monitor.base + FIRST, BELOW)] * (not is_after) + [(monitor.base + LAST, ABOVE)] * (not is_before)
        return monitor.present if time_of(patch) == self.stage.stage_steps[0].step.t0 else monitor.flowing, either(
            *outside
        )

    def _margins(self, stage_step: StageStep, tau: float, cell: Cell) -> Array:
        """At each probe; +∞ where there is no run."""
        found = []
        for monitor in self.stage.monitors:
            patch = Patch(stage_step, monitor, (tau, tau), cell, window=self.claim.window)
            (fact, outside), values = self._facts(patch, monitor), probes(patch.terms)[1]
            margins = np.nan_to_num(
                margin(self.claim.formula, (_lowered(patch, self.series[stage_step]) @ values).T), nan=-np.inf
            )
            margins[patch.rows.may_hold(both(fact, outside), values) & bool(outside[1:])] = -np.inf
            found.append(np.where(patch.rows.may_hold(fact, values), margins, np.inf))
        return np.min(found, 0)

    def _on(self, cell: Cell, candidates: list[tuple[StageStep, float]]) -> list[Meeting]:
        margins = np.array([self._margins(*candidate, cell) for candidate in candidates])
        self.is_partly_met |= bool(((margins > 0) & (margins < np.inf)).any())
        if not candidates or not (margins > 0).any(0).all():
            return []
        least = margins.min(1)
        if least.max() > 0 and (meeting := self._proved(*candidates[int(least.argmax())], cell)):
            return [meeting]
        axes = self.stage.stage_steps[0].step.start.axes
        if not axes or len(cell) >= DEEPEST_MEETING:
            return []
        points = probes(candidates[0][0].basis)[0][:, :axes]
        slopes = np.linalg.lstsq(np.column_stack([points, np.ones(len(points))]), margins.argmax(0), rcond=None)[0]
        useful = [candidate for candidate, row in zip(candidates, margins, strict=True) if (row > 0).any()]
        axis = int((abs(slopes[:-1]) + 1e-6 * (np.arange(axes) == len(cell) % axes)).argmax())
        found: list[Meeting] = []
        for half in halves(cell, axis):
            if not (own := self._on(half, useful)):
                return []
            found += own
        return found

    def _proved(self, stage_step: StageStep, tau: float, cell: Cell) -> Meeting | None:
        """Modes share a meeting's proofs, so in several those must be plain."""
        proof = timely = Proof()
        for monitor in self.stage.monitors:
            patch = Patch(stage_step, monitor, (tau, tau), cell, window=self.claim.window)
            (fact, outside), objective = self._facts(patch, monitor), _lowered(patch, self.series[stage_step])
            goal = partial(_good_enough, np.inf)
            bound = patch.rows.least(objective, fact, goal, nodes=MEETING_NODES, formula=self.claim.formula)
            inside = patch.rows.refutation(both(fact, outside))
            if not (bound.value > 0 and inside):
                return None
            if len(self.stage.monitors) == 1:
                proof, timely = bound.proof, inside
            elif inside != timely or not (bound.proof == proof or _plain_margin(patch, objective, self.claim) > 0):
                return None
        return Meeting(self.claim.name, stage_step, tau, cell, proof, timely)


def _plain_margin(patch: Patch, objective: Array, claim: Claim) -> float:
    return float(margin(claim.formula, np.subtract(*patch.terms.range(objective))))


def met_at(stage: Stage, time: Fraction) -> frozenset[str]:
    """The properties that all runs have met which are still in the stage at that time of its own."""
    late = {meeting.name for meeting in stage.meetings if meeting.stage_step.time_at(meeting.tau) > time}
    return stage.met | ({meeting.name for meeting in stage.meetings} - late)


def unmet_ending(name: str, graph: Graph) -> Undecided | None:
    """The first place at which a run may go no further, though it has not met that `eventually` property."""
    found = []
    for stage in graph.stages:
        for one in stage.exits:
            if name not in one.met and ((one.event.after is None and not one.refutation) or one.returns):
                found.append((one.patch.earliest, stage, one.event.name))
        times = [meeting.stage_step.time_at(meeting.tau) for meeting in stage.meetings if meeting.name == name]
        if name not in stage.met and (patch := may_pile_up(stage, max(times, default=None))):
            found.append((patch.earliest, stage, PILING))
    if not found:
        return None
    time, stage, ending = min(found, key=lambda entry: entry[0])
    return Undecided(time, -len(found) / len(graph.stages), stage, ending)


def bound_finishes(graph: Graph, variables: int, nodes: int = FINAL_NODES) -> float:
    """Only the outermost bounds are made sharp. Gives their error, relative to the width."""
    if not (finishes := [one for one in graph.exits if one.is_finish]):
        return 0.0
    images = [one.patch.image(one.event.reset) for one in finishes]
    signed, seen = [], []
    for one, image in zip(finishes, images, strict=True):
        p, values = np.stack([image.polynomials[:-1], -image.polynomials[:-1]], 1), probes(one.patch.terms)[1]
        p[..., 0] -= image.reach[:-1, None]
        signed.append(p)
        seen.append(np.min(p @ values, 2, initial=np.inf, where=one.patch.rows.may_hold(one.event.fact, values)))
    best = np.min(seen, 0)
    plain = np.min([np.subtract(*one.patch.terms.range(p)) for one, p in zip(finishes, signed, strict=True)], 0)
    outermost = np.where(np.isfinite(best), best, plain)
    entries = [stage.stage_steps[0].step.start.centre[: len(best), 0] for stage in graph.stages]
    sizes = np.maximum(abs(outermost).max(1), 0.1 * np.abs(entries).max(0))  # a run may come to rest at 0
    widths = np.maximum(-outermost.sum(1), NARROWEST * (sizes + 1e-3 * sizes.max()) + 1e-300)
    lows, errors = np.empty((2, len(finishes), *best.shape))
    for index in np.argsort([-(own <= best).sum() for own in seen]).tolist():
        one, proofs = finishes[index], []
        for (state, side), _ in np.ndenumerate(best):
            close, objective = SHARPNESS * widths[state], signed[index][state, side]
            found = one.patch.rows.least(
                objective[None], one.event.fact, partial(_near, best[state, side], close), close, nodes
            )
            best[state, side] = min(best[state, side], found.seen, found.value + close)
            lows[index, state, side] = min(found.value, float(np.add(*one.patch.terms.range(objective))))
            errors[index, state, side] = images[index].reach[state] + _absorbed(one, objective)
            proofs.append(found.proof)
        one.bounds, one.proofs = lows[index] * [1, -1] + 0.0, tuple(proofs)
    decisive = np.take_along_axis(errors, lows.argmin(0)[None], 0)[0]
    return float((decisive.sum(1) / widths)[:variables].max())


def _near(elsewhere: float, close: float, seen: float) -> float:
    return min(elsewhere, seen) - close


def _absorbed(one: Exit, p: Array) -> float:
    start = one.patch.start
    return float(abs(p) @ one.patch.terms.exponents[:, start.kept_axes : len(start.shape.grades)].any(1))
