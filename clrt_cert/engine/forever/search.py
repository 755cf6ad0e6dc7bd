"""Tries at a graph that holds the runs for all time. If none closes, a finite one is kept."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...model import Model, Property
from ...schedule import Instant
from ...settings import Settings
from ..hybrid.automaton import Automaton
from ..hybrid.claims import Claim, Doubt
from ..hybrid.falsify import Falsifier
from ..hybrid.records import Graph, Violation
from ..hybrid.search import (
    FOR_A_STAGE,
    MORE_STEPS,
    SHARPER,
    Exploration,
    concluded,
    doubt_about,
    explored,
    initial_patch,
)
from ..hybrid.stages import Policy
from ..stepping.budget import Budget
from ..stepping.stops import Cause, Stop
from .clocks import end_after, names_time
from .closing import Closer, Miss
from .explorer import SettlingExplorer
from .gates import Gates, gates_for
from .outlook import Fate, Outlook, foreseen
from .ranges import sharpen

SETTLED, WITH_INPUTS = 0.1, 1.0  # times the tolerance, the part of a gap that is left when the runs first return
FOR_SECTIONS = 10  # halvings, up to which runs that are far apart in phase are divided
LENIENCY = 25  # runs that settle forget their errors, so few of those are worth a split
FOR_SIMULATION, FOR_A_TRY = 0.3, 0.7  # the parts of the time that is left
SHORTER = 16  # by this factor, a finite tube after one of which no step was finished
LATER, SOONER, FEW_SPLITS = 3.0, 0.2, 20
BEYOND = 1.25  # times when a violation was seen, the end of the search for one


@dataclass(frozen=True)
class Verdict:
    """With what was seen, if the graph is not closed."""

    found: Exploration
    outlook: Outlook
    miss: Miss | None = None
    cut_short: Stop | None = None  # Ctrl-C or a time limit, if that ended the search for a return


@dataclass(frozen=True)
class Try:
    settling: float
    lap: float
    policy: Policy
    splits: float  # after which it is given up

    def stretched(self, factor: float) -> Try:
        return replace(self, settling=factor * self.settling, lap=factor * self.lap)


def explored_for_ever(model: Model, settings: Settings, budget: Budget) -> Verdict:
    for_simulation = _share(budget, FOR_SIMULATION)
    part = settings.tolerance * (WITH_INPUTS if model.inputs else SETTLED)
    outlook = foreseen(model, min(0.02, max(part, 1e-4)), for_simulation)
    cut_short = for_simulation.spent() if outlook.fate not in (Fate.RESTS, Fate.CYCLES) else None
    policy = Policy(settings, FOR_A_STAGE * settings.tolerance, leniency=LENIENCY)
    if model.inputs:
        policy = replace(policy, fewest=MORE_STEPS * policy.fewest)
    if outlook.cycle:
        policy = replace(policy, to_section=outlook.cycle.forecast, parting=FOR_SECTIONS)
    miss, finite, usual = None, None, Try(outlook.settling, outlook.lap, policy, FEW_SPLITS)
    tries = [usual] if outlook.is_hopeful else []
    while tries and not budget.spent():
        attempt = tries.pop(0)
        found, miss = _tried(model, outlook, attempt, budget)
        if miss is None:
            return Verdict(_decided(model, outlook, attempt, found, budget), outlook)
        finite = found if finite is None or _is_further(found, finite) else finite
        cut_short = miss.halt.stop if miss.halt and miss.halt.stop.from_outside else cut_short
        if attempt is usual and outlook.fate is not Fate.LINGERS:
            tries = _after(usual, miss)
    finite = _finite(model, settings, outlook, finite, budget)
    return Verdict(
        replace(finite, violated=finite.violated | _violated(model, outlook, finite, budget)), outlook, miss, cut_short
    )


def _after(usual: Try, miss: Miss) -> list[Try]:
    """If the sets came back too large, more time may shrink them. If they could not be followed, less may do."""
    if miss.halt is None:
        return [usual.stretched(LATER), usual.stretched(SOONER)]
    return [usual.stretched(SOONER), *([replace(usual, splits=np.inf)] if miss.halt.stop.cause is Cause.PIECES else [])]


def _share(budget: Budget, part: float) -> Budget:
    now = time.time()
    return replace(budget, deadline=now + part * (budget.deadline - now))


def _finite(
    model: Model, settings: Settings, outlook: Outlook, best: Exploration | None, budget: Budget
) -> Exploration:
    """The graph to keep. The tries at a return may have left one."""
    span = max(outlook.span, _windows(model, outlook.span))
    while best is None or not budget.spent():
        latest = explored(model.cut(end_after(model, span)), settings, _share(budget, FOR_A_TRY), LENIENCY)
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
    return 1.06 * max((end for end in ends if end < 100 * span), default=0.0)


def _tried(model: Model, outlook: Outlook, attempt: Try, budget: Budget) -> tuple[Exploration, Miss | None]:
    """If it misses, the graph is that of the runs up to their first return."""
    gates = gates_for(model, outlook, attempt.settling, attempt.lap)
    automaton, budget = gates.automaton, _share(budget, FOR_A_TRY)
    claims = [_claim(gates, claim) for claim in model.properties]
    first = SettlingExplorer(gates, outlook.units, attempt.policy, claims, budget, initial_patch(automaton, budget))
    first.splits = attempt.splits
    first.explore()
    graph = Miss(first.halt) if first.halt else Closer(first).closed()
    if isinstance(graph, Miss):
        for one in first.graph.exits:
            one.returns = False
        return concluded(first), graph
    return _closed(gates, attempt.policy.settings, graph, claims), None


def _claim(gates: Gates, claim: Property) -> Claim:
    """What is always to hold later on must do so from the restart."""
    found = Claim.of(gates.automaton.model, claim)
    if claim.eventually or Instant.of(claim.during[0]).high <= gates.time.low:
        return found
    return replace(found, window=(min(Instant.of(claim.during[0]).low, gates.time.low), found.window[1]))


def _closed(gates: Gates, settings: Settings, graph: Graph, claims: list[Claim]) -> Exploration:
    model, doubts = gates.automaton.model, {}
    for claim, stated in zip(claims, model.properties, strict=True):
        if not claim.is_eventual and names_time(model, stated) and stated.during[1] > gates.time.low:
            doubts[claim.name] = Doubt(gates.time.middle, -np.inf)
        elif doubt := doubt_about(claim, graph, model.horizon[1], is_complete=True):
            doubts[claim.name] = doubt
    return Exploration(model, settings, graph, model.horizon[1], None, 0.0, doubts, restart=gates.restart)


def _decided(model: Model, outlook: Outlook, attempt: Try, best: Exploration, budget: Budget) -> Exploration:
    """A property in doubt is refuted, or else tried again with a later return and a smaller error."""
    violated = _violated(model, outlook, best, budget.less(sum(stage.price for stage in best.graph.stages)))
    for _ in range(2):
        hopeful = {c.name for c in model.properties if c.eventually or not names_time(model, c)} - violated.keys()
        if budget.spent() or not hopeful & best.doubts.keys():
            break
        policy = replace(attempt.policy, allowed=attempt.policy.allowed / SHARPER)
        policy = replace(policy, fewest=policy.fewest * MORE_STEPS) if model.inputs else policy
        attempt = Try((1.2 if model.inputs else 1.7) * attempt.settling, 1.2 * attempt.lap, policy, 4 * attempt.splits)
        latest, miss = _tried(model, outlook, attempt, budget)
        if miss:
            break
        shared = hopeful & best.doubts.keys() & latest.doubts.keys()
        is_nearer = any(latest.doubts[name].margin > 0.7 * best.doubts[name].margin for name in shared)
        if len(latest.doubts) >= len(best.doubts) and not (is_nearer and latest.doubts.keys() <= best.doubts.keys()):
            break
        best = latest
    sharpen(best.graph, len(model.variables), budget)
    return replace(best, violated=violated)


def _violated(model: Model, outlook: Outlook, found: Exploration, budget: Budget) -> dict[str, Violation]:
    """Each search goes as far as the graph, or as a simulated run had to."""
    violated, begin = {}, model.horizon[0]
    duration = float(found.model.horizon[1] - begin)
    for claim in (claim for claim in model.properties if claim.name not in found.proved | found.violated.keys()):
        seen, (first, last) = outlook.violations.get(claim.name), (float(end - begin) for end in claim.during)
        if found.restart is None and found.reached is not None and seen is None and last <= duration:
            continue  # it has been looked for
        if seen is None and found.restart is None and claim.name not in found.doubts:
            continue
        length = 1.06 * last if claim.eventually else BEYOND * seen if seen else first + 1.5 * duration
        doubt = found.doubts.get(claim.name)
        try:
            automaton = Automaton(model.cut(end_after(model, length))) if length < np.inf else None
        except InputError:  # too many timed jumps
            automaton = None
        if automaton and (
            run := Falsifier(automaton, claim, budget).violation(doubt.time if doubt and not seen else None)
        ):
            violated[claim.name] = run
    return violated
