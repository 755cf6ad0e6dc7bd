"""The rows and facts of one mode, numbered as docs/stages.md fixes it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from clrt_cert.expressions.decimals import write_decimal
from clrt_cert.expressions.syntax import COMPARISONS, parse_condition, parse_expression
from clrt_cert.model.compiling import new_tape
from clrt_cert.model.model import Jump, Model, Span
from clrt_cert.numerics.smoothing import Smooth, by_cases, extracted, smoothed, substituted, used_by
from clrt_cert.numerics.tape import Formula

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

Reset = tuple[int, ...]  # the operation that gives each state, and time
MAX_ROWS = 2000  # the checker's limit for one mode


def only_switches(jump: Jump) -> bool:
    return jump.when is not None and all(text == name for name, text in jump.reset.items())


def is_urgent(jump: Jump) -> bool:
    return jump.when is not None and not jump.optional


@dataclass(frozen=True)
class Transition:
    """A jump, as seen from the mode that it leaves."""

    jump: Jump
    target: str
    reset: Reset
    guard: Fact
    trigger: Fact  # what holds when it happens
    lands: Fact  # in the target's invariant
    restless: Fact  # strictly within one of the target's urgent guards
    keeps: Fact  # the target's frozen states are within their ranges

    @property
    def is_open(self) -> Fact:
        return both(self.guard, self.lands)


class Guards:
    def __init__(self, model: Model, mode: str) -> None:
        self.model, self.mode, self.tape = model, mode, new_tape(model)
        self.stays: Reset = tuple(range(len(model.states) + 1))
        self.rows: dict[int | Fact, int] = {}  # for an operation or for the rate of a literal, its row
        self.outputs: list[int] = []
        self._field = [self.tape.lower(model.equation(state, mode), model.scope, []) for state in model.states]
        self.invariant = closed(self._fact(model.all_modes[mode].invariant, self.stays))
        self._restless = cache(self._restless_in)  # many jumps may share a target and a reset
        self.restless = self._restless(mode, self.stays)
        self.leaving = rebuilt(denied(self.invariant), self._soon)
        self.ways = {index: self._way(jump) for index, jump in enumerate(model.jumps) if jump.leaves(mode)}
        incoming = [jump for jump in model.jumps if only_switches(jump) and jump.target == mode != jump.source]
        self.arrivals = [(jump, closed(self._fact(jump.when, self.stays))) for jump in incoming]
        self.ranges = both(self._within(_constants(model), self.stays), self._frozen(mode, self.stays))
        self.living = denied(self.restless)

    @cached_property
    def rough(self) -> Smooth:
        """The rows on a tape of their own."""
        return extracted(self.tape, self.outputs)

    @cached_property
    def smooth(self) -> Smooth:
        return smoothed(self.rough.tape, self.rough.outputs)

    @cached_property
    def masks(self) -> np.ndarray:
        """Of the rows that are rational numbers."""
        values = map(self.tape.exact, self.outputs)
        return np.array([EITHER if x is None else ON if x == 0 else ABOVE if x > 0 else BELOW for x in values], int)

    @cached_property
    def escaping(self) -> Fact:
        """What is known if the invariant fails arbitrarily soon, while no urgent guard holds at those times."""
        urgent = [way.guard for way in self.ways.values() if is_urgent(way.jump)]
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
        """The state's derivative, if that is a rational number."""
        return self.tape.exact(self._field[state])

    def is_surface(self, row: int) -> bool:
        """Whether that row is a smooth function of the states and time, and no rate."""
        index = self.outputs[row]
        kinds = {self.tape.operations[i].kind for i in used_by(self.tape, [index])}
        return self.rows.get(index) == row and self.tape.varies[index] and "max" not in kinds

    def _way(self, jump: Jump) -> Transition:
        model, target = self.model, jump.target or self.mode
        trees = {name: parse_expression(text, model.names, "reset") for name, text in jump.reset.items()}
        new = {model.states.index(name): self.tape.lower(tree, model.scope, []) for name, tree in trees.items()}
        reset, guard = tuple(new.get(state, state) for state in self.stays), self._fact(jump.when, self.stays)
        trigger = rebuilt(guard, self._soon) if is_urgent(jump) else guard
        lands = closed(self._fact(model.all_modes[target].invariant, reset))
        return Transition(
            jump, target, reset, guard, trigger, lands, self._restless(target, reset), self._frozen(target, reset)
        )

    def _frozen(self, mode: str, reset: Reset) -> Fact:
        return self._within(dict(sorted(self.model.frozen.get(mode, {}).items())), reset, write_decimal)

    def _within(self, spans: dict[str, Span], reset: Reset, written: Callable[[Fraction], str] = str) -> Fact:
        texts = [f"{name} >= {written(low)} and {name} <= {written(high)}" for name, (low, high) in spans.items()]
        return both(*(self._fact(text, reset) for text in texts))

    def _restless_in(self, mode: str, reset: Reset) -> Fact:
        texts = [jump.when for jump in self.model.jumps if is_urgent(jump) and jump.leaves(mode)]
        return either(*(opened(self._fact(text, reset)) for text in texts))

    def _fact(self, text: str | None, reset: Reset) -> Fact:
        """That the condition holds after the reset."""
        if text is None:
            return ALWAYS
        tree, differences = parse_condition(text, self.model.names, "condition"), list[int]()
        formula = self.tape.lower(tree, self.model.scope, differences)
        zeros = [ON * node.op.endswith("=") for node in tree.walk() if node.op in COMPARISONS]
        each = []
        for difference, zero in zip(substituted(self.tape, differences, reset), zeros, strict=True):
            cases, outputs = by_cases(self.tape, 0, [difference])
            each.append(_filled(cases, [self._literal(output, zero) for output in outputs]))
        return _filled(formula, each)

    def _literal(self, index: int, zero: int) -> Fact:
        kind, args, _ = self.tape.operations[index]
        if kind == "sub" and index not in self.rows and (mirrored := self.tape.find(kind, args[::-1])) in self.rows:
            return self.rows[mirrored], BELOW | zero
        return self._row(index, index), ABOVE | zero

    def _row(self, key: int | Fact, index: int) -> int:
        if self.rows.setdefault(key, len(self.outputs)) == len(self.outputs):
            self.outputs.append(index)
        return self.rows[key]

    def _soon(self, row: int, mask: int) -> Fact:
        """What is known if the literal holds now, or arbitrarily soon."""
        if mask & ON:
            return row, mask
        tape, order = self.tape, used_by(self.tape, [self.outputs[row]])
        if any(tape.operations[index].kind == "max" for index in order):
            return row, mask | ON
        rates = {i: rate for i, rate in enumerate([*self._field, tape.number(1)]) if tape.exact(rate) != 0}
        for index in order:
            for operand, factor in zip(tape.operations[index].args, tape.partials(index), strict=True):
                if operand in rates:
                    term = tape.mul(factor, rates[operand])
                    rates[index] = tape.add(rates[index], term) if index in rates else term
        if order[-1] not in rates:
            return row, mask
        rate = self._row((row, mask), tape.scale(1 if mask == ABOVE else -1, rates[order[-1]]))
        return either((row, mask), both((row, ON), (rate, FROM)))


def _constants(model: Model) -> dict[str, Span]:
    spans = {name: span for name, span in model.box.items() if model.is_endless and model.is_constant(name)}
    return {
        name: span for name, span in spans.items() if all(max(abs(x.numerator), x.denominator) < 1e301 for x in span)
    }


def _filled(formula: Formula, facts: list[Fact]) -> Fact:
    if isinstance(formula, int):
        return facts[formula]
    return JOIN[formula[0]](_filled(formula[1], facts), _filled(formula[2], facts))
