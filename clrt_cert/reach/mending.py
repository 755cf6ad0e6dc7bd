"""After the checker has rejected a segment of ours: keep what is valid before it, and go on from there.

The generator claims almost all that the checker can confirm, so the two may disagree where rounding is unusually
large. The engine knows the checker only as a `Judge`.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Protocol

import numpy as np

from clrt_cert.certificate.properties import Undecided
from clrt_cert.certificate.records import Counterexample, Line, Segment
from clrt_cert.numerics.cells import Cell
from clrt_cert.reach.falsification.trajectories import certified
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .cover import Cover
from .outcome import Outcome
from .pieces import Search
from .problem import Problem
from .workers import Workers

CARES = (1e3, 1e3, 1e6)  # the margins of each try to get past one place; each also halves the step
MAX_TRIES = 12  # for one cell


@dataclass(frozen=True)
class Fault:
    """The segment that the checker rejects. If a claim is named, only its witness is at fault."""

    segment: Segment
    claim: str | None = None


class PartialCheck(Protocol):
    def fault(self, lines: list[Line], claims: list[str]) -> Fault | None: ...

    def accepts(self, name: str, counterexample: Counterexample) -> bool: ...


@dataclass
class Tries:
    count: int = 0
    setbacks: int = 0  # in a row, at or before the furthest fault
    furthest: Fraction | None = None


def mended(outcome: Outcome, judge: PartialCheck, budget: Budget) -> Outcome:
    """The same outcome, as far as the judge accepts it."""
    problem, claims = outcome.problem, outcome.proved
    cover = Repair(problem, claims, judge, budget).mended(outcome.cover)
    violated = {}
    for name, found in outcome.violated.items():
        if accepted := _mended_counterexample(problem, name, found, judge, budget):
            violated[name] = accepted
    # The legs need not have witnesses for the other claims, so those must not count as proved.
    for name in problem.claims.keys() - claims - violated.keys():
        cover = _doubting(problem, cover, name, problem.claims[name].window[0])
    return replace(outcome, cover=cover, violated=violated)


def without_violations(outcome: Outcome) -> Outcome:
    """Those properties have no verdict then."""
    cover = outcome.cover
    for name in outcome.violated:
        cover = _doubting(outcome.problem, cover, name, outcome.problem.claims[name].window[0])
    return replace(outcome, cover=cover, violated={})


def _mended_counterexample(
    problem: Problem, name: str, found: Counterexample, judge: PartialCheck, budget: Budget
) -> Counterexample | None:
    if judge.accepts(name, found):
        return found
    is_stiff = any(segment.stiff for segment in found.trajectory.segments)
    for rounding_margin in sorted(set(CARES)):
        again = certified(
            problem,
            name,
            found.start,
            found.time,
            found.signal,
            replace(budget, rounding_margin=rounding_margin),
            is_stiff,
        )
        if again and judge.accepts(name, again):
            return again
    return None


class Repair:
    def __init__(self, problem: Problem, claims: list[str], judge: PartialCheck, budget: Budget) -> None:
        self.problem, self.claims, self.judge, self.budget = problem, list(claims), judge, budget
        self.tries: dict[Cell, Tries] = defaultdict(Tries)

    def mended(self, cover: Cover) -> Cover:
        accepted: set[Segment] = set()  # the last segments of the pieces that are valid
        while waiting := [piece for piece in cover.pieces if piece.segments and piece.segments[-1] not in accepted]:
            self.budget.tell(Task.MENDING, 1 - len(waiting) / len(cover.pieces))
            piece = waiting[0]
            proved = [name for name in self.claims if piece.proves(self.problem.claims[name])]
            if fault := self.judge.fault(piece.lines(), proved):
                cover = self._past(cover, fault)
            else:
                accepted.add(piece.segments[-1])
        return cover

    def _past(self, cover: Cover, fault: Fault) -> Cover:
        """Another try from that segment on, or else without the claim, or else without the segment."""
        segment, tries = fault.segment, self.tries[fault.segment.start.cell]
        is_setback = tries.furthest is not None and segment.t0 <= tries.furthest
        tries.setbacks = tries.setbacks + 1 if is_setback else 0
        tries.furthest = tries.furthest if is_setback else segment.t0
        if tries.setbacks < len(CARES) and tries.count < MAX_TRIES and not self.budget.spent():
            rounding_margin = CARES[min(max(tries.setbacks, tries.count // 2), len(CARES) - 1)]
            tries.count += 1
            return self._continued(cover, segment, rounding_margin)
        if fault.claim is not None:
            self.claims.remove(fault.claim)
            return _doubting(self.problem, cover, fault.claim, segment.t0)
        stop = self.budget.spent() or Stop(Cause.REJECTED)
        return cover.cut(segment, stop)[0].closed(stop, CARES[0])

    def _continued(self, cover: Cover, rejected: Segment, rounding_margin: float) -> Cover:
        """The segments before that one, and then new ones, which begin with a shorter step."""
        settled = replace(cover, pieces=tuple(replace(piece, settled=True) for piece in cover.pieces))
        cover, rest = settled.cut(rejected)
        plan = rest.brief.plan
        plan = plan and replace(plan, first=float(rejected.t1 - rejected.t0) / 2, pace=plan.pace * 0.8)
        cover = cover.updated(replace(rest, brief=replace(rest.brief, plan=plan, rounding_margin=rounding_margin)))
        if rest.merged and not rest.segments:  # the merge itself may be at fault
            cover = cover.unmerged(rest)
        search = Search(self.problem, Workers(self.problem, 1, None, self.budget), self.budget)
        search.claims, search.searched = self.claims, set(self.claims)
        return search.resume(cover).cover


def _doubting(problem: Problem, cover: Cover, name: str, time: Fraction) -> Cover:
    doubt = Undecided(float(time), np.zeros(problem.region.axes.shape[1]), 0.0, 0.0, by_step=False, since=time)
    return replace(cover, pieces=tuple(replace(piece, doubts={name: doubt} | piece.doubts) for piece in cover.pieces))
