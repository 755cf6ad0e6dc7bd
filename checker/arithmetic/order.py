"""This is the order in which a reader meets the operations of a tape. The core has no use for it."""

from .tape import Tape


def in_reading_order(tape: Tape) -> list[int]:
    """The result has the nodes that the outputs use, each once and after its operands, from left to right."""
    done: dict[int, None] = {}
    waiting = tape.outputs[::-1]
    while waiting:
        missing = [operand for operand in tape.nodes[waiting[-1]].operands if operand not in done]
        if missing:
            waiting.append(missing[0])
        else:
            done[waiting.pop()] = None
    return list(done)
