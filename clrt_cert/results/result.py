"""A checked certificate, as numpy arrays and verdicts."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clrt_cert.errors import InputError
from clrt_cert.formats.tables import model_from_dict
from clrt_cert.model.model import Model
from clrt_checker.cli import exit_status, printable
from clrt_checker.report.wording import end_of, sentences, show
from clrt_checker.theorem import Theorem

from .queries import EXTREME_TOLERANCE, TOLERANCE, Extreme, Queries
from .run_queries import RunQueries, no_run
from .segments import Floats, Row, Segments, segments_of, staged_rows, staged_segments

ROOM = 1e-9  # relative, for states that were computed in floats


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
        return model_from_dict(_in_order(self.data["model"], self.data["states"]))

    @property
    def variables(self) -> list[str]:
        return list(self.theorem.model.equations)

    @property
    def is_staged(self) -> bool:
        """Whether the certificate is a graph of stages: its model has modes, jumps, 'eventually' or no end."""
        return self.theorem.runs is not None

    @property
    def complete(self) -> bool:
        return self.summary["complete"]

    @property
    def forever(self) -> bool:
        """Whether it holds for all time."""
        return self.summary["forever"]

    @property
    def time(self) -> tuple[float, float]:
        """The span that every piece covers. In a tube for all time, the span that was computed."""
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
    def rows(self) -> list[Row]:
        """Each piece's index with each of its segments' records. Outside stages, a shared one comes for each piece."""
        if self.theorem.runs:
            return staged_rows(self.theorem.runs.graph)
        pieces = enumerate(self.theorem.pieces)
        return [(index, segment.record) for index, piece in pieces for leg in piece.legs for segment in leg.segments]

    @cached_property
    def state_segments(self) -> Segments:
        """The ellipsoids over the variables and then the uncertain parameters."""
        if self.theorem.runs:
            return staged_segments(self.theorem, self.rows)
        return segments_of(self.rows)

    @cached_property
    def segments(self) -> Segments:
        """The ellipsoids over the variables, in the model's order."""
        return self.state_segments.projected(range(len(self.variables)))

    @cached_property
    def queries(self) -> Queries:
        return (RunQueries if self.is_staged else Queries)(self.theorem, self.model)

    def bounds(self, t: float) -> Floats:
        """[variable] = (low, high) throughout the segment around t, or at the end the final ones. `hull` is sharper."""
        ends = [min(end, self.theorem.end + 1) for end in self.queries.instant(t)]  # all later times are alike
        found = [list(bounds.values()) for end in ends if (bounds := self.theorem.bounds_at(end))]
        if self.theorem.runs and self.theorem.runs.ends_with_jumps:  # the states before those count
            around = self.theorem.runs.segments_at(self.queries.instant(t).high)
            found += self.theorem.findings.bounds[around, : len(self.variables)].tolist()
        if not found:
            raise InputError(f"{no_run(None)} at t = {t}")
        return np.column_stack([np.min(found, 0)[:, 0], np.max(found, 0)[:, 1]])

    def modes_at(self, t: float) -> list[str]:
        """The modes in which a run may be at that instant. It is proved that none is in any other."""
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
        """Sharp proved bounds, as [variable] = (low, high): at an instant, or at each of an array of instants.

        Without t they hold throughout the window `during`, by default the whole tube. `of` is an expression or a list
        of them, to bound in place of the variables. The search may add `tolerance` times the width on each side.
        With `mode`, only the runs in it count. If no run is there, that is an error; or NaN, in an array of instants.
        """
        if t is not None and during is not None:
            raise InputError("give either instants t or a window 'during'")
        single = of is not None and not isinstance(of, list | tuple)
        expressions = [of] if single else of
        if t is None:
            bounds = self.queries.over(during, expressions, tolerance, mode)
        else:
            times = np.array(t, dtype=object)
            bounds = self.queries.at(times.ravel().tolist(), expressions, tolerance, mode)
            if not times.ndim and np.isnan(bounds).any():
                raise InputError(f"{no_run(mode)} at t = {t}")
            bounds = bounds.reshape(*times.shape, *bounds.shape[1:])
        return bounds[..., 0, :] if single else bounds

    def minimum(
        self,
        of: Any,
        during: Sequence[Any] | None = None,
        *,
        tolerance: float = EXTREME_TOLERANCE,
        mode: str | None = None,
    ) -> Extreme:
        """How low an expression can get, and when."""
        return self.queries.extremes(of, during, tolerance, mode)[0]

    def maximum(
        self,
        of: Any,
        during: Sequence[Any] | None = None,
        *,
        tolerance: float = EXTREME_TOLERANCE,
        mode: str | None = None,
    ) -> Extreme:
        """How high an expression can get, and when."""
        return self.queries.extremes(of, during, tolerance, mode)[1]

    def contains(self, t: float, x: ArrayLike | Mapping[str, float], *, mode: str | None = None) -> bool:
        """Whether that state is within `hull(t)` and in an ellipsoid of that time. False: no solution is there."""
        low, high = self.hull([t], mode=mode)[0].T
        point = np.array([x.get(name, np.nan) for name in self.variables] if isinstance(x, Mapping) else x, float)
        if point.shape != (len(self.variables),) or not np.isfinite(point).all():
            raise InputError(f"x needs a number for each of {', '.join(self.variables)}")
        room = ROOM * np.maximum(abs(low), abs(high))
        if not ((low - room <= point) & (point <= high + room)).all():
            return False
        s, time = self.segments, float(self.queries.instant(t).low)
        now = (s.t0 <= time) & (time <= s.t1) & ((s.bounds[..., 0] <= point) & (point <= s.bounds[..., 1])).all(1)
        if mode is not None:
            now &= s.in_mode(mode)
        distance = np.linalg.norm((s.A[now] @ (point - s.center[now])[..., None])[..., 0], axis=1)
        return bool((distance <= s.radius[now] * (1 + ROOM)).any())

    def __str__(self) -> str:
        return "\n".join(map(printable, sentences(self.theorem)))

    def __repr__(self) -> str:
        return (
            f"<Tube {self.theorem.model.name!r}: {span_of(self)}, {self.summary['segments']} segments, {self.verdicts}>"
        )


def span_of(tube: Result) -> str:
    """A complete tube has the model's own times."""
    start, end = map(show, tube.theorem.model.horizon)
    return f"t = {start} to {end}" if tube.complete else f"t = {start} to {end_of(tube.theorem)} (incomplete)"


def _in_order(stored: dict[str, Any], states: list[str]) -> dict[str, Any]:
    """The model's data with its states in that order, which the keys of JSON need not keep."""

    def ordered(table: dict[str, Any]) -> dict[str, Any]:
        return {name: table[name] for name in states if name in table} | table

    shared, modes = stored.get("dynamics", {}), stored.get("modes")
    data = stored | {"dynamics": ordered(shared), "parameters": ordered(stored.get("parameters", {}))}
    if modes:  # a model lists the shared variables first, so one that comes after any other moves into the modes
        first = list(takewhile(shared.__contains__, states))
        later = {name: text for name, text in shared.items() if name not in first}
        data["dynamics"] = {name: shared[name] for name in first}
        data["modes"] = {
            name: mode | {"dynamics": ordered(later | mode.get("dynamics", {}))} for name, mode in modes.items()
        }
    return data
