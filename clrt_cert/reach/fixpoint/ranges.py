"""Sharp bounds of the set that is never left. Those of a step also hold states beyond its guards and cuts."""

from functools import partial
from itertools import dropwhile

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.reach.transitions.final_bounds import near_enough
from clrt_cert.reach.transitions.patches import Patch, StageStep
from clrt_cert.reach.transitions.proofs import Proof, probes
from clrt_cert.reach.transitions.records import Graph, Stage
from clrt_cert.runtime.budget import Budget

from .heuristics import FIXPOINT


class _StepBounds:
    """This holds the lower bounds of each side of one step. A side is a state, or its negative."""

    def __init__(self, stage: Stage, stage_step: StageStep) -> None:
        self.stage = stage
        self.patch = patch = Patch(stage_step, stage.monitors[0])
        self.fact = patch.monitor.present if "entry" in stage.moments(stage_step) else patch.monitor.flowing
        polynomials, errors = patch.states
        states = polynomials[: stage_step.n]
        self.objectives = np.stack([states, -states], 1).reshape(2 * len(states), -1)
        self.objectives[:, 0] -= errors[: len(states)].repeat(2)
        self.lows: Array = np.subtract(*patch.terms.range(self.objectives))
        self.proofs = [Proof()] * len(self.lows)
        _, monomials = probes(patch.terms)
        may_hold_run = patch.rows.may_hold(self.fact, monomials)
        self.sampled: Array = np.min(self.objectives @ monomials, 1, initial=np.inf, where=may_hold_run)

    def raise_side(self, side: int, outermost: float, precision: float) -> None:
        """Seek a proof that brings the side to within `precision` of the outermost, and record it in the stage."""
        nodes = 1 if len(self.stage.conditions) > FIXPOINT.many_conditions else FIXPOINT.range_nodes
        goal = partial(near_enough, outermost, precision)
        found = self.patch.rows.least(self.objectives[[side]], self.fact, goal, precision, nodes)
        if found.value > self.lows[side]:
            self.lows[side] = min(found.value, np.add(*self.patch.terms.range(self.objectives[side])))
            self.proofs[side] = found.proof
            self.stage.ranges[self.patch.stage_step] = self.lows.reshape(-1, 2) * [1, -1] + 0.0, tuple(self.proofs)


def sharpen(graph: Graph, variables: int, budget: Budget) -> None:
    """Give `ranges` to the steps of a closed graph that stand out in one of the first `variables` states."""
    steps = _recurring_steps(graph)
    if not steps:
        return
    outermost = np.min([step.sampled for step in steps], 0)
    if not (np.isfinite([step.lows for step in steps]).all() and np.isfinite(outermost).all()):
        return
    precision = FIXPOINT.range_precision * -(outermost[::2] + outermost[1::2]).repeat(2)
    proofs = 0
    for side in range(2 * variables):
        for index in np.argsort([step.lows[side] for step in steps]).tolist():
            step = steps[index]
            is_sharp = step.lows[side] >= outermost[side] - precision[side]
            if is_sharp or proofs > FIXPOINT.max_range_proofs or budget.spent():
                break
            step.raise_side(side, outermost[side], precision[side])
            proofs += 1
            outermost[side] = min(outermost[side], step.lows[side] + precision[side])


def _recurring_steps(graph: Graph) -> list[_StepBounds]:
    """Return the steps of the iteration, and those at the last instant. A stage in several modes keeps its bounds."""
    targets = {target for one in graph.exits if one.returns for target in one.targets}
    of_iteration = set(dropwhile(lambda stage: stage not in targets, graph.stages))
    found = []
    for stage in (stage for stage in graph.stages if len(stage.monitors) == 1):
        if stage in of_iteration:
            found += [_StepBounds(stage, stage_step) for stage_step in stage.stage_steps]
        elif any(one.returns and one.event.name == "tick" for one in stage.exits):
            found.append(_StepBounds(stage, stage.stage_steps[-1]))
    return found
