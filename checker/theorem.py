"""What a valid certificate establishes, as data. Nothing here decides validity."""

from bisect import bisect_left
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from .certificate import Cell, Leg, Segment
from .interval import Array
from .model import Model
from .response import Response
from .scope import Real
from .segments import Findings
from .starts import Region


@dataclass(frozen=True)
class Piece:
    """A cell of the initial set, and the legs that hold its solutions one after the other."""

    cell: Cell
    legs: list[Leg]
    final_bounds: Array
    lyapunov: float  # NaN if none is known

    @property
    def end(self) -> Fraction:
        return self.legs[-1].last.time

    def segment_at(self, time: Fraction) -> Segment:
        """The first that reaches that time."""
        leg = self.legs[bisect_left(self.legs, time, key=lambda leg: leg.last.time)]
        return leg.segments[bisect_left(leg.segments, time, key=lambda segment: segment.times.high)]


@dataclass(frozen=True)
class Theorem:
    model: Model
    region: Region  # holds the initial set
    legs: list[Leg]
    pieces: list[Piece]
    findings: Findings  # its arrays go by the segments' numbers
    verdicts: dict[str, dict[str, Any]]
    starts: dict[str, Array]  # of the counterexamples, in floating point
    work: float  # the estimate for checking it, in seconds
    response: Response | None = field(default=None, kw_only=True)  # if the legs follow the nominal solutions
    is_empty: bool = field(default=False, kw_only=True)  # whether it is known that no run starts

    @property
    def end(self) -> Fraction:
        """The time that every piece reaches."""
        return min(piece.end for piece in self.pieces)

    @property
    def complete(self) -> bool:
        return self.end >= self.model.horizon.high

    @property
    def exact_end(self) -> Real:
        """The time to which the final bounds belong."""
        return Real(self.end, self.end)

    @property
    def is_past_horizon(self) -> bool:
        """The times of segments are decimals, so they pass a horizon that is none."""
        return self.complete and not self.forever and self.exact_end != self.model.horizon.last

    @property
    def forever(self) -> bool:
        """Whether it holds for all time."""
        return False

    @property
    def segments(self) -> int:
        """One that several pieces share counts for each of them."""
        return sum(len(leg.segments) for piece in self.pieces for leg in piece.legs)

    @property
    def mean_volume(self) -> float | None:
        by_leg = {leg: self.findings.volumes[[s.number for s in leg.segments]].sum() for leg in self.legs}
        return finite_or_none(sum(by_leg[leg] for piece in self.pieces for leg in piece.legs) / self.segments)

    @property
    def margins(self) -> dict[str, float]:
        return {name: least.room for name, least in self.findings.margins.items()}

    @property
    def vacuous(self) -> list[str]:
        """The properties that are proved only because no run is in their mode and window."""
        proved = [claim.name for claim in self.model.properties if self.verdicts[claim.name]["verdict"] == "proved"]
        return [name for name in proved if name not in self.margins]

    @property
    def modules(self) -> list[str]:
        """Those beyond the core whose rules the proof needs."""
        model = self.model
        has_kinks = bool(model.smooth.kinds) or any(claim.has_kinks for claim in model.properties)
        needed = {
            "smoothing": has_kinks,
            "kinks": has_kinks,
            "inputs": bool(model.inputs),
            "forcing": model.is_forced,
            "response": self.response is not None,
            "mixing": any(leg.first.shape.generators for leg in self.legs),
            "recast": any(len(piece.legs) > 1 for piece in self.pieces),
        }
        return [module for module, is_needed in needed.items() if is_needed] + self.stiff_modules

    @property
    def stiff_modules(self) -> list[str]:
        legs = [*self.legs, self.response.leg] if self.response else self.legs
        stiff = {segment.form.stiff for leg in legs for segment in leg.segments if segment.form.stiff.order}
        kinds = sorted({"frames" if step.blocks else "steady" for step in stiff})
        return [*(["parts"] if "frames" in kinds else []), "comparison", "given", *kinds] if stiff else []

    @property
    def lyapunov_bound(self) -> float | None:
        """Known only if every piece has one, and for the same span of time."""
        same_span = len({piece.end for piece in self.pieces}) == 1
        return finite_or_none(np.max([piece.lyapunov for piece in self.pieces])) if same_span else None

    def bounds_of(self, piece: Piece, time: Fraction) -> Array:
        return piece.final_bounds if time == piece.end else self.findings.bounds[piece.segment_at(time).number]

    def bounds_at(self, time: Fraction) -> dict[str, list[float]]:
        """[low, high] for each variable, over all pieces."""
        bounds = np.array([self.bounds_of(piece, time) for piece in self.pieces])
        lows = bounds[..., 0].min(0).tolist()
        highs = bounds[..., 1].max(0).tolist()
        return {name: [lows[row], highs[row]] for row, name in enumerate(self.model.equations)}

    def counterexample(self, name: str) -> dict[str, Any]:
        """Exact decimals; but a state that the certificate leaves to the model is rounded."""
        rounded = dict(zip(self.model.states, map(repr, self.starts[name].tolist()), strict=True))
        verdict = self.verdicts[name]
        signal = {"signal": verdict["signal"]} if self.model.inputs else {}
        times: dict[str, str] = {key: verdict[key] for key in ("earliest", "time") if key in verdict}
        return {"start": rounded | verdict["start"], **times, **signal}

    def summary(self) -> dict[str, Any]:
        """The object that --json prints."""
        return {
            "valid": True,
            "complete": self.complete,
            "forever": self.forever,
            "time": [float(self.model.horizon.low), float(self.end)],
            "exact_time": [self.model.horizon.first.spelling, self.exact_end.spelling],
            "past_horizon": self.is_past_horizon,
            "segments": self.segments,
            "final_bounds": self.bounds_at(self.end),
            "mean_volume": self.mean_volume,
            "properties": {claim.name: self.verdicts[claim.name]["verdict"] for claim in self.model.properties},
            "margins": self.margins,
            "vacuous": self.vacuous,
            "no_run_starts": self.is_empty,
            "counterexamples": {name: self.counterexample(name) for name in self.starts},
            "lyapunov_bound": self.lyapunov_bound,
            "pieces": [{"cell": list(map(list, piece.cell)), "end": float(piece.end)} for piece in self.pieces],
            "inputs": {name: [float(bounds.low), float(bounds.high)] for name, bounds in self.model.inputs.items()},
            "legs": len(self.legs),
            "modules": self.modules,
        }


def finite_or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
