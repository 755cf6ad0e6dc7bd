"""This gives a checked certificate as numpy arrays and verdicts."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clrt_cert.errors import InputError
from clrt_cert.model.model import Model
from clrt_checker.api import Theorem, wording
from clrt_checker.cli import exit_status, printable

from .bounds.search import Extreme
from .own_terms import own_summary
from .queries import EXTREME_TOLERANCE, TOLERANCE, Queries, Request, no_run
from .segments import Floats, Segments, rows_of, segments_of
from .statement import Statement
from .stored_model import stored_model

ROOM = 1e-9  # relative, for states that were computed in floats


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A result is a certificate that the checker has accepted. The views read it, and `Tube` adds them as methods."""

    content: bytes  # the certificate as plain JSON
    data: dict[str, Any]  # the same, parsed
    theorem: Theorem
    notes: tuple[str, ...] = ()  # from `certify`: why the tube stopped or a property is unknown, and what to try
    seconds: Mapping[str, float] = field(default_factory=dict)  # from `certify`: to generate and to check
    path: Path | None = None  # from `certify`: where it was written
    expansion: Model | None = None  # of the user's own notation, if the checker has compared the certificate with that

    @cached_property
    def summary(self) -> dict[str, Any]:
        """This is the object that `clrt-check --json` prints, but in the names of any notation."""
        summary = self.theorem.summary()
        graphs = self.theorem.runs.counterexamples if self.theorem.runs else {}
        piling = {name for name, graph in graphs.items() if graph.may_pile_up}
        return own_summary(summary, self.model, piling) if self.has_notation else summary

    @property
    def has_notation(self) -> bool:
        """This tells whether the model is the expansion of one that was written in notation."""
        return (self.expansion is not None or "notation" in self.data["model"]) and bool(self.model.legend.source)

    @cached_property
    def statement(self) -> Statement:
        """This puts the theorem in words."""
        if not self.has_notation:
            return Statement(self.theorem)
        from .own_statement import OwnStatement

        return OwnStatement(self.theorem, self.model, self.summary)

    @cached_property
    def model(self) -> Model:
        """This is the model that the certificate is about, with its states in the certificate's order."""
        return self.expansion or stored_model(self.data)

    @property
    def variables(self) -> list[str]:
        """These are the names of the variables, in the order of all arrays."""
        if not self.has_notation:
            return list(self.theorem.model.equations)
        return list(map(self.model.legend.name, self.model.own_variables))

    @property
    def reached_modes(self) -> list[str]:
        """These are the modes that the tube has segments for, in the model's order."""
        return self.summary.get("modes", [self.theorem.model.initial_mode])

    @property
    def is_staged(self) -> bool:
        """This tells whether the model has modes, jumps, 'eventually' or no end."""
        return self.theorem.model.is_staged

    @property
    def has_zonotopes(self) -> bool:
        """This tells whether the certificate is of the method 'zonotope'."""
        return "cells" in self.data

    @property
    def complete(self) -> bool:
        """This tells whether the tube reaches the model's horizon."""
        return self.summary["complete"]

    @property
    def forever(self) -> bool:
        """This tells whether the tube holds for all time."""
        return self.summary["forever"]

    @property
    def time(self) -> tuple[float, float]:
        """This is the span that every piece covers. In a tube for all time, it is the span that was computed."""
        first, last = self.summary["time"]
        return first, last

    @property
    def verdicts(self) -> dict[str, str]:
        """Each property is 'proved', 'violated' or 'unknown'."""
        return self.summary["properties"]

    @property
    def margins(self) -> dict[str, float]:
        """Each proved property has a lower bound on how far its inequality holds, in the units of its sides."""
        return self.summary["margins"]

    @property
    def counterexamples(self) -> dict[str, dict[str, Any]]:
        """Each violated property has a 'start' and a 'time', as decimal strings."""
        return self.summary["counterexamples"]

    @property
    def exit_status(self) -> int:
        """This is the status with which `clrt-check` ends for this certificate."""
        return exit_status(self.summary)

    @property
    def sha256(self) -> str:
        """This is the hash of the plain JSON, in hexadecimal."""
        return hashlib.sha256(self.content).hexdigest()

    @cached_property
    def rows(self) -> list[tuple[int, dict[str, Any]]]:
        """These are the index of the piece and the certificate's record, for each row of `segments`."""
        return [(row.piece, row.record) for row in rows_of(self.theorem)]

    @cached_property
    def state_segments(self) -> Segments:
        """These are the ellipsoids over the variables and then the uncertain parameters."""
        return segments_of(rows_of(self.theorem), len(self.theorem.model.states))

    @cached_property
    def segments(self) -> Segments:
        """These are the ellipsoids over the variables, in the model's order."""
        segments = self.state_segments.projected(range(len(self.variables)))
        if not self.has_notation:
            return segments
        return replace(segments, modes=tuple(tuple(self.model.legend.own_modes(modes)) for modes in segments.modes))

    @cached_property
    def queries(self) -> Queries:
        """This object answers the questions about the proved set."""
        return Queries(self.theorem, self.model)

    def bounds(self, t: float) -> Floats:
        """The result is [variable] = (low, high) throughout the segment around t, or the final bounds at the end.

        `hull` is sharper.
        """
        return self.queries.segment_bounds(t)

    def modes_at(self, t: float) -> list[str]:
        """The result has the modes in which a run may be at that instant. It is proved that none is in any other."""
        return self.queries.modes_at([t])[0]

    def hull(
        self,
        t: ArrayLike | None = None,
        of: Any = None,
        *,
        during: Sequence[Any] | None = None,
        tolerance: float = TOLERANCE,
        mode: str | None = None,
    ) -> Floats:
        """The result has sharp proved bounds [variable] = (low, high), at an instant or at each of an array of them.

        Without t they hold throughout the window `during`, by default the whole tube. `of` is an expression or a list
        of them, to bound in place of the variables. The search may add `tolerance` times the width on each side.
        With `mode`, only the runs in it count. If no run is there, that is an error; or NaN, in an array of instants.
        """
        if t is not None and during is not None:
            raise InputError("give either instants t or a window 'during'")
        is_single = of is not None and not isinstance(of, list | tuple)
        request = Request([of] if is_single else of, mode, tolerance)
        if t is None:
            bounds = self.queries.over(during, request)
        else:
            times = np.array(t, dtype=object)
            bounds = self.queries.at(times.ravel().tolist(), request)
            if not times.ndim and np.isnan(bounds).any():
                raise InputError(f"{no_run(mode)} at t = {t}")
            bounds = bounds.reshape(*times.shape, *bounds.shape[1:])
        return bounds[..., 0, :] if is_single and bounds.shape[-2] == 1 else bounds

    def minimum(
        self,
        of: Any,
        during: Sequence[Any] | None = None,
        *,
        tolerance: float = EXTREME_TOLERANCE,
        mode: str | None = None,
    ) -> Extreme:
        """The result tells how low an expression can get, and when."""
        lowest, _ = self.queries.extremes(during, Request([of], mode, tolerance))
        return lowest

    def maximum(
        self,
        of: Any,
        during: Sequence[Any] | None = None,
        *,
        tolerance: float = EXTREME_TOLERANCE,
        mode: str | None = None,
    ) -> Extreme:
        """The result tells how high an expression can get, and when."""
        _, highest = self.queries.extremes(during, Request([of], mode, tolerance))
        return highest

    def contains(self, t: float, x: ArrayLike | Mapping[str, float], *, mode: str | None = None) -> bool:
        """This tells whether that state is within `hull(t)` and in an ellipsoid of that time.

        If not, no solution is there.
        """
        low, high = self.hull([t], mode=mode)[0].T
        values = [x.get(name, np.nan) for name in self.variables] if isinstance(x, Mapping) else x
        point = np.array(values, float)
        if point.shape != (len(self.variables),) or not np.isfinite(point).all():
            raise InputError(f"x needs a number for each of {', '.join(self.variables)}")
        room = ROOM * np.maximum(abs(low), abs(high))
        if not ((low - room <= point) & (point <= high + room)).all():
            return False

        segments = self.segments
        time = float(self.queries.instant(t).low)
        is_in_box = ((segments.bounds[..., 0] <= point) & (point <= segments.bounds[..., 1])).all(1)
        rows = (segments.t0 <= time) & (time <= segments.t1) & is_in_box
        if mode is not None:
            rows &= segments.in_mode(mode)
        offsets = (segments.A[rows] @ (point - segments.center[rows])[..., None])[..., 0]
        return bool((np.linalg.norm(offsets, axis=1) <= segments.radius[rows] * (1 + ROOM)).any())

    def __str__(self) -> str:
        return "\n".join(map(printable, self.statement.sentences()))

    def __repr__(self) -> str:
        name = self.theorem.model.name
        return f"<Tube {name!r}: {span_of(self)}, {self.summary['segments']} segments, {self.verdicts}>"


def span_of(tube: Result) -> str:
    """The result gives the tube's times in words. A complete tube has the model's own."""
    start, end = map(wording.show, tube.theorem.model.horizon)
    return f"t = {start} to {end}" if tube.complete else f"t = {start} to {wording.end_of(tube.theorem)} (incomplete)"
