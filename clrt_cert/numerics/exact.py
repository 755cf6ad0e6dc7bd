"""Expressions that are linear in time get exact values here, for equalities that no enclosure can show.

docs/stages.md calls them forms. They tell that 2*pi is twice pi, and that a clock shows the time.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from .subexpressions import used_by
from .tape import Operation, Tape

ARITHMETIC = ("add", "sub", "mul")  # any other operation may take only constants
MAX_LENGTH = 1000  # of a value's repr. The checker goes a little further


@dataclass(frozen=True)
class Exact:
    """This is the number constant + rate·t + Σ factor·atom. An atom names an operation that has no rational result."""

    constant: Fraction = Fraction(0)
    rate: Fraction = Fraction(0)
    atoms: frozenset[tuple[Hashable, Fraction]] = frozenset()

    @staticmethod
    def atom(name: Hashable) -> Exact:
        """Return the value that is just the atom with that name."""
        return Exact(atoms=frozenset({(name, Fraction(1))}))

    @property
    def is_rational(self) -> bool:
        """A rational value has no atom and does not depend on t."""
        return not (self.rate or self.atoms)

    def __add__(self, other: Exact) -> Exact:
        factors = dict(self.atoms)
        for name, factor in other.atoms:
            factors[name] = factors.get(name, Fraction(0)) + factor
        atoms = frozenset((name, factor) for name, factor in factors.items() if factor)
        return Exact(self.constant + other.constant, self.rate + other.rate, atoms)

    def __sub__(self, other: Exact) -> Exact:
        return self + other.times(-1)

    def times(self, multiple: Fraction | int) -> Exact:
        """Return this value times a rational number."""
        atoms = frozenset((name, multiple * factor) for name, factor in self.atoms if multiple)
        return Exact(multiple * self.constant, multiple * self.rate, atoms)

    def at(self, time: Exact) -> Exact:
        """Return this value with that time in place of t."""
        return self + (time - TIME).times(self.rate)

    def factored(self) -> tuple[Fraction, Exact]:
        """Split a multiple of one atom into its factor and that atom. Anything else has the factor 1."""
        if self.constant or len(self.atoms) != 1:
            return Fraction(1), self
        ((name, factor),) = self.atoms
        return factor, Exact.atom(name)


TIME = Exact(rate=Fraction(1))


def exact_values(tape: Tape, outputs: Sequence[int], inputs: Mapping[int, Exact]) -> list[Exact | None]:
    """Return the values of those operations, given those of some inputs.

    An operation has None if it needs another input, or if t enters it nonlinearly.
    """
    values: dict[int, Exact | None] = {}
    for index in used_by(tape, outputs):
        operation = tape.operations[index]
        operands = [value for arg in operation.args if (value := values[arg]) is not None]
        if operation.kind == "input":
            value = inputs.get(index)
        elif len(operands) == len(operation.args) and (operation.kind in ARITHMETIC or not tape.varies[index]):
            value = _result(operation, operands)
        else:
            value = None
        values[index] = value if len(repr(value)) <= MAX_LENGTH else None
    return [values[index] for index in outputs]


def _result(operation: Operation, operands: list[Exact]) -> Exact | None:
    match operation.kind, operands:
        case "number", _:
            return Exact(operation.value)
        case "add", [first, second]:
            return first + second
        case "sub", [first, second]:
            return first - second
        case "mul", [first, second] if first.is_rational:
            return second.times(first.constant)
        case "mul", [first, second] if second.is_rational:
            return first.times(second.constant)
        case _ if any(operand.rate for operand in operands):
            return None
        case "mul", [first, second]:
            first_factor, first_rest = first.factored()
            second_factor, second_rest = second.factored()
            return Exact.atom(("mul", frozenset({first_rest, second_rest}))).times(first_factor * second_factor)
        case "reciprocal", [divisor]:
            factor, rest = divisor.factored()
            return Exact.atom(("reciprocal", rest)).times(1 / factor) if divisor != Exact() else None
    return Exact.atom((operation.kind, *operands))
