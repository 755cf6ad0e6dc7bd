"""The tuning constants for carrying a set through a jump. They affect tightness and speed, but never soundness."""

from dataclasses import dataclass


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
