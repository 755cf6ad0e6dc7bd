"""Advice on splitting a set after explicit steps: along which axis, and how many of the steps its halves may keep."""

from collections import deque
from fractions import Fraction
from itertools import takewhile

import numpy as np

from clrt_cert.flow.march import March
from clrt_cert.flow.stepper import InitialValueProblem, Stepper
from clrt_cert.flow.taylor.factory import stepper_for
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import cell_box
from clrt_cert.reach.initial import first_set
from clrt_cert.runtime.stops import Cause, Stop

from .attempt import Attempt
from .explicit import ErrorController
from .heuristics import SPLITS, TRENDS
from .problem import SplitAdvice
from .shapes import TermSizes
from .tuning import first_options

ExplicitAttempt = Attempt[ErrorController]


def split_advice(attempt: ExplicitAttempt, stop: Stop | None) -> SplitAdvice:
    """Only a flowpipe that stopped, or left a property undecided, is examined."""
    is_at_kink = attempt.controller.kinks.calls_for_split()
    is_futile = bool(stop) and _is_driven(attempt)
    can_split = attempt.problem.scenario.settings.max_pieces > 1 and not attempt.budget.spent()
    if not (can_split and (stop or attempt.flowpipe.undecided)):
        return SplitAdvice(is_at_kink=is_at_kink, is_futile=is_futile)
    return SplitAdvice(_importance(attempt), _shareable(attempt), is_at_kink, is_futile)


def _is_driven(attempt: ExplicitAttempt) -> bool:
    """Whether the inputs made nearly all of the set's width before it was lost."""
    stop = attempt.stop
    if not attempt.stepper.options.generators or not stop or stop.is_pause or stop.from_outside:
        return False
    states = attempt.flowpipe[int(SPLITS.kept_before_stop * len(attempt.flowpipe)) // 2].end
    sizes = abs(states.centre[: len(attempt.problem.scenario.model.variables), 1:])
    of_inputs = states.basis.exponents[1:, states.axes :].any(1)
    return bool((sizes @ of_inputs >= SPLITS.driven * sizes.sum(1)).all())


def _shareable(attempt: ExplicitAttempt) -> int:
    """A ball does not shrink when its cell is halved, so only the halves of a polynomial can keep any steps."""
    flowpipe = attempt.flowpipe
    if not attempt.stepper.follows_axes:
        return 0
    if attempt.stop and attempt.stop.cause is Cause.WIDE and not flowpipe.undecided:
        kept = attempt.controller.kinks.harmless(flowpipe)
        worth_keeping = float(TRENDS.few_steps)
    else:
        kept = min(attempt.controller.shareable(flowpipe), int(SPLITS.kept_before_stop * len(flowpipe)))
        worth_keeping = max(TRENDS.few_steps, SPLITS.worth_sharing * len(flowpipe))
    return 0 if attempt.problem.inherited is None and kept < worth_keeping else kept


def _importance(attempt: ExplicitAttempt) -> Array:
    """What halving each axis would gain: its share in the bending of the set, and for a ball in its size."""
    stepper = attempt.stepper
    controller = attempt.controller
    axes = stepper.current.axes
    if not axes:
        return np.zeros(0)
    if controller.remedies.axis is not None:
        return np.eye(axes)[controller.remedies.axis]
    if (across_kinks := controller.kinks.importance(attempt.flowpipe)) is not None:
        return across_kinks
    weight_of_size = 1e-3  # it only breaks ties
    if not stepper.follows_axes:
        stepper = _rough_polynomial(attempt)
        weight_of_size = 0.5
    _, half_widths = cell_box(attempt.problem.cell, axes)
    sizes = _linear_shares(attempt, stepper) * half_widths  # among equals, the axis that has been halved least
    return _normalised(TermSizes.of(stepper).bending) + weight_of_size * _normalised(sizes)


def _normalised(shares: Array) -> Array:
    return np.nan_to_num(shares / shares.max(initial=1e-300))


def _linear_shares(attempt: ExplicitAttempt, stepper: Stepper) -> Array:
    """Each axis's share in the widths, above all of the states that an undecided property names."""
    model = attempt.problem.scenario.model
    undecided = [one for one in model.properties if one.name in attempt.flowpipe.undecided]
    named = {name for one in undecided for name in model.scope.free_names(one.condition)}
    relevance = np.array([1.0 if name in named else SPLITS.unnamed_relevance for name in model.states])
    sizes = abs(stepper.current.centre)
    widths = sizes[:, 1:].sum(1) + 1e-300
    shares = np.zeros(stepper.current.axes)
    for axis in stepper.basis.unit.keys() & range(len(shares)):
        shares[axis] = relevance @ (sizes[:, stepper.basis.unit[axis]] / widths)
    return shares


def _rough_polynomial(attempt: ExplicitAttempt) -> Stepper:
    """A point as centre knows nothing of the axes, so a polynomial is followed from the start up to the trouble."""
    scenario = attempt.problem.scenario
    margin = attempt.budget.rounding_margin
    begin, end = scenario.model.horizon
    trouble = min([float(attempt.reached), *(one.time for one in attempt.flowpipe.undecided.values())])
    span = (begin, max(Fraction(trouble), begin + (end - begin) / 100))
    region = scenario.region.restricted(attempt.problem.cell)
    options = first_options(scenario, region, (begin, end), Settings(), for_properties=False)
    start = first_set(region, options.kept_shape, scenario.field, begin, margin)
    ivp = InitialValueProblem(start, scenario.field, span, float(span[1] - begin))
    stepper = stepper_for(ivp, options, Settings(), margin)
    steps = March(stepper, attempt.budget.quiet(), span)
    deque(takewhile(lambda _: stepper.excess < TRENDS.hopeless, steps), maxlen=0)
    return stepper
