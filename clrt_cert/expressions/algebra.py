"""Expressions as sums of products, in which the order and the grouping of operands no longer matter.

That lets the factors of a product be regrouped, so that x·y/(1 + x) becomes y times a function of x alone. Products of
sums are never multiplied out, and nothing is cancelled from a quotient. The checker accepts exactly such regroupings.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce

from . import nodes
from .expr import Expr
from .nodes import Arithmetic, Call, Name, NetworkCall, Number, Pi, Power, Scalar, Signed
from .scope import Scope

ARGUMENT = Name("z")  # of a function that is written in terms of its core
PARTIAL = ("reciprocal", "log", "sqrt", "asin", "acos")  # the functions that are not defined everywhere


@dataclass(frozen=True, eq=False)
class Atom:
    """An atom is a factor that cannot be taken apart. Its `kind` is "name", "pi", "sum", "max" or a function.

    A call has the kind "network", and its symbol as its `name`. So it is never taken for a constant.
    """

    index: int  # atoms are ordered as they were made
    kind: str
    operands: tuple[Sum, ...] = ()
    name: str = ""

    @cached_property
    def names(self) -> frozenset[str]:
        """These are the states, the inputs and the time on which it depends."""
        return frozenset([self.name] if self.name else []).union(*(operand.names for operand in self.operands))


Product = tuple[tuple[Atom, int], ...]  # atoms in their order, each with a positive exponent


def names_of(product: Product) -> frozenset[str]:
    """Return the names on which a product depends."""
    return frozenset().union(*(atom.names for atom, _ in product))


@dataclass(frozen=True)
class Sum:
    """A sum has distinct products in a fixed order, each with a rational coefficient other than 0."""

    terms: tuple[tuple[Product, Fraction], ...]

    @staticmethod
    def of(terms: Iterable[tuple[Product, Fraction]]) -> Sum:
        """Return the sum of any such pairs."""
        totals: dict[Product, Fraction] = {}
        for product, coefficient in terms:
            totals[product] = totals.get(product, 0) + coefficient
        order = sorted(totals, key=lambda product: [(atom.index, exponent) for atom, exponent in product])
        return Sum(tuple((product, totals[product]) for product in order if totals[product]))

    @staticmethod
    def number(value: Fraction | int) -> Sum:
        """Return the sum that is that constant."""
        return Sum.of([((), Fraction(value))])

    @staticmethod
    def single(product: Product) -> Sum:
        """Return the sum that is that one product."""
        return Sum(((product, Fraction(1)),))

    def __add__(self, other: Sum) -> Sum:
        return Sum.of(self.terms + other.terms)

    def __neg__(self) -> Sum:
        return self.scaled(Fraction(-1))

    def __sub__(self, other: Sum) -> Sum:
        return self + -other

    def scaled(self, factor: Fraction) -> Sum:
        """Return a rational multiple of the sum."""
        return Sum(tuple((product, coefficient * factor) for product, coefficient in self.terms if factor))

    @cached_property
    def names(self) -> frozenset[str]:
        """These are the names on which it depends."""
        return frozenset().union(*(names_of(product) for product, _ in self.terms))

    @property
    def rational(self) -> Fraction | None:
        """This is its value, if that is a rational number."""
        is_rational = all(not product for product, _ in self.terms)
        return sum((coefficient for _, coefficient in self.terms), Fraction(0)) if is_rational else None

    @property
    def varying(self) -> Sum:
        """This is the sum without its constant terms."""
        return Sum(tuple(term for term in self.terms if names_of(term[0])))

    @property
    def leading(self) -> Fraction:
        """This is the last coefficient, or 1 if there is none."""
        return self.terms[-1][1] if self.terms else Fraction(1)

    @property
    def normalised(self) -> Sum:
        """This is the multiple of the sum whose leading coefficient is 1."""
        return self.scaled(1 / self.leading)


class Algebra:
    """An algebra turns the expressions of one scope into sums, in which equal atoms are the same object."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.atoms: dict[tuple[str, tuple[Sum, ...], str], Atom] = {}
        self.partial_atoms: dict[Atom, None] = {}  # of the expressions read, even those that a factor 0 has removed
        self._named: dict[str, Sum] = {}
        self._cores: dict[Atom, Sum] = {}

    def read(self, expression: Expr) -> Sum:
        """Return an expression with a real value as a sum."""
        for name in self.scope.needs([expression]):
            if name not in self._named:
                self._named[name] = self._between(name, [end.fold(self._value) for end in self.scope.named[name]])
        return expression.fold(self._value)

    def variable(self, name: str) -> Sum:
        """Return the sum that is one state, one input or the time."""
        return self._atom("name", (), name)

    def product(self, left: Sum, right: Sum) -> Sum:
        """Return the product. A factor with several terms becomes an atom."""
        if (factor := left.rational) is not None:
            return right.scaled(factor)
        if (factor := right.rational) is not None:
            return left.scaled(factor)
        exponents: dict[Atom, int] = {}
        for side in (left, right):
            ((factors, _),) = (side if len(side.terms) == 1 else self._atom("sum", (side.normalised,))).terms
            for atom, exponent in factors:
                exponents[atom] = exponents.get(atom, 0) + exponent
        ordered = tuple(sorted(exponents.items(), key=lambda pair: pair[0].index))
        return Sum.single(ordered).scaled(left.leading * right.leading)

    def core(self, value: Sum) -> Sum:
        """Return the innermost expression of which a value that is not constant is a function of one argument."""
        cores = {self.core_of_product(product) for product, _ in value.varying.terms}
        return cores.pop() if len(cores) == 1 else value.varying.normalised

    def core_of_product(self, product: Product) -> Sum:
        """Return the same for a product."""
        varying = tuple(factor for factor in product if factor[0].names)
        cores = {self.core_of_atom(atom) for atom, _ in varying}
        return cores.pop() if len(cores) == 1 else Sum.single(varying)

    def core_of_atom(self, atom: Atom) -> Sum:
        """Return the same for an atom. That of `max` is chosen so that its kinks can be found exactly."""
        if atom not in self._cores:
            operand = next((operand for operand in atom.operands if operand.names), None)
            if operand is None or atom.kind == "network":
                self._cores[atom] = Sum.single(((atom, 1),))
            elif atom.kind == "max" and not self._is_piecewise_linear(operand, self.core(operand)):
                self._cores[atom] = operand.varying.normalised
            else:
                self._cores[atom] = self.core(operand)
        return self._cores[atom]

    def _is_piecewise_linear(self, value: Sum, core: Sum) -> bool:
        if value.varying.normalised == core:
            return True
        products = [product for product, _ in value.varying.terms]
        return all(
            Sum.single(product) == core or (len(product) == 1 and product[0][1] == 1 and product[0][0].kind == "max")
            for product in products
        )

    def _between(self, name: str, ends: list[Sum]) -> Sum:
        """A state with two ends takes the value between them that its own coordinate picks."""
        if len(ends) == 1:
            return ends[0]
        low, high = ends
        return (low + high + self.product(self.variable(name), high - low)).scaled(Fraction(1, 2))

    def _atom(self, kind: str, operands: tuple[Sum, ...], name: str = "") -> Sum:
        atom = self.atoms.setdefault((kind, operands, name), Atom(len(self.atoms), kind, operands, name))
        if kind in PARTIAL:
            self.partial_atoms[atom] = None
        return Sum.single(((atom, 1),))

    def _value(self, node: Expr, operands: list[Sum]) -> Sum:
        match node:
            case Number():
                return Sum.number(node.value)
            case Pi():
                return self._atom("pi", ())
            case Name() if node.symbol in self._named:
                return self._named[node.symbol]
            case Name() if node.symbol in self.scope.constants:
                return Sum.number(Fraction(self.scope.constants[node.symbol]))
            case Name():
                return self.variable(node.symbol)
            case Signed(symbol="-"):
                return -operands[0]
            case Arithmetic():
                return self._arithmetic(node.symbol, *operands)
            case Power():
                return self._power(*operands)
            case NetworkCall():
                return self._atom("network", tuple(operands), node.symbol)
            case Call():
                return self._call(node.symbol, operands)
        return operands[0]

    def _arithmetic(self, symbol: str, left: Sum, right: Sum) -> Sum:
        if symbol in "+-":
            return left + right if symbol == "+" else left - right
        return self.product(left, right if symbol == "*" else self._reciprocal(right))

    def _reciprocal(self, value: Sum) -> Sum:
        return Sum.number(1 / number) if (number := value.rational) else self._atom("reciprocal", (value,))

    def _power(self, base: Sum, exponent: Sum) -> Sum:
        whole = exponent.rational
        if whole is None or whole.denominator != 1:
            return self._atom("exp", (self.product(exponent, self._atom("log", (base,))),))
        factor = self._reciprocal(base) if whole < 0 else base
        return reduce(self.product, [factor] * abs(whole.numerator), Sum.number(1))

    def _call(self, function: str, operands: list[Sum]) -> Sum:
        first = operands[0]
        match function:
            case "tan":
                return self._arithmetic("/", self._atom("sin", (first,)), self._atom("cos", (first,)))
            case "abs":
                return self._maximum(first, -first)
            case "max":
                return reduce(self._maximum, operands)
            case "min":
                return -reduce(self._maximum, (-operand for operand in operands))
        return self._atom(function, (first,))

    def _maximum(self, left: Sum, right: Sum) -> Sum:
        """Unless both sides are piecewise linear in one core, max(a, b) is written as b + max(a − b, 0)."""
        difference = left - right
        if (gap := difference.rational) is not None:
            return left if gap > 0 else right
        varying = [side for side in (left, right) if side.names]
        cores = {self.core(side) for side in varying}
        if len(varying) < 2 or (len(cores) == 1 and all(self._is_piecewise_linear(side, *cores) for side in varying)):
            return self._atom("max", (left, right))
        return right + self._atom("max", (difference, Sum.number(0)))


SumCases = Sum | tuple[str, "SumCases", "SumCases"]  # a sum that is to be positive, or "and" or "or" of two


def by_cases(margin: Sum, room: int) -> SumCases:
    """Split a margin into at most so many cases: a + max(b, c) is positive if a + b or a + c is."""
    for product, factor in margin.terms if room > 1 else ():
        if len(product) == 1 and product[0][1] == 1 and (atom := product[0][0]).kind == "max" and atom.names:
            rest = margin - Sum.single(product).scaled(factor)
            left, right = (by_cases(rest + side.scaled(Fraction(factor)), room // 2) for side in atom.operands)
            return "or" if factor > 0 else "and", left, right
    return margin


def written(value: Sum, core: Sum | None = None) -> Scalar:
    """Return the sum as an expression in which z stands for the core, if one is given."""
    varying = value.varying
    if varying.terms and varying.normalised == core:
        constants = [(_product(product, core), factor) for product, factor in (value - varying).terms]
        return combination([(ARGUMENT, varying.leading), *constants])
    return combination([(_product(product, core), factor) for product, factor in value.terms])


def combination(parts: list[tuple[Scalar, Fraction]]) -> Scalar:
    """Return the sum of those multiples of expressions."""
    total: Scalar | None = None
    for part, factor in parts:
        size = nodes.rational(abs(factor))
        term = part if abs(factor) == 1 else size if part == nodes.ONE else size * part
        if total is None:
            total = -term if factor < 0 else term
        elif factor < 0:
            total = total - term
        else:
            total = total + term
    return total or nodes.ZERO


def _product(product: Product, core: Sum | None) -> Scalar:
    varying = tuple(factor for factor in product if factor[0].names)
    is_core = Sum.single(varying) == core
    factors: list[Scalar] = [ARGUMENT] if is_core else []
    for atom, exponent in product:
        if not (is_core and atom.names):
            base = _atom(atom, core)
            factors.append(base if exponent == 1 else base ** Number(str(exponent)))
    return reduce(Scalar.__mul__, factors) if factors else nodes.ONE


def _atom(atom: Atom, core: Sum | None) -> Scalar:
    if Sum.single(((atom, 1),)) == core:
        return ARGUMENT
    operands = tuple(written(operand, core) for operand in atom.operands)
    match atom.kind:
        case "name":
            return Name(atom.name)
        case "network":
            return NetworkCall(atom.name, operands)
        case "pi":
            return Pi("pi")
        case "sum":
            return operands[0]
        case "reciprocal":
            return nodes.ONE / operands[0]
    return Call(atom.kind, operands)
