"""These functions put kinks on a tape, tell what the form of an expression shows of its sign, and copy nodes."""

from ...arithmetic.tape import Node, Tape
from ...errors import require
from ...problem.expression import ARITHMETIC, Parser, as_number


def nonnegative(tape: Tape) -> list[bool]:
    """The result tells for each node whether its form alone shows that it is at least 0.

    The tape keeps the list, so each node is looked at once, however often this is asked.
    """
    for node in tape.nodes[len(tape.known_nonnegative) :]:
        tape.known_nonnegative.append(is_nonnegative(tape, node))
    return tape.known_nonnegative


def is_nonnegative(tape: Tape, node: Node) -> bool:
    """This tells whether a node is at least 0 by its form, given what is known of the earlier ones."""
    signs = [tape.known_nonnegative[a] for a in node.operands]
    match node:
        case Node("number", _, value) if value is not None:
            return value >= 0
        case Node("max", (a, b)):
            return any(signs) or is_negation(tape, b, a)
        case Node("*", (a, b)):
            return all(signs) or a == b
        case Node("+" | "reciprocal"):
            return all(signs)
    return node.op in ("square", "sqrt", "root", "exp", "cosh")


def is_negation(tape: Tape, b: int, a: int) -> bool:
    """This tells whether b is (−1)·a."""
    op, operands, _ = tape.nodes[b]
    return op == "*" and tape.exact(operands[0]) == -1 and operands[1] == a


def copied(tape: Tape, node: Node, operands: list[int]) -> int:
    """The result is a node of another tape on this one, with those operands."""
    if node.op == "number" and node.value is not None:
        return tape.number(node.value)
    if len(operands) == 1:
        return tape.apply(node.op, operands[0])
    if node.op in ARITHMETIC:
        return ARITHMETIC[node.op](tape, *operands)
    return tape.node(node._replace(operands=tuple(operands)))


def maximum(tape: Tape, a: int, b: int) -> int:
    """The result is the node of the greater of two nodes."""
    return tape.binary("max", a, b, max)


def minimum(tape: Tape, a: int, b: int) -> int:
    """The result is the node of the lesser of two nodes, as −max(−a, −b)."""
    return tape.scale(-1, maximum(tape, tape.scale(-1, a), tape.scale(-1, b)))


def parse_extreme(parser: Parser, name: str, value: int, depth: int) -> int:
    """This reads the further arguments of min or max, after the first `value`. They group from the left."""
    require(parser.rest[-1] == ",", "format", f"{name} needs two or more arguments")
    extreme = maximum if name == "max" else minimum
    while parser.rest[-1] == ",":
        parser.rest.pop()
        value = extreme(parser.tape, value, as_number(parser.chain(0, depth)))
    return value
