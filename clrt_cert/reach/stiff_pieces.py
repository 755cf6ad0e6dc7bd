"""From a job to a piece, by stiff steps. Each try begins at the job's start, with more terms or a finer aim."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from clrt_cert.certificate.ends import end_of
from clrt_cert.certificate.flowpipe import Flowpipe
from clrt_cert.certificate.records import Line
from clrt_cert.errors import InputError
from clrt_cert.flow.march import March
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import InitialValueProblem, Signal, StepOptions
from clrt_cert.flow.stiff.stepper import StiffStepper
from clrt_cert.flow.stiff.ways import MOST_FRAMED, StiffMethod, stiff_stepper
from clrt_cert.model.model import Span
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import cell_box
from clrt_cert.numerics.monomials import Shape
from clrt_cert.numerics.relaxations import blends
from clrt_cert.reach.control.response import Response, impulses, middles
from clrt_cert.reach.control.tuning import WITH_INPUTS, generators_for, linear_axes, orders_for
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .initial import Region, Unstartable, first_set
from .jobs import Job, Piece
from .problem import Problem

DEGREES = (2, 4, 7, 10)
ACCURACY, FOR_BOXES = 0.01, 0.2  # of the first try, beside the tolerance; boxes are for models that damp their errors
FINER = 0.03  # the accuracy of each try, beside that of the one before
FRAMED_TERMS, NUMBERS = 300, 6500  # that a centre may have: for each state, and in all
LOOSE = 0.1  # the error, relative to the width, from which a set is split
AT_KINKS = 5  # times the tolerance counts as tight there
FOR_RESPONSES, OF_THE_TIME = 1e-7, 0.4  # their accuracy, and the part of the time limit that they may take
HOPELESS = 0.1  # the part of the horizon that a second try must reach, or the next way has its turn
SHORTER = 5  # the steps of a try for a property that their length leaves undecided


@dataclass(frozen=True)
class Try:
    flowpipe: Flowpipe
    stepper: StiffStepper
    way: StiffMethod
    stop: Stop | None = None
    looseness: float = 0.0  # the greatest error on the way, relative to the width
    excess: float = 0.0  # and the last
    has_straddled: bool = False  # a kink, whose error no other try would lower

    def after(self, step: Step) -> Try:
        """At a kink a fast state has a large error that does not last. So from there on the least error counts."""
        reach = 0.0 if step.flow.reach is None else step.flow.reach
        errors = self.stepper.error() / (self.stepper.scale() + reach)
        is_straddling = step.flow.forcing is not None and bool(blends(step.flow.forcing.relaxations).any())
        has_straddled = self.has_straddled or is_straddling
        looseness = max(self.looseness, float(errors.min() if has_straddled else errors.max()))
        return replace(self, looseness=looseness, excess=float(errors.max()), has_straddled=has_straddled)

    @property
    def rank(self) -> tuple[Fraction, float]:
        return (self.flowpipe[-1].t1 if len(self.flowpipe) else self.stepper.span[0]), -self.looseness


def stiff_piece(problem: Problem, job: Job, budget: Budget, steps: int | None = None) -> Piece:
    """It has only the job's own segments, and at most so many."""
    brief = replace(job.brief, is_stiff=True)
    try:
        if brief.response or (problem.stiffness.is_affine and problem.field.inputs and job.start is None):
            brief = replace(brief, response=_response(problem, budget, brief.response))
            budget = budget.less(brief.response.price if brief.response else 0)
        pilot = StiffPilot(problem, replace(job, brief=brief), budget, steps)
        return pilot.piece(pilot.sharpened(pilot.best()))
    except Unstartable:
        return Piece(job.cell, (), job.time, budget.spent() or Stop(Cause.START), brief)


def _response(problem: Problem, budget: Budget, known: Response | None) -> Response | None:
    """It goes on from one that is known. None if it has no step, or grows without bound."""
    model, field, before = problem.model, problem.field, known.line.segments if known else ()
    if known and known.end == model.horizon[1]:
        return known
    budget = replace(budget, deadline=time.time() + OF_THE_TIME * (budget.deadline - time.time()), room=budget.room / 2)
    plan = StepOptions(Shape((1,) * field.inputs, 1), orders_for(problem.settings), FOR_RESPONSES)
    if before:
        start, begin = before[-1].end, before[-1].t1
        way = StiffMethod.BOXES if start.error.is_box else StiffMethod.METRIC
    else:
        way, begin = problem.stiffness.ways(is_wide=False)[0], model.horizon[0]
        start = first_set(
            impulses(model, field), plan.shape, field, begin, budget.rounding_margin, way is StiffMethod.BOXES
        )
    course = InitialValueProblem(start, field, (begin, model.horizon[1]), problem.duration, middles(model, field))
    stepper, flowpipe = (
        stiff_stepper(course, plan, problem.settings, way, budget.rounding_margin),
        problem.flowpipe([], budget),
    )
    for step in (march := March(stepper, budget, model.horizon, owed=flowpipe.owed)):
        flowpipe.append(step)
    if not flowpipe.segments or (march.stop and not march.stop.from_outside):
        return known
    return Response.of(Line(before + flowpipe.segments, end_of(flowpipe.segments[-1].end, budget.rounding_margin)))


class StiffPilot:
    def __init__(self, problem: Problem, job: Job, budget: Budget, steps: int | None) -> None:
        self.problem, self.job, self.budget, self.steps = problem, job, budget, steps
        self.response, self.region = job.brief.response, problem.region.restricted(job.cell)
        self.span: Span = (job.time, self.response.end if self.response else problem.model.horizon[1])
        self.signal: Signal | None = middles(problem.model, problem.field) if self.response else None
        self.shapes = [job.start.shape] if job.start else shapes_for(problem, self.region)
        is_left_out = self.shapes[0].degree == 0 and bool(self.region.axes.size)
        self.is_wide = is_left_out or bool(problem.field.inputs and not self.response)
        self.may_split = job.brief.may_split and problem.settings.max_pieces > 1 and bool(self.region.axes.size)
        self.may_split &= not self.is_wide and not problem.stiffness.is_affine
        self.is_driven = bool(self.job.start.shape.generators) if self.job.start else self._can_be_driven()
        self._utmost = LOOSE if self.may_split else np.inf  # the error at which a last try is given up
        self.tries, self._owed = 0, 0.0  # the price of the dearest one

    def _can_be_driven(self) -> bool:
        """Whether generators can carry the inputs' effect."""
        field, n = self.problem.field, len(self.problem.field.outputs)
        return bool(field.inputs) and not self.response and n <= MOST_FRAMED and len(self._driven_shapes()) > 0

    def _driven_shapes(self) -> list[Shape]:
        """In rising order of cost."""
        n, axes = len(self.problem.field.outputs), self.region.axes.shape[1]
        count = generators_for(self.problem.field.inputs, n)
        plain = [Shape((), 1)] if not axes else [shape for shape in self.shapes if shape.degree]
        shapes = [shape.with_generators(count, min(depth, shape.degree - 1)) for depth, shape in enumerate(plain, 1)]
        shapes = [shape for shape in shapes if shape.cost()[0] * n <= NUMBERS]
        return shapes or [shape.with_generators(count, 0) for shape in plain[:1] if count * n <= NUMBERS]

    def best(self) -> Try:
        """An error that holds a part of the set, or the inputs' effect, is no reason for another try."""
        tolerance, found = np.inf if self.is_wide else self.problem.settings.tolerance, list[Try]()
        for way in (ways := self._ways()):
            plans = list(self._plans(way))
            for plan in plans:
                found.append(one := self._flown(plan, way, self._utmost if plan is plans[-1] else tolerance))
                self._owed = max(self._owed, one.flowpipe.owed())
                if (
                    self.budget.spent(self._owed)
                    or one.has_straddled
                    or (one.stop is None and one.looseness <= tolerance)
                ):
                    return max(found, key=lambda one: one.rank)
                is_early = one.rank[0] - self.span[0] < HOPELESS * (self.span[1] - self.span[0])
                if is_early and plan is not plans[0] and way is not ways[-1]:
                    break
        return max(found, key=lambda one: one.rank)

    def sharpened(self, first: Try) -> Try:
        """A better try for a property that only the tube's own error leaves undecided."""
        doubts = [doubt for doubt in first.flowpipe.doubts.values() if doubt.central > 0]
        if first.stop or not doubts or self.budget.spent():
            return first
        plan = first.stepper.options
        plan = replace(plan, accuracy=plan.accuracy * FINER**2, fewest=plan.fewest * SHORTER)
        later = [shape for shape in self.shapes if shape.degree > plan.shape.degree]
        second = self._flown(replace(plan, shape=later[0]) if later else plan, first.way, np.inf)
        return second if not second.stop and len(second.flowpipe.doubts) <= len(first.flowpipe.doubts) else first

    def piece(self, found: Try) -> Piece:
        job, segments, doubts = self.job, found.flowpipe.segments, found.flowpipe.doubts
        stop = found.flowpipe.stop or found.stop
        if not stop and self.span[1] < self.problem.model.horizon[1]:
            stop = self.budget.spent() or Stop(Cause.TIMEOUT)  # of the response
        if not segments:
            return Piece(job.cell, (), job.time, stop, job.brief)
        return Piece(
            cell=job.cell,
            segments=segments,
            reached=segments[-1].t1,
            stop=stop,
            brief=job.brief,
            end=end_of(segments[-1].end, self.budget.rounding_margin, segments[-1].reach),
            loose=not self.is_wide
            and found.excess > self.problem.settings.tolerance * (AT_KINKS if found.has_straddled else 1),
            doubts=doubts,
            importance=self._importance(found.stepper),
            settled=self.problem.stiffness.is_affine or (self.is_wide and not self.shapes[0].degree),
        )

    def _ways(self) -> list[StiffMethod]:
        """A leg is of boxes throughout, or not at all."""
        ways = [StiffMethod.FRAMES] if self.is_driven else self.problem.stiffness.ways(self.is_wide)
        if start := self.job.start:
            return [StiffMethod.BOXES] if start.error.is_box else [way for way in ways if way is not StiffMethod.BOXES]
        return ways

    def _plans(self, way: StiffMethod) -> Iterator[StepOptions]:
        settings = self.problem.settings
        shapes = self.shapes[min(1, len(self.shapes) - 1) :][:1] if self.is_wide else self.shapes
        shapes = shapes * 2 if len(shapes) == 1 and not self.is_wide else shapes
        if self.is_driven:
            for shape in self.shapes if self.job.start else self._driven_shapes():
                yield StepOptions(shape, WITH_INPUTS, 0.1 * settings.tolerance, generators=shape.generators)
            return
        accuracy = (FOR_BOXES if way is StiffMethod.BOXES else ACCURACY) * settings.tolerance
        for count, shape in enumerate(shapes):
            yield StepOptions(shape, orders_for(settings), accuracy * FINER**count)

    def _start(self, shape: Shape, way: StiffMethod) -> ReachSet:
        problem = self.problem
        return self.job.start or first_set(
            self.region, shape, problem.field, self.job.time, self.budget.rounding_margin, way is StiffMethod.BOXES
        )

    def _flown(self, plan: StepOptions, way: StiffMethod, limit: float) -> Try:
        """It is given up once its error passes that limit."""
        problem, self.tries = self.problem, self.tries + 1
        course = InitialValueProblem(
            self._start(plan.shape, way), problem.field, self.span, problem.duration, self.signal
        )
        stepper = stiff_stepper(course, plan, problem.settings, way, self.budget.rounding_margin)
        flowpipe, budget = problem.flowpipe(self.job.claims, self.budget), self.budget.about(attempt=self.tries)
        march = March(stepper, budget, problem.model.horizon, self.job.before, lambda: max(flowpipe.owed(), self._owed))
        found = Try(flowpipe, stepper, way)
        for step in march if self.span[0] < self.span[1] else ():
            flowpipe.append(step := self.response.added_to(step, problem.field) if self.response else step)
            found = found.after(step)
            if flowpipe.stop or len(flowpipe) == self.steps:
                return replace(found, stop=flowpipe.stop)
            is_loose = found.looseness > (self._utmost if found.has_straddled else limit)
            if step.t1 < self.span[1] and (is_loose or stepper.is_ruined):
                return replace(found, stop=Stop(Cause.OUTGROWN))
        return replace(found, stop=march.stop)

    def _importance(self, stepper: StiffStepper) -> Array:
        """Each axis's share in the terms, most of all in those that bend the set."""
        basis, axes = stepper.basis, stepper.current.axes
        shares = (stepper.peaks * np.where(basis.order > 1, 1, 1e-3)) @ (basis.exponents[:, :axes] > 0)
        return shares + 1e-9 * cell_box(self.job.cell, axes)[1]


def shapes_for(problem: Problem, region: Region) -> list[Shape]:
    """In rising order. If not even the linear terms fit, the ball or the box holds the whole set."""
    axes, n, degree = region.axes.shape[1], len(problem.field.outputs), problem.settings.degree
    most = NUMBERS // n if problem.stiffness.is_affine else min(FRAMED_TERMS, NUMBERS // n)
    if degree and Shape((1,) * axes, degree).cost()[0] > 4 * most:
        raise InputError(f"degree {degree} needs too many terms for a stiff or large model; lower it")
    if not axes or (axes >= most and not degree):
        return [Shape((1,) * axes, 0)]
    if problem.stiffness.is_affine and region.formulas is None:
        return [Shape((1,) * axes, 1, tuple(range(axes)))]
    linear = () if problem.stiffness.is_large else linear_axes(problem.field, region)[0]
    fitting = [one for one in range(1, DEGREES[-1] + 1) if Shape((1,) * axes, one, linear).cost()[0] <= most]
    degrees = [degree] if degree else sorted({min(one, fitting[-1]) for one in DEGREES})
    return [Shape((1,) * axes, one, linear) for one in degrees]
