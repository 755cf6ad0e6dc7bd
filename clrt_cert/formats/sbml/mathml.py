"""This turns a formula of SBML, as libSBML has parsed it, into a term or a truth of the notation.

As in Level 3 Version 2, a truth counts as 1 or 0 where a number is needed, and a number is true unless it is 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import libsbml

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Call, Pi, Predicate
from clrt_cert.formats.notation.terms import (
    ONE,
    ZERO,
    Term,
    Truth,
    add,
    call,
    compare,
    denied,
    divide,
    joined,
    multiply,
    negative,
    power,
    scalar,
    subtract,
    total,
)
from clrt_cert.formats.notes import Notes

Value = Term | Truth

AVOGADRO = Fraction("6.02214179e23")  # as SBML fixes it
MAX_NODES = 1_000_000  # in all formulas, with each call of a function written out
MAX_FACTORIAL = 150
HALF = Fraction(1, 2)
TWO = Fraction(2)
PI = Pi("pi")
RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">="}


class Meanings(NamedTuple):
    """These give the `value` and the `rate` of an id, and the `time`, in the place where a formula stands."""

    value: Callable[[str], Value]
    rate: Callable[[str], Term]
    time: Term


def exact(number: float) -> Fraction:
    """Return the shortest decimal that gives this float."""
    if not math.isfinite(number):
        raise InputError(f"the value {number} is no real number; give a finite one")
    return Fraction(repr(number))


class MathReader:
    """This reads the formulas of one model, whose function definitions it writes out."""

    def __init__(self, model: Any, notes: Notes, has_own_pi: bool) -> None:
        self.functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self.notes = notes
        self.pi = multiply(Fraction(4), call("atan", ONE)) if has_own_pi else PI
        self._count = 0

    def term(self, node: Any, meanings: Meanings) -> Term:
        """Return the formula as a number."""
        value = self._value(node, meanings)
        return _choice(value, ONE, ZERO) if isinstance(value, bool | Predicate) else value

    def truth(self, node: Any, meanings: Meanings) -> Truth:
        """Return the formula as a condition."""
        value = self._value(node, meanings)
        return value if isinstance(value, bool | Predicate) else denied(_equal(value, ZERO))

    def _value(self, node: Any, meanings: Meanings) -> Value:
        self._count += 1
        if self._count > MAX_NODES:
            raise InputError(f"the formulas have over {MAX_NODES:,} operations, with their functions written out")
        kind = node.getType()
        if node.isNumber():
            return _number(node)
        if kind == libsbml.AST_NAME:
            return meanings.value(node.getName())
        if kind == libsbml.AST_FUNCTION:
            return self._call(node, meanings)
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise InputError("a delay in a formula is not read; replace it by a chain of species")
        if kind == libsbml.AST_FUNCTION_RATE_OF:
            return meanings.rate(node.getChild(0).getName())
        constants: dict[int, Value] = {
            libsbml.AST_NAME_TIME: meanings.time,
            libsbml.AST_NAME_AVOGADRO: AVOGADRO,
            libsbml.AST_CONSTANT_E: call("exp", ONE),
            libsbml.AST_CONSTANT_PI: self.pi,
            libsbml.AST_CONSTANT_TRUE: True,
            libsbml.AST_CONSTANT_FALSE: False,
        }
        return constants[kind] if kind in constants else self._operation(node, meanings)

    def _operation(self, node: Any, meanings: Meanings) -> Value:
        name = node.getOperatorName() or node.getName()
        operands = _operands(node)
        if name == "piecewise":
            return self._piecewise(operands, meanings)
        if name not in LOGIC and name not in FUNCTIONS:
            raise InputError(f"<{name}> is not read; write it with other functions")
        if not node.hasCorrectNumberArguments():
            raise InputError(f"<{name}> has the wrong number of arguments")
        if name in LOGIC:
            return LOGIC[name](*(self.truth(operand, meanings) for operand in operands))
        return FUNCTIONS[name](*(self.term(operand, meanings) for operand in operands))

    def _piecewise(self, operands: list[Any], meanings: Meanings) -> Term:
        """The first piece whose condition holds gives the value. The operands are each value and then its condition."""
        pieces: list[tuple[Truth, Term]] = []
        while len(operands) > 1:
            value, condition, *operands = operands
            holds = self.truth(condition, meanings)
            if holds is True:
                operands = [value]
            elif holds is not False:
                pieces.append((holds, self.term(value, meanings)))
        if operands:
            result = self.term(operands[0], meanings)
        elif pieces:
            _, result = pieces.pop()
            self.notes.add("piecewise", "a <piecewise> has no <otherwise>; where no piece holds, its last is taken.")
        else:
            raise InputError("no piece of this <piecewise> can hold; add an <otherwise>")
        for holds, if_true in reversed(pieces):
            result = _choice(holds, if_true, result)
        return result

    def _call(self, node: Any, meanings: Meanings) -> Value:
        function = self.functions.get(node.getName())
        if function is None or function.getBody() is None:
            raise InputError(f"the function {node.getName()!r:.60} has no formula; give it a <functionDefinition>")
        names = [function.getArgument(index).getName() for index in range(function.getNumArguments())]
        if len(names) != node.getNumChildren():
            raise InputError(f"the function {node.getName()!r:.60} takes {len(names)} argument(s)")
        arguments = {name: node.getChild(index) for index, name in enumerate(names)}
        inner = meanings._replace(
            value=partial(self._argument, arguments, meanings),
            rate=lambda name: meanings.rate(_id_of(arguments, name)),
        )
        return self._value(function.getBody(), inner)

    def _argument(self, arguments: Mapping[str, Any], meanings: Meanings, name: str) -> Value:
        if name not in arguments:
            raise InputError(f"a function uses {name!r:.60}, which is none of its arguments; add it to those")
        return self._value(arguments[name], meanings)


def _id_of(arguments: Mapping[str, Any], name: str) -> str:
    if name not in arguments or arguments[name].getType() != libsbml.AST_NAME:
        raise InputError("rateOf needs the id of a species, a compartment or a parameter")
    return str(arguments[name].getName())


def _number(node: Any) -> Fraction:
    if node.isInteger():
        return Fraction(node.getInteger())
    if node.isRational() and node.getDenominator():
        return Fraction(node.getNumerator(), node.getDenominator())
    if node.getType() == libsbml.AST_REAL_E and exact(node.getReal()):
        return exact(node.getMantissa()) * Fraction(10) ** node.getExponent()
    return exact(node.getReal())


def _operands(node: Any) -> list[Any]:
    """libSBML nests a long sum or product to the left. That is undone, as it may be too deep for recursion."""
    later: list[Any] = []
    kind = node.getType()
    while kind in (libsbml.AST_PLUS, libsbml.AST_TIMES) and node.getNumChildren() == 2:
        if node.getChild(0).getType() != kind:
            break
        later.append(node.getChild(1))
        node = node.getChild(0)
    return [*map(node.getChild, range(node.getNumChildren())), *reversed(later)]


def _choice(condition: Truth, if_true: Term, if_false: Term) -> Term:
    if isinstance(condition, bool):
        return if_true if condition else if_false
    return Call("if", (condition, scalar(if_true), scalar(if_false)))


def _equal(left: Term, right: Term) -> Truth:
    return joined("and", compare(">=", left, right), compare("<=", left, right))


def _in_turn(relation: Callable[[Term, Term], Truth], *terms: Term) -> Truth:
    return joined("and", *(relation(left, right) for left, right in pairwise(terms)))


def _odd_number_of(*parts: Truth) -> Truth:
    result: Truth = False
    for part in parts:
        result = joined("or", joined("and", result, denied(part)), joined("and", denied(result), part))
    return result


def _product(*factors: Term) -> Term:
    return reduce(multiply, factors) if factors else ONE


def _floor(x: Term) -> Term:
    return Fraction(math.floor(x)) if isinstance(x, Fraction) else call("floor", x)


def _ceiling(x: Term) -> Term:
    return negative(_floor(negative(x)))


def _quotient(above: Term, below: Term) -> Term:
    """This rounds towards 0."""
    ratio = divide(above, below)
    return _choice(compare("<", ratio, ZERO), _ceiling(ratio), _floor(ratio))


def _factorial(x: Term) -> Term:
    if not isinstance(x, Fraction) or x.denominator != 1 or not 0 <= x <= MAX_FACTORIAL:
        raise InputError(f"<factorial> is read only of a whole number from 0 to {MAX_FACTORIAL}; write out its value")
    return Fraction(math.factorial(x.numerator))


def _power(base: Term, exponent: Term) -> Term:
    if isinstance(base, Fraction) and base in (0, 1) and isinstance(exponent, Fraction) and exponent > 0:
        return base
    return power(base, exponent)


def _arcsine(x: Term) -> Term:
    """The core language has asin and acos only strictly between −1 and 1."""
    return multiply(x, multiply(TWO, call("atan", ONE))) if x in (ONE, -ONE) else call("asin", x)


def _arccosine(x: Term) -> Term:
    return multiply(subtract(ONE, x), _arcsine(ONE)) if x in (ONE, -ONE) else call("acos", x)


def _logarithm_with_root(x: Term, shift: Fraction) -> Term:
    return call("log", add(x, _power(add(power(x, TWO), shift), HALF)))


def _arctanh(x: Term) -> Term:
    return multiply(HALF, call("log", divide(add(ONE, x), subtract(ONE, x))))


def _reciprocal_of(function: str, x: Term) -> Term:
    return divide(ONE, call(function, x))


def _of_reciprocal(function: str, x: Term) -> Value:
    return FUNCTIONS[function](divide(ONE, x))


def _extreme(function: str, *terms: Term) -> Term:
    return call(function, *terms) if len(terms) > 1 else terms[0]


LOGIC: dict[str, Callable[..., Truth]] = {
    "and": partial(joined, "and"),
    "or": partial(joined, "or"),
    "not": denied,
    "xor": _odd_number_of,
    "implies": lambda premise, conclusion: joined("or", denied(premise), conclusion),
}
FUNCTIONS: dict[str, Callable[..., Value]] = {
    "plus": lambda *terms: total(terms),
    "times": _product,
    "minus": lambda *terms: subtract(*terms) if len(terms) == 2 else negative(*terms),
    "divide": divide,
    "power": _power,
    "root": lambda *terms: _power(terms[-1], divide(ONE, terms[0]) if len(terms) == 2 else HALF),
    "ln": partial(call, "log"),
    "log": lambda *terms: divide(call("log", terms[-1]), call("log", terms[0] if len(terms) == 2 else Fraction(10))),
    "floor": _floor,
    "ceiling": _ceiling,
    "quotient": _quotient,
    "rem": lambda above, below: subtract(above, multiply(below, _quotient(above, below))),
    "factorial": _factorial,
    "min": partial(_extreme, "min"),
    "max": partial(_extreme, "max"),
    **{name: partial(call, name) for name in ("abs", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "sec": partial(_reciprocal_of, "cos"),
    "csc": partial(_reciprocal_of, "sin"),
    "cot": lambda x: divide(call("cos", x), call("sin", x)),
    "sech": partial(_reciprocal_of, "cosh"),
    "csch": partial(_reciprocal_of, "sinh"),
    "coth": partial(_reciprocal_of, "tanh"),
    "arcsin": _arcsine,
    "arccos": _arccosine,
    "arctan": partial(call, "atan"),
    "arcsinh": lambda x: _logarithm_with_root(x, ONE),
    "arccosh": lambda x: _logarithm_with_root(x, -ONE),
    "arctanh": _arctanh,
    "arcsec": partial(_of_reciprocal, "arccos"),
    "arccsc": partial(_of_reciprocal, "arcsin"),
    "arccot": partial(_of_reciprocal, "arctan"),
    "arcsech": partial(_of_reciprocal, "arccosh"),
    "arccsch": partial(_of_reciprocal, "arcsinh"),
    "arccoth": partial(_of_reciprocal, "arctanh"),
    "eq": partial(_in_turn, _equal),
    "neq": lambda left, right: denied(_equal(left, right)),
    **{name: partial(_in_turn, partial(compare, relation)) for name, relation in RELATIONS.items()},
}
