"""This module reads a conjunction of constraints as an initial set: a polytope, perhaps times one ellipsoid."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import isqrt, lcm
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Scalar
from clrt_cert.model.model import Span

from .conditions import Constraint
from .polynomials import Polynomial, is_decimal, linear_range, polynomial
from .polytopes import EmptySetError, Row, polytope_of, row_of

Start = Span | Scalar | list[Scalar]  # an interval, a value in terms of other names, or two such ends


@dataclass(frozen=True)
class _End:
    value: Fraction
    source: Constraint


def holds(constraint: Constraint, span: Span | None) -> bool:
    """Tell whether the constraint holds wherever its difference is in the span."""
    if span is None or constraint.relation == "==":
        return span is not None and not any(span)
    _, highest = span
    return highest < 0 if constraint.strict else highest <= 0


class NameBounds:
    """These are the bounds that constraints put on single names. A strict bound is closed, as in SpaceEx.

    `points` has the names with one value, starting with the `values` that are known beforehand. `rest` has the
    constraints that are no such bounds and that do not follow from them.
    """

    def __init__(self, constraints: list[Constraint], values: Mapping[str, Fraction] | None = None) -> None:
        self.lower: dict[str, _End] = {}
        self.upper: dict[str, _End] = {}
        self.points = dict(values or {})
        self.rest = constraints
        while True:  # a name that gets one value can turn another constraint into a bound
            known = len(self.points)
            self.rest = [constraint for constraint in self.rest if not self._absorb(constraint)]
            if len(self.points) == known:
                break
        box = self.box
        self.rest = [part for part in self.rest if not holds(part, linear_range(self.terms(part), box))]

    @property
    def box(self) -> dict[str, Span]:
        """This gives the interval of each name that has both bounds."""
        return {name: (low.value, self.upper[name].value) for name, low in self.lower.items() if name in self.upper}

    def terms(self, constraint: Constraint) -> Polynomial | None:
        """Return the constraint's difference as a polynomial, with the known values put in."""
        return polynomial(constraint.difference, self.points)

    def span(self, name: str, place: str, entry: str = "initially") -> Span:
        """Return the interval of a name, which must have two ends. `entry` is what the file calls the set."""
        if name not in self.lower or name not in self.upper:
            raise _unbounded(name, name in self.lower, name in self.upper, place, entry)
        return self.lower[name].value, self.upper[name].value

    def tied_rows(self, names: Sequence[str]) -> tuple[list[Row], list[str]]:
        """Return the linear constraints of the `rest` with the bounds on their names, and those of the names."""
        rows = [row for part in self.rest if (row := row_of(part, self.points))]
        used = {name for row in rows for monomial in row.terms for name in monomial}
        tied = [name for name in names if name in used]
        ends = [side[name].source for name in tied for side in (self.lower, self.upper) if name in side]
        return [*rows, *(row for end in ends if (row := row_of(end, self.points)))], tied

    def tied_starts(
        self, constants: Collection[str], states: Collection[str], place: str, entry: str = "initially"
    ) -> tuple[dict[str, Start], list[Constraint]]:
        """Return the initial values of the constants and the states that linear constraints tie to one another.

        A constant depends only on constants. Names with bounds of their own come first, and any others are dropped.
        Where ends would have a kink, the result has an interval around them, and the constraints that cut it.
        """
        box = self.box
        names = dict.fromkeys(name for part in self.rest for name in part.names)
        own = [name for name in states if name in names and name not in constants]
        wanted = [*(name for name in names if name in constants), *sorted(own, key=lambda name: name not in box)]
        polytope = polytope_of(*self.tied_rows([*wanted, *(name for name in names if name not in wanted)]), place)
        starts: dict[str, Start] = {}
        cuts: list[Constraint] = []
        for name, ends in ((name, polytope.ends[name]) for name in wanted if name in polytope.ends):
            if not all(ends):
                raise _unbounded(name, bool(ends.lows), bool(ends.highs), place, entry)
            if ends.has_kink:
                starts[name] = polytope.box[name]
                cuts += ends.constraints(name, place)
            else:
                starts[name] = ends.span or (ends.expressions[0] if ends.width == 0 else ends.expressions)
        return starts, cuts

    def _absorb(self, constraint: Constraint) -> bool:
        """Record the constraint if it bounds one name or none, and say whether it did."""
        terms = self.terms(constraint)
        monomials = [names for names in terms or () if names]
        if terms is None or len(monomials) > 1 or any(len(names) > 1 for names in monomials):
            return False
        if monomials:
            (name,) = monomials[0]
            factor = terms[(name,)]
            self._tighten(name, _End(-terms.get((), Fraction(0)) / factor, constraint), is_upper=factor > 0)
            is_satisfiable = self._has_room(name)
        else:
            is_satisfiable = holds(constraint, linear_range(terms, {}))
        if not is_satisfiable:
            raise EmptySetError(
                f"{constraint.place}: the initial set is empty, because {constraint} contradicts the other bounds "
                "of the initial set and the invariant; correct one of them"
            )
        return True

    def _tighten(self, name: str, end: _End, is_upper: bool) -> None:
        for ends, sign in ((self.upper, 1), (self.lower, -1)):
            applies = end.source.relation == "==" or is_upper == (ends is self.upper)
            gain = sign * (ends[name].value - end.value) if name in ends else 1
            if applies and (gain > 0 or (gain == 0 and end.source.strict)):
                ends[name] = end

    def _has_room(self, name: str) -> bool:
        """Tell whether the name's bounds leave it a value. If they leave just one, that is recorded."""
        low = self.lower.get(name)
        high = self.upper.get(name)
        if low is None or high is None or low.value < high.value:
            return True
        if low.value > high.value or low.source.strict or high.source.strict:
            return False
        self.points[name] = low.value
        return True

    def ball(self, states: Collection[str]) -> dict[str, Any] | None:
        """Return the ellipsoid that a nonlinear constraint describes, as a model's table, if there is one."""
        ball = None
        for constraint in (part for part in self.rest if row_of(part, self.points) is None):
            terms = self.terms(constraint) or {}
            names = {name for monomial in terms for name in monomial}
            free = [name for name in states if name in names and name not in self.lower and name not in self.upper]
            usable = names and ball is None and len(free) == len(names) and constraint.relation != "=="
            ball = _ellipsoid(terms, free, constraint) if usable else None
            if ball is None:
                raise InputError(
                    f"{constraint.place}: with {constraint} the initial set is not a polytope or an ellipsoid; "
                    "give a box around it, as in 0.9 <= x <= 1.1"
                )
        return ball


def _unbounded(name: str, has_lower: bool, has_upper: bool, place: str, entry: str) -> InputError:
    lacks = "upper bound" if has_lower else "lower bound" if has_upper else "value"
    return InputError(f"{place}: {entry!r} gives {name} no {lacks}; add one, as in 0 <= {name} <= 1")


def _ellipsoid(terms: Polynomial, names: list[str], source: Constraint) -> dict[str, Any] | None:
    """Write terms ≤ 0 as (x − center)ᵀ·metric·(x − center) ≤ radius², if the quadratic part is positive definite."""
    zero = Fraction(0)
    metric = [[terms.get(tuple(sorted((a, b))), zero) / (1 if a == b else 2) for b in names] for a in names]
    slopes = [-terms.get((name,), zero) / 2 for name in names]
    rows = [[*row, slope] for row, slope in zip(metric, slopes, strict=True)]
    for i in range(len(rows)):  # Gauss-Jordan elimination solves metric·center = slopes
        if rows[i][i] <= 0:
            return None
        pivot = [value / rows[i][i] for value in rows[i]]
        rows = [[a - row[i] * b for a, b in zip(row, pivot, strict=True)] if row[i] else row for row in rows]
        rows[i] = pivot
    center = [row[-1] for row in rows]
    square = sum((c * slope for c, slope in zip(center, slopes, strict=True)), -terms.get((), zero))
    if square < 0 or square == 0 and source.strict:
        raise InputError(f"{source.place}: the initial set is empty, because {source} holds nowhere; correct it")
    radius = Fraction(isqrt(square.numerator), isqrt(square.denominator))
    scale = Fraction(1)
    entries = [value for row in metric for value in row]
    if radius**2 != square or not all(map(is_decimal, [radius, *entries])):
        # Scaling the inequality makes the radius and the metric whole numbers, and leaves the set as it is.
        common = lcm(*(value.denominator for value in entries))
        radius = Fraction(square.numerator * common)
        scale = radius**2 / square if square else Fraction(common)
        # A power of ten then brings the metric's size near 1.
        digits = int(scale * entries[0]).bit_length() * 3 // 10
        shift = Fraction(10) ** (digits // 2)
        radius /= shift
        scale /= shift**2
    ball = {"center": dict(zip(names, center, strict=True)), "radius": radius}
    identity = all(scale * value == (i == j) for i, row in enumerate(metric) for j, value in enumerate(row))
    return ball if identity else ball | {"metric": [[scale * value for value in row] for row in metric]}
