"""This module finds a hybrid automaton's initial states: from constraints to sets, and from several sets to one."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Name, Scalar, names_in, rational
from clrt_cert.model.model import Span

from .bounds import NameBounds, Start
from .conditions import Constraint, replaced
from .locations import ImportedAutomaton, ImportedTransition, InitialStates, Location
from .polynomials import between, constant, linear_expression, linear_range, polynomial
from .polytopes import EmptySetError
from .tokens import free_name


def start_in(
    location: Location,
    constraints: list[Constraint],
    variables: Sequence[str],
    constants: Collection[str],
    entry: str,
    place: str,
) -> InitialStates | None:
    """Return the states that meet the constraints, clipped by the invariant's bounds, or None if it excludes them all.

    The constants that have bounds are among the values too. `entry` is the other tool's name for the initial set.
    """
    given = NameBounds(constraints)
    given.tied_starts(constants, variables, place, entry)  # which must not be empty by themselves
    box = given.box
    unclipped = {name for part in given.rest for name in part.names if name not in box}
    limits = [part.closed for part in location.invariant if unclipped.isdisjoint(part.names) and _is_bound(part, given)]
    try:
        bounds = NameBounds(constraints + limits)
        tied, cuts = bounds.tied_starts(constants, variables, place, entry)
    except EmptySetError:
        return None
    if any(_fails_throughout(part, bounds) for part in location.invariant):
        return None
    ball = bounds.ball([name for name in variables if name not in tied])
    values: dict[str, Start] = {name: value for name, value in (bounds.box | tied).items() if name in constants}
    for name in variables:
        if not (ball and name in ball["center"]):
            values[name] = tied.get(name) or bounds.span(name, place, entry)
    return InitialStates(location.name, place, values, ball, tuple(cuts))


def start_with(value: Start, meanings: Mapping[str, Scalar], place: str) -> Start:
    """Return an initial value with expressions in place of some names."""
    if isinstance(value, list):
        return [replaced(end, meanings, place) for end in value]
    return replaced(value, meanings, place) if isinstance(value, Scalar) else value


def expressions_in(values: Iterable[Start]) -> list[Scalar]:
    """List the expressions among some initial values."""
    ends = (end for value in values for end in (value if isinstance(value, list) else [value]))
    return [end for end in ends if isinstance(end, Scalar)]


def excluded(location: Location, place: str) -> InputError:
    """Return the error for an initial set that lies outside the invariant."""
    return InputError(
        f"{place}: every initial state breaks the invariant of {location.name!r:.60} ({location.place}), "
        "so there is no run; correct one of the two"
    )


def _is_bound(constraint: Constraint, given: NameBounds) -> bool:
    terms = given.terms(constraint)
    return terms is not None and sum(map(len, terms)) <= 1


def _fails_throughout(constraint: Constraint, bounds: NameBounds) -> bool:
    span = linear_range(bounds.terms(constraint), bounds.box)
    return span is not None and (span[0] > 0 or constraint.relation == "==" and span[1] < 0)


def with_one_start(automaton: ImportedAutomaton) -> ImportedAutomaton:
    """Several starts become a new location in which no time passes. It holds the first, and has a jump to each."""
    automaton = _without_cuts(automaton)
    first = automaton.starts[0]
    if len(automaton.starts) == 1:
        return automaton
    name = free_name("start", [location.name for location in automaton.locations])
    entries = [_entry(name, first, start, automaton.names) for start in automaton.starts]
    return replace(
        automaton,
        locations=[Location(name, first.place, {}, is_instant=True), *automaton.locations],
        transitions=[*entries, *automaton.transitions],
        starts=[replace(first, location=name)],
        max_jumps=None if automaton.max_jumps is None else automaton.max_jumps + 1,
    )


def _without_cuts(automaton: ImportedAutomaton) -> ImportedAutomaton:
    """The cuts of a start become the invariant of a new location before its own, in which no time passes."""
    if not any(start.cuts for start in automaton.starts):
        return automaton
    locations = list(automaton.locations)
    transitions = list(automaton.transitions)
    starts = []
    for start in automaton.starts:
        name = free_name("initial", [location.name for location in locations])
        locations.append(Location(name, start.place, {}, start.cuts, is_instant=True))
        transitions.append(ImportedTransition(name, start.location, start.place))
        starts.append(replace(start, location=name, cuts=()))
    max_jumps = None if automaton.max_jumps is None else automaton.max_jumps + 1
    return replace(automaton, locations=locations, transitions=transitions, starts=starts, max_jumps=max_jumps)


def _entry(source: str, first: InitialStates, start: InitialStates, names: set[str]) -> ImportedTransition:
    """Build the jump whose reset maps the first initial set onto this one. Between boxes, that needs no input."""
    if (start.values, start.ball) == (first.values, first.ball):
        return ImportedTransition(source, start.location, start.place)
    for one in (first, start):
        if one.ball:
            raise InputError(f"{one.place}: of several initial sets none may be a ball; make one model for each set")
    old = {name: value for name, value in first.values.items() if isinstance(value, tuple)}
    signals: dict[str, Span] = {}

    def chosen(name: str, span: Span) -> Scalar:
        signal = free_name(f"{name}_start", {*names, *signals})
        signals[signal] = span
        return Name(signal)

    @cache
    def value_of(name: str) -> Scalar:
        given = start.values.get(name, Name(name))
        if not isinstance(given, tuple):
            ends = given if isinstance(given, list) else [given]
            used = {one: value_of(one) for end in ends for one in names_in(end) if one in start.values}
            low, high = (replaced(end, used, start.place) for end in (ends[0], ends[-1]))
            if (width := constant(polynomial(ends[-1] - ends[0], {}))) is not None:
                return low + chosen(name, (Fraction(0), width)) if width else low
            return between(low, high, chosen(name, (Fraction(0), Fraction(1))))
        if given == old.get(name):
            return Name(name)
        if given[0] == given[1]:
            return rational(given[0])
        if name not in old or old[name][0] == old[name][1]:
            return chosen(name, given)
        scale = (given[1] - given[0]) / (old[name][1] - old[name][0])
        return linear_expression(given[0] - scale * old[name][0], {name: scale})

    reset = {name: value_of(name) for name in start.values if value_of(name) != Name(name)}
    return ImportedTransition(source, start.location, start.place, reset=reset, signals=signals)
