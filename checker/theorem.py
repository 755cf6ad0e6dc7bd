"""What a valid certificate establishes, as data. Nothing here decides validity."""

from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .certificate import Cell, Leg
from .interval import Array
from .model import Model
from .starts import Region
from .steps import Slack


@dataclass(frozen=True)
class Findings:
    """What checking some segments has measured."""

    slack: dict[str, Slack]  # by rule
    margins: dict[str, Slack]  # by proved property
    bounds: Array  # [segment, state, low or high]
    volume: float  # the sum over the segments


@dataclass(frozen=True)
class Piece:
    """A leg that holds every solution from its cell of the initial set."""

    cell: Cell
    leg: Leg
    findings: Findings
    final_bounds: Array
    lyapunov: float  # NaN if none is known

    def bounds_at(self, time: Fraction) -> Array:
        if time == self.leg.end_time:
            return self.final_bounds
        return self.findings.bounds[bisect_left(self.leg.segments, time, key=lambda segment: segment.times.high)]


@dataclass(frozen=True)
class Theorem:
    model: Model
    region: Region  # holds the initial set
    pieces: list[Piece]
    verdicts: dict[str, dict[str, Any]]
    starts: dict[str, Array]  # of the counterexamples, in floating point
    work: float  # the estimate for checking it, in seconds

    @property
    def end(self) -> Fraction:
        """The time that every piece reaches."""
        return min(piece.leg.end_time for piece in self.pieces)

    @property
    def complete(self) -> bool:
        return self.end >= self.model.horizon.high

    @property
    def segments(self) -> int:
        return sum(len(piece.leg.segments) for piece in self.pieces)

    @property
    def margins(self) -> dict[str, float]:
        proved = self.pieces[0].findings.margins
        return {name: min(piece.findings.margins[name].room for piece in self.pieces) for name in proved}

    @property
    def lyapunov_bound(self) -> float | None:
        """Known only if every piece has one, and for the same span of time."""
        same_span = len({piece.leg.end_time for piece in self.pieces}) == 1
        return finite_or_none(np.max([piece.lyapunov for piece in self.pieces])) if same_span else None

    def bounds_at(self, time: Fraction) -> dict[str, list[float]]:
        """[low, high] for each variable, over all pieces."""
        bounds = np.array([piece.bounds_at(time) for piece in self.pieces])
        lows = bounds[..., 0].min(0).tolist()
        highs = bounds[..., 1].max(0).tolist()
        return {name: [lows[row], highs[row]] for row, name in enumerate(self.model.equations)}

    def counterexample(self, name: str) -> dict[str, Any]:
        """Exact decimals; but a state that the certificate leaves to the model is rounded."""
        rounded = dict(zip(self.model.states, map(repr, self.starts[name].tolist()), strict=True))
        return {"start": rounded | self.verdicts[name]["start"], "time": self.verdicts[name]["time"]}

    def summary(self) -> dict[str, Any]:
        """The object that --json prints."""
        return {
            "valid": True,
            "complete": self.complete,
            "time": [float(self.model.horizon.low), float(self.end)],
            "segments": self.segments,
            "final_bounds": self.bounds_at(self.end),
            "mean_volume": finite_or_none(sum(piece.findings.volume for piece in self.pieces) / self.segments),
            "properties": {claim.name: self.verdicts[claim.name]["verdict"] for claim in self.model.properties},
            "margins": self.margins,
            "counterexamples": {name: self.counterexample(name) for name in self.starts},
            "lyapunov_bound": self.lyapunov_bound,
            "pieces": [
                {"cell": list(map(list, piece.cell)), "end": float(piece.leg.end_time)} for piece in self.pieces
            ],
        }


def finite_or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
