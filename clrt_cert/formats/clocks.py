"""Global clocks: variables that run at one constant rate in every location, and that no jump resets."""

from dataclasses import dataclass, replace
from fractions import Fraction

from clrt_cert.model.model import Span

from .conditions import Comparison
from .locations import Automaton, Location
from .polynomials import constant, linear_range, polynomial


@dataclass(frozen=True)
class _Limit:
    """A comparison of clocks. Its difference is `slope`·time plus a value in `start`."""

    start: Span
    slope: Fraction


class Clocks:
    """A parameter counts as a clock of rate 0."""

    def __init__(self, automaton: Automaton) -> None:
        self.automaton = automaton
        self.timed = [location for location in automaton.locations if not location.is_instant]
        self.known = {name: low for name, (low, high) in automaton.parameters.items() if low == high}
        self.rates = dict.fromkeys(automaton.parameters, Fraction(0))
        self.box = dict(automaton.parameters)
        reset = {name for transition in automaton.transitions for name in transition.reset}
        for name in automaton.variables:
            spans = [span for start in automaton.starts if isinstance(span := start.values.get(name), tuple)]
            if name not in reset and len(spans) == len(automaton.starts) and (rate := self._rate(name)) is not None:
                self.rates[name] = rate
                self.box[name] = (min(low for low, _ in spans), max(high for _, high in spans))

    def _rate(self, name: str) -> Fraction | None:
        flows = {location.flows.get(name, "0"): location.place for location in self.timed}
        rates = {constant(polynomial(text, self.known, place)) for text, place in flows.items()}
        return rates.pop() if len(rates) == 1 else None

    def _limit(self, comparison: Comparison) -> _Limit | None:
        if not self.box.keys() >= set(comparison.names):
            return None
        terms = polynomial(comparison.difference, self.known, comparison.place)
        start = linear_range(terms, self.box)
        if terms is None or start is None:
            return None
        return _Limit(
            start, sum((factor * self.rates[names[0]] for names, factor in terms.items() if names), Fraction(0))
        )

    def end(self) -> Fraction | None:
        """The positive time by which the invariants' bounds on clocks have stopped every run, if they do."""
        latest = Fraction(0)
        for location in self.timed:
            bounds = [part for part in location.invariant if part.relation != "=="]
            limits = [limit for part in bounds if (limit := self._limit(part)) and limit.slope > 0]
            if not limits:
                return None
            latest = max(latest, min(-limit.start[0] / limit.slope for limit in limits))
        return latest or None

    def up_to(self, horizon: Fraction, own: Fraction | None) -> Automaton:
        """The automaton with this horizon, and without the bounds on clocks that no run can break.

        If all runs end by the file's `own` horizon, the bounds that end just then go too. They would leave every run
        on the edge of its invariant, which is costly to follow, and `runs_end` keeps any later horizon from passing
        them. What is left out does not depend on `horizon`, so a certificate can be resumed with another.
        """
        last = self.end()
        is_final = last is not None and own is not None and last <= own
        locations: list[Location] = []
        runs_end = None
        for old in self.automaton.locations:
            breakable = [part for part in old.invariant if self._can_break(part)]
            kept = [part for part in breakable if not (is_final and self._first_break(part) == last)]
            if len(kept) < len(breakable):
                runs_end = last
            locations.append(replace(old, invariant=tuple(kept)))
        return replace(self.automaton, locations=locations, horizon=horizon, runs_end=runs_end)

    def _can_break(self, comparison: Comparison) -> bool:
        limit = self._limit(comparison)
        if limit is None:
            return True
        if comparison.relation == "==":
            return any((*limit.start, limit.slope))
        return limit.slope > 0 or limit.start[1] > 0

    def _first_break(self, comparison: Comparison) -> Fraction | None:
        """The time up to which a bound on clocks holds for every run. None for any other comparison."""
        limit = self._limit(comparison)
        if limit is None or comparison.relation == "==" or limit.slope <= 0:
            return None
        return -limit.start[1] / limit.slope
