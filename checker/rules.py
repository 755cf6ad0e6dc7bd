"""The rules that carry a set through a leg: 'exists', 'stretch', 'radius' and 'bounds'."""

import numpy as np

from .basis import Basis
from .certificate import Leg, column
from .errors import require
from .flow import Flow
from .interval import Array, Interval, at_most, up
from .linear import best_norm, sum_lemma, times_vector
from .steps import Sets, Slack, Steps
from .trees import Tree, lower_bounds


def check_exists(steps: Steps, flow: Flow) -> Slack:
    """The error stays strictly inside the enclosure, on which the field is smooth: no solution ends early."""
    above_error = up(flow.error)
    return steps.confirm("exists", "the error's enclosure", above_error, steps.enclosure)


def check_stretch(steps: Steps, flow: Flow) -> Slack:
    """Λ ≥ ‖A₁ F A₀⁻¹‖₂ for every F in the gradient enclosure."""
    needed = best_norm(steps.end.metric @ flow.gradient @ steps.start.inverse)
    return steps.confirm("stretch", "Λ", needed, steps.stretch)


def check_radius(steps: Steps, flow: Flow) -> Slack:
    """The end set holds F·e + w, where w is the error of the new centre: |w| ≤ ℓ = |P(1) − p₁| + Z."""
    path_end = flow.path[:, :-1].sum(2)
    local_error = steps.basis.range(path_end - steps.end.center).widen(flow.drift).magnitude
    needed = plain_radius(steps, local_error)
    if steps.weighted:
        needed[steps.weighted] = weighted_radius(steps, flow.gradient[steps.weighted], local_error[steps.weighted])
    return steps.confirm("radius", "the next δ", needed, steps.end.radius)


def plain_radius(steps: Steps, local_error: Array) -> Array:
    """Λδ₀ + σ, where σ bounds ‖A₁w‖."""
    sigma = times_vector(steps.end.metric, Interval.within(local_error)).length()
    return up(steps.stretch * steps.start.radius + sigma)


def weighted_radius(steps: Steps, gradient: Interval, local_error: Array) -> Array:
    """The sum lemma on mid(𝓕)·e, and on a box around the rest: rad(𝓕)·hull + ℓ."""
    start = steps.start[steps.weighted]
    metric = steps.end.metric[steps.weighted]
    image = metric @ Interval(gradient.mid) @ start.shape
    box = times_vector(Interval(gradient.rad), Interval(start.hull)).widen(local_error).magnitude
    edges = metric * Interval(box[:, None])
    return sum_lemma(image, edges, steps.weights)


def check_bounds(steps: Steps, motion: Interval) -> Slack:
    """Each coordinate stays between its stated bounds throughout the step."""
    reached = steps.monomials.range(motion)
    needed = np.stack([-reached.low, reached.high], -1)
    return steps.confirm("bounds", "−low or high", needed, steps.bounds * [-1, 1])


def check_final_bounds(leg: Leg, basis: Basis, last: Sets) -> None:
    """Each coordinate lies between its stated bounds at the leg's end."""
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


def least_value(p: Interval, error: Array, basis: Basis, tree: Tree) -> Array:
    """A lower bound of p ± error."""
    return (Interval(lower_bounds(p[None], basis, tree).min()) - Interval(error)).low
