"""Tapes without kinks: an inequality by cases, and a stand-in with three dials for each `max` and each root.

docs/certificate.md fixes both, and the order of the stand-ins.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import partial

from .tape import Formula, Tape

KINKS = ("max", "root")
MAX_CASES = 32
COEFFICIENTS = 3

Sides = tuple[int | None, ...]  # for each `max`, the operand that it is, or None if it blends them


@dataclass(frozen=True, eq=False)
class Outputs:
    tape: Tape
    outputs: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Smooth(Outputs):
    """Its tape's last inputs are the dials. `arguments` gives a − b, or the radicand, of each stand-in."""

    arguments: Outputs | None = None
    kinds: tuple[str, ...] = ()
    operands: tuple[int, ...] = ()  # of all the kinks in turn, on the rough tape
    nesting: int = 0  # how many of them lie within each other at most


def smoothed(rough: Tape, outputs: Sequence[int], sides: Sides | None = None) -> Smooth:
    """With `sides`, a `max` that is one of its operands costs nothing, and its dials are idle."""
    if not any(op.kind in KINKS and varies for op, varies in zip(rough.operations, rough.varies, strict=True)):
        return Smooth(rough, tuple(outputs))
    kinks = [i for i in used_by(rough, outputs) if rough.operations[i].kind in KINKS and rough.varies[i]]
    tape, copies = _copied(rough, outputs, kinks, sides)
    of_all = [a for i in kinks for a in rough.operations[i].args]
    inner, operands = _copied(rough, of_all, kinks, sides)
    arguments = tuple(_argument(inner, [operands[a] for a in rough.operations[i].args]) for i in kinks)
    kinds = tuple(rough.operations[i].kind for i in kinks)
    depths: dict[int, int] = {}
    for i in used_by(rough, outputs):
        depths[i] = max((depths[a] for a in rough.operations[i].args), default=0) + (i in kinks)
    of_kinks = Outputs(inner, arguments) if kinks else None
    return Smooth(tape, tuple(copies[i] for i in outputs), of_kinks, kinds, tuple(of_all), max(depths.values()))


def used_by(tape: Tape, outputs: Sequence[int], chosen: dict[int, int] | None = None) -> list[int]:
    """Operands first, from left to right. Some operations use only a chosen one."""
    found: dict[int, None] = {}
    stack = [(index, False) for index in reversed(outputs)]
    while stack:
        index, is_ready = stack.pop()
        if is_ready:
            found[index] = None
        elif index not in found:
            operands = [chosen[index]] if chosen and index in chosen else tape.operations[index].args
            stack += [(index, True), *((a, False) for a in reversed(operands))]
    return list(found)


def summands(tape: Tape, outputs: Sequence[int], atoms: Container[int]) -> list[int]:
    """Return, in reading order, those of the `atoms` of which the outputs are sums of constant multiples."""
    reading_order = used_by(tape, outputs)
    reached = set(outputs)
    for index in reversed(reading_order):
        if index in reached and tape.varies[index] and index not in atoms:
            reached.update(tape.operations[index].args)
    return [index for index in reading_order if index in reached and index in atoms]


def _copied(rough: Tape, outputs: Sequence[int], kinks: list[int], sides: Sides | None) -> tuple[Tape, dict[int, int]]:
    tape, copies = Tape(rough.states, rough.inputs - rough.states - 1 + 3 * len(kinks)), dict[int, int]()
    dials = {index: rough.inputs + 3 * position for position, index in enumerate(kinks)}
    chosen = {
        i: rough.operations[i].args[side] for i, side in zip(kinks, sides or (), strict=False) if side is not None
    }
    for index in used_by(rough, outputs, chosen):
        kind, args, value = rough.operations[index]
        if index in chosen:
            copies[index] = copies[chosen[index]]
            continue
        operands = [copies[a] for a in args]
        if index in dials:
            copies[index] = _stand_in(tape, operands, dials[index])
        elif not args:
            copies[index] = tape.number(value) if kind == "number" else index
        else:
            copies[index] = _applied(tape, kind, operands)
    return tape, copies


def _applied(tape: Tape, kind: str, operands: list[int]) -> int:
    if kind in ("add", "sub"):
        return tape.add(operands[0], operands[1], kind)
    return {"mul": tape.mul, "max": tape.maximum}.get(kind, partial(tape.call, kind))(*operands)


def extracted(whole: Tape, outputs: Sequence[int]) -> Smooth:
    """Those outputs on a tape that has nothing else. Any kinks stay."""
    tape, copies = _copied(whole, outputs, [], None)
    return Smooth(tape, tuple(copies[index] for index in outputs))


def substituted(tape: Tape, outputs: Sequence[int], first_inputs: Sequence[int]) -> list[int]:
    """The outputs, with those operations in place of the first inputs."""
    copies = dict(enumerate(first_inputs))
    for index in used_by(tape, outputs):
        kind, args, _ = tape.operations[index]
        if index not in copies:
            copies[index] = _applied(tape, kind, [copies[a] for a in args]) if args else index
    return [copies[index] for index in outputs]


def _argument(tape: Tape, operands: list[int]) -> int:
    return tape.add(operands[0], operands[1], "sub") if len(operands) == 2 else operands[0]


def _stand_in(tape: Tape, operands: list[int], weight: int) -> int:
    """The dials are the weight, and after it the factor and the offset."""
    rest, argument = tape.add(tape.number(1), weight, "sub"), _argument(tape, operands)
    if len(operands) == 1:
        main = tape.mul(weight, tape.call("sqrt", tape.add(tape.mul(weight, argument), rest)))
    elif tape.is_negation(operands[1], operands[0]):
        main = tape.mul(tape.add(weight, rest, "sub"), operands[0])
    else:
        main = tape.add(tape.mul(weight, operands[0]), tape.mul(rest, operands[1]))
    correction = tape.mul(weight + 1, argument if len(operands) == 1 else tape.call("square", argument))
    return tape.add(tape.add(main, correction), weight + 2)


def by_cases(tape: Tape, formula: Formula, differences: list[int]) -> tuple[Formula, list[int]]:
    """The same margin, with "and" and "or" for the kinks that only sums and multiples use; and its new differences."""
    cases: dict[int, Formula] = {}  # with operations as leaves
    for index in used_by(tape, differences):
        cases[index] = _cases(tape, index, [cases[a] for a in tape.operations[index].args])
    outputs: list[int] = []

    def numbered(index: int) -> int:
        outputs.append(index)
        return len(outputs) - 1

    return _mapped(formula, lambda row: _mapped(cases[differences[row]], numbered)), outputs


def _cases(tape: Tape, index: int, operands: list[Formula]) -> Formula:
    kind, args, _ = tape.operations[index]
    if len(args) != 2 or not tape.varies[index]:
        return index
    left, right = operands
    if kind == "max" and _count(left) + _count(right) <= MAX_CASES:
        return "or", left, right
    if kind == "mul" and (factor := tape.exact(args[0])) is not None:
        return _mapped(right, partial(tape.scale, factor), factor < 0)
    if kind in ("add", "sub") and _count(left) * _count(right) <= MAX_CASES:
        return _mapped(left, lambda a: _mapped(right, partial(tape.add, a, kind=kind), kind == "sub"))
    return index


def _mapped(formula: Formula, function: Callable[[int], Formula], falling: bool = False) -> Formula:
    if isinstance(formula, int):
        return function(formula)
    op, left, right = formula
    op = {"and": "or", "or": "and"}[op] if falling else op
    return op, _mapped(left, function, falling), _mapped(right, function, falling)


def _count(formula: Formula) -> int:
    return 1 if isinstance(formula, int) else _count(formula[1]) + _count(formula[2])
