"""Taylor coefficients of a tape, unrolled once into a straight-line program that runs on balls or on numpy arrays.

This is automatic differentiation in Taylor mode. Sums go coefficient by coefficient, products by Leibniz's rule, and a
function y = g(a) by y' = g'(a)·a'. Applying those rules anew in each step would spend most of its time on bookkeeping.
So they are applied once, to symbols. Zeros and repeated subexpressions drop out, constants are folded, and what remains
is a flat list of instructions.
"""

import operator
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from . import balls
from .balls import Array
from .tape import Operation, Tape

Wanted = Iterable[tuple[int, int]]  # pairs of an operation's index and the order of its Taylor coefficient
Instruction = tuple[Callable[..., Any], int, int]  # a function, and the registers of its two operands
Symbol = int | None  # the index of a symbolic value, or None for one that is identically 0

ARITHMETIC = {"add": operator.add, "sub": operator.sub, "mul": operator.mul}
NUMPY_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "root": "sqrt"}


def _in_numpy(name: str) -> Callable[..., Any]:
    if name == "max":
        return np.maximum
    if name == "step":
        return lambda x, _: np.heaviside(x, 0.5)
    function = getattr(np, NUMPY_NAMES.get(name, name))
    return lambda x, _: function(x)


FLOAT_FUNCTIONS = {name: _in_numpy(name) for name in balls.FUNCTIONS}


class Program:
    """Calling a program with its arguments gives the list of its results.

    Its registers hold the arguments, then the constants, and then the result of each instruction.
    """

    def __init__(self, constants: list[Any], code: list[Instruction], results: list[int]) -> None:
        self.constants = constants
        self.code = code
        self.results = results  # their registers

    def __call__(self, arguments: Sequence[Any]) -> list[Any]:
        registers = [*arguments, *self.constants]
        push = registers.append
        for function, left, right in self.code:
            push(function(registers[left], registers[right]))
        return [registers[index] for index in self.results]

    def on_intervals(self, mid: Array, rad: Array) -> list[arb]:
        """Run it on balls, of which only those that it reads are made."""
        read = self._read[: bisect_left(self._read, mid.size)]
        mids = mid.ravel().tolist()
        rads = rad.ravel().tolist()
        arguments = [balls.NAN] * mid.size
        for position in read:
            arguments[position] = arb(mids[position], rads[position])
        return self(arguments)

    @cached_property
    def _read(self) -> list[int]:
        return sorted({register for _, *operands in self.code for register in operands}.union(self.results))


class _Value(NamedTuple):
    """A symbolic value is an "argument" at some position, a "number", or an operation on two earlier values.

    The kind of an operation is its name, or else the function itself.
    """

    kind: Any
    left: Any
    right: Any = None


class _NetworkResult(NamedTuple):
    """This function takes the tuple of a network's arguments to all its entries, or to all their derivatives."""

    network: Any
    is_derivative: bool

    def __call__(self, arguments: tuple[Any, ...], _: Any) -> Any:
        return self.network.derivatives(arguments) if self.is_derivative else self.network.values(arguments)


class _Entry(NamedTuple):
    """This function picks from such a result."""

    place: tuple[int, ...]

    def __call__(self, result: Any, _: Any) -> Any:
        return result[self.place]


def _in_a_tuple(first: Any, _: Any) -> tuple[Any, ...]:
    return (first,)


def _appended(earlier: tuple[Any, ...], last: Any) -> tuple[Any, ...]:
    return (*earlier, last)


class _Unroller:
    """This applies the rules of Taylor arithmetic to symbols, one order after another."""

    def __init__(self, tape: Tape, arguments: int) -> None:
        self._tape = tape
        self._arguments = arguments
        self._values = [_Value("argument", position) for position in range(arguments)]
        self._index_of: dict[_Value, int] = {}
        self.series: list[list[Symbol]] = [[] for _ in tape.operations]  # [operation, order]

    def emit(self, kind: Any, left: Any, right: Any = None) -> int:
        """Return the symbol of that value, which is new only if there is none yet."""
        value = _Value(kind, left, right)
        index = self._index_of.setdefault(value, len(self._values))
        if index == len(self._values):
            self._values.append(value)
        return index

    def scaled(self, factor: Fraction | int, a: Symbol) -> Symbol:
        """Return the symbol of factor·a."""
        return a if a is None or factor == 1 else self.emit("mul", self.emit("number", factor), a)

    def integrated(self, outputs: Sequence[int], k: int) -> list[Symbol]:
        """Return coefficient k of the integrals of the outputs, whose latest order is k − 1."""
        return [self.scaled(Fraction(1, k), self.series[index][-1]) for index in outputs]

    def time_coefficient(self, k: int) -> Symbol:
        """Return coefficient k ≥ 1 of time itself."""
        return self.emit("number", Fraction(1)) if k == 1 else None

    def advance(self, inputs: Sequence[Symbol], size: int) -> None:
        """Add the next order of the first `size` operations, given that order of the tape's inputs."""
        k = len(self.series[0])
        for index, operation in enumerate(self._tape.operations[:size]):
            if operation.kind == "input":
                coefficient = inputs[index]
            elif k > 0 and not self._tape.varies[index]:
                coefficient = None
            elif operation.kind == "number":
                coefficient = self.emit("number", operation.value)
            else:
                coefficient = self._coefficient(index, operation, k)
            self.series[index].append(coefficient)

    def _coefficient(self, index: int, operation: Operation, k: int) -> Symbol:
        kind, args, _ = operation
        a = self.series[args[0]]
        b = self.series[args[-1]]  # the same as a, for a function
        if kind == "network" and k == 0:
            return self._network_entry(operation)
        if kind in ("add", "sub"):
            if a[k] is None:
                return self.scaled(1 if kind == "add" else -1, b[k])
            return a[k] if b[k] is None else self.emit(kind, a[k], b[k])
        if kind == "mul" and not self._tape.varies[args[0]]:
            return None if a[0] is None or b[k] is None else self.emit("mul", a[0], b[k])
        if kind == "mul" or (kind == "square" and k > 0):
            return self._dot(a[: k + 1], b[k::-1])
        if k == 0:
            return self.emit(kind, a[0], b[0])
        # For y = g(a), k·yₖ = Σ j·aⱼ·g'(a)ₖ₋ⱼ.
        derivative = [self.scaled(j, a[j]) for j in range(1, k + 1)]
        slope = self.series[self._tape.slopes[index]]
        return self.scaled(Fraction(1, k), self._dot(derivative, slope[k - 1 :: -1]))

    def _network_entry(self, operation: Operation) -> int:
        """The entries of one call share all but their last value, so the network is evaluated once."""
        network, entry, by = operation.value
        first, *others = (self.series[operand][0] for operand in operation.args)
        arguments = self.emit(_in_a_tuple, first, first)
        for other in others:
            arguments = self.emit(_appended, arguments, other)
        result = self.emit(_NetworkResult(network, by is not None), arguments, arguments)
        return self.emit(_Entry((entry,) if by is None else (entry, by)), result, result)

    def _dot(self, left: Sequence[Symbol], right: Sequence[Symbol]) -> Symbol:
        total = None
        for a, b in zip(left, right, strict=True):
            if a is not None and b is not None:
                product = self.emit("mul", min(a, b), max(a, b))
                total = product if total is None else self.emit("add", total, product)
        return total

    def finish(self, wanted: Wanted, functions: Mapping[str, Any], number: Callable[[Fraction], Any]) -> Program:
        """Return the program for the wanted coefficients, in the arithmetic that has those functions and numbers."""
        symbols = [self.series[index][k] for index, k in wanted]
        results = [self.emit("number", Fraction(0)) if symbol is None else symbol for symbol in symbols]
        functions = {**ARITHMETIC, **functions}
        constants: dict[int, Any] = {}
        computed = []
        for index in self._needed_for(results):
            kind, left, right = self._values[index]
            if kind == "number":
                constants[index] = number(left)
            elif left in constants and right in constants:
                constants[index] = functions.get(kind, kind)(constants[left], constants[right])
            else:
                computed.append(index)

        register = {index: place for place, index in enumerate([*range(self._arguments), *constants, *computed])}
        instructions = (self._values[index] for index in computed)
        code = [(functions.get(kind, kind), register[left], register[right]) for kind, left, right in instructions]
        return Program(list(constants.values()), code, [register[index] for index in results])

    def _needed_for(self, results: list[int]) -> list[int]:
        """Return, in order, the values besides the arguments on which the results depend."""
        needed = set(results)
        for index in reversed(range(self._arguments, len(self._values))):
            if index in needed:
                kind, left, right = self._values[index]
                if kind != "number":
                    needed.update((left, right))
        return sorted(needed.difference(range(self._arguments)))


def along_path(tape: Tape, orders: int, wanted: Wanted, floats: bool = False) -> Program:
    """Return a program for Taylor coefficients along a path, on balls or else on `floats`.

    Its arguments are the first `orders` coefficients of each of the tape's inputs in turn. All higher ones are 0.
    """
    wanted = list(wanted)
    unroller = _Unroller(tape, tape.inputs * orders)
    for k in range(max(order for _, order in wanted) + 1):
        size = _closed_size(tape, [index for index, order in wanted if order >= k])
        unroller.advance([position * orders + k if k < orders else None for position in range(tape.inputs)], size)
    if floats:
        with np.errstate(all="ignore"):
            return unroller.finish(wanted, FLOAT_FUNCTIONS, np.float64)
    return unroller.finish(wanted, balls.FUNCTIONS, balls.constant)


def with_inputs(tape: Tape, outputs: Iterable[int], floats: bool = False) -> Program:
    """Return a program for the values of the outputs. Its arguments are all the tape's inputs."""
    return along_path(tape, 1, [(index, 0) for index in outputs], floats)


def values(tape: Tape, outputs: Iterable[int], floats: bool = False) -> Program:
    """Return a program for the values of the outputs, whose arguments are only the states and time.

    Each input of the model is its whole range, or in floats its midpoint.
    """
    whole = with_inputs(tape, outputs, floats)
    inputs = [np.float64(low / 2 + high / 2) if floats else balls.between(low, high) for low, high in tape.ranges]
    return Program(inputs + whole.constants, whole.code, whole.results)


def function_series(name: str, orders: Iterable[int], floats: bool = False) -> Program:
    """Return a program for g⁽ᵐ⁾(x)·unitᵐ/m! for each of those orders m. Its arguments are x and the unit."""
    tape = Tape(0)
    result = tape.call(name, 0)
    return along_path(tape, 2, [(result, m) for m in orders], floats)


def solution(tape: Tape, outputs: Sequence[int], order: int) -> Program:
    """Return a program for the coefficients 1 … order of each state, if x' = outputs, from the states and time."""
    unroller = _Unroller(tape, tape.inputs)
    size = _closed_size(tape, outputs)
    inputs: list[Symbol] = list(range(tape.inputs))
    for k in range(1, order + 1):
        unroller.advance(inputs, size)
        inputs = [*unroller.integrated(outputs, k), unroller.time_coefficient(k)]
    unroller.advance(inputs, tape.inputs)
    wanted = [(state, k) for state in range(len(outputs)) for k in range(1, order + 1)]
    return unroller.finish(wanted, balls.FUNCTIONS, balls.constant)


def forced_rates(tape: Tape, outputs: Sequence[int], order: int, rounding: float) -> Program:
    """Return a program for the coefficients 0 … order − 1 of each output, along the path that their midpoints make.

    Its arguments are all the tape's inputs, of which those after time are constant. Each coefficient of the path gets
    the relative radius `rounding`.
    """
    unroller = _Unroller(tape, tape.inputs)
    size = _closed_size(tape, outputs)
    of_constants: list[Symbol] = [None] * (tape.inputs - len(outputs) - 1)
    inputs: list[Symbol] = list(range(tape.inputs))
    for k in range(1, order + 1):
        unroller.advance(inputs, size)
        states = [
            None if ball is None else unroller.emit("midpoint", ball, ball) for ball in unroller.integrated(outputs, k)
        ]
        inputs = [*states, unroller.time_coefficient(k), *of_constants]
    padded_one = arb(1, rounding)
    functions = balls.FUNCTIONS | {"midpoint": lambda x, _: x.mid() * padded_one}
    return unroller.finish([(index, k) for index in outputs for k in range(order)], functions, balls.constant)


def _closed_size(tape: Tape, indices: Iterable[int]) -> int:
    """Return the length of a first part of the tape that holds those operations and the slopes of all functions."""
    return max(tape.inputs - 1, *indices, *tape.slopes.values()) + 1
