"""Sharp bounds of the set that is never left. Those of a step also hold states beyond its guards and cuts."""

from functools import partial
from itertools import dropwhile

import numpy as np

from clrt_cert.reach.transitions.patches import Patch
from clrt_cert.reach.transitions.proofs import Proof, probes
from clrt_cert.reach.transitions.records import Graph, Stage
from clrt_cert.runtime.budget import Budget

SHARPNESS = 0.005  # relative to the width of that set
NODES, WITH_CUTS, MANY_CUTS = 8, 1, 6  # of a tree; and in a stage with so many conditions, where each is dear
MOST_SIDES = 1500  # for which a proof is sought


def _lasting(graph: Graph) -> list[tuple[Stage, Patch]]:
    """The steps of the laps, and those at the last instant. A stage in several modes keeps its own bounds."""
    targets = {link.target for one in graph.exits if one.returns for link in one.links}
    of_laps = set(dropwhile(lambda stage: stage not in targets, graph.stages))
    found = []
    for stage in (stage for stage in graph.stages if len(stage.monitors) == 1):
        is_last = any(one.returns and one.event.name == "tick" for one in stage.exits)
        stage_steps = stage.stage_steps if stage in of_laps else stage.stage_steps[-1:] if is_last else []
        found += [(stage, Patch(stage_step, stage.monitors[0])) for stage_step in stage_steps]
    return found


def sharpen(graph: Graph, variables: int, budget: Budget) -> None:
    """Only the steps that stand out get `ranges`."""
    places = _lasting(graph)
    if not places:
        return
    facts = []
    objectives = []
    plain = []
    seen = []
    for stage, patch in places:
        (p, errors) = patch.states
        n = patch.stage_step.n
        values = probes(patch.terms)[1]
        signed = np.stack([p[:n], -p[:n]], 1).reshape(2 * n, -1)
        signed[:, 0] -= errors[:n].repeat(2)
        facts.append(patch.monitor.present if "entry" in stage.moments(patch.stage_step) else patch.monitor.flowing)
        objectives.append(signed)
        plain.append(np.subtract(*patch.terms.range(signed)))
        seen.append(np.min(signed @ values, 1, initial=np.inf, where=patch.rows.may_hold(facts[-1], values)))
    lows = np.array(plain)
    best = np.min(seen, 0)
    if not (np.isfinite(lows).all() and np.isfinite(best).all()):
        return
    close = SHARPNESS * -(best[::2] + best[1::2]).repeat(2)
    sides = 0
    proofs: dict[int, list[Proof]] = {}
    for side in range(2 * variables):
        for index in np.argsort(lows[:, side]).tolist():
            if lows[index, side] >= best[side] - close[side] or sides > MOST_SIDES or budget.spent():
                break
            goal = partial(_near, best[side], close[side])
            rows = places[index][1].rows
            found = rows.least(
                objectives[index][[side]],
                facts[index],
                goal,
                close[side],
                WITH_CUTS if len(places[index][0].conditions) > MANY_CUTS else NODES,
            )
            sides = sides + 1
            highest = np.add(*rows.terms.range(objectives[index][side]))
            if found.value > lows[index, side]:
                lows[index, side] = min(found.value, highest)
                proofs.setdefault(index, [Proof()] * len(best))[side] = found.proof
            best[side] = min(best[side], lows[index, side] + close[side])
    for index, own in proofs.items():
        stage, patch = places[index]
        stage.ranges[patch.stage_step] = lows[index].reshape(-1, 2) * [1, -1] + 0.0, tuple(own)


def _near(elsewhere: float, close: float, seen: float) -> float:
    return min(elsewhere, seen) - close
