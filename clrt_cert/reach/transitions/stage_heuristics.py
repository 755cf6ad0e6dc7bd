"""The constants by which stages are built. None bears on soundness. Errors are relative to the set's scale."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StageHeuristics:
    """The degree of a stage, the error that it may add, and the steps at its two ends."""

    share: float = 0.1  # the part of the tolerance that a stage with a local goal may add
    shortest_timed: float = 0.05  # of the horizon; a shorter stage has too few steps to choose a degree on the way
    first_terms: int = 40  # that the first degree may have, or three times as many for degree 2
    most_terms: int = 500  # that a higher one may have; beyond it, a split is cheaper
    most_pairs: int = 25_000  # and products of terms
    room_with_inputs: int = 4  # times as many of both, as most then belong to generators
    highest_degree: int = 10
    hopeful_degree: int = 4  # below which a higher one may succeed, though the last gained nothing
    give_up: float = 20.0  # times the allowed error, at which an attempt is not followed further
    most_halvings: int = 14
    parting_halvings: int = 4  # up to so many, runs that meet different events are divided
    for_windows: float = 2.0  # the factor on the allowed error if the runs cross a guard over a wide window
    for_boxes: float = 15.0  # the same once a box has been put around them, which lost far more
    for_inputs: float = 5.0  # and with inputs, whose own error is larger
    many_conditions: int = 3  # beyond so many, a further window makes the proofs too costly
    landing_digits: float = 0.5  # what rounding may add at a timed jump, relative to the error of the last step
    error_axes_per_state: int = 2  # so many axes at most carry an absorbed error across a timed jump
    retaken: float = 0.5  # the steps that halves take again rather than carry such axes, beside those still to come
    released: float = 0.3  # the part of the goal that may be lost by putting a box around some of them instead

    tiny_step: float = 2e-9  # of the horizon: the first step, where runs may have an event at their entry
    growth_in_blend: float = 6.0  # the factor by which steps in several modes grow from there
    growth_after_blend: float = 30.0  # the same in the next stage
    free_step: float = 2e-3  # of the horizon: the length from which the steps of that stage are free
    usual_step: float = 1 / 60  # of the horizon, where no better guess is known
    clearance: float = 1.5  # times its error, by which a guard's function is away from 0 once runs are clear of it
    most_extensions: int = 14  # steps past the expected end, for runs that have not left yet
    sure_extensions: int = 3  # those that are taken even if no guard is near
    extension_growth: float = 4.0
    window_room: float = 2.0  # for the growth of a window that inputs widen, after it has been estimated
    revived: float = 0.1  # the part of the sample points that may have left and come back


STAGES = StageHeuristics()
