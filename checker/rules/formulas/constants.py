"""A constant such as 2*pi is enclosed between two rationals, and keeps its exact value for comparisons."""

from fractions import Fraction

from ...arithmetic.interval import Interval
from ...arithmetic.series import evaluate
from ...errors import require
from ...problem.expression import tokens
from ...problem.scope import MAX_CONSTANT, Real, Scope
from .exact import atom, forms_of

MAX_TERMS = 4  # of the form of a constant, as each instant of a periodic jump has a copy


def irrational(scope: Scope, text: str) -> Real:
    """The result is the constant with that text, for which exact arithmetic gives no rational."""
    tape = scope.compile([text])
    require(tape.constant[tape.outputs[0]], "format", f"{text!r:.40} is not constant")
    enclosure = evaluate(tape, Interval.zeros(1, len(scope.inputs)))[0, 0]
    require(enclosure.magnitude < MAX_CONSTANT, "format", f"{text!r:.40} is undefined or too large")
    (form,) = forms_of(tape, {})
    if form is None or len(form) > MAX_TERMS:
        form = atom(repr(tokens(text)))
    return Real(Fraction(float(enclosure.low)), Fraction(float(enclosure.high)), form, text)
