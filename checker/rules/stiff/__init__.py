"""These rules are for stiff steps, which may be far longer than the fastest decay. docs/stiff.md proves them."""

from . import boxes, cost, fixed_metric, frames, records

__all__ = ["boxes", "cost", "fixed_metric", "frames", "records"]
