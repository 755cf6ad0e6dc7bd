"""A program writes some expressions as linear combinations of the variables and of nonlinear terms.

A *term* is a product, a quotient, a curve or a call of a network, whose arguments are such combinations of earlier
terms. How an expression is divided into terms decides how tight its relaxation is, so that is a choice of the generator
which the certificate records. All that depends on one argument becomes one curve, and x/(K + x) with an uncertain K
becomes one quotient.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np

from clrt_cert.expressions.algebra import Algebra, Atom, Product, Sum, combination, names_of, written
from clrt_cert.expressions.nodes import Name, NetworkCall, Scalar
from clrt_cert.networks.network import Network
from clrt_cert.numerics.balls import Array

from .curves import Curve, constant_value
from .heuristics import ZONOTOPES

CONSTANT = ""  # in place of a name, for the constant part of a combination
ARITY = {"product": 2, "quotient": 2, "curve": 1}
KINDS = (*ARITY, "network")


class Combination(NamedTuple):
    """A combination is linear in the variables and the terms. It has an exact expression, and float coefficients."""

    expression: Scalar
    coefficients: dict[str, float]


class Term(NamedTuple):
    """A term is of one of the `KINDS`. Its `depth` is the length of the longest chain of terms that it rests on."""

    name: str
    kind: str
    arguments: tuple[Combination, ...]
    curve: Curve | None
    depth: int
    call: NetworkCall | None = None  # without its operands

    @property
    def likeness(self) -> tuple[Any, ...]:
        """The terms of one layer have this in common. The entries of one call make a layer."""
        call = (self.call.network, *(str(one.expression) for one in self.arguments)) if self.call else ()
        return self.depth, KINDS.index(self.kind), call


class Call(NamedTuple):
    """A call has some entries of a network's result, for arguments [argument, column]."""

    network: Network
    entries: list[int]
    arguments: Array
    scales: Array | None  # of the arguments, if they may be divided into tiles


class Layer(NamedTuple):
    """A layer is a range of terms with one depth and one kind, which are relaxed together."""

    kind: str
    terms: slice
    call: Call | None


@dataclass(frozen=True, eq=False)
class Program:
    """A program has its terms ordered in layers. Its matrices have a column for 1, each variable and each term."""

    variables: list[str]  # the states, the time and then the `inputs`
    inputs: list[str]  # those that it uses
    terms: list[Term]
    outputs: list[Combination]
    networks: Mapping[str, Network]

    @cached_property
    def layers(self) -> list[Layer]:
        """These are the layers, in the order in which they are relaxed."""
        layers: list[Layer] = []
        for _, group in groupby(self.terms, lambda term: term.likeness):
            members = list(group)
            first = layers[-1].terms.stop if layers else 0
            call = None
            if calls := [term.call for term in members if term.call]:
                entries = [one.entry for one in calls]
                network = self.networks[calls[0].network]
                call = Call(network, entries, self._matrix(members[0].arguments), _scales_of(network))
            layers.append(Layer(members[0].kind, slice(first, first + len(members)), call))
        return layers

    @cached_property
    def argument_matrix(self) -> Array:
        """This is [term, first or second argument, column]. A curve's second argument is 0, as are a call's."""
        matrix = np.zeros((len(self.terms), 2, 1 + len(self.variables) + len(self.terms)))
        for index, term in enumerate(self.terms):
            if not term.call:
                matrix[index, : len(term.arguments)] = self._matrix(term.arguments)
        return matrix

    @cached_property
    def output_matrix(self) -> Array:
        """This is [output, column]."""
        return self._matrix(self.outputs)

    @cached_property
    def shared(self) -> Array:
        """These are the terms that are used more than once. The error of each gets a generator of its own."""
        users = [*self.outputs, *(argument for term in self.terms for argument in term.arguments)]
        uses = Counter(name for user in users for name in user.coefficients)
        return np.flatnonzero([uses[term.name] > 1 for term in self.terms])

    @cached_property
    def dependence(self) -> Array:
        """This tells for each output on which variables it depends."""
        count = len(self.variables)
        depends = np.eye(count + len(self.terms), count, dtype=bool)
        for index, term in enumerate(self.terms):
            depends[count + index] = self._matrix(term.arguments)[:, 1:].any(0) @ depends
        return np.asarray((self.output_matrix[:, 1:] != 0) @ depends)

    def with_roots(self) -> Program:
        """Return the program for expressions whose square roots are of what cannot be negative."""
        terms = [term._replace(curve=term.curve.with_roots()) if term.curve else term for term in self.terms]
        return replace(self, terms=terms)

    def record(self) -> dict[str, Any]:
        """Return the program as a certificate has it."""
        terms = []
        for index, term in enumerate(self.terms):
            texts = [str(argument.expression) for argument in term.arguments]
            form: dict[str, Any] = {term.kind: texts}
            if term.curve:
                form = term.curve.record() | {"of": texts[0]}
            elif term.call:
                form = {"network": term.call.network, "entry": term.call.entry, "arguments": texts}
                if (scales := _scales_of(self.networks[term.call.network])) is not None:
                    form["scales"] = scales.tolist()
            terms.append({"name": term.name, **form} | ({"shared": True} if index in self.shared else {}))
        return {"inputs": self.inputs, "terms": terms, "outputs": [str(output.expression) for output in self.outputs]}

    def _matrix(self, rows: Sequence[Combination]) -> Array:
        columns = [CONSTANT, *self.variables, *(term.name for term in self.terms)]
        return np.array([[row.coefficients.get(name, 0.0) for name in columns] for row in rows]).reshape(
            -1, len(columns)
        )


def _scales_of(network: Network) -> Array | None:
    """Return the weight of each argument in the shape of a tile, or None if there are too many for tiles to help."""
    if network.arguments > ZONOTOPES.arguments_for_tiles:
        return None
    return np.array([float(f"{pull:.3g}") for pull in np.nan_to_num(network.pulls()).clip(1e-30, 1e30)])


def program_of(
    algebra: Algebra, outputs: Sequence[Sum], states: list[str], parameters: Collection[str], extends: bool = True
) -> Program:
    """Return a program for sums of that algebra. The last state is the time, and the `parameters` never change.

    If it `extends`, roots and powers of max(a, 0) are defined at 0.
    """
    builder = _Builder(algebra, parameters, extends)
    combinations = [builder.combination(output) for output in outputs]
    used = _atoms_in(outputs)
    for atom in algebra.partial_atoms:
        if atom not in used:  # a factor 0 has removed it, but the checker must see that it is defined
            builder.combination(Sum.single(((atom, 1),)))
    terms = sorted(builder.terms.values(), key=lambda term: term.likeness)
    names = frozenset().union(*(value.names for value in outputs), *(atom.names for atom in algebra.partial_atoms))
    inputs = [name for name in algebra.scope.inputs if name in names]
    return Program([*states, *inputs], inputs, terms, combinations, algebra.scope.networks)


def _atoms_in(values: Sequence[Sum]) -> set[Atom]:
    found: set[Atom] = set()
    waiting = list(values)
    while waiting:
        for atom in {atom for product, _ in waiting.pop().terms for atom, _ in product} - found:
            found.add(atom)
            waiting += atom.operands
    return found


class _Builder:
    """A builder makes the terms that some sums need, and each of them once."""

    def __init__(self, algebra: Algebra, parameters: Collection[str], extends: bool) -> None:
        self.algebra = algebra
        self.extends = extends
        self.parameters = frozenset(parameters)
        self.terms: dict[object, Term] = {}
        self._depths: dict[str, int] = {}
        self._prefix = "_"
        while any(name.startswith(self._prefix) for name in algebra.scope.names):
            self._prefix += "_"

    def combination(self, value: Sum) -> Combination:
        """Return the sum as a combination. Its nonlinear products with one core make up one curve."""
        parts: list[tuple[Combination, Fraction]] = []
        by_core: dict[Sum, list[tuple[Product, Fraction]]] = defaultdict(list)
        for product, factor in value.terms:
            varying = tuple(one for one in product if one[0].names)
            if varying and (core := self.algebra.core_of_product(product)) != Sum.single(varying):
                by_core[core].append((product, factor))
            else:
                parts.append((self._product(product), factor))
        for core, terms in by_core.items():
            group = Sum.of(terms)
            is_single = len(terms) == 1
            parts.append(
                (self._product(terms[0][0]) if is_single else self._curve(group.normalised, core), group.leading)
            )
        coefficients: dict[str, float] = defaultdict(float)
        for part, factor in parts:
            for name, coefficient in part.coefficients.items():
                coefficients[name] += float(factor) * coefficient
        return Combination(combination([(part.expression, factor) for part, factor in parts]), dict(coefficients))

    def _product(self, product: Product) -> Combination:
        """The factors that are irrational constants become a coefficient."""
        varying = tuple(factor for factor in product if factor[0].names)
        constant = written(Sum.single(tuple(factor for factor in product if not factor[0].names)))
        if not varying:
            return Combination(constant, {CONSTANT: constant_value(constant)})
        inner = self._varying_product(varying)
        if varying == product:
            return inner
        scaled = {name: constant_value(constant) * value for name, value in inner.coefficients.items()}
        return Combination(constant * inner.expression, scaled)

    def _varying_product(self, product: Product) -> Combination:
        by_core: dict[Sum, Product] = defaultdict(tuple)
        for factor in product:
            by_core[self.algebra.core_of_atom(factor[0])] += (factor,)
        if len(by_core) == 1:
            return self._function_of(product, *by_core)
        groups = sorted(by_core.values(), key=lambda group: len(names_of(group) - self.parameters))
        divisors = [group for group in groups if _is_single(group, "reciprocal")]
        for divisor in reversed(divisors):
            above = [group for group in groups if group != divisor and names_of(group) <= names_of(divisor)]
            if above and len(above) + 1 < len(groups):
                rest = [group for group in groups if group != divisor and group not in above]
                return self._term("product", self._joined(rest), self._joined([*above, divisor]))
            if above:
                return self._quotient(above, divisor)
        fixed = [group for group in groups if names_of(group) <= self.parameters]
        if 1 < len(fixed) < len(groups):
            return self._term("product", self._joined(fixed), self._joined(groups[len(fixed) :]))
        if divisors:
            return self._quotient([group for group in groups if group != divisors[0]], divisors[0])
        half = len(groups) // 2
        return self._term("product", self._joined(groups[:half]), self._joined(groups[half:]))

    def _joined(self, groups: list[Product]) -> Combination:
        return self._varying_product(tuple(sorted(chain(*groups), key=lambda factor: factor[0].index)))

    def _quotient(self, above: list[Product], divisor: Product) -> Combination:
        ((reciprocal, _),) = divisor
        return self._term("quotient", self._joined(above), self.combination(reciprocal.operands[0]))

    def _function_of(self, product: Product, core: Sum) -> Combination:
        atom = product[0][0]
        if _is_single(product, "name"):
            return Combination(Name(atom.name), {atom.name: 1.0})
        if _is_single(product, "network"):
            return self._term("network", *map(self.combination, atom.operands), call=NetworkCall(atom.name))
        if _is_single(product, "sum"):
            return self.combination(atom.operands[0])
        return self._curve(Sum.single(product), core)

    def _curve(self, value: Sum, core: Sum) -> Combination:
        curve = Curve(written(value, core))
        return self._term("curve", self.combination(core), curve=curve.extended() if self.extends else curve)

    def _term(
        self, kind: str, *arguments: Combination, curve: Curve | None = None, call: NetworkCall | None = None
    ) -> Combination:
        key = (kind, curve, call, *(argument.expression for argument in arguments))
        if key not in self.terms:
            depths = [self._depths.get(name, 0) for argument in arguments for name in argument.coefficients]
            term = Term(
                f"{self._prefix}{len(self.terms) + 1}", kind, arguments, curve, 1 + max(depths, default=0), call
            )
            self.terms[key] = term
            self._depths[term.name] = term.depth
        name = self.terms[key].name
        return Combination(Name(name), {name: 1.0})


def _is_single(product: Product, kind: str) -> bool:
    """Tell whether the product is just one atom of that kind."""
    return len(product) == 1 and product[0][0].kind == kind and product[0][1] == 1
