"""From a certificate to a file of theorems that Coq has accepted."""

from __future__ import annotations

import re
import shlex
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from clrt_cert.errors import InputError
from clrt_cert.files import VIEW, require_writable, write_file
from clrt_cert.results.result import Result

from .document import Document
from .installation import CoqError, installed
from .planning import NoPlan, Planner
from .problem import Problem, problem_of


@dataclass(frozen=True)
class CoqProof:
    """This is what Coq has made of a certificate. If it has not `accepted` the theorems, `failure` says why."""

    accepted: bool
    theorems: dict[str, str] = field(default_factory=dict)  # the statement for each property, and for the final bounds
    axioms: list[str] = field(default_factory=list)
    recheck: list[str] = field(default_factory=list)  # the command line that checks the file again
    left_out: dict[str, str] = field(default_factory=dict)  # why each other property has no theorem
    final_bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    widening: float = 0.0  # of the certificate's final bounds on each side, as a part of their width
    cells: int = 0
    seconds: dict[str, float] = field(default_factory=dict)  # to search and to check
    failure: str | None = None

    def in_words(self, file_name: str) -> list[str]:
        """Return the lines that the command prints."""
        omissions = [f"Property {name!r} has no theorem: {reason}." for name, reason in self.left_out.items()]
        if not self.accepted:
            return [f"Coq has accepted no theorem: {self.failure}.", *omissions]
        lines = [f"Coq accepts the {len(self.theorems)} theorem(s) of {file_name}."]
        for title, statement in self.theorems.items():
            lines += [f"Theorem {title!r}:", *statement.splitlines()]
        if self.widening:
            amount = f"at most {self.widening:.1%} of their width"
            lines.append(f"The final bounds are the certificate's, widened on each side by {amount}.")
        again = f"The theorems rest on {len(self.axioms)} axioms of Coq's standard library. To check them again:"
        return [*lines, *omissions, again, f"    {shlex.join(self.recheck)}"]


def prove_in_coq(
    tube: Result,
    output: str | Path,
    *,
    timeout: float = 1800.0,
    jobs: int = 1,
    tell: Callable[[str], None] | None = None,
) -> CoqProof:
    """Write a certificate's verdicts to `output` as theorems, and have Coq check them.

    The search for the proof may take `timeout` seconds, in so many `jobs`. `tell` is called with lines on its progress.
    """
    if not timeout > 0 or jobs < 1:
        raise InputError("the time limit must be above 0, and the number of jobs at least 1")
    problem = problem_of(tube)
    require_writable(output, VIEW)
    return proof_of(problem, Path(output), timeout, jobs, tell or (lambda line: None))


def proof_of(problem: Problem, output: Path, timeout: float, jobs: int, tell: Callable[[str], None]) -> CoqProof:
    """The file is written once a plan is found, so that it can be looked at even if Coq then refuses it."""
    coq = installed()
    document = Document(problem)
    planner = Planner(document, coq, jobs, tell)
    refused = CoqProof(accepted=False, left_out=problem.left_out)
    started = time.monotonic()
    try:
        plan = planner.plan(timeout)
    except NoPlan as error:
        return replace(refused, failure=str(error))
    except CoqError as error:
        return replace(refused, failure=f"Coq could not run a trial: {error}")
    theorems = document.theorems(plan.bounds)
    if not theorems:
        return replace(refused, failure="there is no proved 'always' property, and no final bound could be proved")

    searched = time.monotonic()
    text = document.whole(plan.bounds, plan.text)
    write_file(output, text.encode(), VIEW)
    refused = replace(refused, recheck=coq.command(output.absolute()))
    tell(f"checking {len(theorems)} theorem(s) on {plan.cells} cell(s)")
    try:
        printed = coq.run(text, None)
    except CoqError as error:
        return replace(refused, failure=f"Coq refuses line {error.line} of {output}: {error}")
    return replace(
        refused,
        accepted=True,
        theorems={one.title: one.statement for one in theorems},
        axioms=sorted(re.findall(r"(?m)^([\w.']+)\s+:", printed.partition("Axioms:")[2])),
        final_bounds={name: (float(low), float(high)) for name, (low, high) in plan.bounds.items()},
        widening=plan.widening,
        cells=plan.cells,
        seconds={"search": searched - started, "check": time.monotonic() - searched},
    )
