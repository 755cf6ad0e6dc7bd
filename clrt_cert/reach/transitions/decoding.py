"""From the JSON of a stage back to the typed values that it was made from."""

from dataclasses import replace
from typing import Any

import numpy as np

from clrt_cert.certificate.decoding import decode_cell, decode_leg
from clrt_cert.certificate.records import Segment
from clrt_cert.model.automaton import Automaton, DiscreteState
from clrt_cert.model.logic import FROM, both
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.monomials import basis_of
from clrt_cert.numerics.polynomials import exact, rewritten

from .clocks import Clocks
from .events import CONDITIONS, EventMonitor, StageScope
from .exits import TAUS, new_exit
from .patches import Patch, StageStep
from .proofs import Proof
from .records import Exit, Link, Meeting, Stage, Surface
from .stored_steps import CannotRestore, StoredStageStep, StoredStep, input_polynomials

Record = dict[str, Any]

INPUT_ROOM = 1e-12  # relative to an input's size, for the checker's rounding of its bounds


def decode_segments(record: Record) -> list[Segment]:
    """Return the segments of all legs of that stage."""
    ball_axes = tuple(record.get("ball", ()))
    legs = [decode_leg(leg, ball_axes, is_recast=index > 0) for index, leg in enumerate(record["legs"])]
    return [segment for leg in legs for segment in leg.segments]


def decode_stage(record: Record, segments: list[Segment], automaton: Automaton, clocks: Clocks) -> Stage:
    """Return the stage with only those first segments and their proofs of properties, and with no exits yet."""
    modes = tuple(record["modes"])
    pace = record.get("pace", "none")
    state = DiscreteState(modes[0], record.get("phase", 0), tuple(record.get("pending", ())), record.get("jumps", 0))
    instant = automaton.instants[state.phase]
    first = segments[0].start
    in_xi = basis_of(first.shape.first(first.axes), ())
    conditions = _polynomials(record.get("conditions", {}), in_xi.size)
    scope = StageScope(
        discrete_state=state,
        modes=modes,
        conditions=len(conditions),
        is_punctual=pace == "due" or (pace == "none" and instant.low == instant.high == segments[-1].t1),
        ignores=frozenset(record.get("ignores", ())),
        clocks=clocks,
    )
    dynamics = automaton.field(modes, pace != "none")
    ranges = np.reshape(dynamics.tape.ranges[: len(automaton.model.inputs)], (-1, 2))
    kinks = {entry["segment"]: entry for entry in record.get("kinks", [])}
    steps: list[StageStep] = [
        StoredStageStep(
            step=StoredStep(segment, dynamics),
            inputs=input_polynomials(ranges, segment.start.basis, INPUT_ROOM),
            conditions=rewritten(exact(conditions), in_xi, segment.start.basis)[:, :-1],
            n=automaton.n,
            rounding_margin=1.0,
            segment=segment,
            guard_relaxations={
                automaton.guards(mode): table for mode, table in _tables(kinks.get(index, {}), "modes").items()
            },
        )
        for index, segment in enumerate(segments)
    ]
    stage = Stage(
        scope=scope,
        monitors=[EventMonitor(automaton, scope, mode) for mode in modes],
        dynamics=dynamics,
        pace=pace,
        is_calm=record.get("calm", False),
        met=frozenset(),
        conditions=conditions,
        forward=decode_proof(record.get("forward", {})),
        stage_steps=steps,
    )
    for index, step in enumerate(steps):
        stage.relaxations |= {
            (step, name): table for name, table in _tables(kinks.get(index, {}), "properties").items()
        }
    for entry in (entry for entry in record.get("proofs", []) if entry["segment"] < len(steps)):
        place = (steps[entry["segment"]], entry["moment"], entry["mode"], entry["property"])
        stage.proofs[place] = decode_proof(entry["proof"])
    return stage


def decode_meeting(record: Record, stage: Stage) -> Meeting:
    """Return that meeting of the stage."""
    return Meeting(
        name=record["property"],
        stage_step=stage.stage_steps[record["segment"]],
        tau=record["at"],
        cell=decode_cell(record.get("cell", [])),
        proof=decode_proof(record.get("proof", {})),
        timely=decode_proof(record.get("timely", {})),
    )


def decode_exit(record: Record, stage: Stage) -> Exit:
    """Return that exit of the stage, without its links. One with no key that settles it counts as refuted."""
    moment = record["moment"]
    monitor = stage.monitors[stage.scope.modes.index(record["mode"])]
    event = next((event for event in monitor.events[moment] if event.name == record["event"]), None)
    if event is None:
        raise CannotRestore
    sides = tuple(record.get("sides", ()))
    first_side_row = monitor.base + CONDITIONS + stage.scope.conditions
    for row in range(first_side_row, first_side_row + len(sides)):
        event = replace(event, fact=both(event.fact, (row, FROM)))
    first, last = record.get("during", TAUS[moment])
    cell = decode_cell(record.get("cell", []))
    patch = Patch(
        stage.stage_steps[record["segment"]], monitor, (first, last), cell, sides, event.reset if sides else ()
    )
    is_settled = any(record.get(key) for key in ("links", "ends", "bounds"))
    found = new_exit(stage, patch, moment, event)
    found.refutation = None if is_settled else decode_proof(record.get("proof", {}))
    if "bounds" in record:
        found.bounds = np.array(record["bounds"], float)
        found.proofs = _proofs(record, "proofs")
    return found


def decode_link(record: Record, target: Stage) -> Link:
    """Return that link into the stage."""
    shrunk = record.get("shrunk")
    surface = None
    if "surface" in record:
        surface = Surface(
            record["surface"], np.array(record["slide"], float), decode_proof(record.get("on_surface", {}))
        )
    return Link(
        axes=tuple(record["axes"]),
        shrunk=(shrunk["axis"], *shrunk["onto"]) if shrunk else None,
        fresh=tuple(record.get("fresh", ())),
        frame=np.array(record["frame"], float) if "frame" in record else None,
        inside=_proofs(record, "inside"),
        conditions=_proofs(record, "conditions"),
        calm=decode_proof(record.get("calm", {})),
        surface=surface,
        weights=np.array(record["weights"], float),
        target=target,
    )


def decode_proof(record: Record) -> Proof:
    """Return that proof. An empty record is a tree of one leaf."""
    return Proof(tuple(record.get("tree", Proof().tree)), tuple(map(tuple, record.get("sums", ()))))


def _proofs(record: Record, key: str) -> tuple[Proof, ...]:
    return tuple(map(decode_proof, record.get(key, ())))


def _tables(record: Record, key: str) -> dict[str, Array]:
    return {name: np.array(table, float) for name, table in record.get(key, {}).items()}


def _polynomials(record: Record, size: int) -> Array:
    polynomials = np.zeros((len(record.get("center", ())), size))
    polynomials[:, 0] = record.get("center", ())
    for row, multiples, unit in zip(polynomials, record.get("terms", ()), record.get("units", ()), strict=False):
        row[1 : 1 + len(multiples)] = np.array(multiples, float) * float(unit)
    return polynomials
