"""The ellipsoids of a checked certificate, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clrt_cert.model.model import ONLY_MODE
from clrt_checker.rules.hybrid.graph import Graph
from clrt_checker.theorem import Theorem

Floats = NDArray[np.float64]
Row = tuple[int, dict[str, Any]]  # the index of a piece, and the record of a segment


@dataclass(frozen=True)
class Segments:
    """Row k says: from t0[k] to t1[k], the solutions of piece[k] satisfy ‖A[k](x − center[k])‖ ≤ radius[k].

    They also lie within bounds[k, variable] = (low, high). In a graph of stages the times of the rows overlap, and each
    state of a run is in some row that has its time, and its mode among modes[k].
    A row that runs come back to has t1 = ∞.
    """

    t0: Floats
    t1: Floats
    center: Floats
    A: Floats
    radius: Floats
    bounds: Floats
    piece: NDArray[np.int64]
    modes: tuple[tuple[str, ...], ...] = ()

    def projected(self, keep: Sequence[int]) -> Segments:
        """The shadows on some of the coordinates, rounded outward."""
        n, kept = self.center.shape[1], list(keep)
        if kept == list(range(n)):
            return self
        # With the kept coordinates last, the corner of a QR factor is the metric of the shadow.
        factor = np.asarray(np.linalg.qr(self.A[:, :, [i for i in range(n) if i not in kept] + kept], "r"))
        room = 1 + 1e-9 + 1e-14 * n * (abs(self.A) @ abs(np.linalg.inv(self.A))).sum(2).max(1)
        metric = factor[:, -len(kept) :, -len(kept) :] + 0.0
        center, bounds = self.center[:, kept], self.bounds[:, kept]
        return replace(self, center=center, A=metric, radius=self.radius * room, bounds=bounds)

    def in_mode(self, mode: str) -> NDArray[np.bool_]:
        """For each row, whether it has that mode."""
        return np.array([mode in modes for modes in self.modes], bool)


def segments_of(rows: list[Row]) -> Segments:
    """As the records have them."""
    table = [
        (float(s["t0"]), float(s["t1"]), s["tube"]["center"], _whole(s["tube"]["A"]), s["Delta"], s["bounds"])
        for _, s in rows
    ]
    t0, t1, center, metric, radius, bounds = (np.array(column, float) for column in zip(*table, strict=True))
    pieces = np.array([piece for piece, _ in rows])
    return Segments(t0, t1, center, metric, radius, bounds, pieces, ((ONLY_MODE,),) * len(rows))


def _whole(metric: list[Any]) -> Any:
    """It may be given by its diagonal."""
    return metric if isinstance(metric[0], list) else np.diag(metric)


def staged_segments(theorem: Theorem, rows: list[Row]) -> Segments:
    """Over the model's states. A stage with a pace has two more, and its true times are the range of its clock."""
    passages, n = theorem.runs.graph.stage_steps, len(theorem.model.states)
    times = np.array([passage.segment.times for passage in passages], float)
    is_paced = np.array([passage.stage.is_paced for passage in passages])
    times[is_paced] = theorem.findings.bounds[is_paced, -1]
    latest = [float(min(passage.stage.instant.time.high, theorem.end)) for passage in passages]
    t0, t1 = times.T.clip(float(theorem.model.horizon.low), latest)
    t1[theorem.runs.in_stages(theorem.runs.recurrent)] = np.inf

    center, metric = np.empty((len(rows), n)), np.empty((len(rows), n, n))
    radius, bounds = np.empty(len(rows)), np.empty((len(rows), n, 2))
    for alike in (np.flatnonzero(is_paced), np.flatnonzero(~is_paced)):
        if alike.size:
            own = segments_of([rows[row] for row in alike]).projected(range(n))
            center[alike], metric[alike], radius[alike], bounds[alike] = own.center, own.A, own.radius, own.bounds
    pieces, modes = np.array([piece for piece, _ in rows]), tuple(passage.stage.modes for passage in passages)
    return Segments(t0, t1, center, metric, radius, bounds, pieces, modes)


def staged_rows(graph: Graph) -> list[Row]:
    """A segment's piece is the first cell of the initial set from which a link leads to its stage."""
    following: list[set[int]] = [set() for _ in graph.stages]
    for passage in graph.stage_steps:
        exits = (one for exits in passage.exits.values() for one in exits)
        following[passage.stage.index].update(link.target.index for one in exits for link in one.links)
    pieces: dict[int, int] = {}
    for piece, start in enumerate(graph.starts):
        waiting = [link.target.index for link in start.links]
        while waiting:
            if (stage := waiting.pop()) not in pieces:
                pieces[stage] = piece
                waiting += following[stage]
    return [(pieces.get(passage.stage.index, 0), passage.segment.record) for passage in graph.stage_steps]
