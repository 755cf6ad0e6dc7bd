"""This module turns simulated runs that break a property into exact proposals, the most promising first."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from clrt_cert.expressions.decimals import shortened
from clrt_cert.flow.stepper import Signal
from clrt_cert.model.model import Always
from clrt_cert.model.region import Region
from clrt_cert.simulation.trajectories import Signals

from .formulas import Fact, FormulaObjective
from .heuristics import SEARCH
from .margins import Candidate, Objective
from .starts import Start, exact_signal, exact_start, instant_in, point_region


class Moment(NamedTuple):
    """A run is to be shown to break the property at some time from `first` to `last`."""

    first: Fraction
    last: Fraction
    digits: int  # to which its start and its signal are rounded
    is_ordered: bool = False  # whether the certificate keeps to the run's own order of jumps, and ends at the violation
    facts: tuple[Fact, ...] = ()  # by which it breaks a temporal formula, and of which the last ends at `last`


class Proposal(NamedTuple):
    """A proposal is a counterexample that is still to be certified. `region` encloses its start."""

    start: Start
    region: Region
    signal: Signal | None
    moment: Moment
    candidate: Candidate


def proposals(objective: Objective, candidates: list[Candidate]) -> Iterator[Proposal]:
    """The worst run comes first. It may be on the edge of having other jumps, so a typical one comes next."""
    has_events = bool(objective.model.jumps or objective.model.modes)
    for candidate in _worst_and_typical(candidates, lambda one: one.flow_margin, has_events):
        yield from _while_flowing(objective, candidate)
    for candidate in _worst_and_typical(candidates, lambda one: one.margin, has_events):
        for moment in _in_order(objective, candidate):
            if proposal := _exact(objective, candidate, moment):
                yield proposal


def _worst_and_typical(
    candidates: list[Candidate], margin_of: Callable[[Candidate], float], with_typical: bool
) -> list[Candidate]:
    """Among the candidates whose margin is negative, return the one with the least and the one with the median."""
    violating = sorted((candidate for candidate in candidates if margin_of(candidate) < 0), key=margin_of)
    if not violating:
        return []
    worst = violating[0]
    typical = violating[len(violating) // 2]
    return [worst, typical] if with_typical and margin_of(typical) > margin_of(worst) else [worst]


def _while_flowing(objective: Objective, candidate: Candidate) -> Iterator[Proposal]:
    """Propose the worst time, and then the middle of the first violation, which is further from any jump."""
    worst = int(candidate.margins.argmin())
    short = _exact(objective, candidate, _moment_at(objective, candidate, worst, SEARCH.short_digits))
    middle = _middle_of_first_violation(candidate)
    later = [(middle, SEARCH.digits), (middle, SEARCH.all_digits)]
    if short and _survives_rounding(objective, short):
        yield short
    else:
        later.insert(0, (worst, SEARCH.digits))
    for place, digits in dict.fromkeys(later):
        if proposal := _exact(objective, candidate, _moment_at(objective, candidate, place, digits)):
            yield proposal


def _middle_of_first_violation(candidate: Candidate) -> int:
    first = int((candidate.margins < 0).argmax())
    length = int(np.append(candidate.margins[first:] >= 0, True).argmax())
    return first + length // 2


def _in_order(objective: Objective, candidate: Candidate) -> Iterator[Moment]:
    """These are for a run that needs simultaneous jumps in its own order, or that breaks the property for no time."""
    if candidate.flow_margin < 0 and any(one.rivals for one in candidate.taken):
        moment = _moment_at(objective, candidate, _middle_of_first_violation(candidate), SEARCH.all_digits)
        yield moment._replace(is_ordered=True)
    if candidate.jump_margin < 0:
        for part in SEARCH.around_a_jump:
            leeway = part * objective.automaton.duration
            first, last = (
                _exact_time(objective, candidate.jump_time + side, SEARCH.digits) for side in (-leeway, leeway)
            )
            yield Moment(first, last, SEARCH.digits, is_ordered=True)


def _moment_at(objective: Objective, candidate: Candidate, place: int, digits: int) -> Moment:
    claim = objective.claim
    if isinstance(objective, FormulaObjective):
        facts = objective.facts_of(candidate)
        end = max((fact.window[1] for fact in facts), default=claim.during[1])
        return Moment(end, end, digits, facts=facts)
    time = claim.during[1] if claim.is_eventual else _exact_time(objective, candidate.times[place], digits)
    return Moment(time, time, digits)


def _exact_time(objective: Objective, time: float, digits: int) -> Fraction:
    return instant_in(objective.window, shortened(time, digits))


def _exact(objective: Objective, candidate: Candidate, moment: Moment) -> Proposal | None:
    """Round the candidate's start and signal to decimals, unless those would not surely be allowed."""
    model = objective.model
    if objective.claim.temporal and not moment.facts:
        return None
    (states,) = objective.automaton.region.starts(candidate.trial.points)
    start = exact_start(model, states, moment.digits)
    signal = exact_signal(model, candidate.trial.signals, moment.last, moment.digits) if model.inputs else None
    if start is None or (model.inputs and not signal) or (region := point_region(model, start)) is None:
        return None
    return Proposal(start, region, signal, moment, candidate)


def _survives_rounding(objective: Objective, proposal: Proposal) -> bool:
    """Tell whether a simulation of the rounded proposal keeps half of the violation. That is cheaper than a proof."""
    candidate = proposal.candidate
    trial = candidate.trial
    if signal := proposal.signal:
        trial = replace(
            trial, signals=Signals(np.array(signal.times, float), np.array(signal.values, float).T[:, None])
        )
    claim = objective.claim
    is_at_one_time = isinstance(claim.formula, Always)
    times = np.array([max(objective.first, float(proposal.moment.last))]) if is_at_one_time else candidate.times
    choices = [one for one in candidate.taken if objective.model.jumps[one.jump].optional]
    runs = objective.simulate_from(proposal.region.origin[None], trial, times, choices, candidate.taken)
    return bool(np.fmax.reduce(objective.margins_of(runs, times, trial.signals)[0]) < candidate.flow_margin / 2)
