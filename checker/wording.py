"""A theorem in words, as lines of text."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from .forms import combined
from .model import Model
from .modes import Jump
from .scope import Real
from .staged import StagedTheorem
from .theorem import Theorem

BOUND_DIGITS = 10
SIGNAL_VALUES = 8


def sentences(theorem: Theorem) -> Iterator[str]:
    model = theorem.model
    yield f"Valid certificate for {model.name!r}{caveat(theorem)}. Every {'run' if model.is_hybrid else 'solution'} of"
    yield from equations(model)
    for name, bounds in model.inputs.items():
        yield f"    where {name} is any measurable signal with values in {listed(bounds)}"
    in_mode = f" in the mode {model.initial_mode!r}" if len(model.modes) > 1 else ""
    within = ", within its invariant," if model.modes[model.initial_mode].invariant else ""
    yield f"that starts at t = {show(model.horizon.first)}{in_mode}{within} with"
    yield from initial_set(model)
    yield for_all_time(theorem) if theorem.forever else up_to_the_end(theorem)
    yield from final_bounds(theorem)
    yield from endings(theorem)
    if theorem.lyapunov_bound is not None:
        yield f"The finite-time Lyapunov exponent is at most {show(theorem.lyapunov_bound, ROUND_CEILING)}."
    if not theorem.complete:
        horizon = "has no end" if model.is_endless else f"is t = {show(model.horizon.last)}"
        yield f"Incomplete: the horizon {horizon}."
        for piece in theorem.pieces:
            if piece.cell:
                yield f"    The cell {list(map(list, piece.cell))} reaches t = {show(piece.end)}."
    yield from verdicts(theorem)
    if theorem.modules:
        yield f"Besides the checker's core, the proof rests on {', '.join(f'{name}.py' for name in theorem.modules)}."


def caveat(theorem: Theorem) -> str:
    """For the first line: what holds only for want of runs."""
    if theorem.is_empty:
        return ", but vacuous: no run starts, as the initial set is outside its invariant"
    if theorem.vacuous:
        names = ", ".join(map(repr, theorem.vacuous))
        return f", but vacuous for {names}: no run is ever there"
    if isinstance(theorem, StagedTheorem) and (ends := early_end(theorem)):
        return f", but {ends}"
    return ""


def early_end(theorem: StagedTheorem) -> str | None:
    if theorem.forever and not theorem.departures:
        return f"no run lasts beyond t = {end_of(theorem)}"
    return None if theorem.final_modes else f"no run lasts until t = {end_of(theorem)}"


def up_to_the_end(theorem: Theorem) -> str:
    end = end_of(theorem)
    tube = f"stays in the tube of {theorem.segments} ellipsoids"
    claim = (
        f"{tube} up to t = {end}, or for as long as it lasts"
        if theorem.model.is_hybrid
        else f"exists up to t = {end} and {tube}"
    )
    return f"{claim}." + (f" At t = {end},{about_the_end(theorem)}" if theorem.bounds_at(theorem.end) else "")


def about_the_end(theorem: Theorem) -> str:
    """What else one must know of the time to which the final bounds belong."""
    if theorem.is_past_horizon:
        return f" just after the horizon {show(theorem.model.horizon.last)},"
    if not (isinstance(theorem, StagedTheorem) and theorem.has_finishes):
        return ""
    after = " after the jumps that are due then," if theorem.ends_with_jumps else ""
    is_left_out = any(jump.every and falls_on_horizon(theorem.model, jump.every) for jump in theorem.model.jumps)
    return after + (" with no periodic jump at that time," if is_left_out else "")


def falls_on_horizon(model: Model, period: Real) -> bool:
    """Whether the horizon is a whole number of those periods."""
    start, end = model.horizon
    count = round((end.low - start.low) / period.low)
    return not model.is_endless and combined((1, start.exact), (count, period.exact)) == end.exact


def for_all_time(theorem: Theorem) -> str:
    tube = f"stays in the tube of {theorem.segments} ellipsoids"
    claim = (
        f"{tube} for all time, or for as long as it lasts"
        if theorem.model.is_hybrid
        else f"exists and {tube} for all time"
    )
    return f"{claim}." + (f" From t = {end_of(theorem)} on," if theorem.bounds_at(theorem.end) else "")


def end_of(theorem: Theorem) -> str:
    return show(theorem.exact_end)


def endings(theorem: Theorem) -> Iterator[str]:
    """How runs may fail to last. Nothing is claimed of them afterwards."""
    if not isinstance(theorem, StagedTheorem):
        return
    if ends := early_end(theorem):
        yield f"Warning: {ends}. No property speaks of the time after a run's end."
    if blocked := theorem.modes_with("blocked"):
        yield f"Warning: a run may end early in {named(blocked)}, where it can neither flow on nor find a jump open."
    if theorem.model.max_jumps is not None:
        reached = "some may get there" if theorem.modes_with("limit") else "the proof cuts none off there"
        yield f"The claim is only about runs up to {theorem.model.max_jumps} jump(s); {reached}."
    if theorem.graph.may_pile_up:
        yield "Not all jumps are counted. A run whose jumps pile up ends there."


def named(modes: list[str]) -> str:
    return f"the mode{'s' if len(modes) > 1 else ''} {', '.join(map(repr, modes))}"


def automaton(model: Model) -> Iterator[str]:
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
    if jump.when is not None:
        return f"{'at any time or never, while' if jump.is_optional else 'as soon as'} {one_line(jump.when)}"
    times = f"at t in {{{listed(jump.at)[1:-1]}}}"
    if jump.every:
        before = "" if model.is_endless else f" while t < {show(model.horizon.last)}"
        times = f"at the start and every {show(jump.every)}{before}"
    return f"optionally {times}" if jump.is_optional else times


def equations(model: Model) -> Iterator[str]:
    if model.is_hybrid:
        yield from automaton(model)
    else:
        yield from (f"    {name}' = {one_line(text)}" for name, text in model.equations.items())
    for name, value in model.constants.items():
        yield f"    where {name} = {show(value)}"
    for name, text in (model.derived | model.definitions).items():
        yield f"    where {name} = {one_line(text)}"
    for name in [*model.states, *model.inputs, *model.scope.named]:
        if not name.isascii():  # letters of different scripts can look alike
            yield f"    where {name} is spelt {ascii(name)}"


def initial_set(model: Model) -> Iterator[str]:
    for row, ends in sorted(model.box.items()):
        yield f"    {model.states[row]} in {listed(ends)}"
    formulas = model.formulas.items()
    yield from (f"    {name} in [{one_line(', '.join(ends))}]" for name, ends in formulas if len(ends) == 2)
    yield from (f"    {name} = {one_line(ends[0])}" for name, ends in formulas if len(ends) == 1)
    ball = model.ball
    if ball.rows:
        names = ", ".join(model.states[row] for row in ball.rows)
        is_round = listed(ball.metric) == str(np.eye(len(ball.rows), dtype=int).tolist())
        metric = "" if is_round else f" in the metric {listed(ball.metric)}"
        yield f"    ({names}) within {show(ball.radius)} of {listed(ball.center)}{metric}"


def final_bounds(theorem: Theorem) -> Iterator[str]:
    if isinstance(theorem, StagedTheorem) and len(theorem.model.modes) > 1 and theorem.final_modes:
        yield f"    in {named(theorem.final_modes)}"
    for name, (low, high) in theorem.bounds_at(theorem.end).items():
        yield f"    {name} in [{show(low, ROUND_FLOOR)}, {show(high, ROUND_CEILING)}]"


def verdicts(theorem: Theorem) -> Iterator[str]:
    for claim in theorem.model.properties:
        verdict = theorem.verdicts[claim.name]
        when = f"{'for some' if claim.is_eventual else 'for'} t in {listed(claim.window)}"
        where = f" in the mode {claim.mode!r}" if claim.mode else ""
        line = f"Property {claim.name!r}, {one_line(claim.text)} {when}{where}: {verdict['verdict']}"
        if claim.name in theorem.margins:
            line += f", with margin {show(theorem.margins[claim.name], ROUND_FLOOR)}"
        elif verdict["verdict"] == "proved":
            line += ", but only because no run is ever there"
        elif verdict["verdict"] == "violated":
            line += f" {time_of(verdict)} from {start_of(theorem, claim.name)}"
        yield line
        for name, signal in verdict.get("signal", {}).items():
            yield f"    with {name} = {in_turn(signal)}"
        if verdict["verdict"] == "violated" and (jumps := theorem.counterexample(claim.name).get("jumps")):
            yield f"    by {jumps_in_turn(jumps, len(theorem.model.modes) > 1)}"


def time_of(counterexample: dict[str, Any]) -> str:
    if "earliest" in counterexample:
        return f"at some t in [{counterexample['earliest']}, {counterexample['time']}]"
    return f"at t = {counterexample['time']}"


def jumps_in_turn(jumps: list[dict[str, Any]], has_modes: bool) -> str:
    """Its first ones. --json has them all."""
    each = []
    for jump in jumps[:SIGNAL_VALUES]:
        target = f" to {jump['to']!r}" if has_modes else ""
        each.append(f"jump {jump['jump']}{target} near t = {jump['time']:.6g}")
    return ", then ".join(each) + (f", and {len(jumps) - SIGNAL_VALUES} more" if len(jumps) > SIGNAL_VALUES else "")


def in_turn(signal: list[list[str]]) -> str:
    """Its first values. The certificate and --json have them all."""
    values = ", then ".join(f"{value} from t = {time}" for time, value in signal[:SIGNAL_VALUES])
    return values + (f", and {len(signal) - SIGNAL_VALUES} more changes" if len(signal) > SIGNAL_VALUES else "")


def start_of(theorem: Theorem, name: str) -> str:
    """Of the counterexample to that property."""
    exact = theorem.verdicts[name]["start"]
    start = theorem.counterexample(name)["start"]
    return ", ".join(f"{v} = {x}" if v in exact else f"{v} ≈ {float(x):.10g}" for v, x in start.items())


def one_line(text: str) -> str:
    return " ".join(text.split())


def show(value: Real | Fraction | float, rounding: str | None = None) -> str:
    """A constant in full, or a bound rounded outward."""
    if isinstance(value, Real):
        return value.spelling
    if rounding is None:
        return show(Real(Fraction(value), Fraction(value)))
    numerator, denominator = value.as_integer_ratio()
    return f"{Context(BOUND_DIGITS, rounding).divide(Decimal(numerator), denominator):g}"


def listed(values: Any) -> str:
    return f"[{', '.join(listed(value) if isinstance(value, list) else show(value) for value in values)}]"
