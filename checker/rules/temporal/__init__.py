"""These are the rules for formulas of bounded signal temporal logic. docs/temporal.md states and proves them."""

from . import claims, formula, times

__all__ = ["claims", "formula", "times"]
