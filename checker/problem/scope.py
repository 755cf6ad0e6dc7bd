"""This gives names their meaning, and constants their values. A model of format 1 has only decimals here."""

import graphlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from itertools import pairwise
from typing import Any

from .. import rules
from ..arithmetic.tape import Tape
from ..errors import Rejected, require
from .expression import NUMBER, decimal, parse_expression, tokens

MAX_CONSTANT = 1e301
ALL_DIGITS = 9000  # more than any constant has

Ends = tuple[str, ...]  # the text of one value, or of the two ends of an interval


@dataclass(frozen=True, eq=False)
class Real:
    """A real is a constant between `low` and `high`.

    They are equal if it is rational, and else `form` is its exact value.
    """

    low: Fraction
    high: Fraction
    form: tuple[tuple[str, Fraction], ...] = ()
    text: str = ""

    def __eq__(self, other: object) -> bool:
        """Whether the two are known to be equal."""
        return isinstance(other, Real) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    @property
    def identity(self) -> object:
        """Two constants are known to be equal if they have this in common."""
        return self.form or (self.low, self.high)

    @property
    def is_decimal(self) -> bool:
        """This tells whether the constant is a rational with finitely many decimal digits."""
        denominator = self.low.denominator
        return self.low == self.high and pow(10, denominator.bit_length(), denominator) == 0

    @property
    def spelling(self) -> str:
        """This is its exact value: as the model writes it if it is irrational, and else as a decimal or a fraction."""
        if self.text or not self.is_decimal:
            return " ".join(self.text.split()) or str(self.low)
        return f"{Context(ALL_DIGITS).divide(Decimal(self.low.numerator), self.low.denominator):g}"

    @property
    def leeway(self) -> Fraction:
        """This is how far outside `low` and `high` a time may lie that stands for it. All times are decimals."""
        if self.is_decimal:
            return Fraction(0)
        return abs(self.low) / 10**9 + 1000 * (self.high - self.low) + Fraction(1, 10**50)

    def surely_at_most(self, other: "Real") -> bool:
        """This tells whether the constant is known to be at most the other."""
        return self == other or self.high <= other.low


ENDLESS = Real(Fraction(2 * MAX_CONSTANT), Fraction(2 * MAX_CONSTANT), text="inf")  # later than any constant


def is_literal(text: str) -> bool:
    """This tells whether the text is one decimal number."""
    return re.fullmatch(f"[+-]?{NUMBER}", text) is not None


def ends_of(value: object) -> Ends:
    """The result is read from one text or [low, high]. Two ends that are written alike are one value."""
    texts: list[Any] = value if isinstance(value, list) else [value]
    require(all(isinstance(text, str) for text in texts), "format", f"the constant {value!r:.40} must be a string")
    return (texts[0],) if tokens(texts[0]) == tokens(texts[-1]) else tuple(texts)


class Scope:
    """A scope has the names that a text may use: the `inputs` of its tape, named expressions, and networks.

    A named expression hides an input of that name. If it has two ends, that input picks a value between them, as it
    runs from −1 to 1.
    """

    def __init__(self, inputs: Sequence[str], named: dict[str, Ends]) -> None:
        self.inputs = list(inputs)
        self.named = named
        self.networks: dict[str, rules.networks.layers.Network] = {}
        self.has_irrationals = False  # whether `real` has met one
        self.uses = {name: self.named_in(ends) for name, ends in named.items()}
        try:
            self.order = list(graphlib.TopologicalSorter(self.uses).static_order())
        except graphlib.CycleError as circle:
            raise Rejected("format", f"these names are defined by each other: {circle.args[1]!r:.200}") from None

    def named_in(self, texts: Sequence[str]) -> list[str]:
        """The result has the named expressions that the texts use.

        Before a bracket, a word is a function and no name.
        """
        words = [word for text in texts for word, after in pairwise([*tokens(text), ""]) if after != "("]
        return [word for word in words if isinstance(word, str) and word in self.named]

    def prepare(self, texts: Sequence[str], roots: bool = False) -> tuple[Tape, dict[str, int]]:
        """The result is a tape with the named expressions that those texts need, and the node of each name."""
        needed = set(self.named_in(texts))
        for name in reversed(self.order):
            if name in needed:
                needed.update(self.uses[name])
        tape = Tape(len(self.inputs), roots=roots)
        tape.networks = self.networks
        names = {name: position for position, name in enumerate(self.inputs)}
        for name in self.order:
            if name in needed:
                ends = [parse_expression(text, tape, names) for text in self.named[name]]
                if len(ends) == 1:
                    names[name] = ends[0]
                else:
                    names[name] = rules.formulas.starts.between(tape, ends[0], ends[1], self.inputs.index(name))
        return tape, names

    def compile(self, texts: Sequence[str], roots: bool = False) -> Tape:
        """The result is a tape with an output for each expression."""
        tape, names = self.prepare(texts, roots)
        tape.outputs = [parse_expression(text, tape, names) for text in texts]
        return tape

    def rational(self, text: str) -> Fraction | None:
        """The result is the text's value, if exact arithmetic on constants gives one."""
        if is_literal(text):
            value = decimal(text)
        else:
            tape = self.compile([text])
            if (exact := tape.exact(tape.outputs[0])) is None:
                return None
            value = Fraction(exact)
        require(abs(value) < MAX_CONSTANT, "format", f"{text!r:.40} is too large")
        return value

    def real(self, text: object) -> Real:
        """The result is the constant that the text stands for."""
        (text,) = ends_of(text)
        if (value := self.rational(text)) is not None:
            return Real(value, value)
        self.has_irrationals = True
        return rules.formulas.constants.irrational(self, text)
