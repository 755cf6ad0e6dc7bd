"""This compiles a mode's invariant and guards, and what its jumps would land in, to constraints on one tape."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...arithmetic.order import in_reading_order
from ...arithmetic.tape import Tape
from ...errors import require
from ...problem.expression import JUNCTIONS, Parser, parse_expression
from ...problem.model import Model
from ..kinks.cases import by_cases
from ..kinks.smoothing import smoothed
from ..kinks.tapes import copied, maximum
from .constraints import (
    ANY,
    AT_LEAST_0,
    NEGATIVE,
    POSITIVE,
    TRUE,
    ZERO,
    Constraint,
    Junction,
    Sign,
    all_of,
    any_of,
    closure,
    interior,
    joined,
    negation,
    signs_in,
    with_each,
)
from .modes import Jump, ranges_of_constants

MAX_ROWS = 2000
MAX_LEVELS = 50  # of "and" within "or" within "and", and so on

Reset = list[int]  # the node of each state, and of time, after a jump
Frozen = dict[str, list[str]]  # for a mode, conditions on states that do not move in it


@dataclass(frozen=True)
class Transition:
    """A transition is a jump out of the mode. All its constraints are about the state before it."""

    target: str
    reset: Reset
    guard: Constraint  # as written; true if the jump is timed
    trigger: Constraint  # holds whenever the jump happens
    lands: Constraint  # in the target's invariant
    restless: Constraint  # strictly within an urgent guard of the target
    keeps: Constraint  # the target's frozen states are within their ranges


class Guards:
    """These are the constraints of one mode. Each function is a difference a − b, which also serves for b − a.

    The functions get their rows as they first occur in here.
    """

    def __init__(self, model: Model, mode: str, frozen: Frozen) -> None:
        self.model = model
        self.frozen = frozen
        self.tape, self.names = model.scope.prepare(list(texts_around(model, mode)))
        self.nodes: list[int] = []  # of the rows
        self.row_of: dict[int | Sign, int] = {}  # by its node, or by the sign whose rate it is
        self.restless_after: dict[
            tuple[object, ...], Constraint
        ] = {}  # by the mode and the reset, which jumps often share
        self.stays: Reset = list(range(len(model.states) + 1))
        equations = model.modes[mode].equations
        self.field = [*(self.parsed(equations.get(state, "0")) for state in model.states), self.tape.number(1)]

        self.invariant = closure(self.condition(model.modes[mode].invariant, self.stays))
        self.restless = self.restless_in(mode, self.stays)
        self.leaving = self.soon(negation(self.invariant))
        self.transitions = {
            index: self.transition(mode, index) for index, jump in enumerate(model.jumps) if jump.leaves(mode)
        }
        self.arrivals = [(jump, self.condition(jump.when, self.stays)) for jump in switches_into(model, mode)]
        self.escaping = self.leaving_unguarded()
        self.ranges = self.conditions([*ranges_of_constants(model), *frozen.get(mode, [])], self.stays)

        self.smooth = smoothed(self.with_outputs(self.nodes))
        self.resets = smoothed(
            self.with_outputs([node for transition in self.transitions.values() for node in transition.reset])
        )
        self.signs = np.array([self.exact_sign(node) for node in self.nodes], int)

    def with_outputs(self, nodes: list[int]) -> Tape:
        """The result is a copy of the tape, with those nodes as its outputs."""
        tape = self.tape.copy()
        tape.outputs = nodes
        return tape

    def parsed(self, text: str) -> int:
        """The result is the node of an expression."""
        return parse_expression(text, self.tape, self.names)

    def transition(self, mode: str, index: int) -> Transition:
        """The result is the jump with that index, as it leaves that mode."""
        jump = self.model.jumps[index]
        target = jump.target or mode
        reset = self.stays.copy()
        for name, text in jump.reset.items():
            reset[self.model.states.index(name)] = self.parsed(text)
        guard = self.condition(jump.when, self.stays)
        trigger = self.soon(guard) if jump.is_urgent else guard
        lands = closure(self.condition(self.model.modes[target].invariant, reset))
        restless = self.restless_in(target, reset)
        return Transition(
            target, reset, guard, trigger, lands, restless, self.conditions(self.frozen.get(target, []), reset)
        )

    def leaving_unguarded(self) -> Constraint:
        """The result is what is known if the invariant fails arbitrarily soon, while no urgent guard holds.

        A guard x > 1 is false on the edge of the invariant x <= 1, and yet it keeps every run from ending there.
        """
        guards: dict[Sign, list[Constraint]] = defaultdict(list)  # the urgent ones, by each inequality that they have
        for index, transition in self.transitions.items():
            if self.model.jumps[index].is_urgent:
                for sign in set(signs_in(transition.guard)):
                    guards[sign].append(transition.guard)

        def by_way_of(outside: Sign) -> Constraint:
            rest = [with_each(one, lambda sign: TRUE if sign == outside else sign) for one in guards[outside]]
            return all_of(self.soon(outside), closure(negation(any_of(*rest))))

        outside = negation(self.invariant)
        copied_signs = (one for sign in signs_in(outside) for guard in guards[sign] for one in signs_in(guard))
        is_too_long = next(islice(copied_signs, MAX_ROWS, None), None) is not None
        return self.leaving if is_too_long else with_each(outside, by_way_of)

    def conditions(self, texts: list[str], reset: Reset) -> Constraint:
        """The result says that all the texts hold after the reset."""
        return all_of(*(self.condition(text, reset) for text in texts))

    def restless_in(self, mode: str, reset: Reset) -> Constraint:
        """The result says that the reset leads strictly within an urgent guard of that mode. No run flows there."""
        if (mode, *reset) not in self.restless_after:
            urgent = [jump for jump in self.model.jumps if jump.is_urgent and jump.leaves(mode)]
            constraint = any_of(*(interior(self.condition(jump.when, reset)) for jump in urgent))
            self.restless_after[mode, *reset] = constraint
        return self.restless_after[mode, *reset]

    def condition(self, text: str | None, reset: Reset) -> Constraint:
        """The result says that the text holds after the reset."""
        if text is None:
            return TRUE
        self.tape.outputs = []
        parser = Parser(text, self.tape, self.names)
        require(parser.whole() is None, "format", f"{text!r:.60} is no condition")
        has_inputs = any(self.stays[-1] < node < self.tape.inputs for node in in_reading_order(self.tape))
        require(not has_inputs, "format", f"{text!r:.60} uses an input")
        differences = self.after(reset)
        each = [self.inequality(*pair) for pair in zip(differences, parser.strict, strict=True)]
        constraint = from_postfix(parser.formula, each)
        require(levels(constraint) <= MAX_LEVELS, "format", f"{text!r:.60} is nested too deeply")
        return constraint

    def after(self, reset: Reset) -> list[int]:
        """The result has the tape's outputs, with the reset's nodes in place of the states."""
        copies = dict(enumerate(reset))
        for index in in_reading_order(self.tape):
            node = self.tape.nodes[index]
            operands = [copies[operand] for operand in node.operands]
            if index not in copies:
                copies[index] = maximum(self.tape, *operands) if node.op == "max" else copied(self.tape, node, operands)
        return [copies[output] for output in self.tape.outputs]

    def inequality(self, difference: int, is_strict: bool) -> Constraint:
        """The result says that the difference is positive, or not negative, by the cases of its kinks."""
        self.tape.outputs = [difference]
        formula = by_cases(self.tape, ["positive"])
        zero = 0 if is_strict else ZERO
        cases: list[Constraint] = []
        for node in self.tape.outputs:
            op, operands, _ = self.tape.nodes[node]
            mirrored = self.tape.index.get(self.tape.nodes[node]._replace(operands=operands[::-1]))
            if op == "-" and node not in self.row_of and mirrored in self.row_of:
                cases.append(Sign(self.row_of[mirrored], NEGATIVE | zero))
            else:
                cases.append(Sign(self.row(node, node), POSITIVE | zero))
        return from_postfix(formula, cases)

    def row(self, key: int | Sign, node: int) -> int:
        """The result is the row of a constraint function, which is added if it is new."""
        if key not in self.row_of:
            require(len(self.nodes) < MAX_ROWS, "format", f"a mode has over {MAX_ROWS} inequalities around it")
            self.row_of[key] = len(self.nodes)
            self.nodes.append(node)
        return self.row_of[key]

    def soon(self, constraint: Constraint) -> Constraint:
        """The result is what is known if the constraint holds now, or arbitrarily soon as the solution flows on."""
        return with_each(constraint, self.soon_signed)

    def soon_signed(self, sign: Sign) -> Constraint:
        """A row that is 0 takes a strict sign only if its rate is not against that, for some value of the inputs."""
        if sign.signs & ZERO:
            return sign
        self.tape.outputs = [self.nodes[sign.row]]
        order = in_reading_order(self.tape)
        if any(self.tape.nodes[index].op == "max" for index in order):
            return closure(sign)
        if (rate := self.rate(order)) is None:
            return sign
        towards = self.tape.scale(1 if sign.signs == POSITIVE else -1, rate)
        return any_of(sign, all_of(Sign(sign.row, ZERO), Sign(self.row(sign, towards), AT_LEAST_0)))

    def rate(self, order: list[int]) -> int | None:
        """The result is the rate of the last of those nodes along the field, or None if that cannot change."""
        rates = {state: rate for state, rate in enumerate(self.field) if self.tape.exact(rate) != 0}
        for index in order:
            for operand, partial in zip(self.tape.nodes[index].operands, self.tape.partials(index), strict=True):
                if operand in rates:
                    term = self.tape.multiply(partial, rates[operand])
                    rates[index] = self.tape.add(rates[index], term) if index in rates else term
        return rates.get(order[-1])

    def exact_sign(self, node: int) -> int:
        """The result is the node's sign if it is a number, and else any."""
        value = self.tape.exact(node)
        if value is None:
            return ANY
        return POSITIVE if value > 0 else NEGATIVE if value < 0 else ZERO


def from_postfix(formula: list[str], inequalities: list[Constraint]) -> Constraint:
    """The result is the formula, with those constraints in place of its inequalities."""
    remaining = iter(inequalities)
    stack: list[Constraint] = []
    for op in formula:
        if op in JUNCTIONS:
            stack[-2:] = [joined(op, *stack[-2:])]
        else:
            stack.append(next(remaining))
    return stack.pop()


def levels(constraint: Constraint) -> int:
    """The result is how deeply the junctions of a constraint are nested."""
    count = 0
    layer = [constraint]
    while layer := [part for one in layer if isinstance(one, Junction) for part in one.parts]:
        count += 1
    return count


def switches_into(model: Model, mode: str) -> list[Jump]:
    """The result has the jumps from other modes into this one that change nothing but the mode."""
    return [jump for jump in model.jumps if jump.only_switches and jump.target == mode and jump.source != mode]


def texts_around(model: Model, mode: str) -> Iterator[str]:
    """This yields all that the guards of that mode may parse."""
    yield from model.modes[mode].equations.values()
    yield from (jump.when or "" for jump in switches_into(model, mode))
    own = [jump for jump in model.jumps if jump.leaves(mode)]
    for jump in own:
        yield from jump.reset.values()
        yield jump.when or ""
    for other in {mode, *(jump.target or mode for jump in own)}:
        yield model.modes[other].invariant or ""
        yield from (jump.when or "" for jump in model.jumps if jump.is_urgent and jump.leaves(other))
