"""Certificates whose sets are split, merged, absorbed, released and rewritten at random, whether that helps or not."""

import json
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from clrt_cert.certificate.encoding import encode_certificate
from clrt_cert.certificate.ends import end_of
from clrt_cert.certificate.records import Certificate, Line
from clrt_cert.flow.march import March
from clrt_cert.flow.recast import Target, described, recast
from clrt_cert.flow.stepper import InitialValueProblem
from clrt_cert.flow.taylor.factory import stepper_for
from clrt_cert.flow.taylor.slots import working_generators
from clrt_cert.model.region import frame
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.cells import halves
from clrt_cert.numerics.monomials import Shape
from clrt_cert.reach.control.tuning import options_without_inputs
from clrt_cert.reach.initial import StartNotEnclosed
from clrt_cert.reach.merging import fitted
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.workers import arithmetic
from clrt_cert.runtime.budget import Budget

LEGS = 4  # on each route
MOST_STEPS = 6  # in a leg. A model that needs more is given up, to keep the tests quick
MOST_FORCED_STEPS = 25  # the same for a model with inputs or kinks
MOST_SETS = 3  # no set is split once there are so many


class Scrambler:
    """A scrambler builds one certificate for a model, with a random recast between any two legs."""

    def __init__(self, model, rng):
        self.rng = rng
        self.problem = Problem(model, Settings())
        self.budget = Budget(np.inf, 1.0)
        self.options = options_without_inputs(self.problem, self.problem.region, model.horizon, Settings(), False)
        self.n, self.axes = self.problem.region.axes.shape
        self.undecided = set()
        self.lines = []
        self.split_axes = {}  # a cell that is split again after a merge must be split in the same way

    def target(self, cell, may_absorb=True):
        """Draw a description of a set on that cell: with generators, with an absorbed error, or with neither."""
        rng = self.rng
        degree = rng.choice([1, 2, 3, 4] if self.axes < 4 else [1, 2])
        grades = tuple(min(degree, rng.choice([1, 1, 2])) for _ in range(self.axes))
        ball_axes = self.problem.region.restricted(cell).ball
        inputs = self.problem.field.inputs
        if inputs and rng.random() < 0.6:
            count = working_generators(inputs, self.n) + rng.choice([2, 3, 8])
            return Target(cell, ball_axes, Shape(grades, degree).with_generators(count, rng.randrange(degree)))
        if may_absorb and rng.random() < 0.65:
            return Target(cell, ball_axes, Shape(grades, degree), absorbed=self.n, grade=rng.randint(1, degree))
        linear = tuple(axis for axis in range(self.axes) if rng.random() < 0.15)
        return Target(cell, ball_axes, Shape(grades, degree, linear))

    def leg(self, start, span):
        """Add a leg over the span, and return the set at its end."""
        if start is None:
            raise StartNotEnclosed
        problem = self.problem
        begin, end = span
        sketch = self.rng.choice([0, 0, min(2, start.shape.degree)])
        options = replace(self.options, sketch=sketch, accuracy=1e-2, fewest_steps=1, first_step=float(end - begin))
        ivp = InitialValueProblem(start, problem.field, span, problem.duration)
        steps = March(stepper_for(ivp, options, Settings(), 1.0), self.budget, span)
        flowpipe = problem.flowpipe(list(problem.claims), self.budget)
        for step in islice(steps, MOST_FORCED_STEPS if problem.field.smooth else MOST_STEPS):
            flowpipe.append(step)
        if not len(flowpipe) or flowpipe[-1].t1 < end:
            raise StartNotEnclosed
        self.undecided |= flowpipe.undecided.keys()
        last_set = flowpipe[-1].end
        is_last = end == problem.model.horizon[1]
        self.lines.append(Line(flowpipe.segments, end_of(last_set, 1.0) if is_last else None))
        return last_set

    def next_sets(self, sets):
        """Recast the sets. Two halves may be merged, and any other set is split or kept whole."""
        rng = self.rng
        gauge = np.eye(self.n)
        waiting = {states.cell: states for states in sets}
        recast_sets = []
        while waiting:
            cell, states = waiting.popitem()
            siblings = halves(cell[:-1], cell[-1].axis) if cell else ()
            sibling = next((other for other in siblings if other in waiting), None)
            if sibling and rng.random() < 0.6:
                both = [states, waiting.pop(sibling)]
                target = self.target(cell[:-1])
                centre = rng.choice(list(fitted(both, target)))
                recast_sets.append(described(both, centre, target, gauge, 1.0))
                continue
            cells = [cell]
            if len(sets) < MOST_SETS and rng.random() < 0.5:
                cells = halves(cell, self.split_axes.setdefault(cell, rng.randrange(self.axes)))
            recast_sets += [recast(states, self.target(part), gauge, 1.0) for part in cells]
        return recast_sets

    def certificate(self):
        """Return the parsed certificate."""
        model = self.problem.model
        begin, end = model.horizon
        times = [begin, *(begin + (end - begin) * k / LEGS for k in range(1, LEGS)), end]
        sets = [self.problem.first_set((), self.target((), may_absorb=False).shape, 1.0)]
        for number, span in enumerate(pairwise(times)):
            starts = self.next_sets(sets) if number else sets
            sets = [self.leg(start, span) for start in starts]
        certificate = Certificate(
            version=model.version,
            model=model.to_dict(),
            method="polynomial",
            states=model.states,
            frame=frame(model),
            lines=self.lines,
            outside=[],
            verdicts={name: name not in self.undecided for name in self.problem.claims},
        )
        return json.loads(encode_certificate(certificate))


def scrambled(model, rng):
    """Return such a certificate, or None if the initial set is a point or the model is too hard for a few steps."""
    with arithmetic():
        scrambler = Scrambler(model, rng)
        try:
            return scrambler.certificate() if scrambler.axes else None
        except StartNotEnclosed:
            return None
