"""The tuning constants of stiff steps. They affect tightness and speed, but never soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StiffHeuristics:
    """These values were chosen on the models of the benchmarks. λ is an eigenvalue of ∂f/∂x."""

    # Stiff or explicit steps
    worthwhile_norm: float = 2.5  # h·|∂f/∂x| below which an explicit step is as long, and cheaper
    retry_share: float = 0.12  # an explicit step that reaches this part of that may be held back by a fast decay
    leap: float = 6  # the stiff step that is then tried is so many times as long
    longest_wait: int = 32  # explicit steps between two such tries. The wait doubles after each failure

    # The length of a step
    first_step: float = 1e-3  # relative to the longest, as a stiff problem often begins with a transient
    shortest_step: float = 1e-13  # relative to the duration
    after_failure: float = 0.4  # the factor on the length after a try that gave no enclosure
    after_rejection: float = 0.8  # the greatest factor after a rejected try, so that the tries end
    most_growth: float = 2.5  # from one step to the next
    most_shrinking: float = 0.2  # the least factor from one try to the next
    safety: float = 0.9  # the next step is a little shorter than the measures suggest, so that few are rejected
    accepted_error: float = 3  # up to these multiples of their goals a step is kept, as a repeat would cost more
    accepted_loss: float = 2
    accepted_overshoot: float = 2.5
    overshoot_goal: float = 0.5  # the part by which a segment's bounds may exceed the range of its path
    overshoot_exponent: float = 0.3  # the overshoot grows with about the cube of the length
    overshoot_floor: float = 100  # a motion below so many noticeable errors has no overshoot that matters
    loss_goal_point: float = 0.02  # the part by which the ball may grow in vain in a step, if it holds the whole set
    loss_goal_set: float = 0.25  # if it holds only the error
    loss_goal_frameless: float = 0.06  # if a metric or a box carries it

    # The error that a step may make
    sharing_steps: int = 200  # each step gets this fraction of the error at least, so that a transient gets some
    guided_sharing_divisor: float = 8  # with a guide that least share is so much smaller
    input_share: float = 0.01  # the part of the inputs' effect that the error in time may reach
    noise_factor: float = 1.2  # an error in time below so many truncation errors may stem from truncation
    noise_ratio: float = 0.1  # and then counts for this much at most
    offset_share: float = 0.05  # of a noticeable error, which a relaxation may add in one step
    offset_share_generators: float = 0.5  # more, as generators do not inflate it later
    offset_ball_share: float = 0.02  # plus this part of the ball
    shortest_at_kink: float = 5e-5  # the part of the duration below which no step is cut for a relaxation's sake
    offset_exponent: int = 4  # makes the length react to the offset, although the controller expects a high order
    forgiven_with_generators: float = 0.98  # of an error that is about to decay, as it stays out of the slow motion

    # The scales beside which errors are judged
    past_size_share: float = 1e-3  # a state counts as at least this part of its greatest size so far
    past_width_share: float = 1e-2  # the same for its width
    common_scale_framed: float = 1e-9  # each scale is at least this part of the largest
    common_scale_frameless: float = 1e-4  # more, because one norm or a dense coupling mixes the states' errors
    small_share: float = 1e-6  # the part of a state's size that is too small to change the Jacobian
    ruinous_error: float = 1e8  # times all that the states have been. The method has then failed
    near_overflow: float = 1e-3  # a stop beyond this part of the largest state is put down to its size

    # The path and its enclosure
    newton_steps: int = 10  # after these, a shorter step is cheaper than more of them
    converged: float = 1e-13  # a correction of this relative size is at the level of rounding
    settled: float = 1e-6  # after a correction below this, the Jacobian hardly changes, so its factors are kept
    stalled: float = 1e-9  # below this, Newton's method may also end because it no longer gains
    stalled_gain: float = 10  # which is when a correction shrinks by less than this factor
    most_dense_unknowns: int = 300  # beyond this, a sparse factorisation may be quicker
    sparse_ratio: float = 40  # it is, if fewer than one entry in so many is filled
    rounding_gain_framed: float = 3  # how much a rounding error of the path grows in the defect, over its degree²
    rounding_gain_frameless: float = 1e3  # more, as fast and slow errors mix. h·|∂f/∂x| is added to this
    widenings: int = 4  # of the a priori enclosure, before a shorter step is tried
    first_guess: float = 1.1  # relative to the last step's error
    guess_allowances: float = 10  # plus so many allowed errors
    widening: float = 1.15  # the next guess, relative to the error that the last one gave
    relaxation_fits: int = 5  # tries to make the relaxations and the path agree
    relaxation_room: float = 0.1  # the part by which the first try widens a range with a kink. It doubles each time
    sketch_terms: int = 40  # the most monomials in which the Jacobian is expanded, as it has n² entries
    sketch_degree: int = 6  # and their highest degree

    # Frames
    cluster_distance: float = 1.0  # values of h·λ within this distance share an invariant subspace
    cluster_share: float = 0.25  # plus this part of their size. Closer ones would have nearly parallel eigenvectors
    rotation: float = 0.25  # the squared angle in a step from which two coordinates are bounded as one block
    gradient_degree: int = 8  # in time
    gradient_extra_samples: int = 4  # the least-squares fit has so many more nodes than that degree
    gradient_rounding: float = 1e-8  # relative, so that the gradient has few digits
    leak: float = 1e-3  # about the part of a fast error that ends up in slow coordinates
    leak_decay: float = 10  # −h·λ from which that part falls with the speed of the decay
    transient_decay: float = 3.0  # −h·λ from which an error does not outlast the next step
    transient_weight: float = 0.01  # the greatest weight of such an error in the sum lemma, as all else grows by it
    least_error: float = 1e-4  # this part of the allowed error is always added, or the ball would get too thin
    relevant_error: float = 1e3  # allowed errors, below which a half-width is not worth keeping small
    loss_floor: float = 30  # a ball's growth is judged beside at least so many times the step's own error
    unfollowed_decay: float = 6.0  # −h·Re λ from which a polynomial path cannot follow a decay

    # Metrics and boxes
    common_error_share: float = 0.05  # the part of the greatest error that any other counts as
    short_norm: float = 4.0  # h·|∂f/∂x| below which a step's loss counts ever less, as no shorter step would help
    lyapunov_shifts: tuple[float, ...] = (1.0, 5.0)  # the logarithms of the growth that a Lyapunov metric may allow
    worst_condition: float = 1e9  # of a metric. The checker could not invert a worse one sharply
    metric_patience: float = 2.0  # the logarithm of the error's growth from which a better metric is sought
    patience_growth: float = 1.5  # after each search, as it costs several eigenvalue problems

    # Generators
    clear_gap: float = 20.0  # the ratio of speeds that separates slow from fast modes
    slow_turn: float = 0.25  # h·|λ| for the fastest slow mode. Kicks are linear in time, and miss more beyond that
    fewest_kicks: int = 60  # steps in the duration, for the same reason
    most_kicks: int = 1500  # a mode that would need more counts as fast
    unkicked_decay: float = 1.0  # −h·Re λ from which a decay gets no kicks


HEURISTICS = StiffHeuristics()
