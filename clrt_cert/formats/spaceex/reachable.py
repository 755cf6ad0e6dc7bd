"""This finds which combinations of locations a network can reach, before any of them is composed.

If the transitions alone lead to too many, it also follows the values of the *discrete* variables, which change only
where they are assigned. A transition is then left out if those values break its guard, or the next invariant.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from functools import cache

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Scalar, names_in
from clrt_cert.formats.bounds import holds
from clrt_cert.formats.conditions import Constraint, ConstraintFormula, constraints_in
from clrt_cert.formats.polynomials import constant, polynomial
from clrt_cert.model.model import MAX_JUMPS, MAX_MODES

from .control import assigned_by
from .formulas import primed_name
from .instances import Instance, LocalTransition
from .product import Combination, JointTransition, Steps, after

MAX_TRIALS = 200_000  # of a joint transition, from one combination with one set of values
MOST_VALUES = 64  # of one variable, beyond which it is not followed to a new one

Values = Mapping[str, Fraction]  # of those discrete variables that are known


def reachable_steps(
    instances: Sequence[Instance], starts: Sequence[tuple[Combination, Values]], discrete: list[str], known: Values
) -> dict[Combination, list[JointTransition]]:
    """Return the joint transitions from each combination that may be reached. `known` has the values of constants."""
    for followed in ([], discrete) if discrete else ([],):
        if (steps := _Search(instances, followed, known if followed else {}).steps(starts)) is not None:
            return steps
    raise InputError(
        f"{instances[0].locations[0].place}: the system has more than {MAX_MODES} locations or {MAX_JUMPS} "
        "transitions once its components are composed; reduce the model"
    )


class _Search:
    """A search follows the values of some variables. With none, it takes every transition that is not just false."""

    def __init__(self, instances: Sequence[Instance], followed: Collection[str], known: Values) -> None:
        self.instances = instances
        self.known = known
        self.seen: dict[str, set[Fraction]] = {name: set() for name in followed}
        self._evaluated = cache(lambda expression, values: constant(polynomial(expression, dict(values))))
        self._names = cache(names_in)
        self._assigned = cache(assigned_by)

    def steps(self, starts: Sequence[tuple[Combination, Values]]) -> dict[Combination, list[JointTransition]] | None:
        """Return what `reachable_steps` does, or None if that is beyond a limit."""
        leaving = Steps(self.instances).leaving
        waiting = [(one, {name: values[name] for name in self.seen if name in values}) for one, values in starts]
        visited = {(combination, frozenset(values.items())) for combination, values in waiting}
        taken: dict[Combination, dict[int, JointTransition]] = {combination: {} for combination, _ in waiting}
        trials = count = 0
        for combination, values in waiting:  # which grows
            for number, step in enumerate(leaving(combination)):
                trials += 1
                if trials > MAX_TRIALS or count > MAX_JUMPS or len(taken) > MAX_MODES:
                    return None
                target = after(combination, step)
                if (later := self._after(step, values, target)) is None:
                    continue
                count += number not in taken[combination]
                taken[combination][number] = step
                taken.setdefault(target, {})
                if (key := (target, frozenset(later.items()))) not in visited:
                    visited.add(key)
                    waiting.append((target, later))
        return {combination: [own[number] for number in sorted(own)] for combination, own in taken.items()}

    def _after(self, step: JointTransition, values: Values, target: Combination) -> dict[str, Fraction] | None:
        """Return the values after a step, or None if it cannot happen."""
        parts: list[LocalTransition] = list(step.values())
        if not all(self._may_hold(part.guard, values) for part in parts):
            return None
        assigned = {name for part in parts for name in self._assigned(part)} if self.seen else set()
        later = {name: value for name, value in values.items() if name not in assigned}
        for one in (one for part in parts for one in constraints_in(part.assignment) if one.relation == "=="):
            name = primed_name(one.left)
            value = self._value(one.right, values) if name in self.seen else None
            if name and value is not None and (value in self.seen[name] or len(self.seen[name]) < MOST_VALUES):
                self.seen[name].add(value)
                later[name] = value
        invariants = (self.instances[index].locations[target[index]].invariant for index in step)
        return later if all(self._may_hold(invariant, later) for invariant in invariants) else None

    def _may_hold(self, formula: ConstraintFormula, values: Values) -> bool:
        if not isinstance(formula, Constraint):
            return (all if formula.kind == "and" else any)(self._may_hold(part, values) for part in formula.parts)
        if not self.seen or (left := self._value(formula.left, values)) is None:
            return True
        if (right := self._value(formula.right, values)) is None:
            return True
        difference = right - left if formula.relation.startswith(">") else left - right
        return holds(formula.closed, (difference, difference))  # some scenarios close a strict guard

    def _value(self, expression: Scalar, values: Values) -> Fraction | None:
        pairs = tuple((name, values.get(name, self.known.get(name))) for name in self._names(expression))
        return None if any(value is None for _, value in pairs) else self._evaluated(expression, pairs)
