"""All that the generator may import from the checker, besides its errors and its command line."""

from .cost.work import MAX_WORK
from .format.files import GZIP_MARK, MAX_EXPANSION, parse_certificate, read_bytes, validate
from .partial import PartChecker
from .problem.expression import MAX_CASES, decimal
from .problem.model import Model
from .rules.hybrid.guards import MAX_LEVELS, MAX_ROWS, Guards
from .verify import checking

__all__ = [
    "GZIP_MARK",
    "Guards",
    "MAX_CASES",
    "MAX_EXPANSION",
    "MAX_LEVELS",
    "MAX_ROWS",
    "MAX_WORK",
    "Model",
    "PartChecker",
    "checking",
    "decimal",
    "parse_certificate",
    "read_bytes",
    "validate",
]
