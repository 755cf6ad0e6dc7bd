"""This is a model as the stages of its runs see it: the instants of its timed jumps, and the field of each stage."""

from collections.abc import Iterator
from fractions import Fraction
from functools import reduce
from itertools import groupby, pairwise
from typing import NamedTuple

from ...errors import require
from ...problem.expression import parse_expression
from ...problem.model import Dynamics, Model, Window
from ...problem.scope import Real, Scope
from ..formulas.exact import combined, exact_value_of
from .guards import Frozen, Guards

MAX_INSTANTS = 100_000
MAX_DUE = 1_000_000  # pairs of an instant and a jump
SWITCH = Window(Real(Fraction(0), Fraction(0)), Real(Fraction(1), Fraction(1)))


class Instant(NamedTuple):
    """An instant is a time at which timed jumps are due, or at which an input changes, or the end."""

    time: Real
    due: tuple[int, ...]  # the timed jumps


def instants_of(model: Model, end: Real, others: list[Real]) -> list[Instant]:
    """The result has the instants in order, and last that end on its own. At the `others` no jump may be due."""
    entries: list[tuple[Real, int | None]] = []
    for index, jump in enumerate(model.jumps):
        for time in periodic(model.horizon, jump.every, end) if jump.every else jump.at:
            require(model.horizon.first.surely_at_most(time), "format", "a jump is due before the start time")
            entries.append((time, index))
        require(len(entries) <= MAX_DUE, "format", f"timed jumps are due over {MAX_DUE} times")
    entries += [(time, None) for time in others]
    entries.sort(key=lambda entry: entry[0].low)  # a file could make the hashes of its times collide

    instants = []
    for time, group in groupby(entries, lambda entry: entry[0]):
        indices = list(dict.fromkeys(index for _, index in group))
        due = tuple(index for index in indices if index is not None)
        require(not due or None not in indices, "counterexample", "the signal changes when a jump is due")
        instants.append(Instant(time, due))
    require(len(instants) <= MAX_INSTANTS, "format", f"timed jumps are due at over {MAX_INSTANTS} instants")
    instants = [*(instant for instant in instants if instant.time.low <= end.high), Instant(end, ())]
    for (earlier, _), (later, _) in pairwise(instants):
        require(earlier == later or earlier.high < later.low, "format", "two instants cannot be put in order")
    return instants


def periodic(horizon: Window, period: Real, needed: Real) -> Iterator[Real]:
    """This yields the start, and each period after it that is strictly before the end; as far as they are needed."""
    start, end = horizon
    yield start
    for count in range(1, MAX_INSTANTS + 1):
        low = start.low + count * period.low
        high = start.high + count * period.high
        time = Real(
            low, high, combined((1, exact_value_of(start)), (count, exact_value_of(period))) if low < high else ()
        )
        if time == end or low >= end.high or low > needed.high:
            return
        require(high < end.low, "format", "a periodic jump is too close to the horizon to tell if it is due")
        yield time


class Automaton:
    """An automaton compiles the guards and the fields of only those modes that a certificate visits."""

    def __init__(self, model: Model, frozen: Frozen | None = None) -> None:
        self.model = model
        self.frozen = frozen or {}
        self.guards_by_mode: dict[str, Guards] = {}
        self.fields: dict[tuple[tuple[str, ...], bool], Dynamics] = {}

    def guards(self, mode: str) -> Guards:
        """The result has the constraints of that mode and of its jumps."""
        if mode not in self.guards_by_mode:
            self.guards_by_mode[mode] = Guards(self.model, mode, self.frozen)
        return self.guards_by_mode[mode]

    def is_internal(self, index: int, mode: str, modes: tuple[str, ...]) -> bool:
        """A jump is *internal* if a stage in those modes goes on following a run that takes it out of that mode."""
        jump = self.model.jumps[index]
        return jump.only_switches and (jump.target or mode) in modes

    def dynamics(self, modes: tuple[str, ...], is_paced: bool) -> Dynamics:
        """The result is the field of a stage in those modes, with or without a pace."""
        if (modes, is_paced) not in self.fields:
            self.fields[modes, is_paced] = blended(self.model, modes, is_paced)
        return self.fields[modes, is_paced]


def blended(model: Model, modes: tuple[str, ...], is_paced: bool) -> Dynamics:
    """The result is the first mode's field f. Each other mode with a field g adds switch·(g − f), for a new input.

    If it is paced, the clock and the pace are two more states, and all rates are multiplied by the pace.
    """
    n = len(model.states)
    fields: list[list[str]] = []
    for mode in modes:
        texts = [model.modes[mode].equations.get(state, "0") for state in model.states]
        if texts not in fields:
            fields.append(texts)
    switches = {f"(switch {index})": SWITCH for index in range(1, len(fields))}
    states = [*model.scope.inputs[: n + 1], "(pace)"] if is_paced else model.states
    time = "(stage time)" if is_paced else model.scope.inputs[n]
    scope = Scope([*states, time, *model.inputs, *switches], model.scope.named)
    tape, names = scope.prepare([text for texts in fields for text in texts])
    for of_state in zip(*fields, strict=True):
        first, *others = (parse_expression(text, tape, names) for text in of_state)
        pairs = zip(switches, others, strict=True)
        changes = [tape.multiply(names[key], tape.subtract(other, first)) for key, other in pairs if other != first]
        tape.outputs.append(reduce(tape.add, changes, first))
    if is_paced:
        pace = names["(pace)"]
        rates = [rate if tape.exact(rate) == 0 else tape.multiply(pace, rate) for rate in tape.outputs]
        tape.outputs = [*rates, pace, tape.number(0)]
    tape.outputs.append(tape.number(1))
    return Dynamics(states, model.inputs | switches, tape)
