"""A clock is a state that is exactly linear in time on all runs of a stage.

With them the checker can tell that an invariant such as c <= 1 ends just when a timed jump resets c, and no sooner.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from clrt_cert.model.guards import Guards, Reset
from clrt_cert.model.logic import rows_of
from clrt_cert.model.model import Model
from clrt_cert.numerics.exact import TIME, Exact, exact_values

Clocks = tuple[tuple[int, Exact], ...]  # each state's index, and its value


def initial_values(model: Model) -> dict[int, Exact]:
    """Return the states that start at one rational number, by their indices."""
    return {model.states.index(name): Exact(low) for name, (low, high) in model.box.items() if low == high}


def values_after(guards: Guards, reset: Reset, clocks: Clocks, time: Exact) -> dict[int, Exact]:
    """Return the states that are known exactly after that reset at that time, which may be TIME itself."""
    values = _values(guards, reset[:-1], clocks)
    return {state: value.at(time) for state, value in enumerate(values) if value is not None}


def clocks_from(values: Mapping[int, Exact], time: Exact, modes: Sequence[Guards]) -> set[tuple[int, Exact]]:
    """Return the clocks of a stage in these modes, for runs that enter it with those values at that time."""
    found = set()
    for state, value in values.items():
        rates = {guards.steady_rate(state) for guards in modes}
        rate = rates.pop()
        if rate is not None and not rates and not (offset := value - time.times(rate)).rate:
            found.add((state, offset + TIME.times(rate)))
    return found


def tied_rows(guards: Guards, clocks: Clocks, instant: Exact) -> dict[int, Fraction]:
    """Return the rows of the invariant that are a multiple of t − instant, each with that multiple."""
    rows = sorted(rows_of(guards.invariant))
    values = _values(guards, [guards.outputs[row] for row in rows], clocks)
    pairs = zip(rows, values, strict=True)
    return {row: value.rate for row, value in pairs if value and value.rate and value.at(instant) == Exact()}


def _values(guards: Guards, outputs: Sequence[int], clocks: Clocks) -> list[Exact | None]:
    return exact_values(guards.tape, outputs, {**dict(clocks), guards.stays[-1]: TIME})
