"""This writes a field as Σ Sⱼ·aⱼ, for constant vectors Sⱼ. The *parts* aⱼ lie below all sums and rational factors.

A fast reaction is one part of several equations. Its error then moves them along one line, which a frame keeps
out of the slow coordinates.
"""

from collections import defaultdict
from fractions import Fraction

from ...arithmetic.interval import Interval
from ...arithmetic.linear import identity
from ...arithmetic.tape import Tape


def in_parts(field: Tape, n: int) -> tuple[Tape, Interval]:
    """The result is a tape whose outputs are the parts of the first n outputs, and their factors [state, part]."""
    tape = field.copy()
    split = without_factors(field, tape)
    waiting: dict[int, Interval] = defaultdict(lambda: Interval.zeros(n))
    for row, output in enumerate(field.outputs[:n]):
        waiting[output] += identity(n)[row]

    parts: dict[int, Interval] = defaultdict(lambda: Interval.zeros(n))
    for index in reversed(range(len(field.nodes))):
        if index not in waiting:
            continue
        number, rest = split[index]
        factor = waiting[index] * Interval.of(Fraction(tape.exact(number) or 0))
        op, operands, _ = tape.nodes[rest]
        if op in ("+", "-"):
            waiting[operands[0]] += factor
            waiting[operands[1]] += factor if op == "+" else -factor
        else:
            parts[rest] += factor
    tape.outputs = list(parts)
    return tape, Interval.join([factor[:, None] for factor in parts.values()])


def without_factors(field: Tape, tape: Tape) -> list[tuple[int, int]]:
    """The result has each node as a number times the rest, on a copy. So (−2·a)·b and b·a have the same rest."""
    one = tape.number(1)
    split: list[tuple[int, int]] = []
    for index, (op, operands, _) in enumerate(field.nodes):
        if op == "number":
            split.append((index, one))
        elif op == "*":
            numbers, rests = zip(*(split[operand] for operand in operands), strict=True)
            split.append((tape.multiply(*numbers), tape.multiply(*sorted(rests))))
        else:
            split.append((one, index))
    return split
