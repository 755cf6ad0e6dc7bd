"""This is all that other programs may import from the checker, besides `errors` and the helpers in `cli`.

The first three groups check a certificate and read its theorem. The last two lend the checker's arithmetic to the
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
from .enclosures import RunConstraint, StepEnclosures, chunks_of_tube, enclose_steps, run_constraints, stage_conditions
from .format.files import GZIP_MARK, MAX_EXPANSION, parse_certificate, read_bytes, validate
from .partial import PartChecker
from .problem.expression import MAX_CASES, decimal
from .problem.model import Model, Span
from .problem.starts import enclosed
from .problem.statement import statement_of
from .report import wording
from .rules.hybrid import wording as hybrid_wording
from .rules.hybrid.constraints import NEGATIVE, POSITIVE
from .rules.hybrid.guards import MAX_LEVELS, MAX_ROWS, Guards
from .rules.hybrid.stage_runs import StageRuns
from .rules.inputs import wording as input_wording
from .rules.kinks.cases import by_cases
from .rules.kinks.tapes import copied, nonnegative
from .rules.networks.bounds import ranges as network_ranges
from .rules.ode.properties import margin
from .rules.zonotope.enclosures import Enclosure
from .rules.zonotope.ledger import Segment as ZonotopeSegment
from .rules.zonotope.roots import extended, power_range
from .rules.zonotope.runs import ZonotopeRuns
from .rules.zonotope.sets import Zonotopes
from .theorem import Theorem
from .tube_segments import TubeSegment
from .verify import checking, verify

__all__ = [
    # To check a certificate, or a part of one
    "read_bytes", "parse_certificate", "decimal", "Model", "statement_of", "verify", "PartChecker",
    # To learn before a search whether a model and its certificate are within the checker's limits
    "checking", "validate", "Guards", "GZIP_MARK", "MAX_CASES", "MAX_EXPANSION", "MAX_LEVELS", "MAX_ROWS", "MAX_WORK",
    # What a valid certificate establishes, as data and in words
    "Theorem", "TubeSegment", "Span", "StageRuns", "ZonotopeRuns", "ZonotopeSegment", "wording",
    "hybrid_wording", "input_wording",
    # The solutions during each step, and the constraints on the runs there
    "chunks_of_tube", "enclose_steps", "StepEnclosures", "run_constraints", "RunConstraint", "stage_conditions",
    "Enclosure", "Zonotopes", "NEGATIVE", "POSITIVE",
    # Outward-rounded arithmetic: on intervals, on polynomials, on their cells, and on expressions
    "confirm_arithmetic", "Array", "Interval", "total", "times_vector", "function_range",
    "Monomials", "Shape", "Basis", "basis_of", "POINT", "MAX_EXPONENT",
    "binomials", "in_terms_of", "padded", "with_time",
    "Move", "HALVES", "LOWER_FACE", "fall_from_face", "leaf_bound", "lowered",
    "Tape", "along", "evaluate", "by_cases", "margin", "nonnegative", "copied", "in_reading_order", "enclosed",
    "network_ranges", "Meter", "extended", "power_range",
]  # fmt: skip
