"""The rule 'counterexample' for a graph of stages: there is a run from the start, and it breaks the property.

The graph holds every run that its choices leave. There is such a run, and all of them break the property.
"""

from dataclasses import replace
from math import inf

from ... import rules
from ...arithmetic.interval import Interval
from ...arithmetic.series import evaluate
from ...cost.work import Meter
from ...errors import require
from ...format.certificate import Record
from ...problem.expression import decimal, parse_condition
from ...problem.model import Model, Property, Window
from ...problem.scope import ENDLESS, Real, Scope
from ...problem.starts import Region, check_start, enclosed
from ..inputs.signals import Signal, read_signal
from ..kinks.cases import OPPOSITE
from ..kinks.smoothing import smoothed
from ..ode.properties import margin
from .automaton import Automaton, instants_of
from .events import Goal
from .graph import Graph, GraphFindings


def read_violation(automaton: Automaton, claim: Property, verdict: Record, meter: Meter) -> tuple[Goal, Region]:
    """The result has what must be shown of the runs of a counterexample, and its start.

    What is always to hold fails at `time`, or between `earliest` and then. What is to hold eventually fails throughout
    its window. A temporal formula fails by facts that are over at `time`.
    """
    model = automaton.model
    time = decimal(verdict["time"])
    require(("facts" in verdict["run"]) == claim.is_temporal, "format", "'facts' go with a formula")
    is_always = not (claim.is_eventual or claim.is_temporal)
    require("earliest" not in verdict or is_always, "format", "'earliest' goes with an 'always' property")
    if claim.is_temporal:
        end = Real(time, time)
        opposites = rules.temporal.claims.facts_against(model, claim, verdict["run"]["facts"], meter)
        require(time == max(fact.window.high for fact in opposites), "counterexample", "the facts end at another time")
    elif claim.is_eventual:
        end = claim.window.last
        require(end != ENDLESS, "counterexample", "the window has no end")
        require(abs(time - end.low) <= end.leeway, "counterexample", "the time is not the end of the window")
        opposites = [replace(negated(claim), is_eventual=False)]
    else:
        end = Real(time, time)
        earliest = decimal(verdict.get("earliest", verdict["time"]))
        inside = claim.window.first.high <= earliest <= time <= claim.window.last.low
        require(inside, "counterexample", "the time is outside the window")
        opposites = [replace(negated(claim), is_eventual=True, window=Window(Real(earliest, earliest), end))]
    signals = read_signals(model, verdict.get("signal", {}), end)
    instants = instants_of(model, end, [Real(time, time) for signal in signals for time, _ in signal[1:]])
    region = check_start(model, verdict["start"])
    require_invariant(model, verdict["start"], region.origin)
    return Goal(automaton, instants, None, opposites, signals), region


def negated(claim: Property) -> Property:
    """The result is the property whose margin is the negative of this one's."""
    tape = claim.rough.copy()
    tape.outputs = [tape.scale(-1, output) for output in claim.rough.outputs]
    formula = [OPPOSITE.get(op, op) for op in claim.formula]
    return replace(claim, rough=tape, smooth=smoothed(tape), formula=formula)


def read_signals(model: Model, given: Record, end: Real) -> list[Signal]:
    """Each signal has a value from the start time on, and changes only strictly between that and the end."""
    require(sorted(given) == sorted(model.inputs), "counterexample", "the signal must give each input, and no more")
    start = model.horizon.first
    signals = [read_signal(given[name], bounds, inf) for name, bounds in model.inputs.items()]
    for signal in signals:
        first, *changes = (time for time, _ in signal)
        require(first <= start.low, "counterexample", "the signal must begin by the start time")
        are_inside = all(start.high < time < end.low for time in changes)
        require(are_inside, "counterexample", "the signal must change only after the start and before the end")
    return signals


def require_invariant(model: Model, start: dict[str, str], states: Interval) -> None:
    """The start is within the invariant. The arithmetic is exact if it can be, as a clock often starts on the edge."""
    text = model.modes[model.initial_mode].invariant
    if text is None:
        return
    exact = {name: (value,) for name, value in start.items()}
    if model.horizon.first.low == model.horizon.first.high:
        exact[model.scope.inputs[len(model.states)]] = (str(model.horizon.first.low),)
    tape, names = Scope(model.scope.inputs, model.scope.named | exact).prepare([text])
    formula = parse_condition(text, tape, names)
    unused = Interval.zeros(len(model.inputs))
    lows = evaluate(tape, Interval.join([states, enclosed([model.horizon.first]), unused])[None])[0].low
    for row, output in enumerate(tape.outputs):
        if (value := tape.exact(output)) is not None:
            lows[row] = 1 if value >= 0 else -1
    require(margin(formula, lows) >= 0, "counterexample", "the start may be outside the invariant")


def check_violation(graph: Graph, checked: GraphFindings) -> None:
    """A run that ends early, or whose jumps pile up, breaks `eventually` or a formula if it has not met it.

    But the event 'end' may be the graph's own doing, unless no run has a jump to decline.
    """
    model = graph.goal.automaton.model
    if model.version < 3:
        require(not graph.leads_back, "counterexample", "a link leads back to an earlier stage")
        require(not any(map(graph.goal.internal_jumps, graph.stages)), "counterexample", "a run may jump for ever")
    if graph.goal.stops_once_met:  # the rule 'eventually' has seen to every way of ending
        return
    has_choices = any(jump.is_optional for jump in model.jumps) or any(stage.ignores for stage in graph.stages)
    allowed = {"finish"} if has_choices or graph.goal.claims[0].is_eventual else {"finish", "blocked"}
    require({found.cause for found in checked.endings} <= allowed, "counterexample", "the run may end too early")
