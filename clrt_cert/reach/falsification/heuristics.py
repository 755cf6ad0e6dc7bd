"""These constants shape the search for counterexamples. Each one found is certified, so none bears on soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FalsificationHeuristics:
    """A margin is how far a property is from failing, and a time is relative to the horizon."""

    # The rounds of the search.
    rounds: int = 10  # at most; by then the neighbourhood of the best run has shrunk to nothing
    hint_round: int = 2  # hints wait until then, so that an easy violation does not depend on how the proof failed
    least_gain: float = 0.02  # of the margin; a round that gains less is idle
    idle_rounds: int = 2  # in a row end the search, since one may be bad luck
    starts: int = 96  # in the first round; a batch of this size costs little more than one run
    neighbours: int = 64  # of the best run in each later round, which leaves room for the descent's runs
    large_model: int = 100  # states, beyond which the cost grows with the number of runs
    large_share: int = 4  # such a model gets this many times fewer runs
    first_spread: float = 0.5  # of the neighbours' starts, where the initial set has the half-width 1
    shrinking: float = 0.4  # of that spread from round to round, and of the spacing of times near the best
    times: int = 800  # at which the margin is taken
    close_times: int = 41  # more of them around the best time, in each round
    close_span: float = 2.0  # which reach this many of the first spacings to each side
    hint_span: float = 0.02  # on each side of a hint, as a proof fails a little before or after the worst time
    hint_times: int = 101
    tolerance: float = 1e-9  # of the simulations, which must tell the sign of a small margin
    tolerance_with_inputs: float = 1e-7  # the pieces of a signal limit its accuracy anyway
    tolerance_if_large: float = 1e-6

    # Temporal formulas.
    times_in_window: int = 40  # at least, of the samples within the shortest window
    most_times: int = 6000
    robustness_slope: float = 1e-3  # of itself over the horizon; the descent aims at the time where it is least
    fact_margin: float = 0.3  # of the violation, that a condition keeps throughout a fact
    fact_ends: int = 50  # times at which the facts may end
    fact_room: float = 1e-6  # of such a time, which leaves room for rounding the windows

    # Signals.
    coarse_pieces: int = 25  # of a random signal; it divides the simulator's `fewest_pieces`
    switching: tuple[float, ...] = (0, 0.05, 0.2)  # the chances that one changes between two pieces
    widest_change: int = 2  # coarse pieces on each side, that a neighbour's signal has changed
    change_offset: float = 0.00057  # changes come this much after round times, at which a jump may be due
    inset: float = 1e-3  # of an input's range; at its bound, a reset may land on the edge of an invariant

    # The descent by the adjoint.
    leading_ranks: tuple[float, ...] = (0.25, 0.5)  # beside the best runs these quantiles descend, for other minima
    best_leads: int = 3
    strides: tuple[float, ...] = (0.0, 1.0, 0.5, 0.2, 0.05)  # the parts of the way to the adjoint's choice to try
    most_rows: int = 8  # inequalities that are driven down together
    balancing_rounds: int = 60  # in which their weights are found
    targets: int = 200  # times at which the reach of the inputs is estimated; the cost grows with their square
    nudge: float = 1e-6  # of a point ξ, for a difference quotient

    # Certification.
    short_digits: int = 4  # a counterexample is easier to read with few digits, if it is still one then
    digits: int = 9
    all_digits: int = 15
    time_digits: int = 6  # at least, of a change of a signal
    longest_bound: int = 20  # characters of an input's bound that a signal may quote
    deeper: float = 2.0  # without jumps, only a margin this much deeper is worth another attempt before the last
    accuracies: tuple[float, ...] = (1.0, 0.2, 0.02)  # ever shorter steps for the enclosure of one trajectory
    stage_error: float = 1e-4  # that a stage in the graph of one run may add
    graph_seconds: float = 30.0  # for one such graph, which leaves time for other attempts
    around_a_jump: tuple[float, ...] = (0.0, 1e-6, 1e-2)  # how far its true time may be from the simulated one
    earlier: tuple[float, ...] = (1e-5, 1e-3)  # how long before it must an optional jump is taken

    # The advice.
    touching: float = 1e-3  # the part of its range below which a margin counts as none
    noise: float = 1e-4  # that range is at least this part of the states' size, as a conserved quantity has none

    # The search for the edge of a function's domain.
    edge_starts: int = 200
    edge_times: int = 1000
    edge_rounds: int = 30  # each halves the neighbourhood, which then reaches `edge_touching`
    edge_patience: int = 4  # rounds in which the distance must halve, or it is not going to 0
    edge_touching: float = 1e-8  # of the argument's spread, which is near the simulation's own error
    edge_clear: float = 0.1  # of that spread, beyond which a closer look is not needed


SEARCH = FalsificationHeuristics()
