"""This module compiles the guards, resets and invariant of one mode.

Each inequality becomes a row: a function of the states whose sign decides it. The conditions become facts, which
are formulas about those signs (see logic.py). The rows are numbered as docs/stages.md fixes it, since a certificate
refers to them by number.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import Comparison, Junction, Name, Predicate, Scalar, decimal, ratio
from clrt_cert.numerics.cases import by_cases
from clrt_cert.numerics.smoothing import Smooth, extracted, smoothed
from clrt_cert.numerics.subexpressions import substituted, used_by
from clrt_cert.numerics.tape import Formula

from .compiling import new_tape
from .logic import (
    ABOVE,
    ALWAYS,
    BELOW,
    EITHER,
    FROM,
    JOIN,
    ON,
    Fact,
    both,
    closed,
    denied,
    either,
    literals_of,
    opened,
    rebuilt,
)
from .model import Jump, Model, Span

Reset = tuple[int, ...]  # the operation that gives each state, and time
MAX_ROWS = 2000  # the checker's limit for one mode
MAX_RANGE_TERM = 1e301  # the checker ignores the range of a constant if an end has a longer numerator or denominator


def only_switches(jump: Jump) -> bool:
    """Tell whether the jump has a guard and changes nothing but the mode."""
    return jump.when is not None and jump.changes_no_state


@dataclass(frozen=True)
class Transition:
    """A transition is a jump as seen from the mode that it leaves. Its facts are about that mode's rows."""

    jump: Jump
    target: str
    reset: Reset
    guard: Fact
    trigger: Fact  # what holds when it happens
    lands: Fact  # after the reset, the run is in the target's invariant
    restless: Fact  # after the reset, it is strictly within one of the target's urgent guards
    keeps: Fact  # after the reset, the target's frozen states are within their ranges

    @property
    def is_open(self) -> Fact:
        """The jump is enabled where its guard holds and its reset leads into the target's invariant."""
        return both(self.guard, self.lands)


class Guards:
    """These are the rows and facts of one mode.

    `transitions` has those that leave the mode, by the index of their jump. `restless` holds strictly within an urgent
    guard, where no time can pass, and `living` is its opposite. `leaving` holds where the invariant fails now or
    arbitrarily soon. `stays` is the reset that changes nothing.
    """

    def __init__(self, model: Model, mode: str) -> None:
        self.model = model
        self.mode = mode
        self.tape = new_tape(model)
        self.stays: Reset = tuple(range(len(model.states) + 1))
        self.rows: dict[int | Fact, int] = {}  # for an operation or for the rate of a literal, its row
        self.outputs: list[int] = []
        self._field = [self.tape.lower(model.equation(state, mode), model.scope) for state in model.states]
        self.invariant = closed(self._fact(model.all_modes[mode].invariant, self.stays))
        self._restless = cache(self._restless_in)  # many jumps may share a target and a reset
        self.restless = self._restless(mode, self.stays)
        self.leaving = rebuilt(denied(self.invariant), self._soon)
        self.transitions = {
            index: self._transition(jump) for index, jump in enumerate(model.jumps) if jump.leaves(mode)
        }
        incoming = [jump for jump in model.jumps if only_switches(jump) and jump.target == mode != jump.source]
        self.arrivals = [(jump, closed(self._fact(jump.when, self.stays))) for jump in incoming]
        self.ranges = both(self._within(_constants(model), self.stays), self._frozen(mode, self.stays))
        self.living = denied(self.restless)

    @cached_property
    def rough(self) -> Smooth:
        """These are the rows on a tape of their own, with any kinks."""
        return extracted(self.tape, self.outputs)

    @cached_property
    def smooth(self) -> Smooth:
        """These are the rows with a relaxation in place of each kink."""
        return smoothed(self.rough.tape, self.rough.outputs)

    @cached_property
    def masks(self) -> np.ndarray:
        """Each row has these signs, as far as it is a rational number."""
        values = map(self.tape.exact, self.outputs)
        return np.array([EITHER if x is None else ON if x == 0 else ABOVE if x > 0 else BELOW for x in values], int)

    @cached_property
    def escaping(self) -> Fact:
        """This is known if the invariant fails arbitrarily soon, while no urgent guard holds at those times."""
        urgent = [transition.guard for transition in self.transitions.values() if transition.jump.is_urgent]
        having = {literal: [one for one in urgent if literal in literals_of(one)] for literal in self._outside}

        def by_way_of(*literal: int) -> Fact:
            rest = [rebuilt(one, lambda *other: ALWAYS if other == literal else other) for one in having[literal]]
            return both(self._soon(*literal), closed(denied(either(*rest))))

        size = sum(len(literals_of(guard)) for literal in self._outside for guard in having[literal])
        return rebuilt(denied(self.invariant), by_way_of) if 0 < size <= MAX_ROWS else self.leaving

    @cached_property
    def _outside(self) -> list[Fact]:
        return literals_of(denied(self.invariant))

    def steady_rate(self, state: int) -> Fraction | None:
        """Return the state's derivative, if that is a rational number."""
        return self.tape.exact(self._field[state])

    def is_surface(self, row: int) -> bool:
        """Tell whether that row is a smooth function of the states and time, and not the rate of another row."""
        index = self.outputs[row]
        return self.rows.get(index) == row and self.tape.varies[index] and not self._has_kink(index)

    def _has_kink(self, index: int) -> bool:
        return any(self.tape.kind_of(used) == "max" for used in used_by(self.tape, [index]))

    def _transition(self, jump: Jump) -> Transition:
        """The order of these steps fixes the numbers of the rows."""
        model = self.model
        target = jump.target or self.mode
        new = {model.states.index(name): self.tape.lower(value, model.scope) for name, value in jump.reset.items()}
        reset = tuple(new.get(state, state) for state in self.stays)
        guard = self._fact(jump.when, self.stays)
        return Transition(
            jump=jump,
            target=target,
            reset=reset,
            guard=guard,
            trigger=rebuilt(guard, self._soon) if jump.is_urgent else guard,
            lands=closed(self._fact(model.all_modes[target].invariant, reset)),
            restless=self._restless(target, reset),
            keeps=self._frozen(target, reset),
        )

    def _frozen(self, mode: str, reset: Reset) -> Fact:
        return self._within(dict(sorted(self.model.frozen.get(mode, {}).items())), reset, decimal)

    def _within(self, spans: Mapping[str, Span], reset: Reset, constant: Callable[[Fraction], Scalar] = ratio) -> Fact:
        facts = []
        for name, (low, high) in spans.items():
            bounds = Comparison(">=", (Name(name), constant(low))), Comparison("<=", (Name(name), constant(high)))
            facts.append(self._fact(Junction("and", bounds), reset))
        return both(*facts)

    def _restless_in(self, mode: str, reset: Reset) -> Fact:
        guards = [jump.when for jump in self.model.jumps if jump.is_urgent and jump.leaves(mode)]
        return either(*(opened(self._fact(guard, reset)) for guard in guards))

    def _fact(self, condition: Predicate | None, reset: Reset) -> Fact:
        """Return the fact that the condition holds after the reset."""
        if condition is None:
            return ALWAYS
        _, differences = self.tape.lower_predicate(condition, self.model.scope)
        facts = []
        for difference, comparison in zip(
            substituted(self.tape, differences, reset), condition.comparisons, strict=True
        ):
            cases, outputs = by_cases(self.tape, 0, [difference])
            facts.append(_filled(cases, [self._literal(output, comparison.is_strict) for output in outputs]))
        return _with_comparisons(condition, facts)

    def _literal(self, index: int, is_strict: bool) -> Fact:
        """Return the fact that an operation is positive. The row of a − b serves for b − a too."""
        at_zero = 0 if is_strict else ON
        if index not in self.rows and (mirrored := self.tape.mirrored(index)) in self.rows:
            return self.rows[mirrored], BELOW | at_zero
        return self._row(index, index), ABOVE | at_zero

    def _row(self, key: int | Fact, index: int) -> int:
        if self.rows.setdefault(key, len(self.outputs)) == len(self.outputs):
            self.outputs.append(index)
        return self.rows[key]

    def _soon(self, row: int, mask: int) -> Fact:
        """Return what is known if the literal holds now, or arbitrarily soon. On its edge, the row's rate tells."""
        if mask & ON:
            return row, mask
        if self._has_kink(self.outputs[row]):
            return row, mask | ON
        tape = self.tape
        order = used_by(tape, [self.outputs[row]])
        rates = {i: rate for i, rate in enumerate([*self._field, tape.number(1)]) if tape.exact(rate) != 0}
        for index in order:
            for operand, factor in zip(tape.operands_of(index), tape.partials(index), strict=True):
                if operand in rates:
                    term = tape.mul(factor, rates[operand])
                    rates[index] = tape.add(rates[index], term) if index in rates else term
        if order[-1] not in rates:
            return row, mask
        rate = self._row((row, mask), tape.scale(1 if mask == ABOVE else -1, rates[order[-1]]))
        return either((row, mask), both((row, ON), (rate, FROM)))


def _constants(model: Model) -> dict[str, Span]:
    """In a proof for all time, the states that never change are known to stay within their initial intervals."""
    spans = {name: span for name, span in model.box.items() if model.is_endless and model.is_constant(name)}

    def is_short(end: Fraction) -> bool:
        return max(abs(end.numerator), end.denominator) < MAX_RANGE_TERM

    return {name: span for name, span in spans.items() if all(map(is_short, span))}


def _with_comparisons(condition: Predicate, facts: Iterable[Fact]) -> Fact:
    """Return the condition with those facts in place of its comparisons."""
    remaining = iter(facts)

    def fact_of(node: Expr, operands: list[Fact]) -> Fact:
        if isinstance(node, Junction):
            return JOIN[node.symbol](*operands)
        return next(remaining) if isinstance(node, Comparison) else ALWAYS

    return condition.fold(fact_of)


def _filled(formula: Formula, facts: list[Fact]) -> Fact:
    if isinstance(formula, int):
        return facts[formula]
    word, left, right = formula
    return JOIN[word](_filled(left, facts), _filled(right, facts))
