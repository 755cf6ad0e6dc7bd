"""This takes a user's questions about the proved set to a search of `bounds/`, and refuses what has no answer."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import product
from numbers import Rational, Real
from typing import Any

import numpy as np

from clrt_cert.errors import InputError, suggestion
from clrt_cert.expressions.nodes import Scalar
from clrt_cert.formats.notation.questions import Case, Quantity
from clrt_cert.model.constants import ENDLESS, bounds_of, means_endless, read_constant
from clrt_cert.model.model import ONLY_MODE, Model
from clrt_checker.api import Array, Span, Tape, Theorem, confirm_arithmetic

from .bounds.search import HIGH, LOW, SIGNS, Extreme, Search, is_empty
from .quantities import Outputs, quantities_of

__all__ = ["EXTREME_TOLERANCE", "TOLERANCE", "Extreme", "Queries", "Request", "checked_arithmetic", "no_run"]

TOLERANCE = 2e-3  # what the search may add on each side by default, relative to the width
EXTREME_TOLERANCE = 2e-4  # the same for a minimum or a maximum


@dataclass(frozen=True)
class Request:
    """A request says what to bound, on which runs, and how sharply."""

    expressions: Sequence[Any] | None  # None for the variables
    mode: str | None  # None for the runs in any
    tolerance: float  # what the search may add on each side, relative to the width


@contextmanager
def checked_arithmetic() -> Iterator[None]:
    """The block runs only if this process rounds as the proofs assume. An overflow in it gives NaN, and no warning."""
    confirm_arithmetic()
    with np.errstate(all="ignore"):
        yield


def no_run(mode: str | None) -> str:
    """The result says that no run is in that mode, or in any."""
    return "no run is left" if mode is None else f"no run is in the mode {mode!r}"


class Queries:
    """These are the questions that one theorem can answer. Each raises `InputError` for a wrong argument."""

    def __init__(self, theorem: Theorem, model: Model) -> None:
        self.theorem = theorem
        self.model = model
        self.span = Span(theorem.model.horizon.low, ENDLESS if theorem.forever else theorem.end)

    @cached_property
    def search(self) -> Search:
        """Zonotopes have a search of their own. Where no constraints cut the segments, a faster search serves."""
        from clrt_checker.further_api import ZonotopeRuns  # all these are slow to load

        from .bounds.chord_search import ChordSearch
        from .bounds.part_search import PartSearch
        from .bounds.slice_search import SliceSearch

        if isinstance(self.theorem.runs, ZonotopeRuns):
            return ChordSearch(self.theorem, self.theorem.runs, self.model.networks)
        has_constraints = any(segment.constraints for segment in self.theorem.segments)
        return PartSearch(self.theorem) if has_constraints else SliceSearch(self.theorem)

    def instant(self, t: Any) -> Span:
        """The result is a span that holds the time: one instant, unless that is an irrational expression.

        A float stands for the decimal that Python prints for it, or for the end of the tube that it is nearest to.
        In a tube for all time, inf stands for any time that is late enough.
        """
        first, last = self.span
        if last == ENDLESS and means_endless(t):
            return Span(ENDLESS, ENDLESS)
        exact = self._exact_time(t)
        if exact is not None:
            if last == ENDLESS and exact > sys.float_info.max:
                return Span(ENDLESS, ENDLESS)
            low, high = bounds_of(exact)
            if first <= high and low <= last:
                return Span(max(low, first), min(high, last))
        raise InputError(f"t = {t} is outside the certified span from {float(first)} to {float(last)}")

    def window(self, during: Sequence[Any] | None) -> Span:
        """The result holds the times (from, to), or by default the whole tube."""
        if during is None:
            return self.span
        if isinstance(during, str) or np.shape(during) != (2,):
            raise InputError(f"a window is (from, to), not {during!r:.60}")
        first, last = during
        window = Span(self.instant(first).low, self.instant(last).high)
        if window.low > window.high:
            raise InputError(f"the window from {first} to {last} is reversed; the earlier time comes first")
        return window

    def quantities(self, request: Request) -> list[Quantity]:
        """The result has what the request asks about. An array counts once for each entry."""
        return quantities_of(self.model, request.expressions)

    def at(self, times: Sequence[Any], request: Request) -> Array:
        """The result is [time, quantity, low or high]. It is NaN at a time at which no run is there."""
        instants = [self.instant(t) for t in times]
        bounds = self.during_each(instants, request)
        for instant, found in zip(instants, bounds, strict=True):
            if is_empty(found):
                found[:] = np.nan
                continue
            self._require_defined(found, request, f"at t = {float(instant.low):.10g}")
            # A piece's final bounds may be a little sharper. Those of a graph leave out the states before a last jump.
            is_final = not self.model.is_staged and instant.low == self.theorem.end
            if (self.theorem.pieces or is_final) and request.expressions is None and instant.low == instant.high:
                stated = np.array(list(self.theorem.bounds_at(instant.low).values()))
                found[:, LOW] = np.maximum(found[:, LOW], stated[:, LOW])
                found[:, HIGH] = np.minimum(found[:, HIGH], stated[:, HIGH])
        return bounds

    def during_each(self, spans: Sequence[Span], request: Request) -> Array:
        """The result is [span, quantity, low or high], for short spans. `Search` says what is NaN or infinite."""
        outputs = self._outputs(request)
        with checked_arithmetic():
            each = [
                self.search.at_instants(outputs.tape, spans, mode, request.tolerance) for mode in self._modes(request)
            ]
            return _union(map(outputs.combined, each))

    def over(self, during: Sequence[Any] | None, request: Request) -> Array:
        """The result is [quantity, low or high], throughout a window."""
        outputs = self._outputs(request)
        window = self.window(during)
        with checked_arithmetic():
            each = [
                self.search.over_window(outputs.tape, window, mode, request.tolerance) for mode in self._modes(request)
            ]
            bounds = _union(map(outputs.combined, each))
        self._require_bounded(bounds, window, request)
        return bounds

    def extremes(self, during: Sequence[Any] | None, request: Request) -> tuple[Extreme, Extreme]:
        """The result has the lowest and the highest value of the request's one quantity."""
        quantity, *others = self._outputs(request).quantities
        if others:
            raise InputError(f"the expression has {1 + len(others)} entries; ask about one, such as {quantity.label}")
        window = self.window(during)
        found = []
        with checked_arithmetic():
            for case, mode in product(quantity.cases, self._modes(request)):
                value, *margins = (self._tape_of(one) for one in (case.value, *case.margins))
                if not any(
                    self.search.over_window(one, window, mode, request.tolerance)[0, HIGH] < 0 for one in margins
                ):
                    found.append(self.search.extremes(value, window, mode, request.tolerance))
        bounds = np.reshape([[lowest.bound, highest.bound] for lowest, highest in found], (-1, 2))
        self._require_bounded(_union([*bounds, SIGNS * np.inf])[None], window, request)
        lowest, highest = (found[(SIGNS[side] * bounds[:, side]).argmin()][side] for side in (LOW, HIGH))
        return self._at_a_step(lowest), self._at_a_step(highest)

    def modes_at(self, times: Sequence[Any]) -> list[list[str]]:
        """The result has, for each time, the modes in which a run may be."""
        instants = [self.instant(t) for t in times]
        with checked_arithmetic():
            return list(map(self.model.legend.own_modes, self.search.modes_at(instants)))

    def segment_bounds(self, t: Any) -> Array:
        """The result has the certificate's own bounds [variable, low or high] around that time."""
        theorem = self.theorem
        instant = self.instant(t)
        ends = [min(end, theorem.end + 1) for end in instant]  # all later times are alike
        boxes = [list(bounds.values()) for end in ends if (bounds := theorem.bounds_at(end))]
        if theorem.runs and theorem.runs.ends_with_jumps:  # the states before those count
            around = theorem.runs.segments_at(instant.high)
            boxes += theorem.findings.bounds[around, : len(self.model.variables)].tolist()
        if not boxes:
            raise InputError(f"{no_run(None)} at t = {t}")
        return np.column_stack([np.min(boxes, 0)[:, LOW], np.max(boxes, 0)[:, HIGH]])[: len(self.model.own_variables)]

    def _exact_time(self, t: Any) -> Fraction | None:
        """The result is None for a float that is not finite."""
        if isinstance(t, Rational):
            return t if isinstance(t, Fraction) else Fraction(int(t.numerator), int(t.denominator))
        if not isinstance(t, Real):
            return read_constant(t, "the time", self.model.scope)
        value = float(t)
        ends = {float(end): end for end in self.span}
        return ends.get(value, Fraction(repr(value))) if np.isfinite(value) else None

    def _at_a_step(self, extreme: Extreme) -> Extreme:
        """In discrete time, a state lasts from half a step before its number until half a step after."""
        is_rounded = self.model.legend.is_discrete and np.isfinite(extreme.time)
        return Extreme(extreme.bound, float(round(extreme.time))) if is_rounded else extreme

    def _tape_of(self, expression: Scalar) -> Tape:
        return Outputs(self.theorem, [Quantity("", (Case(expression),))]).tape

    @cached_property
    def _variables(self) -> Outputs:
        return Outputs(self.theorem, quantities_of(self.model, None))

    def _modes(self, request: Request) -> Sequence[str | None]:
        """The result has the modes of the theorem that make up the one that is asked about, or None for all."""
        return [None] if request.mode is None else self.model.legend.parts(request.mode)

    def _outputs(self, request: Request) -> Outputs:
        """This confirms that the request makes sense."""
        modes = self.model.own_modes
        if request.mode is not None and request.mode not in modes:
            known = f"it has {', '.join(modes):.200}" if modes != [ONLY_MODE] else "it names none"
            raise InputError(
                f"the model has no mode {request.mode!r:.60}{suggestion(str(request.mode), modes)}; {known}"
            )
        if not 0 < request.tolerance < 1:
            raise InputError(f"the tolerance must be between 0 and 1, not {request.tolerance}")
        return self._variables if request.expressions is None else Outputs(self.theorem, self.quantities(request))

    def _require_bounded(self, bounds: Array, window: Span, request: Request) -> None:
        if is_empty(bounds):
            raise InputError(f"{no_run(request.mode)} from t = {float(window.low):.10g} to {float(window.high):.10g}")
        self._require_defined(bounds, request, "in that window")

    def _require_defined(self, bounds: Array, request: Request, when: str) -> None:
        is_bounded = np.isfinite(bounds).all(1)
        if not is_bounded.all():
            label = self.quantities(request)[int(is_bounded.argmin())].label
            raise InputError(f"{label} has no bound {when}: it may be undefined or too large on the proved set")


def _union(bounds: Iterable[Array]) -> Array:
    """The result holds all of those bounds […, low or high]."""
    return np.asarray(SIGNS * np.min([SIGNS * one for one in bounds], 0))
