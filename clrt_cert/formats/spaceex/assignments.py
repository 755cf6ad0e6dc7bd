"""A SpaceEx assignment, which relates the values before and after a jump, as a reset."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from clrt_cert.errors import InputError
from clrt_cert.formats.conditions import Comparison
from clrt_cert.formats.polynomials import constant, names_in, polynomial
from clrt_cert.formats.tokens import bracketed, free_name
from clrt_cert.model.model import Span

from .network import Network

MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}


@dataclass
class Reset:
    """It exists only where the `conditions` hold. `signals` are the values that it may choose."""

    values: dict[str, str] = field(default_factory=dict)
    conditions: list[Comparison] = field(default_factory=list)
    signals: dict[str, Span] = field(default_factory=dict)


def read_reset(
    assignment: list[Comparison], network: Network, variables: Collection[str], known: Mapping[str, Fraction]
) -> Reset:
    """What it says of an input or an output is left out: that takes any value that the next invariant allows."""
    by_name: dict[str, list[Comparison]] = {}
    for part in (_explicit(part, network) for part in assignment):
        name = part.left.removesuffix("'")
        if name in network.constants and (part.relation, part.right) != ("==", name):
            raise InputError(
                f"{part.place}: {name} is assigned but is declared const; "
                f'declare it dynamics="any", with the flow {name}\' == 0'
            )
        if name in variables:
            by_name.setdefault(name, []).append(part)
    reset = Reset()
    for name, parts in by_name.items():
        equation = next((part for part in parts if part.relation == "=="), None)
        if equation is None:
            reset.values[name] = _choice(name, parts, reset, network, known)
            continue
        others = [part for part in parts if part.right != equation.right]
        reset.conditions += [Comparison(equation.right, part.relation, part.right, part.place) for part in others]
        if equation.right != name:
            reset.values[name] = equation.right
    return reset


def _explicit(part: Comparison, network: Network) -> Comparison:
    """With the new value alone on the left. A strict bound includes its end."""
    closed = part.closed
    if "'" in closed.right:
        closed = Comparison(closed.right, MIRRORED[closed.relation], closed.left, part.place)
    if not closed.left.endswith("'") or closed.left[:-1] not in network.declared or "'" in closed.right:
        raise InputError(
            f"{part.place}: the assignment {part} does not give one new value; "
            "write x := an expression, or bounds such as 0 <= x' <= 1, and move conditions to the guard"
        )
    return closed


def _choice(name: str, bounds: list[Comparison], reset: Reset, network: Network, known: Mapping[str, Fraction]) -> str:
    """Any value between the bounds. Adds the signal that chooses it to the reset."""
    place = bounds[0].place
    lows, highs = ([part.right for part in bounds if part.relation == relation] for relation in (">=", "<="))
    if not lows or not highs:
        raise InputError(
            f"{place}: the assignment {bounds[0]} bounds {name}' on one side only; give both, as in 0 <= {name}' <= 1"
        )
    low = lows[0] if len(lows) == 1 else f"max({', '.join(lows)})"
    high = highs[0] if len(highs) == 1 else f"min({', '.join(highs)})"
    signal = free_name(f"{name}_choice", {*network.declared, *reset.signals})
    difference = f"{high} - {bracketed(low)}"
    width = constant(polynomial(difference, known, place))
    if width is None or width < 0:
        reset.conditions.append(Comparison(low, "<=", high, place))
        reset.signals[signal] = (Fraction(0), Fraction(1))
        return f"{low} + ({difference})*{signal}"
    if not names_in(low) and (start := constant(polynomial(low, {}, place))) is not None:
        reset.signals[signal] = (start, start + width)
        return signal
    reset.signals[signal] = (Fraction(0), width)
    return f"{low} + {signal}"
