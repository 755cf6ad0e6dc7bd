"""Taylor recurrences, unrolled once into straight-line programs that run on arb balls or numpy arrays."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

from . import balls
from .tape import Tape

ARITHMETIC = {"add": operator.add, "sub": operator.sub, "mul": operator.mul}
IN_NUMPY = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "root": "sqrt"}
KINKED = {"max": np.maximum, "step": lambda x, _: np.heaviside(x, 0.5)}
NUMPY = {name: getattr(np, IN_NUMPY.get(name, name)) for name in balls.FUNCTIONS.keys() - KINKED}
ON_FLOATS = {name: (lambda x, _, function=function: function(x)) for name, function in NUMPY.items()} | KINKED

Wanted = Iterable[tuple[int, int]]  # pairs of an operation and the order of its Taylor coefficient


class Program:
    """Registers hold the arguments, then the constants, then one result for each instruction."""

    def __init__(
        self, constants: list[Any], code: list[tuple[Callable[..., Any], int, int]], results: list[int]
    ) -> None:
        self.constants, self.code, self.results = constants, code, results

    def __call__(self, arguments: Sequence[Any]) -> list[Any]:
        registers = [*arguments, *self.constants]
        push = registers.append
        for function, a, b in self.code:
            push(function(registers[a], registers[b]))
        return [registers[i] for i in self.results]


class _Unroller:
    """Emits the coefficients of a tape order by order. None stands for a coefficient that is identically 0."""

    def __init__(self, tape: Tape, arguments: int) -> None:
        self.tape, self.arguments = tape, arguments
        self.entries: list[tuple[str, Any, Any]] = [("argument", i, None) for i in range(arguments)]
        self.known: dict[tuple[str, Any, Any], int] = {}
        self.series: list[list[int | None]] = [[] for _ in tape.operations]

    def emit(self, kind: str, a: Any, b: Any = None) -> int:
        index = self.known.setdefault((kind, a, b), len(self.entries))
        if index == len(self.entries):
            self.entries.append((kind, a, b))
        return index

    def scaled(self, factor: Fraction | int, a: int | None) -> int | None:
        return a if a is None or factor == 1 else self.emit("mul", self.emit("number", factor), a)

    def dot(self, left: Sequence[int | None], right: Sequence[int | None]) -> int | None:
        result = None
        for a, b in zip(left, right, strict=True):
            if a is not None and b is not None:
                term = self.emit("mul", min(a, b), max(a, b))
                result = term if result is None else self.emit("add", result, term)
        return result

    def advance(self, inputs: Sequence[int | None], size: int) -> None:
        """Emit the next order of the first `size` operations."""
        k, series = len(self.series[0]), self.series
        for index, (kind, args, value) in enumerate(self.tape.operations[:size]):
            a, b = (series[args[0]], series[args[-1]]) if args else ([], [])
            if kind == "input":
                result = inputs[index]
            elif k > 0 and not self.tape.varies[index]:
                result = None
            elif kind == "mul" and not self.tape.varies[args[0]]:
                result = None if a[0] is None or b[k] is None else self.emit("mul", a[0], b[k])
            elif kind == "number":
                result = self.emit("number", value)
            elif kind in ("add", "sub"):
                if a[k] is None:
                    result = self.scaled(1 if kind == "add" else -1, b[k])
                else:
                    result = a[k] if b[k] is None else self.emit(kind, a[k], b[k])
            elif kind == "mul" or (kind == "square" and k > 0):
                result = self.dot(a[: k + 1], b[k::-1])
            elif k == 0:
                result = self.emit(kind, a[0], b[0])
            else:
                rate = [self.scaled(j, a[j]) for j in range(1, k + 1)]
                result = self.scaled(Fraction(1, k), self.dot(rate, series[self.tape.slopes[index]][k - 1 :: -1]))
            series[index].append(result)

    def finish(self, wanted: Wanted, functions: Mapping[str, Any], number: Callable[[Fraction], Any]) -> Program:
        """Keep only what the results need, and work out at once what depends on no argument."""
        found = [self.series[index][k] for index, k in wanted]
        results = [self.emit("number", Fraction(0)) if entry is None else entry for entry in found]
        live = set(results)
        for index in range(len(self.entries) - 1, self.arguments - 1, -1):
            if index in live and self.entries[index][0] != "number":
                live.update(self.entries[index][1:])
        table, constants, steps = {**ARITHMETIC, **functions}, dict[int, Any](), []
        for index in sorted(live):
            kind, a, b = self.entries[index]
            if kind == "number":
                constants[index] = number(a)
            elif kind != "argument" and a in constants and b in constants:
                constants[index] = table[kind](constants[a], constants[b])
            elif kind != "argument":
                steps.append(index)
        register = {index: i for i, index in enumerate([*range(self.arguments), *constants, *steps])}
        code = [(table[kind], register[a], register[b]) for kind, a, b in (self.entries[i] for i in steps)]
        return Program(list(constants.values()), code, [register[index] for index in results])


def along_path(tape: Tape, orders: int, wanted: Wanted, floats: bool = False) -> Program:
    """Taylor coefficients along a path. The arguments are `orders` coefficients of each input in turn."""
    wanted, unroller = list(wanted), _Unroller(tape, tape.inputs * orders)
    for k in range(max(k for _, k in wanted) + 1):
        size = _closed_size(tape, [index for index, order in wanted if order >= k])
        unroller.advance([i * orders + k if k < orders else None for i in range(tape.inputs)], size)
    if floats:
        with np.errstate(all="ignore"):
            return unroller.finish(wanted, ON_FLOATS, np.float64)
    return unroller.finish(wanted, balls.FUNCTIONS, balls.constant)


def values(tape: Tape, outputs: Iterable[int], floats: bool = False) -> Program:
    """Plain evaluation. The arguments are the states and time; an input is its whole range, in floats its middle."""
    found = with_inputs(tape, outputs, floats)
    inputs = [np.float64(low / 2 + high / 2) if floats else balls.between(low, high) for low, high in tape.ranges]
    return Program(inputs + found.constants, found.code, found.results)


def with_inputs(tape: Tape, outputs: Iterable[int], floats: bool = False) -> Program:
    """Plain evaluation. The arguments are all the tape's inputs."""
    return along_path(tape, 1, [(index, 0) for index in outputs], floats)


def solution(tape: Tape, outputs: Sequence[int], order: int) -> Program:
    """The coefficients 1 … order of each state, for a step of length 1, from the states and time."""
    unroller, size = _Unroller(tape, tape.inputs), _closed_size(tape, outputs)
    inputs: list[int | None] = list(range(tape.inputs))
    for k in range(1, order + 1):
        unroller.advance(inputs, size)
        inputs = [unroller.scaled(Fraction(1, k), unroller.series[index][-1]) for index in outputs]
        inputs.append(unroller.emit("number", Fraction(1)) if k == 1 else None)
    unroller.advance(inputs, tape.inputs)
    wanted = [(state, k) for state in range(len(outputs)) for k in range(1, order + 1)]
    return unroller.finish(wanted, balls.FUNCTIONS, balls.constant)


def forced_rates(tape: Tape, outputs: Sequence[int], order: int, rounding: float) -> Program:
    """The coefficients 0 … order − 1 of each output, along the path that their midpoints make.

    The arguments are all the tape's inputs. Those after time are constant.
    Each midpoint gets the relative radius `rounding`.
    """
    unroller, size = _Unroller(tape, tape.inputs), _closed_size(tape, outputs)
    inputs: list[int | None] = list(range(tape.inputs))
    for k in range(1, order + 1):
        unroller.advance(inputs, size)
        rates = [unroller.scaled(Fraction(1, k), unroller.series[index][-1]) for index in outputs]
        inputs = [None if rate is None else unroller.emit("middle", rate, rate) for rate in rates]
        inputs += [unroller.emit("number", Fraction(1)) if k == 1 else None] + [None] * (tape.inputs - len(outputs) - 1)
    wide = arb(1, rounding)
    functions = balls.FUNCTIONS | {"middle": lambda x, _: x.mid() * wide}
    return unroller.finish([(index, k) for index in outputs for k in range(order)], functions, balls.constant)


def _closed_size(tape: Tape, indices: Iterable[int]) -> int:
    """The length of a first part of the tape that holds these operations and the slopes of all in it."""
    return max(tape.inputs - 1, *indices, *tape.slopes.values()) + 1
