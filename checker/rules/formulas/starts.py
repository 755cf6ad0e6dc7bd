"""These functions serve an initial set that is given by formulas, and a start time that is no decimal."""

from fractions import Fraction

import numpy as np

from ...arithmetic.interval import Array, Interval, below
from ...arithmetic.series import evaluate
from ...arithmetic.tape import Tape
from ...errors import require
from ...format.certificate import MAX_COEFFICIENTS, Leg
from ...problem.model import Model, Span
from ...problem.scope import Real, Scope
from ...problem.starts import INCOMPLETE_START, enclosed


def between(tape: Tape, low: int, high: int, position: int) -> int:
    """The result is the node of (low + high)/2 + position·(high − low)/2."""
    twice = tape.add(tape.add(low, high), tape.multiply(position, tape.subtract(high, low)))
    return tape.scale(Fraction(1, 2), twice)


def coordinate_ranges(model: Model) -> dict[int, Span]:
    """The result has, by row, the range of the coordinate that a state with a formula has in ξ.

    The coordinate picks a value between the state's two ends as it runs from −1 to 1. With one value it is 0.
    """
    reaches = {model.states.index(name): Fraction(len(ends) - 1) for name, ends in model.formulas.items()}
    return {row: Span(-reach, reach) for row, reach in reaches.items()}


def initial_tape(model: Model) -> Tape:
    """The result takes the coordinates of a start to its states."""
    return Scope(model.states, model.scope.named | model.formulas).compile(model.states)


def with_missing_states(model: Model, given: dict[str, Fraction]) -> dict[str, Fraction]:
    """The result adds the states that a start leaves out: those that a fraction or a formula fixes."""
    fixed = {model.states[row]: ends.low for row, ends in model.box.items() if is_one_fraction(ends)}
    computed = {name for name, ends in model.formulas.items() if len(ends) == 1}
    unused = dict.fromkeys(computed, Fraction(0))  # their formulas hide these inputs
    require(not given.keys() & computed, "counterexample", INCOMPLETE_START)
    return unused | fixed | given


def is_one_fraction(ends: Span) -> bool:
    """This tells whether the span is one rational that no decimal spells."""
    return ends.low == ends.high and not Real(*ends).is_decimal


def complete_start(model: Model, values: dict[str, Fraction], states: Interval) -> Interval:
    """This confirms that a start lies between the ends that are formulas, and returns it with the computed states.

    `states` encloses the `values`, in the model's order.
    """
    computed = {name: ends for name, ends in model.formulas.items() if len(ends) == 1}
    scope = Scope(model.states, model.scope.named | computed)
    for name in model.formulas.keys() - computed.keys():
        first, last = (value_at(scope, text, states) for text in model.formulas[name])
        require(first.high <= values[name] <= last.low, "counterexample", "the start is outside the initial set")
    return evaluate(scope.compile(model.states), states[None])[0]


def value_at(scope: Scope, text: str, states: Interval) -> Real:
    """The result encloses the text's value at a start."""
    if (exact := scope.rational(text)) is not None:
        return Real(exact, exact)
    value = evaluate(scope.compile([text]), states[None])[0, 0]
    require(np.isfinite(value.magnitude), "counterexample", f"{text!r:.40} may be undefined at the start")
    return Real(Fraction(float(value.low)), Fraction(float(value.high)))


def travel_before_start(model: Model, states: Interval, t0: Fraction) -> Array:
    """The result bounds how far a solution moves, followed back from the start time to the decimal t0 before it.

    If it is too slow to leave a wider box in that time, then it stays there, and its speed there bounds the distance.
    """
    time = enclosed([Real(t0, model.horizon.first.high)])
    inputs = enclosed([Real(bounds.low, bounds.high) for bounds in model.inputs.values()])
    duration = Interval.of(model.horizon.first.high - t0)

    def travel(box: Interval) -> Array:
        return (evaluate(model.rough_field, Interval.join([box, time, inputs])[None])[0, :-1] * duration).magnitude

    allowed = np.full(len(model.states), 4 * travel(states).max())
    needed = travel(states.widen(allowed))
    return np.where(below(needed, allowed).all(), needed, np.nan)


def require_limits(formulas: Tape, first_legs: list[Leg]) -> None:
    """The formulas of the initial set can be expanded in memory, in the monomials of each of those legs."""
    terms = max(leg.first.shape.with_every_axis().size for leg in first_legs)
    coefficients = len(formulas.nodes) * terms
    require(coefficients <= MAX_COEFFICIENTS, "format", f"the start needs over {MAX_COEFFICIENTS} coefficients")
