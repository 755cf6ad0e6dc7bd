"""These rules are for constants and initial sets that are given by formulas, such as 2*pi or r*cos(a)."""

from . import constants, starts, wording

__all__ = ["constants", "starts", "wording"]
