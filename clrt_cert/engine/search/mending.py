"""After the checker has rejected a segment of ours: keep what is valid before it, and go on from there.

The generator claims almost all that the checker can confirm, so the two may disagree where rounding is unusually
large. The engine knows the checker only as a `Judge`.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..leg import leg_of
from ..stepping.activity import Task
from ..stepping.budget import Budget
from ..stepping.stepper import Course
from ..stepping.stops import Cause, Stop
from ..witnesses.encoding import share
from ..witnesses.properties import Doubt
from ..witnesses.records import Cell, Counterexample, Leg
from .attempts import Piece
from .falsify import certified
from .pieces import Outcome
from .problem import Problem

CARES = (1e3, 1e3, 1e6)  # the margins of each try to get past one place; each also halves the step
MAX_TRIES = 12  # for one piece


@dataclass(frozen=True)
class Fault:
    """The segment that the checker rejects. If a claim is named, only its witness is at fault."""

    segment: int
    claim: str | None = None


class Judge(Protocol):
    def fault(self, cell: Cell, leg: Leg, claims: list[str]) -> Fault | None: ...

    def accepts(self, name: str, counterexample: Counterexample) -> bool: ...


def mended(outcome: Outcome, judge: Judge, budget: Budget) -> Outcome:
    """The same outcome, as far as the judge accepts it."""
    problem, claims = outcome.problem, outcome.proved
    pieces = list(outcome.pieces)
    for index, piece in enumerate(outcome.pieces):
        budget.tell(Task.MENDING, index / len(pieces))
        others = sum(other.leg.share for other in pieces if other.leg and other is not piece)
        pieces[index] = _mended_piece(problem, piece, claims, judge, replace(budget, room=budget.room - others))
    violated = {}
    for name, found in outcome.violated.items():
        if accepted := _mended_counterexample(problem, name, found, judge, budget):
            violated[name] = accepted
        else:  # the legs need not have witnesses for it, so it must not count as proved
            pieces = [_doubting(piece, name, float(found.time)) for piece in pieces]
    empty = [piece for piece in pieces if piece.leg is None]
    return replace(outcome, pieces=empty[:1] or pieces, violated=violated)


def _mended_counterexample(
    problem: Problem, name: str, found: Counterexample, judge: Judge, budget: Budget
) -> Counterexample | None:
    if judge.accepts(name, found):
        return found
    for care in sorted(set(CARES)):
        again = certified(problem, name, found.start, found.time, replace(budget, care=care))
        if again and judge.accepts(name, again):
            return again
    return None


def _mended_piece(problem: Problem, piece: Piece, claims: list[str], judge: Judge, budget: Budget) -> Piece:
    tries, setbacks, furthest = 0, 0, -1
    while leg := piece.leg:
        proved = [name for name in claims if piece.proves(problem.claims[name])]
        fault = judge.fault(piece.cell, leg, proved)
        if fault is None:
            break
        setbacks = setbacks + 1 if fault.segment <= furthest else 0
        furthest = max(furthest, fault.segment)
        if setbacks < len(CARES) and tries < MAX_TRIES and not budget.spent():
            careful = replace(budget, care=CARES[min(max(setbacks, tries // 2), len(CARES) - 1)])
            piece = _continued(problem, piece, fault.segment, proved, careful)
            tries += 1
        elif fault.claim is not None:
            piece = _doubting(piece, fault.claim, float(leg.segments[fault.segment].t0))
        else:
            piece = _cut(piece, fault.segment, budget.spent() or Stop(Cause.REJECTED))
    return piece


def _continued(problem: Problem, piece: Piece, index: int, claims: list[str], budget: Budget) -> Piece:
    """The segments before that one, and then new ones, which begin with a shorter step."""
    assert piece.leg is not None
    kept, rejected = piece.leg.segments[:index], piece.leg.segments[index]
    plan = replace(piece.plan, first=float(rejected.t1 - rejected.t0) / 2, pace=piece.plan.pace * 0.8)
    if kept:
        course = Course(rejected.start, problem.field, (rejected.t0, problem.model.horizon[1]))
    else:
        course = problem.course(problem.region.restricted(piece.cell), plan, budget)
    room = budget.room - sum(map(share, kept))
    attempt = problem.attempt(course, plan, claims, replace(budget, room=room)).run()
    segments = attempt.witness()
    if attempt.last is None:
        return _cut(piece, index, attempt.stop)
    leg = leg_of([*kept, *segments], attempt.last.end, budget.care)
    return replace(
        piece, leg=leg, reached=leg.reached, stop=attempt.stop, doubts=piece.doubts | attempt.doubts, plan=plan
    )


def _cut(piece: Piece, index: int, stop: Stop | None) -> Piece:
    """Only the segments before that one."""
    assert piece.leg is not None
    rejected = piece.leg.segments[index]
    leg = leg_of(piece.leg.segments[:index], rejected.start, CARES[0]) if index else None
    return replace(piece, leg=leg, reached=rejected.t0, stop=stop)


def _doubting(piece: Piece, name: str, time: float) -> Piece:
    doubt = Doubt(time, np.zeros(len(piece.importance)), margin=0.0, central=0.0, by_step=False)
    return replace(piece, doubts=piece.doubts | {name: doubt})
