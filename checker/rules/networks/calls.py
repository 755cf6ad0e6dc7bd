"""A *call* such as policy(x, v)[0] is one entry of a network's result. This puts it on a tape."""

from fractions import Fraction

from ...arithmetic.tape import Node
from ...errors import Rejected, require
from ...problem.expression import Parser, as_number
from .layers import Network


def parse_call(parser: Parser, network: Network, depth: int) -> int:
    """This reads what follows a network's name. The node's operands are the network's index, the entry and the rest."""
    arguments: list[int] = []
    while parser.rest[-1] == ("," if arguments else "("):
        parser.rest.pop()
        arguments.append(as_number(parser.chain(0, depth)))
    require(len(arguments) == network.arguments, "format", f"a network needs {network.arguments} argument(s)")
    match parser.rest[:-5:-1]:
        case [")", "[", Fraction() as entry, "]"] if entry in range(network.results):
            del parser.rest[-4:]
        case _:
            raise Rejected("format", "a call of a network must end with the index of an entry, as in f(x)[0]")
    tape = parser.tape
    return tape.node(Node("network", (tape.number(network.index), tape.number(entry), *arguments)))
