"""The parameters, inputs and initial values of a model: numbers, intervals, and expressions in one another."""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.decimals import read_decimal
from clrt_cert.expressions.scope import Scope
from clrt_cert.expressions.syntax import TOKEN, Node, parse_expression
from clrt_cert.model.constants import (
    constant_text,
    enclosure,
    is_literal,
    rational_value,
    read_constant,
    surely_at_most,
    write_constant,
)
from clrt_cert.model.model import Formula, Model, Span


def is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str) or getattr(value, "ndim", 0) > 0


def two_ends(value: Any, place: str) -> tuple[Any, Any]:
    """Of [low, high], or of one value."""
    if not is_list(value):
        return value, value
    if len(value) != 2:
        hint = "; a decimal takes a point, not a comma" if len(value) > 2 else ""
        raise InputError(f"{place}: an interval is [low, high], but this has {len(value)} entries{hint}")
    return value[0], value[1]


def reversed_interval(low: str, high: str, place: str) -> InputError:
    return InputError(f"{place}: the interval [{low:.60}, {high:.60}] is reversed; the lower end comes first")


def read_parameters(given: Mapping[str, Any]) -> dict[str, Span | Formula]:
    """Each may use the others, in any order."""
    texts = {name: _texts(value, f"[parameters] {name}") for name, value in given.items()}
    trees = {name: _trees(ends, given, f"[parameters] {name}") for name, ends in texts.items()}
    try:
        order = Scope(named=trees).needs(Node("name", (), name) for name in given)
    except InputError as error:
        raise InputError(f"[parameters]: {error}") from None
    found: dict[str, Span | Formula] = {}
    uncertain, constants, derived = list[str](), dict[str, Fraction](), dict[str, tuple[Node, ...]]()
    for name in order:
        scope = Scope(uncertain, constants, derived)
        found[name] = value = _quantity(texts[name], trees[name], scope, f"[parameters] {name}")
        if isinstance(value, Formula) and len(value.ends) == 1:
            derived[name] = trees[name]
        elif not isinstance(value, Formula) and value[0] == value[1]:
            constants[name] = value[0]
        else:
            uncertain.append(name)
    return {name: found[name] for name in given}


def read_input(name: str, value: Any, scope: Scope) -> Span:
    """Its bounds are constants."""
    place = f"[inputs] {name}"
    if name == "pi":
        raise InputError(f"{place}: this name is a constant; rename it")
    if not is_list(value):
        hint = "one value belongs in [parameters], and a known function of t in [definitions]"
        raise InputError(f"{place}: expected its bounds, [low, high]; {hint}")
    low, high = (read_constant(end, place, scope) for end in two_ends(value, place))
    if not surely_at_most(low, high):
        raise reversed_interval(write_constant(low), write_constant(high), place)
    return low, high


def read_start(value: Any, model: Model, place: str) -> Span | Formula:
    """An initial value may use the parameters, the definitions and the other initial values."""
    texts = _texts(value, place)
    trees = _trees(texts, model.names, place)
    if "t" not in model.states and any("t" in model.scope.free_names(tree) for tree in trees):
        raise InputError(f"{place}: an initial value cannot use the time t; write the start time in its place")
    if used := [name for tree in trees for name in model.scope.free_names(tree) if name in model.inputs]:
        raise InputError(f"{place}: an initial value cannot use the input {min(used)}; give it an interval instead")
    return _quantity(texts, trees, model.scope, place)


def confirm_formulas(model: Model) -> None:
    """In the middle of the initial set, each formula is defined and each interval has its lower end first."""
    middles = {name: (low + high) / 2 for name, (low, high) in model.box.items()}
    middles |= model.ball.center if model.ball else {}
    middle, scope = [middles.get(name, Fraction(0)) for name in model.states], model.start_scope
    for name, formula in (model.parameters | model.initial).items():
        if isinstance(formula, Formula):
            place = f"[{'parameters' if name in model.parameters else 'initial'}] {name}"
            try:
                ends = [enclosure(tree, scope, middle) for tree in scope.named[name]]
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            if ends[0] is None or ends[-1] is None:
                raise InputError(f"{place}: {', '.join(formula.ends)!r:.60} is undefined or too large")
            if ends[0][0] > ends[-1][1]:
                raise reversed_interval(formula.ends[0], formula.ends[1], place)


def _texts(value: Any, place: str) -> tuple[str, ...]:
    """Two ends that are written alike are one value."""
    low, high = (constant_text(end, place) for end in two_ends(value, place))
    return (low,) if _words(low, place) == _words(high, place) else (low, high)


def _words(text: str, place: str) -> list[Any]:
    return [read_decimal(word[0], place) if word["number"] else word[0] for word in TOKEN.finditer(text)]


def _trees(texts: tuple[str, ...], names: Collection[str], place: str) -> tuple[Node, ...]:
    return tuple(parse_expression(text, names, place) for text in texts)


def _quantity(texts: tuple[str, ...], trees: tuple[Node, ...], scope: Scope, place: str) -> Span | Formula:
    values = [
        Fraction(text) if is_literal(text) else rational_value(tree, scope, place)
        for text, tree in zip(texts, trees, strict=True)
    ]
    low, high = values[0], values[-1]
    if low is None or high is None:
        return Formula(texts)
    if low > high:
        raise reversed_interval(write_constant(low), write_constant(high), place)
    return low, high
