"""This makes a tape smooth, with a relaxation in place of each `max` and each root.

abs(a) is max(a, −a), and min(a, b) is −max(−a, −b), so `max` is the only kink on a tape.
"""

from ...arithmetic.order import in_reading_order
from ...arithmetic.tape import Tape
from ...format.certificate import Sides
from ...problem.model import Smooth
from .tapes import copied, is_negation

COEFFICIENTS = 4  # of each relaxation: its weights λ and 1 − λ, its factor c and its offset


def smoothed(rough: Tape, sides: Sides = ()) -> Smooth:
    """Each kink becomes the side that is named for it, or else its relaxation."""
    order = in_reading_order(rough)
    kinks = [index for index in order if rough.nodes[index].op in ("max", "root") and not rough.constant[index]]
    if not kinks:
        return Smooth(rough, Tape(rough.inputs), ())

    tape = Tape(rough.inputs, COEFFICIENTS * len(kinks))
    first_coefficient = {index: rough.inputs + COEFFICIENTS * position for position, index in enumerate(kinks)}
    named = {index: side for index, side in zip(kinks, sides, strict=False) if side is not None}
    copies: dict[int, int] = {}
    arguments = []
    for index in order:
        operands = [copies[operand] for operand in rough.nodes[index].operands]
        if index in first_coefficient:
            argument = tape.subtract(*operands) if len(operands) == 2 else operands[0]
            arguments.append(argument)
            if index in named:
                copies[index] = operands[named[index]]
            else:
                copies[index] = relaxation(tape, operands, argument, first_coefficient[index])
        else:
            copies[index] = copied(tape, rough.nodes[index], operands)

    of_arguments = tape.copy()
    of_arguments.outputs = arguments
    tape.outputs = [copies[index] for index in rough.outputs]
    return Smooth(tape, of_arguments, tuple(rough.nodes[index].op for index in kinks))


def relaxation(tape: Tape, operands: list[int], argument: int, first_coefficient: int) -> int:
    """max(a, b) becomes λ·a + (1 − λ)·b + c·(a − b)² + offset.

    root(q) becomes λ·√(λ·q + (1 − λ)) + c·q + offset: with λ = 1 it may stay as written, and with λ = 0 it is a line.
    """
    weight, other_weight, factor, offset = range(first_coefficient, first_coefficient + COEFFICIENTS)
    if len(operands) == 2:
        a, b = operands
        if is_negation(tape, b, a):  # as in abs(a); an interval must not be taken twice
            main = tape.multiply(tape.subtract(weight, other_weight), a)
        else:
            main = tape.add(tape.multiply(weight, a), tape.multiply(other_weight, b))
        correction = tape.multiply(factor, tape.apply("square", argument))
    else:
        main = tape.multiply(weight, tape.apply("sqrt", tape.add(tape.multiply(weight, argument), other_weight)))
        correction = tape.multiply(factor, argument)
    return tape.add(tape.add(main, correction), offset)
