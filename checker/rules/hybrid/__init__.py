"""These rules are for modes, jumps, 'eventually' and horizons with no end. docs/stages.md proves them."""

from . import cost, guards, modes, runs, stage_runs, stages, verify, wording

__all__ = ["cost", "guards", "modes", "runs", "stage_runs", "stages", "verify", "wording"]
