"""A bloating query (`certificate/query.py`) in the forms that SMT solvers take: exact terms, and SMT-LIB 2 text."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from clrt_cert.certificate.query import Query
from clrt_cert.errors import InputError
from clrt_cert.model.model import Model
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.subexpressions import interpret

# A term is ("variable", name), ("number", "p/q"), or an operation followed by the indices of earlier terms. So a list
# of terms can be sent as JSON. The last is the squared speed relative to its limit, and the query asks if it exceeds 1.
Term = tuple[Any, ...]
TIME_VARIABLE = "s"  # it runs over [0, 1]. The other variables form a vector in the unit ball
SMT_TEMPLATES = {  # any other function has the same name in SMT-LIB
    "add": "(+ {} {})",
    "sub": "(- {} {})",
    "mul": "(* {} {})",
    "square": "(* {0} {0})",
    "reciprocal": "(/ 1.0 {})",
    "asin": "(arcsin {})",
    "acos": "(arccos {})",
    "atan": "(arctan {})",
}


def require_plain(model: Model, has_zonotopes: bool) -> None:
    """Raise an InputError if the model or its tube is of a kind that has no bloating queries."""
    if has_zonotopes and not model.is_staged:
        raise InputError("zonotopes have no bloating query for a solver. Use validate, or certify with --method clrt")
    if model.is_staged:
        raise InputError(
            "a tube with modes, jumps, 'eventually' or no end has no bloating query for a solver. "
            "For a second opinion on it, use validate"
        )


def queries_of(rows: list[tuple[int, dict[str, Any]]], only: int | None = None) -> Iterator[tuple[int, Query]]:
    """Yield the queries of a checked certificate, each with its position in `rows`; or `only` the one at a position.

    `rows` has all segments of all pieces, each after the number of its piece.
    """
    has_any = False
    for row, (_, segment) in enumerate(rows):
        if segment["witness"]["kind"] == "speed" and only in (None, row):
            has_any = True
            query = Query(
                t0=Fraction(segment["t0"]),
                t1=Fraction(segment["t1"]),
                centre=np.array(segment["tube"]["center"], float),
                metric=np.array(segment["tube"]["A"], float),
                radius=float(segment["Delta"]),
                inner=float(segment["witness"]["inner"]),
            )
            yield row, query
    if not has_any:
        raise InputError(
            "there is no bloating query here: only --method clrt has them, in a model without inputs or kinks"
        )


def terms_of(field: Field, query: Query) -> list[Term]:
    """Write a query as terms, with x = c + Δ·A⁻¹·u and t = t0 + h·s.

    Solvers do far better on the unit ball of u than on the ellipsoid itself.
    """
    terms: list[Term] = []

    def emit(*term: Any) -> int:
        terms.append(term)
        return len(terms) - 1

    def number(value: Fraction) -> int:
        return emit("number", str(value))

    def affine(offset: Fraction, factors: list[Fraction], operands: list[int]) -> int:
        products = [emit("mul", number(factor), x) for factor, x in zip(factors, operands, strict=True) if factor]
        total = number(offset)
        for product in products:
            total = emit("add", total, product)
        return total

    n = len(query.centre)
    h = query.t1 - query.t0
    radius = Fraction(query.radius)
    metric = [[Fraction(value) for value in row] for row in query.metric.tolist()]
    u = [emit("variable", f"u{i}") for i in range(n)]
    s = emit("variable", TIME_VARIABLE)
    states = [
        affine(Fraction(centre), [radius * entry for entry in row], u)
        for centre, row in zip(query.centre.tolist(), _exact_inverse(metric), strict=True)
    ]
    time = affine(query.t0, [h], [s])

    values = interpret(field.tape, field.size, [*states, time], number, emit)
    velocity = [values[output] for output in field.outputs]
    scale = h / (radius - Fraction(query.inner))
    squares = [emit("square", affine(Fraction(0), [scale * entry for entry in row], velocity)) for row in metric]
    affine(Fraction(0), [Fraction(1)] * n, squares)
    return terms


def _exact_inverse(matrix: list[list[Fraction]]) -> list[list[Fraction]]:
    inverse = fmpq_mat([[fmpq(entry.numerator, entry.denominator) for entry in row] for row in matrix]).inv()
    return [[Fraction(int(entry.p), int(entry.q)) for entry in row] for row in inverse.tolist()]


def smt2(terms: list[Term]) -> str:
    """Write one query in SMT-LIB 2, up to (check-sat). It holds no text from the model, and every constant is exact."""
    lines = ["(set-logic QF_NRA)"]
    texts: list[str] = []  # how each term is referred to
    squares = []
    for kind, *args in terms:
        if kind == "variable":
            (text,) = args
            low = "0.0" if text == TIME_VARIABLE else "(- 1.0)"
            lines.append(f"(declare-fun {text} () Real)")
            lines.append(f"(assert (and (<= {low} {text}) (<= {text} 1.0)))")
            if text != TIME_VARIABLE:
                squares.append(f"(* {text} {text})")
        elif kind == "number":
            text = _smt_number(Fraction(args[0]))
        else:
            text = f"e{len(texts)}"
            body = SMT_TEMPLATES.get(kind, f"({kind} {{}})").format(*(texts[operand] for operand in args))
            lines.append(f"(define-fun {text} () Real {body})")
        texts.append(text)
    lines.append(f"(assert (<= (+ 0.0 {' '.join(squares)}) 1.0))")
    lines.append(f"(assert (> {texts[-1]} 1.0))")
    lines.append("(check-sat)")
    return "\n".join(lines)


def _smt_number(value: Fraction) -> str:
    size = f"{abs(value)}.0" if value.denominator == 1 else f"(/ {abs(value.numerator)}.0 {value.denominator}.0)"
    return f"(- {size})" if value < 0 else size
