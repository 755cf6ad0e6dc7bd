"""These are the fields of equations that switch, after Filippov (Differential Equations with Discontinuous Righthand
Sides, 1988).

A *switch* is a function s whose sign makes a choice. On the surface s = 0, the rate may be any mean of the rates on its
two sides. If both sides point towards the surface, just one mean keeps a run on it, and the run *slides*.
"""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum
from fractions import Fraction
from typing import Any, NamedTuple

from clrt_cert.errors import InputError
from clrt_cert.expressions.algebra import Sum, SumCases, by_cases
from clrt_cert.expressions.nodes import Comparison, Name, Predicate
from clrt_cert.model.model import Model

from . import terms
from .calculus import NoExactForm, Simplifier, derivative
from .store import Branch, Choice, Rewriter, Store
from .terms import ONE, ZERO, Term, Truth, add, divide, multiply, subtract

LAYER = Fraction(1, 10**6)  # an abstraction allows the rates of both sides while |s| is below this
MOST_CASES = 8  # into which the kinks of one condition are split
MOST_IN_ONE_EQUATION = 8  # switches, as an abstraction has a term for each combination of their sides

Field = dict[str, Term]  # the rate of each variable


class Side(Enum):
    """This is where a run is, as seen from one switch. The value is the sign of s."""

    ABOVE = 1
    BELOW = -1
    ON = 0  # it slides; or s is 0 and cannot change


class Switch(NamedTuple):
    """A switch is given by the normal form of s, and by s as a term."""

    form: Sum
    function: Term


class Filippov:
    """This works on the equations of one model. `inputs` gathers those that its abstractions add."""

    def __init__(self, model: Model, store: Store) -> None:
        self.store = store
        self.simplifier = Simplifier(
            store, {name: span for name, span in model.box.items() if name in model.parameters}
        )
        self.variables = model.variables
        self.inputs: dict[str, tuple[Fraction, Fraction]] = {}
        self._switches: dict[Sum, Switch] = {}
        self._shares: dict[tuple[Switch, Side], Term] = {}

    def switch_of(self, condition: Comparison) -> tuple[Switch, Fraction]:
        """Return the switch of a condition without choices, and the factor that makes it left side less right."""
        form = self.simplifier.as_written(subtract(*condition.operands))
        normal = form.scaled(1 / form.varying.leading)
        switch = self._switches.setdefault(normal, Switch(normal, self.simplifier.term(normal)))
        return switch, form.varying.leading

    def without_kinks(self, field: Field) -> Field:
        """Return the field with conditions such as abs(x) > 1 written as x > 1 or −x > 1, whose switches are smooth."""

        def truth_of(cases: SumCases, relation: str) -> Truth:
            if isinstance(cases, Sum):
                return terms.compare(relation, self.simplifier.term(cases), ZERO)
            word, left, right = cases
            return terms.joined(word, truth_of(left, relation), truth_of(right, relation))

        def split(choice: Choice) -> Term | None:
            if not isinstance(choice, Branch):
                raise InputError(
                    "floor and round may stand only in a reset or an update; sample the value into a variable"
                )
            if self.store.is_rough(choice.condition):
                return None
            greater, lesser = choice.condition.operands[:: 1 if choice.condition.symbol.startswith(">") else -1]
            cases = by_cases(self.simplifier.as_written(subtract(greater, lesser)), MOST_CASES)
            if isinstance(cases, Sum) and cases.rational is None:
                return None
            condition = truth_of(cases, ">" if choice.condition.is_strict else ">=")
            return self.store.branch(condition, choice.if_true, choice.if_false)

        rewrite = self.store.rewriter({}, split)
        return {name: rewrite(rate) for name, rate in field.items()}

    def switches_in(self, *rates: Term) -> list[Switch]:
        """List the switches of those rates. Raise NoExactForm if one depends on another's choice."""
        conditions = [choice.condition for choice in self.store.choices_in(rates) if isinstance(choice, Branch)]
        if any(map(self.store.is_rough, conditions)):
            raise NoExactForm
        return list(dict.fromkeys(self.switch_of(condition)[0] for condition in conditions))

    def on_side(self, switch: Switch, side: Side) -> Rewriter:
        """Return a rewriter that makes each choice by that switch as it is where s has that sign."""

        def decide(choice: Choice) -> Term | None:
            if not isinstance(choice, Branch) or self.store.is_rough(choice.condition):
                return None
            own, factor = self.switch_of(choice.condition)
            if own != switch:
                return None
            holds = terms.compare(choice.condition.symbol, factor * side.value, ZERO)
            return choice.if_true if holds else choice.if_false

        return self.store.rewriter({}, decide)

    def within(self, guard: Predicate, sides: Mapping[Switch, Side]) -> Truth:
        """Return a guard without the comparisons that those sides of the switches settle, surfaces included."""
        if not isinstance(guard, Comparison):
            parts: Any = guard.operands
            return terms.joined(guard.symbol, *(self.within(part, sides) for part in parts))
        if self.simplifier.as_written(subtract(*guard.operands)).rational is not None:
            return guard
        switch, factor = self.switch_of(guard)
        signs = (0, sides[switch].value) if switch in sides else (-1, 1)
        truths = {terms.compare(guard.symbol, factor * sign, ZERO) for sign in signs}
        return truths.pop() if len(truths) == 1 else guard

    def is_still(self, switch: Switch, field: Field) -> bool:
        """Tell whether s cannot change while a run flows, as it uses only parameters and values that are held."""
        names = self.store.free_names(switch.function)
        is_moving = (
            name == "t" and name not in field or not terms.is_number(field.get(name, ZERO), 0) for name in names
        )
        return not any(is_moving)

    def rate(self, function: Term, field: Field) -> Term:
        """Return the rate of a function along a field without choices."""
        rates = {"t": ONE} | field
        return terms.total(multiply(derivative(self.store, function, name), rate) for name, rate in rates.items())

    def resolved(self, field: Field, sides: Mapping[Switch, Side]) -> Field:
        """Return the field of runs on those sides. Switches on which they slide must have no effect on each other."""
        sliding = [switch for switch, side in sides.items() if side is Side.ON and not self.is_still(switch, field)]
        for switch, side in sides.items():
            if switch not in sliding:
                field = _mapped(self.on_side(switch, side), field)
        return self._sliding_on(sliding, field)

    def _sliding_on(self, switches: list[Switch], field: Field) -> Field:
        if not switches:
            return field
        switch, *others = switches
        above, below = (
            self._sliding_on(others, _mapped(self.on_side(switch, side), field)) for side in (Side.ABOVE, Side.BELOW)
        )
        jumps = {
            name: self.simplifier.simplified(subtract(above[name], below[name]))
            for name in field
            if above[name] != below[name]
        }
        jump_of_rate = self.simplifier.simplified(
            terms.total(multiply(self._slope(switch, name), jump) for name, jump in jumps.items())
        )
        if terms.is_number(jump_of_rate, 0):
            raise NoExactForm
        rate_below = self.store.shared(self.rate(switch.function, below))
        mean = dict(below)
        for name, jump in jumps.items():
            mean[name] = subtract(below[name], multiply(self.simplifier.ratio(jump, jump_of_rate), rate_below))
        return self._kept_on(switch, mean, list(jumps))

    def _kept_on(self, switch: Switch, mean: Field, switched: list[str]) -> Field:
        """Return the same field on the surface, in a form that shows that s stays 0: one variable follows from that."""
        slopes = {name: self.store.constant(self._slope(switch, name)) for name in switched}
        name = next((name for name, slope in slopes.items() if slope), None)
        if name is None:
            return mean
        slope = slopes[name] or ONE
        field = mean | {name: divide(terms.negative(self.rate(switch.function, mean | {name: ZERO})), slope)}
        value = self.simplifier.simplified(subtract(Name(name), divide(switch.function, slope)))
        is_fixed = self.store.free_names(value).isdisjoint([*field, "t"])
        return _mapped(self.store.rewriter({name: value}), field) if is_fixed else field

    def _slope(self, switch: Switch, name: str) -> Term:
        return derivative(self.store, switch.function, name)

    def abstraction(self, rate: Term, field: Field) -> Term:
        """Return a continuous rate with inputs that has all of Filippov's values. Far from s = 0 it is exact."""
        if len(self.store.choices_in([rate])) > 2 * MOST_IN_ONE_EQUATION:
            raise InputError(
                f"an equation may have {MOST_IN_ONE_EQUATION} switches; use a table, min, max or clip for some"
            )
        choice = self.store.first_choice([rate])
        if not isinstance(choice, Branch):
            return rate
        switch, _ = self.switch_of(choice.condition)
        above, below = (self.abstraction(self.on_side(switch, side)(rate), field) for side in (Side.ABOVE, Side.BELOW))
        mean = self._mixed(below, above, self._share(switch, Side.ABOVE))
        if not self.is_still(switch, field):
            return mean
        return self._mixed(
            mean, self.abstraction(self.on_side(switch, Side.ON)(rate), field), self._share(switch, Side.ON)
        )

    def _mixed(self, first: Term, second: Term, share: Term) -> Term:
        return add(first, multiply(self.simplifier.simplified(subtract(second, first)), share))

    def _share(self, switch: Switch, side: Side) -> Term:
        """Return the weight of ABOVE or of ON. It may be anything at s = 0, and elsewhere may be its true 0 or 1."""
        if (switch, side) not in self._shares:
            free = self.store.new_name("switching")
            self.inputs[free] = ZERO, ONE
            distance = switch.function if side is Side.ABOVE else terms.negative(terms.call("abs", switch.function))
            ramp = add(divide(distance, LAYER), Name(free))
            name = self.store.new_name("share")
            self._shares[switch, side] = self.store.define(name, terms.call("min", terms.call("max", ramp, ZERO), ONE))
            self.simplifier.opaque.add(name)
        return self._shares[switch, side]


def _mapped(rewrite: Rewriter, field: Field) -> Field:
    return {name: rewrite(rate) for name, rate in field.items()}
