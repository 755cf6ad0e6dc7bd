"""Inequalities with kinks, rewritten by cases: abs(x) < 1 becomes x < 1 and −x < 1.

max(a, b) > 0 says that a > 0 or b > 0, and that carries over to sums and rational multiples of `max`. The cases are
smooth, and their formula has exactly the same margin, so nothing is lost as it would be by a relaxation. The checker
must find the same cases in the same order; see "Kinks and roots in properties" in docs/certificate.md.
"""

from collections.abc import Callable
from functools import partial

from .subexpressions import used_by
from .tape import Formula, Tape

MAX_CASES = 32  # for one inequality. An operation that would give more stays as it is
DUAL = {"and": "or", "or": "and"}


def by_cases(tape: Tape, formula: Formula, differences: list[int]) -> tuple[Formula, list[int]]:
    """Rewrite a formula whose leaf i says that the operation differences[i] is positive."""
    cases: dict[int, Formula] = {}  # for each operation, a formula whose leaves are operations
    for index in used_by(tape, differences):
        cases[index] = _cases(tape, index, [cases[operand] for operand in tape.operations[index].args])
    new_differences: list[int] = []

    def numbered(index: int) -> int:
        new_differences.append(index)
        return len(new_differences) - 1

    return _map_leaves(formula, lambda row: _map_leaves(cases[differences[row]], numbered)), new_differences


def _cases(tape: Tape, index: int, operands: list[Formula]) -> Formula:
    kind, args, _ = tape.operations[index]
    if len(args) != 2 or not tape.varies[index]:
        return index
    left, right = operands
    if kind == "max" and _count_leaves(left) + _count_leaves(right) <= MAX_CASES:
        return "or", left, right
    if kind == "mul" and (factor := tape.exact(args[0])) is not None:
        return _map_leaves(right, partial(tape.scale, factor), is_decreasing=factor < 0)
    if kind in ("add", "sub") and _count_leaves(left) * _count_leaves(right) <= MAX_CASES:

        def with_each_right_case(left_case: int) -> Formula:
            return _map_leaves(right, partial(tape.add, left_case, kind=kind), is_decreasing=kind == "sub")

        return _map_leaves(left, with_each_right_case)
    return index


def _map_leaves(formula: Formula, function: Callable[[int], Formula], is_decreasing: bool = False) -> Formula:
    """Apply a function to each leaf. One that reverses the order of numbers swaps "and" with "or"."""
    if isinstance(formula, int):
        return function(formula)
    connective, left, right = formula
    return (
        DUAL[connective] if is_decreasing else connective,
        _map_leaves(left, function, is_decreasing),
        _map_leaves(right, function, is_decreasing),
    )


def _count_leaves(formula: Formula) -> int:
    if isinstance(formula, int):
        return 1
    _, left, right = formula
    return _count_leaves(left) + _count_leaves(right)
