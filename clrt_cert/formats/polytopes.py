"""A model has no polytopes, but it has intervals whose ends depend on other names. This writes the one as the other.

The first name gets its range on the polytope, and each later one its range where the earlier ones have their values.
That is exact. The ranges come from Fourier–Motzkin elimination, in rational arithmetic.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import ZERO, Call, Name, Scalar
from clrt_cert.model.model import Span

from .conditions import Constraint
from .polynomials import Polynomial, constant, linear_expression, linear_range, polynomial

MAX_ROWS = 2000  # inequalities, at any stage of the elimination
ONE = Fraction(1)


class EmptySetError(InputError):
    """Some constraints contradict one another."""


class Row(NamedTuple):
    """A linear function is at most 0, or else `is_equation` and it is 0."""

    terms: Polynomial
    is_equation: bool = False


class Ends(NamedTuple):
    """A name is at least each of the `lows` and at most each of the `highs`. They are linear in the earlier names."""

    lows: list[Polynomial]
    highs: list[Polynomial]

    @property
    def span(self) -> Span | None:
        """This is the interval, if its ends are numbers."""
        low, high = (constant(side[0]) if len(side) == 1 else None for side in self)
        return None if low is None or high is None else (low, high)

    @property
    def has_kink(self) -> bool:
        """This tells whether an end is the greatest or the least of several. Such a set is hard to enclose tightly."""
        return len(self.lows) > 1 or len(self.highs) > 1

    @property
    def width(self) -> Fraction | None:
        """This is the distance between the ends, if it is a number."""
        return constant(_combined(self.highs[0], -ONE, self.lows[0])) if all(self) and not self.has_kink else None

    @property
    def expressions(self) -> list[Scalar]:
        """These are the lower and the upper end."""
        sides = ([_expression(terms) for terms in side] for side in self)
        return [Call(word, tuple(own)) if own[1:] else own[0] for word, own in zip(("max", "min"), sides, strict=True)]

    def constraints(self, name: str, place: str) -> list[Constraint]:
        """Return the ends as constraints on that name, but for those that are numbers."""
        sides = ((">=", self.lows), ("<=", self.highs))
        return [
            Constraint(Name(name), relation, _expression(end), place)
            for relation, side in sides
            for end in side
            if constant(end) is None
        ]


class Polytope(NamedTuple):
    """The names have values just where the `conditions` on other names hold. One that is unbounded lacks an end."""

    ends: dict[str, Ends]
    conditions: list[Constraint]
    box: dict[str, Span]  # around it, in the names whose ends use no others than these

    @property
    def has_kinks(self) -> bool:
        """This tells whether any name has a kink in an end."""
        return any(ends.has_kink for ends in self.ends.values())


def row_of(constraint: Constraint, known: Mapping[str, Fraction]) -> Row | None:
    """Return a constraint, if it is linear. A strict one is closed."""
    terms = polynomial(constraint.difference, known)
    is_linear = terms is not None and all(len(monomial) <= 1 for monomial in terms)
    return Row(terms, constraint.relation == "==") if terms is not None and is_linear else None


def polytope_of(rows: Iterable[Row], names: Sequence[str], place: str) -> Polytope:
    """Return the ends of each of those names in turn. Raise EmptySetError if the rows plainly have no solution."""
    rest = _distinct(rows, place)
    found: dict[str, Ends] = {}
    for name in reversed(names):
        found[name], rest = _eliminated(rest, name, place)
    ends = {}
    box: dict[str, Span] = {}
    for name in names:
        ends[name] = Ends(_deciding(found[name].lows, ONE, box), _deciding(found[name].highs, -ONE, box))
        lows, highs = ([span for one in side if (span := linear_range(one, box))] for side in ends[name])
        if lows and highs:
            box[name] = max(low for low, _ in lows), min(high for _, high in highs)
    conditions = [Constraint(_expression(row.terms), "==" if row.is_equation else "<=", ZERO, place) for row in rest]
    return Polytope(ends, conditions, box)


def straightened(rows: list[Row], names: Sequence[str], place: str, added: Callable[[str], str]) -> Polytope:
    """Return the same. But a slanted box has kinks, which it loses if some `added` names measure across its sides."""
    polytope = polytope_of(rows, names, place)
    normals = ([row.terms.get((name,), Fraction(0)) for name in names] for row in rows)
    directions = dict.fromkeys(tuple(one / next(filter(None, own)) for one in own) for own in normals if any(own))
    if not polytope.has_kinks or len(directions) != len(names):
        return polytope
    across = [added(f"{name}_across") for name in names]
    for new, direction in zip(across, directions, strict=True):
        terms: Polynomial = {(name,): factor for name, factor in zip(names, direction, strict=True) if factor}
        rows = [*rows, Row(terms | {(new,): -ONE}, is_equation=True)]
    return polytope_of(rows, [*across, *names], place)


def implies(premises: Iterable[Constraint], conclusion: Constraint, known: Mapping[str, Fraction]) -> bool:
    """Tell whether a linear constraint follows from the linear ones among the premises."""
    wanted = row_of(conclusion, known)
    if wanted is None:
        return False
    difference = "(difference)"  # which is no name
    rows = [row for premise in premises if (row := row_of(premise, known))]
    rows.append(Row(wanted.terms | {(difference,): -ONE}, is_equation=True))
    names = dict.fromkeys([difference, *(name for row in rows for monomial in row.terms for name in monomial)])
    try:
        lows, highs = polytope_of(rows, list(names), conclusion.place).ends[difference]
    except EmptySetError:
        return True
    is_at_most = any(terms.get((), 0) <= 0 for terms in highs)
    return is_at_most and (not wanted.is_equation or any(terms.get((), 0) >= 0 for terms in lows))


def _eliminated(rows: list[Row], name: str, place: str) -> tuple[Ends, list[Row]]:
    """Return the ends that the rows give a name, and the rows that say where it has a value."""
    others = [row for row in rows if (name,) not in row.terms]
    own = [(row, row.terms[(name,)]) for row in rows if (name,) in row.terms]
    edges = [_combined({}, -1 / factor, row.terms | {(name,): Fraction(0)}) for row, factor in own]
    for (row, _), value in zip(own, edges, strict=True):
        if row.is_equation:
            put_in = (Row(_combined(one.terms | {(name,): Fraction(0)}, by, value), one.is_equation) for one, by in own)
            return Ends([value], [value]), _distinct([*others, *put_in], place)
    lows = [edge for (_, factor), edge in zip(own, edges, strict=True) if factor < 0]
    highs = [edge for (_, factor), edge in zip(own, edges, strict=True) if factor > 0]
    if len(others) + len(lows) * len(highs) > MAX_ROWS:
        raise InputError(f"{place}: this polytope needs over {MAX_ROWS:,} inequalities; give a simpler one around it")
    pairs = (Row(_combined(low, -ONE, high)) for low in lows for high in highs)
    return Ends(lows, highs), _distinct([*others, *pairs], place)


def _distinct(rows: Iterable[Row], place: str) -> list[Row]:
    """Leave out the rows without names, and of parallel inequalities all but the tightest."""
    kept: dict[object, tuple[Fraction, Row]] = {}
    for row in rows:
        slopes = sorted((monomial, factor) for monomial, factor in row.terms.items() if monomial)
        offset = row.terms.get((), Fraction(0))
        if not slopes:
            if offset > 0 or (offset < 0 and row.is_equation):
                raise EmptySetError(f"{place}: these constraints contradict one another; correct one of them")
            continue
        scale = abs(slopes[0][1])
        key = (
            *((monomial, factor / scale) for monomial, factor in slopes),
            offset / scale if row.is_equation else None,
        )
        if key not in kept or kept[key][0] < offset / scale:
            kept[key] = offset / scale, row
    return [row for _, row in kept.values()]


def _deciding(bounds: list[Polynomial], sign: Fraction, box: Mapping[str, Span]) -> list[Polynomial]:
    """Leave out each bound that another makes needless throughout the box. The sign is 1 for lower bounds."""
    kept = list(bounds)
    for bound in bounds:
        leads = (_combined({}, sign, _combined(other, -ONE, bound)) for other in kept if other is not bound)
        if any((span := linear_range(lead, box)) and span[0] >= 0 for lead in leads):
            kept = [other for other in kept if other is not bound]
    return kept


def _combined(first: Polynomial, factor: Fraction, second: Polynomial) -> Polynomial:
    """Return the first plus a multiple of the second."""
    sums = {monomial: first.get(monomial, 0) + factor * second.get(monomial, 0) for monomial in [*first, *second]}
    return {monomial: value for monomial, value in sums.items() if value}


def _expression(terms: Polynomial) -> Scalar:
    slopes = {monomial[0]: factor for monomial, factor in terms.items() if monomial}
    return linear_expression(terms.get((), Fraction(0)), slopes)
