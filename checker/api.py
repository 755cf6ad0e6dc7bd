"""All that the generator may import from the checker, besides its errors and its command line."""

from .expression import decimal
from .files import GZIP_MARK, MAX_EXPANSION, parse_certificate, read_bytes, validate
from .guards import MAX_LEVELS, MAX_ROWS, Guards
from .model import Model
from .partial import PartChecker
from .smoothing import MAX_CASES
from .verify import checking
from .work import MAX_WORK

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
