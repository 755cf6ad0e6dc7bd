"""From a job to a piece: its flight, further tries for the sake of a property, and where to split it."""

from collections import deque
from contextlib import suppress
from copy import copy
from dataclasses import replace
from fractions import Fraction
from itertools import takewhile

import numpy as np

from clrt_cert.certificate.ends import end_of
from clrt_cert.flow.march import March
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions, Stepper
from clrt_cert.flow.taylor.ways import stepper_for
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import cell_box
from clrt_cert.reach.control.controller import FEW_STEPS, HOPELESS, Restart
from clrt_cert.reach.control.shapes import Sizes
from clrt_cert.reach.control.tuning import ACROSS_KINKS, first_options
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .initial import Unstartable
from .jobs import Job, Piece
from .pilot import Pilot, TurnsStiff
from .problem import Problem
from .stiff_pieces import stiff_piece

MAX_SHARPENINGS = 3
BEFORE_A_STOP = 0.8  # the most of its steps that the halves of a piece which stopped may keep
DRIVEN = 0.7
WORTH_SHARING = 0.2  # the least part of them that is worth a link


def build_piece(problem: Problem, job: Job, budget: Budget, steps: int | None = None) -> Piece:
    """It has only the job's own segments, with witnesses for the named properties."""
    budget = replace(budget, room=job.room, rounding_margin=job.brief.rounding_margin)
    if not (job.brief.is_stiff or (job.start is None and problem.stiffness.shows_at_once)):
        with suppress(TurnsStiff):
            return _explicit_piece(problem, job, budget, steps)
    return stiff_piece(problem, job, budget, steps)


def _explicit_piece(problem: Problem, job: Job, budget: Budget, steps: int | None) -> Piece:
    region = problem.region.restricted(job.cell)
    plan = job.brief.plan or first_options(problem, region, problem.model.horizon, problem.settings, bool(job.claims))
    try:
        pilot = Pilot(problem, job, plan, budget)
    except Unstartable:
        return Piece(job.cell, (), job.time, Stop(Cause.GROWTH if job.start else Cause.START))
    pilot.fly(steps=steps)
    if pilot.helm.aim is not None:
        pilot.flowpipe.expect({name: pilot.helm.outlook.margin(problem.claims[name]).least for name in job.claims})
    return _piece(_sharpened(pilot), plan)


def _sharpened(pilot: Pilot) -> Pilot:
    """A better try for a property that only the tube's own error leaves undecided. Splitting would not help."""
    for _ in range(MAX_SHARPENINGS):
        sharper = copy(pilot)
        sharper.helm = pilot.helm.twin()
        if not pilot.flowpipe.doubts or pilot.stop and not pilot.stop.is_pause or not (turn := _sharper(sharper)):
            pilot.helm.wanted_aim = sharper.helm.wanted_aim
            break
        sharper.fly(turn)
        if sharper.stop and not sharper.stop.is_pause:
            break
        pilot = sharper
    return pilot


def _sharper(pilot: Pilot) -> Restart | None:
    doubts, plan = [doubt for doubt in pilot.flowpipe.doubts.values() if doubt.central > 0], pilot.stepper.options
    if not doubts:
        return None
    before = sum(step.t1 <= min(doubt.since for doubt in doubts) for step in pilot.flowpipe)
    if any(doubt.by_step for doubt in doubts) and not pilot.problem.settings.step:
        usual = float(pilot.reached - pilot.job.time) / len(pilot.flowpipe)
        return Restart(before, replace(plan, longest=min(plan.longest, usual) / 3))
    if not pilot.stepper.follows_axes or pilot.helm.is_relaxed:
        return None
    gain = min(100.0, max(2 * (doubt.central - doubt.margin) / doubt.central + 2 for doubt in doubts))
    turn = pilot.helm.sharper(pilot.stepper, pilot.flowpipe, gain)
    return turn and Restart(min(turn.kept, before), turn.plan)


def _piece(pilot: Pilot, first: StepOptions) -> Piece:
    job, helm, flowpipe, stepper = pilot.job, pilot.helm, pilot.flowpipe, pilot.stepper
    segments, doubts = flowpipe.segments, flowpipe.doubts
    stop = flowpipe.stop or pilot.stop
    if not segments:
        return Piece(job.cell, (), job.time, stop)
    # Shorter steps that left a doubt are no guide for the halves, which would shorten them yet again.
    plan = replace(stepper.options, longest=first.longest if doubts else stepper.options.longest, first=None)
    if helm.kinks.calls_for_split() and not (pilot.problem.settings.order or plan.generators):
        plan = replace(plan, orders=ACROSS_KINKS)
    troubled = bool(stop or doubts) and pilot.problem.settings.max_pieces > 1 and not pilot.budget.spent()
    return Piece(
        cell=job.cell,
        segments=segments,
        reached=segments[-1].t1,
        stop=stop,
        brief=replace(job.brief, plan=plan, aim=helm.aim_for_parts),
        end=None if stop and stop.is_pause else end_of(segments[-1].end, pilot.budget.rounding_margin),
        at_kink=helm.kinks.calls_for_split(),
        loose=helm.error(stepper) > helm.tolerance,
        doubts=doubts,
        importance=_importance(pilot) if troubled else np.zeros(0),
        shareable=_shareable(pilot) if troubled else 0,
        wanted_aim=helm.wanted_aim,
        settled=bool(stop) and _is_driven(pilot),
    )


def _is_driven(pilot: Pilot) -> bool:
    """Whether the inputs made nearly all of the set's width before it was lost, so that no split could help."""
    if not pilot.stepper.options.generators or not pilot.stop or pilot.stop.is_pause or pilot.stop.from_outside:
        return False
    states = pilot.flowpipe[int(BEFORE_A_STOP * len(pilot.flowpipe)) // 2].end
    sizes, of_inputs = abs(states.centre[:, 1:]), states.basis.exponents[1:, states.axes :].any(1)
    return bool((sizes @ of_inputs >= DRIVEN * sizes.sum(1))[: len(pilot.problem.model.variables)].all())


def _shareable(pilot: Pilot) -> int:
    """A ball does not shrink when its cell is halved, so only the halves of a polynomial can keep any steps."""
    count, is_first = len(pilot.flowpipe), pilot.job.start is None
    if not pilot.stepper.follows_axes:
        return 0
    if pilot.stop and pilot.stop.cause is Cause.WIDE and not pilot.flowpipe.doubts:
        count = min(count, pilot.helm.kinks.harmless(pilot.flowpipe))
        return 0 if is_first and count < FEW_STEPS else count
    kept = min(pilot.helm.shareable(pilot.flowpipe), int(BEFORE_A_STOP * count))
    return 0 if is_first and kept < max(FEW_STEPS, WORTH_SHARING * count) else kept


def _importance(pilot: Pilot) -> Array:
    """What halving each axis would gain: its share in the bending of the set, and for a ball in its size."""
    stepper, weight, model, doubts = pilot.stepper, 1e-3, pilot.problem.model, pilot.flowpipe.doubts
    if not (axes := stepper.current.axes):
        return np.zeros(0)
    if pilot.helm.remedies.axis is not None:
        return np.eye(axes)[pilot.helm.remedies.axis]
    if (across := pilot.helm.kinks.importance(pilot.flowpipe)) is not None:
        return across
    if not stepper.follows_axes:
        stepper, weight = _rough_polynomial(pilot), 0.5
    named = {v for c in model.properties if c.name in doubts for v in model.scope.free_names(model.condition(c))}
    relevance = np.array([1.0 if name in named else 0.05 for name in model.states])
    sizes, centre = np.zeros(axes), abs(stepper.current.centre)
    for axis in stepper.basis.unit.keys() & range(axes):
        sizes[axis] = relevance @ (centre[:, stepper.basis.unit[axis]] / (centre[:, 1:].sum(1) + 1e-300))
    sizes *= cell_box(pilot.job.cell, axes)[1]  # among equals, the axis that has been halved least
    bends = Sizes.of(stepper).bending
    bends, sizes = (np.nan_to_num(shares / shares.max(initial=1e-300)) for shares in (bends, sizes))
    return bends + weight * sizes


def _rough_polynomial(pilot: Pilot) -> Stepper:
    """A point as centre knows nothing of the axes, so a polynomial is followed up to the trouble."""
    problem, cell, (begin, end) = pilot.problem, pilot.job.cell, pilot.problem.model.horizon
    trouble = min([float(pilot.reached), *(doubt.time for doubt in pilot.flowpipe.doubts.values())])
    span = (begin, max(Fraction(trouble), begin + (end - begin) / 100))
    plan = first_options(problem, problem.region.restricted(cell), (begin, end), Settings(), False)
    course = InitialValueProblem(
        problem.first_set(cell, plan.kept_shape, pilot.budget.rounding_margin),
        problem.field,
        span,
        float(span[1] - begin),
    )
    stepper = stepper_for(course, plan, Settings(), pilot.budget.rounding_margin)
    steps = March(stepper, pilot.budget.quiet(), span)
    deque(takewhile(lambda _: stepper.excess < HOPELESS, steps), maxlen=0)
    return stepper
