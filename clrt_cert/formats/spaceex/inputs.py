"""SpaceEx variables that have no flow and are not constant. The invariant defines an output, and bounds an input."""

from collections.abc import Collection, Mapping
from fractions import Fraction

from clrt_cert.errors import InputError
from clrt_cert.expressions.decimals import write_decimal
from clrt_cert.formats.bounds import Bounds
from clrt_cert.formats.conditions import Comparison, replaced
from clrt_cert.formats.polynomials import is_decimal, names_in
from clrt_cert.model.model import Span


def split_outputs(free: set[str], invariants: list[Comparison]) -> tuple[dict[str, str], list[Comparison]]:
    """The free variables that the invariant defines, as in y == 2*x, and the rest of the invariant."""
    outputs, rest = dict[str, str](), invariants
    while found := _defined_by_states(free, rest) or _single_values(free, rest) or _defined_by_inputs(free, rest):
        outputs = {name: replaced(text, found, rest[0].place) for name, text in outputs.items()} | found
        free = free - found.keys()
        rest = [part.replaced(found) for part in rest]
        rest = [part for part in rest if part.relation != "==" or not _same(part.left, part.right)]
    return outputs, rest


def _equations(free: set[str], invariants: list[Comparison]) -> list[tuple[str, str]]:
    """Each free variable that is alone on one side of an equation, with the other side."""
    equations = [part for part in invariants if part.relation == "=="]
    readings = [sides for part in equations for sides in ((part.left, part.right), (part.right, part.left))]
    return [(name, text) for name, text in readings if name in free]


def _defined_by_states(free: set[str], invariants: list[Comparison]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, text in _equations(free, invariants):
        if free.isdisjoint(names_in(text)):
            found.setdefault(name, text)
    return found


def _single_values(free: set[str], invariants: list[Comparison]) -> dict[str, str]:
    points = Bounds([part for part in invariants if part.names and free.issuperset(part.names)]).points
    return {name: write_decimal(value) if is_decimal(value) else str(value) for name, value in points.items()}


def _defined_by_inputs(free: set[str], invariants: list[Comparison]) -> dict[str, str]:
    """As in y == x + u. None of the expressions uses one of the names that they define."""
    found: dict[str, str] = {}
    used: set[str] = set()
    for name, text in _equations(free, invariants):
        names = set(names_in(text))
        if name not in found and name not in used and names.isdisjoint([name, *found]):
            found[name] = text
            used |= names
    return found


def _same(left: str, right: str) -> bool:
    return left in (right, f"({right})") or right == f"({left})"


def input_box(
    free: Mapping[str, str], used: Collection[str], invariants: list[Comparison], constants: Mapping[str, Fraction]
) -> dict[str, Span]:
    """The interval of each input that is used. `free` gives the place of every free variable that is no output.

    Only the invariant bounds a signal: 'initially' speaks of one instant.
    """
    limits = [part for part in invariants if any(name in free for name in part.names)]
    for limit in limits:
        _require_constant_bound(limit, free, constants)
    bounds = Bounds(limits, constants)
    if bounds.rest:
        limit = bounds.rest[0]
        name = next(name for name in limit.names if name in free)
        raise InputError(
            f"{limit.place}: with {limit} the inputs do not range over a box with rational ends; "
            f"give each input bounds of its own, as in -1 <= {name} <= 1"
        )
    box = bounds.box
    for name, place in free.items():
        if name in used and name not in box:
            raise _unbounded(name, place, bounds)
    return {name: box[name] for name in free if name in used}


def _require_constant_bound(limit: Comparison, free: Collection[str], constants: Collection[str]) -> None:
    if others := [name for name in limit.names if name not in free and name not in constants]:
        name = next(name for name in limit.names if name in free)
        raise InputError(
            f"{limit.place}: {limit} ties the input {name} to {others[0]}, which has no single, constant value; "
            f"bound {name} by numbers or by constants with one value in 'initially', and scale it in the flow"
        )


def _unbounded(name: str, declared_at: str, bounds: Bounds) -> InputError:
    end = bounds.lower.get(name) or bounds.upper.get(name)
    lacks = "upper bound" if name in bounds.lower else "lower bound" if name in bounds.upper else "bounds"
    return InputError(
        f"{end.source.place if end else declared_at}: {name} has no flow, so it is an input that varies over time, "
        f"but the invariant gives it no {lacks} ('initially' bounds it only at the start); bound it there, as in "
        f'-1 <= {name} <= 1, or if it is constant declare it dynamics="const" in the outermost component that has it'
    )
