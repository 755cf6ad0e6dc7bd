"""This gives the meaning of a model's text: decimals, expressions and conditions."""

import re
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache

from .. import rules
from ..arithmetic.tape import Tape
from ..errors import Rejected, require

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"  # no digit fits two places, so it takes linear time
TOKEN = re.compile(rf"(?P<number>{NUMBER})|\w+|[<>]=|\S")
MAX_LENGTH = 400  # of a decimal
MAX_EXPONENT = 999
MAX_NESTING = 250
MAX_CASES = 32  # into which the kinks of one inequality are split

RESERVED_FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
FORMAT_2_FUNCTIONS = ("asin", "acos", "abs", "min", "max")  # only before a bracket, so these may also be names
FUNCTIONS = RESERVED_FUNCTIONS + FORMAT_2_FUNCTIONS
JUNCTIONS = ("and", "or")
COMPARISONS = ("<", "<=", ">", ">=")
ARITHMETIC = {"+": Tape.add, "-": Tape.subtract, "*": Tape.multiply, "/": Tape.divide, "^": Tape.power}
BINDING = {"or": 1, "and": 2, "<": 3, "<=": 3, ">": 3, ">=": 3, "+": 4, "-": 4, "*": 5, "/": 5, "^": 7}
SIGN_BINDING = 6  # so −x^2 is −(x^2)
END = ""

Token = str | Fraction
Term = int | None  # what a part of the text stands for: a node of the tape, or None if it is a condition
Formula = list[str]  # in postfix order: "and", "or", or "positive" for the next output of the tape


def decimal(text: object) -> Fraction:
    """The result is the exact value of a decimal string."""
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        raise Rejected("format", f"{text!r:.40} is no decimal string of at most {MAX_LENGTH} characters")
    return exact_value(text)


@lru_cache(maxsize=1 << 14)
def exact_value(text: str) -> Fraction:
    """The result is the same for a text that is known to be short."""
    require(re.fullmatch(f"[+-]?{NUMBER}", text), "format", f"{text!r:.40} is no decimal")
    _, _, exponent = text.lower().partition("e")
    require(abs(int(exponent or 0)) <= MAX_EXPONENT, "format", f"the exponent of {text!r:.40} is beyond the limit")
    return Fraction(text)


def tokens(text: str) -> list[Token]:
    """The result has the words and signs of a text, with each number as its exact value."""
    return [decimal(match[0]) if match["number"] else match[0] for match in TOKEN.finditer(text)]


def parse_expression(text: str, tape: Tape, names: Mapping[str, int]) -> int:
    """This adds an expression to the tape, and returns its node. `names` gives the node of each name."""
    return as_number(Parser(text, tape, names).whole())


def parse_condition(text: str, tape: Tape, names: Mapping[str, int]) -> Formula:
    """This adds an output for each inequality, its greater side minus its lesser, and returns the formula."""
    parser = Parser(text, tape, names)
    require(parser.whole() is None, "format", f"{text!r:.60} is no condition")
    return parser.formula


def as_number(term: Term) -> int:
    """The result is the term's node. A condition has none, and is rejected."""
    if term is None:
        raise Rejected("format", "a condition stands where a number should")
    return term


class Parser:
    """A parser puts one text on a tape, by precedence climbing."""

    def __init__(self, text: str, tape: Tape, names: Mapping[str, int]) -> None:
        self.tape = tape
        self.names = names
        self.rest: list[Token] = [END, *reversed(tokens(text))]  # the next token is the last
        self.formula: Formula = []
        self.strict: list[bool] = []  # for each inequality

    def whole(self) -> Term:
        """This reads all of the text."""
        term = self.chain(0, 0)
        require(self.rest == [END], "format", f"unexpected {str(self.rest[-1])!r:.40} in an expression")
        return term

    def chain(self, floor: int, depth: int) -> Term:
        """This reads operands that are joined by operators which bind tighter than `floor`."""
        require(depth <= MAX_NESTING, "format", "an expression is nested too deeply")
        left = self.operand(depth + 1)
        while isinstance(op := self.rest[-1], str) and BINDING.get(op, 0) > floor:
            self.rest.pop()
            to_the_right = SIGN_BINDING if op == "^" else BINDING[op]  # a^b^c is a^(b^c)
            left = self.combine(op, left, self.chain(to_the_right, depth + 1))
        return left

    def combine(self, op: str, left: Term, right: Term) -> Term:
        """This applies a binary operator. A comparison becomes an output of the tape, and a part of the formula."""
        if op in JUNCTIONS:
            require(left is None and right is None, "format", f"{op!r} must join conditions")
            self.formula.append(op)
            return None
        if op in COMPARISONS:
            greater, lesser = (left, right) if op in (">", ">=") else (right, left)
            self.tape.outputs.append(self.tape.subtract(as_number(greater), as_number(lesser)))
            self.formula.append("positive")
            self.strict.append(op in ("<", ">"))
            return None
        return ARITHMETIC[op](self.tape, as_number(left), as_number(right))

    def operand(self, depth: int) -> Term:
        """This reads a number, a name, a call, a signed operand or a text in brackets."""
        token = self.rest.pop()
        if isinstance(token, Fraction):
            return self.tape.number(token)
        if token == "(":
            return self.closed(self.chain(0, depth))
        if token in ("+", "-"):
            inner = as_number(self.chain(SIGN_BINDING, depth))
            return self.tape.scale(-1 if token == "-" else 1, inner)
        if token in FUNCTIONS and self.rest[-1] == "(":
            self.rest.pop()
            argument = as_number(self.chain(0, depth))
            if token in ("min", "max"):
                return self.closed(rules.kinks.tapes.parse_extreme(self, token, argument, depth))
            return self.closed(self.tape.apply(token, argument))
        if token in self.tape.networks:
            return rules.networks.calls.parse_call(self, self.tape.networks[token], depth)
        if token in self.names:
            return self.names[token]
        require(token == "pi", "format", f"unexpected {token!r:.40} in an expression")
        return self.tape.scale(4, self.tape.apply("atan", self.tape.number(1)))

    def closed(self, inner: Term) -> Term:
        """This reads the bracket that closes the inner term."""
        require(self.rest.pop() == ")", "format", "a bracket is not closed")
        return inner
