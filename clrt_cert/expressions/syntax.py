"""Expressions and conditions, parsed into trees. No text is ever evaluated as Python."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial, reduce
from typing import NoReturn

from clrt_cert.errors import InputError, suggestion

from .decimals import NUMBER, read_decimal

RESERVED = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
KINKS = ("abs", "min", "max")
FORMAT_2_FUNCTIONS = ("asin", "acos", *KINKS)  # without a bracket after them, these may be names
FUNCTIONS = RESERVED + FORMAT_2_FUNCTIONS
COMPARISONS = ("<", "<=", ">", ">=")
DISCONTINUOUS = (
    *("sign", "sgn", "signum", "heaviside", "step", "piecewise", "diracdelta", "kroneckerdelta"),
    *("floor", "ceil", "ceiling", "round", "trunc", "frac", "mod"),
)
OTHER_SPELLINGS = {
    "ln": "log",
    "arctan": "atan",
    "arcsin": "asin",
    "arccos": "acos",
    "e": "exp(1)",
    "E": "exp(1)",
    "Pi": "pi",
    "PI": "pi",
    "pow": "x^y",
    "fabs": "abs",
    "Abs": "abs",
    "Min": "min",
    "Max": "max",
    "sat": "max(low, min(high, x))",
    "clip": "max(low, min(high, x))",
    "clamp": "max(low, min(high, x))",
    "relu": "max(x, 0)",
}
TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<name>\w+)|(?P<symbol>[<>]=|\S)")
MAX_DEPTH = 60


@dataclass(frozen=True, eq=False)
class Node:
    """One operation of an expression.

    `op` is "number" (with `value`), "name" (the name is `text`), "pi", "neg", one of + - * / ^, a function,
    a comparison, "and" or "or". `text` is the source of the whole subexpression.
    """

    op: str
    args: tuple[Node, ...]
    text: str
    value: Fraction = Fraction(0)

    @property
    def is_condition(self) -> bool:
        return self.op in (*COMPARISONS, "and", "or")

    def walk(self) -> list[Node]:
        """Every node, operands first and from left to right. A long sum is deep, so this does not recurse."""
        found, stack = [], [self]
        while stack:
            found.append(stack.pop())
            stack.extend(found[-1].args)
        return found[::-1]


class Names(frozenset[str]):
    """The names of a model. Those that are `varying` have a value at each time, so x(t - 1) is no product."""

    varying: frozenset[str] = frozenset()

    @staticmethod
    def of(varying: Iterable[str], others: Iterable[str]) -> Names:
        own = frozenset(varying)
        names = Names(own.union(others))
        names.varying = own
        return names


def no_other_time(name: str, argument: str) -> str:
    """Why a name cannot have this time in brackets after it, and what to write instead."""
    call = f"{name}({argument:.40})"
    if argument == "t":
        return f"{call} needs no argument, as a name stands for its value at the current time; write {name}"
    if "t" in re.findall(r"\w+", argument):
        return (
            f"{call} is a delay or another shift in time, and a model can use only current values; replace it by an "
            f"input that takes all its values, or approximate a delay d by a new variable with lag' = ({name} - lag)/d"
        )
    return (
        f"{call} is a value at a fixed time, and a model can use neither that nor a delay; keep the value in a new "
        "variable with the equation 0, by its initial value or by a jump with 'at'. A product needs its operator"
    )


def parse_expression(text: str, names: Collection[str], place: str) -> Node:
    node = _Parser(text, names, place).whole()
    if node.is_condition:
        raise InputError(f"{place}: expected an expression, found the condition {text!r:.80}")
    return node


def parse_condition(text: str, names: Collection[str], place: str) -> Node:
    node = _Parser(text, names, place).whole()
    if not node.is_condition:
        raise InputError(f"{place}: {text!r:.80} is not an inequality; compare it with <, <=, > or >=")
    return node


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, names: Collection[str], place: str) -> None:
        self.text, self.names, self.place = text, names, place
        self.varying = names.varying if isinstance(names, Names) else frozenset[str]()
        self.tokens = list(TOKEN.finditer(text))
        self.at = self.depth = 0

    @property
    def next(self) -> str:
        return self.tokens[self.at][0] if self.at < len(self.tokens) else ""

    def fail(self, cause: str) -> NoReturn:
        column = self.tokens[self.at].start() if self.next else len(self.text)
        excerpt = self.text[max(0, column - 30) : column + 30]
        raise InputError(f"{self.place}: {cause}, at column {column + 1} of {excerpt!r}")

    def node(self, op: str, start: int, *args: Node, value: Fraction = Fraction(0)) -> Node:
        if any(arg.is_condition != (op in ("and", "or")) for arg in args):
            if op in COMPARISONS:
                self.fail("inequalities cannot be chained; write 'a < x and x < b'")
            self.fail(f"'{op}' joins inequalities" if op in ("and", "or") else "an inequality is not a number")
        first, last = self.tokens[start].start(), self.tokens[self.at - 1].end()
        return Node(op, args, self.text[first : min(last, first + 200)], value)

    def whole(self) -> Node:
        node = self.chain(0)
        if self.next:
            self.unexpected()
        return node

    def unexpected(self) -> NoReturn:
        token, before = self.next, self.tokens[self.at - 1][0] if self.at else ""
        after = self.tokens[self.at + 1][0] if self.at + 1 < len(self.tokens) else ""
        if not token:
            self.fail("the text ends too early: an operand or ')' is missing" if before else "the text is empty")
        if token == "," and before[-1:].isdigit() and after[:1].isdigit():
            self.fail(f"a decimal comma; write {before}.{after}")
        if re.match(r"[\w(.]", token) and re.search(r"[\w).]$", before) and token not in ("and", "or"):
            self.fail(f"an operator is missing; write {before}*{token}")
        hints = {"=": "use <, <=, > or >=", "&": "write 'and'", "|": "write 'or', or abs(x) for |x|"}
        hints |= {
            "[": "an interval belongs in [parameters] if it is constant, and else in [inputs]",
            "√": "write sqrt(...)",
        }
        hints |= dict.fromkeys("'′’", "give each derivative a variable of its own")
        self.fail(f"unexpected {token!r}" + (f"; {hints[token]}" if token in hints else ""))

    def chain(self, level: int) -> Node:
        """Left-associative operators, from the loosest."""
        levels = (("or",), ("and",), COMPARISONS, ("+", "-"), ("*", "/"))
        if level == len(levels):
            return self.signed()
        start, left = self.at, self.chain(level + 1)
        while (op := self.next) in levels[level]:
            self.at += 1
            left = self.node(op, start, left, self.chain(level + 1))
        return left

    def signed(self) -> Node:
        """A power with any signs before it: -x^2 is -(x^2), and x^y^z is x^(y^z)."""
        start, sign = self.at, self.next
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"nested more than {MAX_DEPTH} deep")
        if sign in ("+", "-"):
            self.at += 1
            operand = self.signed()
            negated = self.node("neg", start, operand)
            node = negated if sign == "-" else operand
        else:
            node = self.atom()
            if self.next == "^":
                self.at += 1
                node = self.node("^", start, node, self.signed())
        self.depth -= 1
        return node

    def atom(self) -> Node:
        start, token = self.at, self.next
        kind = self.tokens[start].lastgroup if token else None
        if token == "(":
            self.at += 1
            inner = self.chain(0)
            if self.next != ")":
                self.unexpected()
            self.at += 1
            return inner
        if kind not in ("number", "name") or token in ("and", "or"):
            self.unexpected()
        if kind == "name" and token not in self.names and token not in (*FUNCTIONS, "pi"):
            self.unknown(token)
        self.at += 1
        if kind == "number":
            return self.node("number", start, value=read_decimal(token, self.place))
        if token in FUNCTIONS and (self.next == "(" or token not in self.names):
            if self.next != "(":
                self.fail(f"{token} needs brackets; write {token}(x), or {token}(x)^2 for its square")
            return self.extreme(token, start) if token in ("min", "max") else self.node(token, start, self.atom())
        if self.next == "(" and token in self.varying and token != "t":
            self.refuse_time_argument(token)
        return self.node("name" if token in self.names else "pi", start)

    def refuse_time_argument(self, name: str) -> None:
        """The brackets that come next hold a time if they name t or nothing that varies. Else they are a factor."""
        words: list[str] = []
        level = 0
        for token in self.tokens[self.at :]:
            level += {"(": 1, ")": -1}.get(token[0], 0)
            if level == 0:
                argument = self.text[self.tokens[self.at].end() : token.start()].strip()
                if argument and ("t" in words or self.varying.isdisjoint(words)):
                    self.fail(no_other_time(name, argument))
                return
            words.append(token[0])

    def extreme(self, name: str, start: int) -> Node:
        """min or max. With more than two arguments they group from the left."""
        arguments, between_digits = list[Node](), None
        while self.next == ("," if arguments else "("):
            place = self.tokens[self.at].start()
            if re.fullmatch("[0-9],[0-9]", self.text[place - 1 : place + 2]):
                between_digits = self.at
            self.at += 1
            arguments.append(self.chain(0))
        if self.next != ")":
            self.unexpected()
        if len(arguments) == 1:
            self.fail(f"{name} needs two or more arguments, as in {name}(x, 0)")
        if len(arguments) > 2 and between_digits is not None:
            self.at = between_digits
            self.fail("this may be a decimal comma; write a point, or a space after the comma")
        self.at += 1
        return reduce(partial(self.node, name, start), arguments)

    def unknown(self, name: str) -> NoReturn:
        called = self.at + 1 < len(self.tokens) and self.tokens[self.at + 1][0] == "("
        if called and name.lower() in DISCONTINUOUS:
            self.fail(
                f"{name} jumps, and an equation must be continuous. A switch needs modes, with a jump between them; "
                "or replace it by a ramp such as max(-1, min(1, 100*x)), or by an input that takes all its values"
            )
        if name in OTHER_SPELLINGS:
            self.fail(f"unknown name {name!r} (write {OTHER_SPELLINGS[name]})")
        hint = suggestion(name, [*self.names, *FUNCTIONS, "pi"])
        advice = f" (the functions are {', '.join(FUNCTIONS)})" if called else " (define it in [parameters])"
        self.fail(f"unknown name {name!r}{hint or advice}")
