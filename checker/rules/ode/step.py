"""These rules carry a set through a leg: 'exists', 'stretch', 'radius' and 'bounds'."""

import numpy as np

from ... import rules
from ...arithmetic import linear, series, trees
from ...arithmetic.basis import Basis, basis_of
from ...arithmetic.interval import Array, Interval, at_most, up
from ...errors import require
from ...format.certificate import Leg, column
from ...format.steps import Slack, Steps, read_terminal
from ...problem.model import Dynamics
from .flow import Flow, enclose
from .tube import check_tube


def check_exists(steps: Steps, flow: Flow) -> Slack:
    """The error stays strictly inside the enclosure, on which the field is smooth: no solution ends early."""
    above_error = up(flow.error)
    return steps.confirm("exists", "the error's enclosure", above_error, steps.enclosure)


def check_stretch(steps: Steps, flow: Flow) -> Slack:
    """The stated Λ is at least ‖A₁ F A₀⁻¹‖₂, for every F in the enclosure of the gradient."""
    if flow.stretch is not None:
        return steps.confirm("stretch", "Λ", flow.stretch, steps.stretch)
    needed = linear.best_norm(steps.end.metric @ flow.gradient @ steps.start.inverse)
    return steps.confirm("stretch", "Λ", needed, steps.stretch)


def check_radius(steps: Steps, flow: Flow) -> Slack:
    """The end set holds F·e + w, where w is the error of the new centre: |w| ≤ ℓ = |P(1) − p₁| + Z."""
    if flow.radius is not None:
        return steps.confirm("radius", "the next δ", flow.radius, steps.last_radius)
    path_end = flow.path[:, :-1].sum(2)
    local_error = steps.basis.range(path_end - steps.end.center).widen(flow.drift).magnitude
    needed = plain_radius(steps, local_error)
    if steps.weighted:
        needed[steps.weighted] = weighted_radius(steps, flow.gradient[steps.weighted], local_error[steps.weighted])
    return steps.confirm("radius", "the next δ", needed, steps.end.radius)


def plain_radius(steps: Steps, local_error: Array) -> Array:
    """The result is Λδ₀ + σ, where σ bounds ‖A₁w‖."""
    sigma = linear.times_vector(steps.end.metric, Interval.within(local_error)).length()
    return up(steps.stretch * steps.start.radius + sigma)


def weighted_radius(steps: Steps, gradient: Interval, local_error: Array) -> Array:
    """This applies the sum lemma on mid(𝓕)·e, and on a box around the rest: rad(𝓕)·hull + ℓ."""
    start = steps.start[steps.weighted]
    metric = steps.end.metric[steps.weighted]
    image = metric @ Interval(gradient.mid) @ start.shape
    box = linear.times_vector(Interval(gradient.rad), Interval(start.hull)).widen(local_error).magnitude
    edges = metric * Interval(box[:, None])
    return linear.sum_lemma(image, edges, steps.weights)


def check_bounds(steps: Steps, motion: Interval) -> Slack:
    """Each coordinate stays between its stated bounds throughout the step."""
    reached = steps.monomials.range(motion)
    needed = np.stack([-reached.low, reached.high], -1)
    return steps.confirm("bounds", "−low or high", needed, steps.bounds * [-1, 1])


def check_final_bounds(leg: Leg, n: int) -> None:
    """Each coordinate lies between its stated bounds at the leg's end."""
    basis = basis_of(leg.last.shape)
    last = read_terminal(leg.last, n)
    require(len(leg.end_trees) == len(last.hull), "format", "the end's 'witness' needs two trees for each state")
    (bounds,) = column([leg.end], "bounds", len(last.hull), 2)
    reach = leg.segments[-1].reach
    error = last.hull if reach is None else up(last.hull + reach)
    for state, (low, high) in enumerate(bounds):
        low_tree, high_tree = leg.end_trees[state]
        least = least_value(last.center[state], error[state], basis, low_tree)
        greatest = -least_value(-last.center[state], error[state], basis, high_tree)
        require(at_most(low, least), "bounds", f"state {state} may end at {least:.12g}, below {low:.12g}")
        require(at_most(greatest, high), "bounds", f"state {state} may end at {greatest:.12g}, above {high:.12g}")


def least_value(p: Interval, error: Array, basis: Basis, tree: trees.Tree) -> Array:
    """The result is a lower bound of p ± error."""
    return (Interval(trees.lower_bounds(p[None], basis, tree).min()) - Interval(error)).low


def flow_of(model: Dynamics, steps: Steps) -> Flow:
    """The result is the flow of those steps, by the kind of step that their witnesses and the field call for."""
    if steps.stiff.order and steps.stiff.blocks:
        flow = rules.stiff.frames.enclose_in_frame(model, steps)
    elif steps.stiff.order:
        flow = rules.stiff.fixed_metric.enclose_in_fixed_metric(model, steps)
    elif model.is_forced:
        flow = rules.inputs.forcing.enclose_forced(model, steps)
    else:
        flow = enclose(model, steps)
    return flow if steps.segments[0].reach is None else rules.inputs.response.for_any_inputs(model, steps, flow)


def check_steps(model: Dynamics, steps: Steps, flow: Flow) -> dict[str, Slack]:
    """This applies the rules for every segment, and returns the slack of each by its name."""
    motion = series.during(flow.solutions[:, :-1])
    slack = {"exists": check_exists(steps, flow), "stretch": check_stretch(steps, flow)}
    if steps.basis.generator_terms.size:  # the rule 'mixing' takes the place of 'radius'
        slack["radius"] = rules.inputs.mixing.check_mixing(model, steps, flow)
    else:
        slack["radius"] = check_radius(steps, flow)
    return slack | {"tube": check_tube(model, steps, motion), "bounds": check_bounds(steps, motion)}
