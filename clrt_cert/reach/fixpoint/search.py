"""Tries at a graph that holds the runs for all time. If none closes, a finite one is kept."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clrt_cert.model.model import Model
from clrt_cert.model.settings import Settings
from clrt_cert.reach.transitions.search import (
    FOR_A_STAGE,
    LOOSE,
    MORE_STEPS,
    SHARPER,
    WORTH_A_ROUND,
    Exploration,
    explored,
)
from clrt_cert.reach.transitions.stages import Policy
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .clocks import ROUNDING, end_after, names_time
from .closing import Miss
from .long_run import LongRunBehaviour, LongRunKind, foreseen
from .ranges import sharpen
from .refuting import searches
from .tries import FOR_A_TRY, Try, tried

SETTLED, WITH_INPUTS = 0.1, 1.0  # times the tolerance, the part of a gap that is left when the runs first return
FOR_SECTIONS = 10  # halvings, up to which runs that are far apart in phase are divided
LENIENCY = 25  # runs that settle forget their errors, so few of those are worth a split
FOR_SIMULATION = 0.3  # the part of the time that is left
SHORTER = 16  # by this factor, a finite tube after one of which no step was finished
LATER, SOONER = 3.0, 0.2  # factors on the times of the usual try
FEW_SPLITS = 20
RETRIES, PATIENCE, PATIENCE_WITH_INPUTS = 2, 1.7, 1.2  # for a property in doubt; and by what factors each is longer
FINEST, COARSEST = 1e-4, 0.02  # the part of a gap that may be left when the runs first return
FAR = 100  # times its span, the end of a window that a finite tube does not go on to


@dataclass(frozen=True)
class Verdict:
    """With what was seen, if the graph is not closed."""

    found: Exploration
    outlook: LongRunBehaviour
    miss: Miss | None = None
    cut_short: Stop | None = None  # Ctrl-C or a time limit, if that ended the search for a return


def explored_for_ever(model: Model, settings: Settings, budget: Budget) -> Verdict:
    for_simulation = budget.share(FOR_SIMULATION)
    part = settings.tolerance * (WITH_INPUTS if model.inputs else SETTLED)
    outlook = foreseen(model, min(COARSEST, max(part, FINEST)), for_simulation)
    cut_short = for_simulation.spent() if outlook.fate not in (LongRunKind.RESTS, LongRunKind.CYCLES) else None
    policy = Policy(settings, FOR_A_STAGE * settings.tolerance, leniency=LENIENCY)
    if model.inputs:
        policy = replace(policy, fewest=MORE_STEPS * policy.fewest)
    if outlook.cycle:
        policy = replace(policy, to_section=outlook.cycle.forecast, parting=FOR_SECTIONS)
    miss = None
    finite = None
    usual = Try(outlook.settling, outlook.lap, policy, FEW_SPLITS)
    tries = [usual] if outlook.is_hopeful else []
    while tries and not budget.spent():
        attempt = tries.pop(0)
        result = tried(model, outlook, attempt, budget)
        found = result.found
        miss = result.miss
        if miss is None:
            if attempt is usual and result.unsettled > LOOSE * settings.tolerance and not model.inputs:
                attempt, found = _later(model, outlook, attempt, found, budget)
            return Verdict(_decided(model, outlook, attempt, found, budget), outlook)
        finite = found if finite is None or _is_further(found, finite) else finite
        cut_short = miss.cut_short or cut_short
        if attempt is usual and outlook.fate is not LongRunKind.LINGERS:
            tries = _after(usual, miss)
    cut_short = cut_short or (budget.spent() if tries else None)
    finite = _finite(model, settings, outlook, finite, budget)
    finite = finite.after(searches(model, outlook, finite, budget))
    return Verdict(finite, outlook, miss, cut_short)


def _later(
    model: Model, outlook: LongRunBehaviour, attempt: Try, found: Exploration, budget: Budget
) -> tuple[Try, Exploration]:
    """Twins can draw together before their leader has settled, as after a reset to a fixed value."""
    longer = replace(attempt, settling=LATER * attempt.settling + attempt.lap)
    result = tried(model, outlook, longer, budget.share(FOR_SIMULATION))
    is_better = not result.miss and result.found.doubts.keys() <= found.doubts.keys()
    return (longer, result.found) if is_better else (attempt, found)


def _after(usual: Try, miss: Miss) -> list[Try]:
    """If the sets came back too large, more time may shrink them. If they could not be followed, less may do."""
    if miss.halt is None:
        return [usual.stretched(LATER), usual.stretched(SOONER)]
    return [usual.stretched(SOONER), *([replace(usual, splits=np.inf)] if miss.halt.stop.cause is Cause.PIECES else [])]


def _finite(
    model: Model, settings: Settings, outlook: LongRunBehaviour, best: Exploration | None, budget: Budget
) -> Exploration:
    """The graph to keep. The tries at a return may have left one."""
    span = max(outlook.span, _windows(model, outlook.span))
    while best is None or not budget.spent():
        latest = explored(model.cut(end_after(model, span)), settings, budget.share(FOR_A_TRY), LENIENCY)
        best = latest if best is None or latest.is_complete or _is_further(latest, best) else best
        span /= SHORTER
        if best.reached is not None or span < outlook.span / SHORTER**3:
            break
    return best


def _is_further(found: Exploration, other: Exploration) -> bool:
    return found.reached is not None and (other.reached is None or found.reached > other.reached)


def _windows(model: Model, span: float) -> float:
    """The last end of a property's window that is not too far for a finite tube."""
    ends = [float(claim.during[1] - model.horizon[0]) for claim in model.properties]
    return ROUNDING * max((end for end in ends if end < FAR * span), default=0.0)


def _decided(model: Model, outlook: LongRunBehaviour, attempt: Try, best: Exploration, budget: Budget) -> Exploration:
    """A property in doubt is refuted, or else tried again with a later return and a smaller error."""
    budget = budget.less(sum(stage.price for stage in best.graph.stages))
    searched = searches(model, outlook, best, budget)
    violated = best.after(searched).violated
    for _ in range(RETRIES):
        hopeful = {c.name for c in model.properties if c.eventually or not names_time(model, c)} - violated.keys()
        if not hopeful & best.doubts.keys():
            break
        if stop := budget.spent():
            best = replace(best, limit=stop)
            break
        policy = replace(attempt.policy, allowed=attempt.policy.allowed / SHARPER)
        policy = replace(policy, fewest=policy.fewest * MORE_STEPS) if model.inputs else policy
        longer = attempt.stretched(PATIENCE_WITH_INPUTS if model.inputs else PATIENCE)
        attempt = replace(longer, policy=policy, splits=attempt.splits + 3 * FEW_SPLITS)
        result = tried(model, outlook, attempt, budget)
        if result.miss:
            best = replace(best, limit=result.miss.cut_short)
            break
        latest = result.found
        shared = hopeful & best.doubts.keys() & latest.doubts.keys()
        is_nearer = any(latest.doubts[name].margin > WORTH_A_ROUND * best.doubts[name].margin for name in shared)
        if len(latest.doubts) >= len(best.doubts) and not (is_nearer and latest.doubts.keys() <= best.doubts.keys()):
            break
        best = latest
    sharpen(best.graph, len(model.variables), budget)
    return best.after(searched)
