"""Walking a tape, and copying parts of it to another one."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

from .tape import Tape

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class TapeOutputs:
    """This is a vector of expressions: a tape, and the indices of the operations that are its components."""

    tape: Tape
    outputs: tuple[int, ...]


def used_by(tape: Tape, outputs: Sequence[int], chosen: Mapping[int, int] | None = None) -> list[int]:
    """Return the operations that the outputs need, in *reading order*: each after its operands, from left to right.

    An operation that is a key of `chosen` needs only the operand given there.
    """
    order: dict[int, None] = {}
    stack = [(index, False) for index in reversed(outputs)]
    while stack:
        index, are_operands_done = stack.pop()
        if are_operands_done:
            order[index] = None
        elif index not in order:
            operands = [chosen[index]] if chosen and index in chosen else tape.operations[index].args
            stack.append((index, True))
            stack += [(operand, False) for operand in reversed(operands)]
    return list(order)


def summands(tape: Tape, outputs: Sequence[int], atoms: Container[int]) -> list[int]:
    """Return, in reading order, those of the `atoms` of which the outputs are sums of constant multiples."""
    reading_order = used_by(tape, outputs)
    reached = set(outputs)
    for index in reversed(reading_order):
        if index in reached and tape.varies[index] and index not in atoms:
            reached.update(tape.operations[index].args)
    return [index for index in reading_order if index in reached and index in atoms]


def kind_of(tape: Tape, index: int) -> str:
    """Return the name of an operation, such as "mul" or "log"."""
    return tape.operations[index].kind


def interpret(
    tape: Tape, size: int, inputs: Sequence[Value], number: Callable[[Fraction], Value], apply: Callable[..., Value]
) -> list[Value]:
    """Evaluate the first `size` operations in any arithmetic. `apply` takes an operation's name and its operands."""
    values = list(inputs)
    for kind, args, value in tape.operations[len(inputs) : size]:
        values.append(number(value) if kind == "number" else apply(kind, *(values[operand] for operand in args)))
    return values


def copy_operation(source: Tape, index: int, target: Tape, copies: Mapping[int, int]) -> int:
    """Add one operation of the source to the target, on the `copies` of its operands. An input keeps its position."""
    kind, args, value = source.operations[index]
    if not args:
        return target.number(value) if kind == "number" else index
    operands = [copies[operand] for operand in args]
    if kind in ("add", "sub"):
        return target.add(operands[0], operands[1], kind)
    if kind == "network":
        return target.network_entry(value, operands)
    if kind == "mul":
        return target.mul(*operands)
    return target.maximum(*operands) if kind == "max" else target.call(kind, *operands)


def substituted(tape: Tape, outputs: Sequence[int], first_inputs: Sequence[int]) -> list[int]:
    """Add copies of the outputs to the tape, with those operations in place of its first inputs, and return them."""
    copies = dict(enumerate(first_inputs))
    for index in used_by(tape, outputs):
        if index not in copies:
            copies[index] = copy_operation(tape, index, tape, copies)
    return [copies[index] for index in outputs]
