"""Vector fields, conditions and formulas, as tapes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from .smoothing import Sides, Smooth, smoothed
from .tape import Formula, Tape


@dataclass(frozen=True, eq=False)
class Field:
    tape: Tape
    size: int  # the operations before this index make up the field; later ones serve its Jacobian
    outputs: tuple[int, ...]
    jacobian: tuple[int, ...]
    smooth: Smooth | None = None  # if it is forced: if it has inputs or kinks
    inputs: int = 0  # those of the model

    @lru_cache(maxsize=64)  # noqa: B019 - fields are few and long-lived
    def on(self, sides: Sides | None = None) -> Field:
        """The smooth field, by which steps are taken: on those sides of the kinks, or with a stand-in for each."""
        if not (self.smooth and self.smooth.kinds):
            return self
        smooth = smoothed(self.tape, self.outputs, sides)
        return replace(_with_jacobian(smooth.tape, smooth.outputs), smooth=smooth, inputs=self.inputs)

    @property
    def bends_inputs(self) -> bool:
        """Whether a function is taken of something that depends on inputs, and on nothing else."""
        uses = [{"input" if i > self.tape.states else "other"} for i in range(self.tape.inputs)]
        for kind, args, _ in self.tape.operations[self.tape.inputs : self.size]:
            uses.append(set().union(*(uses[a] for a in args)))
            if len(args) == 1 and kind != "square" and uses[-1] == {"input"}:
                return True
        return False

    @property
    def is_affine(self) -> bool:
        varies, operations = self.tape.varies, self.tape.operations[: self.size]
        products = (op for op in operations if op.args and op.kind not in ("add", "sub"))
        return not any(varies[args[0]] or (kind == "max" and varies[args[1]]) for kind, args, _ in products)


@dataclass(frozen=True, eq=False)
class Condition:
    tape: Tape
    outputs: tuple[int, ...]
    formula: Formula
    smooth: Smooth


@dataclass(frozen=True, eq=False)
class Formulas:
    """The initial states as a function of their own coordinates. The tape's time is unused."""

    tape: Tape
    outputs: tuple[int, ...]


def field_of(tape: Tape, outputs: Sequence[int]) -> Field:
    smooth = smoothed(tape, outputs)
    return replace(_with_jacobian(tape, outputs), smooth=smooth if smooth.kinds or tape.ranges else None)


def _with_jacobian(tape: Tape, outputs: Sequence[int]) -> Field:
    return Field(
        tape, len(tape.operations), tuple(outputs), tuple(tape.jacobian(list(outputs))), inputs=len(tape.ranges)
    )
