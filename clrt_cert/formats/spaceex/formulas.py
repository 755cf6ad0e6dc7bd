"""SpaceEx formulas: flows, invariants, guards, assignments, and the sets in a configuration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from clrt_cert.errors import suggestion
from clrt_cert.formats.conditions import FALSE, TRUE, Comparison, Formula, joined
from clrt_cert.formats.tokens import NAME, Reader, bracketed

RELATIONS = ("<", "<=", ">", ">=", "==", "=", "!=")


@dataclass(frozen=True)
class Text:
    """A piece of a file. `file` is empty for the file that the user named, else its name and a space."""

    text: str
    file: str = ""
    line: int = 1

    @property
    def place(self) -> str:
        return f"{self.file}line {self.line}"


class FormulaReader(Reader):
    """`scope` gives each name's expression, and `locations` the names of each instance's locations."""

    def __init__(
        self,
        source: Text,
        scope: Mapping[str, str],
        locations: Mapping[str, Sequence[str]] | None = None,
        primes: bool = False,
    ) -> None:
        super().__init__(source.text, source.file, source.line)
        self.scope, self.locations, self.primes = scope, locations, primes
        self.current: Mapping[str, str] = {}

    def formula(self, current: Mapping[str, str] | None = None) -> Formula:
        """With some instances in their `current` locations. Any test of another one that can hold is true."""
        self.at = 0
        self.current = current or {}
        formula = self.junction("or") if self.tokens else TRUE
        if self.peek():
            self.missing("an operator or '&'")
        return formula

    def value(self) -> str:
        text = self.expression()
        if self.peek():
            self.missing("an operator")
        return text

    def junction(self, kind: str) -> Formula:
        parts, signs = list[Formula](), ("|", "||", "or") if kind == "or" else ("&", "&&", "and")
        while not parts or any(self.accept(sign) for sign in signs):
            parts.append(self.junction("and") if kind == "or" else self.term())
        return joined(kind, parts)

    def term(self) -> Formula:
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
        place, left, chain = self.place(), self.expression(), list[Formula]()
        while not chain or self.peek() in RELATIONS:
            relation = self.take("[<>]=?|==?", "an operator, or one of <, <=, ==, >= and >")
            right = self.expression()
            chain.append(Comparison(left, "==" if relation == "=" else relation, right, place))
            left = right
        return joined("and", chain)

    def encloses_formula(self) -> bool:
        level = 0
        for at in range(self.at, len(self.tokens)):
            level += (self.tokens[at] == "(") - (self.tokens[at] == ")")
            if level <= 0 or self.tokens[at] in (*RELATIONS, "true", "false"):
                return level > 0
        return False

    def location(self, locations: Mapping[str, Sequence[str]]) -> Formula:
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

    def power(self, base: str) -> str:
        if not self.accept("^"):
            return base
        sign = "-" if not self.accept("+") and self.accept("-") else ""
        exponent = self.atom()
        if self.peek() == "^":
            self.fail("a^b^c has two readings; add brackets")
        return f"{base}^{sign}{exponent}"

    def meaning(self, name: str) -> str:
        if name not in self.scope:
            qualified = [known for known in self.scope if known.endswith(f".{name}")]
            advice = f"; write {' or '.join(qualified):.200}" if qualified else suggestion(name, self.scope)
            self.unknown(name, advice or "; declare it as a <param> of the component")
        return bracketed(self.scope[name]) + "'" * (self.primes and self.accept("'"))


class AssignmentReader(FormulaReader):
    """Reads x := e and x = e as x' == e."""

    def term(self) -> Formula:
        if self.peek() not in self.scope or self.peek(1 + (self.peek(1) == "'")) not in (":", "="):
            return super().term()
        place, name = self.place(), self.meaning(self.take(NAME, "a variable"))
        self.accept(":")
        self.expect("=")
        return Comparison(name.removesuffix("'") + "'", "==", self.expression(), place)
