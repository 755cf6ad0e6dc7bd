"""The numbers that steer the search for a graph of stages. None of them bears on soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TransitionHeuristics:
    """These choices were tuned on the bundled models. Spans of time are relative to the horizon."""

    # Attempts at a whole graph.
    # At first each stage may add this part of the tolerance, since a run passes through several.
    stage_error_share: float = 0.1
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
