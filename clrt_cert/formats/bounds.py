"""A conjunction of comparisons as an initial set: a box, perhaps times one ellipsoid."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import isqrt, lcm
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.model.model import Span

from .conditions import Comparison
from .polynomials import Polynomial, is_decimal, linear_range, polynomial


class EmptySetError(InputError):
    """Comparisons contradict one another."""


@dataclass(frozen=True)
class _End:
    value: Fraction
    source: Comparison


def holds(comparison: Comparison, span: Span | None) -> bool:
    """Whether the comparison holds wherever its difference is in the span."""
    if span is None or comparison.relation == "==":
        return span is not None and span[0] == span[1] == 0
    return span[1] < 0 if comparison.strict else span[1] <= 0


class Bounds:
    """The bounds that comparisons put on single names. A strict bound is closed, as in SpaceEx.

    `values` are those of the names that are known beforehand.
    """

    def __init__(self, comparisons: list[Comparison], values: Mapping[str, Fraction] | None = None) -> None:
        self.lower: dict[str, _End] = {}
        self.upper: dict[str, _End] = {}
        self.points = dict(values or {})
        self.rest = comparisons
        while True:  # a name that gets one value can turn another comparison into a bound
            known = len(self.points)
            self.rest = [comparison for comparison in self.rest if not self._absorb(comparison)]
            if len(self.points) == known:
                break
        box = self.box
        self.rest = [part for part in self.rest if not holds(part, linear_range(self.terms(part), box))]

    @property
    def box(self) -> dict[str, Span]:
        return {name: (low.value, self.upper[name].value) for name, low in self.lower.items() if name in self.upper}

    def terms(self, comparison: Comparison) -> Polynomial | None:
        return polynomial(comparison.difference, self.points, comparison.place)

    def span(self, name: str, place: str, entry: str = "initially") -> Span:
        """The interval of a name, which must have two ends."""
        if name not in self.lower or name not in self.upper:
            lacks = "upper bound" if name in self.lower else "lower bound" if name in self.upper else "value"
            raise InputError(f"{place}: {entry!r} gives {name} no {lacks}; add one, as in 0 <= {name} <= 1")
        return self.lower[name].value, self.upper[name].value

    def _absorb(self, comparison: Comparison) -> bool:
        terms = self.terms(comparison)
        monomials = [names for names in terms or () if names]
        if terms is None or len(monomials) > 1 or any(len(names) > 1 for names in monomials):
            return False
        if monomials:
            (name,), factor = monomials[0], terms[monomials[0]]
            end = _End(-terms.get((), Fraction(0)) / factor, comparison)
            for ends, sign in ((self.upper, 1), (self.lower, -1)):
                gain = sign * (ends[name].value - end.value) if name in ends else 1
                if (comparison.relation == "==" or sign * factor > 0) and (gain > 0 or gain == 0 and comparison.strict):
                    ends[name] = end
            if name not in self.lower or name not in self.upper or self.lower[name].value < self.upper[name].value:
                return True
            low, high = self.lower[name], self.upper[name]
            if low.value == high.value and not (low.source.strict or high.source.strict):
                self.points[name] = low.value
                return True
        elif holds(comparison, linear_range(terms, {})):
            return True
        raise EmptySetError(
            f"{comparison.place}: the initial set is empty, because {comparison} contradicts the other bounds "
            "of the initial set and the invariant; correct one of them"
        )

    def ball(self, states: Collection[str]) -> dict[str, Any] | None:
        """The ellipsoid that the remaining comparison describes, if one remains."""
        ball = None
        for comparison in self.rest:
            terms = self.terms(comparison) or {}
            names = {name for monomial in terms for name in monomial}
            free = [name for name in states if name in names and name not in self.lower and name not in self.upper]
            usable = names and ball is None and len(free) == len(names) and comparison.relation != "=="
            ball = _ellipsoid(terms, free, comparison) if usable else None
            if ball is None:
                raise InputError(
                    f"{comparison.place}: with {comparison} the initial set is not a box or an ellipsoid; "
                    "give a box around it, as in 0.9 <= x <= 1.1"
                )
        return ball


def _ellipsoid(terms: Polynomial, names: list[str], source: Comparison) -> dict[str, Any] | None:
    """terms ≤ 0 as (x − center)ᵀ·metric·(x − center) ≤ radius², if the quadratic part is positive definite."""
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
    radius, scale = Fraction(isqrt(square.numerator), isqrt(square.denominator)), Fraction(1)
    entries = [value for row in metric for value in row]
    if radius**2 != square or not all(map(is_decimal, [radius, *entries])):
        # Scaling the inequality makes the radius and the metric whole numbers, and leaves the set as it is.
        common = lcm(*(value.denominator for value in entries))
        radius = Fraction(square.numerator * common)
        scale = radius**2 / square if square else Fraction(common)
        # A power of ten then brings the metric's size near 1.
        shift = Fraction(10) ** (int(scale * metric[0][0]).bit_length() * 3 // 20)
        radius, scale = radius / shift, scale / shift**2
    ball = {"center": dict(zip(names, center, strict=True)), "radius": radius}
    identity = all(scale * value == (i == j) for i, row in enumerate(metric) for j, value in enumerate(row))
    return ball if identity else ball | {"metric": [[scale * value for value in row] for row in metric]}
