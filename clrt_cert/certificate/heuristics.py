"""The tuning constants of the search for witnesses. They affect tightness and speed, but never soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WitnessHeuristics:
    """These values were chosen on the models of the benchmarks."""

    # Batches
    batch_numbers: int = 300_000  # in the steps of one batch. More would save no time, and cost memory
    matrices_per_step: int = 8  # a step holds about so many arrays of the size of its metric
    numbers_per_step: int = 600  # and its small objects take as much memory as so many numbers

    # The ellipsoid around a step
    most_states_for_matrix: int = 30  # a stiff step with more gets a diagonal metric, as a matrix would fill the file
    sweep_rounds: int = 5  # of the iteration for the weights, which has about settled by then

    # The final bounds
    nearly_linear: float = 0.001  # with no more than this share of nonlinear terms, a tree would gain nothing
    end_sharpness: float = 0.002  # how far a bound may lie from the centre's range, relative to its half-width
    end_nodes: int = 300  # of a tree

    # Properties
    margin_share: float = 0.9  # the part of the least margin seen at a point that is worth proving
    margin_nodes: int = 40  # of a tree, spent on a better margin once it is safely positive
    margin_work: int = 200_000  # the same, as nodes times coefficients
    root_ratios: tuple[float, ...] = (0.25, 1.0)  # a root is tried relaxed if the ends of its argument differ by these

    # Bloating
    most_leaves: int = 24  # of a tree, each of which costs the checker a Jacobian
    most_growths: int = 30  # of the ball, when an external solver is asked
    growths_per_stride: int = 4  # after so many, each further one takes one more factor C_δ
    most_skipped_growths: int = 1000  # keeps the power of C_δ finite
    single_leaf_rounds: int = 8  # of growing the ball to what one leaf needs
    hopeless_growth: float = 4  # if one leaf needs this multiple of the radius, the iteration diverges
    branching_gain: float = 1.5  # the factor in volume that one leaf may lose against the first guess
    blind_growth: float = 1.5  # on the first guess, for a tree where one leaf has failed
    failed_branchings: int = 6  # after these no more trees are tried, as they come to nothing for this field
    ascent_steps: int = 4  # in the search for the greatest speed
    least_motion: float = 1e-9  # relative to the ball, so that one at an equilibrium still grows
    variation_reach: float = 1.5  # the Jacobian is sampled within this multiple of the ball, as that will grow
    widening_weights: tuple[float, ...] = (0.5, 2, 8)  # times n², for the images of a thin ball's axes
    widening_rounds: int = 3  # each lets the ball follow one more link of a chain of couplings
    greatest_feedback: float = 0.95  # of h·‖A·J·A⁻¹‖. At 1 no radius is large enough


HEURISTICS = WitnessHeuristics()
