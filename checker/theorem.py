"""What a valid certificate establishes, as data and in words. Nothing here decides validity."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .interval import Array
from .model import Model, Span


class Piece(NamedTuple):
    cell: list[list[int]]
    times: list[Span]
    bounds: Array  # [segment, state, low or high]
    final_bounds: Array
    volume: float  # the sum over its segments
    lyapunov: float
    slack: dict[str, tuple[float, int]]  # for each rule the least relative room, or the least margin, and its segment

    def bounds_at(self, time: Fraction) -> Array:
        index = next(i for i, (_, t1) in enumerate(self.times) if time <= t1)
        return self.final_bounds if time == self.times[-1][1] else self.bounds[index]


class Theorem:
    def __init__(self, model: Model, pieces: list[Piece], verdicts: dict[str, Any]) -> None:
        self.model, self.pieces, self.verdicts = model, pieces, verdicts
        self.end = min(piece.times[-1][1] for piece in pieces)  # the time that every piece reaches

    def summary(self) -> dict[str, Any]:
        """The object that --json prints."""
        model, pieces, count = self.model, self.pieces, sum(len(piece.times) for piece in self.pieces)
        bounds = np.array([piece.bounds_at(self.end) for piece in pieces])
        hull = np.stack([bounds.min(0)[:, 0], bounds.max(0)[:, 1]], 1).tolist()
        exponent = np.max([piece.lyapunov if piece.times[-1][1] == self.end else np.nan for piece in pieces])
        volume, proved = sum(p.volume for p in pieces) / count, [r for r in pieces[0].slack if r[:9] == "property "]
        violated = {name: verdict for name, verdict in self.verdicts.items() if verdict["verdict"] == "violated"}
        return {
            "valid": True,
            "complete": self.end == model.horizon[1],
            "time": [float(model.horizon[0]), float(self.end)],
            "segments": count,
            "final_bounds": dict(zip(model.equations, hull, strict=False)),
            "mean_volume": volume if np.isfinite(volume) else None,
            "properties": {claim.name: self.verdicts[claim.name]["verdict"] for claim in model.properties},
            "margins": {rule[9:]: min(piece.slack[rule][0] for piece in pieces) for rule in proved},
            "counterexamples": {name: {"start": v["start"], "time": v["time"]} for name, v in violated.items()},
            "lyapunov_bound": float(exponent) if np.isfinite(exponent) else None,
            "pieces": [{"cell": piece.cell, "end": float(piece.times[-1][1])} for piece in pieces],
        }

    def sentences(self) -> list[str]:
        model, facts, ball, end = self.model, self.summary(), self.model.ball, show(self.end)
        lines = [f"Valid certificate for {model.name!r}. Every solution of"]
        lines += [f"    {name}' = {' '.join(text.split())}" for name, text in model.equations.items()]
        lines += [f"    where {name} = {show(value)}" for name, value in model.constants.items()]
        names = [*model.states, *model.constants]  # letters of different scripts can look alike
        lines += [f"    where {name} is spelt {ascii(name)}" for name in names if not name.isascii()]
        lines += [f"that starts at t = {show(model.horizon[0])} with"]
        lines += [f"    {model.states[i]} in {listed(ends)}" for i, ends in sorted(model.box.items())]
        if in_ball := ", ".join(model.states[i] for i in ball.rows):
            metric = f" in the metric {listed(ball.metric)}" * (ball.metric != np.eye(len(ball.rows)).tolist())
            lines += [f"    ({in_ball}) within {show(ball.radius)} of {listed(ball.center)}{metric}"]
        lines += [f"exists up to t = {end} and stays in the tube of {facts['segments']} ellipsoids. At t = {end},"]
        for name, (low, high) in facts["final_bounds"].items():
            lines += [f"    {name} in [{show(low, ROUND_FLOOR)}, {show(high, ROUND_CEILING)}]"]
        if (exponent := facts["lyapunov_bound"]) is not None:
            lines += [f"The finite-time Lyapunov exponent is at most {show(exponent, ROUND_CEILING)}."]
        if not facts["complete"]:
            lines += [f"Incomplete: the horizon is t = {show(model.horizon[1])}."]
            lines += [f"    The cell {p.cell} reaches t = {show(p.times[-1][1])}." for p in self.pieces if p.cell]
        for claim in model.properties:
            verdict, text = self.verdicts[claim.name], " ".join(claim.text.split())
            lines += [f"Property {claim.name!r}, {text} for t in {listed(claim.window)}: {verdict['verdict']}"]
            if claim.name in facts["margins"]:
                lines[-1] += f", with margin {show(facts['margins'][claim.name], ROUND_FLOOR)}"
            if "start" in verdict:
                lines[-1] += f" at t = {verdict['time']} from {', '.join(map(' = '.join, verdict['start'].items()))}"
        return lines


def show(value: Fraction | float, rounding: str | None = None) -> str:
    """A decimal constant in full, or a bound rounded outward to ten digits."""
    numerator, denominator = value.as_integer_ratio()
    return f"{Context(10 if rounding else 3000, rounding).divide(Decimal(numerator), denominator):g}"


def listed(values: Any) -> str:
    return f"[{', '.join(listed(value) if isinstance(value, list) else show(value) for value in values)}]"
