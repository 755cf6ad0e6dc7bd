"""The rule 'clocks': some states are exactly linear in time throughout a stage, and so are some rows.

An invariant such as c <= 1 may end just when a timed jump resets c. Enclosures of c and t cannot tell which is first.
"""

from fractions import Fraction
from functools import lru_cache

from ...arithmetic.interval import Array, Interval
from ...arithmetic.series import evaluate
from ...errors import located, require
from ..formulas.exact import TIME, ExactValue, at_time, atom, combined, exact_value_of, forms_of, rate_of, rational
from .events import Goal
from .graph import Graph
from .guards import Guards
from .stages import EventName, Stage, followed, stage_place

Clocks = dict[int, ExactValue]  # by the index of a state, its value on every run


def check_clocks(graph: Graph) -> None:
    """The first link into a stage gives its clocks their forms, and all others must agree. This fills in its `ties`."""
    goal = graph.goal
    model = goal.automaton.model
    found: dict[Stage, Clocks] = {}
    initial = {state: rational(span.low) for state, span in model.box.items() if span.low == span.high}
    for target, _ in (link for start in graph.starts for link in start.links):
        enter(goal, target, initial, exact_value_of(model.horizon.first), found)
    for step, mode, event, exit_ in followed(graph.stage_steps):
        if any(link.target.clocks is not None for link in exit_.links):
            values, time = after_event(goal, step.stage, mode, event, found.get(step.stage, {}))
            if exit_.returns and goal.restart is not None:
                values = {state: form for state, form in values.items() if not rate_of(form)}
                time = exact_value_of(goal.restart.time)
            for target, _ in exit_.links:
                enter(goal, target, values, time, found)
    for stage in graph.stages:
        with located(stage_place(stage.index)):
            require(stage.clocks is None or stage in found, "clocks", "no link gives them their values")
    for stage, clocks in found.items():
        stage.ties.update({mode: ties_in(goal.automaton.guards(mode), clocks, stage) for mode in stage.modes})


def after_event(goal: Goal, stage: Stage, mode: str, event: EventName, clocks: Clocks) -> tuple[Clocks, ExactValue]:
    """The result has the states that then have a form, and the time.

    That is the stage's instant if the event is timed.
    """
    guards = goal.automaton.guards(mode)
    is_jump = isinstance(event, int) and event in guards.transitions
    reset = guards.transitions[int(event)].reset if is_jump else guards.stays
    values = exact_values(guards, reset[:-1], clocks)
    is_timed = goal.automaton.model.jumps[int(event)].when is None if is_jump else event == "tick"
    time = exact_value_of(stage.instant.time) if is_timed else atom(TIME)
    return {state: at_time(form, time) for state, form in values.items()}, time


def enter(goal: Goal, stage: Stage, values: Clocks, time: ExactValue, found: dict[Stage, Clocks]) -> None:
    """The runs enter with those values at that time, which is either a constant or the atom for time."""
    if stage.clocks is None:
        return
    clocks = {}
    with located(stage_place(stage.index)):
        for state in stage.clocks:
            require(state in values, "clocks", f"state {state} may enter with any value")
            rate = common_rate(goal, stage, state)
            offset = combined((1, values[state]), (-rate, time))
            require(not rate_of(offset), "clocks", f"state {state} changes its rate at a time that is not known")
            clocks[state] = combined((1, offset), (rate, atom(TIME)))
        require(found.setdefault(stage, clocks) == clocks, "clocks", "its links bring different values")


def common_rate(goal: Goal, stage: Stage, state: int) -> Fraction:
    """The result is the state's rate, which must be the same rational in all modes of the stage."""
    each = [goal.automaton.guards(mode) for mode in stage.modes]
    first, *others = (guards.tape.exact(guards.field[state]) for guards in each)
    is_steady = first is not None and all(other == first for other in others)
    require(is_steady, "clocks", f"the equation of state {state} is not one rational number")
    return Fraction(first or 0)


def exact_values(guards: Guards, nodes: list[int], clocks: Clocks) -> dict[int, ExactValue]:
    """The result has, by their position among those nodes, the forms of those that have one."""
    time = guards.stays[-1]
    forms = forms_of(guards.with_outputs(nodes), clocks | {time: atom(TIME)})
    return {position: form for position, form in enumerate(forms) if form is not None}


def ties_in(guards: Guards, clocks: Clocks, stage: Stage) -> dict[int, bool]:
    """The result has the rows that are a multiple of t − instant, each with whether that multiple is positive."""
    ties = {}
    for row, form in exact_values(guards, guards.nodes, clocks).items():
        if (
            rate_of(form)
            and at_time(form, exact_value_of(stage.instant.time)) == rational(0)
            and are_defined(guards)[row]
        ):
            ties[row] = rate_of(form) > 0
    return ties


@lru_cache(maxsize=64)
def are_defined(guards: Guards) -> Array:
    """This tells whether each row with a form is defined. Only its constant parts can fail, so any one point tells."""
    tape = guards.with_outputs(guards.nodes)
    return evaluate(tape, Interval.zeros(1, tape.inputs)).is_finite[0]
