"""This writes a model's expressions in Coq: as plain real terms for the statement, and as data for the proof.

Coq must find the two forms equal by computation, so both are made from one `simplified` expression.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import (
    ONE,
    Arithmetic,
    Bracketed,
    Call,
    Comparison,
    Junction,
    Name,
    NetworkCall,
    Number,
    Pi,
    Power,
    Scalar,
    Signed,
    literal_value,
    rational,
)
from clrt_cert.model.constants import rational_value
from clrt_cert.model.model import Model

ATOM, APPLICATION, POWER, SIGN, PRODUCT, SUM, COMPARISON, JUNCTION = range(8)  # from the tightest binding
FUNCTIONS = {"log": "ln", "abs": "Rabs", "min": "Rmin", "max": "Rmax"}  # those that Coq calls by another name
OPERATORS = {"+": "Add", "-": "Sub", "*": "Mul", "/": "Div", "^": "Power", "min": "Min", "max": "Max"}
JUNCTIONS = {"and": "/\\", "or": "\\/"}


def simplified(expression: Expr, model: Model) -> Expr:
    """Return it with no brackets or plus signs, two operands for min and max, and whole exponents as digits."""

    def rule(node: Expr) -> Expr:
        if isinstance(node, Bracketed) or (isinstance(node, Signed) and node.symbol == "+"):
            return node.operands[0]
        if isinstance(node, Call) and len(node.operands) > 2:
            first, *others = node.operands
            for other in others:
                first = Call(node.symbol, (first, other))
            return first
        if isinstance(node, Power):
            base, exponent = node.operands
            value = rational_value(exponent, model.scope, "an exponent")
            if value is not None and value.denominator == 1:
                power = base ** Number(str(abs(value)))
                return ONE / power if value < 0 else power
        return node

    result: Expr = expression.rewritten(rule)
    return result


def whole_exponent(node: Expr) -> int | None:
    """Return the exponent of a simplified power, if it is whole."""
    value = literal_value(node.operands[1]) if isinstance(node, Power) else None
    return int(value) if value is not None and value.denominator == 1 else None


def digits_of(value: Fraction) -> tuple[int, int]:
    """Return a decimal as a whole number and its places, with as few of those as possible."""
    places = 0
    while (value * 10**places).denominator > 1:
        places += 1
    return int(value * 10**places), places


def numeral(value: Fraction) -> str:
    """Spell a decimal with no exponent, which Coq reads exactly."""
    whole, places = digits_of(value)
    digits = str(abs(whole)).zfill(places + 1)
    return "-" * (whole < 0) + (f"{digits[:-places]}.{digits[-places:]}" if places else digits)


class Term(NamedTuple):
    """A term has its text, and binds as tightly as its `level` says."""

    text: str
    level: int

    def within(self, level: int) -> str:
        """Return the text, in brackets if it binds less tightly than that."""
        return self.text if self.level <= level else f"({self.text})"

    @property
    def on_the_right(self) -> Term:
        """A sign after an operator gets brackets."""
        return Term(f"({self.text})", ATOM) if self.text.startswith("-") else self


def plain(expression: Expr, model: Model, term_of: Callable[[str], Term]) -> Term:
    """Return an expression or a condition as a term. `term_of` gives that of a name."""

    def term(node: Expr, operands: list[Term]) -> Term:
        if (value := literal_value(node)) is not None:
            return Term(numeral(value), SIGN if value < 0 else ATOM)
        match node:
            case Name():
                return term_of(node.symbol)
            case Pi():
                return Term("PI", ATOM)
            case Signed():
                return Term(f"- {operands[0].within(APPLICATION)}", SIGN)
            case Power() if whole_exponent(node) is not None:
                return Term(f"{operands[0].within(APPLICATION)} ^ {operands[1].text}", POWER)
            case Arithmetic():
                level = SUM if node.symbol in "+-" else PRODUCT
                left, right = operands
                return Term(f"{left.within(level)} {node.symbol} {right.on_the_right.within(level - 1)}", level)
            case Comparison():
                return Term(f" {node.symbol} ".join(one.text for one in operands), COMPARISON)
            case Junction():
                return Term(f" {JUNCTIONS[node.symbol]} ".join(one.within(COMPARISON) for one in operands), JUNCTION)
            case NetworkCall():
                arguments = "; ".join(one.text for one in operands)
                return Term(f"{term_of(node.network).text} [{arguments}] {node.entry}%nat", APPLICATION)
        function = "Rpower" if isinstance(node, Power) else FUNCTIONS.get(node.symbol, node.symbol)
        return Term(" ".join([function, *(one.within(ATOM) for one in operands)]), APPLICATION)

    return simplified(expression, model).fold(term)


class Node(NamedTuple):
    """A node is a `form` of the library's expressions, with a pair of braces for each earlier node that it takes."""

    form: str
    operands: tuple[int, ...] = ()


class ProgramWriter:
    """This writes one program for an environment with those names. What occurs twice in it is computed once."""

    def __init__(self, model: Model, environment: Sequence[str], networks: dict[str, str]) -> None:
        self.model = model
        self.networks = networks  # the names of their definitions
        self.size = len(environment)
        self.nodes: dict[Node, int] = {Node(f"entry {index}"): index for index in range(self.size)}
        self.named = {name: index for index, name in enumerate(environment)}
        self.calls: dict[int, str] = {}  # the nodes that stand for a network's whole result, with its name
        self.used: set[int] = set()  # the entries of the environment

    def program(self, results: Sequence[Scalar]) -> str:
        """Return the program with those results."""
        for name in self.model.scope.needs(results):
            self.named[name] = self._number_of(self.model.scope.named[name][0])
        roots = list(map(self._number_of, results))
        uses = Counter([*roots, *(operand for node in self.nodes for operand in node.operands)])
        self.used = {index for index in range(self.size) if uses[index]}
        nodes = list(self.nodes)
        depths = {index: -index - 1 for index in range(self.size)}  # of each bound value, from the first entry
        depth = 0
        lines = []
        texts: dict[int, str] = {}

        def text_of(number: int) -> str:
            """The index of a bound value depends on where it is used, so it is filled in last."""
            return f"(Var {{{depths[number] + self.size}}})" if number in depths else texts[number]

        def filled(text: str) -> str:
            return text.format(*range(depth + self.size - 1, -1, -1))

        for number, node in enumerate(nodes[self.size :], self.size):
            operands = [text_of(operand) for operand in node.operands if operand not in self.calls]
            if number in self.calls:
                entries = self.model.networks[self.calls[number]].results
                lines.append(filled(f"Call {node.form} [{'; '.join(operands)}] {entries}"))
                depth += entries
                depths[number] = depth - 1
            elif node.operands and node.operands[0] in self.calls:
                depths[number] = depths[node.operands[0]] - int(node.form)
            elif node.operands and uses[number] > 1:
                lines.append(filled(f"Let ({node.form.format(*operands)})"))
                depths[number] = depth
                depth += 1
            else:
                texts[number] = f"({node.form.format(*operands)})"
        lines.append(filled(f"Return [{'; '.join(map(text_of, roots))}]"))
        return "(" + "\n    (".join(lines) + ")" * len(lines)

    def _number_of(self, expression: Scalar) -> int:
        return simplified(expression, self.model).fold(self._numbered)

    def _added(self, form: str, *operands: int) -> int:
        return self.nodes.setdefault(Node(form, operands), len(self.nodes))

    def _numbered(self, node: Expr, operands: list[int]) -> int:
        if (value := literal_value(node)) is not None:
            whole, places = digits_of(value)
            return self._added(f"Ratio ({whole} # {10**places})" if places else f"Int ({whole})")
        match node:
            case Name() if node.symbol in self.model.constants:
                return self._number_of(rational(self.model.constants[node.symbol]))
            case Name():
                return self.named[node.symbol]
            case Pi():
                return self._added("Pi")
            case Signed():
                return self._added("Unary Neg {}", *operands)
            case NetworkCall():
                call = self._added(self.networks[node.network], *operands)
                self.calls[call] = node.network
                return self._added(str(node.entry), call)
            case Power() if (exponent := whole_exponent(node)) is not None:
                return self._added(f"Pow {{}} {exponent}", operands[0])
        if node.symbol in OPERATORS:
            return self._added(f"Binary {OPERATORS[node.symbol]} {{}} {{}}", *operands)
        return self._added(f"Unary {node.symbol.capitalize()} {{}}", *operands)
