"""SpaceEx's scenario phaver keeps strict inequalities, and its others read < as <=.

A model keeps those of its guards and properties, and closes all others.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from clrt_cert.formats.conditions import Constraint, ConstraintFormula, ConstraintGroup, constraints_in
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.polynomials import polynomial
from clrt_cert.formats.text_files import Text

from .network import Network


def note_strict_bounds(network: Network, initially: Text) -> None:
    """Note the first strict bound that the model closes. With one, the scenario phaver has fewer runs."""
    formulas: list[ConstraintFormula] = []
    for instance in network.instances:
        formulas += [formula for location in instance.locations for formula in (location.invariant, location.flow)]
        formulas += [transition.assignment for transition in instance.transitions]
    places = [part.place for formula in formulas for part in constraints_in(formula) if part.strict]
    if not {"<", ">"}.isdisjoint(network.reader(initially).tokens):
        places.append(initially.place)
    if places:
        network.notes.add(
            "strict bound",
            f"at {places[0]}, a strict bound is read as including its end, which SpaceEx's scenario phaver leaves out. "
            "A counterexample that uses the end is none there.",
        )


def guard_at_edges(
    guard: ConstraintFormula,
    invariant: Sequence[Constraint],
    known: Mapping[str, Fraction],
    is_exact: bool,
    notes: Notes,
) -> ConstraintFormula:
    """Return the guard as the scenario reads it, where that decides whether the jump can happen.

    An example is the guard x > 1 in the invariant x <= 1.
    """
    if isinstance(guard, ConstraintGroup):
        parts = (guard_at_edges(part, invariant, known, is_exact, notes) for part in guard.parts)
        return ConstraintGroup(guard.kind, tuple(parts))
    if not guard.strict or not any(_only_touches(guard, limit, known) for limit in invariant):
        return guard
    opening = f"at {guard.place}, the guard {guard} only touches the edge of an invariant"
    if is_exact:
        outcome = "so it never holds, as in SpaceEx's scenario phaver. The other scenarios would read it as"
        notes.add("strict guard", f"{opening}, {outcome} {guard.closed}; write that if the jump should happen.")
        return guard
    notes.add("strict guard", f"{opening}. It is read as {guard.closed}, as in all of SpaceEx's scenarios but phaver.")
    return guard.closed


def _only_touches(guard: Constraint, limit: Constraint, known: Mapping[str, Fraction]) -> bool:
    """Tell whether the two have the same edge, and hold on opposite sides of it."""
    own = polynomial(guard.difference, known)
    other = polynomial(limit.difference, known)
    if not own or not other or own.keys() != other.keys() or not any(own):
        return False
    ratios = {own[monomial] / other[monomial] for monomial in own}
    return len(ratios) == 1 and (limit.relation == "==" or ratios.pop() < 0)
