"""An inequality with kinks is split into cases without them, which "and" and "or" join.

So abs(x) < 1 becomes x < 1 and −x < 1, which loses nothing where a set straddles the kink.
"""

from collections.abc import Callable
from functools import partial

from ...arithmetic.order import in_reading_order
from ...arithmetic.tape import Tape
from ...problem.expression import JUNCTIONS, MAX_CASES, Formula

SAME = {"and": "and", "or": "or"}
OPPOSITE = {"and": "or", "or": "and"}
Cases = list[int | str]  # in postfix order: nodes, of which "and" takes the lesser and "or" the greater


def by_cases(tape: Tape, formula: Formula) -> Formula:
    """The result has the same margin, with "and" and "or" for the kinks that only sums and multiples use.

    This changes the tape's outputs.
    """
    cases: dict[int, Cases] = {}
    for index in in_reading_order(tape):
        cases[index] = cases_of(tape, index, [cases[operand] for operand in tape.nodes[index].operands])
    outputs = iter(tape.outputs)
    whole: Cases = []
    for op in formula:
        whole += [op] if op in JUNCTIONS else cases[next(outputs)]
    tape.outputs = [item for item in whole if isinstance(item, int)]
    return [item if isinstance(item, str) else "positive" for item in whole]


def cases_of(tape: Tape, index: int, operands: list[Cases]) -> Cases:
    """A sum or a multiple is taken of each case. A negative factor turns the greater into the lesser."""
    node = tape.nodes[index]
    if tape.constant[index] or len(operands) != 2:
        return [index]
    left, right = operands
    if node.op == "max" and count(left) + count(right) <= MAX_CASES:
        return [*left, *right, "or"]
    if node.op == "*" and (factor := tape.exact(node.operands[0])) is not None:
        return mapped(right, partial(tape.scale, factor), falling=factor < 0)
    if node.op not in ("+", "-") or count(left) * count(right) > MAX_CASES:
        return [index]
    combine = tape.add if node.op == "+" else tape.subtract
    found: Cases = []
    for item in left:
        found += [item] if isinstance(item, str) else mapped(right, partial(combine, item), falling=node.op == "-")
    return found


def mapped(cases: Cases, function: Callable[[int], int], falling: bool) -> Cases:
    """The result has the function applied to each case. It must only rise, or only fall."""
    junctions = OPPOSITE if falling else SAME
    return [function(item) if isinstance(item, int) else junctions[item] for item in cases]


def count(cases: Cases) -> int:
    """The result is the number of cases."""
    return sum(isinstance(item, int) for item in cases)
