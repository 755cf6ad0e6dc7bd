"""These are the checker's enclosures of steps and its deductions about constraints, for those who want sharper bounds.

They are computed again from a checked certificate, by the functions that the rules use. No rule rests on this file.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arithmetic.basis import Basis
from .arithmetic.interval import Array, Interval
from .arithmetic.tape import Tape
from .format.certificate import Segment, chunks_of
from .format.steps import Sets, Steps
from .rules.hybrid.constraints import (
    ANY,
    NEGATIVE,
    POSITIVE,
    Constraint,
    deduced,
    may_hold,
    negation,
    rows_in,
    signs_of,
)
from .rules.hybrid.events import CONDITIONS, EventMonitor
from .rules.hybrid.graph import chunks_in
from .rules.hybrid.guards import Guards
from .rules.hybrid.patches import conditions_in
from .rules.inputs.generators import GeneratorRoles, roles_in
from .rules.ode.step import flow_of
from .theorem import Theorem
from .tube_segments import TubeSegment


@dataclass(frozen=True)
class StepEnclosures:
    """During each of some steps, every solution is P(τ) + F(τ)·e + z(τ), for τ from 0 to 1 and e in the set `start`.

    F(τ) lies in e^(−shift·τ)·(Σ terms[k]·τᵏ ± tail·τᴸ⁺¹), and |z(τ)| ≤ drift·τ^onset. docs/bounds.md proves that.
    Each array has a row for each step.
    """

    path: Interval  # P as [step, state, power of τ, term], with t as a last state
    terms: Interval
    tail: Array
    shift: Array
    drift: Array
    onset: int
    start: Sets | None  # None if all of the error counts as drift
    generators: GeneratorRoles | None  # the terms of P that carry the effect of the inputs, if it has any
    is_forced: bool  # whether the field has inputs or kinks


def chunks_of_tube(theorem: Theorem) -> list[list[Segment]]:
    """The result has the segments in groups that can be enclosed together, as can any part of a group."""
    if theorem.runs:
        return [[step.segment for step in chunk] for chunk in chunks_in(theorem.runs.graphs[0])]
    return list(chunks_of([held.segment for held in theorem.segments], theorem.model, []))


def enclose_steps(theorem: Theorem, chunk: list[Segment]) -> StepEnclosures:
    """The result encloses the solutions during those segments. If there is a response, only the nominal ones."""
    constraints = theorem.segments[chunk[0].number].constraints
    field = constraints.field if constraints else theorem.model
    steps = Steps(chunk, len(field.states))
    flow = flow_of(field, steps)
    if steps.stiff.order:
        onset = 0
    elif field.is_forced:
        onset = 1
    else:
        onset = steps.orders.center + 1
    has_gradient = not steps.stiff.order or steps.stiff.blocks
    return StepEnclosures(
        path=flow.path.copy(),  # so that the series of the field's other nodes are freed
        terms=flow.terms,
        tail=flow.tail,
        shift=steps.shift,
        drift=flow.drift,
        onset=onset,
        start=steps.start if has_gradient else None,
        generators=roles_in(field, steps.basis) if steps.basis.generator_terms.size else None,
        is_forced=field.is_forced,
    )


class Deduction(NamedTuple):
    """This is what a constraint says on each of some cells, given the ranges of its functions there."""

    may_be_negative: Array  # [cell, function], wherever the constraint holds
    may_be_positive: Array
    is_free: Array  # [cell, function]: whether it may have any sign
    is_possible: Array  # [cell]: if not, no run is in the cell
    is_certain: Array  # [cell]: whether the constraint holds wherever the functions have the signs that are left


@dataclass(frozen=True)
class RunConstraint:
    """This holds of every run in a segment and a mode. It is a formula in the signs of some *constraint functions*.

    The functions are first some of the mode's guards and invariant, and then the `conditions` of the stage.
    What it says of the clock is left out, as a caller limits that by a window of its own.
    """

    guards: Guards
    formula: Constraint
    conditions: int

    @cached_property
    def guard_rows(self) -> list[int]:
        """These are the rows of the mode's guards that the formula names."""
        return sorted(row for row in set(rows_in(self.formula)) if row < len(self.guards.nodes))

    def tape(self) -> Tape:
        """The result takes the states, time and the inputs. It gives the time, and then the functions of the guards."""
        time = self.guards.stays[-1]
        return self.guards.with_outputs([time, *(self.guards.nodes[row] for row in self.guard_rows)])

    def deduce(self, lows: Array, highs: Array) -> Deduction:
        """The result is what follows from the ranges [cell, function]. A bound that is NaN tells nothing."""
        first_condition = len(self.guards.nodes) + CONDITIONS
        rows = [*self.guard_rows, *range(first_condition, first_condition + self.conditions)]
        cases, case_of = np.unique(signs_of(lows, highs), axis=0, return_inverse=True)
        left = np.full(cases.shape, ANY)
        is_possible = np.zeros(len(cases), bool)
        is_certain = np.zeros(len(cases), bool)
        for index, case in enumerate(cases):
            known = np.append(self.guards.signs, np.full(CONDITIONS + self.conditions, ANY))
            known[rows] &= case
            if (signs := deduced(self.formula, tuple(known.tolist()))) is not None:
                left[index] = np.array(signs)[rows]
                is_possible[index] = True
                is_certain[index] = not may_hold(negation(self.formula), list(signs))
        case_of = case_of.ravel()
        left = left[case_of]
        return Deduction(
            left & NEGATIVE > 0, left & POSITIVE > 0, left == ANY, is_possible[case_of], is_certain[case_of]
        )


def run_constraints(held: TubeSegment, mode: str) -> tuple[RunConstraint, RunConstraint]:
    """The result is what holds of the runs that flow in a segment, and of those that leave its stage at their entry."""
    assert held.constraints is not None
    goal, stage = held.constraints
    monitor = EventMonitor(goal, stage, mode)
    conditions = len(stage.conditions["center"]) if stage.conditions else 0
    flowing = RunConstraint(monitor.guards, monitor.constraint_at("during"), conditions)
    return flowing, RunConstraint(monitor.guards, monitor.constraint_at("entry"), conditions)


def stage_conditions(held: TubeSegment, basis: Basis) -> Interval:
    """The result has the conditions of a segment's stage, as polynomials over that basis."""
    assert held.constraints is not None
    return conditions_in(held.constraints.stage, basis)
