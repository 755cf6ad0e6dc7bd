"""This differentiates and simplifies terms, and bounds them over the inputs. The switches of equations need that."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from math import prod

from clrt_cert.expressions.algebra import Algebra, Atom, Sum, written
from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import (
    KINKS,
    Arithmetic,
    Call,
    Name,
    NetworkCall,
    Power,
    calls_any,
    networks_in,
)
from clrt_cert.expressions.scope import Scope
from clrt_cert.model.constants import Approximated
from clrt_cert.model.model import Span

from . import terms
from .store import Store
from .terms import ONE, ZERO, Term, add, call, divide, multiply, negative, power, subtract

TWO = Fraction(2)
MOST_PRODUCTS = 64  # into which one product of sums is multiplied out
WITH_SLOPE_UP_TO_1 = ("sin", "cos", "tanh", "atan", "abs", "min", "max")
SLOPES: dict[str, Callable[[Term], Term]] = {
    "sqrt": lambda x: divide(1 / TWO, call("sqrt", x)),
    "exp": lambda x: call("exp", x),
    "log": lambda x: divide(ONE, x),
    "sin": lambda x: call("cos", x),
    "cos": lambda x: negative(call("sin", x)),
    "tan": lambda x: add(ONE, power(call("tan", x), TWO)),
    "asin": lambda x: divide(ONE, call("sqrt", subtract(ONE, power(x, TWO)))),
    "acos": lambda x: divide(-ONE, call("sqrt", subtract(ONE, power(x, TWO)))),
    "atan": lambda x: divide(ONE, add(ONE, power(x, TWO))),
    "sinh": lambda x: call("cosh", x),
    "cosh": lambda x: call("sinh", x),
    "tanh": lambda x: subtract(ONE, power(call("tanh", x), TWO)),
}


class NoExactForm(Exception):
    """The solutions at a switch cannot be written exactly with modes and guards."""


def derivative(store: Store, term: Term, name: str) -> Term:
    """Return the partial derivative of a term without choices. Raise NoExactForm if it has a kink in that name."""

    def with_slope(node: Expr, operands: list[tuple[Term, Term]]) -> tuple[Term, Term]:
        value = terms.rebuilt(node, [value for value, _ in operands])
        if all(terms.is_number(slope, 0) for _, slope in operands):
            return value, ONE if node == Name(name) else ZERO
        (a, of_a), (b, of_b) = operands[0], operands[-1]
        match node:
            case Arithmetic(symbol="*"):
                return value, add(multiply(of_a, b), multiply(a, of_b))
            case Arithmetic(symbol="/"):
                return value, divide(subtract(of_a, multiply(value, of_b)), b)
            case Power():
                by_base = multiply(multiply(b, power(a, subtract(b, ONE))), of_a)
                return value, add(by_base, multiply(multiply(value, call("log", a)), of_b))
            case NetworkCall():
                raise NoExactForm
            case Call() if node.symbol in KINKS:
                raise NoExactForm
            case Call():
                return value, multiply(SLOPES[node.symbol](a), of_a)
        return value, terms.rebuilt(node, [slope for _, slope in operands])

    if name not in store.free_names(term):
        return ZERO
    _, slope = terms.scalar(store.inlined(term)).fold(with_slope)
    return slope


def line_in_time(store: Store, term: Term) -> tuple[Fraction, Fraction] | None:
    """Return the value at 0 and the slope of a term, if it is linear in t with rational coefficients."""
    if store.free_names(term) != {"t"} or store.is_rough(term):
        return None
    if calls_any(whole := terms.scalar(store.inlined(term)), KINKS) or networks_in(whole):
        return None
    slope = store.constant(derivative(store, term, "t"))
    at_zero = store.constant(store.rewriter({"t": ZERO})(term)) if slope else None
    return (at_zero, slope) if slope and at_zero is not None else None


class Simplifier:
    """A simplifier puts terms in a normal form, in which equal parts cancel. It knows the ranges of the parameters."""

    def __init__(self, store: Store, parameters: Mapping[str, Span]) -> None:
        self.store = store
        self.parameters = parameters
        self.opaque: set[str] = set()  # the definitions that are not written out
        self.algebra = Algebra(Scope(constants=store.constants))

    def form(self, term: Term) -> Sum:
        """Return the normal form of a term without choices, with its products of sums multiplied out."""
        return self._multiplied_out(self.as_written(term))

    def as_written(self, term: Term) -> Sum:
        """Return the same with its products as they are."""
        return self.algebra.read(terms.scalar(self.store.inlined(term, self.opaque.__contains__)))

    def term(self, form: Sum) -> Term:
        """Return a normal form as a term."""
        return written(form) if form.rational is None else form.rational

    def simplified(self, term: Term) -> Term:
        """Return the term that its normal form gives."""
        return self.term(self.form(term))

    def ratio(self, above: Term, below: Term) -> Term:
        """Return a quotient, which is a number if one is a multiple of the other."""
        top, bottom = self.form(above), self.form(below)
        return (
            top.leading / bottom.leading if top.terms and top.normalised == bottom.normalised else divide(above, below)
        )

    def compared(self, relation: str, term: Term) -> terms.Truth:
        """Return the truth of an inequality with 0 on its right. The ranges of the parameters may settle it."""
        sign = self._sign(self.form(term))
        return terms.compare(relation, term if sign is None else Fraction(sign), ZERO)

    def _multiplied_out(self, form: Sum) -> Sum:
        result = Sum(())
        for product, factor in form.terms:
            sums = [
                self._multiplied_out(atom.operands[0])
                for atom, exponent in product
                if (atom.kind, exponent) == ("sum", 1)
            ]
            parts = [Sum.single(product).scaled(factor)]
            if sums and prod(len(one.terms) for one in sums) <= MOST_PRODUCTS:
                parts = [
                    Sum.single(tuple(one for one in product if (one[0].kind, one[1]) != ("sum", 1))).scaled(factor)
                ]
                for one in sums:
                    parts = [self.algebra.product(part, Sum((term,))) for part in parts for term in one.terms]
            result += Sum.of(term for part in parts for term in part.terms)
        return result

    def _sign(self, form: Sum) -> int | None:
        """Return the sign that the form has for all values of its names, if that is plain to see."""
        signs = set()
        for product, factor in form.terms:
            of_atoms = [self._sign_of_atom(atom) for atom, _ in product]
            known = [sign**exponent for sign, (_, exponent) in zip(of_atoms, product, strict=True) if sign]
            if len(known) < len(product):
                return None
            signs.add(prod(known) * (1 if factor > 0 else -1))
        return None if len(signs) > 1 else sum(signs)

    def _sign_of_atom(self, atom: Atom) -> int | None:
        if atom.kind in ("sum", "reciprocal", "sqrt"):
            return self._sign(atom.operands[0])
        if atom.name in self.parameters:
            low, high = self.parameters[atom.name]
            return 1 if low > 0 else -1 if high < 0 else None
        return 1 if atom.kind in ("exp", "cosh", "pi") else None


def bounds_over(store: Store, term: Term, inputs: Mapping[str, Span]) -> tuple[Term, Term]:
    """Return terms without inputs that are below and above this one, whatever values the inputs have."""

    def with_radius(node: Expr, operands: list[tuple[Term, Term]]) -> tuple[Term, Term]:
        if isinstance(node, Name) and node.symbol in inputs:
            low, high = (end.expression if isinstance(end, Approximated) else end for end in inputs[node.symbol])
            return divide(add(low, high), TWO), divide(subtract(high, low), TWO)
        middle = terms.rebuilt(node, [middle for middle, _ in operands])
        radii = [radius for _, radius in operands]
        if all(terms.is_number(radius, 0) for radius in radii):
            return middle, ZERO
        (a, of_a), (b, of_b) = operands[0], operands[-1]
        if node.symbol == "*":
            return middle, add(multiply(of_a, add(call("abs", b), of_b)), multiply(call("abs", a), of_b))
        if node.symbol == "/" and terms.is_number(of_b, 0):
            return middle, divide(of_a, call("abs", b))
        if node.symbol in ("+", "-", "(", *WITH_SLOPE_UP_TO_1):
            return middle, terms.total(radii)
        raise NoExactForm

    if store.free_names(term).isdisjoint(inputs):
        return term, term
    middle, radius = terms.scalar(store.inlined(term)).fold(with_radius)
    return subtract(middle, radius), add(middle, radius)
