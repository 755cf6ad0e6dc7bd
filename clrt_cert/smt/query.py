"""A bloating query as exact terms over the unit ball, and as SMT-LIB 2 text."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from clrt_cert.certificate.query import Query
from clrt_cert.errors import InputError
from clrt_cert.model.model import Model
from clrt_cert.numerics.fields import Field

# A term is ("variable", name), ("number", "p/q") or (operation, earlier terms…). The last term is the
# squared speed relative to its limit, and the query asks whether it exceeds 1.
Term = tuple[Any, ...]
RATIONAL = {"input", "number", "add", "sub", "mul", "square", "reciprocal"}
SMT = {"add": "(+ {} {})", "sub": "(- {} {})", "mul": "(* {} {})", "square": "(* {0} {0})", "reciprocal": "(/ 1.0 {})"}
SMT |= {"asin": "(arcsin {})", "acos": "(arccos {})", "atan": "(arctan {})"}


def require_plain(model: Model) -> None:
    if model.is_staged:
        raise InputError(
            "a tube with modes, jumps, 'eventually' or no end has no bloating query for a solver. "
            "For a second opinion on it, use validate"
        )


def queries_of(rows: list[tuple[int, dict[str, Any]]], only: int | None = None) -> Iterator[tuple[int, Query]]:
    """The queries of a checked certificate, each with its row among all segments of all pieces."""
    found = False
    for row, (_, segment) in enumerate(rows):
        if segment["witness"]["kind"] == "speed" and only in (None, row):
            centre, metric, found = (
                np.array(segment["tube"]["center"], float),
                np.array(segment["tube"]["A"], float),
                True,
            )
            times = Fraction(segment["t0"]), Fraction(segment["t1"])
            yield row, Query(*times, centre, metric, float(segment["Delta"]), float(segment["witness"]["inner"]))
    if not found:
        raise InputError(
            "there is no bloating query here: only --method clrt has them, in a model without inputs or kinks"
        )


def is_rational(field: Field) -> bool:
    return all(operation.kind in RATIONAL for operation in field.tape.operations)


def terms_of(field: Field, query: Query) -> list[Term]:
    """x = c + Δ·A⁻¹u and t = t0 + h·s. Solvers do far better on the unit ball than on the ellipsoid itself."""
    terms: list[Term] = []

    def emit(*term: Any) -> int:
        terms.append(term)
        return len(terms) - 1

    def affine(offset: Fraction, factors: list[Fraction], operands: list[int]) -> int:
        parts = [emit("mul", emit("number", str(f)), x) for f, x in zip(factors, operands, strict=True) if f]
        return reduce(lambda a, b: emit("add", a, b), parts, emit("number", str(offset)))

    n, step, radius = len(query.centre), query.t1 - query.t0, Fraction(query.radius)
    metric = [[Fraction(value) for value in row] for row in query.metric.tolist()]
    inverse = fmpq_mat([[fmpq(v.numerator, v.denominator) for v in row] for row in metric]).inv().tolist()
    ball, clock = [emit("variable", f"u{i}") for i in range(n)], emit("variable", "s")
    shape = [[radius * Fraction(int(v.p), int(v.q)) for v in row] for row in inverse]
    found = [affine(Fraction(c), row, ball) for c, row in zip(query.centre.tolist(), shape, strict=True)]
    found.append(affine(query.t0, [step], [clock]))
    for kind, args, value in field.tape.operations[n + 1 : field.size]:
        found.append(emit("number", str(value)) if kind == "number" else emit(kind, *(found[a] for a in args)))
    scale, velocity = step / (radius - Fraction(query.inner)), [found[output] for output in field.outputs]
    squares = [emit("square", affine(Fraction(0), [scale * v for v in row], velocity)) for row in metric]
    affine(Fraction(0), [Fraction(1)] * n, squares)
    return terms


def smt2(terms: list[Term]) -> str:
    """One query, up to (check-sat). It holds no text from the model, and every constant is exact."""
    names: list[str] = []
    lines, ball = ["(set-logic QF_NRA)"], [term[1] for term in terms if term[0] == "variable" and term[1] != "s"]
    for kind, *args in terms:
        if kind == "variable":
            names.append(args[0])
            lines.append(f"(declare-fun {args[0]} () Real)")
            lines.append(f"(assert (and (<= {'0.0' if args[0] == 's' else '(- 1.0)'} {args[0]}) (<= {args[0]} 1.0)))")
        elif kind == "number":
            value = Fraction(args[0])
            text = (
                f"{abs(value)}.0" if value.denominator == 1 else f"(/ {abs(value.numerator)}.0 {value.denominator}.0)"
            )
            names.append(f"(- {text})" if value < 0 else text)
        else:
            body = SMT.get(kind, f"({kind} {{}})").format(*(names[a] for a in args))
            names.append(f"e{len(names)}")
            lines.append(f"(define-fun {names[-1]} () Real {body})")
    lines.append(f"(assert (<= (+ 0.0 {' '.join(f'(* {u} {u})' for u in ball)}) 1.0))")
    return "\n".join([*lines, f"(assert (> {names[-1]} 1.0))", "(check-sat)"])
