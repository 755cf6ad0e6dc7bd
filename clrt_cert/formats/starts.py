"""This module finds a hybrid automaton's initial states: from constraints to boxes, and from several boxes to one."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Name, Scalar, rational
from clrt_cert.model.model import Span

from .bounds import EmptySetError, NameBounds
from .conditions import Constraint
from .locations import ImportedAutomaton, ImportedTransition, InitialStates, Location
from .polynomials import linear_expression, linear_range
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
    tied, equations = _tied(given, variables, {*variables, *constants})
    box = given.box
    unclipped = {name for part in given.rest for name in part.names if name not in box}
    limits = [part.closed for part in location.invariant if unclipped.isdisjoint(part.names) and _is_bound(part, given)]
    try:
        bounds = NameBounds([part for part in constraints if part not in equations] + limits)
    except EmptySetError:
        return None
    if any(_fails_throughout(part, bounds) for part in location.invariant):
        return None
    ball = bounds.ball([name for name in variables if name not in tied])
    values: dict[str, Span | Scalar] = {name: span for name, span in bounds.box.items() if name in constants}
    for name in variables:
        if not (ball and name in ball["center"]):
            values[name] = tied.get(name) or bounds.span(name, place, entry)
    return InitialStates(location.name, place, values, ball)


def excluded(location: Location, place: str) -> InputError:
    """Return the error for an initial set that lies outside the invariant."""
    return InputError(
        f"{place}: every initial state breaks the invariant of {location.name!r:.60} ({location.place}), "
        "so there is no run; correct one of the two"
    )


def _tied(given: NameBounds, variables: Collection[str], names: set[str]) -> tuple[dict[str, Scalar], list[Constraint]]:
    """Find the variables that a linear equation gives in terms of bounded names, and those equations."""
    tied: dict[str, Scalar] = {}
    equations: list[Constraint] = []
    box = {name: span for name, span in given.box.items() if name in names}
    for part in given.rest:
        terms = dict(given.terms(part) or {})
        unknown = [monomial for monomial in terms if monomial and monomial[0] not in box]
        if part.relation != "==" or len(unknown) != 1 or any(len(monomial) > 1 for monomial in terms):
            continue
        (name,) = unknown[0]
        if name in variables and name not in (*tied, *given.lower, *given.upper):
            factor = terms.pop((name,))
            slopes = {monomial[0]: -value / factor for monomial, value in terms.items() if monomial}
            tied[name] = linear_expression(-terms.get((), Fraction(0)) / factor, slopes)
            equations.append(part)
    return tied, equations


def _is_bound(constraint: Constraint, given: NameBounds) -> bool:
    terms = given.terms(constraint)
    return terms is not None and sum(map(len, terms)) <= 1


def _fails_throughout(constraint: Constraint, bounds: NameBounds) -> bool:
    span = linear_range(bounds.terms(constraint), bounds.box)
    return span is not None and (span[0] > 0 or constraint.relation == "==" and span[1] < 0)


def with_one_start(automaton: ImportedAutomaton) -> ImportedAutomaton:
    """Several starts become a new location in which no time passes. It holds the first, and has a jump to each."""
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


def _entry(source: str, first: InitialStates, start: InitialStates, names: set[str]) -> ImportedTransition:
    """Build the jump whose reset maps the first initial box onto this one."""
    if (start.values, start.ball) == (first.values, first.ball):
        return ImportedTransition(source, start.location, start.place)
    reset: dict[str, Scalar] = {}
    signals: dict[str, Span] = {}
    old = _box(first)
    for name, (low, high) in _box(start).items():
        old_low, old_high = old[name]
        if (low, high) == old[name]:
            continue
        if low == high:
            reset[name] = rational(low)
        elif old_low < old_high:
            scale = (high - low) / (old_high - old_low)
            reset[name] = linear_expression(low - scale * old_low, {name: scale})
        else:
            signal = free_name(f"{name}_start", {*names, *signals})
            reset[name] = Name(signal)
            signals[signal] = (low, high)
    return ImportedTransition(source, start.location, start.place, reset=reset, signals=signals)


def _box(start: InitialStates) -> dict[str, Span]:
    box = {name: value for name, value in start.values.items() if not isinstance(value, Scalar)}
    if start.ball or len(box) < len(start.values):
        raise InputError(f"{start.place}: of several initial sets each must be a box; make one model for each set")
    return box
