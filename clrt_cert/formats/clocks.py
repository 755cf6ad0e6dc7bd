"""A global clock is a variable that runs at one constant rate in every location, and that no jump resets.

Other tools' models often end their runs by a bound on one, which then gives the horizon.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

from clrt_cert.expressions.nodes import ZERO

from .conditions import Constraint
from .locations import ImportedAutomaton, Location
from .polynomials import constant, linear_range, polynomial


@dataclass(frozen=True)
class _Limit:
    """This is a constraint on clocks. Its difference is `slope`·time plus a value from `least` to `most`."""

    least: Fraction
    most: Fraction
    slope: Fraction


class GlobalClocks:
    """These are an automaton's global clocks, with their `rates` and initial `box`. A parameter has the rate 0."""

    def __init__(self, automaton: ImportedAutomaton) -> None:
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
        flows = {location.flows.get(name, ZERO) for location in self.timed}
        rates = {constant(polynomial(flow, self.known)) for flow in flows}
        return rates.pop() if len(rates) == 1 else None

    def _limit(self, constraint: Constraint) -> _Limit | None:
        if not self.box.keys() >= set(constraint.names):
            return None
        terms = polynomial(constraint.difference, self.known)
        start = linear_range(terms, self.box)
        if terms is None or start is None:
            return None
        slope = sum((factor * self.rates[names[0]] for names, factor in terms.items() if names), Fraction(0))
        return _Limit(*start, slope)

    def end(self) -> Fraction | None:
        """Return the positive time by which the invariants' bounds on clocks have stopped every run, if they do."""
        latest = Fraction(0)
        for location in self.timed:
            bounds = [part for part in location.invariant if part.relation != "=="]
            limits = [limit for part in bounds if (limit := self._limit(part)) and limit.slope > 0]
            if not limits:
                return None
            latest = max(latest, min(-limit.least / limit.slope for limit in limits))
        return latest or None

    def up_to(self, horizon: Fraction, own: Fraction | None) -> ImportedAutomaton:
        """Return the automaton with this horizon, and without the bounds on clocks that no run can break.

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

    def _can_break(self, constraint: Constraint) -> bool:
        limit = self._limit(constraint)
        if limit is None:
            return True
        if constraint.relation == "==":
            return any((limit.least, limit.most, limit.slope))
        return limit.slope > 0 or limit.most > 0

    def _first_break(self, constraint: Constraint) -> Fraction | None:
        """Return the time up to which a bound on clocks holds for every run, or None for any other constraint."""
        limit = self._limit(constraint)
        if limit is None or constraint.relation == "==" or limit.slope <= 0:
            return None
        return -limit.most / limit.slope
