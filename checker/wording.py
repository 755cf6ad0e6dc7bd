"""A theorem in words, as lines of text."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from .model import Model
from .scope import Real
from .theorem import Theorem

BOUND_DIGITS = 10
SIGNAL_VALUES = 8
ALL_DIGITS = 3000  # more than any constant has


def sentences(theorem: Theorem) -> Iterator[str]:
    end = show(theorem.end)
    yield f"Valid certificate for {theorem.model.name!r}. Every solution of"
    yield from equations(theorem.model)
    for name, bounds in theorem.model.inputs.items():
        yield f"    where {name} is any measurable signal with values in {listed(bounds)}"
    yield f"that starts at t = {show(theorem.model.horizon.first)} with"
    yield from initial_set(theorem.model)
    yield f"exists up to t = {end} and stays in the tube of {theorem.segments} ellipsoids. At t = {end},"
    yield from final_bounds(theorem)
    if theorem.lyapunov_bound is not None:
        yield f"The finite-time Lyapunov exponent is at most {show(theorem.lyapunov_bound, ROUND_CEILING)}."
    if not theorem.complete:
        yield f"Incomplete: the horizon is t = {show(theorem.model.horizon.last)}."
        for piece in theorem.pieces:
            if piece.cell:
                yield f"    The cell {list(map(list, piece.cell))} reaches t = {show(piece.end)}."
    yield from verdicts(theorem)
    if theorem.modules:
        yield f"Besides the checker's core, the proof rests on {', '.join(f'{name}.py' for name in theorem.modules)}."


def equations(model: Model) -> Iterator[str]:
    for name, text in model.equations.items():
        yield f"    {name}' = {one_line(text)}"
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
    for name, (low, high) in theorem.bounds_at(theorem.end).items():
        yield f"    {name} in [{show(low, ROUND_FLOOR)}, {show(high, ROUND_CEILING)}]"


def verdicts(theorem: Theorem) -> Iterator[str]:
    for claim in theorem.model.properties:
        verdict = theorem.verdicts[claim.name]
        line = f"Property {claim.name!r}, {one_line(claim.text)} for t in {listed(claim.window)}: {verdict['verdict']}"
        if verdict["verdict"] == "proved":
            line += f", with margin {show(theorem.margins[claim.name], ROUND_FLOOR)}"
        elif verdict["verdict"] == "violated":
            line += f" at t = {verdict['time']} from {start_of(theorem, claim.name)}"
        yield line
        for name, signal in verdict.get("signal", {}).items():
            yield f"    with {name} = {in_turn(signal)}"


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
        return one_line(value.text) or show(value.low)
    if isinstance(value, Fraction) and not Real(value, value).is_decimal:
        return str(value)
    numerator, denominator = value.as_integer_ratio()
    context = Context(BOUND_DIGITS if rounding else ALL_DIGITS, rounding)
    return f"{context.divide(Decimal(numerator), denominator):g}"


def listed(values: Any) -> str:
    return f"[{', '.join(listed(value) if isinstance(value, list) else show(value) for value in values)}]"
