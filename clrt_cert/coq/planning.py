"""This searches for a plan: cells of the initial set, each with an effort at which Coq proves all claims on it.

Each cell gets a trial in Coq. One that fails is tried again with a finer tolerance, with shorter steps, or in halves.
"""

from __future__ import annotations

import math
import re
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

from clrt_cert.model.model import Span

from .data import listed
from .document import Document
from .heuristics import PLANNING
from .installation import Coq
from .problem import NO_WIDTH, Problem
from .starts import axes_of

REACHED, TOO_LOOSE, TOO_MANY_STEPS, UNPROVED, BAD_JUMP = range(5)  # as in Trial.v
LONGEST_WAIT = 2e6  # seconds; the operating system takes no longer limit for a process
CAUSES = {
    TOO_LOOSE: "the enclosure of the solutions grows too wide",
    TOO_MANY_STEPS: "the equations need too many steps, as stiff ones do",
    BAD_JUMP: "the reset of a jump cannot be enclosed",
}


class NoPlan(Exception):
    """The search has ended without a plan. The message names the step that failed."""


class Effort(NamedTuple):
    """These are the hints of GuessSteps.v that a new trial may change."""

    tolerance: float
    step_error: float
    feedback: float


class Report(NamedTuple):
    """This is what Trial.v reports. `widenings` has the index of that which each variable's final bounds need."""

    outcome: int
    claim: int
    time: float
    steps: int
    terms: int
    error: float
    blame: list[float]
    widenings: list[int]


@dataclass(eq=False)
class Cell:
    """A cell is reached by its `halvings`, each an axis and whether it is the upper half.

    After its trial it may get `children`: itself with more effort, or its two halves.
    """

    halvings: tuple[tuple[int, bool], ...]
    effort: Effort
    tightenings: int = 0  # of its ancestors, which had proved all claims but with loose final bounds
    report: Report | None = None
    children: list[Cell] = field(default_factory=list)

    def leaves(self) -> list[Cell]:
        """List the cells within it that have no children."""
        return [leaf for child in self.children for leaf in child.leaves()] or [self]

    def proved(self) -> Cell | None:
        """Return the finest tree within it whose leaves have all proved their claims, if there is one."""
        children = [own for child in self.children if (own := child.proved())]
        if children and len(children) == len(self.children):
            return replace(self, children=children) if len(children) > 1 else children[0]
        return replace(self, children=[]) if self.report and self.report.outcome == REACHED else None


class Plan(NamedTuple):
    """A plan has its text for Coq, the final bounds that it proves, and the most by which those are widened."""

    text: str
    cells: int
    bounds: dict[str, Span]
    widening: float


class Planner:
    """`tell` is called with a line about each round of trials."""

    def __init__(self, document: Document, coq: Coq, jobs: int, tell: Callable[[str], None]) -> None:
        self.document = document
        self.problem = document.problem
        self.coq = coq
        self.jobs = jobs
        self.tell = tell
        self.root = Cell((), _first_effort(self.problem))
        self.most_terms = _most_terms(self.problem)
        self.failure = ""  # the latest, in words

    def plan(self, seconds: float) -> Plan:
        """Return the best plan that is found within that time."""
        deadline = time.monotonic() + seconds
        try:
            while waiting := [cell for cell in self.root.leaves() if cell.report is None]:
                self.tell(f"trying {len(waiting)} of {len(self.root.leaves())} cell(s)")
                self._try(waiting, deadline)
                for cell in waiting:
                    self._judge(cell)
        except subprocess.TimeoutExpired:
            latest = f". In the last trial, {self.failure}" if self.failure else ""
            self.failure = f"the search for a proof took over {seconds:g} s{latest}"
        except NoPlan as error:
            self.failure = str(error)
        if (best := self.root.proved()) is None:
            raise NoPlan(self.failure)
        reports = [cell.report.widenings for cell in best.leaves() if cell.report and cell.report.widenings]
        needed = dict(zip(self.problem.final, map(max, zip(*reports, strict=True)), strict=False))
        widenings = {name: PLANNING.widenings[rank] for name, rank in needed.items() if rank < len(PLANNING.widenings)}
        bounds = {name: self._widened(name, widening) for name, widening in widenings.items()}
        return Plan(self._text(best, 1), len(best.leaves()), bounds, max(widenings.values(), default=0))

    def _try(self, cells: list[Cell], deadline: float) -> None:
        choices = listed(
            listed(self.document.data.bounds_claim(name, self._widened(name, one)) for one in PLANNING.widenings)
            for name in self.problem.final
        )

        def run(share: list[Cell]) -> None:
            commands = [f"Definition choices : list (list claim) := {choices}."]
            for cell in share:
                halvings = listed((f"({axis}, {str(is_upper).lower()})" for axis, is_upper in cell.halvings), " ")
                commands.append(
                    f"Eval vm_compute in Trial.trial the_model choices {halvings} {self._hints(cell.effort)}."
                )
            output = self.coq.run(
                self.document.for_trials("\n".join(commands)), min(deadline - time.monotonic(), LONGEST_WAIT)
            )
            for cell, report in zip(share, _reports_in(output), strict=True):
                cell.report = report

        shares = [cells[first :: self.jobs] for first in range(min(self.jobs, len(cells)))]
        with ThreadPoolExecutor(len(shares)) as pool:
            list(pool.map(run, shares))

    def _judge(self, cell: Cell) -> None:
        """Give a cell children, unless its trial has done all that is wanted."""
        report = cell.report
        assert report is not None
        if report.outcome != REACHED:
            self.failure = self._in_words(report)
            cell.children = [] if report.outcome == TOO_MANY_STEPS else self._children(cell, report, cell.tightenings)
            if not cell.children:
                raise NoPlan(f"{self.failure}, on a cell of the initial set after {len(cell.halvings)} halving(s)")
        elif self._looseness(report) > 1 and cell.tightenings < PLANNING.tightenings:
            cell.children = self._children(cell, report, cell.tightenings + 1)

    def _looseness(self, report: Report) -> float:
        """Return by what factor the final bounds are widened more than is wanted."""
        wanted = PLANNING.wanted if self.problem.is_smooth and not self.problem.is_wide else PLANNING.loosely_wanted
        factors = []
        for name, index in zip(self.problem.final, report.widenings, strict=False):
            low, high = self.problem.final[name]
            is_point = high - low < self._width(name)
            factors.append(PLANNING.widenings[min(index, len(PLANNING.widenings) - 1)] / (1 if is_point else wanted))
        return max(factors, default=0)

    def _children(self, cell: Cell, report: Report, tightenings: int) -> list[Cell]:
        """Return the cell with more effort or its two halves, or nothing if neither is possible."""
        effort = cell.effort
        if self.problem.is_smooth:
            is_by_error = report.outcome != UNPROVED or report.error > PLANNING.small_error
            if is_by_error and report.terms < self.most_terms and effort.tolerance > PLANNING.finest:
                gain = 2 * self._looseness(report) ** PLANNING.error_exponent if report.widenings else PLANNING.finer
                finer = effort._replace(tolerance=effort.tolerance / min(gain, PLANNING.finer**2))
                return [Cell(cell.halvings, finer, tightenings)]
            if report.widenings:  # halving alone gives fewer terms, but no smaller error
                effort = effort._replace(tolerance=effort.tolerance / PLANNING.finer_in_halves)
        elif effort.feedback > PLANNING.least_feedback:
            effort = Effort(effort.tolerance, PLANNING.shorter * effort.step_error, PLANNING.shorter * effort.feedback)
        blame = [weight if math.isfinite(weight) else 0 for weight in report.blame]
        has_room = len(cell.halvings) < PLANNING.most_halvings and len(self.root.leaves()) < PLANNING.most_cells
        if any(blame) and has_room:
            axis = blame.index(max(blame))
            return [Cell((*cell.halvings, (axis, is_upper)), effort, tightenings) for is_upper in (False, True)]
        return [Cell(cell.halvings, effort, tightenings)] if effort != cell.effort else []

    def _in_words(self, report: Report) -> str:
        place = f"in step {report.steps + (report.outcome != UNPROVED)}, near t = {report.time:.6g}"
        if report.outcome == UNPROVED:
            return f"the property {self.problem.claims[report.claim].name!r} is not proved {place}"
        return f"{CAUSES.get(report.outcome, 'the model is not well formed')} {place}"

    def _width(self, name: str) -> Fraction:
        """Return a variable's final width in the certificate, or a small one if that is about a point."""
        low, high = self.problem.final[name]
        magnitude = self.problem.magnitudes[self.problem.model.variables.index(name)]
        return max(high - low, Fraction(PLANNING.point_width * magnitude + NO_WIDTH))

    def _widened(self, name: str, widening: float) -> Span:
        """Return the certificate's final bounds, widened by that part of their width and rounded outward."""
        low, high = self.problem.final[name]
        width = self._width(name)
        unit = Fraction(10) ** (math.floor(math.log10(width)) - PLANNING.digits + 1)
        room = Fraction(widening) * width
        return math.floor((low - room) / unit) * unit, math.ceil((high + room) / unit) * unit

    def _hints(self, effort: Effort) -> str:
        spread = PLANNING.least_spread if self.problem.parameters or self.problem.model.inputs else 0.0
        widths = listed(map(float.hex, self.problem.widths), " ")
        numbers = [effort.tolerance.hex(), spread.hex(), widths, effort.step_error.hex(), effort.feedback.hex()]
        return f"(Build_hints {' '.join(numbers)} {PLANNING.excess_of_terms * self.most_terms})%float"

    def _text(self, cell: Cell, depth: int) -> str:
        if not cell.children:
            return f"{'  ' * depth}(Cell {self._hints(cell.effort)})"
        halves = "\n".join(self._text(half, depth + 1) for half in cell.children)
        return f"{'  ' * depth}(Halves {cell.children[0].halvings[-1][0]}\n{halves})"


def _first_effort(problem: Problem) -> Effort:
    """The tolerance is relative to a variable's magnitude, so one with a narrow range needs a finer one."""
    relative = [float((high - low) / max(-low, high)) for low, high in problem.final.values() if low < high]
    narrowest = min((width for width in relative if width > PLANNING.point_width), default=1e-3)
    tolerance = max(PLANNING.finest, min(PLANNING.coarsest, PLANNING.tolerance_of_width * narrowest))
    if problem.is_wide or not problem.is_smooth:
        tolerance = min(PLANNING.loose_coarsest, PLANNING.loose_tolerance_of_width * narrowest)
    if problem.is_smooth:
        return Effort(tolerance, PLANNING.smooth_step_error, PLANNING.smooth_feedback)
    return Effort(tolerance, PLANNING.rough_step_error, PLANNING.rough_feedback)


def _most_terms(problem: Problem) -> int:
    """Return the number of a path's terms from which halving a cell is cheaper than a finer tolerance."""
    axes = max(2, axes_of(problem.model))
    return PLANNING.wide_terms_per_axis * axes if problem.is_wide else PLANNING.terms_per_square * axes**2


def _reports_in(output: str) -> list[Report]:
    reports = []
    for printed in re.findall(r"=\s*\[(\[.*?\])\]\s*:\s*list", output, re.S):
        figures, blame, widenings = (_floats_in(row) for row in re.findall(r"\[(.*?)\]", printed, re.S))
        outcome, claim, now, steps, terms, error = figures
        reports.append(
            Report(int(outcome), int(claim), now, int(steps), int(terms), error, blame, list(map(int, widenings)))
        )
    return reports


def _floats_in(text: str) -> list[float]:
    words = re.sub(r"%float|[()\s]", "", text).replace("neg_", "-").split(";")
    return [float(word) for word in words if word]
