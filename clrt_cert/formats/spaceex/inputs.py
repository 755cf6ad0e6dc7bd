"""A SpaceEx variable that has no flow and is not constant is an output or an input.

The invariant defines an output, and bounds an input.
"""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from functools import partial

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Bracketed, Name, Scalar, decimal, names_in, ratio, rational
from clrt_cert.formats.bounds import NameBounds
from clrt_cert.formats.conditions import Constraint, replaced
from clrt_cert.formats.polynomials import between, is_decimal
from clrt_cert.formats.polytopes import Polytope, row_of, straightened
from clrt_cert.model.model import Span

from .network import Network


def split_outputs(free: set[str], invariants: list[Constraint]) -> tuple[dict[str, Scalar], list[Constraint]]:
    """Return the free variables that the invariant defines, as in y == 2*x, and the rest of the invariant."""
    outputs: dict[str, Scalar] = {}
    rest = invariants
    while found := _defined_by_states(free, rest) or _single_values(free, rest) or _defined_by_inputs(free, rest):
        outputs = {name: replaced(expression, found, rest[0].place) for name, expression in outputs.items()} | found
        free = free - found.keys()
        rest = [part.replaced(found) for part in rest]
        rest = [part for part in rest if part.relation != "==" or not _same(part.left, part.right)]
    return outputs, rest


def _equations(free: set[str], invariants: list[Constraint]) -> list[tuple[str, Scalar]]:
    """List each free variable that is alone on one side of an equation, with the other side."""
    equations = [part for part in invariants if part.relation == "=="]
    readings = [sides for part in equations for sides in ((part.left, part.right), (part.right, part.left))]
    return [(side.symbol, other) for side, other in readings if isinstance(side, Name) and side.symbol in free]


def _defined_by_states(free: set[str], invariants: list[Constraint]) -> dict[str, Scalar]:
    found: dict[str, Scalar] = {}
    for name, expression in _equations(free, invariants):
        if free.isdisjoint(names_in(expression)):
            found.setdefault(name, expression)
    return found


def _single_values(free: set[str], invariants: list[Constraint]) -> dict[str, Scalar]:
    points = NameBounds([part for part in invariants if part.names and free.issuperset(part.names)]).points
    return {name: decimal(value) if is_decimal(value) else ratio(value) for name, value in points.items()}


def _defined_by_inputs(free: set[str], invariants: list[Constraint]) -> dict[str, Scalar]:
    """Find equations such as y == x + u. None of the expressions uses one of the names that they define."""
    found: dict[str, Scalar] = {}
    used: set[str] = set()
    for name, expression in _equations(free, invariants):
        names = set(names_in(expression))
        if name not in found and name not in used and names.isdisjoint([name, *found]):
            found[name] = expression
            used |= names
    return found


def _same(left: Scalar, right: Scalar) -> bool:
    return left in (right, Bracketed("(", (right,))) or right == Bracketed("(", (left,))


def as_signals(polytope: Polytope, network: Network, place: str) -> tuple[dict[str, Scalar], list[Constraint]]:
    """Write the names of a bounded polytope with inputs that range over a box. Return their values, and that box.

    A name whose ends are numbers is such an input itself.
    """
    values: dict[str, Scalar] = {}
    box: dict[str, Span] = {}
    for name, ends in polytope.ends.items():
        low, high = (replaced(end, values, place) for end in ends.expressions)
        if ends.span:
            box[name] = ends.span
        elif ends.width == 0:
            values[name] = low
        else:
            choice = network.added(f"{name}_choice", place)
            box[choice] = Fraction(0), ends.width or Fraction(1)
            values[name] = low + Name(choice) if ends.width else between(low, high, Name(choice))
    limits = []
    for name, (least, most) in box.items():
        limits += [
            Constraint(Name(name), ">=", rational(least), place),
            Constraint(Name(name), "<=", rational(most), place),
        ]
    return values, limits


def untied(
    free: Sequence[str], invariants: list[Constraint], known: Mapping[str, Fraction], network: Network
) -> tuple[dict[str, Scalar], list[Constraint]]:
    """Replace the inputs that linear constraints tie to others or to states. Return their values, and the invariant.

    Any that are unbounded stay as they are, for `input_box` to refuse.
    """
    limits = [part for part in invariants if any(name in free for name in part.names)]
    rows, tied = NameBounds(limits, known).tied_rows(free)
    of_tied = [part for part in limits if any(name in tied for name in part.names)]
    if not tied or not all(row_of(part, known) for part in of_tied):
        return {}, invariants
    place = of_tied[0].place
    polytope = straightened(rows, tied, place, partial(network.added, place=place))
    if not all(map(all, polytope.ends.values())):
        return {}, invariants
    values, box = as_signals(polytope, network, place)
    return values, [*(part for part in invariants if part not in of_tied), *polytope.conditions, *box]


def input_box(
    free: Mapping[str, str], used: Collection[str], invariants: list[Constraint], constants: Mapping[str, Fraction]
) -> dict[str, Span]:
    """Return the interval of each input that is used. `free` gives the place of every free variable that is no output.

    Only the invariant bounds a signal: 'initially' speaks of one instant.
    """
    limits = [part for part in invariants if any(name in free for name in part.names)]
    for limit in limits:
        _require_constant_bound(limit, free, constants)
    bounds = NameBounds(limits, constants)
    if bounds.rest:
        limit = bounds.rest[0]
        name = next(name for name in limit.names if name in free)
        raise InputError(
            f"{limit.place}: with {limit} the inputs do not range over a bounded polytope; "
            f"give each input bounds of its own, as in -1 <= {name} <= 1"
        )
    box = bounds.box
    for name, place in free.items():
        if name in used and name not in box:
            raise _unbounded(name, place, bounds)
    return {name: box[name] for name in free if name in used}


def _require_constant_bound(limit: Constraint, free: Collection[str], constants: Collection[str]) -> None:
    if others := [name for name in limit.names if name not in free and name not in constants]:
        name = next(name for name in limit.names if name in free)
        raise InputError(
            f"{limit.place}: {limit} ties the input {name} to {others[0]}, which has no single, constant value; "
            f"bound {name} by numbers or by constants with one value in 'initially', and scale it in the flow"
        )


def _unbounded(name: str, declared_at: str, bounds: NameBounds) -> InputError:
    end = bounds.lower.get(name) or bounds.upper.get(name)
    lacks = "upper bound" if name in bounds.lower else "lower bound" if name in bounds.upper else "bounds"
    return InputError(
        f"{end.source.place if end else declared_at}: {name} has no flow, so it is an input that varies over time, "
        f"but the invariant gives it no {lacks} ('initially' bounds it only at the start); bound it there, as in "
        f'-1 <= {name} <= 1, or if it is constant declare it dynamics="const" in the outermost component that has it'
    )
