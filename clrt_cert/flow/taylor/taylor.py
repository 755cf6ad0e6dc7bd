"""These are other names for two constants of the explicit steps."""

from .heuristics import HEURISTICS
from .stepper import LADDER

COLLAPSED = HEURISTICS.collapsed_width

__all__ = ["COLLAPSED", "LADDER"]
