"""This module reads parameters, inputs and initial values: numbers, intervals, and expressions in one another."""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Name, Number, Scalar
from clrt_cert.expressions.scope import Scope
from clrt_cert.expressions.values import as_constant
from clrt_cert.model.constants import enclosure, rational_value, read_constant, surely_at_most, write_constant
from clrt_cert.model.model import Model, Span, SymbolicSpan


def is_list(value: Any) -> bool:
    """Tell whether the value is a list, a tuple or a numpy array."""
    return isinstance(value, Sequence) and not isinstance(value, str) or getattr(value, "ndim", 0) > 0


def two_ends(value: Any, place: str) -> tuple[Any, Any]:
    """Return the two entries of [low, high], or one value twice."""
    if not is_list(value):
        return value, value
    if len(value) != 2:
        hint = "; a decimal takes a point, not a comma" if len(value) > 2 else ""
        raise InputError(f"{place}: an interval is [low, high], but this has {len(value)} entries{hint}")
    return value[0], value[1]


def reversed_interval(low: Scalar | str, high: Scalar | str, place: str) -> InputError:
    """Return the error for an interval whose upper end comes first."""
    return InputError(f"{place}: the interval [{low:.60}, {high:.60}] is reversed; the lower end comes first")


def read_parameters(given: Mapping[str, Any]) -> dict[str, Span | SymbolicSpan]:
    """Read the parameters, which may use one another in any order."""
    ends = {name: _ends(value, given, f"[parameters] {name}") for name, value in given.items()}
    try:
        order = Scope(named=ends).needs(map(Name, given))
    except InputError as error:
        raise InputError(f"[parameters]: {error}") from None
    found: dict[str, Span | SymbolicSpan] = {}
    uncertain: list[str] = []
    constants: dict[str, Fraction] = {}
    derived: dict[str, tuple[Scalar, ...]] = {}
    for name in order:
        value = found[name] = _quantity(ends[name], Scope(uncertain, constants, derived), f"[parameters] {name}")
        if isinstance(value, SymbolicSpan) and len(value.ends) == 1:
            derived[name] = value.ends
        elif not isinstance(value, SymbolicSpan) and value[0] == value[1]:
            constants[name] = value[0]
        else:
            uncertain.append(name)
    return {name: found[name] for name in given}


def read_input(name: str, value: Any, scope: Scope) -> Span:
    """Read the bounds of an input, which are constants."""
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


def read_start(value: Any, model: Model, place: str) -> Span | SymbolicSpan:
    """Read an initial value. It may use the parameters, the definitions and the other initial values."""
    ends = _ends(value, model.names, place)
    used = {name for end in ends for name in model.scope.free_names(end)}
    if "t" in used and "t" not in model.states:
        raise InputError(f"{place}: an initial value cannot use the time t; write the start time in its place")
    if inputs := used & model.inputs.keys():
        raise InputError(f"{place}: an initial value cannot use the input {min(inputs)}; give it an interval instead")
    if networks := used & model.networks.keys():
        raise InputError(
            f"{place}: an initial value cannot call {min(networks)}; start at 0, and add a jump with at = 0"
        )
    return _quantity(ends, model.scope, place)


def middle_of(model: Model) -> list[Fraction]:
    """Return the coordinates of the middle of the initial set, for the scope of the initial values."""
    middles = {name: (low + high) / 2 for name, (low, high) in model.box.items()}
    middles |= model.ball.center if model.ball else {}
    return [middles.get(name, Fraction(0)) for name in model.states]


def confirm_formulas(model: Model) -> None:
    """Confirm that, in the middle of the initial set, each formula is defined and has its lower end first."""
    middle = middle_of(model)
    for name, formula in (model.parameters | model.initial).items():
        if not isinstance(formula, SymbolicSpan):
            continue
        place = f"[{'parameters' if name in model.parameters else 'initial'}] {name}"
        try:
            enclosures = [enclosure(end, model.start_scope, middle) for end in formula.ends]
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        of_lower_end = enclosures[0]
        of_upper_end = enclosures[-1]
        if of_lower_end is None or of_upper_end is None:
            raise InputError(f"{place}: {', '.join(map(str, formula.ends))!r:.60} is undefined or too large")
        if min(of_lower_end) > max(of_upper_end):
            raise reversed_interval(formula.ends[0], formula.ends[1], place)


def _ends(value: Any, names: Collection[str], place: str) -> tuple[Scalar, ...]:
    """Two ends that are alike, but for the spelling of their numbers, are one value."""
    if not is_list(value):
        return (as_constant(value, names, place),)
    low, high = (as_constant(end, names, place) for end in two_ends(value, place))
    return (low,) if _form(low) == _form(high) else (low, high)


def _form(expression: Scalar) -> list[Fraction | tuple[str, int]]:
    return [
        node.value if isinstance(node, Number) else (node.symbol, len(node.operands)) for node in expression.nodes()
    ]


def _quantity(ends: tuple[Scalar, ...], scope: Scope, place: str) -> Span | SymbolicSpan:
    values = [rational_value(end, scope, place) for end in ends]
    low = values[0]
    high = values[-1]
    if low is None or high is None:
        return SymbolicSpan(ends)
    if low > high:
        raise reversed_interval(write_constant(low), write_constant(high), place)
    return low, high
