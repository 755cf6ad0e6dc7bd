"""These rules are for *kinks*: the points at which abs, min, max or a square root has no derivative."""

from . import cases, cost, means, ranges, relaxations, smoothing, tapes

__all__ = ["cases", "cost", "means", "ranges", "relaxations", "smoothing", "tapes"]
