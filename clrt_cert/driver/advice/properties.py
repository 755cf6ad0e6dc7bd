"""Advice on a property that is neither proved nor violated."""

import math
from dataclasses import replace

from clrt_cert.model.model import Model, Property
from clrt_cert.reach.falsification.approach import Approach
from clrt_cert.reach.findings import PILING, OpenProperty
from clrt_cert.reach.fixpoint.clocks import names_time
from clrt_cert.reach.outcome import FoundTube, Outcome

from .wording import (
    Remedies,
    after_a_cut,
    at_edge,
    cause_of,
    end_of,
    less_uncertainty,
    more_effort,
    one_of,
    within_horizon,
)

NAMED_JUMPS = 2  # of those that may repeat without end
GUARD_LENGTH = 80  # characters of a guard that are quoted


def about_property(claim: Property, outcome: Outcome[FoundTube]) -> str:
    """Say why that property has no verdict, and what to try."""
    model = outcome.model
    unknown = f"{claim.name!r} is unknown"
    if outcome.tube.restart is not None and not claim.is_eventual and names_time(model, claim):
        return f"{unknown}: it uses t, which a return sets back. Give it a window with an end."
    if claim.name in outcome.outlasting:
        holds = outcome.is_complete and claim.name not in outcome.unproved and claim.during[0] < model.horizon[1]
        return f"{unknown}: the tube ends at {end_of(outcome)}{', and it holds so far' if holds else ''}."
    if outcome.ends_too_early_for(claim):
        why = "and 'eventually' needs the whole horizon" if claim.is_eventual else "before its window does"
        return f"{unknown}: the tube ends at {end_of(outcome)}, {why}."
    failure = outcome.unproved[claim.name]
    failure = replace(failure, time=within_horizon(failure.time, outcome))
    if not failure.has_failed_proof:
        cut = outcome.cut_short
        return f"{unknown}. {after_a_cut(cut)}" if cut else f"{unknown}: the checker did not confirm its proof."
    if edge := outcome.singularities.of_properties.get(claim.name):
        why = f"{at_edge(edge.obstacle, 'reaches', model)} on a simulated solution near t = {edge.time:.4g}"
        rewrite = "square both sides" if edge.obstacle.function == "sqrt" else "write it without that function"
        return f"{claim.name!r} cannot be proved as it is written: {why}. If it is to hold there, {rewrite}."
    approach = outcome.falsification.approaches.get(claim.name, Approach())
    if claim.is_eventual and failure.stage is None:
        why = f"a run may end near t = {failure.time:.6g} without having met it"
        if not failure.may_be_undefined:
            why += f"; its best margin may be as low as {failure.margin:.3g}, {_beside_simulation(approach)}"
        return f"{claim.name!r} is undecided: {_with_remedy(why, failure, approach, outcome)}"
    if claim.temporal and failure.may_be_undefined:
        return f"{claim.name!r} is undecided: a run may end near t = {failure.time:.6g}, before the formula is settled."
    if claim.is_eventual:
        return f"{claim.name!r} is undecided: {_why_unmet(failure, approach, outcome)}"
    where = f"near t = {failure.time:.6g}"
    if failure.pieces:
        where += f" in {failure.pieces} of {outcome.tube.part_count} piece(s)"
    why = f"the margin may be as low as {failure.margin:.3g}, {_beside_simulation(approach)}"
    if failure.may_be_undefined:
        why = "it may be undefined there, and no violation was found"
    return f"{claim.name!r} is undecided {where}: {_with_remedy(why, failure, approach, outcome)}"


def with_more_room(approach: Approach, bound: float) -> Remedies:
    """Moving the limit helps if solutions touch it, and the proved `bound` on the margin is not far off."""
    return {"a limit that is not just touched": approach.is_touching and -bound <= approach.scale}


def _beside_simulation(approach: Approach) -> str:
    """Say what the search for a counterexample has seen."""
    if not math.isfinite(approach.least):
        return "and no violation was found"
    if approach.is_touching:
        return "and a simulated solution just touches the limit"
    if approach.least < 0:
        return "and a simulated solution seems to break it, but could not be certified"
    return f"though no simulated solution comes nearer than {approach.least:.3g}"


def _why_unmet(failure: OpenProperty, approach: Approach, outcome: Outcome[FoundTube]) -> str:
    """Say how a run may end without having met an `eventually` property."""
    assert failure.stage is not None
    near = f"near t = {failure.time:.6g}"
    if failure.ending == PILING:
        jumps = sorted({index for monitor in failure.stage.monitors for index in monitor.internal})
        names = " and ".join(_described(index, outcome.model) for index in jumps[:NAMED_JUMPS])
        remedy = "Make a guard false after its jump, by a reset or by hysteresis."
        return f"{near}, a run may repeat {names} for ever in no time, and so end without it. {remedy}"
    if failure.ending == "end":
        remedy = "Add the jump that is missing there, or widen the invariant."
        return f"{near}, a run may end without it, as it can neither flow on nor find a jump open. {remedy}"
    if isinstance(failure.ending, int) and outcome.tube.restart is None:
        return f"{near}, a run may get to max_jumps without it. Try a larger max_jumps."
    why = f"some runs may get to t = {failure.time:.6g} without it, {_beside_simulation(approach)}"
    return _with_remedy(why, failure, approach, outcome)


def _with_remedy(why: str, failure: OpenProperty, approach: Approach, outcome: Outcome[FoundTube]) -> str:
    """Finish the sentence that says why a proof has failed, and add what to try."""
    if math.isfinite(approach.least) and (unseen := outcome.tube.first_jump_towards(failure, approach.jumps)):
        index, time = unseen
        cause = f"That comes only after {_described(index, outcome.model)}, which no simulated run takes"
        remedy = "If the runs only approach that guard, move it a little further from them."
        since = f"from t = {within_horizon(time, outcome):.4g} on"
        return f"{why}. {cause}, but the tube cannot rule it out {since}. {remedy}"
    if limit := outcome.cut_short or outcome.limit:
        why += f"; {cause_of(limit, outcome)}"
    elif failure.stage and failure.stage.switches_for_long and failure.ending is None:
        modes = " and ".join(map(repr, sorted(outcome.model.legend.own_modes(failure.stage.scope.modes))))
        cause = f"The tube lets runs switch among the modes {modes} at any time there"
        remedy = "State a linear bound in the invariant of each, or keep the guards of their jumps apart (hysteresis)."
        return f"{why}. {cause}. {remedy}"
    if failure.culprit and approach.least > 0 and not approach.is_touching:
        why += f". Most of the error comes from {_culprit(failure.culprit, outcome.model)}"
    remedies = more_effort(outcome)
    if failure.may_be_undefined:
        remedies["a form of it that is defined on the whole tube"] = True
    else:
        remedies |= with_more_room(approach, failure.margin if failure.ending is None else 0.0)
    if not any(remedies.values()):
        remedies = {"a smaller --tolerance": outcome.problem.settings.method != "clrt"} | less_uncertainty(outcome)
    return f"{why}. {one_of(remedies)}"


def _culprit(name: str, model: Model) -> str:
    if name in model.legend.added:
        return "the enclosure of a rounding or a switch"
    if name in model.inputs:
        return f"the input {name!r}"
    return f"the range of the parameter {name!r}" if name in model.parameters else f"the initial range of {name!r}"


def _described(index: int, model: Model) -> str:
    number = model.legend.jumps.get(index, index + 1)
    return f"{f'jump {number}' if number else 'a choice'} (when {model.jumps[index].when:.{GUARD_LENGTH}})"
