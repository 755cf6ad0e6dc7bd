"""The proofs that a graph's runs always have a property, or eventually meet one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from clrt_cert.certificate.relaxations import choices
from clrt_cert.model.compiling import compile_condition
from clrt_cert.model.logic import ABOVE, BELOW, Fact, both, either
from clrt_cert.model.model import Model, Property, Span
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell, halves
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.ranges import margin
from clrt_cert.numerics.relaxations import AS_WRITTEN
from clrt_cert.numerics.smoothing import Smooth, smoothed
from clrt_cert.numerics.tape import Formula
from clrt_cert.reach.findings import PILING, OpenProperty

from .events import FIRST, LAST, EventMonitor
from .exits import TAUS, known_time, time_of
from .heuristics import TRANSITIONS
from .patches import Patch, StageStep
from .piling import clear_until, may_pile_up
from .proofs import ConstrainedBound, Proof, probes
from .records import Graph, Meeting, Stage

TIE_BREAK = 1e-6  # among axes that matter equally, this weight takes them in turn


@dataclass(frozen=True, eq=False)
class StageClaim:
    """This is a property as a graph proves it: compiled, and with its window cut off at the horizon."""

    name: str
    smooth: Smooth  # the differences of its inequalities, with a relaxation for each kink
    formula: Formula
    window: Span
    mode: str | None  # the only one that it speaks of
    is_eventual: bool

    @staticmethod
    def of(model: Model, claim: Property, is_negated: bool = False) -> StageClaim:
        """Compile the property, or its negation. That of `always` is `eventually`, and the other way round."""
        condition = compile_condition(model, claim)
        first, last = claim.during
        window = (first, min(last, model.horizon[1]))
        smooth = condition.smooth
        formula = condition.formula
        if is_negated:
            smooth = smoothed(condition.tape, [condition.tape.scale(-1, output) for output in condition.outputs])
            formula = _dual(formula)
        return StageClaim(claim.name, smooth, formula, window, claim.mode, bool(claim.is_eventual) != is_negated)

    def steps_in_window(self, stage: Stage) -> list[StageStep]:
        """Return the steps of the stage in which the time may be within the window."""
        first, last = map(Instant.of, self.window)
        wholes = (Patch(stage_step, stage.monitors[0]) for stage_step in stage.stage_steps)
        return [whole.stage_step for whole in wholes if whole.earliest <= last.high and whole.latest >= first.low]


def _dual(formula: Formula) -> Formula:
    """Return the formula with `and` and `or` exchanged."""
    if isinstance(formula, int):
        return formula
    connective, left, right = formula
    return "and" if connective == "or" else "or", _dual(left), _dual(right)


class _ExpandedClaim(NamedTuple):
    """This holds a property's differences along one step, and the margin that they give term by term."""

    rough_margin: float
    series: Expansion
    stage: Stage
    stage_step: StageStep


def _lower_bounds(patch: Patch, series: Expansion) -> Array:
    """Return polynomials on the patch that are below that series."""
    polynomials, errors = patch.on(series)
    polynomials[:, 0] -= errors
    return polynomials


def _rough_margin(patch: Patch, lower_bounds: Array, claim: StageClaim) -> float:
    return float(margin(claim.formula, np.subtract(*patch.terms.range(lower_bounds))))


def _expanded(claim: StageClaim, stage: Stage, stage_step: StageStep) -> _ExpandedClaim:
    """Use the first relaxations that give a positive margin, or else the best. The stage records them."""
    whole = Patch(stage_step, stage.monitors[0])
    best = None
    stage.relaxations.pop((stage_step, claim.name), None)
    for table in choices(claim.smooth, stage_step.solutions, stage_step.basis, stage_step.rounding_margin):
        series, _ = stage_step.with_relaxations(claim.smooth, table)
        rough = _rough_margin(whole, _lower_bounds(whole, series), claim)
        rough = float(np.nan_to_num(rough, nan=-np.inf, posinf=-np.inf))
        if best is None or rough > best.rough_margin:
            best = _ExpandedClaim(rough, series, stage, stage_step)
            best_table = table
        if rough > 0:
            break
    assert best is not None
    if not (best_table == AS_WRITTEN).all():
        stage.relaxations[stage_step, claim.name] = best_table
    return best


def _good_enough(elsewhere: float, sampled: float) -> float:
    """Return the bound at which a proof may stop, given the least margin proved elsewhere and the least sampled."""
    return min(elsewhere, TRANSITIONS.good_margin * sampled) if sampled > 0 else -np.inf


def prove_always(claim: StageClaim, graph: Graph) -> OpenProperty | None:
    """Give the stages their proofs of the property, or return where that fails.

    The steps with the least margin go first, as their margin tells how sharp the proofs of the others need to be.
    """
    stages = [stage for stage in graph.stages if claim.mode in (None, *stage.scope.modes)]
    stages = [stage for stage in stages if claim.name not in stage.proved_before]
    steps = [_expanded(claim, stage, stage_step) for stage in stages for stage_step in claim.steps_in_window(stage)]
    least = np.inf
    for rough_margin, series, stage, stage_step in sorted(steps, key=lambda step: step.rough_margin):
        if rough_margin >= least:
            break
        for monitor in (monitor for monitor in stage.monitors if claim.mode in (None, monitor.mode)):
            for moment in (moment for moment in stage.moments(stage_step) if moment != "last"):
                patch = Patch(stage_step, monitor, TAUS[moment], window=claim.window)
                bound = _margin_on(patch, both(monitor.at[moment], monitor.in_window), series, claim, least)
                if not bound.value > 0:
                    return OpenProperty(_middle_time(patch, claim.window), bound.value, stage=stage)
                least = min(least, bound.value)
                stage.proofs[stage_step, moment, monitor.mode, claim.name] = bound.proof
    return None


def _middle_time(patch: Patch, window: Span) -> float:
    """Return the middle of the patch's times within that window. Its set may reach beyond, but no run that counts."""
    first, last = map(float, window)
    return float(np.clip([patch.earliest, patch.latest], first, last).mean())


def _margin_on(patch: Patch, fact: Fact, series: Expansion, claim: StageClaim, elsewhere: float) -> ConstrainedBound:
    """Bound the margin wherever the fact holds. A second, longer search settles for a third of the sampled margin."""
    search = partial(patch.rows.least, _lower_bounds(patch, series), fact, formula=claim.formula)
    bound = search(partial(_good_enough, elsewhere), nodes=TRANSITIONS.margin_nodes)
    if not bound.value > 0 and bound.seen > 0:
        return search(partial(_good_enough, min(elsewhere, bound.seen / 3)), nodes=TRANSITIONS.deciding_nodes)
    return bound


class _Candidate(NamedTuple):
    """A candidate is an instant at which runs may meet a property: the part `tau` of a step."""

    stage_step: StageStep
    tau: float

    @property
    def time(self) -> Fraction:
        return self.stage_step.time_at(self.tau)


class MeetingSearch:
    """This search looks for instants of a stage at which the runs of each cell have an `eventually` property."""

    def __init__(self, claim: StageClaim, stage: Stage, horizon: Span) -> None:
        self.claim = claim
        self.stage = stage
        self.horizon = horizon
        leaving = [time_of(one.patch) for one in stage.exits if not one.refutation and isinstance(one.patch, Patch)]
        if (clear := clear_until(stage)) is not None:
            leaving.append(clear)
        self._first_exit = min(leaving, default=stage.stage_steps[-1].step.t1)
        self._last_exit = max(leaving, default=stage.stage_steps[-1].step.t1)
        self._series = {step: _expanded(claim, stage, step).series for step in claim.steps_in_window(stage)}

    def meetings(self) -> list[Meeting]:
        """Return meetings for all its runs, or none. They come before the first exit if they can, for its sake."""
        if self.claim.mode is not None and self.stage.scope.modes != (self.claim.mode,):
            return []
        candidates = [candidate for stage_step in self._series for candidate in self._candidates_in(stage_step)]
        early = [candidate for candidate in candidates if candidate.time <= self._first_exit]
        found = self._meetings_on((), early)
        return found if found or len(early) == len(candidates) else self._meetings_on((), candidates)

    def _candidates_in(self, stage_step: StageStep) -> list[_Candidate]:
        step = stage_step.step
        parts = max(1, min(TRANSITIONS.instants_per_step, TRANSITIONS.instants_per_stage // len(self._series)))
        special_times = (self._first_exit, self._last_exit, *self.claim.window)
        special = [float((time - step.t0) / (step.t1 - step.t0)) for time in special_times]
        taus = {*np.linspace(0, 1, parts + 1).tolist(), *(tau for tau in special if 0 <= tau <= 1)}
        return [_Candidate(stage_step, tau) for tau in sorted(taus) if stage_step.time_at(tau) <= self._last_exit]

    def _patches(self, candidate: _Candidate, cell: Cell) -> list[Patch]:
        taus = (candidate.tau, candidate.tau)
        monitors = self.stage.monitors
        return [Patch(candidate.stage_step, monitor, taus, cell, window=self.claim.window) for monitor in monitors]

    def _known_at(self, patch: Patch) -> Fact:
        """Return what is known of a run in that patch."""
        is_entry = time_of(patch) == self.stage.stage_steps[0].step.t0
        return patch.monitor.present if is_entry else patch.monitor.flowing

    def _outside_window(self, patch: Patch) -> list[Fact]:
        """Return the ways in which a run in that patch could be outside the window, as far as exact times allow."""
        first, last = map(Instant.of, self.claim.window)
        start, end = map(Instant.of, self.horizon)
        time = known_time(self.stage, patch)
        has_opened = first == start or (time is not None and _is_no_later(first, time))
        is_still_open = last == end or (time is not None and _is_no_later(time, last))
        monitor: EventMonitor = patch.monitor
        sides: list[Fact] = []
        if not has_opened:
            sides.append((monitor.base + FIRST, BELOW))
        if not is_still_open:
            sides.append((monitor.base + LAST, ABOVE))
        return sides

    def _sampled_margins(self, candidate: _Candidate, cell: Cell) -> Array:
        """Return the margin at each sample point: +∞ where there is no run, and −∞ outside the window."""
        found = []
        for patch in self._patches(candidate, cell):
            known = self._known_at(patch)
            _, monomials = probes(patch.terms)
            differences = _lower_bounds(patch, self._series[candidate.stage_step]) @ monomials
            margins = np.nan_to_num(margin(self.claim.formula, differences.T), nan=-np.inf)
            if outside := self._outside_window(patch):
                margins[patch.rows.may_hold(both(known, either(*outside)), monomials)] = -np.inf
            found.append(np.where(patch.rows.may_hold(known, monomials), margins, np.inf))
        return np.min(found, 0)

    def _meetings_on(self, cell: Cell, candidates: list[_Candidate]) -> list[Meeting]:
        """Return one meeting for the whole cell, or else those of its halves."""
        margins = np.array([self._sampled_margins(candidate, cell) for candidate in candidates])  # [candidate, point]
        if not candidates or not (margins > 0).any(0).all():
            return []
        least = margins.min(1)
        if least.max() > 0 and (meeting := self._proved(candidates[int(least.argmax())], cell)):
            return [meeting]
        axes = self.stage.stage_steps[0].step.start.axes
        if not axes or len(cell) >= TRANSITIONS.max_meeting_halvings:
            return []

        # Halve the axis along which the best instant changes most.
        points, _ = probes(candidates[0].stage_step.basis)
        regressors = np.column_stack([points[:, :axes], np.ones(len(points))])
        slopes = np.linalg.lstsq(regressors, margins.argmax(0), rcond=None)[0][:-1]
        next_in_turn = np.eye(axes)[len(cell) % axes]
        axis = int((abs(slopes) + TIE_BREAK * next_in_turn).argmax())
        useful = [candidate for candidate, own in zip(candidates, margins, strict=True) if (own > 0).any()]
        found: list[Meeting] = []
        for half in halves(cell, axis):
            if not (of_half := self._meetings_on(half, useful)):
                return []
            found += of_half
        return found

    def _proved(self, candidate: _Candidate, cell: Cell) -> Meeting | None:
        """The modes of a stage share a meeting's proofs, so with several modes those must be single leaves."""
        proof = timely = Proof()
        for patch in self._patches(candidate, cell):
            known = self._known_at(patch)
            objective = _lower_bounds(patch, self._series[candidate.stage_step])
            goal = partial(_good_enough, np.inf)
            bound = patch.rows.least(
                objective, known, goal, nodes=TRANSITIONS.meeting_nodes, formula=self.claim.formula
            )
            in_window = patch.rows.refutation(both(known, either(*self._outside_window(patch))))
            if not (bound.value > 0 and in_window):
                return None
            if len(self.stage.monitors) == 1:
                proof = bound.proof
                timely = in_window
            elif in_window != timely or not (bound.proof == proof or _rough_margin(patch, objective, self.claim) > 0):
                return None
        return Meeting(self.claim.name, candidate.stage_step, candidate.tau, cell, proof, timely)


def _is_no_later(first: Instant, second: Instant) -> bool:
    return first.high <= second.low or first.exact == second.exact


def met_at(stage: Stage, time: Fraction) -> frozenset[str]:
    """Return the properties that all runs have met which are still in the stage at that time of its own."""
    late = {meeting.name for meeting in stage.meetings if meeting.stage_step.time_at(meeting.tau) > time}
    return stage.met | ({meeting.name for meeting in stage.meetings} - late)


def unmet_ending(name: str, graph: Graph) -> OpenProperty | None:
    """Return the first place at which a run may go no further, though it has not met that `eventually` property.

    Its margin is minus the number of such places for each stage, so that fewer of them count as nearer to a proof.
    """
    places = []
    for stage in graph.stages:
        for one in stage.exits:
            is_last = one.returns or (one.event.after is None and not one.refutation)
            if is_last and name not in one.met:
                places.append(OpenProperty(one.patch.earliest, stage=stage, ending=one.event.name))
        times = [meeting.stage_step.time_at(meeting.tau) for meeting in stage.meetings if meeting.name == name]
        if name not in stage.met and (patch := may_pile_up(stage, max(times, default=None))):
            places.append(OpenProperty(patch.earliest, stage=stage, ending=PILING))
    if not places:
        return None
    return replace(min(places, key=lambda place: place.time), margin=-len(places) / len(graph.stages))
