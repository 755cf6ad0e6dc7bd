"""These constants steer the search for a plan. None bears on soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class _Planning:
    # The first tolerance is a part of the narrowest relative width at the end.
    tolerance_of_width: float = 1e-6
    coarsest: float = 1e-7
    finest: float = 1e-13  # near the rounding of binary64
    loose_tolerance_of_width: float = 3e-4  # for a problem that is wide or not smooth, and so has loose bounds anyway
    loose_coarsest: float = 3e-5
    least_spread: float = 0.125  # of the tolerance, while a set is narrow that parameters or inputs will widen

    # The terms decide the steps of a smooth model. Inputs and kinks need short ones.
    smooth_feedback: float = 1.5
    smooth_step_error: float = 1e-2
    rough_feedback: float = 0.3
    rough_step_error: float = 1e-3

    # A smooth model's next trial has a finer tolerance, unless its paths have too many terms for that.
    finer: float = 30  # after a failure
    error_exponent: float = 1.3  # else the tolerance shrinks by this power of what the error should
    small_error: float = 1e-3  # of the width; a finer tolerance does nothing for a claim if the error is below this
    terms_per_square: int = 250  # of the number of axes, as halving gains the less the more there are
    wide_terms_per_axis: int = 130
    excess_of_terms: int = 4  # at so many times the terms, a trial is given up
    finer_in_halves: float = 4

    # Any other model's has halves and shorter steps.
    shorter: float = 0.7
    least_feedback: float = 0.03
    most_halvings: int = 16
    most_cells: int = 2048

    widenings: tuple[float, ...] = (0, 0.005, 0.02, 0.05, 0.12, 0.3, 1, 4, 100)  # of the final width, on each side
    wanted: float = 0.02  # a cell is refined until its bounds need no more,
    loosely_wanted: float = 0.3  # or this if the problem is wide or not smooth,
    tightenings: int = 3  # but at most so many times
    point_width: float = 1e-6  # of its magnitude; a narrower variable counts as that wide, and may be widened by that
    digits: int = 4  # of the width, to which a final bound is rounded


PLANNING = _Planning()
