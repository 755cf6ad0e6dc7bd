"""The numbers that steer the search above a single flowpipe. None of them bears on soundness."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReachHeuristics:
    """These choices were tuned on the bundled models. A cell is a box of the initial set, and a piece is its tube."""

    # Splitting the initial set.
    # A cell is halved at most so often, as binary64 resolves little more along the few axes that get split.
    max_halvings: int = 36
    # If a simulated solution blows up, no split completes the tube. So many pieces bring it near enough.
    max_pieces_before_blow_up: int = 4
    # "Near enough" is this part of the time up to the blow-up.
    near_blow_up: float = 0.8
    # So many starts are simulated in the search for a blow-up, or for a point at which the field is undefined.
    sampled_starts: int = 60
    # A halving stalls if it gains less than this part of the remaining time at the edge of the field's domain.
    stalled_gain: float = 0.01
    # After so many stalled halvings in a row, the solutions themselves are taken to reach that edge.
    max_stalls: int = 2
    # The search goes back behind a split at most so often, since each time discards the work of all its halves.
    max_restarts: int = 3
    # It does so for tightness alone only if the error goal must fall by this factor.
    restart_gain: float = 8.0
    # The steps that it then keeps may have used this part of the new error goal.
    restart_error_share: float = 0.5
    # A set that is too wide for a first step is halved at most so often, as only a singularity needs more.
    max_halvings_at_start: int = 24

    # Merging pieces again.
    # A merged centre has at most so many terms, above which the least-squares fit costs more than it saves.
    max_merged_terms: int = 1000
    # After a merge has failed, the pieces try again once the set's curvature has fallen by this factor.
    curvature_drop: float = 1000.0
    # A merged piece that is in trouble within so many steps is taken apart again.
    trial_steps_after_merge: int = 30
    # These ridge penalties are tried in turn. They discourage large coefficients, whose products are truncated.
    ridge_penalties: tuple[float, ...] = (1e-2, 1e-4, 1e-6, 1e-8)
    # A merge may use this part of the tolerance, which leaves the rest to the steps after it.
    merge_error_share: float = 0.5
    # It may raise by this factor an error that is above the tolerance anyway.
    merge_error_growth: float = 1.3
    # Its coefficients are rounded to this part of the tolerance, which keeps the certificate short.
    merge_rounding: float = 1e-3

    # Resuming.
    # A tube whose error is this part of its width ends soon, so it is not resumed from its last step.
    ruinous_error: float = 0.5
    # Nor is one whose error is so many times what a longer horizon allows.
    max_inherited_error: float = 3.0

    # Mending.
    # These are the rounding margins of the successive attempts to get past one rejected place.
    repair_margins: tuple[float, ...] = (1e3, 1e3, 1e6)
    # One cell, or one graph, gets at most so many attempts, so that a fault that keeps moving ends too.
    max_repairs: int = 12
    # Each attempt shortens the steps by this factor, as rounding errors grow with a step's length.
    repair_step_factor: float = 0.8

    # Workers.
    # A search that has lasted fewer seconds starts no pool to work ahead, as each process compiles the model anew.
    seconds_before_working_ahead: float = 0.5
    # Nor does one whose tasks typically take fewer seconds than this, as sending one costs a good part of that.
    seconds_worth_sending: float = 0.025
    # "Typically" is the median of so many tasks, since the first of each kind also compiles its programs.
    timed_tasks: int = 15
    # Each worker has so many tasks in its queue ahead of their turn, so that it is not idle between two batches.
    tasks_ahead_per_worker: int = 2
    # An Executor does not tell its size, so it is taken to have at least so many workers.
    assumed_workers: int = 4


REACH = ReachHeuristics()


@dataclass(frozen=True)
class StrategyHeuristics:
    """These choices decide between the methods, if the user has not."""

    # A parameter is wide if its half-width is at least this part of its middle.
    wide_parameter: float = 0.04
    # With so many wide parameters, counting all inputs as one, zonotopes are tried first.
    many_kinks: int = 24  # in the equations, at each of which a polynomial's steps would be short
    many_operations: int = 12_000  # as in a dense matrix, whose Taylor coefficients would be too many for the checker
    wide_uncertainties: int = 2
    # Otherwise a polynomial gets so many seconds at once, and so many more over the horizon, to decide the properties.
    trial_for_verdicts: tuple[float, float] = (2.5, 7.0)
    # It gets these if the aim is a tolerance, and less under a time limit below `ample_seconds`.
    trial_for_tolerance: tuple[float, float] = (10.0, 50.0)
    ample_seconds: float = 100.0
    # If it was too slow but may yet finish, zonotopes get this part of the time that is left, and it gets the rest.
    zonotope_share: float = 0.7
    # Its time for the whole horizon is projected from no less progress than this.
    least_progress: float = 1e-3
    # Zonotopes are tried as well, if its tube is loose even for this tolerance.
    far_too_loose: float = 0.1
    # Or if runs choose between guards, and a final bound is so many times as wide as the simulated runs.
    far_too_wide: float = 2.0
    # They are preferred if they are tighter by this factor, where a width counts as at least that part of the size.
    tighter: float = 1.05
    least_width: float = 0.01


STRATEGY = StrategyHeuristics()
