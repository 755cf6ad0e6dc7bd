"""The notation adds lists, indices, `@` and calls of any function to the syntax of expressions."""

from __future__ import annotations

import re
from collections.abc import Collection

from clrt_cert.expressions.expr import Expr, Layout, Placed, Precedence
from clrt_cert.expressions.formulas import FormulaParser
from clrt_cert.expressions.nodes import FUNCTIONS, NOTATION_FUNCTIONS, Call, Scalar
from clrt_cert.expressions.parser import OPERATORS, unknown_name


class Listed(Scalar):
    """The operands are the entries of a vector, or the rows of a matrix."""

    def layout(self) -> Layout:
        """They stand in square brackets."""
        return ["[", *_with_commas(self.operands), "]"]


class Indexed(Scalar):
    """The first operand is an array. Each other one is an index or a `Slice`, along one of its axes."""

    def layout(self) -> Layout:
        """The indices follow the array, in square brackets."""
        return [Placed(self.operands[0], Precedence.ATOM), "[", *_with_commas(self.operands[1:]), "]"]


class Slice(Scalar):
    """The operands are the start, the stop and perhaps the step. Each may be `Omitted`."""

    def layout(self) -> Layout:
        """Colons stand between them."""
        return [item for operand in self.operands for item in (":", Placed(operand))][1:]


class Omitted(Scalar):
    """This stands for a part of a slice that is not given."""


def _with_commas(operands: tuple[Expr, ...]) -> Layout:
    return [item for operand in operands for item in (", ", Placed(operand))][1:]


class NotationParser(FormulaParser):
    """Before a bracket, a word is one of the `functions` if it can be. So none of their names is reserved."""

    operators_known = OPERATORS | {"@": Precedence.PRODUCT}

    def __init__(self, text: str, names: Collection[str], place: str, functions: Collection[str]) -> None:
        super().__init__(text, names, place)
        self.functions = functions

    def atom(self) -> Expr:
        """Read a number, a name, a list, a call or a text in brackets, with any indices after it."""
        node = self.plain_atom()
        while self.peek() == "[":
            node = Indexed("[", self.scalars(node, *self.listed("]", is_index=True)))
        return node

    def plain_atom(self) -> Expr:
        """Read the same without indices."""
        word = self.peek()
        if word == "[":
            return Listed("[", self.scalars(*self.listed("]")))
        is_function = word in self.functions or word in (*FUNCTIONS, *NOTATION_FUNCTIONS)
        if is_function and self.peek(1) == "(":
            self.at += 1
            return Call(word, tuple(self.listed(")")))
        if is_function and word not in self.names:
            self.fail(f"{word} needs brackets; write {word}(x)")
        if word.isidentifier() and self.peek(1) == "(" and word not in self.names and word != "pi":
            self.fail(unknown_name(word, [*self.names, *self.functions], is_called=True))
        return super().atom()

    def listed(self, closing: str, is_index: bool = False) -> list[Expr]:
        """Read items with commas between them, from the bracket that comes next to the closing one."""
        items: list[Expr] = []
        tight_comma = None  # one between two digits
        has_spaced_comma = False
        while not items or self.peek() == ",":
            column = self.tokens[self.at].start()
            if re.fullmatch("[0-9],[0-9]", self.text[column - 1 : column + 2]):
                tight_comma = self.at
            has_spaced_comma |= self.text.startswith(", ", column)
            self.at += 1
            items.append(self.index() if is_index else self.chain())
        if self.peek() != closing:
            self.unexpected()
        if tight_comma is not None and has_spaced_comma:
            self.at = tight_comma
            self.fail("this may be a decimal comma; write a point, or a space after the comma")
        self.at += 1
        return items

    def index(self) -> Expr:
        """Read an index or a slice."""
        parts = [self.part_of_slice()]
        while self.peek() == ":" and len(parts) < 3:
            self.at += 1
            parts.append(self.part_of_slice())
        if len(parts) == 1 and isinstance(parts[0], Omitted):
            self.unexpected()
        return parts[0] if len(parts) == 1 else Slice(":", self.scalars(*parts))

    def part_of_slice(self) -> Expr:
        """Read a number that may be left out."""
        return Omitted("") if self.peek() in (":", ",", "]") else self.chain()
