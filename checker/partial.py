"""These are checks of single parts of a plain certificate, for a generator that wants to repair what is rejected.

They establish no theorem: only `verify` confirms that the parts cover the initial set, and applies the schema and
the limit on work. So they are for data that the caller has made itself.
"""

from .format.certificate import Record
from .problem.model import Model
from .problem.starts import initial_region
from .rules.ode.initial import check_frame
from .rules.ode.obligations import trajectory_obligation, tube_obligation
from .verify import check_legs, check_violation, checking


class PartChecker:
    """A part checker applies the rules to legs and counterexamples for the model of one parsed certificate.

    Each method raises `Rejected`, with its fields filled in, if a rule fails. It uses `jobs` processes.
    """

    def __init__(self, certificate: Record, jobs: int = 1) -> None:
        self.jobs = jobs
        self.response = {"response": certificate["response"]} if "response" in certificate else {}
        with checking():
            self.model = Model(certificate["model"], certificate["states"], certificate["version"])
            self.region = initial_region(self.model, check_frame(self.model.ball, certificate))
        self.properties = {claim.name: claim for claim in self.model.properties}

    def check_legs(self, legs: Record, proved: list[str]) -> None:
        """This checks a table with the keys `pieces` and perhaps `legs`, and that they prove the named properties.

        The pieces need not cover the initial set.
        """
        claims = [self.properties[name] for name in proved]
        with checking(self.jobs) as run:
            check_legs(self.model, tube_obligation(self.model, legs | self.response, self.region, claims), run)

    def check_counterexample(self, name: str, verdict: Record) -> None:
        """This checks a verdict 'violated', with its trajectory, for the property of that name."""
        claim = self.properties[name]
        with checking() as run:
            check_violation(self.model, claim, verdict, trajectory_obligation(self.model, claim, verdict), run)
