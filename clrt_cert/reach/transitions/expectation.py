"""Finds by simulation what the runs of an arrival will meet next, and so which stages are to follow them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clrt_cert.reach.simulation.runs import Taken

from .arrivals import Arrival
from .automaton import Automaton, EventMonitor, StageScope
from .images import JumpImage
from .policy import Policy
from .rescaling import NO_TIME, Forecast, Pacer

CHOSEN_DIGITS = 9  # of the time at which a counterexample takes an optional jump


def expected_stages(
    automaton: Automaton, policy: Policy, arrival: Arrival, image: JumpImage, modes: tuple[str, ...], until_clear: bool
) -> Forecast:
    """Gives the time rescaling of each. One in several modes may last only `until_clear` of their guards."""
    now = arrival.discrete_state
    declined, chosen = _choice(automaton, policy, arrival)
    if policy.order and now.jumps < len(policy.order):
        declined |= frozenset(policy.order[now.jumps].rivals).intersection(automaton.guards(modes[0]).ways)
    scope = StageScope(now, modes, len(image.conditions), ignores=declined, chooses=policy.choices is not None)
    pacer = Pacer(image, EventMonitor(automaton, scope, modes[0]), arrival.time, arrival.lineage.creeps)
    if len(modes) > 1:
        whole = pacer.to_instant()
        return Forecast(
            [pacer.steady(float(whole.end - whole.begin)) if until_clear and whole.kind == "due" else whole]
        )
    if automaton.stops_once_met and arrival.time and arrival.time.low == automaton.instants[-1].low:
        return Forecast([replace(pacer.steady(0.0), ignores=declined)])  # with no rescaling, the time stays exact
    if policy.to_section and (found := policy.to_section(pacer, arrival.lineage)):
        return found
    found = pacer.forecast(chosen.time if chosen and chosen.time < pacer.instant.middle else np.inf)
    if found is None:
        assert chosen is not None
        up_to_choice = pacer.steady(chosen.time - image.centre[-1, 0], CHOSEN_DIGITS)
        found = Forecast([replace(up_to_choice, overshoot=0.0, takes=chosen.jump)])
    return found if policy.choices is None else Forecast([replace(found.paces[0], ignores=declined)])


def _choice(automaton: Automaton, policy: Policy, arrival: Arrival) -> tuple[frozenset[int], Taken | None]:
    """In a counterexample: the optional jumps that the next stage declines, and the one that it may take at will."""
    if policy.choices is None:
        return frozenset(), None
    now = arrival.discrete_state
    transitions = automaton.guards(now.mode).ways
    optional = frozenset(index for index, transition in transitions.items() if transition.jump.optional)
    chosen = next(iter(policy.choices[arrival.lineage.choices :]), None)
    if chosen is None or chosen.jump not in optional:
        return optional, None
    if transitions[chosen.jump].jump.when is None:
        is_next = abs(chosen.time - automaton.instants[now.phase].middle) <= NO_TIME * automaton.duration
        return (optional - {chosen.jump} if is_next else optional), None
    return (optional - {chosen.jump}, None) if chosen.is_forced else (optional, chosen)
