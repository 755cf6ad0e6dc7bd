"""The tube of a plain ODE, as a search leaves it: a cover of the initial set by pieces."""

from __future__ import annotations

import numpy as np

from clrt_cert.certificate.encoding import encode_certificate
from clrt_cert.certificate.records import Certificate, Counterexample
from clrt_cert.model.region import frame
from clrt_cert.numerics.balls import Array
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .cover import Cover
from .findings import Falsification, Halt, OpenProperty
from .outcome import FoundTube
from .problem import Problem


class PieceTube(FoundTube):
    """This tube is a cover that `Cover.closed` has made fit for a certificate."""

    def __init__(self, cover: Cover) -> None:
        self.cover = cover
        shortest = min(cover.pieces, key=lambda piece: piece.reached)
        self.reached = shortest.reached if shortest.segments else None
        self.halt = Halt(shortest.stop, float(shortest.reached)) if shortest.stop else None

    @property
    def price(self) -> float:
        return self.cover.price

    @property
    def part_count(self) -> int:
        return len(self.cover.pieces)

    @property
    def final_bounds(self) -> Array:
        return np.array(
            [line.end.bounds for line in self.cover.lines() if line.end and line.segments[-1].t1 == self.reached]
        )

    def is_loose(self, tolerance: float) -> bool:
        return any(piece.is_loose for piece in self.cover.pieces)

    def shortened(self, part: float, stop: Stop, rounding_margin: float) -> PieceTube:
        return PieceTube(self.cover.shortened(part, stop).closed(stop, rounding_margin))

    def encoded(self, problem: Problem, proved: set[str], falsification: Falsification, budget: Budget) -> bytes:
        model = problem.model
        verdicts: dict[str, bool | Counterexample] = {claim.name: claim.name in proved for claim in model.properties}
        for name, found in falsification.violated.items():
            assert isinstance(found, Counterexample)
            verdicts[name] = found
        response = self.cover.pieces[0].guidance.response
        certificate = Certificate(
            version=model.version,
            model=model.to_dict(),
            method=problem.settings.method or "polynomial",
            states=model.states,
            frame=frame(model),
            lines=self.cover.lines(),
            outside=list(self.cover.outside),
            verdicts=verdicts,
            response=response.line if response else None,
        )
        return encode_certificate(certificate)

    def unproved(self, problem: Problem) -> dict[str, OpenProperty]:
        """Return the properties whose proofs have failed in some piece, or whose windows outlast one."""
        found = {}
        for name, claim in problem.claims.items():
            if failures := [piece.undecided[name] for piece in self.cover.pieces if name in piece.undecided]:
                worst = min(failures, key=lambda failure: failure.margin)
                found[name] = OpenProperty(worst.time, worst.margin, pieces=len(failures))
            elif self.cover.reached < claim.window[1]:
                found[name] = OpenProperty(float(self.cover.reached))
        return found
