"""This gives the ellipsoids of a checked certificate as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clrt_checker.api import Theorem, TubeSegment

Floats = NDArray[np.float64]

SHADOW_ROOM = 1e-9  # relative; a shadow's radius grows by this, and by QR_ERROR times the size and the condition
QR_ERROR = 1e-14
THINNEST = 1e-50  # of an ellipsoid around a box, so that its metric can be inverted


class Row(NamedTuple):
    """A row is one segment as it counts for one piece of the initial set."""

    piece: int
    held: TubeSegment
    record: dict[str, Any]  # as the certificate has it. For a zonotope, that of the ellipsoid around its bounds


@dataclass(frozen=True)
class Segments:
    """Row k says: from t0[k] to t1[k], the solutions of piece[k] satisfy ‖A[k](x − center[k])‖ ≤ radius[k].

    They also lie within bounds[k, variable] = (low, high). With stages or zonotopes the times of the rows overlap, and
    each state of a run is in some row that has its time, and its mode among modes[k].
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
        """The result has the shadows on some of the coordinates, rounded outward."""
        kept = list(keep)
        if kept == list(range(self.center.shape[1])):
            return self
        metric, radius = _shadows(self.A, self.radius, kept)
        return replace(self, center=self.center[:, kept], A=metric, radius=radius, bounds=self.bounds[:, kept])

    def in_mode(self, mode: str) -> NDArray[np.bool_]:
        """The result tells for each row whether it has that mode."""
        return np.array([mode in modes for modes in self.modes], bool)


def rows_of(theorem: Theorem) -> list[Row]:
    """The result has a segment once for each piece that shares it: piece by piece, or else stage by stage."""
    records = [
        held.stored.record if held.stored else _around(bounds[:-1], held.window)
        for held, bounds in zip(theorem.segments, theorem.findings.bounds, strict=True)
    ]
    rows = [
        Row(piece, held, record)
        for held, record in zip(theorem.segments, records, strict=True)
        for piece in held.pieces
    ]
    return sorted(rows, key=lambda row: row.piece) if theorem.pieces else rows


def segments_of(rows: list[Row], n: int) -> Segments:
    """The result is over the model's n states. The sets of a stage with a pace have two more, which are left out."""
    records = [row.record for row in rows]
    metrics = np.empty((len(rows), n, n))
    radii = np.array([record["Delta"] for record in records], float)
    sizes = np.array([len(record["bounds"]) for record in records])
    for size in np.unique(sizes).tolist():
        alike = np.flatnonzero(sizes == size)
        whole = np.array([_matrix(records[index]["tube"]["A"]) for index in alike], float)
        if size == n:
            metrics[alike] = whole
        else:
            metrics[alike], radii[alike] = _shadows(whole, radii[alike], list(range(n)))
    t0, t1 = np.array([row.held.window for row in rows]).T
    return Segments(
        t0=t0,
        t1=t1,
        center=np.array([record["tube"]["center"][:n] for record in records], float),
        A=metrics,
        radius=radii,
        bounds=np.array([record["bounds"][:n] for record in records], float),
        piece=np.array([row.piece for row in rows]),
        modes=tuple(row.held.modes for row in rows),
    )


def _around(bounds: Floats, window: tuple[float, float]) -> dict[str, Any]:
    """The result is a segment's record with an ellipsoid around the box [state, low or high]."""
    centre = bounds.mean(1)
    half_widths = np.maximum(bounds[:, 1] - centre, centre - bounds[:, 0]) + SHADOW_ROOM * abs(centre) + THINNEST
    tube = {"center": centre.tolist(), "A": (1 / half_widths).tolist()}
    radius = len(bounds) ** 0.5 * (1 + SHADOW_ROOM)
    return {"t0": repr(window[0]), "t1": repr(window[1]), "tube": tube, "Delta": radius, "bounds": bounds.tolist()}


def _matrix(metric: list[Any]) -> Any:
    """A metric may be given by its diagonal."""
    return metric if isinstance(metric[0], list) else np.diag(metric)


def _shadows(metrics: Floats, radii: Floats, kept: list[int]) -> tuple[Floats, Floats]:
    """With the kept coordinates last, the corner of a QR factor is the metric of an ellipsoid's shadow on them."""
    n = metrics.shape[1]
    dropped = [index for index in range(n) if index not in kept]
    factor = np.asarray(np.linalg.qr(metrics[:, :, dropped + kept], "r"))
    condition = (abs(metrics) @ abs(np.linalg.inv(metrics))).sum(2).max(1)
    corner = factor[:, -len(kept) :, -len(kept) :] + 0.0  # the sum turns −0 into 0
    return corner, radii * (1 + SHADOW_ROOM + QR_ERROR * n * condition)
