"""This is what a valid certificate establishes, as data. Nothing here decides validity."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from . import rules
from .arithmetic.interval import Array
from .format.certificate import Leg
from .problem.model import Model
from .problem.scope import Real
from .problem.starts import Region
from .rules.ode.obligations import Findings
from .rules.ode.routes import Piece

if TYPE_CHECKING:
    from .tube_segments import TubeSegment


@dataclass(frozen=True)
class Theorem:
    """A theorem says that the segments hold every run of the model up to `end`, and gives each property a verdict.

    A solution of a plain ODE is a run in one mode. Its certificate has `pieces`. A graph of stages and zonotopes have
    `runs`.
    """

    model: Model
    region: Region  # holds the initial set
    legs: list[Leg]
    findings: Findings  # its arrays go by the segments' numbers
    verdicts: dict[str, dict[str, Any]]  # as the certificate has them
    starts: dict[str, Array]  # of the counterexamples, in floating point
    work: float  # the estimate for checking it, in seconds
    pieces: list[Piece]
    lyapunov_bound: float | None = None  # on the finite-time Lyapunov exponent
    response: "rules.inputs.response.Response | None" = None  # if the legs follow the nominal solutions
    runs: "rules.hybrid.runs.Runs | None" = None  # where the runs are, and how they may end
    is_empty: bool = False  # whether it is known that no run starts

    @cached_property
    def end(self) -> Fraction:
        """This is the time that the tube reaches from every start."""
        return self.runs.end if self.runs else min(piece.end for piece in self.pieces)

    @property
    def exact_end(self) -> Real:
        """This is the time to which the final bounds belong."""
        return self.runs.exact_end if self.runs else Real(self.end, self.end)

    @property
    def forever(self) -> bool:
        """This tells whether the theorem holds for all time."""
        return self.runs is not None and self.runs.forever

    @property
    def complete(self) -> bool:
        """This tells whether the tube reaches the horizon."""
        return self.forever or self.end >= self.model.horizon.high

    @property
    def is_past_horizon(self) -> bool:
        """The times of segments are decimals, so they pass a horizon that is none."""
        return self.complete and not self.forever and self.exact_end != self.model.horizon.last

    @cached_property
    def segments(self) -> "list[TubeSegment]":
        """These are the segments by their numbers, each with its modes, its window of time and its constraints."""
        from .tube_segments import segments_of

        return self.runs.tube_segments() if self.runs else segments_of(self.pieces)

    @cached_property
    def counted(self) -> list[int]:
        """These are the numbers of all segments. One of a leg that several pieces share counts for each of them."""
        of_pieces = [segment.number for piece in self.pieces for leg in piece.legs for segment in leg.segments]
        return of_pieces or list(range(len(self.findings.bounds)))

    @property
    def margins(self) -> dict[str, float]:
        """Each proved property has a least margin, unless no run is in its mode and window."""
        least = self.findings.margins
        return {name: least[name].room for name in least if least[name].room < np.inf and not self.is_empty}

    @property
    def vacuous(self) -> list[str]:
        """These properties are proved only because no run is in their mode and window."""
        proved = [claim.name for claim in self.model.properties if self.verdicts[claim.name]["verdict"] == "proved"]
        return [name for name in proved if name not in self.margins]

    @cached_property
    def rests_on(self) -> tuple[list[str], list[str]]:
        """These are the further kinds of rule that the tube uses, and the finer names that a summary has for them."""
        has_boxes = any(one.record["witness"]["kind"] == "box" for leg in self.legs for one in leg.segments)
        if vars(rules).keys().isdisjoint(rules.__all__) and not has_boxes:  # only those are left to the workers to load
            return [], []
        from .report.kinds import kinds_of, modules_of

        return kinds_of(self), modules_of(self)

    def bounds_at(self, time: Fraction) -> dict[str, list[float]]:
        """The result has [low, high] for each variable, over all runs. It is empty if no run lasts until then."""
        boxes = self.runs.boxes_at(time) if self.runs else np.array([piece.box_at(time) for piece in self.pieces])
        if not boxes.size:
            return {}
        lows = boxes[..., 0].min(0).tolist()
        highs = boxes[..., 1].max(0).tolist()
        return {name: [lows[row], highs[row]] for row, name in enumerate(self.model.equations)}

    def counterexample(self, name: str) -> dict[str, Any]:
        """The result has exact decimals; but a state that the certificate leaves to the model is rounded."""
        verdict = self.verdicts[name]
        rounded = dict(zip(self.model.states, map(repr, self.starts[name].tolist()), strict=True))
        keys = ["earliest", "time", "signal"] if self.model.inputs else ["earliest", "time"]
        found = {"start": rounded | verdict["start"]} | {key: verdict[key] for key in keys if key in verdict}
        return found | {"jumps": self.runs.jumps_of(name)} if self.runs and self.model.is_staged else found

    def summary(self) -> dict[str, Any]:
        """The result is the object that --json prints."""
        _, modules = self.rests_on
        volumes = self.findings.volumes[self.counted]
        summary = {
            "valid": True,
            "complete": self.complete,
            "forever": self.forever,
            "time": [float(self.model.horizon.low), float(self.end)],
            "exact_time": [self.model.horizon.first.spelling, self.exact_end.spelling],
            "past_horizon": self.is_past_horizon,
            "segments": len(self.counted),
            "final_bounds": self.bounds_at(self.end),
            "mean_volume": float(volumes.mean()) if volumes.size and np.isfinite(volumes.mean()) else None,
            "properties": {claim.name: self.verdicts[claim.name]["verdict"] for claim in self.model.properties},
            "margins": self.margins,
            "vacuous": self.vacuous,
            "no_run_starts": self.is_empty,
            "counterexamples": {name: self.counterexample(name) for name in self.starts},
            "lyapunov_bound": self.lyapunov_bound,
            "pieces": [{"cell": list(map(list, piece.cell)), "end": float(piece.end)} for piece in self.pieces],
            "inputs": {name: [float(bounds.low), float(bounds.high)] for name, bounds in self.model.inputs.items()},
            "legs": len(self.legs),
            "modules": modules,
        }
        return summary | self.runs.summary() if self.runs else summary
