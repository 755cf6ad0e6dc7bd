"""The checker's opinion of one part of a certificate, for mending it."""

import json
from typing import Any

from clrt_cert.certificate.encoding import encode_lines, encode_verdict, legs_of
from clrt_cert.certificate.records import Counterexample, Line
from clrt_cert.reach.mending import Fault
from clrt_checker import verify
from clrt_checker.api import Model
from clrt_checker.errors import Rejected
from clrt_checker.problem import starts
from clrt_checker.rules.ode import initial, obligations


class CheckerOfParts:
    """For the parts of that parsed certificate, and for others of the same model."""

    def __init__(self, data: dict[str, Any], jobs: int) -> None:
        self.model, self.jobs = Model(data["model"], data["states"], data["version"]), jobs
        self.claims = {claim.name: claim for claim in self.model.properties}
        self.nominal = {"response": data["response"]} if "response" in data else {}
        with verify.checking():
            self.region = starts.initial_region(self.model, initial.check_frame(self.model.ball, data))

    def fault(self, lines: list[Line], claims: list[str]) -> Fault | None:
        data = json.loads(encode_lines(lines)) | self.nominal
        error = self._rejection(data, claims)
        if error is None:
            return None
        legs = legs_of(lines)
        names = [f"{word} {index}" for word in ("piece", "leg") for index in range(len(data.get(f"{word}s", [])))]
        named = [leg for name, leg in zip(names, legs, strict=True) if error.places and error.places[0].endswith(name)]
        segments = (named or legs)[0].segments
        if error.segment is None:  # the first set of a leg, or the bounds of the last
            return Fault(segments[0 if error.rule in ("initial", "recast") else -1])
        if error.rule != "property":
            return Fault(segments[error.segment])
        guilty = (name for name in claims[:-1] if (own := self._rejection(data, [name])) and own.rule == "property")
        return Fault(segments[error.segment], next(guilty, claims[-1]))

    def accepts(self, name: str, counterexample: Counterexample) -> bool:
        claim, verdict = self.claims[name], json.loads(encode_verdict(counterexample))
        try:
            with verify.checking() as run:
                task = obligations.trajectory_obligation(self.model, claim, verdict)
                verify.check_violation(self.model, claim, verdict, task, run)
        except Rejected:
            return False
        return True

    def _rejection(self, data: dict[str, Any], claims: list[str]) -> Rejected | None:
        try:
            with verify.checking(self.jobs) as run:
                task = obligations.tube_obligation(
                    self.model, data, self.region, [self.claims[name] for name in claims]
                )
                verify.check_legs(self.model, task, run)
        except Rejected as error:
            return error
        return None
