"""This takes a user's questions about the proved set to a search of `bounds/`, and refuses what has no answer."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from numbers import Rational, Real
from typing import Any

import numpy as np

from clrt_cert.errors import InputError, suggestion
from clrt_cert.expressions.parser import parse_scalar
from clrt_cert.expressions.spelling import plain
from clrt_cert.formats.python import expression_text
from clrt_cert.model.constants import ENDLESS, bounds_of, means_endless, read_constant
from clrt_cert.model.model import Model
from clrt_checker.api import Array, Span, Tape, Theorem, ZonotopeRuns, confirm_arithmetic
from clrt_checker.errors import Rejected

from .bounds.chord_search import ChordSearch
from .bounds.part_search import PartSearch
from .bounds.search import HIGH, LOW, Extreme, Search, is_empty
from .bounds.slice_search import SliceSearch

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
        if isinstance(self.theorem.runs, ZonotopeRuns):
            return ChordSearch(self.theorem.runs)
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

    def at(self, times: Sequence[Any], request: Request) -> Array:
        """The result is [time, expression, low or high]. It is NaN at a time at which no run is there."""
        tape = self._tape(request)
        instants = [self.instant(t) for t in times]
        with checked_arithmetic():
            bounds = self.search.at_instants(tape, instants, request.mode, request.tolerance)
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

    def over(self, during: Sequence[Any] | None, request: Request) -> Array:
        """The result is [expression, low or high], throughout a window."""
        tape = self._tape(request)
        window = self.window(during)
        with checked_arithmetic():
            bounds = self.search.over_window(tape, window, request.mode, request.tolerance)
        self._require_bounded(bounds, window, request)
        return bounds

    def extremes(self, during: Sequence[Any] | None, request: Request) -> tuple[Extreme, Extreme]:
        """The result has the lowest and the highest value of the request's one expression."""
        tape = self._tape(request)
        window = self.window(during)
        with checked_arithmetic():
            lowest, highest = self.search.extremes(tape, window, request.mode, request.tolerance)
        self._require_bounded(np.array([[lowest.bound, highest.bound]]), window, request)
        return lowest, highest

    def modes_at(self, times: Sequence[Any]) -> list[list[str]]:
        """The result has, for each time, the modes in which a run may be."""
        instants = [self.instant(t) for t in times]
        with checked_arithmetic():
            return self.search.modes_at(instants)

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
        return np.column_stack([np.min(boxes, 0)[:, LOW], np.max(boxes, 0)[:, HIGH]])

    def _exact_time(self, t: Any) -> Fraction | None:
        """The result is None for a float that is not finite."""
        if isinstance(t, Rational):
            return t if isinstance(t, Fraction) else Fraction(int(t.numerator), int(t.denominator))
        if not isinstance(t, Real):
            return read_constant(t, "the time", self.model.scope)
        value = float(t)
        ends = {float(end): end for end in self.span}
        return ends.get(value, Fraction(repr(value))) if np.isfinite(value) else None

    @cached_property
    def _variables(self) -> Tape:
        return self.theorem.model.scope.compile(self.model.variables)

    def _tape(self, request: Request) -> Tape:
        """This confirms that the request makes sense, and compiles its expressions with the checker's parser."""
        modes = list(self.model.all_modes)
        if request.mode is not None and request.mode not in modes:
            known = f"it has {', '.join(modes):.200}" if self.model.modes else "it names none"
            raise InputError(
                f"the model has no mode {request.mode!r:.60}{suggestion(str(request.mode), modes)}; {known}"
            )
        if not 0 < request.tolerance < 1:
            raise InputError(f"the tolerance must be between 0 and 1, not {request.tolerance}")
        if request.expressions is None:
            return self._variables
        texts = [plain(expression_text(one, self.model.names), "the expression") for one in request.expressions]
        if not texts:
            raise InputError("there is no expression to bound")
        for text in texts:
            parse_scalar(text, self.model.names, "the expression")  # its messages are more helpful than the checker's
        try:
            tape = self.theorem.model.scope.compile(texts, roots=True)
            _ = tape.numbers  # a constant may be beyond the range of floats
        except Rejected as error:
            raise InputError(f"the expression: {error.message}") from None
        return tape

    def _require_bounded(self, bounds: Array, window: Span, request: Request) -> None:
        if is_empty(bounds):
            raise InputError(f"{no_run(request.mode)} from t = {float(window.low):.10g} to {float(window.high):.10g}")
        self._require_defined(bounds, request, "in that window")

    def _require_defined(self, bounds: Array, request: Request, when: str) -> None:
        for expression, pair in zip(request.expressions or self.model.variables, bounds, strict=True):
            if not np.isfinite(pair).all():
                raise InputError(
                    f"{expression} has no bound {when}: it may be undefined or too large on the proved set"
                )
