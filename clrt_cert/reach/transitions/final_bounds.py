"""The bounds of the states with which a graph's runs reach the horizon."""

from functools import partial

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.reach.control.local import narrowest

from .heuristics import TRANSITIONS
from .patches import Image
from .proofs import probes
from .records import Exit, Graph

AT_REST = 0.1  # a state that has come to rest at 0 is judged beside this part of the largest size that it has had


def bound_finishes(graph: Graph, variables: int, nodes: int = TRANSITIONS.bound_nodes) -> float:
    """Give each finishing exit that lacks them its bounds. Only the outermost are made sharp, with so many nodes.

    Return their error relative to the tube's width, in the worst of the first `variables` states.
    """
    finishes = [one for one in graph.exits if one.is_finish]
    if not finishes:
        return 0.0
    images = [one.patch.image(one.event.reset) for one in finishes]
    objectives = list(map(_signed_lower_bounds, images))
    sampled = list(map(_least_sampled, finishes, objectives))
    outermost = np.min(sampled, 0)  # [state, side]
    widths = _widths(graph, finishes, objectives, outermost)

    lows = np.empty((len(finishes), *outermost.shape))
    errors = np.empty_like(lows)
    for index in np.argsort([-(own <= outermost).sum() for own in sampled]).tolist():
        one = finishes[index]
        proofs = []
        for state, side in np.ndindex(outermost.shape):
            precision = TRANSITIONS.bound_precision * widths[state]
            objective = objectives[index][state, side]
            goal = partial(near_enough, float(outermost[state, side]), float(precision))
            found = one.patch.rows.least(objective[None], one.event.fact, goal, precision, nodes)
            outermost[state, side] = min(outermost[state, side], found.seen, found.value + precision)
            lows[index, state, side] = min(found.value, float(np.add(*one.patch.terms.range(objective))))
            errors[index, state, side] = images[index].reach[state] + _absorbed_error(one, objective)
            proofs.append(found.proof)
        if one.bounds is None:
            one.bounds = lows[index] * [1, -1] + 0.0
            one.proofs = tuple(proofs)
    of_outermost = np.take_along_axis(errors, lows.argmin(0)[None], 0)[0]
    return float((of_outermost.sum(1) / widths)[:variables].max())


def near_enough(elsewhere: float, precision: float, sampled: float) -> float:
    """Return the lower bound at which a proof may stop, given the least values found elsewhere and sampled here."""
    return min(elsewhere, sampled) - precision


def _signed_lower_bounds(image: Image) -> Array:
    """Return polynomials [state, side, term] below each state, and below its negative."""
    states = image.polynomials[:-1]
    polynomials = np.stack([states, -states], 1)
    polynomials[..., 0] -= image.reach[:-1, None]
    return polynomials


def _least_sampled(one: Exit, objectives: Array) -> Array:
    _, monomials = probes(one.patch.terms)
    may_hold_run = one.patch.rows.may_hold(one.event.fact, monomials)
    return np.min(objectives @ monomials, 2, initial=np.inf, where=may_hold_run)


def _widths(graph: Graph, finishes: list[Exit], objectives: list[Array], sampled: Array) -> Array:
    """Estimate the final width of each state, but no less than an error can be judged beside."""
    rough = [np.subtract(*one.patch.terms.range(own)) for one, own in zip(finishes, objectives, strict=True)]
    lows = np.where(np.isfinite(sampled), sampled, np.min(rough, 0))
    at_entries = [stage.stage_steps[0].step.start.centre[: len(lows), 0] for stage in graph.stages]
    sizes = np.maximum(abs(lows).max(1), AT_REST * np.abs(at_entries).max(0))
    return np.maximum(-lows.sum(1), narrowest(sizes) + 1e-300)


def _absorbed_error(one: Exit, polynomial: Array) -> float:
    """Return the size of the terms in the axes that stand for an earlier error."""
    start = one.patch.start
    has_such_axis = one.patch.terms.exponents[:, start.kept_axes : len(start.shape.grades)].any(1)
    return float(abs(polynomial) @ has_such_axis)
