"""The tuning constants of the search for safe ranges. All that it finds is certified, so none bears on soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RangeHeuristics:
    """A margin here is relative to the greatest that was simulated for its property."""

    cells: tuple[int, int] = (100, 20)  # of the grid along each axis, for one parameter and for two
    runs: int = 4000  # that are simulated over the whole grid
    runs_with_jumps: int = 900  # as each event of each run costs time
    times: int = 300  # at which a margin is taken
    tolerance: float = 1e-5  # of those simulations
    simulating_share: float = 0.3  # of the time limit
    clear_margins: tuple[float, ...] = (0.1, 0.0)  # boxes are first tried where they are easy, and then up to the edge
    points: int = 8  # at which a counterexample is sought
    attempt_share: float = 0.15  # of the time limit, for one box or one point
    shortest_attempt: float = 3.0  # seconds


RANGES = RangeHeuristics()
