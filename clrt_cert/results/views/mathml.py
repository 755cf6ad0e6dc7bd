"""This typesets expressions as MathML, which browsers show without any script or font."""

import re
from html import escape
from typing import NamedTuple

from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import COMPARISONS, Bracketed, Call, Name, NetworkCall, Number, Pi, Signed

# How tightly each typeset form binds. A fraction binds tighter than it does in text, as its bar groups it.
NEGATION = 5
ATOM = 9
LEVELS = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "-": 4, "*": 6, "/": 7, "^": 8}
SIGNS = {"-": "−", "*": "·", "<=": "≤", ">=": "≥"}
INDEXED = re.compile(r"(?P<base>[^\W\d_]+)(?:(?P<digits>\d+)|_(?P<word>[^\W_]*[^\W\d_][^\W_]*))")


class _Typeset(NamedTuple):
    """This is the markup of an expression, with the level at which it binds."""

    markup: str
    level: int = ATOM

    def at_least(self, level: int) -> str:
        return self.markup if self.level >= level else _in_brackets(self.markup)


def name(text: str) -> str:
    """The result is a name, with trailing digits or a part after '_' as its index."""
    if parts := INDEXED.fullmatch(text):
        index = f"<mn>{escape(parts['digits'])}</mn>" if parts["digits"] else f"<mi>{escape(parts['word'])}</mi>"
        return f"<msub><mi>{escape(parts['base'])}</mi>{index}</msub>"
    return f"<mi>{escape(text)}</mi>"


def typeset(root: Expr) -> str:
    """The result is the content of a <math> element. Brackets stand wherever the expression's structure needs them."""
    return root.fold(_of_node).markup


def _of_node(node: Expr, operands: list[_Typeset]) -> _Typeset:
    match node:
        case Number():
            return _Typeset(f"<mn>{escape(node.symbol)}</mn>")
        case Name():
            return _Typeset(name(node.symbol))
        case Pi():
            return _Typeset(name("π"))
        case Signed() if node.symbol == "-":
            return _Typeset(f"<mrow><mo>−</mo>{operands[0].at_least(LEVELS['*'])}</mrow>", NEGATION)
        case Signed() | Bracketed():
            return operands[0]
        case NetworkCall():
            call = _call(escape(node.network), "<mo>,</mo>".join(operand.markup for operand in operands))
            return _Typeset(f"<msub><mrow>{call}</mrow><mn>{node.entry}</mn></msub>")
        case Call():
            return _Typeset(_call(node.symbol, "<mo>,</mo>".join(operand.markup for operand in operands)))
    return _Typeset(_operation(node.symbol, operands), LEVELS[node.symbol])


def _call(function: str, arguments: str) -> str:
    if function == "sqrt":
        return f"<msqrt>{arguments}</msqrt>"
    if function == "abs":
        return f"<mrow><mo>|</mo>{arguments}<mo>|</mo></mrow>"
    return f"<mi>{function}</mi>{_in_brackets(arguments)}"


def _operation(symbol: str, operands: list[_Typeset]) -> str:
    first, *others = operands
    if symbol == "/":
        return f"<mfrac><mrow>{first.markup}</mrow><mrow>{others[0].markup}</mrow></mfrac>"
    if symbol == "^":
        return f"<msup><mrow>{first.at_least(ATOM)}</mrow><mrow>{others[0].markup}</mrow></msup>"
    left_level = NEGATION if symbol == "*" else LEVELS[symbol]
    right_level = LEVELS["*"] if symbol in ("+", "-") else LEVELS[symbol] + 1
    operator = f"<mo>{escape(SIGNS.get(symbol, symbol))}</mo>"
    return operator.join([first.at_least(left_level), *(operand.at_least(right_level) for operand in others)])


def _in_brackets(markup: str) -> str:
    return f"<mrow><mo>(</mo>{markup}<mo>)</mo></mrow>"
