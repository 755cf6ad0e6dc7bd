"""For whatever a graph of stages left open: where, why, and what to try next."""

from collections.abc import Iterator

import numpy as np

from clrt_cert.model.model import Property
from clrt_cert.reach.falsification.approach import Approach
from clrt_cert.reach.fixpoint.clocks import names_time, place_with_time
from clrt_cert.reach.transitions.claims import PILING, Undecided
from clrt_cert.reach.transitions.explorer import Halt
from clrt_cert.reach.transitions.records import Exit, Graph, Stage
from clrt_cert.reach.transitions.search import Exploration
from clrt_cert.runtime.stops import Cause

from .advice import CAUSES, after_a_cut, beside_simulation, one_of, with_more_room

MANY_JUMPS = 20  # from which on runs that took too long may be going round a cycle


def end_of(found: Exploration) -> str:
    return f"t = {float(found.model.horizon[0] if found.reached is None else found.reached):.10g}"


def why_it_stopped(halt: Halt | None, found: Exploration, shorter: str = "a shorter horizon") -> str:
    """`shorter` is what a user can do to the horizon."""
    if halt is None:
        return "a guard or a reset may be undefined. Try a form of it that is defined around the runs."
    stop = halt.stop if halt.stop.from_outside else found.limit or halt.stop
    where = f" in the mode {halt.mode!r}" if found.model.modes else ""
    may_cycle = halt.jumps >= MANY_JUMPS and not found.model.is_endless and not place_with_time(found.model)
    for_ever = " If the runs repeat themselves, --horizon inf may settle it much sooner." if may_cycle else ""
    match stop.cause:
        case Cause.ZENO:
            mends = "add a mode in which the runs rest or slide, or make a guard false after its own jump"
            return f"jumps may pile up (Zeno){where}, after {halt.jumps} of them. Shorten the horizon, {mends}."
        case Cause.RESET:
            return f"the reset of a jump{where} may be undefined. Try one that is defined wherever the guard holds."
        case Cause.TIMEOUT:
            return f"{CAUSES[stop.cause]}. Try a larger --timeout.{for_ever}"
        case Cause.INTERRUPT:
            return f"{CAUSES[stop.cause]}.{for_ever}"
        case Cause.STEP:
            return f"{CAUSES[stop.cause]}. Try a smaller --step, or none."
        case Cause.SEGMENTS:
            return f"the runs need too many steps{where}. Try {shorter}."
        case Cause.SIZE:
            return f"{CAUSES[stop.cause]}. Try {shorter}.{for_ever}"
    cause = f"{stop.obstacle.source} may be undefined or too large" if stop.obstacle else CAUSES[stop.cause]
    is_wide = any(start.patch.start.axes for start in found.graph.starts)
    tries = {
        "a larger --max-pieces": stop.cause in (Cause.GROWTH, Cause.PIECES) and is_wide,
        "a smaller initial set": is_wide,
        "narrower inputs": bool(found.model.inputs),
        shorter: found.reached is not None,
    }
    return f"{cause}{where}. {one_of(tries)}"


def about_properties(found: Exploration) -> Iterator[str]:
    for claim in found.model.properties:
        if claim.name in (found.undecided | found.outlasting) - found.violated.keys():
            yield _about(claim, found)


def _about(claim: Property, found: Exploration) -> str:
    unknown = f"{claim.name!r} is unknown"
    if found.restart is not None and not claim.eventually and names_time(found.model, claim):
        return f"{unknown}: it uses t, which a return sets back. Give it a window with an end."
    if claim.name in found.outlasting:
        holds = found.is_complete and claim.name not in found.doubts and claim.during[0] < found.model.horizon[1]
        return f"{unknown}: the tube ends at {end_of(found)}{', and it holds so far' if holds else ''}."
    if not found.is_complete and (claim.eventually or (found.reached or 0) < claim.during[1]):
        why = "and 'eventually' needs the whole horizon" if claim.eventually else "too early for it"
        return f"{unknown}: the tube ends at {end_of(found)}, {why}."
    doubt = found.doubts[claim.name]
    approach = found.approaches.get(claim.name, Approach())
    if doubt.stage is None:  # its proof was not finished, or was rejected
        cut = found.cut_short
        return f"{unknown}. {after_a_cut(cut)}" if cut else f"{unknown}: the checker did not confirm its proof."
    if claim.eventually:
        return f"{claim.name!r} is undecided: {_why_unmet(doubt, approach, found)}"
    why = f"the margin may be as low as {doubt.margin:.3g}, {beside_simulation(approach)}"
    if not doubt.margin > -1e300:
        why = "it may be undefined there"
    return f"{claim.name!r} is undecided near t = {doubt.time:.6g}: {why}. {_remedy(doubt, approach, found)}"


def _why_unmet(doubt: Undecided, approach: Approach, found: Exploration) -> str:
    assert doubt.stage is not None
    near = f"near t = {doubt.time:.6g}"
    if doubt.ending == PILING:
        jumps = sorted({index for monitor in doubt.stage.monitors for index in monitor.internal})
        names = " and ".join(_described(index, found) for index in jumps[:2])
        mends = "Make a guard false after its jump, by a reset or by hysteresis."
        return f"{near}, a run may repeat {names} for ever in no time, and so end without it. {mends}"
    if doubt.ending == "end":
        mends = "Add the jump that is missing there, or widen the invariant."
        return f"{near}, a run may end without it, as it can neither flow on nor find a jump open. {mends}"
    if isinstance(doubt.ending, int) and found.restart is None:
        return f"{near}, a run may get to max_jumps without it. Try a larger max_jumps."
    why = f"some runs may get to t = {doubt.time:.6g} without it, {beside_simulation(approach)}"
    return f"{why}. {_remedy(doubt, approach, found)}"


def _remedy(doubt: Undecided, approach: Approach, found: Exploration) -> str:
    if one := _unseen_jump(found.graph, doubt.stage, approach):
        assert isinstance(one.event.name, int)
        cause = f"That comes only after {_described(one.event.name, found)}, which no simulated run takes"
        mends = "If the runs only approach that guard, move it a little further from them."
        return f"{cause}, but the tube cannot rule it out from t = {one.patch.earliest:.4g} on. {mends}"
    if found.limit:
        return after_a_cut(found.limit)
    if not doubt.margin > -1e300:
        return "Try a form of it that is defined on the whole tube."
    is_wide = any(start.patch.start.axes for start in found.graph.starts)
    room = with_more_room(approach, doubt.margin if doubt.ending is None else 0.0)
    if any(room.values()):
        return one_of(room)
    tighter = {"a smaller --tolerance": True, "a smaller initial set": is_wide}
    return one_of(tighter | {"narrower inputs": bool(found.model.inputs)})


def _described(index: int, found: Exploration) -> str:
    return f"jump {index + 1} (when {found.model.jumps[index].when:.80})"


def _unseen_jump(graph: Graph, stage: Stage | None, approach: Approach) -> Exit | None:
    """The first exit by a guarded jump that no simulated run took, if runs come to that stage only by such exits."""
    unseen = []
    reached: set[Stage] = set()
    waiting = list(graph.starts) if np.isfinite(approach.least) else []
    while waiting:
        one = waiting.pop()
        name = one.event.name
        if isinstance(name, int) and name not in approach.jumps and not one.event.is_timed:
            unseen.append(one)
            continue
        for target in {link.target for link in one.links if link.target} - reached:
            reached.add(target)
            waiting += [other for other in target.exits if other.links]
    return None if stage in reached else min(unseen, key=lambda one: one.patch.earliest, default=None)
