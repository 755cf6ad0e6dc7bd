"""A flowpipe by explicit steps: one attempt, and further ones for a property that only its own error leaves open."""

from copy import copy
from dataclasses import replace

from clrt_cert.flow.stepper import StepOptions
from clrt_cert.runtime.budget import Budget

from .attempt import Attempt, Restart
from .explicit import ErrorController
from .heuristics import FIRST, TRENDS
from .problem import Flow, FlowProblem
from .splitting import ExplicitAttempt, split_advice
from .tuning import first_options


def explicit_flow(problem: FlowProblem, budget: Budget) -> Flow:
    """Raises Unstartable if there is no first set, and TurnsStiff if stiff steps turn out to be better."""
    options = problem.guidance.options or _first_options(problem)
    options = replace(options, first_step=problem.first_step or options.first_step)
    attempt = Attempt(problem, ErrorController(problem, budget.rounding_margin), options, budget)
    attempt.run()
    if attempt.controller.goal is not None:
        forecast = attempt.controller.forecast
        attempt.flowpipe.expect({claim.name: forecast.margin(claim).least for claim in problem.claims})
    return _flow(_sharpened(attempt), options)


def _first_options(problem: FlowProblem) -> StepOptions:
    scenario = problem.scenario
    region = scenario.region.restricted(problem.cell)
    has_properties = bool(problem.claims or problem.eventual)
    options = first_options(scenario, region, scenario.model.horizon, scenario.settings, has_properties)
    return replace(options, fewest_steps=problem.fewest_steps)


def _has_failed(attempt: ExplicitAttempt) -> bool:
    return attempt.stop is not None and not attempt.stop.is_pause


def _sharpened(attempt: ExplicitAttempt) -> ExplicitAttempt:
    """The last attempt that did not fail. Splitting would not help a property that the error leaves open."""
    for _ in range(TRENDS.most_sharpenings):
        if not attempt.flowpipe.undecided or _has_failed(attempt):
            break
        sharper = copy(attempt)
        sharper.controller = attempt.controller.copy()
        restart = _restart_for_properties(sharper)
        if restart is None:
            attempt.controller.wanted_goal = sharper.controller.wanted_goal
            break
        sharper.run(restart)
        if _has_failed(sharper):
            break
        attempt = sharper
    return attempt


def _restart_for_properties(attempt: ExplicitAttempt) -> Restart | None:
    """With shorter steps if their length is to blame, and otherwise with a lower goal."""
    flowpipe = attempt.flowpipe
    options = attempt.stepper.options
    may_shorten = not attempt.problem.scenario.settings.step
    curable = [one for one in flowpipe.undecided.values() if one.central > 0 or (may_shorten and one.is_unresolved)]
    if not curable:
        return None
    proved_until = min(undecided.since for undecided in curable)
    proved = sum(step.t1 <= proved_until for step in flowpipe)
    if any(undecided.by_step for undecided in curable) and may_shorten:
        usual = float(attempt.reached - attempt.problem.span[0]) / len(flowpipe)
        return Restart(proved, replace(options, longest_step=min(options.longest_step, usual) / 3))
    if not attempt.stepper.follows_axes or attempt.controller.is_relaxed:
        return None
    # The error is the margin of the centre less that of the whole set. It should fall below half the former.
    needed = max(2 * (undecided.central - undecided.margin) / undecided.central + 2 for undecided in curable)
    restart = attempt.controller.sharper(attempt.stepper, flowpipe, min(100.0, needed))
    return restart and Restart(min(restart.kept, proved), restart.options)


def _flow(attempt: ExplicitAttempt, first: StepOptions) -> Flow:
    problem = attempt.problem
    controller = attempt.controller
    is_undecided = bool(attempt.flowpipe.undecided)  # finding that may cut the flowpipe short
    stop = attempt.flowpipe.stop or attempt.stop
    if not len(attempt.flowpipe):
        return Flow(attempt.flowpipe, stop, problem.guidance)
    options = replace(attempt.stepper.options, first_step=None)
    if is_undecided:  # shorter steps that did not help are no guide for the halves, which would shorten them again
        options = replace(options, longest_step=first.longest_step)
    if controller.kinks.calls_for_split() and not (problem.scenario.settings.order or options.generators):
        options = replace(options, orders=FIRST.orders_across_kinks)
    guidance = replace(problem.guidance, options=options, goal=controller.goal_for_halves)
    if problem.is_stage and not stop and not is_undecided:  # halves would keep only steps with little of that error
        guidance = replace(guidance, inherent=controller.inherent)
    return Flow(
        flowpipe=attempt.flowpipe,
        stop=stop,
        guidance=guidance,
        split=split_advice(attempt, stop),
        is_loose=controller.error(attempt.stepper) > problem.scenario.settings.tolerance,
        wanted_goal=controller.wanted_goal,
    )
