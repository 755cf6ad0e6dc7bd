"""These constants trade the accuracy of simulations against their time. No proof depends on them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SimulationHeuristics:
    """A time is relative to the horizon, unless its comment says otherwise."""

    # The length of a step.
    tolerance: float = 1e-9  # the relative error of a step, unless a caller asks for another
    past_size: float = 1e-2  # a state that passes through 0 keeps this part of its greatest size as its scale
    other_size: float = 1e-6  # and a state that stays near 0 gets this part of the greatest state's
    first_step: float = 1 / 16  # of the longest; a step that is too short is cheap, as the next one grows
    safety: float = 0.9  # of the length that would just meet the tolerance, so that few steps are rejected
    stretch: float = 1.01  # a step may grow by this factor to reach its target, so that no sliver is left
    most_shrinking: float = 0.1  # from one step to the next, since the error estimate holds only nearby
    most_growth: float = 4.0  # likewise
    shortest_step: float = 1e-13  # of the longest; a run that needs less has blown up or left the field's domain
    stalled_step: float = 1e-7  # of the longest; a run that runs out of steps at this length counts as lost too
    most_steps: int = 20_000  # between two events, which takes a few seconds
    most_steps_in_a_part: int = 4000  # the same where a caller can make do with a shorter simulation
    most_steps_in_an_abstraction: int = 500  # of a switch, where a run that slides would chatter without end

    # The method.
    fewest_steps: int = 8  # in the horizon, so that a field that is at rest for a while cannot hide a later pulse
    watched_steps: int = 100  # at least so many in the horizon, since a guard is tested only at the end of a step
    many_stops: int = 25  # instants or changes of a signal, from which steps are so short that order 5 beats order 8
    stiffness_interval: int = 20  # steps between two tests for stiffness, each of which takes eigenvalues
    many_steps: int = 300  # still to go, from which an implicit method or the matrix exponential pays
    unstable: float = 0.3  # of a method's limit of stability; beyond it, stability and not accuracy sets the step
    radau_stages: int = 5  # odd; with fewer, tight tolerances need very many steps
    newton_rounds: int = 10  # in an implicit step; one that needs more is better shortened
    newton_error: float = 0.1  # of the tolerance, at which those rounds end
    few_states: int = 20  # up to so many, steps of an affine field are cheaper than loading the matrix exponential
    dense_states: int = 30  # up to so many, dense matrices are quicker than sparse ones
    kept_numbers: int = 20_000_000  # in cached matrix exponentials, or in the gradients of jumps
    nudge: float = 1e-7  # relative, of a difference quotient: near the square root of the rounding error
    least_nudged: float = 1e-4  # a state near 0 is nudged as if it were this part of the greatest

    # Events.
    event_bits: int = 34  # to which the time of an event is found within its step
    batch_size: int = 700  # points, up to which a step costs little more than for one
    near_surface: float = 1e-9  # relative to the states, the distance at which a run is on a guard
    no_time: float = 1e-9  # two events that are closer are simultaneous
    zeno_jumps: int = 60  # so many jumps within `zeno_time` are taken to accumulate
    zeno_time: float = 1e-6
    most_events: int = 20_000  # in one run, which takes some tens of seconds
    chosen_jump_slack: float = 3e-5  # a jump that was chosen for a time may come this much earlier, if it must
    endless_parts: int = 12  # of a span that stands for all time; each has its own allowance of steps
    shortest_wait: float = 3e-4  # before an optional jump; waits are log-uniform, so that all scales are tried
    longest_wait: float = 2.0  # beyond the horizon, so that some runs never take it

    # Signals that are steered by the adjoint.
    fewest_pieces: int = 100  # of a signal; their number is a multiple of this
    most_pieces: int = 1000  # each costs a step
    pieces_per_radian: int = 5  # of the field's fastest motion, which lets a signal resonate with it
    stiff_radians: int = 2000  # in the horizon, beyond which only oscillation counts as motion, and not decay
    levels: int = 9  # of an input's range, among which the best is chosen, as it may enter nonlinearly
    rough_tolerance: float = 1e-6  # of a simulation that only steers


@dataclass(frozen=True)
class SensitivityHeuristics:
    """A sensitivity run only has to be right in its first digit or two, and must cost little beside a flowpipe."""

    of_states: float = 1e-4  # the error of the middle solution in one step, relative to its size
    of_widths: float = 2e-3  # that of another's distance from it, relative to the widest such distance
    rounding: float = 1e-12  # relative to the states, below which that error is noise
    fewest_steps: int = 40  # in the horizon, since a forecast is interpolated between them
    most_steps: int = 25_000  # rejected ones included; the run then ends early
    most_numbers: int = 10_000_000  # in the record of its states and gradients
    with_inputs: float = 0.5  # the most that h·|∂f/∂x| may be then, so that the gradients show their effect
    first_step: float = 1 / 8  # of the longest
    shortest_step: float = 1e-7  # of the span; a solution that needs less is about to blow up
    safety: float = 0.85  # as for other simulations, but more cautious, as a rejection costs all solutions a step
    most_shrinking: float = 0.2
    most_growth: float = 3.0
    input_groups: int = 200  # of steps, in the effect of an input; the cost grows with their number


SIMULATION = SimulationHeuristics()
SENSITIVITY = SensitivityHeuristics()
