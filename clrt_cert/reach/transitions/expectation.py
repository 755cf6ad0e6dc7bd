"""Finds by simulation what the runs of an arrival will meet next, and so which stages are to follow them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.simulation.runs import TakenJump

from .arrivals import Arrival
from .events import EventMonitor, StageScope
from .heuristics import JUMPS
from .images import JumpImage
from .policy import Policy
from .rescaling import RescalingPlan, RescalingPlanner

CHOSEN_DIGITS = 9  # of the time at which a counterexample takes an optional jump


def expected_stages(
    automaton: Automaton, policy: Policy, arrival: Arrival, image: JumpImage, modes: tuple[str, ...], until_clear: bool
) -> RescalingPlan:
    """Gives the time rescaling of each. One in several modes may last only `until_clear` of their guards."""
    now = arrival.discrete_state
    declined, chosen = _choice(automaton, policy, arrival)
    if policy.order and now.jumps < len(policy.order):
        declined |= frozenset(policy.order[now.jumps].rivals).intersection(automaton.guards(modes[0]).transitions)
    scope = StageScope(now, modes, len(image.conditions), ignores=declined, chooses=policy.choices is not None)
    planner = RescalingPlanner(
        image, EventMonitor(automaton, scope, modes[0]), arrival.time, arrival.lineage.short_stages
    )
    if len(modes) > 1:
        whole = planner.to_instant()
        return RescalingPlan(
            [planner.steady(float(whole.end - whole.begin)) if until_clear and whole.kind == "due" else whole]
        )
    if automaton.stops_once_met and arrival.time and arrival.time.low == automaton.instants[-1].low:
        return RescalingPlan(
            [replace(planner.steady(0.0), ignores=declined)]
        )  # with no rescaling, the time stays exact
    if policy.to_section and (found := policy.to_section(planner, arrival.lineage)):
        return found
    found = planner.forecast(chosen.time if chosen and chosen.time < planner.instant.middle else np.inf)
    if found is None:
        assert chosen is not None
        up_to_choice = planner.steady(chosen.time - image.centre[-1, 0], CHOSEN_DIGITS)
        found = RescalingPlan([replace(up_to_choice, overshoot=0.0, takes=chosen.jump)])
    return found if policy.choices is None else RescalingPlan([replace(found.paces[0], ignores=declined)])


def _choice(automaton: Automaton, policy: Policy, arrival: Arrival) -> tuple[frozenset[int], TakenJump | None]:
    """In a counterexample: the optional jumps that the next stage declines, and the one that it may take at will."""
    if policy.choices is None:
        return frozenset(), None
    now = arrival.discrete_state
    transitions = automaton.guards(now.mode).transitions
    optional = frozenset(index for index, transition in transitions.items() if transition.jump.optional)
    chosen = next(iter(policy.choices[arrival.lineage.choices :]), None)
    if chosen is None or chosen.jump not in optional:
        return optional, None
    if transitions[chosen.jump].jump.when is None:
        is_next = abs(chosen.time - automaton.instants[now.phase].middle) <= JUMPS.no_time * automaton.duration
        return (optional - {chosen.jump} if is_next else optional), None
    return (optional - {chosen.jump}, None) if chosen.is_forced else (optional, chosen)
