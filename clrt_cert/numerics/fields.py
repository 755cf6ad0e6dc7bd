"""The compiled forms of a model's expressions: a vector field, the condition of a property, and initial values.

Each is a tape (`tape.py`) together with the indices of the operations that are its results.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from .smoothing import Sides, Smooth, smoothed
from .tape import Formula, Tape

RATIONAL_OPERATIONS = {"input", "number", "add", "sub", "mul", "square", "reciprocal"}


@dataclass(frozen=True, eq=False)
class Field:
    """A field is the right side f(x, t, u) of a differential equation, with its Jacobian ∂f/∂x."""

    tape: Tape
    size: int  # the operations before this index make up f. Later ones serve its Jacobian
    outputs: tuple[int, ...]  # one for each state
    jacobian: tuple[int, ...]  # row by row
    smooth: Smooth | None = None  # its form without kinks, if it has inputs or kinks
    inputs: int = 0  # the number of the model's inputs u

    @lru_cache(maxsize=64)  # noqa: B019 - fields are few and long-lived
    def on(self, sides: Sides | None = None) -> Field:
        """Return the smooth field by which steps are taken: on those sides of the kinks, or with each one relaxed."""
        if not (self.smooth and self.smooth.kinds):
            return self
        smooth = smoothed(self.tape, self.outputs, sides)
        return replace(_with_jacobian(smooth.tape, smooth.outputs), smooth=smooth, inputs=self.inputs)

    @property
    def has_function_of_inputs(self) -> bool:
        """This tells whether a function other than the square is taken of something that depends on inputs alone."""
        tape = self.tape
        uses_inputs = [position > tape.states for position in range(tape.inputs)]
        uses_others = [not is_input for is_input in uses_inputs]  # the states, or time
        for kind, args, _ in tape.operations[tape.inputs : self.size]:
            uses_inputs.append(any(uses_inputs[argument] for argument in args))
            uses_others.append(any(uses_others[argument] for argument in args))
            if len(args) == 1 and kind != "square" and uses_inputs[-1] and not uses_others[-1]:
                return True
        return False

    @property
    def is_affine(self) -> bool:
        """This tells whether the field has only sums and constant multiples of its arguments."""
        varies = self.tape.varies
        for kind, args, _ in self.tape.operations[: self.size]:
            if kind in ("add", "sub") or not args:
                continue
            # A product has a constant factor first, if it has any.
            if varies[args[0]] or (kind == "max" and varies[args[1]]):
                return False
        return True

    @property
    def is_rational(self) -> bool:
        """This tells whether the field has only the four basic operations."""
        return all(operation.kind in RATIONAL_OPERATIONS for operation in self.tape.operations)


@dataclass(frozen=True, eq=False)
class Condition:
    """A condition joins inequalities of the form output > 0 by "and" and "or"."""

    tape: Tape
    outputs: tuple[int, ...]  # for each inequality, its greater side less its lesser
    formula: Formula
    smooth: Smooth  # the outputs without kinks


@dataclass(frozen=True, eq=False)
class Formulas:
    """These give the initial states as a function of their own coordinates. The tape's time is unused."""

    tape: Tape
    outputs: tuple[int, ...]


def field_of(tape: Tape, outputs: Sequence[int]) -> Field:
    """Return the field with those equations. Its Jacobian is added to the tape."""
    smooth = smoothed(tape, outputs)
    is_forced = bool(smooth.kinds or tape.ranges)
    return replace(_with_jacobian(tape, outputs), smooth=smooth if is_forced else None)


def _with_jacobian(tape: Tape, outputs: Sequence[int]) -> Field:
    size = len(tape.operations)
    jacobian = tape.jacobian(list(outputs))
    return Field(tape, size, tuple(outputs), tuple(jacobian), inputs=len(tape.ranges))
