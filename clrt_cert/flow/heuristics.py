"""The tuning constants for recasts and for cost estimates. They affect tightness and speed, but never soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FlowHeuristics:
    """These values were chosen on the models of the benchmarks."""

    # Recasts
    frame_samples: int = 24  # values of ξ over which the error is averaged, to choose the axes that absorb it
    thinnest_axis: float = 1e-3  # relative to the longest. A thinner frame would be badly conditioned
    least_weight: float = 1e-7  # in the sum lemma, which divides by each weight
    centre_rounding: float = 0.01  # the part of the error by which a centre may move, so that it has fewer digits
    spread_rounding: float = 1e-6  # the same for a spread, whose diagonal is at most 1

    # The checker's time for a step. These lie above what is measured, so a run ends early rather than late.
    check_per_step: float = 0.8  # as a multiple of the generator's time
    check_per_framed_step: float = 0.25  # less, because the checker need not search for the path and the frame
    seconds_per_number: float = 3e-6  # to write and read one number of the certificate
    seconds_per_cubed_state: float = 3e-9  # times n³, for the matrix products that only the checker takes


HEURISTICS = FlowHeuristics()
