"""A graph of stages as the bytes of a certificate."""

from collections import defaultdict
from typing import Any

from clrt_cert.certificate.encoding import (
    as_array,
    as_members,
    as_object,
    encode_leg,
    encode_polynomials,
    encode_signal,
)
from clrt_cert.certificate.records import Line, Segment
from clrt_cert.certificate.segments import WitnessBuilder
from clrt_cert.expressions.decimals import write_decimal
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.relaxations import AS_WRITTEN
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget

from .exits import TAUS
from .patches import InitialPatch, Patch, StageStep
from .proofs import Proof
from .records import Exit, Graph, Link, Stage, Violation

Record = dict[str, Any]


def encode_violation(found: Violation, budget: Budget) -> bytes:
    start = {name: write_decimal(value) for name, value in found.start.items()}
    members = as_members(verdict="violated", start=start, time=write_decimal(found.time))
    if found.earliest is not None:
        members |= as_members(earliest=write_decimal(found.earliest))
    signal = as_members(signal=encode_signal(found.signal)) if found.signal else {}
    return as_object(members | signal | {"run": as_object(encode_graph(found.graph, None, budget.quiet()))})


def encode_graph(graph: Graph, proved: set[str] | None, budget: Budget) -> dict[str, bytes]:
    """With the witnesses of only those properties, or of all."""
    numbers, segments = {stage: index for index, stage in enumerate(graph.stages)}, _segments(graph, budget)
    starts = [_sparse(cell=one.patch.cell, links=[_link(link, numbers) for link in one.links]) for one in graph.starts]
    stages = []
    needs_clocks = graph.needs_clocks
    for stage in graph.stages:
        legs = Line(tuple(segments[stage_step] for stage_step in stage.stage_steps), None).legs
        members = as_members(**_stage(stage, numbers, proved))
        if needs_clocks:
            members |= as_members(clocks=[state for state, _ in stage.scope.clocks])
        stages.append(as_object(members | {"legs": as_array([encode_leg(Line(leg, None)) for leg in legs])}))
    first = graph.starts[0].patch
    degree = as_members(degree=first.degree) if isinstance(first, InitialPatch) and first.degree > 1 else {}
    return degree | as_members(starts=starts) | {"stages": as_array(stages)}


def _segments(graph: Graph, budget: Budget) -> dict[StageStep, Segment]:
    """Steps with one field and one form get their ellipsoids together."""
    alike, found = defaultdict(list), dict[StageStep, Segment]()
    for stage in graph.stages:
        for stage_step in stage.stage_steps:
            alike[stage.dynamics, stage_step.basis, stage_step.step.flow.orders, not stage_step.step.flow.stiff].append(
                stage_step
            )
    count = sum(map(len, alike.values()))
    for (dynamics, *_), stage_steps in alike.items():
        segments = WitnessBuilder(dynamics, Settings(), [], None, budget.rounding_margin).segments(
            [one.step for one in stage_steps]
        )
        found.update(zip(stage_steps, segments, strict=True))
        budget.tell(Task.WITNESSES, len(found) / count)
    return found


def _sparse(**values: Any) -> Record:
    """Without what is absent, empty or false."""
    return {
        key: value
        for key, value in values.items()
        if value is not None and value is not False and value not in ((), [], {})
    }


def _proof(proof: Proof | None) -> Record:
    return {} if proof is None else _sparse(tree=proof.tree if proof.tree != Proof().tree else None, sums=proof.sums)


def _proofs(proofs: tuple[Proof, ...]) -> list[Record]:
    found = list(map(_proof, proofs))
    return found if any(found) else []


def _stage(stage: Stage, numbers: dict[Stage, int], proved: set[str] | None) -> Record:
    scope, places = stage.scope, {stage_step: index for index, stage_step in enumerate(stage.stage_steps)}

    def is_wanted(name: str) -> bool:
        return proved is None or name in proved

    proofs = [
        {"segment": places[stage_step], "moment": moment, "mode": mode, "property": name, "proof": _proof(proof)}
        for (stage_step, moment, mode, name), proof in stage.proofs.items()
        if is_wanted(name)
    ]
    meetings = [
        _sparse(
            segment=places[one.stage_step],
            at=one.tau,
            cell=one.cell,
            property=one.name,
            proof=_proof(one.proof),
            timely=_proof(one.timely),
        )
        for one in stage.meetings
        if is_wanted(one.name)
    ]
    of_properties: dict[StageStep, Record] = defaultdict(dict)
    for (stage_step, name), table in stage.relaxations.items():
        of_properties[stage_step] |= {name: table.tolist()} if is_wanted(name) else {}
    kinks = [
        _sparse(segment=places[one], modes=_of_guards(stage, one), properties=of_properties[one])
        for one in stage.stage_steps
    ]
    return _sparse(
        modes=scope.modes,
        phase=scope.discrete_state.phase,
        pending=scope.discrete_state.pending,
        jumps=scope.discrete_state.jumps,
        pace=stage.pace,
        calm=stage.is_calm,
        ignores=sorted(scope.ignores, key=str),
        met=sorted(filter(is_wanted, stage.met)),
        takes=scope.takes,
        ball=stage.stage_steps[0].basis.ball,
        conditions=encode_polynomials(stage.conditions) if len(stage.conditions) else None,
        forward=_proof(stage.forward),
        exits=[_exit(one, places, numbers) for one in stage.exits],
        proofs=proofs,
        meetings=meetings,
        ranges=[
            _sparse(segment=places[one], bounds=bounds.tolist(), proofs=_proofs(own))
            for one, (bounds, own) in stage.ranges.items()
        ],
        kinks=[entry for entry in kinks if len(entry) > 1],
    )


def _of_guards(stage: Stage, stage_step: StageStep) -> Record:
    tables = {monitor.mode: stage_step.known[monitor.guards.smooth][1] for monitor in stage.monitors}
    return {mode: table.tolist() for mode, table in tables.items() if not (table == AS_WRITTEN).all()}


def _exit(one: Exit, places: dict[StageStep, int], numbers: dict[Stage, int]) -> Record:
    patch = one.patch
    assert isinstance(patch, Patch)
    return _sparse(
        segment=places[patch.stage_step],
        moment=one.moment,
        mode=patch.monitor.mode,
        event=one.event.name,
        during=patch.taus if patch.taus != TAUS[one.moment] else None,
        sides=patch.sides,
        cell=patch.cell,
        proof=_proof(one.refutation),
        links=[_link(link, numbers) for link in one.links],
        returns=one.returns,
        ends=one.is_abandoned or (not one.refutation and one.event.after is None and not one.is_finish),
        bounds=None if one.bounds is None else one.bounds.tolist(),
        proofs=_proofs(one.proofs),
    )


def _link(link: Link, numbers: dict[Stage, int]) -> Record:
    assert link.target is not None and link.weights is not None
    surface = link.surface
    return {"to": numbers[link.target], "axes": link.axes, "weights": link.weights.tolist()} | _sparse(
        shrunk=link.shrunk and {"axis": link.shrunk[0], "onto": link.shrunk[1:]},
        fresh=link.fresh,
        frame=link.frame.tolist() if link.fresh and link.frame is not None else None,
        inside=_proofs(link.inside),
        conditions=_proofs(link.conditions),
        calm=_proof(link.calm),
        surface=surface and surface.row,
        slide=surface and surface.slide.tolist(),
        on_surface=surface and _proof(surface.proof),
    )
