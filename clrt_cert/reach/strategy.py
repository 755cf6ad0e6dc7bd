"""The default chooses between the methods 'polynomial' and 'zonotope', and may try both.

One polynomial follows a narrow set most tightly. Many small zonotopes decide the properties of a wide set far sooner.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from clrt_cert.certificate.records import Counterexample
from clrt_cert.model.compiling import compile_equations
from clrt_cert.model.model import Model
from clrt_cert.runtime.activity import Activity, Task
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause

from .findings import Falsification
from .heuristics import STRATEGY
from .outcome import FoundTube, Outcome
from .problem import Problem

Result = Outcome[FoundTube]


@dataclass(frozen=True)
class Methods:
    """These search by each method. The zonotopes are told what is known of counterexamples."""

    polynomial: Callable[[Budget], Result]
    zonotope: Callable[[Budget, Falsification], Result]


class Trial:
    """A trial ends a search that is too slow. It allows some seconds at once, and more as the tube gets further."""

    def __init__(self, budget: Budget, at_once: float, for_whole: float) -> None:
        self.started = time.monotonic()
        self.done = 0.0  # the part of the horizon that a set has got through
        self.is_over = False
        self._at_once = at_once
        self._for_whole = for_whole
        self._watcher = budget.watcher
        self._outer = budget.hurried
        self.budget = replace(budget, watcher=self._watch, hurried=self._is_hurried)

    @property
    def projected_seconds(self) -> float:
        """This is how long the whole search would take at the pace that it has had."""
        return (time.monotonic() - self.started) / max(self.done, STRATEGY.least_progress)

    def _watch(self, activity: Activity) -> None:
        if activity.task is Task.STEPS:
            self.done = max(self.done, activity.done)
        if self._watcher:
            self._watcher(activity)

    def _is_hurried(self) -> bool:
        self.is_over = self.is_over or time.monotonic() - self.started > self._at_once + self._for_whole * self.done
        return self.is_over or bool(self._outer and self._outer())


def by_default(problem: Problem, budget: Budget, methods: Methods) -> Result:
    """Return the best outcome that the methods give within the budget."""
    model = problem.model
    operations = compile_equations(model, model.first_mode)[0].operations
    has_large_table = sum(operation.kind == "max" for operation in operations) >= STRATEGY.many_kinks
    suits_verdicts = not problem.wants_tolerance and (is_wide(model) or has_large_table or is_driven_linearly(problem))
    if suits_verdicts or suits_only_zonotopes(model) or len(operations) >= STRATEGY.many_operations:
        return _zonotopes_first(budget, methods)
    return _polynomial_first(problem, budget, methods)


def _zonotopes_first(budget: Budget, methods: Methods) -> Result:
    """The polynomial gets the time that is left, if the zonotopes leave anything open."""
    first = methods.zonotope(budget, Falsification())
    left = budget.less(first.tube.price)
    if _is_settled(first) or left.spent():
        return first
    return _better(methods.polynomial(left), first)


def _polynomial_first(problem: Problem, budget: Budget, methods: Methods) -> Result:
    """Give the polynomial a trial, then try zonotopes if they may help, and then perhaps let the polynomial finish."""
    trial = first_trial(budget, problem.wants_tolerance)
    best = methods.polynomial(trial.budget)
    projected = trial.projected_seconds
    left = budget.less(best.tube.price)
    if left.spent():
        return best

    lacks_only_tightness = _is_settled(best) and not (trial.is_over and problem.wants_tolerance)
    if lacks_only_tightness and not _is_far_too_loose(best, budget):
        return replace(best, limit=None) if trial.is_over else best  # the trial's end is no limit of the user's
    if not trial.is_over and _is_beyond_help(best):
        return best

    if lacks_only_tightness:
        for_zonotopes = Trial(left, *STRATEGY.trial_for_verdicts).budget
    else:
        may_go_on = trial.is_over and projected < budget.deadline - time.time()
        for_zonotopes = left.share(STRATEGY.zonotope_share if may_go_on else 1.0)
    best = _better(best, methods.zonotope(for_zonotopes, best.falsification))

    left = budget.less(best.tube.price)
    misses_tolerance = problem.wants_tolerance and best.tube.is_loose(problem.settings.tolerance)
    may_finish = projected < budget.deadline - time.time()
    wants_more = not _is_settled(best) or (misses_tolerance and may_finish)
    if trial.is_over and wants_more and not left.spent():
        best = _better(methods.polynomial(left), best)
    return best


def first_trial(budget: Budget, wants_tolerance: bool) -> Trial:
    """Return the trial of a first method. It is longer for a tolerance, as far as the time limit allows."""
    at_once, for_whole = STRATEGY.trial_for_verdicts
    if wants_tolerance:
        scale = min(1.0, (budget.deadline - time.time()) / STRATEGY.ample_seconds)
        longer_at_once, longer_for_whole = STRATEGY.trial_for_tolerance
        at_once = max(at_once, scale * longer_at_once)
        for_whole = max(for_whole, scale * longer_for_whole)
    return Trial(budget, at_once, for_whole)


def suits_only_zonotopes(model: Model) -> bool:
    """Tell whether a polynomial would be of little use, at any tolerance.

    It proves no formula. It pays for each jump and each variable, of which choices, delays and updates add many.
    """
    legend = model.legend
    has_added = legend.passing_modes or legend.is_discrete or len(model.own_variables) < len(model.variables)
    return bool(model.has_temporal_formula or has_added)


def is_wide(model: Model) -> bool:
    """Tell whether there are several large uncertainties among the parameters and the inputs."""
    spans = [span for name, span in model.box.items() if name in model.parameters]
    wide = sum(high - low >= STRATEGY.wide_parameter * abs(high + low) for low, high in spans)
    return wide + bool(model.inputs) >= STRATEGY.wide_uncertainties


def is_driven_linearly(problem: Problem) -> bool:
    """Tell whether the model is a linear ODE with inputs, which one zonotope follows almost exactly."""
    model = problem.model
    return bool(model.inputs) and not model.is_staged and not problem.zonotopes.field(model.first_mode).program.terms


def _is_settled(outcome: Result) -> bool:
    return outcome.is_complete and not outcome.undecided


def _is_far_too_loose(outcome: Result, budget: Budget) -> bool:
    """Tell whether zonotopes may well be much tighter. Pieces that have been refined for a tolerance are not beaten.

    Where runs choose between guards, joining their branches may loosen a tube, and its error does not show that.
    """
    model = outcome.model
    if (model.is_staged or not outcome.problem.wants_tolerance) and outcome.tube.is_loose(STRATEGY.far_too_loose):
        return True
    guards = [jump for jump in model.jumps if jump.when is not None and not jump.optional]
    has_choice = any(other.leaves(one.source or model.first_mode) for one, other in permutations(guards, 2))
    if model.inputs or not has_choice:
        return False
    from .zonotopes.survey import surveyed

    count = len(model.variables)
    simulated = np.diff(surveyed(outcome.problem.automaton, budget).final[:count])[:, 0]
    bounds = outcome.tube.final_bounds[:, :count]
    widths = bounds[..., 1].max(0, initial=-np.inf) - bounds[..., 0].min(0, initial=np.inf)
    is_spread = simulated > STRATEGY.least_width * widths
    return bool((is_spread & (widths > STRATEGY.far_too_wide * simulated)).any())


def _is_beyond_help(outcome: Result) -> bool:
    """Tell whether what is open is so by the model's nature: a solution ends, or only touches a limit."""
    halt = outcome.tube.halt
    if halt is not None:
        seen = outcome.singularities
        is_undefined = seen.of_field is not None and not outcome.model.has_roots
        may_end_loops = outcome.model.max_jumps is not None or any(jump.optional for jump in outcome.model.jumps)
        is_zeno = halt.stop.cause is Cause.ZENO and not may_end_loops
        return is_zeno or halt.stop.cause is Cause.START or seen.blow_up is not None or is_undefined
    approaches = [outcome.falsification.approaches.get(name) for name in outcome.undecided]
    return bool(approaches) and all(one is not None and (one.is_touching or one.least < 0) for one in approaches)


def _better(polynomial: Result, zonotope: Result) -> Result:
    """Return the outcome that proves more, gets further or is tighter, with all counterexamples and all blame.

    If both leave the same open, it is the polynomial one, which tells more of the cause.
    """
    if not (zonotope.model.is_staged or all(isinstance(one, Counterexample) for one in zonotope.violated.values())):
        return zonotope  # only its certificate can hold tracks
    violated = {**zonotope.violated, **polynomial.violated}
    falsification = Falsification(
        violated, {**zonotope.falsification.approaches, **polynomial.falsification.approaches}
    )
    first, second = (replace(outcome, falsification=falsification) for outcome in (polynomial, zonotope))
    if _merit(first) == _merit(second) and _is_settled(first):
        is_second = _looseness(first, second) > STRATEGY.tighter * _looseness(second, first)
    else:
        is_second = _merit(second) > _merit(first)
    best, other = (second, first) if is_second else (first, second)
    unproved = {
        name: replace(failure, culprit=failure.culprit or other.unproved.get(name, failure).culprit)
        for name, failure in best.unproved.items()
    }
    return replace(best, unproved=unproved, singularities=polynomial.singularities)


def _merit(outcome: Result) -> tuple[int, bool, float]:
    reached = outcome.tube.reached
    return len(outcome.proved), outcome.is_complete, -np.inf if reached is None else float(reached)


def _looseness(outcome: Result, other: Result) -> float:
    """Return the greatest ratio of a variable's final width to that in the other outcome."""
    count = len(outcome.model.variables)
    if not (outcome.tube.final_bounds.size and other.tube.final_bounds.size):
        return 1.0
    own, others = (one.tube.final_bounds[:, :count] for one in (outcome, other))
    least = STRATEGY.least_width * abs(others).max((0, 2)) + np.finfo(float).tiny
    widths = [np.maximum(boxes[..., 1].max(0) - boxes[..., 0].min(0), least) for boxes in (own, others)]
    return float((widths[0] / widths[1]).max())
