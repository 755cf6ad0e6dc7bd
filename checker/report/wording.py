"""This puts a theorem in words, as lines of text."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from .. import rules
from ..problem.model import Model
from ..problem.scope import Real
from ..theorem import Theorem

BOUND_DIGITS = 10


def sentences(theorem: Theorem) -> Iterator[str]:
    """These lines state the theorem: the model, the initial set, how far the tube reaches, and the verdicts."""
    model = theorem.model
    yield f"Valid certificate for {model.name!r}{caveat(theorem)}. Every {'run' if model.is_hybrid else 'solution'} of"
    yield from equations(model)
    mode = rules.hybrid.wording.starting_mode(model) if model.is_hybrid else ""
    yield f"that starts at t = {show(model.horizon.first)}{mode} with"
    yield from initial_set(model)
    if theorem.runs:
        claim = rules.hybrid.wording.claim(theorem, theorem.runs)
    else:
        claim = f"exists up to t = {end_of(theorem)} and stays in the tube of {len(theorem.counted)} ellipsoids."
    when = f"From t = {end_of(theorem)} on," if theorem.forever else f"At t = {end_of(theorem)},"
    yield f"{claim} {when}{about_the_end(theorem)}" if theorem.bounds_at(theorem.end) else claim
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
    if kinds := theorem.rests_on[0]:
        yield f"Besides the checker's core, the proof rests on {', '.join(f'rules/{kind}' for kind in kinds)}."


def caveat(theorem: Theorem) -> str:
    """The result ends the first line with what holds only for want of runs, if anything does."""
    return rules.hybrid.wording.caveat(theorem, theorem.runs) if theorem.runs else ""


def about_the_end(theorem: Theorem) -> str:
    """The result says what else one must know of the time to which the final bounds belong."""
    if theorem.is_past_horizon:
        return f" just after the horizon {show(theorem.model.horizon.last)},"
    return rules.hybrid.wording.about_the_end(theorem.runs) if theorem.runs else ""


def endings(theorem: Theorem) -> list[str]:
    """These lines say how runs may fail to last. A solution of a plain ODE is proved to last."""
    return list(rules.hybrid.wording.endings(theorem.runs)) if theorem.runs else []


def equations(model: Model) -> Iterator[str]:
    """These lines give the model's equations, with its parameters, definitions and inputs."""
    if model.is_hybrid:
        yield from rules.hybrid.wording.automaton(model)
    else:
        yield from (f"    {name}' = {one_line(text)}" for name, text in model.equations.items())
    for name, value in model.constants.items():
        yield f"    where {name} = {show(value)}"
    for name, text in (model.derived | model.definitions).items():
        yield f"    where {name} = {one_line(text)}"
    for name in [*model.states, *model.inputs, *model.scope.named]:
        if not name.isascii():  # letters of different scripts can look alike
            yield f"    where {name} is spelt {ascii(name)}"
    for name, bounds in model.inputs.items():
        yield f"    where {name} is any measurable signal with values in {listed(bounds)}"
    yield from (f"    where {name} is {network.description}" for name, network in model.scope.networks.items())


def initial_set(model: Model) -> Iterator[str]:
    """These lines say where each state starts."""
    for row, ends in sorted(model.box.items()):
        yield f"    {model.states[row]} in {listed(ends)}"
    if model.formulas:
        yield from rules.formulas.wording.initial_formulas(model)
    if model.ball.rows:
        yield f"    ({', '.join(model.states[row] for row in model.ball.rows)}) {ball_of(model)}"


def ball_of(model: Model) -> str:
    """The result says where the states of the initial ball start."""
    is_round = listed(model.ball.metric) == str(np.eye(len(model.ball.rows), dtype=int).tolist())
    metric = "" if is_round else f" in the metric {listed(model.ball.metric)}"
    return f"within {show(model.ball.radius)} of {listed(model.ball.center)}{metric}"


def final_bounds(theorem: Theorem) -> Iterator[str]:
    """These lines give the bounds of the variables at the end, rounded outward."""
    if theorem.runs and len(theorem.model.modes) > 1 and theorem.runs.final_modes:
        yield f"    in {rules.hybrid.wording.named(theorem.runs.final_modes)}"
    for name, (low, high) in theorem.bounds_at(theorem.end).items():
        yield f"    {name} in [{show(low, ROUND_FLOOR)}, {show(high, ROUND_CEILING)}]"


def verdicts(theorem: Theorem) -> Iterator[str]:
    """These lines give each property with its verdict, and with its margin or its counterexample."""
    for claim in theorem.model.properties:
        verdict = theorem.verdicts[claim.name]["verdict"]
        quantifier = "for some" if claim.is_eventual else "of the states with" if claim.is_temporal else "for"
        where = f" in the mode {claim.mode!r}" if claim.mode else ""
        times = f"{quantifier} t in {listed(claim.window)}{where}"
        line = f"Property {claim.name!r}, {one_line(claim.text)} {times}: {verdict}"
        if claim.name in theorem.margins:
            yield f"{line}, with margin {show(theorem.margins[claim.name], ROUND_FLOOR)}"
        elif verdict == "violated":
            first, *details = counterexample(theorem, claim.name)
            yield f"{line} {first}"
            yield from (f"    {detail}" for detail in details)
        else:
            yield f"{line}, but only because no run is ever there" if verdict == "proved" else line


def counterexample(theorem: Theorem, name: str) -> Iterator[str]:
    """These phrases give the time and the start of the counterexample to that property, and its inputs and jumps."""
    found = theorem.counterexample(name)
    time = f"some t in [{found['earliest']}, {found['time']}]" if "earliest" in found else f"t = {found['time']}"
    exact = theorem.verdicts[name]["start"]
    start = (
        f"{state} = {x}" if state in exact else f"{state} ≈ {float(x):.10g}" for state, x in found["start"].items()
    )
    yield f"at {time} from {', '.join(start)}"
    for source, signal in found.get("signal", {}).items():
        yield f"with {source} = {rules.inputs.wording.in_turn(signal)}"
    if found.get("jumps"):
        yield f"by {rules.hybrid.wording.jumps_in_turn(found['jumps'], len(theorem.model.modes) > 1)}"


def one_line(text: str) -> str:
    """The result is the text with single spaces in place of all white space."""
    return " ".join(text.split())


def show(value: Real | Fraction | float, rounding: str | None = None) -> str:
    """The result is a constant in full, or a bound rounded outward."""
    if isinstance(value, Real):
        return value.spelling
    if rounding is None:
        return show(Real(Fraction(value), Fraction(value)))
    numerator, denominator = value.as_integer_ratio()
    return f"{Context(BOUND_DIGITS, rounding).divide(Decimal(numerator), denominator):g}"


def listed(values: Any) -> str:
    """The result has the constants in brackets, as nested as they are."""
    return f"[{', '.join(listed(value) if isinstance(value, list) else show(value) for value in values)}]"


def end_of(theorem: Theorem) -> str:
    """The result is the time to which the final bounds belong."""
    return show(theorem.exact_end)
