"""This and `further_api` are all that other programs may import from the checker, besides `errors` and `cli`.

The first three groups check a certificate and read its theorem. The last lends the checker's arithmetic to the
sharp bounds of docs/bounds.md, which are computed outside the checker and are no part of what it confirms.
"""

from .arithmetic.basis import MAX_EXPONENT, POINT, Basis, Shape, basis_of
from .arithmetic.elementary import function_range
from .arithmetic.environment import confirm_arithmetic
from .arithmetic.interval import Array, Interval, total
from .arithmetic.linear import times_vector
from .arithmetic.monomials import Monomials, binomials, in_terms_of, padded, with_time
from .arithmetic.order import in_reading_order
from .arithmetic.series import along, evaluate
from .arithmetic.tape import Tape
from .arithmetic.trees import HALVES, LOWER_FACE, Move, fall_from_face, leaf_bound, lowered
from .cost.work import MAX_WORK, Meter
from .format.files import GZIP_MARK, MAX_EXPANSION, parse_certificate, read_bytes, validate
from .partial import PartChecker
from .problem.expression import MAX_CASES, decimal
from .problem.model import Model, Span
from .problem.starts import enclosed
from .problem.statement import statement_of
from .report import wording
from .rules.ode.properties import margin
from .theorem import Theorem
from .tube_segments import TubeSegment
from .verify import checking, verify

__all__ = [
    # To check a certificate, or a part of one
    "read_bytes", "parse_certificate", "decimal", "Model", "statement_of", "verify", "PartChecker",
    # To learn before a search whether a model and its certificate are within the checker's limits
    "checking", "validate", "GZIP_MARK", "MAX_CASES", "MAX_EXPANSION", "MAX_WORK",
    # What a valid certificate establishes, as data and in words
    "Theorem", "TubeSegment", "Span", "wording",
    # Outward-rounded arithmetic: on intervals, on polynomials, on their cells, and on expressions
    "confirm_arithmetic", "Array", "Interval", "total", "times_vector", "function_range",
    "Monomials", "Shape", "Basis", "basis_of", "POINT", "MAX_EXPONENT",
    "binomials", "in_terms_of", "padded", "with_time",
    "Move", "HALVES", "LOWER_FACE", "fall_from_face", "leaf_bound", "lowered",
    "Tape", "along", "evaluate", "margin", "in_reading_order", "enclosed", "Meter",
]  # fmt: skip
