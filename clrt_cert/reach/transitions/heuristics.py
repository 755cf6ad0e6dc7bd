"""The numbers that steer the search for a graph of stages. None of them bears on soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TransitionHeuristics:
    """These choices were tuned on the bundled models. Spans of time are relative to the horizon."""

    # Attempts at a whole graph.
    # At most so many graphs are built, as each costs several times the one before.
    max_attempts: int = 4
    # Each attempt divides the allowed error by this, so that it is worth its cost.
    error_reduction: float = 20.0
    # It lets runs that fare differently be halved so many times more.
    extra_halvings: int = 3
    # With inputs it takes so many times the steps, since what they do within a step is known only as an error.
    step_multiple: int = 4
    # A tube is loose above so many times the tolerance, as the estimate of its error is itself pessimistic.
    loose_above: float = 2.5
    # Another attempt follows only if the last has brought the error, or a missing margin, below this part.
    required_gain: float = 0.7
    # An incomplete graph replaces a tighter one only if it covers this part of what that one left.
    required_progress: float = 0.05
    # A graph that is shortened keeps at least this span, so that it certifies some time.
    shortest_tube: float = 1e-6
    # After a stop, the runs that have no step yet get so many seconds, which is about as long as a user will wait.
    seconds_to_start: float = 1.5
    # The sets of a graph have at most so many numbers, which is about what the checker will read.
    max_numbers: int = 25_000_000
    # Each step counts as so many numbers more, for its witness.
    numbers_per_witness: int = 100
    # Until steps have shown better, an error in the time of a jump is judged beside this span.
    first_time_scale: float = 1e-3

    # Jumps that pile up (Zeno behaviour).
    # Jumps within this span count as simultaneous.
    no_time: float = 1e-6
    # A stage, or a cycle of jumps, within this span is short enough to suggest that they pile up.
    short_time: float = 3e-3
    # The times of so many jumps are remembered, which covers several cycles through the modes.
    remembered_jumps: int = 64
    # The spans of two groups of so many jumps are compared, since single gaps alternate between modes.
    compared_jumps: int = 4
    # They are taken to pile up if the later span is below this part of the earlier.
    shrinking_span: float = 0.9
    # A simulated run must confirm that, within so many times the earlier span.
    zeno_look_ahead: float = 20.0
    # So many runs are simulated for it.
    zeno_samples: int = 12
    # Runs that enter a mode more often than this in no time are given up.
    max_visits: int = 9
    # They are put in a box from so many visits on, so that a later visit can be linked back to it.
    visits_before_box: int = 3
    # So many jumps are followed to `max_jumps` even if they pile up, as the graph is then complete.
    few_jumps_left: int = 60
    # Runs are given up after so many stages in a row that are in several modes at once.
    max_multimode_stages: int = 12
    # Such a stage that lasts longer than this span may hide runs that switch without end.
    long_multimode_stage: float = 1e-4

    # Merging arrivals into one box.
    # Boxes are merged if that widens the larger by less than this factor.
    merge_growth: float = 1.3
    # Sets that a merge would widen by less than this factor are taken to hold the same runs.
    duplicate_growth: float = 1.02
    # An arrival with so many duplicates is merged with them, although a box loses its shape.
    duplicates_worth_a_box: int = 3
    # So many boxes in one discrete state are merged whatever that loses, or their number would explode.
    crowd: int = 12
    # So many of them are then merged at once.
    merged_from_crowd: int = 6
    # This part of a state's scale is added to each width, so that a flat set does not count as growing hugely.
    width_floor: float = 0.1
    # Sampled runs may stick out of a box by this factor, and a proof that they are inside is still tried.
    box_slack: float = 1.01

    # Exits.
    # The window of an event is sought on a grid of so many parts of a step.
    window_grid: int = 16
    # The grid is refined at most so often at each end of the window.
    window_zooms: int = 10
    # That stops when the ends are known to this part of the window's length.
    window_precision: float = 0.02
    # The event is refuted from so far outside the window on, in units of the uncertainty of its ends.
    window_retreats: tuple[float, ...] = (1, 10, 300, 1e5)
    # A refutation over a whole step gets a tree of so many nodes, as finding the window is better than a large one.
    nodes_over_step: int = 8
    # An exit is divided into at most so many cases of its reset's kinks, as they can double with each kink.
    max_reset_cases: int = 256
    # Exits of one event belong to different arrivals if this part of their whole span lies between them.
    gap_between_arrivals: float = 0.2
    # An exit is halved at most so often just to cut off what holds no run.
    max_empty_halvings: int = 12
    # Runs are moved along the flow onto a guard only if its least slope in time is this part of its greatest.
    least_slope: float = 0.2
    # More than so many sampled points must be able to hold runs, or else the conditions are relaxed for sampling.
    few_points: int = 7
    # They are then relaxed by these parts of their ranges.
    sampling_slacks: tuple[float, ...] = (0, 0.03, 0.1)
    # The fixed sample points stand for an exit's runs if more than so many can hold one.
    few_probes: int = 3

    # Properties and final bounds.
    # So many nodes of a tree are spent on a better margin.
    margin_nodes: int = 16
    # So many are spent on a margin that is not yet positive, since a verdict depends on it.
    deciding_nodes: int = 400
    # A proved margin is good enough at this part of the least that was sampled.
    good_margin: float = 0.9
    # Final bounds are refined to this part of the tube's width.
    bound_precision: float = 0.002
    # So many nodes are spent on each.
    bound_nodes: int = 120
    # `eventually` is tried at so many instants of each step.
    instants_per_step: int = 8
    # A long stage gets fewer, so that it has about so many in all.
    instants_per_stage: int = 600
    # Runs that meet it at different times are halved at most so often.
    max_meeting_halvings: int = 8
    # So many nodes are spent on the proof at each such instant.
    meeting_nodes: int = 40

    # Cycles of switches.
    # One stage follows at most so many modes, as each adds an input to its field.
    max_modes_in_stage: int = 12
    # A guard counts as touched at this distance, relative to the scale.
    switch_distance: float = 1e-9
    # The next stage starts with up to this multiple of the error that a jump's image has.
    switch_error_margin: float = 1.2
    # So many nodes are spent on showing that a switch is not enabled.
    switch_nodes: int = 12


TRANSITIONS = TransitionHeuristics()


@dataclass(frozen=True)
class StageHeuristics:
    """The degree of a stage, the error that it may add, and the steps at its two ends."""

    share: float = 0.1  # the part of the tolerance that a stage with a local goal may add, as a run has several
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
    blurred_by_switches: float = 0.1  # the error, relative to the width, from which switches are worth generators
    switching_degree: int = 3  # the highest for such a stage, as the switches make far more error than the truncation
    many_conditions: int = 3  # beyond so many, a further window makes the proofs too costly
    landing_digits: float = 0.5  # what rounding may add at a timed jump, relative to the error of the last step
    error_axes_per_state: int = 2  # so many axes at most carry an absorbed error across a timed jump
    retaken: float = 0.5  # the steps that halves take again rather than carry such axes, beside those still to come
    released: float = 0.05  # the part of the goal that may be lost by putting a box around some of them instead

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


@dataclass(frozen=True)
class ImageHeuristics:
    """These shape the polynomial that is fitted to the runs of an arrival, and the first set that it becomes."""

    window_nodes: int = 12  # at which a window is sampled; one of many steps gets fewer in each
    idle: float = 0.03  # the part of the allowed error up to which an axis is dropped
    digits: float = 1e-3  # the part of it to which coefficients are rounded, which keeps the certificate small
    window_beside_inputs: float = 0.25  # the part of the inputs' effect up to which a window is taken for an error
    leaky: float = 0.3  # the part of a window's width by which inputs may move its edge, before a box is better
    least_cut: float = 0.01  # the part of its range that a condition must cut off
    most_conditions: int = 8  # each makes every later proof larger
    samples: int = 600  # at which conditions are tried
    least_runs: int = 8  # so many samples stand for runs, even if the conditions leave none
    remembered_scale: float = 0.5  # the part of the scale before a jump that goes on counting after it
    thinnest: float = 1e-6  # the least box beside the ball, so that the ellipsoid can be inverted
    least_weight: float = 1e-6  # of a part in the sum lemma, for the same reason


IMAGES = ImageHeuristics()


@dataclass(frozen=True)
class JumpHeuristics:
    """These values were chosen on the hybrid models of the benchmarks."""

    # Bounds under constraints (`proofs.py`)
    probes: int = 96  # points of a patch at which a fact is tried, before any search
    refutation_nodes: int = 30  # of a tree, unless the caller says otherwise
    bound_nodes: int = 60
    most_sums: int = 40  # in one proof. The checker bounds each on every leaf
    most_coefficients: int = 200_000  # of all the polynomials on one leaf, which limits the memory
    sum_patience: int = 5  # after so many failures in a row, only one leaf in so many tries for a new sum
    sum_gain: float = 0.15  # the part of a leaf's shortfall that a new sum must make up
    face_cost: float = 1e-4  # passing to a face may lose this part of what counts as flat
    unsettled_bend: float = 0.3  # the weight of the objective's curvature, while the signs of the rows matter more

    # Multipliers and feasible points
    program_terms: int = 40  # the largest terms, which the linear program treats exactly. More would be slow
    largest_multiplier: float = 1e4  # relative. A larger one would amplify the rounding errors of its row
    constant_weight: float = 1e-3  # of an objective's constant in its scale, so that a flat one has a scale too
    newton_starts: int = 3  # the best probes, from which a feasible point is sought
    newton_rounds: int = 7
    finite_difference: float = 1e-6  # the step for slopes, which is also the part by which Newton's step overshoots
    satisfied_weight: float = 1e-3  # of a row that holds already, so that the two sides of a surface do not cancel
    singular_slopes: float = 1e-9  # relative. Smaller singular values would give huge steps

    # Parallelotopes (`boxes.py`)
    side_sharpness: float = 0.004  # what the search for a side may add, relative to the width
    side_room: float = 1e-4  # what is added anyway, for the checker's rounding
    side_nodes: int = 12  # of the tree for one side on one exit
    sampled_exits: int = 60  # about so many are enough to show the shape of the runs
    wide_share: float = 0.1  # a state whose range is below this part of the allowed error needs no axis
    turning_gain: float = 2.0  # the factor in volume that other axes than the states must gain, as they wrap later
    aligning_cost: float = 8.0  # the factor in volume that axes along the guards may lose; samples miss their gain
    least_new_part: float = 0.01  # of a unit vector, off the axes so far, if it is to be one more
    shearing_gain: float = 0.8  # a state is sheared if that leaves less than this part of its width
    most_sheared: int = 40  # states. The search takes an inverse for each
    thin: float = 0.01  # relative to a state's width, a thickness that counts as none

    # Paces (`rescaling.py`)
    fewest_runs: int = 40  # that are simulated to fit a pace
    runs_per_term: int = 3  # so that the fit is well determined
    most_runs: int = 1000
    virtual_weight: float = 0.02  # in that fit, of a sample that misses the conditions and so is no run
    ridges: tuple[float, ...] = (1e-11, 1e-7, 1e-4)  # penalties on the high terms, tried until the pace is tame
    wildest_pace: float = 3.0  # the most that the sizes of its terms may add up to, relative to the longest stay
    slowest_pace: float = 0.02  # the least stay over the longest. A pace could not be proved positive below that
    forward_nodes: int = 20  # of the tree that proves it so
    most_surfaces: int = 3  # each of which gets a stage of its own
    surface_search: float = 3  # times the longest stay, for which runs are followed to one surface alone
    least_overshoot: float = 1e-3  # the part by which a stage goes on after the runs should have crossed
    steady_overshoot: float = 1 / 8  # the same without a fitted pace
    steady_room: float = 1.01  # on the longest simulated stay
    no_time: float = 1e-8  # a stay below this part of the duration counts as none
    creep_growth: float = 10  # after each stage that took no time and had no event, the next is so much longer
    short_stay: float = 0.01  # of the duration. Runs that stay less, or within this part alike, are not worth parting
    input_blur: float = 0.1  # the part of the time left by which inputs may spread the runs, if a pace is to undo that
    clock_errors: float = 4  # runs within so many errors of their clock count as being at an instant
    instant_clearance: float = 0.05  # as do those within this part of the spread of their times
    long_open: float = 2.0  # an optional jump that is open for so many spreads of the stays needs no pace
    long_open_share: float = 0.05  # plus this part of the longest stay


JUMPS = JumpHeuristics()
