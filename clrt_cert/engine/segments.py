"""The second pass: from a batch of steps to the certificate's segments, with Λ, Δ, bounds and witnesses."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import numpy as np

from ..decimals import write_decimal
from .balls import PAD, Array
from .bloat import Bloater
from .budget import Budget
from .initial import Path
from .metric import Ball
from .problem import Problem
from .properties import Doubt, Prover
from .ranges import final_bounds
from .size import encoded, share
from .step import Step
from .stretch import stretching_factors
from .sweep import recentring, sweep_ellipsoids

BATCH_NUMBERS, HELD_NUMBERS = 300_000, 10_000_000


class Writer:
    """Collects steps. An attempt may be thrown away, so the work waits until it is asked for or memory runs short."""

    def __init__(self, problem: Problem, claims: list[str], budget: Budget) -> None:
        self.problem, self.claims, self.budget = problem, claims, budget
        self.segments: list[bytes] = []
        self.room = budget.room  # negative once a step did not fit
        self.doubts: dict[str, Doubt] = {}
        self.waiting: list[Step] = []
        self.last: Step | None = None
        self._written: Step | None = None
        self._provers: dict[tuple[str, int], Prover] = {}
        self._bloater: Bloater | None = None
        if problem.settings.method == "clrt":
            self._bloater = Bloater(problem.field, problem.settings.c_delta, budget.care, problem.solver)

    def add(self, step: Step) -> None:
        self.waiting.append(step)
        self.last = step
        if len(self.waiting) * self._size(step) > HELD_NUMBERS or (self._bloater and self._bloater.ask):
            self.flush()

    @staticmethod
    def _size(step: Step) -> int:
        return step.flow.path.coefficients.size + 8 * step.ball.metric.size + 600

    def flush(self) -> None:
        for _, group in groupby(self.waiting, lambda step: step.flow.orders):
            steps = list(group)
            size = 1 + BATCH_NUMBERS // self._size(steps[0])
            segments = [s for i in range(0, len(steps), size) for s in self._segments(steps[i : i + size])]
            self._prove(steps, segments)
            for step, segment in zip(steps, map(encoded, segments), strict=True):
                self.room -= share(segment)
                if self.room >= 0:
                    self.segments.append(segment)
                    self._written = step
        self.waiting, self.last = [], self._written

    def piece(self, cell: Path) -> bytes:
        """The piece as the certificate has it."""
        self.flush()
        assert self.last is not None
        basis, centre, ball = self.last.flow.basis, self.last.next_centre, self.last.next_ball
        bounds, trees = final_bounds(centre, ball.hull, basis, self.budget.care)
        head = encoded({"cell": cell, "grades": basis.shape.grades, "linear": basis.shape.linear})
        end = encoded({**_set(centre, ball), "bounds": bounds, "witness": trees})
        return b'%b,"segments":[%b],"end":%b}' % (head[:-1], b",".join(self.segments), end)

    def _segments(self, steps: list[Step]) -> list[dict[str, Any]]:
        care, order, basis = self.budget.care, steps[0].flow.orders.centre, steps[0].flow.basis
        stretches = [step.stretch for step in steps if step.stretch is not None] or stretching_factors(
            [s.ball for s in steps], [s.flow.gradient for s in steps], [s.next_ball.metric for s in steps], care
        )
        paths = np.array([step.flow.path.coefficients[:-1] for step in steps])
        motion, terms = (recentring(order) @ paths).reshape(*paths.shape[:2], -1), basis.timed(order)
        error = np.array([step.flow.path.error[:-1].sum(1) + step.flow.error for step in steps])
        error += care * PAD * abs(motion).sum(2)
        mid, rad = terms.range(motion)
        rad = (rad + error) * (1 + 1e-9)
        bounds = np.stack([mid - rad, mid + rad], -1).tolist()
        bloated = self._bloater.bloat(steps) if self._bloater else [None] * len(steps)
        rest = [i for i, found in enumerate(bloated) if found is None]
        sweeps = zip(*sweep_ellipsoids(motion[rest], error[rest], terms, care), strict=True) if rest else iter(())
        segments = []
        for step, stretch, box, found in zip(steps, stretches, bounds, bloated, strict=True):
            witness: dict[str, Any] = {"kind": "speed" if found else "sweep", "degree": basis.shape.degree}
            witness |= {"orders": list(step.flow.orders), "enclosure": step.flow.enclosure.tolist()}
            if step.flow.gradient.shift:
                witness["shift"] = step.flow.gradient.shift
            if step.weights is not None:
                witness["weights"] = step.weights.tolist()
            if found:
                witness |= {"direction": "backward" if found.backward else "forward", "inner": found.query.inner}
                witness |= {"tree": found.tree} | ({"solver": found.record} if found.record else {})
            centre, metric, radius = (
                (found.query.centre, found.query.metric, found.query.radius) if found else next(sweeps)
            )
            segments.append(
                {"t0": write_decimal(step.t0), "t1": write_decimal(step.t1)}
                | _set(step.centre, step.ball)
                | {"Lambda": stretch, "tube": {"center": centre.tolist(), "A": (metric + 0.0).tolist()}}
                | {"Delta": float(radius), "bounds": box, "witness": witness}
            )
        return segments

    def _prove(self, steps: list[Step], segments: list[dict[str, Any]]) -> None:
        order, basis = steps[0].flow.orders.centre, steps[0].flow.basis
        for name in (name for name in self.claims if name not in self.doubts):
            if (key := (name, order)) not in self._provers:
                self._provers[key] = Prover(*self.problem.conditions[name], basis, order, self.budget.care)
            trees, doubt = self._provers[key].prove(steps)
            if doubt:
                self.doubts[name] = doubt
                continue
            for segment, tree in zip(segments, trees, strict=True):
                if tree:
                    segment["witness"].setdefault("properties", {})[name] = tree


def _set(centre: Array, ball: Ball) -> dict[str, Any]:
    record: dict[str, Any] = {"center": centre[:, 0].tolist()}
    if centre.shape[1] > 1:
        # Each row is written as whole multiples of its lowest binary digit, without the zeros at its end.
        terms = centre[:, 1:]
        fraction, exponent = np.frexp(terms)
        digits = np.ldexp(fraction, 53).astype(np.int64)
        units = np.ldexp(digits & -digits, exponent - 53).min(1, where=digits != 0, initial=1.0)
        multiples, lengths = terms / units[:, None], (terms != 0) * np.arange(1, centre.shape[1])
        rows = multiples.astype(np.int64) if abs(multiples).max() < 2**53 else multiples
        record["units"] = units.tolist()
        record["terms"] = [row[:length].tolist() for row, length in zip(rows, lengths.max(1).tolist(), strict=True)]
    return record | {"A": (ball.metric + 0.0).tolist(), "delta": float(ball.radius)}
