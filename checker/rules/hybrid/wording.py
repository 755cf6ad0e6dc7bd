"""This puts an automaton, and what a graph of stages establishes of its runs, into words."""

from collections.abc import Iterator
from typing import Any

from ...problem.model import Model
from ...problem.scope import Real
from ...report.wording import end_of, listed, one_line, show
from ...theorem import Theorem
from ..formulas.exact import combined, exact_value_of
from .modes import Jump
from .runs import Runs

MOST_JUMPS = 8  # of a counterexample, that are spelt out


def caveat(theorem: Theorem, runs: Runs) -> str:
    """The result ends the first line with what holds only for want of runs, if anything does."""
    if theorem.is_empty:
        return ", but vacuous: no run starts, as the initial set is outside its invariant"
    if theorem.vacuous:
        names = ", ".join(map(repr, theorem.vacuous))
        return f", but vacuous for {names}: no run is ever there"
    ends = early_end(runs)
    return f", but {ends}" if ends else ""


def early_end(runs: Runs) -> str | None:
    """The result says so if no run lasts to the end."""
    if runs.forever and not runs.departures:
        return f"no run lasts beyond t = {show(runs.exact_end)}"
    return None if runs.final_modes else f"no run lasts until t = {show(runs.exact_end)}"


def starting_mode(model: Model) -> str:
    """The result says in which mode a run starts, and whether an invariant cuts the initial set."""
    in_mode = f" in the mode {model.initial_mode!r}" if len(model.modes) > 1 else ""
    within = ", within its invariant," if model.modes[model.initial_mode].invariant else ""
    return in_mode + within


def claim(theorem: Theorem, runs: Runs) -> str:
    """The result says for how long a run stays in the tube."""
    tube = f"stays in the tube of {len(theorem.counted)} {runs.shapes}"
    span = "for all time" if theorem.forever else f"up to t = {end_of(theorem)}"
    if theorem.model.is_hybrid:
        return f"{tube} {span}, or for as long as it lasts."
    return f"exists and {tube} {span}." if theorem.forever else f"exists {span} and {tube}."


def about_the_end(runs: Runs) -> str:
    """The result says which timed jumps have been made when the final bounds hold."""
    if not runs.has_finishes:
        return ""
    after = " after the jumps that are due then," if runs.ends_with_jumps else ""
    is_left_out = any(jump.every and falls_on_horizon(runs.model, jump.every) for jump in runs.model.jumps)
    return after + (" with no periodic jump at that time," if is_left_out else "")


def endings(runs: Runs) -> Iterator[str]:
    """These lines say how runs may fail to last. Nothing is claimed of them afterwards."""
    if ends := early_end(runs):
        yield f"Warning: {ends}. No property speaks of the time after a run's end."
    if blocked := runs.modes_with("blocked"):
        yield f"Warning: a run may end early in {named(blocked)}, where it can neither flow on nor find a jump open."
    if runs.model.max_jumps is not None:
        reached = "some may get there" if runs.modes_with("limit") else "the proof cuts none off there"
        yield f"The claim is only about runs up to {runs.model.max_jumps} jump(s); {reached}."
    if runs.may_pile_up:
        yield "Not all jumps are counted. A run whose jumps pile up ends there."


def falls_on_horizon(model: Model, period: Real) -> bool:
    """This tells whether the horizon is a whole number of those periods."""
    start, end = model.horizon
    count = round((end.low - start.low) / period.low)
    return not model.is_endless and combined(
        (1, exact_value_of(start)), (count, exact_value_of(period))
    ) == exact_value_of(end)


def named(modes: list[str]) -> str:
    """The result names one mode, or several."""
    return f"the mode{'s' if len(modes) > 1 else ''} {', '.join(map(repr, modes))}"


def automaton(model: Model) -> Iterator[str]:
    """These lines give each mode with its equations, and then the jumps."""
    for name, mode in model.modes.items():
        invariant = f", while {one_line(mode.invariant)}" if mode.invariant else ""
        is_named = len(model.modes) > 1 or bool(invariant)
        if is_named:
            yield f"    in the mode {name!r}{invariant}:"
        indent = " " * (8 if is_named else 4)
        yield from (f"{indent}{state}' = {one_line(text)}" for state, text in mode.equations.items())
    for number, jump in enumerate(model.jumps, 1):
        source = "any mode" if jump.source is None else repr(jump.source)
        target = "the same" if jump.target is None else repr(jump.target)
        reset = "".join(f", {name} := {one_line(text)}" for name, text in jump.reset.items())
        between = f" from {source} to {target}," if len(model.modes) > 1 else ""
        yield f"    jump {number},{between} {trigger(jump, model)}{reset}"


def trigger(jump: Jump, model: Model) -> str:
    """The result says when a jump happens."""
    if jump.when is not None:
        return f"{'at any time or never, while' if jump.is_optional else 'as soon as'} {one_line(jump.when)}"
    times = f"at t in {{{listed(jump.at)[1:-1]}}}"
    if jump.every:
        before = "" if model.is_endless else f" while t < {show(model.horizon.last)}"
        times = f"at the start and every {show(jump.every)}{before}"
    return f"optionally {times}" if jump.is_optional else times


def jumps_in_turn(jumps: list[dict[str, Any]], has_modes: bool) -> str:
    """The result gives the first jumps of a counterexample. --json has them all."""
    each = []
    for jump in jumps[:MOST_JUMPS]:
        target = f" to {jump['to']!r}" if has_modes else ""
        each.append(f"jump {jump['jump']}{target} near t = {jump['time']:.6g}")
    return ", then ".join(each) + (f", and {len(jumps) - MOST_JUMPS} more" if len(jumps) > MOST_JUMPS else "")
