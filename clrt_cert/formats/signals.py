"""Only one location or jump of an automaton acts at a time, so their signals can share the model's inputs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from clrt_cert.expressions.nodes import Name, Scalar, rational
from clrt_cert.model.model import Span

from .polynomials import linear_expression
from .tokens import free_name

UNIT = (Fraction(-1), Fraction(1))


@dataclass(frozen=True)
class Sharing:
    """For each location or jump, `meanings` gives each of its signals as an expression in the `inputs`."""

    inputs: dict[str, Span]
    meanings: list[dict[str, Scalar]]


def share_inputs(users: Sequence[Mapping[str, Span]], taken: Collection[str]) -> Sharing:
    """Make as many inputs as one user has signals. An input keeps the name and the bounds that its users agree on."""
    meanings = [{name: rational(low) for name, (low, high) in user.items() if low == high} for user in users]
    inputs: dict[str, Span] = {}
    for number, slot in enumerate(_slots(users), 1):
        names = set(slot.values())
        spans = {users[user][name] for user, name in slot.items()}
        keeps_name = len(names) == 1 and len(spans) == 1
        shared = free_name(names.pop() if keeps_name else f"input{number}", {*taken, *inputs, "t", "pi"})
        inputs[shared] = next(iter(spans)) if len(spans) == 1 else UNIT
        for user, name in slot.items():
            low, high = users[user][name]
            scaled = linear_expression((low + high) / 2, {shared: (high - low) / 2})
            meanings[user][name] = Name(shared) if len(spans) == 1 else scaled
    return Sharing(inputs, meanings)


def _slots(users: Sequence[Mapping[str, Span]]) -> list[dict[int, str]]:
    """For each input, find the signal that it serves for each user. Signals of one name share an input if they can."""
    slots: list[dict[int, str]] = []
    first_slots: dict[str, dict[int, str]] = {}
    for user, signals in enumerate(users):
        varying = [name for name, (low, high) in signals.items() if low < high]
        for name in sorted(varying, key=lambda name: name not in first_slots):
            candidates = [first_slots[name], *slots] if name in first_slots else slots
            slot = next((slot for slot in candidates if user not in slot), None)
            if slot is None:
                slots.append(slot := {})
            slot[user] = name
            first_slots.setdefault(name, slot)
    return slots
