"""This is the rule 'formula': the times at which conditions are known to hold imply the formula, or its negation."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from math import inf, nextafter
from typing import cast

from ...cost.work import VALUE, Meter
from ...errors import Place, located, require
from ...format.certificate import Record
from ...problem.expression import decimal
from ...problem.model import Model, Property, Span, Window
from ...problem.scope import Real
from .formula import Formula, FormulaParser, negated
from .times import Calculus


@dataclass(frozen=True, kw_only=True)
class TemporalProperty(Property):
    """Its window is all the times on which its `tree` depends, and its tapes have all of that one's conditions."""

    tree: Formula
    period: Fraction  # between the times of which it speaks, or 0 if those are all reals


def read_property(model: Model, data: Record) -> TemporalProperty:
    """The result is the property that a table with the key 'formula' describes."""
    require(model.version > 2, "format", "a formula needs format 3")
    tree = FormulaParser(data["formula"], model.scope).whole()
    start, end = model.horizon
    last = start.low + tree.reach
    require(start.low == start.high and not model.is_endless, "format", "a formula needs a rational start and an end")
    require(last <= end.low, "format", "a formula looks beyond the horizon")
    period = model.scope.rational(str(data.get("period", "0"))) or Fraction(0)
    if "period" in data:
        is_on_grid = period > 0 and all(time % period == 0 for window in tree.windows for time in window)
        require(is_on_grid, "format", "the windows of a formula must be whole numbers of its period")
    every = model.property({"name": data["name"], "always": " and ".join(f"({text})" for text in tree.conditions)})
    own = replace(every, text=data["formula"], window=exact_window(start.low, last), is_temporal=True)
    return TemporalProperty(**vars(own), tree=tree, period=period)


def exact_window(first: Fraction, last: Fraction) -> Window:
    """The result is the window between two rational times."""
    return Window(Real(first, first), Real(last, last))


def facts_against(model: Model, claim: Property, facts: list[Record], meter: Meter) -> list[Property]:
    """The result has a property `always` for each fact. A run that has them all breaks the formula."""
    claim = cast(TemporalProperty, claim)
    opposite = negated(claim.tree)
    texts = opposite.conditions
    meter.charge(VALUE * len(str(model.data)) * min(len(texts), len(facts)))
    require(all(fact["condition"] < len(texts) for fact in facts), "format", "a fact names no condition")
    named = {texts[fact["condition"]] for fact in facts}
    conditions = {text: model.property({"name": claim.name, "always": text}) for text in named}
    start = claim.window.low
    known: dict[str, list[Span]] = {text: [] for text in texts}
    properties = []
    for index, fact in enumerate(facts):
        text = texts[fact["condition"]]
        first, last = map(decimal, fact["during"])
        require(start <= first <= last <= claim.window.high, "formula", "a fact is outside the times of the formula")
        known[text].append(Span(first - start, last - start))
        properties.append(replace(conditions[text], name=str(index), window=exact_window(first, last)))
    is_broken = Calculus(claim.period, meter).holds_at_start(opposite, known)
    require(is_broken, "formula", "the facts do not imply that the formula is false")
    return properties


class Timeline:
    """A timeline gathers, for each cell of the initial set, the times at which each condition of a formula may fail.

    A condition fails unless it has more than that `margin`.
    """

    def __init__(self, claim: Property, margin: float) -> None:
        require(0 < margin < inf, "formula", f"the margin of {claim.name!r} is not positive")
        self.claim = cast(TemporalProperty, claim)
        self.margin = margin
        self.conditions = list(dict.fromkeys(self.claim.tree.conditions))
        self.doubts: dict[tuple[int, str], list[tuple[float, float]]] = defaultdict(list)

    def note(self, piece: int, condition: str, margin: float, times: tuple[float, float]) -> None:
        """Some runs from that cell are at those times, and the condition's margin on them has that lower bound."""
        if not margin > self.margin:
            self.doubts[piece, condition].append(times)

    def note_ending(self, piece: int, time: float) -> None:
        """A run from that cell may end from that time on. No condition holds after its end."""
        for condition in self.conditions:
            self.doubts[piece, condition].append((time, inf))

    def check(self, piece: int, meter: Meter) -> None:
        """Every run from that cell satisfies the formula, provided that all its states have been noted."""
        claim = self.claim
        known = {text: list(self.undoubted(self.doubts[piece, text])) for text in self.conditions}
        with located(Place(f"cell {piece}", piece=piece, property=claim.name)):
            holds = Calculus(claim.period, meter).holds_at_start(claim.tree, known)
            require(holds, "formula", f"{claim.name!r} does not follow from the times at which its conditions hold")

    def undoubted(self, doubts: list[tuple[float, float]]) -> Iterator[Span]:
        """This yields spans of the formula's window that meet none of those, as times from the start."""
        start = self.claim.window.low
        end = self.claim.window.high
        first = start
        for earliest, latest in sorted(doubts):
            if first < earliest:
                yield Span(first - start, min(end, Fraction(nextafter(earliest, -inf))) - start)
            if latest >= end:
                return
            first = max(first, Fraction(nextafter(latest, inf)))
        yield Span(first - start, end - start)
