"""The tuning constants of explicit steps. They affect tightness and speed, but never soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TaylorHeuristics:
    """These values were chosen on the models of the benchmarks. An *error ratio* is an error over what is allowed."""

    # The length of a step
    first_step_divisor: float = 3  # the first try is the longest step over this
    safety: float = 0.95  # the next step is a little shorter than the error ratio suggests, so that few are rejected
    most_growth: float = 2.0  # from one step to the next
    most_shrinking: float = 0.2  # the least factor from one try to the next
    after_rejection: float = 0.8  # the greatest factor after a rejected try, so that the tries end
    accepted_error: float = 8  # the error ratio up to which a step is kept, as repeating it would cost more
    accepted_error_guided: float = 5  # less with a guide, whose allowance has no slack of its own
    accepted_norm: float = 2  # the same for h·|∂f/∂x|, relative to its goal
    strain_safety: float = 0.9  # `--method clrt` aims at this part of ε_IST
    sketch_steepness: float = 1.6  # the remainder along a sketch grows faster with h than its order says, by this power
    least_radius_share: float = 0.02  # accuracy never asks for a step below this part of the radius of convergence
    truncation_share: float = 0.3  # an error in time below this part of the truncation error is not worth avoiding
    truncation_share_guided: float = 0.1
    inflation_share: float = 0.01  # nor is one below this part of what the interval gradient adds to the ball

    # When to give up
    shortest_step: float = 1e-9  # relative to the time scale, which is usually the duration
    near_shortest: float = 1e3  # within this factor of the shortest step, any enclosure is accepted
    above_shortest: float = 10  # after a success, the next try is at least so many shortest steps
    decay_times: float = 1e3  # the time scale is at most so many time constants of the fastest decay
    least_time_scale: float = 1e-6  # but at least this part of the duration
    settling_steps: int = 5  # before so many steps, their mean length says nothing
    collapsed_step: float = 0.03  # a step below this part of the mean hints that the enclosure is blowing up
    vague_gradient: float = 0.2  # it is, if the gradient's radius exceeds this part of h·|∂f/∂x|
    least_vague_gradient: float = 1e-3  # plus this
    outgrown: float = 3  # or if the ball is so many times the size of the centre
    steps_ahead: float = 4  # the cause of a stop is looked for so many steps ahead
    balls_aside: float = 3  # and within so many times the ball
    widths_aside: float = 0.01  # plus this part of the set's width
    shorter_fixed_step: float = 16  # a fixed step is blamed for a stop if one that is so much shorter succeeds

    # The orders for a fixed step
    order_review_period: int = 8  # steps, because the review takes an eigenvalue computation
    fixed_step_error: float = 10  # the error ratio from which the orders rise

    # Widths
    own_resolution: float = 1e-9  # a width is at least this part of its state, since rounding hides any less
    common_resolution: float = 1e-14  # plus this part of the largest state
    least_width: float = 1e-40  # plus this, for a set that is the point 0
    collapsed_width: float = 1e-6  # a width counts as at least this part of its greatest, as no degree lowers rounding
    nonlinear_term_share: float = 0.5  # such a term typically adds this part of its coefficient to the half-width
    width_samples: int = 6  # times within a step at which its least width is looked for
    deepest_dip: float = 0.1  # the least that counts there. A flat set has no width at some instants

    # The a priori enclosure
    widenings: int = 4  # of the guess, before a shorter step is tried
    widening: float = 1.1  # the next guess, relative to the error that the last one gave
    first_guess: float = 1.05  # relative to the ball
    guess_growth_fixed: float = 1.005  # on the last step's growth of the ball. Equal steps are much alike
    guess_growth_point: float = 1.02  # the ball is the whole set, so a wide guess would widen the Jacobian
    guess_growth_polynomial: float = 1.3  # the ball is small, so a wide guess costs nothing
    guess_drift: float = 3  # times the last step's drift
    guess_width_share: float = 1e-3  # so small a part of the set's width hardly changes the Jacobian's range

    # The gradient and the next ball
    shift_from_order: int = 6  # below this order of the gradient, the steps are too short for a shift to matter
    most_shift: float = 8.0  # beyond this the shifted series itself converges too slowly
    present_weight: float = 0.5  # what the present half-widths count for, beside a guide's forecast
    thinnest_ball: float = 1e-8  # each step adds this part of the ball's hull, to keep its metric well conditioned
    worst_eigenvectors: float = 1e5  # the condition number from which `--metric eigen` keeps the old metric

    # Inputs and kinks
    relaxation_fits: int = 8  # tries to make the relaxations and the path agree
    relaxation_room: float = 0.03  # the part by which the first try widens a range that holds a kink
    relaxation_room_growth: float = 1.5  # from try to try
    one_sided_room: float = 0.1  # a range that barely crosses a kink counts as crossing by this part of its width
    guess_defect: float = 1.2  # the a priori enclosure leaves room for this multiple of the defect
    guess_across_kink: float = 1.08  # it is kept this close to the error, as a relaxation must hold on all of it
    input_error_share: float = 0.12  # what the length of a step may add to the error that inputs bring anyway
    kink_error_share: float = 0.2  # and to that of a kink
    drift_share: float = 0.02  # the part of a step's whole error for which no shorter step is sought
    accepted_forced_error: float = 2  # the error ratio up to which such a step is kept
    forced_error_goal: float = 0.8  # the ratio that the next step aims at
    forced_error_exponent: float = 0.6  # that error falls with about the square of the length
    late_contact: float = 0.1  # a step that meets a kink after this part of it is cut short of the kink
    before_contact: float = 0.95  # at this part of the way there
    crossing_samples: int = 33  # times within a step at which the distance from the kinks is measured
    long_crossing: float = 0.3  # a step that moves the set by this part of its width is short beside the crossing

    # Generators
    kick_rounding: float = 1e-5  # relative, so that kicks have few digits
    kick_fits: int = 3  # tries to make the kicks suit the path that they are part of
    kick_fit_tolerance: float = 1e-3  # a miss below this part of the kicks is not worth another try
    kick_miss_orders: int = 5  # powers of time of one step's miss that are extrapolated to the next
    kick_precision_share: float = 0.3  # the part of the precision by which the kicks may miss the inputs' effect
    line_share: float = 0.05  # a part of the field gets a line if it has this share in the defects of two states
    line_length: float = 0.999  # relative to the part's error, which the checker may find a little smaller
    truncation_period: int = 8  # steps between two measurements of truncation, each of which costs two evaluations
    small_generators: float = 1e-3  # a multiple of the generators at which their products are negligible
    plain_input_gain: float = 1.2  # an input stays an interval if a series overrates its effect by this factor
    negligible_effect: float = 1e-6  # relative. Smaller effects of inputs are not compared
    affordable_numbers: float = 1.5e6  # in a certificate. From there on the steps grow longer, to limit its size
    most_leniency: float = 3.0  # the factor by which the tolerated error may grow for that
    most_spare_error: float = 1.0  # over the whole duration, relative to the set's greatest width
    freed_slots: float = 0.2  # the part of the slots that one order reduction frees, so that not every step needs one
    boxing_cost: float = 1.5  # what a vector adds to the mean width once it is put in a box, relative to its length
    generator_rounding: float = 0.1  # the part of a step's error by which the centre may move, to have fewer digits


HEURISTICS = TaylorHeuristics()
