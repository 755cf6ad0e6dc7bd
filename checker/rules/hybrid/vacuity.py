"""This finds whether no run starts at all, so that every verdict is empty. It is only reported, and decides no rule."""

from contextlib import suppress

from ...arithmetic.trees import LEAF, Tree
from ...errors import Rejected
from .constraints import Proof
from .graph import Graph
from .patches import PatchSource
from .stages import MOMENTS, Part, Stage

DEPTH = 6  # of the halvings of a first set, which take its axes in turn


def start_stages(graph: Graph) -> set[Stage]:
    """The result has the stages that hold the initial set, if an invariant may cut something off it."""
    model = graph.goal.automaton.model
    if model.modes[model.initial_mode].invariant is None:
        return set()
    return {start.links[0].target for start in graph.starts if start.links}


def even_tree(axes: int, depth: int = DEPTH) -> Tree:
    """The result is a tree that halves the axes in turn, to that depth."""
    if not (axes and depth):
        return [LEAF]
    half = even_tree(axes, depth - 1)
    return [3 * (depth % axes) + 1, *half, *half]


def starts_no_run(graph: Graph) -> bool:
    """This is true only if the initial mode's invariant is refuted on the whole initial set."""
    goal = graph.goal
    model = goal.automaton.model
    stages = start_stages(graph)
    for step in graph.stage_steps:
        stage = step.stage
        if stage in stages and step.segment.times.low == stage.times.low:
            patches = PatchSource(goal, graph.dynamics(stage), [step])
            rows = patches.rows(0, model.initial_mode, Part(MOMENTS["entry"]), model.horizon)
            with suppress(Rejected):  # the set may have too many terms for a tree
                if rows.refute(goal.automaton.guards(model.initial_mode).invariant, Proof(even_tree(stage.axes), [])):
                    continue
            return False
    return bool(stages)
