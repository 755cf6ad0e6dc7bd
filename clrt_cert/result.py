"""A checked certificate, as numpy arrays and verdicts."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clrt_checker.cli import exit_status, printable
from clrt_checker.theorem import Theorem
from clrt_checker.wording import sentences

from .errors import InputError
from .formats.tables import model_from_dict
from .model import Model
from .queries import EXTREME_TOLERANCE, TOLERANCE, Extreme, Queries

Floats = NDArray[np.float64]
ROOM = 1e-9  # relative, for states that were computed in floats


@dataclass(frozen=True)
class Segments:
    """Row k says: from t0[k] to t1[k], the solutions of piece[k] satisfy ‖A[k](x − center[k])‖ ≤ radius[k].

    They also lie within bounds[k, variable] = (low, high).
    """

    t0: Floats
    t1: Floats
    center: Floats
    A: Floats
    radius: Floats
    bounds: Floats
    piece: NDArray[np.int64]

    def projected(self, keep: Sequence[int]) -> Segments:
        """The shadows on some of the coordinates, rounded outward."""
        n, kept = self.center.shape[1], list(keep)
        if kept == list(range(n)):
            return self
        # With the kept coordinates last, the corner of a QR factor is the metric of the shadow.
        factor = np.asarray(np.linalg.qr(self.A[:, :, [i for i in range(n) if i not in kept] + kept], "r"))
        room = 1 + 1e-9 + 1e-14 * n * (abs(self.A) @ abs(np.linalg.inv(self.A))).sum(2).max(1)
        metric = factor[:, -len(kept) :, -len(kept) :] + 0.0
        return Segments(
            self.t0, self.t1, self.center[:, kept], metric, self.radius * room, self.bounds[:, kept], self.piece
        )


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A certificate that the checker has accepted. The views read it, and `Tube` adds them as methods."""

    content: bytes  # the certificate as plain JSON
    data: dict[str, Any]  # the same, parsed
    theorem: Theorem
    notes: tuple[str, ...] = ()  # from `certify`: why the tube stopped or a property is unknown, and what to try
    seconds: Mapping[str, float] = field(default_factory=dict)  # from `certify`: to generate and to check
    path: Path | None = None  # from `certify`: where it was written

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `clrt-check --json` prints."""
        return self.theorem.summary()

    @cached_property
    def model(self) -> Model:
        stored, states = self.data["model"], self.data["states"]
        parameters = stored.get("parameters", {})
        dynamics = {name: stored["dynamics"][name] for name in states if name in stored["dynamics"]}
        ordered = {name: parameters[name] for name in states if name in parameters} | parameters
        return model_from_dict(stored | {"dynamics": dynamics, "parameters": ordered})

    @property
    def variables(self) -> list[str]:
        return list(self.theorem.model.equations)

    @property
    def complete(self) -> bool:
        return self.summary["complete"]

    @property
    def time(self) -> tuple[float, float]:
        """The span that every piece covers."""
        return self.summary["time"][0], self.summary["time"][1]

    @property
    def verdicts(self) -> dict[str, str]:
        """'proved', 'violated' or 'unknown' for each property."""
        return self.summary["properties"]

    @property
    def margins(self) -> dict[str, float]:
        return self.summary["margins"]

    @property
    def counterexamples(self) -> dict[str, dict[str, Any]]:
        """For each violated property its 'start' and 'time', as decimal strings."""
        return self.summary["counterexamples"]

    @property
    def exit_status(self) -> int:
        return exit_status(self.summary)

    @property
    def sha256(self) -> str:
        """Of the plain JSON."""
        return hashlib.sha256(self.content).hexdigest()

    @cached_property
    def rows(self) -> list[tuple[int, dict[str, Any]]]:
        """Each piece's index with each of its segments' records, so a shared segment comes once for each piece."""
        pieces = enumerate(self.theorem.pieces)
        return [(index, segment.record) for index, piece in pieces for leg in piece.legs for segment in leg.segments]

    @cached_property
    def state_segments(self) -> Segments:
        """The ellipsoids as certified: over the variables and then the uncertain parameters."""
        rows = [
            (float(s["t0"]), float(s["t1"]), s["tube"]["center"], s["tube"]["A"], s["Delta"], s["bounds"], index)
            for index, s in self.rows
        ]
        *numbers, pieces = zip(*rows, strict=True)
        t0, t1, center, metric, radius, bounds = (np.array(column, float) for column in numbers)
        return Segments(t0, t1, center, metric, radius, bounds, np.array(pieces))

    @cached_property
    def segments(self) -> Segments:
        """The ellipsoids over the variables, in the model's order."""
        return self.state_segments.projected(range(len(self.variables)))

    @cached_property
    def queries(self) -> Queries:
        return Queries(self.theorem, self.model)

    def bounds(self, t: float) -> Floats:
        """[variable] = (low, high) throughout the segment around t, or at the end the final ones. `hull` is sharper."""
        low, high = (np.array(list(self.theorem.bounds_at(end).values())) for end in self.queries.instant(t))
        return np.column_stack([np.minimum(low[:, 0], high[:, 0]), np.maximum(low[:, 1], high[:, 1])])

    def hull(
        self,
        t: ArrayLike | None = None,
        of: Any = None,
        *,
        during: Sequence[Any] | None = None,
        tolerance: float = TOLERANCE,
    ) -> Floats:
        """Sharp proved bounds, as [variable] = (low, high): at an instant, or at each of an array of instants.

        Without t they hold throughout the window `during`, by default the whole tube. `of` is an expression or a list
        of them, to bound in place of the variables. The search may add `tolerance` times the width on each side.
        """
        if t is not None and during is not None:
            raise InputError("give either instants t or a window 'during'")
        single = of is not None and not isinstance(of, list | tuple)
        expressions = [of] if single else of
        if t is None:
            bounds = self.queries.over(during, expressions, tolerance)
        else:
            times = np.array(t, dtype=object)
            bounds = self.queries.at(times.ravel().tolist(), expressions, tolerance)
            bounds = bounds.reshape(*times.shape, *bounds.shape[1:])
        return bounds[..., 0, :] if single else bounds

    def minimum(self, of: Any, during: Sequence[Any] | None = None, *, tolerance: float = EXTREME_TOLERANCE) -> Extreme:
        """How low an expression can get, and when."""
        return self.queries.extremes(of, during, tolerance)[0]

    def maximum(self, of: Any, during: Sequence[Any] | None = None, *, tolerance: float = EXTREME_TOLERANCE) -> Extreme:
        """How high an expression can get, and when."""
        return self.queries.extremes(of, during, tolerance)[1]

    def contains(self, t: float, x: ArrayLike | Mapping[str, float]) -> bool:
        """Whether that state is within `hull(t)` and in an ellipsoid of that time. False: no solution is there."""
        low, high = self.hull(t).T
        point = np.array([x.get(name, np.nan) for name in self.variables] if isinstance(x, Mapping) else x, float)
        if point.shape != (len(self.variables),) or not np.isfinite(point).all():
            raise InputError(f"x needs a number for each of {', '.join(self.variables)}")
        room = ROOM * np.maximum(abs(low), abs(high))
        if not ((low - room <= point) & (point <= high + room)).all():
            return False
        s, time = self.segments, float(self.queries.instant(t).low)
        now = (s.t0 <= time) & (time <= s.t1) & ((s.bounds[..., 0] <= point) & (point <= s.bounds[..., 1])).all(1)
        distance = np.linalg.norm((s.A[now] @ (point - s.center[now])[..., None])[..., 0], axis=1)
        return bool((distance <= s.radius[now] * (1 + ROOM)).any())

    def __str__(self) -> str:
        return "\n".join(map(printable, sentences(self.theorem)))

    def __repr__(self) -> str:
        span = f"t = {self.time[0]:g} to {self.time[1]:g}{'' if self.complete else ' (incomplete)'}"
        return f"<Tube {self.theorem.model.name!r}: {span}, {self.summary['segments']} segments, {self.verdicts}>"
