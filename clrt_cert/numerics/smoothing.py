"""Tapes without kinks, along which Taylor series can be taken.

A *kink* is a `max`, or a square root whose argument may reach 0. Each is replaced by one of its operands, or by a
relaxation (`relaxations.py`). The coefficients of a relaxation are further inputs of the new tape, so one tape serves
all steps. docs/certificate.md fixes the form of each relaxation and their order, as the checker must build the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from .subexpressions import TapeOutputs, copy_operation, used_by
from .tape import Tape

KINKS = ("max", "root")
COEFFICIENTS = 3  # inputs for each relaxation: its weight, its factor and its offset

Sides = tuple[int | None, ...]  # for each `max`, the operand that it equals, or None if it is relaxed


@dataclass(frozen=True, eq=False)
class Smooth(TapeOutputs):
    """These outputs have no kinks. The last inputs of their tape are the coefficients of the relaxations."""

    arguments: TapeOutputs | None = None  # for each kink, a − b for max(a, b), or q for √q
    kinds: tuple[str, ...] = ()  # "max" or "root" for each
    operands: tuple[int, ...] = ()  # those of all the kinks in turn, on the original tape
    nesting: int = 0  # the most kinks that lie within each other


def smoothed(rough: Tape, outputs: Sequence[int], sides: Sides | None = None) -> Smooth:
    """Return the outputs without their kinks. A `max` with a side costs nothing, and leaves its coefficients unused."""

    def is_kink(index: int) -> bool:
        return rough.operations[index].kind in KINKS and rough.varies[index]

    if not any(map(is_kink, range(len(rough.operations)))):
        return Smooth(rough, tuple(outputs))
    kinks = []
    depths: dict[int, int] = {}
    for index in used_by(rough, outputs):
        depths[index] = max((depths[operand] for operand in rough.operations[index].args), default=0)
        if is_kink(index):
            kinks.append(index)
            depths[index] += 1

    tape, copies = _copy_without_kinks(rough, outputs, kinks, sides)
    operands = [operand for kink in kinks for operand in rough.operations[kink].args]
    argument_tape, operand_copies = _copy_without_kinks(rough, operands, kinks, sides)
    arguments = tuple(
        _argument(argument_tape, [operand_copies[operand] for operand in rough.operations[kink].args]) for kink in kinks
    )
    return Smooth(
        tape,
        outputs=tuple(copies[index] for index in outputs),
        arguments=TapeOutputs(argument_tape, arguments) if kinks else None,
        kinds=tuple(rough.operations[kink].kind for kink in kinks),
        operands=tuple(operands),
        nesting=max(depths.values()),
    )


def extracted(whole: Tape, outputs: Sequence[int]) -> Smooth:
    """Return those outputs on a new tape that has nothing else. Any kinks stay as they are."""
    tape, copies = _copy_without_kinks(whole, outputs, kinks=[], sides=None)
    return Smooth(tape, tuple(copies[index] for index in outputs))


def _copy_without_kinks(
    rough: Tape, outputs: Sequence[int], kinks: list[int], sides: Sides | None
) -> tuple[Tape, dict[int, int]]:
    """Return a new tape with those kinks replaced, and the index there of each operation that the outputs need."""
    model_inputs = rough.inputs - rough.states - 1
    tape = Tape(rough.states, model_inputs + COEFFICIENTS * len(kinks))
    first_coefficient = {kink: rough.inputs + COEFFICIENTS * position for position, kink in enumerate(kinks)}
    with_sides = zip(kinks, sides or (), strict=False)
    chosen = {kink: rough.operations[kink].args[side] for kink, side in with_sides if side is not None}
    copies: dict[int, int] = {}
    for index in used_by(rough, outputs, chosen):
        if index in chosen:
            copies[index] = copies[chosen[index]]
        elif index in first_coefficient:
            operands = [copies[operand] for operand in rough.operations[index].args]
            copies[index] = _relaxation(tape, operands, first_coefficient[index])
        else:
            copies[index] = copy_operation(rough, index, tape, copies)
    return tape, copies


def _argument(tape: Tape, operands: list[int]) -> int:
    return tape.add(operands[0], operands[1], "sub") if len(operands) == 2 else operands[0]


def _relaxation(tape: Tape, operands: list[int], first_coefficient: int) -> int:
    """Add λ·a + (1 − λ)·b + c·(a − b)² + o for max(a, b), or λ·√(λ·q + 1 − λ) + c·q + o for √q."""
    weight, factor, offset = range(first_coefficient, first_coefficient + COEFFICIENTS)
    is_root = len(operands) == 1
    complement = tape.add(tape.number(1), weight, "sub")
    argument = _argument(tape, operands)
    if is_root:
        blend = tape.mul(weight, tape.call("sqrt", tape.add(tape.mul(weight, argument), complement)))
    elif tape.is_negation(operands[1], operands[0]):  # abs(a), in which a should occur only once
        blend = tape.mul(tape.add(weight, complement, "sub"), operands[0])
    else:
        blend = tape.add(tape.mul(weight, operands[0]), tape.mul(complement, operands[1]))
    correction = tape.mul(factor, argument if is_root else tape.call("square", argument))
    return tape.add(tape.add(blend, correction), offset)
