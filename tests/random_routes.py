"""Certificates whose sets are split, merged, absorbed, released and rewritten at random, whether that helps or not."""

import json
from dataclasses import replace
from itertools import islice

import numpy as np

from clrt_cert.certificate.encoding import encode_certificate
from clrt_cert.certificate.ends import end_of
from clrt_cert.certificate.records import Certificate, Line
from clrt_cert.flow.march import March
from clrt_cert.flow.recast import Target, described, recast
from clrt_cert.flow.stepper import InitialValueProblem
from clrt_cert.flow.taylor.ways import stepper_for
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.cells import halves
from clrt_cert.numerics.monomials import Shape
from clrt_cert.reach.control.tuning import plan_without_inputs
from clrt_cert.reach.initial import Unstartable, frame
from clrt_cert.reach.merging import fitted
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.workers import arithmetic
from clrt_cert.runtime.budget import Budget

STAGES, MOST_STEPS, FORCED_STEPS = 4, 6, 25


class Scrambler:
    def __init__(self, model, rng):
        self.problem, self.rng, self.budget = Problem(model, Settings()), rng, Budget(np.inf, 1.0)
        self.plan = plan_without_inputs(self.problem, self.problem.region, model.horizon, Settings(), False)
        self.n, self.axes = self.problem.region.axes.shape
        self.doubted, self.lines, self.split_axes = set(), [], {}

    def target(self, cell, may_absorb=True):
        rng, degree = self.rng, self.rng.choice([1, 2, 3, 4] if self.axes < 4 else [1, 2])
        grades, ball = tuple(min(degree, rng.choice([1, 1, 2])) for _ in range(self.axes)), self.ball(cell)
        if (inputs := self.problem.field.inputs) and rng.random() < 0.6:
            count = 3 * inputs + self.n + rng.choice([2, 3, 8])
            return Target(cell, ball, Shape(grades, degree).with_generators(count, rng.randrange(degree)))
        if may_absorb and rng.random() < 0.65:
            return Target(cell, ball, Shape(grades, degree), self.n, rng.randint(1, degree))
        return Target(cell, ball, Shape(grades, degree, tuple(a for a in range(self.axes) if rng.random() < 0.15)))

    def ball(self, cell):
        return self.problem.region.restricted(cell).ball

    def leg(self, start, span):
        """The set at the end of the span."""
        if start is None:
            raise Unstartable
        problem, sketch = self.problem, self.rng.choice([0, 0, min(2, start.shape.degree)])
        plan = replace(self.plan, sketch=sketch, accuracy=1e-2, fewest=1, first=float(span[1] - span[0]))
        most = FORCED_STEPS if problem.field.smooth else MOST_STEPS
        course = InitialValueProblem(start, problem.field, span, problem.duration)
        flowpipe = problem.flowpipe(list(problem.claims), self.budget)
        for step in islice(March(stepper_for(course, plan, Settings(), 1.0), self.budget, span), most):
            flowpipe.append(step)
        if not len(flowpipe) or flowpipe[-1].t1 < span[1]:
            raise Unstartable
        self.doubted |= flowpipe.doubts.keys()
        is_last = span[1] == problem.model.horizon[1]
        self.lines.append(Line(flowpipe.segments, end_of(flowpipe[-1].end, 1.0) if is_last else None))
        return flowpipe[-1].end

    def next_sets(self, sets):
        """Two halves may be merged, and any other set is split or kept whole."""
        rng, gauge, found, by_cell = self.rng, np.eye(self.n), [], {states.cell: states for states in sets}
        while by_cell:
            cell, states = by_cell.popitem()
            siblings = halves(cell[:-1], cell[-1].axis) if cell else ()
            if (other := next((c for c in siblings if c in by_cell), None)) and rng.random() < 0.6:
                olds, target = [states, by_cell.pop(other)], self.target(cell[:-1])
                found.append(described(olds, rng.choice(list(fitted(olds, target))), target, gauge, 1.0))
                continue
            cells = [cell]
            if len(sets) < 3 and rng.random() < 0.5:
                cells = halves(cell, self.split_axes.setdefault(cell, rng.randrange(self.axes)))
            found += [recast(states, self.target(part), gauge, 1.0) for part in cells]
        return found

    def certificate(self):
        model, (begin, end) = self.problem.model, self.problem.model.horizon
        times = [begin, *(begin + (end - begin) * k / STAGES for k in range(1, STAGES)), end]
        sets = [self.problem.first_set((), self.target((), may_absorb=False).shape, 1.0)]
        for stage in range(STAGES):
            sets = [self.leg(start, times[stage : stage + 2]) for start in (self.next_sets(sets) if stage else sets)]
        verdicts = {name: name not in self.doubted for name in self.problem.claims}
        head = model.version, model.to_dict(), "polynomial", model.states, frame(model)
        return json.loads(encode_certificate(Certificate(*head, self.lines, [], verdicts)))


def scrambled(model, rng):
    """None if the model has a point as its initial set, or is too hard for a few steps."""
    with arithmetic():
        scrambler = Scrambler(model, rng)
        try:
            return scrambler.certificate() if scrambler.axes else None
        except Unstartable:
            return None
