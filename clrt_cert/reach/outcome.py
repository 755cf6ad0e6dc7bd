"""All that a search has found."""

from dataclasses import dataclass

from clrt_cert.certificate.records import Certificate, Counterexample
from clrt_cert.reach.falsification.approach import Approach
from clrt_cert.reach.falsification.edges import Edge
from clrt_cert.runtime.stops import Stop

from .cover import Cover
from .initial import frame
from .jobs import Piece
from .problem import Problem


@dataclass(frozen=True)
class Outcome:
    """If a piece has no segment, it is the only one, and there is no certificate."""

    problem: Problem
    cover: Cover
    violated: dict[str, Counterexample]
    limit: Stop | None  # what ended the splitting while there was still work
    escape: float | None  # when a simulated solution ceases to exist, if one was seen to
    edge: Edge | None  # where one was seen to reach a point at which the field is not smooth
    claim_edges: dict[str, Edge | None]  # the same for properties
    approaches: dict[str, Approach]  # how near simulations came to breaking those that are not violated

    @property
    def pieces(self) -> tuple[Piece, ...]:
        return self.cover.pieces

    @property
    def proved(self) -> list[str]:
        claims = (claim for claim in self.problem.claims.values() if claim.name not in self.violated)
        return [claim.name for claim in claims if all(piece.proves(claim) for piece in self.pieces)]

    @property
    def cut_short(self) -> Stop | None:
        """Ctrl-C or the time limit, if that left work undone."""
        stops = [self.limit, *(piece.stop for piece in self.pieces)]
        return next((stop for stop in stops if stop and stop.from_outside), None)

    def certificate(self) -> Certificate:
        model, proved = self.problem.model, self.proved
        return Certificate(
            version=model.version,
            model=model.to_dict(),
            method=self.problem.settings.method or "polynomial",
            states=model.states,
            frame=frame(model),
            lines=self.cover.lines(),
            outside=list(self.cover.outside),
            verdicts={name: self.violated.get(name, name in proved) for name in self.problem.claims},
            response=response.line if (response := self.pieces[0].brief.response) else None,
        )
