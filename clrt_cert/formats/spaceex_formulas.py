"""SpaceEx formulas: flows, invariants, and the sets in a configuration."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from ..errors import InputError, suggestion
from ..syntax import TOKEN
from .polynomials import is_variable, names_in
from .tokens import NAME, Reader, bracketed

RELATIONS = ("<", "<=", ">", ">=", "==", "=", "!=")
NEGATED = {"<": (">=",), "<=": (">",), ">": ("<=",), ">=": ("<",), "==": ("<", ">")}
MAX_LENGTH = 100_000


@dataclass(frozen=True)
class Text:
    """A piece of a file. `file` is empty for the file that the user named, else its name and a space."""

    text: str
    file: str = ""
    line: int = 1

    @property
    def place(self) -> str:
        return f"{self.file}line {self.line}"


@dataclass(frozen=True)
class Comparison:
    """Both sides are in the model language, except that in a flow a name may have a prime."""

    left: str
    relation: str
    right: str
    place: str

    def __str__(self) -> str:
        text = f"{self.left} {self.relation} {self.right}"
        return repr(text if len(text) <= 80 else f"{text[:50]} … {text[-25:]}")

    @property
    def strict(self) -> bool:
        return self.relation in ("<", ">")

    @property
    def difference(self) -> str:
        """What the comparison bounds from above by 0, or equates with 0."""
        lesser, greater = (self.right, self.left) if self.relation[0] == ">" else (self.left, self.right)
        return f"{lesser} - ({greater})"

    @property
    def names(self) -> list[str]:
        return names_in(self.difference)

    def replaced(self, meanings: Mapping[str, str]) -> Comparison:
        left, right = (replaced(side, meanings, self.place) for side in (self.left, self.right))
        return Comparison(left, self.relation, right, self.place)


@dataclass(frozen=True)
class Junction:
    """With no parts, "and" is true and "or" is false."""

    kind: str
    parts: tuple[Formula, ...] = ()


Formula = Comparison | Junction
TRUE, FALSE = Junction("and"), Junction("or")


def joined(kind: str, parts: list[Formula]) -> Formula:
    """A junction with no true, false or junction of the same kind among its parts."""
    flat: list[Formula] = []
    for part in parts:
        if isinstance(part, Junction) and part.kind != kind and not part.parts:
            return part
        flat += part.parts if isinstance(part, Junction) and part.kind == kind else [part]
    return flat[0] if len(flat) == 1 else Junction(kind, tuple(flat))


def conjuncts(formula: Formula, what: str, place: str) -> list[Comparison]:
    parts = formula.parts if isinstance(formula, Junction) and formula.kind == "and" else (formula,)
    if formula == FALSE:
        raise InputError(f"{place}: {what} is false, so there is no trajectory; correct it")
    if any(isinstance(part, Junction) for part in parts):
        raise InputError(f"{place}: {what} is a union ('|'), which is not supported; make one model for each part")
    return [part for part in parts if isinstance(part, Comparison)]


def negation(formula: Formula) -> str:
    """The condition of the model language that holds exactly where the formula does not."""
    if isinstance(formula, Comparison):
        return " or ".join(f"{formula.left} {relation} {formula.right}" for relation in NEGATED[formula.relation])
    parts = [negation(part) for part in formula.parts]
    if formula.kind == "and":
        return " or ".join(parts)
    return " and ".join(f"({part})" if " or " in part else part for part in parts)


def replaced(text: str, meanings: Mapping[str, str], place: str) -> str:
    """The expression with other expressions in place of some names."""
    if len(text) + sum(len(meanings.get(match[0], "")) for match in TOKEN.finditer(text)) > MAX_LENGTH:
        raise InputError(f"{place}: this formula grows beyond {MAX_LENGTH:,} characters; simplify it")

    def meaning(word: re.Match[str]) -> str:
        return bracketed(meanings[word[0]]) if word[0] in meanings and is_variable(word) else word[0]

    return TOKEN.sub(meaning, text)


class FormulaReader(Reader):
    """`scope` gives each name's expression, and `locations` each instance's only location."""

    def __init__(
        self, source: Text, scope: Mapping[str, str], locations: Mapping[str, str] | None = None, primes: bool = False
    ) -> None:
        super().__init__(source.text, source.file, source.line)
        self.scope, self.locations, self.primes = scope, locations, primes

    def formula(self) -> Formula:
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

    def location(self, locations: Mapping[str, str]) -> Formula:
        instance = "" if self.peek() == ")" else self.take(NAME, "the name of an instance")
        self.expect(")")
        equal = self.take("==?|!=", "'=='") != "!="
        name = self.take(r"[\w.]+", "the name of a location")
        known = [location for path, location in locations.items() if not instance or f".{instance}." in f".{path}."]
        if not known:
            paths = ", ".join(locations)
            self.fail(f"loc({instance:.40}) names no instance; use one of {paths:.200}", self.at - 1)
        if name not in known:
            self.fail(f"there is no location {name!r:.40}; write {known[0]!r:.40}", self.at - 1)
        return TRUE if equal else FALSE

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
