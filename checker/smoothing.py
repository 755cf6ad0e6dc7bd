"""Tapes without kinks: an inequality by cases, and a smooth stand-in for each `max` and each root.

abs(a) is max(a, −a), and min(a, b) is −max(−a, −b), so `max` is the only kink on a tape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from .expression import ARITHMETIC, JUNCTIONS, Formula
from .tape import Node, Tape

MAX_CASES = 32
DIALS = 4  # of each stand-in: its weights λ and 1 − λ, its factor c and its offset
SAME = {"and": "and", "or": "or"}
OPPOSITE = {"and": "or", "or": "and"}

Sides = tuple[int | None, ...]  # for each kink, the operand of `max` that it is taken for; None for a stand-in
Cases = list[int | str]  # in postfix order: nodes, of which "and" takes the lesser and "or" the greater


@dataclass(frozen=True)
class Smooth:
    """A tape whose dials follow its inputs. For each kink in turn, `arguments` gives a − b, or the radicand."""

    tape: Tape
    arguments: Tape
    kinds: tuple[str, ...]  # "max" or "root"


def smoothed(rough: Tape, sides: Sides = ()) -> Smooth:
    """Each kink becomes the side that is named for it, or else its stand-in."""
    order = in_reading_order(rough)
    kinks = [index for index in order if rough.nodes[index].op in ("max", "root") and not rough.constant[index]]
    if not kinks:
        return Smooth(rough, Tape(rough.inputs), ())

    tape = Tape(rough.inputs, DIALS * len(kinks))
    first_dial = {index: rough.inputs + DIALS * position for position, index in enumerate(kinks)}
    named = {index: side for index, side in zip(kinks, sides, strict=False) if side is not None}
    copies: dict[int, int] = {}
    arguments = []
    for index in order:
        operands = [copies[operand] for operand in rough.nodes[index].operands]
        if index in first_dial:
            argument = tape.subtract(*operands) if len(operands) == 2 else operands[0]
            arguments.append(argument)
            if index in named:
                copies[index] = operands[named[index]]
            else:
                copies[index] = stand_in(tape, operands, argument, first_dial[index])
        else:
            copies[index] = copied(tape, rough.nodes[index], operands)

    of_arguments = tape.copy()
    of_arguments.outputs = arguments
    tape.outputs = [copies[index] for index in rough.outputs]
    return Smooth(tape, of_arguments, tuple(rough.nodes[index].op for index in kinks))


def in_reading_order(tape: Tape) -> list[int]:
    """The nodes that the outputs use, each once and after its operands, from left to right."""
    done: dict[int, None] = {}
    waiting = tape.outputs[::-1]
    while waiting:
        missing = [operand for operand in tape.nodes[waiting[-1]].operands if operand not in done]
        if missing:
            waiting.append(missing[0])
        else:
            done[waiting.pop()] = None
    return list(done)


def copied(tape: Tape, node: Node, operands: list[int]) -> int:
    if node.op == "number" and node.value is not None:
        return tape.number(node.value)
    if len(operands) == 1:
        return tape.apply(node.op, operands[0])
    if node.op in ARITHMETIC:
        return ARITHMETIC[node.op](tape, *operands)
    return tape.node(node._replace(operands=tuple(operands)))


def stand_in(tape: Tape, operands: list[int], argument: int, first_dial: int) -> int:
    """max(a, b) becomes λ·a + (1 − λ)·b + c·(a − b)² + offset.

    root(q) becomes λ·√(λ·q + (1 − λ)) + c·q + offset: with λ = 1 it may stay as written, and with λ = 0 it is a line.
    """
    weight, other_weight, factor, offset = range(first_dial, first_dial + DIALS)
    if len(operands) == 2:
        a, b = operands
        if tape.is_negation(b, a):  # as in abs(a); an interval must not be taken twice
            main = tape.multiply(tape.subtract(weight, other_weight), a)
        else:
            main = tape.add(tape.multiply(weight, a), tape.multiply(other_weight, b))
        correction = tape.multiply(factor, tape.apply("square", argument))
    else:
        main = tape.multiply(weight, tape.apply("sqrt", tape.add(tape.multiply(weight, argument), other_weight)))
        correction = tape.multiply(factor, argument)
    return tape.add(tape.add(main, correction), offset)


def by_cases(tape: Tape, formula: Formula) -> Formula:
    """The same margin, with `and` and `or` for the kinks that only sums and multiples use. It changes the outputs.

    So abs(x) < 1 becomes x < 1 and −x < 1, which loses nothing where the set straddles the kink.
    """
    cases: dict[int, Cases] = {}
    for index in in_reading_order(tape):
        cases[index] = cases_of(tape, index, [cases[operand] for operand in tape.nodes[index].operands])
    outputs = iter(tape.outputs)
    whole: Cases = []
    for op in formula:
        whole += [op] if op in JUNCTIONS else cases[next(outputs)]
    tape.outputs = [item for item in whole if isinstance(item, int)]
    return [item if isinstance(item, str) else "positive" for item in whole]


def cases_of(tape: Tape, index: int, operands: list[Cases]) -> Cases:
    """A sum or a multiple is taken of each case. A negative factor turns the greater into the lesser."""
    node = tape.nodes[index]
    if tape.constant[index] or len(operands) != 2:
        return [index]
    left, right = operands
    if node.op == "max" and count(left) + count(right) <= MAX_CASES:
        return [*left, *right, "or"]
    if node.op == "*" and (factor := tape.exact(node.operands[0])) is not None:
        return mapped(right, partial(tape.scale, factor), falling=factor < 0)
    if node.op not in ("+", "-") or count(left) * count(right) > MAX_CASES:
        return [index]
    combine = tape.add if node.op == "+" else tape.subtract
    found: Cases = []
    for item in left:
        found += [item] if isinstance(item, str) else mapped(right, partial(combine, item), falling=node.op == "-")
    return found


def mapped(cases: Cases, function: Callable[[int], int], falling: bool) -> Cases:
    """For a function that only rises, or only falls."""
    junctions = OPPOSITE if falling else SAME
    return [function(item) if isinstance(item, int) else junctions[item] for item in cases]


def count(cases: Cases) -> int:
    return sum(isinstance(item, int) for item in cases)
