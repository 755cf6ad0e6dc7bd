"""This module evaluates tapes, vector fields and their derivatives in floats, at many points at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.model.logic import Fact, both, either, signs_at
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array, finite_or_zero
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.smoothing import extracted
from clrt_cert.numerics.tape import Tape

from .methods import Jacobians

LEAST_SIZE = 1e-3  # of the greatest state, the size that any other counts as having when a run is near a guard


class Evaluator:
    """An evaluator computes some outputs of a tape. An input that is not given is in the middle of its range."""

    def __init__(self, tape: Tape, outputs: Sequence[int]) -> None:
        self._program = program.with_inputs(tape, outputs, floats=True) if outputs else program.Program([], [], [])
        self._program.constants = list(map(np.asarray, self._program.constants))  # numpy is slower with scalars
        self._count = len(outputs)
        self.middles = np.reshape(tape.ranges, (-1, 2)).mean(1)

    def __call__(self, time: Array | float, states: Array, inputs: Array | None = None) -> Array:
        """Return the outputs [output, …] for states [state, …]."""
        found = self._program([*states, time, *(self.middles if inputs is None else inputs)])
        return np.array(np.broadcast_arrays(states[0], *found)[1:])

    def at(self, points: Array, inputs: Array) -> Array:
        """Return the outputs [output, …] for points whose rows are the states and then the time."""
        found = np.empty((self._count, *points.shape[1:]))
        arguments = [points[row] for row in range(len(points))]  # this is quicker than iterating over an array
        if len(inputs):
            arguments += list(inputs)
        for row, value in enumerate(self._program(arguments)):
            found[row] = value
        return found


class FloatField:
    """This is a vector field in floats. `rates(points, inputs)` has a last row for the time, whose rate is 1."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.ranges = np.reshape(field.tape.ranges, (-1, 2))
        self.middles = self.ranges.mean(1)
        self.n = len(field.outputs)
        own = extracted(field.tape, field.outputs)
        self.rates = Evaluator(own.tape, (*own.outputs, own.tape.number(1))).at

    @cached_property
    def _derivatives(self) -> tuple[Array, Array, Evaluator, bool]:
        """These are the rows, the columns and the values of those that are not 0, and whether all are constant."""
        own = extracted(self.field.tape, self.field.outputs)
        gradients = own.tape.gradients(own.outputs, range(self.n + 1))
        found = [(row, column, entry) for row, gradient in enumerate(gradients) for column, entry in gradient.items()]
        rows, columns, entries = np.array(found, int).reshape(-1, 3).T
        values = extracted(own.tape, entries.tolist())
        are_constant = not any(values.tape.varies[output] for output in values.outputs)
        return rows, columns, Evaluator(values.tape, values.outputs), are_constant

    def jacobians(self, points: Array, inputs: Array, with_time: bool = False) -> Jacobians:
        """Return the derivatives by the states, and perhaps by the time. One that does not exist is 0."""
        rows, columns, evaluator, _ = self._derivatives
        entries = finite_or_zero(evaluator.at(points, inputs))
        size = self.n + 1 if with_time else self.n
        kept = columns < size
        return Jacobians(size, rows[kept], columns[kept], entries[kept])

    @cached_property
    def matrix(self) -> Array | None:
        """This is A if the field is A·x + c, where c depends on nothing but the inputs; and else None."""
        _, columns, _, are_constant = self._derivatives
        if not are_constant or self.n in columns:
            return None
        return self.jacobians(np.zeros((self.n + 1, 1)), self.middles).dense()[0]

    @cached_property
    def affine_speed(self) -> float:
        """This is the spectral radius of `matrix`, in radians per unit of time; or 0 if there is none."""
        return 0.0 if self.matrix is None else spectral_radius(self.matrix)


float_field = lru_cache(maxsize=64)(FloatField)


def jacobians_of(field: Field, times: Array, states: Array) -> Array:
    """Return the field's Jacobians [time, row, column] at states [state, time], with the inputs in their middles."""
    own = float_field(field)
    return own.jacobians(np.vstack([states, times]), own.middles).dense()


class FloatMode:
    """This is one mode of an automaton in floats: its field, the rows of its guards, and its resets."""

    def __init__(self, automaton: Automaton, mode: str) -> None:
        self.guards = automaton.guards(mode)
        self.field = FloatField(automaton.field((mode,), False))
        self.rates = self.field.rates
        self.middles = self.field.middles
        self.rows = Evaluator(self.guards.rough.tape, self.guards.rough.outputs).at
        resets = {
            index: extracted(self.guards.tape, transition.reset)
            for index, transition in self.guards.transitions.items()
        }
        self.resets = {index: Evaluator(reset.tape, reset.outputs).at for index, reset in resets.items()}
        transitions = self.guards.transitions.values()
        self.stays: Fact = both(self.guards.invariant, self.guards.living)  # time can pass
        self.must_jump: Fact = either(*(transition.guard for transition in transitions if transition.jump.is_urgent))
        self.may_jump: Fact = either(
            *(transition.is_open for transition in transitions if transition.jump.optional and transition.jump.when)
        )

    def signs(self, points: Array, inputs: Array, near: float = 0.0) -> Array:
        """Return the rows' signs. A row counts as 0 if moving the states by that part of their size may make it so."""
        values = self.rows(points, inputs)
        if not near or not values.size:
            return signs_at(values)
        nudges = near * (abs(points) + LEAST_SIZE * abs(points[:-1]).max(0) + near)
        moved = (points + nudges * unit[:, None] for unit in np.eye(len(points)))
        return signs_at(values, sum(abs(self.rows(other, inputs) - values) for other in moved))


float_mode = lru_cache(maxsize=2048)(FloatMode)
