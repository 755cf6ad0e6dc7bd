"""A graph of stages as the bytes of a certificate. docs/stages.md gives the meaning of each key."""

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
from .records import Exit, Graph, Link, Stage, StoredViolation, Violation
from .stored_steps import StoredStageStep

Record = dict[str, Any]


def encode_violation(found: Violation | StoredViolation, budget: Budget) -> bytes:
    """Return the verdict that a property is violated, with the graph of the run that breaks it."""
    if isinstance(found, StoredViolation):
        return as_object(as_members(**found.verdict))
    start = {name: write_decimal(value) for name, value in found.start.items()}
    members = as_members(verdict="violated", start=start, time=write_decimal(found.time))
    if found.earliest is not None:
        members |= as_members(earliest=write_decimal(found.earliest))
    if found.signal:
        members |= as_members(signal=encode_signal(found.signal))
    facts = [{"condition": number, "during": list(map(write_decimal, window))} for number, window in found.facts]
    run = as_members(**_sparse(facts=facts)) | encode_graph(found.graph, None, budget.quiet())
    return as_object(members | {"run": as_object(run)})


def encode_graph(graph: Graph, proved: set[str] | None, budget: Budget) -> dict[str, bytes]:
    """Return the certificate's members for that graph, with the witnesses of the `proved` properties, or of all."""
    stage_numbers = {stage: index for index, stage in enumerate(graph.stages)}
    segments = _segments(graph, budget)
    needs_clocks = graph.needs_clocks
    stages = []
    for stage in graph.stages:
        members = as_members(**_StageWriter(stage, stage_numbers, proved).record())
        if needs_clocks:
            members |= as_members(clocks=[state for state, _ in stage.scope.clocks])
        legs = Line(tuple(segments[stage_step] for stage_step in stage.stage_steps), None).legs
        stages.append(as_object(members | {"legs": as_array([encode_leg(Line(leg, None)) for leg in legs])}))
    starts = [_sparse(cell=one.patch.cell, links=_links(one, stage_numbers)) for one in graph.starts]
    first = graph.starts[0].patch
    degree = as_members(degree=first.degree) if isinstance(first, InitialPatch) and first.degree > 1 else {}
    return degree | as_members(starts=starts) | {"stages": as_array(stages)}


def _segments(graph: Graph, budget: Budget) -> dict[StageStep, Segment]:
    """Return the segment of each step. Steps with one field and one form get their ellipsoids in one batch."""
    segments: dict[StageStep, Segment] = {}
    batches = defaultdict(list)
    for stage in graph.stages:
        for stage_step in stage.stage_steps:
            if isinstance(stage_step, StoredStageStep):
                segments[stage_step] = stage_step.segment
                continue
            flow = stage_step.step.flow
            form = (stage_step.basis, flow.orders, flow.stiff is None)
            batches[stage.dynamics, stage_step.rounding_margin, form].append(stage_step)
    count = len(segments) + sum(map(len, batches.values()))
    for (dynamics, rounding_margin, _), batch in batches.items():
        builder = WitnessBuilder(dynamics, Settings(), [], None, rounding_margin)
        segments.update(zip(batch, builder.segments([stage_step.step for stage_step in batch]), strict=True))
        budget.tell(Task.WITNESSES, len(segments) / count)
    return segments


class _StageWriter:
    """This writes all keys of one stage but its legs and clocks."""

    def __init__(self, stage: Stage, stage_numbers: dict[Stage, int], proved: set[str] | None) -> None:
        self.stage = stage
        self.stage_numbers = stage_numbers
        self.step_numbers = {stage_step: index for index, stage_step in enumerate(stage.stage_steps)}
        self.proved = proved

    def record(self) -> Record:
        stage = self.stage
        scope = stage.scope
        return _sparse(
            modes=scope.modes,
            phase=scope.discrete_state.phase,
            pending=scope.discrete_state.pending,
            jumps=scope.discrete_state.jumps,
            pace=stage.pace,
            calm=stage.is_calm,
            ignores=sorted(scope.ignores, key=str),
            met=sorted(filter(self._is_claimed, stage.met)),
            takes=scope.takes,
            ball=stage.stage_steps[0].basis.ball,
            conditions=encode_polynomials(stage.conditions) if len(stage.conditions) else None,
            forward=_proof(stage.forward),
            exits=list(map(self._exit, stage.exits)),
            proofs=self._property_proofs(),
            meetings=self._meetings(),
            ranges=[
                _sparse(segment=self.step_numbers[stage_step], bounds=bounds.tolist(), proofs=_proofs(proofs))
                for stage_step, (bounds, proofs) in stage.ranges.items()
            ],
            kinks=self._kinks(),
        )

    def _is_claimed(self, name: str) -> bool:
        return self.proved is None or name in self.proved

    def _property_proofs(self) -> list[Record]:
        return [
            {
                "segment": self.step_numbers[step],
                "moment": moment,
                "mode": mode,
                "property": name,
                "proof": _proof(proof),
            }
            for (step, moment, mode, name), proof in self.stage.proofs.items()
            if self._is_claimed(name)
        ]

    def _meetings(self) -> list[Record]:
        return [
            _sparse(
                segment=self.step_numbers[meeting.stage_step],
                at=meeting.tau,
                cell=meeting.cell,
                property=meeting.name,
                proof=_proof(meeting.proof),
                timely=_proof(meeting.timely),
            )
            for meeting in self.stage.meetings
            if self._is_claimed(meeting.name)
        ]

    def _kinks(self) -> list[Record]:
        """Return the relaxations of the guards and the properties, for each step that has any."""
        of_properties: dict[StageStep, Record] = defaultdict(dict)
        for (stage_step, name), table in self.stage.relaxations.items():
            if self._is_claimed(name):
                of_properties[stage_step][name] = table.tolist()
        records = []
        for stage_step, number in self.step_numbers.items():
            if tables := _sparse(modes=self._guard_relaxations(stage_step), properties=of_properties[stage_step]):
                records.append({"segment": number} | tables)
        return records

    def _guard_relaxations(self, stage_step: StageStep) -> Record:
        if isinstance(stage_step, StoredStageStep):
            return {guards.mode: table.tolist() for guards, table in stage_step.guard_relaxations.items()}
        record = {}
        for monitor in (monitor for monitor in self.stage.monitors if monitor.guards.smooth.kinds):
            stage_step.of(monitor.guards.smooth)  # a step that comes from a worker has left its tables there
            _, table = stage_step.known[monitor.guards.smooth]
            if not (table == AS_WRITTEN).all():
                record[monitor.mode] = table.tolist()
        return record

    def _exit(self, one: Exit) -> Record:
        patch = one.patch
        assert isinstance(patch, Patch)
        return _sparse(
            segment=self.step_numbers[patch.stage_step],
            moment=one.moment,
            mode=patch.monitor.mode,
            event=one.event.name,
            during=patch.taus if patch.taus != TAUS[one.moment] else None,
            sides=patch.sides,
            cell=patch.cell,
            proof=_proof(one.refutation),
            links=_links(one, self.stage_numbers),
            returns=one.returns,
            ends=one.is_abandoned or (not one.refutation and one.event.after is None and not one.is_finish),
            bounds=None if one.bounds is None else one.bounds.tolist(),
            proofs=_proofs(one.proofs),
        )


def _sparse(**values: Any) -> Record:
    """Return those keys and values, without what is absent, empty or false."""
    present = {key: value for key, value in values.items() if value is not None and value is not False}
    return {key: value for key, value in present.items() if value not in ((), [], {})}


def _proof(proof: Proof | None) -> Record:
    return {} if proof is None else _sparse(tree=proof.tree if proof.tree != Proof().tree else None, sums=proof.sums)


def _proofs(proofs: tuple[Proof, ...]) -> list[Record]:
    """The list is left out if each is a single leaf."""
    records = list(map(_proof, proofs))
    return records if any(records) else []


def _links(one: Exit, stage_numbers: dict[Stage, int]) -> list[Record]:
    return [_link(link, stage_numbers) for link in one.links]


def _link(link: Link, stage_numbers: dict[Stage, int]) -> Record:
    assert link.target is not None and link.weights is not None
    record: Record = {"to": stage_numbers[link.target], "axes": link.axes, "weights": link.weights.tolist()}
    if link.shrunk:
        axis, offset, scale = link.shrunk
        record["shrunk"] = {"axis": axis, "onto": (offset, scale)}
    record |= _sparse(
        fresh=link.fresh,
        frame=link.frame.tolist() if link.fresh and link.frame is not None else None,
        inside=_proofs(link.inside),
        conditions=_proofs(link.conditions),
        calm=_proof(link.calm),
    )
    if surface := link.surface:
        record |= _sparse(surface=surface.row, slide=surface.slide.tolist(), on_surface=_proof(surface.proof))
    return record
