"""The tuning constants of the arithmetic. They affect tightness and speed, but never soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NumericsHeuristics:
    """These values were chosen on the models of the benchmarks."""

    # Which of two equivalent ways is quicker
    sparse_from: int = 30_000  # entries of a matrix, from which a sparse product beats a dense one
    balls_up_to: int = 1500  # operations times orders, up to which a program on balls beats array operations
    wasted_products: int = 4000  # so many needless products of terms cost as much as one more array operation

    # The search for a lower bound of a polynomial
    most_nodes: int = 1600  # of a tree, while the bound is still near the value that it must exceed
    descent_steps: int = 4  # in the search for a low point, which only sets the goal
    least_half_width: float = 2.0**-30  # a cell this thin along an axis gains nothing from halving it
    face_cost: float = 1e-4  # passing to a face may lose this part of a polynomial's range
    slope_weight: float = 0.1  # of an axis's slope beside its curvature, where halving helps a linear polynomial too
    mean_rounds: int = 200  # of the search for the weights of a mean
    mean_rate: float = 4  # the size of its steps, which falls with the number of the round


HEURISTICS = NumericsHeuristics()
