"""A SpaceEx assignment relates the values before and after a jump. This module turns one into a reset."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Bracketed, Call, Name, Scalar, bracketed, names_in
from clrt_cert.formats.conditions import Constraint
from clrt_cert.formats.polynomials import constant, polynomial
from clrt_cert.formats.tokens import free_name
from clrt_cert.model.model import Span

from .formulas import has_prime, primed_name
from .network import Network

MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}


@dataclass
class Assignment:
    """The variables get these `values`, which exist only where the `conditions` hold and may use the `signals`."""

    values: dict[str, Scalar] = field(default_factory=dict)
    conditions: list[Constraint] = field(default_factory=list)
    signals: dict[str, Span] = field(default_factory=dict)


def read_reset(
    assignment: list[Constraint], network: Network, variables: Collection[str], known: Mapping[str, Fraction]
) -> Assignment:
    """Solve the constraints for the new values.

    What they say of an input or an output is left out: that takes any value that the next invariant allows.
    """
    by_name: dict[str, list[Constraint]] = {}
    for name, part in (_explicit(part, network) for part in assignment):
        if name in network.constants and (part.relation, part.right) != ("==", Name(name)):
            raise InputError(
                f"{part.place}: {name} is assigned but is declared const; "
                f'declare it dynamics="any", with the flow {name}\' == 0'
            )
        if name in variables:
            by_name.setdefault(name, []).append(part)
    reset = Assignment()
    for name, parts in by_name.items():
        equation = next((part for part in parts if part.relation == "=="), None)
        if equation is None:
            reset.values[name] = _choice(name, parts, reset, network, known)
            continue
        others = [part for part in parts if part.right != equation.right]
        reset.conditions += [Constraint(equation.right, part.relation, part.right, part.place) for part in others]
        if equation.right != Name(name):
            reset.values[name] = equation.right
    return reset


def _explicit(part: Constraint, network: Network) -> tuple[str, Constraint]:
    """Return the assigned name, and the constraint with its new value alone on the left. A strict bound is closed."""
    closed = part.closed
    if has_prime(closed.right):
        closed = Constraint(closed.right, MIRRORED[closed.relation], closed.left, part.place)
    name = primed_name(closed.left)
    if name is None or name not in network.declared or has_prime(closed.right):
        raise InputError(
            f"{part.place}: the assignment {part} does not give one new value; "
            "write x := an expression, or bounds such as 0 <= x' <= 1, and move conditions to the guard"
        )
    return name, closed


def _choice(
    name: str, bounds: list[Constraint], reset: Assignment, network: Network, known: Mapping[str, Fraction]
) -> Scalar:
    """Return an expression for any value between the bounds, and add the signal that chooses it to the reset."""
    place = bounds[0].place
    lows, highs = ([part.right for part in bounds if part.relation == relation] for relation in (">=", "<="))
    if not lows or not highs:
        raise InputError(
            f"{place}: the assignment {bounds[0]} bounds {name}' on one side only; give both, as in 0 <= {name}' <= 1"
        )
    low = lows[0] if len(lows) == 1 else Call("max", tuple(lows))
    high = highs[0] if len(highs) == 1 else Call("min", tuple(highs))
    signal = free_name(f"{name}_choice", {*network.declared, *reset.signals})
    difference = high - bracketed(low)
    width = constant(polynomial(difference, known))
    if width is None or width < 0:
        reset.conditions.append(Constraint(low, "<=", high, place))
        reset.signals[signal] = (Fraction(0), Fraction(1))
        return low + Bracketed("(", (difference,)) * Name(signal)
    if not names_in(low) and (start := constant(polynomial(low, {}))) is not None:
        reset.signals[signal] = (start, start + width)
        return Name(signal)
    reset.signals[signal] = (Fraction(0), width)
    return low + Name(signal)
