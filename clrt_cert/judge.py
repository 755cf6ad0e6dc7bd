"""The checker's opinion of one part of a certificate, for mending it."""

import json
from typing import Any

from clrt_checker import initial, starts, verify
from clrt_checker.errors import Rejected
from clrt_checker.model import Model

from .engine.search.mending import Fault
from .engine.witnesses.encoding import encode_piece, encode_verdict
from .engine.witnesses.records import Cell, Counterexample, Leg


class CheckerJudge:
    """For the parts of that parsed certificate, and for others of the same model."""

    def __init__(self, data: dict[str, Any], jobs: int) -> None:
        self.model, self.jobs = Model(data["model"], data["states"]), jobs
        self.claims = {claim.name: claim for claim in self.model.properties}
        with verify.checking():
            self.region = starts.initial_region(self.model, initial.check_frame(self.model.ball, data))

    def fault(self, cell: Cell, leg: Leg, claims: list[str]) -> Fault | None:
        piece = json.loads(encode_piece(cell, leg))
        error = self._rejection(piece, claims)
        if error is None:
            return None
        if error.segment is None:  # the first set, or the bounds of the last
            return Fault(0 if error.rule == "initial" else len(leg.segments) - 1)
        if error.rule != "property":
            return Fault(error.segment)
        guilty = (name for name in claims[:-1] if (own := self._rejection(piece, [name])) and own.rule == "property")
        return Fault(error.segment, next(guilty, claims[-1]))

    def accepts(self, name: str, counterexample: Counterexample) -> bool:
        claim, verdict = self.claims[name], json.loads(encode_verdict(counterexample))
        try:
            with verify.checking() as run:
                task = verify.trajectory_obligation(self.model, claim, verdict)
                verify.check_violation(self.model, claim, verdict, task, run)
        except Rejected:
            return False
        return True

    def _rejection(self, piece: dict[str, Any], claims: list[str]) -> Rejected | None:
        try:
            with verify.checking(self.jobs) as run:
                task = verify.obligation(self.model, piece, self.region, [self.claims[name] for name in claims], None)
                verify.check_leg(self.model, task, run)
        except Rejected as error:
            return error
        return None
