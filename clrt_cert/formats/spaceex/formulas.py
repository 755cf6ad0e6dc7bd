"""This module parses SpaceEx formulas: flows, invariants, guards, assignments, and the sets in a configuration."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from clrt_cert.errors import suggestion
from clrt_cert.expressions.expr import Layout, Placed
from clrt_cert.expressions.nodes import Name, Scalar, bracketed
from clrt_cert.formats.conditions import FALSE, TRUE, Constraint, ConstraintFormula, joined
from clrt_cert.formats.text_files import Text
from clrt_cert.formats.tokens import NAME, Reader

RELATIONS = ("<", "<=", ">", ">=", "==", "=", "!=")


class Primed(Scalar):
    """In a flow, x' is the derivative of x; in an assignment it is its new value. No model has such a node."""

    def layout(self) -> Layout:
        """The prime follows its operand."""
        return Placed(self.operands[0]), "'"


def primed(operand: Scalar) -> Primed:
    """Put a prime after the operand."""
    return Primed("'", (operand,))


def primed_name(side: Scalar) -> str | None:
    """Return x if this side of a constraint is just x', and else None."""
    if isinstance(side, Primed) and isinstance(name := side.operands[0], Name):
        return name.symbol
    return None


def has_prime(side: Scalar) -> bool:
    """Tell whether there is a prime anywhere in the expression."""
    return any(isinstance(node, Primed) for node in side.nodes())


def primed_names(constraints: Iterable[Constraint]) -> set[str]:
    """Return each x for which x' occurs in a constraint."""
    primes = (node for part in constraints for node in part.difference.nodes() if isinstance(node, Primed))
    return {name for node in primes if (name := primed_name(node))}


class FormulaReader(Reader):
    """This reads one formula. `scope` gives each name's expression, and `locations` those of each instance."""

    def __init__(
        self,
        source: Text,
        scope: Mapping[str, Scalar],
        locations: Mapping[str, Sequence[str]] | None = None,
        primes: bool = False,
    ) -> None:
        super().__init__(source.text, source.file, source.line)
        self.scope = scope
        self.locations = locations
        self.primes = primes
        self.current: Mapping[str, str] = {}

    def formula(self, current: Mapping[str, str] | None = None) -> ConstraintFormula:
        """Read the whole text, with some instances in their `current` locations. A test of any other one is true."""
        self.at = 0
        self.current = current or {}
        formula = self.junction("or") if self.tokens else TRUE
        if self.peek():
            self.missing("an operator or '&'")
        return formula

    def value(self) -> Scalar:
        """Read the whole text as one expression."""
        expression = self.expression()
        if self.peek():
            self.missing("an operator")
        return expression

    def junction(self, kind: str) -> ConstraintFormula:
        """Read parts that are joined by "and", or by "or"."""
        parts: list[ConstraintFormula] = []
        signs = ("|", "||", "or") if kind == "or" else ("&", "&&", "and")
        while not parts or any(self.accept(sign) for sign in signs):
            parts.append(self.junction("and") if kind == "or" else self.term())
        return joined(kind, parts)

    def term(self) -> ConstraintFormula:
        """Read a truth value, a test of a location, a formula in brackets, or a chain such as 0 <= x <= 1."""
        if self.peek() in ("true", "false") and self.peek() not in self.scope:
            return TRUE if self.take(NAME, "a truth value") == "true" else FALSE
        if self.locations is not None and self.accept("loc", "("):
            return self.location(self.locations)
        if self.encloses_formula():
            self.expect("(")
            self.descend()
            inner = self.junction("or")
            self.expect(")")
            self.depth -= 1
            return inner
        place = self.place()
        left = self.expression()
        chain: list[ConstraintFormula] = []
        while not chain or self.peek() in RELATIONS:
            relation = self.take("[<>]=?|==?", "an operator, or one of <, <=, ==, >= and >")
            right = self.expression()
            chain.append(Constraint(left, "==" if relation == "=" else relation, right, place))
            left = right
        return joined("and", chain)

    def encloses_formula(self) -> bool:
        """Tell whether a bracket comes next that holds a formula, and not just an expression."""
        level = 0
        for at in range(self.at, len(self.tokens)):
            level += {"(": 1, ")": -1}.get(self.tokens[at], 0)
            if level <= 0 or self.tokens[at] in (*RELATIONS, "true", "false"):
                return level > 0
        return False

    def location(self, locations: Mapping[str, Sequence[str]]) -> ConstraintFormula:
        """Read the rest of a test such as loc(tank) == filling, and decide it."""
        instance = "" if self.peek() == ")" else self.take(NAME, "the name of an instance")
        self.expect(")")
        equal = self.take("==?|!=", "'=='") != "!="
        name = self.take(r"[\w.]+", "the name of a location")
        paths = [path for path in locations if not instance or f".{instance}." in f".{path}."]
        if not paths:
            self.fail(f"loc({instance:.40}) names no instance; use one of {', '.join(locations):.200}", self.at - 1)
        owners = [path for path in paths if name in locations[path]]
        if not owners:
            known = dict.fromkeys(repr(location) for path in paths for location in locations[path])
            self.fail(f"there is no location {name!r:.40}; write {' or '.join(known):.200}", self.at - 1)
        switching = [path for path in owners if len(locations[path]) > 1]
        if len(switching) > 1:
            choice = " or ".join(f"loc({path})" for path in switching)
            self.fail(f"several instances have a location {name!r:.40}; write {choice:.200}", self.at - 1)
        if switching and switching[0] not in self.current:
            return TRUE
        is_there = not switching or self.current[switching[0]] == name
        return TRUE if is_there == equal else FALSE

    def power(self, base: Scalar) -> Scalar:
        """An exponent is one operand with an optional sign."""
        if not self.accept("^"):
            return base
        is_negative = not self.accept("+") and self.accept("-")
        exponent = self.atom()
        if self.peek() == "^":
            self.fail("a^b^c has two readings; add brackets")
        return base ** (-exponent if is_negative else exponent)

    def meaning(self, name: str) -> Scalar:
        """A name stands for its expression in the scope, and may have a prime where those are allowed."""
        if name not in self.scope:
            qualified = [known for known in self.scope if known.endswith(f".{name}")]
            advice = f"; write {' or '.join(qualified):.200}" if qualified else suggestion(name, self.scope)
            self.unknown(name, advice or "; declare it as a <param> of the component")
        operand = bracketed(self.scope[name])
        return primed(operand) if self.primes and self.accept("'") else operand


class AssignmentReader(FormulaReader):
    """This reads x := e and x = e as x' == e."""

    def term(self) -> ConstraintFormula:
        """A term may also be an assignment."""
        after_name = self.peek(2 if self.peek(1) == "'" else 1)
        if self.peek() not in self.scope or after_name not in (":", "="):
            return super().term()
        place = self.place()
        target = self.meaning(self.take(NAME, "a variable"))
        self.accept(":")
        self.expect("=")
        return Constraint(target if isinstance(target, Primed) else primed(target), "==", self.expression(), place)
