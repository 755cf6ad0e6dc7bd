"""Other tools' conditions: comparisons, joined by "and" and "or"."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from clrt_cert.errors import InputError
from clrt_cert.expressions.syntax import TOKEN

from .polynomials import is_variable, names_in
from .tokens import bracketed

NEGATED = {"<": (">=",), "<=": (">",), ">": ("<=",), ">=": ("<",), "==": ("<", ">")}
ALWAYS, NEVER = "0 <= 1", "1 < 0"
MAX_LENGTH, MAX_ALTERNATIVES = 100_000, 100


@dataclass(frozen=True)
class Comparison:
    """Both sides are in the model language, except that in a flow a name may have a prime."""

    left: str
    relation: str
    right: str
    place: str = field(compare=False)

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

    @property
    def closed(self) -> Comparison:
        return replace(self, relation=f"{self.relation}=") if self.strict else self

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


def alternatives(formula: Formula, place: str) -> list[list[Comparison]]:
    """The formula as a union of conjunctions."""
    if isinstance(formula, Comparison):
        return [[formula]]
    found: list[list[Comparison]] = [[]] if formula.kind == "and" else []
    for part in formula.parts:
        options = alternatives(part, place)
        found = [old + new for old in found for new in options] if formula.kind == "and" else found + options
        if len(found) > MAX_ALTERNATIVES:
            raise InputError(f"{place}: this is a union of more than {MAX_ALTERNATIVES} sets; merge some of them")
    return found


def comparisons(formula: Formula) -> list[Comparison]:
    if isinstance(formula, Comparison):
        return [formula]
    return [comparison for part in formula.parts for comparison in comparisons(part)]


def substituted(formula: Formula, meanings: Mapping[str, str]) -> Formula:
    if isinstance(formula, Comparison):
        return formula.replaced(meanings)
    return Junction(formula.kind, tuple(substituted(part, meanings) for part in formula.parts))


def condition(formula: Formula) -> str:
    """The formula in the model language. An equation is two inequalities whose sides are spelt alike."""
    if isinstance(formula, Comparison):
        relations = (">=", "<=") if formula.relation == "==" else (formula.relation,)
        return " and ".join(f"{formula.left} {relation} {formula.right}" for relation in relations)
    parts = list(dict.fromkeys(map(condition, formula.parts)))
    if formula.kind == "or":
        return " or ".join(parts) or NEVER
    return " and ".join(f"({part})" if " or " in part else part for part in parts) or ALWAYS


def negation(formula: Formula) -> str:
    """The condition of the model language that holds exactly where the formula does not."""
    if isinstance(formula, Comparison):
        return " or ".join(f"{formula.left} {relation} {formula.right}" for relation in NEGATED[formula.relation])
    parts = [negation(part) for part in formula.parts]
    if formula.kind == "and":
        return " or ".join(parts) or NEVER
    return " and ".join(f"({part})" if " or " in part else part for part in parts)


def replaced(text: str, meanings: Mapping[str, str], place: str) -> str:
    """The expression with other expressions in place of some names."""
    if len(text) + sum(len(meanings.get(match[0], "")) for match in TOKEN.finditer(text)) > MAX_LENGTH:
        raise InputError(f"{place}: this formula grows beyond {MAX_LENGTH:,} characters; simplify it")

    def meaning(word: re.Match[str]) -> str:
        return bracketed(meanings[word[0]]) if word[0] in meanings and is_variable(word) else word[0]

    return TOKEN.sub(meaning, text)
