"""The numbers that steer the search for a proof for all time. None of them bears on soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FixpointHeuristics:
    """These choices were tuned on the bundled models.

    A state's unit is the width beside which a change of it counts. A gap is the distance between a simulated run and
    a perturbed copy of it.
    """

    # Sharing the time.
    # The simulations get this part of the time that is left.
    simulation_share: float = 0.3
    # One attempt gets this part, so that a finite tube can still be made if it fails.
    attempt_share: float = 0.7

    # The simulations.
    # So many runs are simulated, each with two perturbed copies.
    reference_runs: int = 5
    # With inputs, so many more have those at their bounds, to show how far that moves the states.
    extreme_input_runs: int = 4
    # A copy starts so many units away: near enough to move linearly, and far above the integrator's error.
    perturbation: float = 1e-4
    # This is that error, relative to the states.
    simulation_tolerance: float = 1e-9
    # The gaps are compared in so many windows of time.
    windows: int = 80
    # Each has so many samples, so that its median ignores the instants at which only one run has jumped.
    samples_per_window: int = 25
    # A unit is at least this part of the state's size.
    least_unit: float = 0.05
    # The first simulation lasts so many times the quickest change at the start, or the longest period of a jump.
    first_time_constants: float = 8.0
    # It has at most so many periods of the quickest jump.
    first_periods: float = 200.0
    # At most so many ever longer simulations are made.
    max_simulations: int = 15
    # Each is longer by up to this factor at first, and by twice that later.
    lengthening: float = 4.0
    # So many count as the first ones, from which the span of a finite tube is taken.
    early_simulations: int = 3
    # A run with so many guarded jumps is as long as a tube can afford to follow.
    affordable_jumps: int = 150
    # So is one with so many timed jumps.
    affordable_instants: int = 2500
    # So is one with so many oscillations.
    affordable_oscillations: int = 100
    # So is one for which the integrator takes so many steps.
    affordable_steps: int = 15_000
    # No longer simulation follows one that has used this part of what is affordable.
    enough_effort: float = 0.7
    # The next one aims at this part, so as to get past that.
    aimed_effort: float = 1.2
    # A finite tube shows something of interest once its runs have used this part.
    eventful_effort: float = 0.12
    # If the units have changed by more powers of ten, the copies were too near or too far, and say nothing.
    max_unit_change: float = 1.5
    # The states are still spreading if a unit has grown by this factor.
    spreading: float = 1.2
    # The runs must have settled within this part of a simulation, so that the rest confirms it.
    settled_by: float = 0.7
    # If no more can be afforded, gaps that shrink to this part still make a return worth an attempt.
    slowly_settled_gap: float = 0.1
    # A smaller part of a gap across a cycle does not stand out from the error of interpolation.
    least_visible_gap: float = 0.02
    # This part of a gap in phase remains on a cycle, though not on a spiral.
    lasting_phase_gap: float = 0.6
    # Gaps that grow by this factor suggest chaos.
    chaotic_growth: float = 100.0
    # States that grow by this factor are not simulated further.
    unbounded_growth: float = 1e12
    # Runs that spread over this part of a unit need ever more pieces, so a finite tube ends there.
    drawn_apart: float = 0.15
    # They must also have spread by this factor, or else they only started wide.
    drawn_apart_factor: float = 5.0

    # When the runs first return.
    # That is when this multiple of the tolerance is left of a gap.
    settled_gap: float = 0.1
    # With inputs it is this multiple, as those keep the set wide anyway.
    settled_gap_with_inputs: float = 1.0
    # It is no less than this, whatever the tolerance, or the wait would be too long.
    least_settled_gap: float = 1e-4
    # It is no more than this, or the runs would not have settled.
    greatest_settled_gap: float = 0.02
    # One iteration is so long that this part of a gap is left after it, so that a set shrinks well into itself.
    gap_after_iteration: float = 0.03
    # The last instant leaves room for so many more periods of a cycle, since runs differ in phase.
    spare_periods: float = 2.5
    # A run that misses the return point returns at any jump that is so many periods late.
    overdue_periods: float = 1.25
    # The return waits for a property's window if that opens within so many times the settling time.
    wait_for_window: float = 20.0
    # A return sets the clock back by at least this part of the span, since the rule needs some gain.
    least_return: float = 1e-6

    # The attempts.
    # A stage is kept with so many times its allowed error, since runs that settle forget their errors.
    leniency: float = 25.0
    # Runs that are far apart in phase are halved up to so often.
    halvings_on_cycle: int = 10
    # The first attempt is given up after so many splits, as one with other times is then cheaper.
    first_splits: int = 20
    # Each iteration may make at least so many.
    splits_per_iteration: int = 12
    # If the sets came back too large, an attempt with so many times the settling time may shrink them.
    later: float = 3.0
    # If they could not be followed for so long, this part of it may do.
    sooner: float = 0.2
    # An undecided property gets so many more attempts.
    retries: int = 2
    # Each is longer by this factor.
    retry_lengthening: float = 1.7
    # With inputs it is this factor, as their effect does not shrink with time.
    retry_lengthening_with_inputs: float = 1.2
    # Each may make so many more splits.
    retry_splits: int = 60
    # A finite tube of which no step was finished is tried again, shorter by this factor.
    shortening: float = 16.0
    # That happens at most so often.
    max_shortenings: int = 3
    # A finite tube goes on to the end of a property's window, if that is within so many times its span.
    far_window: float = 100.0

    # The candidate invariants.
    # They are given up after so many iterations.
    max_iterations: int = 10
    # They are also given up if there are more than so many, one for each location and event of a return.
    max_candidates: int = 24
    # A side moves out by this multiple of what was missed, as the next iteration starts from a larger set.
    first_gain: float = 1.3
    # That multiple rises by this factor with each iteration, so that slow contraction is overtaken.
    gain_growth: float = 1.4
    # Each side that moves also gets this part of the width as room.
    side_room: float = 0.002
    # The runs are bounded along each side to this part of their width.
    side_precision: float = 0.002
    # A candidate is at least so many units wide, which keeps its frame invertible.
    least_width: float = 2e-6
    # One that is so many units wide will never shrink.
    hopeless_width: float = 30.0
    # The iteration has stalled if it misses by more than this part of what it missed three iterations before.
    stalled: float = 0.75
    # That is judged only after so many iterations, since the first ones reshape the candidates.
    iterations_before_stall: int = 5
    # The corners of a candidate are cut off until they add at most this multiple of a stage's allowed error.
    harmless_corners: float = 5.0
    # It gets at most so many cuts, as each is a row in every proof.
    max_cuts: int = 32
    # They are chosen among about so many.
    cut_choices: int = 300
    # Those come from the sensitivities at so many times of an iteration.
    sensitivity_times: int = 150
    # The first stage from a candidate may add this multiple of the allowed error.
    first_stage_loss: float = 5.0
    # Otherwise it lasts only this part of the span, after which its runs can be divided.
    short_first_stage: float = 1e-3
    # Runs lose little in a box if they are at most so many units long.
    boxed_length: float = 0.5
    # They must also be at most so many units wide in every other direction.
    boxed_width: float = 0.04

    # Limit cycles. Distances are relative to the cycle's size, and times are in periods.
    # One period is recorded at so many points.
    cycle_points: int = 480
    # Two turns count as the same if they are this close.
    closed_gap: float = 0.01
    # The cycle has so many sections, which are planes across it, evenly in time.
    sections: int = 16
    # The main one lies where the speed is at least this part of the median, so that runs cross it briskly.
    brisk_speed: float = 0.5
    # A run has a phase if it is this near the cycle.
    near_cycle: float = 0.3
    # A set that is narrower than this goes all the way to the main section in one stage.
    small_set: float = 0.1
    # One that would get wider than this on its way stops at a section there.
    drawn_out: float = 0.1
    # Its width is measured at so many points of that way.
    width_samples: int = 40
    # Runs are brought to a section no sooner than this.
    soonest_section: float = 0.025
    # They are brought there no later than this.
    latest_section: float = 1.3
    # Runs whose phases differ by more than this are gathered at the next section.
    phase_spread: float = 0.003
    # The foremost run then goes on by this part of their spread.
    gathering_lead: float = 0.5
    # Runs whose phases differ by more than this cannot be gathered at all.
    widest_phase_spread: float = 0.4
    # A period is simulated in at least so many steps, so that no crossing is missed.
    steps_per_period: int = 60

    # Sharp bounds of the set that is never left.
    # They are refined to this part of its width.
    range_precision: float = 0.005
    # Each proof gets a tree of so many nodes.
    range_nodes: int = 8
    # It gets only one in a stage with more conditions than this, where each node is expensive.
    many_conditions: int = 6
    # At most so many proofs are sought.
    max_range_proofs: int = 1500

    # Timed jumps.
    # All must be due together again within so many periods of the quickest, or a cycle has too many stages.
    max_common_period: int = 200
    # A span does not end within this part of a period from a jump, where the two could not be put in order.
    near_due: float = 1e-3
    # Its end is moved on by this fraction of a period. That is prime to 10, so it soon misses every multiple.
    nudges_per_period: int = 7

    # Ranges of frozen states.
    # A range gets this margin, relative to its width.
    frozen_margin: float = 0.002
    # It gets this one too, relative to the state's unit, in case it has no width.
    least_frozen_margin: float = 1e-5
    # Later cycles enter with up to this multiple of the first one's error.
    frozen_error_growth: int = 4
    # Its ends have so many digits, which loses nothing beside those margins.
    frozen_digits: int = 9

    # Counterexamples.
    # A search covers this multiple of the time at which a simulated run broke the property.
    beyond_violation: float = 1.25
    # If none did, it covers this multiple of the graph's span.
    searched_spans: float = 1.5


FIXPOINT = FixpointHeuristics()
