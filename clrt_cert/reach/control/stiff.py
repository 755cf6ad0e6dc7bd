"""A flowpipe by stiff steps. Each attempt begins at the start, with more terms or a finer accuracy than the last."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from clrt_cert.certificate.flowpipe import Flowpipe
from clrt_cert.errors import InputError
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions, Stepper
from clrt_cert.flow.stiff.methods import FRAMES_FIRST_UP_TO, StiffMethod, stiff_stepper
from clrt_cert.flow.stiff.stepper import StiffStepper
from clrt_cert.model.region import Region
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import cell_box
from clrt_cert.numerics.monomials import Shape
from clrt_cert.numerics.relaxations import blends
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .attempt import Attempt, Controller
from .dependence import linear_axes
from .heuristics import FIRST, STIFF
from .problem import Flow, FlowProblem, SplitAdvice
from .response import middles
from .scenario import Scenario
from .tuning import generators_for, orders_for, terms_of


class StiffController(Controller):
    """It changes nothing on the way, but gives an attempt up once its error, relative to the width, passes a `limit`.

    No other attempt would lower the error at a kink, so after one the limit is `last_limit`.
    """

    def __init__(
        self, problem: FlowProblem, method: StiffMethod, limit: float, last_limit: float, rounding_margin: float
    ) -> None:
        self.problem = problem
        self.method = method
        self.greatest_error = 0.0
        self.last_error = 0.0
        self.has_straddled = False  # a kink
        self._limit = limit
        self._last_limit = last_limit
        self._rounding_margin = rounding_margin

    def stepper(self, flowpipe: Flowpipe, options: StepOptions) -> Stepper:
        problem = self.problem
        scenario = problem.scenario
        is_box = self.method is StiffMethod.BOXES
        start = problem.first_set(options.shape, is_box) if problem.first_set else problem.inherited
        assert start is not None
        signal = middles(scenario.model, scenario.field) if problem.guidance.response else None
        ivp = InitialValueProblem(start, scenario.field, problem.span, scenario.duration, signal)
        self.stiff = stiff_stepper(ivp, options, scenario.settings, self.method, self._rounding_margin)
        return self.stiff

    def recorded(self, stepper: Stepper, step: Step) -> Step:
        """At a kink a fast state has a large error that does not last. So from there on the least error counts."""
        if response := self.problem.guidance.response:
            step = response.added_to(step, self.problem.scenario.field)
        by_inputs = 0.0 if step.flow.reach is None else step.flow.reach
        errors = stepper.error() / (self.stiff.scale() + by_inputs)
        self.has_straddled |= step.flow.forcing is not None and bool(blends(step.flow.forcing.relaxations).any())
        self.greatest_error = max(self.greatest_error, float(errors.min() if self.has_straddled else errors.max()))
        self.last_error = float(errors.max())
        return step

    def after_step(self, stepper: Stepper, step: Step, flowpipe: Flowpipe) -> Stop | None:
        is_loose = self.greatest_error > (self._last_limit if self.has_straddled else self._limit)
        if step.t1 < self.problem.span[1] and (is_loose or self.stiff.has_diverged):
            return Stop(Cause.OUTGROWN)
        return None


StiffAttempt = Attempt[StiffController]


def stiff_flow(problem: FlowProblem, budget: Budget) -> Flow:
    """Raises Unstartable if there is no first set."""
    attempts = StiffAttempts(problem, budget)
    return attempts.flow(attempts.sharpened(attempts.best()))


class StiffAttempts:
    """It tries the methods that suit a problem, each with shapes of rising cost, until one attempt is tight."""

    def __init__(self, problem: FlowProblem, budget: Budget) -> None:
        self.problem = problem
        self.scenario = scenario = problem.scenario
        self.budget = budget
        self._region = scenario.region.restricted(problem.cell)
        self._shapes = self._candidate_shapes()
        has_axes = bool(self._region.axes.size)
        has_free_inputs = bool(scenario.field.inputs) and not problem.guidance.response
        # If the error has to hold a part of the set, or the inputs' effect, its size says nothing of an attempt.
        self._error_is_wide = has_free_inputs or (has_axes and self._shapes[0].degree == 0)
        may_split = problem.guidance.may_split and scenario.settings.max_pieces > 1 and has_axes
        split_can_help = not self._error_is_wide and not scenario.stiffness.is_affine
        self._last_limit = STIFF.split_above if may_split and split_can_help else np.inf
        if problem.inherited:
            self._has_generators = bool(problem.inherited.shape.generators)
        else:
            is_small = len(scenario.field.outputs) <= FRAMES_FIRST_UP_TO
            self._has_generators = has_free_inputs and is_small and bool(self._shapes_with_generators())
        self._count = 0
        self._owed = 0.0  # the price of the costliest attempt

    def best(self) -> StiffAttempt:
        """The first attempt that is tight, or else the one that got furthest."""
        tolerance = np.inf if self._error_is_wide else self.scenario.settings.tolerance
        begin, end = self.problem.span
        methods = self._methods()
        found = []
        for method in methods:
            candidates = list(self._options(method))
            for options in candidates:
                attempt = self._attempt(options, method, self._last_limit if options is candidates[-1] else tolerance)
                found.append(attempt)
                self._owed = max(self._owed, attempt.flowpipe.owed())
                is_tight = attempt.stop is None and attempt.controller.greatest_error <= tolerance
                if is_tight or attempt.controller.has_straddled or self.budget.spent(self._owed):
                    return max(found, key=_rank)
                is_early = attempt.reached - begin < STIFF.least_reach * (end - begin)
                if is_early and options is not candidates[0] and method is not methods[-1]:
                    break
        return max(found, key=_rank)

    def sharpened(self, first: StiffAttempt) -> StiffAttempt:
        """A better attempt, if a property is undecided only because of the first one's error."""
        is_curable = any(undecided.central > 0 for undecided in first.flowpipe.undecided.values())
        if first.stop or not is_curable or self.budget.spent():
            return first
        options = first.stepper.options
        richer = [shape for shape in self._shapes if shape.degree > options.shape.degree]
        options = replace(
            options,
            shape=richer[0] if richer else options.shape,
            accuracy=options.accuracy * STIFF.finer**2,
            fewest_steps=options.fewest_steps * STIFF.more_steps,
        )
        second = self._attempt(options, first.controller.method, np.inf)
        return second if not second.stop and len(second.flowpipe.undecided) <= len(first.flowpipe.undecided) else first

    def flow(self, attempt: StiffAttempt) -> Flow:
        """What that attempt has found."""
        controller = attempt.controller
        tolerated = self.scenario.settings.tolerance * (STIFF.at_kinks if controller.has_straddled else 1)
        is_futile = self.scenario.stiffness.is_affine or (self._error_is_wide and not self._shapes[0].degree)
        attempt.flowpipe.witness()
        return Flow(
            flowpipe=attempt.flowpipe,
            stop=attempt.flowpipe.stop or attempt.stop,
            guidance=self.problem.guidance,
            split=SplitAdvice(self._importance(controller.stiff), is_futile=is_futile),
            is_loose=not self._error_is_wide and controller.last_error > tolerated,
        )

    def _attempt(self, options: StepOptions, method: StiffMethod, limit: float) -> StiffAttempt:
        self._count += 1
        controller = StiffController(self.problem, method, limit, self._last_limit, self.budget.rounding_margin)
        options = replace(options, first_step=self.problem.first_step)
        attempt = Attempt(self.problem, controller, options, self.budget.about(attempt=self._count), self._owed)
        attempt.run()
        return attempt

    def _methods(self) -> list[StiffMethod]:
        """A leg is of boxes throughout or not at all, and the first set of a stage is never one."""
        methods = [StiffMethod.FRAMES] if self._has_generators else self.scenario.stiffness.methods(self._error_is_wide)
        inherited = self.problem.inherited
        if inherited and inherited.error.is_box:
            return [StiffMethod.BOXES]
        if inherited or self.problem.is_stage:
            return [method for method in methods if method is not StiffMethod.BOXES]
        return methods

    def _options(self, method: StiffMethod) -> Iterator[StepOptions]:
        """Those of the attempts with one method."""
        settings = self.scenario.settings
        if self._has_generators:
            for shape in self._shapes if self.problem.inherited else self._shapes_with_generators():
                accuracy = 0.1 * settings.tolerance
                yield StepOptions(shape, FIRST.orders_with_inputs, accuracy, generators=shape.generators)
            return
        shapes = self._shapes
        if self._error_is_wide:
            shapes = [shapes[min(1, len(shapes) - 1)]]
        elif len(shapes) == 1:
            shapes = [shapes[0], shapes[0]]  # the second attempt has only a finer accuracy
        accuracy = (STIFF.accuracy_of_boxes if method is StiffMethod.BOXES else STIFF.accuracy) * settings.tolerance
        for count, shape in enumerate(shapes):
            yield StepOptions(shape, orders_for(settings), accuracy * STIFF.finer**count)

    def _candidate_shapes(self) -> list[Shape]:
        """In rising order. Stiff steps do not recast a set, but a stage can begin with more terms than it inherits."""
        inherited = self.problem.inherited
        if inherited is None:
            return _shapes_for(self.scenario, self._region)
        if not self.problem.is_stage or inherited.shape.generators or inherited.axes != self._region.axes.shape[1]:
            return [inherited.shape]
        richer = [shape for shape in _shapes_for(self.scenario, self._region) if shape.degree > inherited.shape.reach]
        return [inherited.shape, *richer]

    def _shapes_with_generators(self) -> list[Shape]:
        """In rising order of cost."""
        n = len(self.scenario.field.outputs)
        count = generators_for(self.scenario.field.inputs, n)
        plain = [shape for shape in self._shapes if shape.degree] if self._region.axes.size else [Shape((), 1)]
        shapes = [shape.with_generators(count, min(depth, shape.degree - 1)) for depth, shape in enumerate(plain, 1)]
        affordable = [shape for shape in shapes if terms_of(shape) * n <= STIFF.numbers]
        return affordable or [shape.with_generators(count, 0) for shape in plain[:1] if count * n <= STIFF.numbers]

    def _importance(self, stepper: StiffStepper) -> Array:
        """Each axis's share in the terms, most of all in those that bend the set."""
        axes = stepper.current.axes
        basis = stepper.basis
        shares = (stepper.peaks * np.where(basis.order > 1, 1, 1e-3)) @ (basis.exponents[:, :axes] > 0)
        _, half_widths = cell_box(self.problem.cell, axes)
        return shares + 1e-9 * half_widths


def _rank(attempt: StiffAttempt) -> tuple[Fraction, float]:
    return attempt.reached, -attempt.controller.greatest_error


def _shapes_for(scenario: Scenario, region: Region) -> list[Shape]:
    """In rising order. If not even the linear terms fit, the ball or the box holds the whole set."""
    axes = region.axes.shape[1]
    grades = (1,) * axes
    degree = scenario.settings.degree
    stiffness = scenario.stiffness
    most = STIFF.numbers // len(scenario.field.outputs)
    if not stiffness.is_affine:
        most = min(STIFF.framed_terms, most)
    if degree and terms_of(Shape(grades, degree)) > 4 * most:
        raise InputError(f"degree {degree} needs too many terms for a stiff or large model; lower it")
    if not axes or (axes >= most and not degree):
        return [Shape(grades, 0)]
    if stiffness.is_affine and region.formulas is None:
        return [Shape(grades, 1, tuple(range(axes)))]
    linear = () if stiffness.is_large else linear_axes(scenario.field, region, scenario.later_maps).affine
    if degree:
        return [Shape(grades, degree, linear)]
    highest = max(one for one in range(1, STIFF.degrees[-1] + 1) if terms_of(Shape(grades, one, linear)) <= most)
    return [Shape(grades, one, linear) for one in sorted({min(one, highest) for one in STIFF.degrees})]
