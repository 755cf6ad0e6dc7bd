"""Expressions typeset as MathML, which browsers show without any script or font."""

import re
from html import escape

from clrt_cert.expressions.syntax import COMPARISONS, Node

LEVELS = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "-": 4, "neg": 5, "*": 6, "/": 7, "^": 8}
SIGNS = {"-": "−", "*": "·", "<=": "≤", ">=": "≥"}
ATOM = 9


def name(text: str) -> str:
    """A name, with trailing digits or a part after '_' as its index."""
    if parts := re.fullmatch(r"([^\W\d_]+)(?:(\d+)|_([^\W_]*[^\W\d_][^\W_]*))", text):
        index = f"<mn>{escape(parts[2])}</mn>" if parts[2] else f"<mi>{escape(parts[3])}</mi>"
        return f"<msub><mi>{escape(parts[1])}</mi>{index}</msub>"
    return f"<mi>{escape(text)}</mi>"


def typeset(root: Node) -> str:
    """The content of a <math> element. Brackets stand wherever the tree's structure needs them."""
    done: dict[Node, str] = {}

    def part(node: Node, least: int = 0) -> str:
        inner = done.pop(node)
        return inner if LEVELS.get(node.op, ATOM) >= least else f"<mrow><mo>(</mo>{inner}<mo>)</mo></mrow>"

    for node in root.walk():
        op, args = node.op, node.args
        if op in ("number", "name", "pi"):
            text = f"<mn>{escape(node.text)}</mn>" if op == "number" else name("π" if op == "pi" else node.text)
        elif op == "neg":
            text = f"<mrow><mo>−</mo>{part(args[0], LEVELS['*'])}</mrow>"
        elif op == "/":
            text = f"<mfrac><mrow>{part(args[0])}</mrow><mrow>{part(args[1])}</mrow></mfrac>"
        elif op == "^":
            text = f"<msup><mrow>{part(args[0], ATOM)}</mrow><mrow>{part(args[1])}</mrow></msup>"
        elif op == "sqrt":
            text = f"<msqrt>{part(args[0])}</msqrt>"
        elif op == "abs":
            text = f"<mrow><mo>|</mo>{part(args[0])}<mo>|</mo></mrow>"
        elif op in ("min", "max"):
            text = f"<mi>{op}</mi><mrow><mo>(</mo>{part(args[0])}<mo>,</mo>{part(args[1])}<mo>)</mo></mrow>"
        elif op in LEVELS:
            right = LEVELS["*"] if op in "+-" else LEVELS[op] + 1
            left = LEVELS["neg"] if op == "*" else LEVELS[op]
            text = f"{part(args[0], left)}<mo>{escape(SIGNS.get(op, op))}</mo>{part(args[1], right)}"
        else:
            text = f"<mi>{op}</mi>{part(args[0], ATOM + 1)}"
        done[node] = text
    return done[root]
