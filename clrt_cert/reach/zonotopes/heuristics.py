"""The tuning constants of the search with zonotopes. None bears on soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class _Search:
    # The simulations that guide the search.
    surveyed_runs: int = 24
    surveyed_times: int = 200
    earliest_sample: float = 1e-6  # of the horizon, so that a fast transient is seen
    survey_tolerance: float = 1e-4
    least_amplitude: float = 1e-4  # of a state's size
    negligible: float = 1e-10  # of the greatest amplitude. A state that stays below that is mere rounding
    shaking: float = 0.01  # by what part a network's last weights are changed, to see what its errors would move
    # The length of a step. `fineness` divides each allowance.
    fewest_steps: int = 40  # over the horizon, so that a window of time is resolved
    first_step: float = 1e-3  # of the horizon
    shortest_step: float = 1e-12  # of the horizon
    most_steps: int = 20_000  # attempts for one cell
    own_share: float = 0.7  # the error that is due to a step's length may be this part of its other errors,
    input_share: float = 0.04  # and this part of the inputs' effect,
    width_share: float = 0.1  # and this part of the set's half-width, over the horizon or a decay time
    least_width: float = 0.02  # of the amplitude; a set counts as at least so wide
    least_magnitude: float = 0.01  # of the amplitude, for a state near 0
    bulge_share: float = 0.06  # of that half-width: how far solutions may be from their chords
    bulge_blame: float = 2.0  # the errors grow by this times that part, as they go with the square of the width
    crossing_deviation: float = 0.05  # the same for the chord of a whole step, in which a guard is crossed
    many_steps: int = 150  # over the horizon. Beyond that a larger bulge is allowed, as shorter steps gain little
    rejected_error: float = 2.0  # times the allowance. Up to this, a new attempt would cost more than it gains
    most_attempts: int = 30  # at one step
    safety: float = 0.9  # of the length that the error of the last step suggests
    step_growth: float = 2.0  # the most by which a step is longer than the last
    least_change: float = 0.25  # the same for a shorter one
    retreat: float = 0.6  # of the length, if a relaxation has failed twice
    trusted_strain: float = 3.0  # a relaxation that misses by more says little about the step's error
    stretch: float = 1.1  # a step may be so much longer, to end at an instant
    sharp_clock: float = 1e-5  # of a step. If the runs' times are closer together, one step takes all to an instant
    enough_margin: float = 0.5  # of the simulated one. Below that, a bound is sharpened with multipliers
    # Crossing a guard.
    most_approaches: int = 4  # attempts at one step that are made only to end nearer to a guard
    idle_part: float = 0.25  # of the time in which the runs cross: a step may begin this long before the first does
    overshoot: float = 1.2  # times the expected length, so that one step takes all runs across
    steps_between_cuts: int = 4  # while a set lingers on a guard
    least_range: float = 1e-6  # of a row's amplitude; a narrower range is not cut
    shortest_approach: float = 1e-3  # of an ordinary step. The set is brought no nearer to the guard than that
    most_members: int = 48  # steps of one crossing that are merged into one set
    transversal: float = 0.5  # of its own width, a set must move across a guard to be projected along the flow
    worthwhile_cut: float = 0.6  # of a row's range. A cut that keeps more loses more correlation than it gains
    worthwhile_guard: float = 0.9  # the same for the runs that have an event, as the guard may be what keeps them safe
    final_growth: float = 0.02  # of a state's half-width, by which a cut at the horizon may move its bounds outward
    # Branches of one cell.
    most_branches: int = 32  # in one mode; beyond that the nearest are merged at any cost
    branches_once_failed: int = 3  # the same for a cell that will be followed again anyway
    least_axis: float = 0.1  # of the width of the states; a principal axis counts as at least so long
    merge_cost: float = 0.1  # two are merged if that widens them by less than this part, times the number of branches
    most_instant_jumps: int = 12  # in no time; more are taken for a loop
    least_progress: float = 1e-7  # of the horizon; less counts as no time
    most_tracks: int = 20_000
    # What is changed for a cell that leaves a question open. A blame is a part of all its errors.
    finer: float = 2.5
    cost_of_fineness: float = 2.0
    most_fineness: float = 200.0
    cost_of_order: float = 1.6  # of twice as many generators, in work
    cost_of_tiles: float = 4  # for the arguments of networks. Halving the cells is cheaper, where it helps,
    inputs_for_tiles: float = 0.2  # so they are taken once the inputs have this part of the blame
    most_order: float = 4.0
    remedy_gain: float = 2.5  # by which a remedy lowers the blame of its cause
    least_blame: float = 1e-12
    round_from: int = 7  # a ball with so many axes is never halved, as the cube around it would be far larger
    most_halvings: int = 40
    cheap_cells: int = 12  # fewer are not worth sharing among workers
    cells_per_round: int = 24  # a round costs as much as so many cells, however few it has
    affordable: float = 5.0  # times the work of following the same cells again
    goal_after_halt: float = 0.15  # the part of its errors that a cell aims for, if its set has diverged
    aim: float = 0.8  # of the simulated margin, which the errors may then take up
    # The rounds.
    cells_at_once: int = 64  # in one task
    surveying_share: float = 0.2  # of the time that is left, at most
    falsifying_share: float = 0.5  # the same for one counterexample
    work_before_falsifying: int = 12_000  # steps. Before a round with more, open properties are attacked in earnest
    patient_rounds: int = 3  # after which the search gives up, unless they have gained
    least_time_gain: float = 0.02  # that part of the horizon,
    least_margin_gain: float = 0.7  # or left less than this of the distance to the simulated margin
    cells_for_no_verdict: int = 128  # in one round, once all properties are violated,
    far_from_complete: float = 0.75  # while the tube lacks this part of the horizon
    rounds_with_loops: int = 1  # jumps that pile up in so many smaller cells too are the model's own
    check_share: float = 1.3  # of the time for following a cell, that writing and checking it take
    check_share_with_tiles: float = 3  # as the checker takes each tile in interval arithmetic
    checking_jobs: int = 2  # that are counted on for the check
    most_repairs: int = 3  # of cells that the checker rejects
    repair_fineness: float = 1.3
    kept_after_rejection: float = 0.5
    finenesses_of_a_run: tuple[float, ...] = (1.0, 20.0, 400.0)  # with which a counterexample is followed, in turn
    # A horizon with no end.
    settled_gap: float = 1e-3  # the part of the distance between runs that is left at the restart,
    settled_gap_with_inputs: float = 1e-2  # or this, as inputs keep them apart anyway
    lap_length: float = 1.0  # times what simulations suggest
    attempts_at_a_return: int = 3
    later_return: float = 2.0  # by which each attempt lengthens the approach and the lap
    rounds_of_boxes: int = 5  # in one attempt
    room_of_a_box: float = 0.1  # on each side, relative to the width of what it is to hold,
    least_box: float = 1e-6  # and to the size of the state
    box_digits: int = 9
    # Tightening the final bounds.
    cheap_work: int = 18_000  # steps of a linear field, if no tolerance was given
    casual_tolerance: float = 0.03  # the aim in that case
    work_of_a_term: float = 1.5  # in such steps
    work_of_a_neuron: float = 0.01  # relative to all else in a step
    work_for_tolerance: int = 60_000
    work_of_a_round: int = 500  # for what it costs however few cells it has
    least_final_width: float = 0.01  # of a variable's size
    outstanding: float = 0.4  # of the most that any cell stands out; those beyond that are followed again
    least_tightening: float = 0.25  # of the same, which a round must gain
    loose_above: float = 3.0  # times the tolerance
    # The box beside a set.
    box_feedback: float = 0.15  # a box is tried once errors that feed on themselves add up to this part of the width
    box_gain: float = 0.01  # by which it must be narrower in some state, to be of use
    idle_box_steps: int = 3  # after so many steps without use it is given up,
    box_pause: int = 12  # for so many steps, and each time for twice as many
    # Order reduction.
    generators_per_state: int = 6
    counted_states: tuple[int, int] = (5, 40)  # the least and the most
    more_with_inputs: float = 2.5  # times as many, as the effect of an input turns with the flow
    slack_generators: float = 1.0  # a set gains so many more, relative to that, before it is reduced
    most_generators: int = 800  # while a crossing puts reduction off
    diverged: float = 10.0  # times its amplitude, a state's half-width has diverged
    hopeless: float = 1.5  # the same for a large cell, once its proof has failed
    large_cell: int = 3  # it has fewer halvings
    hopeless_error: float = 0.3  # without inputs, halving must help. A cell is given up for this error in a state,
    hopeless_feedback: float = 0.5  # if errors have fed on themselves by this part of the width,
    small_cell: int = 14  # unless it has so many halvings
    diverged_with_box: float = 100.0  # a box may still hold it
    exploded: float = 1e4  # an attempt that gives such a set predicts nothing of use
    diverged_centre: float = 1e-6  # the centre counts by this part


SEARCH = _Search()
