"""Questions about the proved set, from a user's words to `sharp/` and back."""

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
from clrt_cert.expressions.spelling import plain
from clrt_cert.expressions.syntax import parse_expression
from clrt_cert.formats.python import expression_text
from clrt_cert.model.constants import ENDLESS, bounds_of, means_endless, read_constant
from clrt_cert.model.model import Model
from clrt_checker.arithmetic.environment import confirm_arithmetic
from clrt_checker.arithmetic.interval import Array
from clrt_checker.arithmetic.tape import Tape
from clrt_checker.errors import Rejected
from clrt_checker.problem.model import Span
from clrt_checker.theorem import Theorem

from .bounds.bounds import at_instants, over_window, time_of
from .bounds.slices import Slicer

TOLERANCE = 2e-3  # what the search may add on each side, relative to the width
EXTREME_TOLERANCE = 2e-4


@dataclass(frozen=True)
class Extreme:
    """No solution passes `bound` during the window; that is proved. The proved set comes nearest to it at `time`."""

    bound: float
    time: float


@contextmanager
def arithmetic() -> Iterator[None]:
    confirm_arithmetic()
    with np.errstate(all="ignore"):
        yield


class Queries:
    def __init__(self, theorem: Theorem, model: Model) -> None:
        self.theorem, self.model = theorem, model
        self.span = Span(theorem.model.horizon.low, ENDLESS if theorem.forever else theorem.end)

    @cached_property
    def slicer(self) -> Slicer:
        return Slicer(self.theorem)

    def require_mode(self, mode: str | None) -> None:
        modes = list(self.model.all_modes)
        if mode is not None and mode not in modes:
            known = f"it has {', '.join(modes):.200}" if self.model.modes else "it names none"
            raise InputError(f"the model has no mode {mode!r:.60}{suggestion(str(mode), modes)}; {known}")

    def instant(self, t: Any) -> Span:
        """A span that holds the time: one instant, unless that is an irrational expression.

        A float stands for the decimal that Python prints for it, or for the end of the tube that it is nearest to.
        In a tube for all time, inf stands for any time that is late enough.
        """
        first, last = self.span
        if last == ENDLESS and means_endless(t):
            return Span(ENDLESS, ENDLESS)
        exact: Fraction | None
        if isinstance(t, Rational):
            exact = t if isinstance(t, Fraction) else Fraction(int(t.numerator), int(t.denominator))
        elif isinstance(t, Real):
            value = float(t)
            ends = {float(first): first, float(last): last}
            exact = ends.get(value, Fraction(repr(value))) if np.isfinite(value) else None
        else:
            exact = read_constant(t, "the time", self.model.scope)
        if exact is not None and last == ENDLESS and exact > sys.float_info.max:
            return Span(ENDLESS, ENDLESS)
        if exact is not None:
            low, high = bounds_of(exact)
            if first <= high and low <= last:
                return Span(max(low, first), min(high, last))
        raise InputError(f"t = {t} is outside the certified span from {float(first)} to {float(last)}")

    def window(self, during: Sequence[Any] | None) -> Span:
        if during is None:
            return self.span
        if isinstance(during, str) or np.shape(during) != (2,):
            raise InputError(f"a window is (from, to), not {during!r:.60}")
        window = Span(self.instant(during[0]).low, self.instant(during[1]).high)
        if window.low > window.high:
            raise InputError(f"the window from {during[0]} to {during[1]} is reversed; the earlier time comes first")
        return window

    @cached_property
    def variables(self) -> Tape:
        return self.theorem.model.scope.compile(self.model.variables)

    def tape(self, expressions: Sequence[Any] | None) -> Tape:
        """By default, of the variables."""
        if expressions is None:
            return self.variables
        texts = [plain(expression_text(one, self.model.names), "the expression") for one in expressions]
        if not texts:
            raise InputError("there is no expression to bound")
        for text in texts:
            parse_expression(text, self.model.names, "the expression")  # for its messages
        try:
            tape = self.theorem.model.scope.compile(texts, roots=True)
            _ = tape.numbers
        except Rejected as error:
            raise InputError(f"the expression: {error.message}") from None
        return tape

    def at(self, times: Sequence[Any], expressions: Sequence[Any] | None, tolerance: float, mode: str | None) -> Array:
        self.require_mode(mode)
        instants, tape = [self.instant(t) for t in times], self.tape(expressions)
        with arithmetic():
            bounds = at_instants(self.slicer, tape, instants, checked_tolerance(tolerance))
        for time, found in zip(instants, bounds, strict=True):
            self._require_defined(found, expressions, f"at t = {float(time.low):.10g}")
            if (
                expressions is None and time.low == time.high
            ):  # the certificate's own bounds may be a little sharper at its end
                found[:] = _intersection(found, np.array(list(self.theorem.bounds_at(time.low).values())))
        return bounds

    def over(
        self, during: Sequence[Any] | None, expressions: Sequence[Any] | None, tolerance: float, mode: str | None
    ) -> Array:
        self.require_mode(mode)
        window = self.window(during)
        with arithmetic():
            bounds = over_window(self.slicer, self.tape(expressions), window, checked_tolerance(tolerance)).bounds
        self._require_defined(bounds, expressions, "in that window")
        return bounds

    def extremes(
        self, expression: Any, during: Sequence[Any] | None, tolerance: float, mode: str | None
    ) -> tuple[Extreme, Extreme]:
        """The lowest and the highest."""
        self.require_mode(mode)
        window, tape = self.window(during), self.tape([expression])
        with arithmetic():
            found = over_window(self.slicer, tape, window, checked_tolerance(tolerance))
            self._require_defined(found.bounds, [expression], "in that window")
            times = [time_of(self.slicer, tape, found.near[0][side], window, side, tolerance / 10) for side in (0, 1)]
        (low, high), (earlier, later) = found.bounds[0].tolist(), times
        return Extreme(low, earlier), Extreme(high, later)

    def modes_at(self, times: Sequence[Any]) -> list[list[str]]:
        """For each time, the modes in which a run may be."""
        return [[self.model.first_mode] for _ in map(self.instant, times)]

    def _require_defined(self, bounds: Array, expressions: Sequence[Any] | None, when: str) -> None:
        for expression, pair in zip(expressions or self.model.variables, bounds, strict=True):
            if not np.isfinite(pair).all():
                raise InputError(
                    f"{expression} has no bound {when}: it may be undefined or too large on the proved set"
                )


def checked_tolerance(tolerance: float) -> float:
    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance must be between 0 and 1, not {tolerance}")
    return tolerance


def _intersection(first: Array, second: Array) -> Array:
    return np.column_stack([np.maximum(first[:, 0], second[:, 0]), np.minimum(first[:, 1], second[:, 1])])
