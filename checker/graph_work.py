"""The estimate of the time for a graph of stages, in the units of `work.py`. No rule rests on it."""

from typing import Any

from . import recast, work
from .facts import Proof, read_proof
from .graph import Graph
from .model import Model, flattened
from .stages import Passage
from .work import CALL, ENTRY, LEG, VALUE, members, under

LITERAL = 1e-6  # looking at one sign in a formula
ITEM = 60e-6  # the schema's work on one value
PATCH_CALLS, LINK_CALLS = 80, 400
MOST_HALVINGS = 200


def of_schema(data: Any) -> float:
    """Holding the stages against the schema, which has not seen the data yet."""
    graphs = [data, *(under(verdict, "run") for verdict in members(under(data, "verdicts")))]
    stages = [stage for graph in graphs for stage in members(under(graph, "stages"))]
    waiting = [under(graph, "starts") for graph in graphs]
    waiting += [value for stage in stages if isinstance(stage, dict) for key, value in stage.items() if key != "legs"]
    items = 0
    while waiting:
        items += 1
        value = waiting.pop()
        if isinstance(value, dict):
            waiting += [item for key, item in value.items() if key not in ("tree", "sums", "frame", "terms")]
        else:
            waiting += members(value)
    return ITEM * items + sum(LEG + work.of_legs(stage) for stage in stages)


def of_automaton(model: Model, data: dict[str, Any], graph: dict[str, Any]) -> float:
    """The instants, and the tapes of each mode and field that the stages name. Each may parse all of the model."""
    modes = {mode for stage in graph["stages"] for mode in stage["modes"]} & model.modes.keys()
    fields = {(tuple(stage["modes"]), stage["pace"]) for stage in graph["stages"]}
    named = size(data.get("definitions", {})) + size(data.get("dynamics", {}))
    own = {
        name: named + size(list(mode.equations.values())) + size(mode.invariant) for name, mode in model.modes.items()
    }
    guards = {name: sum(size(jump.when) for jump in model.jumps if jump.leaves(name)) for name in model.modes}
    characters = sum(own.get(mode, 0) for names, _ in fields for mode in names) * len(model.states)
    for mode in modes:
        ways = [jump for jump in model.jumps if jump.leaves(mode) or jump.target == mode]
        characters += sum(own[jump.target or mode] + guards[jump.target or mode] + size(jump.reset) for jump in ways)
    duration = model.horizon.high - model.horizon.low
    instants = sum(min(float(duration / jump.every.low), 1e5) if jump.every else len(jump.at) for jump in model.jumps)
    return VALUE * (characters / 4 + instants) + LITERAL * len(model.modes) * len(model.jumps)


def size(value: Any) -> int:
    return sum(map(len, flattened(value)))


def charge(meter: work.Meter, graph: Graph, chunks: list[list[Passage]]) -> None:
    starts = sum(len(start.links) for start in graph.starts)
    formulas = work.of_series(graph.region.formulas, graph.shape, 1, 1) if graph.region.formulas else 0
    meter.charge(starts * (LINK_CALLS * CALL + formulas + work.of_tables(graph.shape, 0) * (1 + MOST_HALVINGS / 10)))
    for stage in graph.stages:
        first = stage.first.shape
        meter.charge(
            PATCH_CALLS * CALL + of_proof(stage.forward, first.size, first.top, conditions_of(stage.conditions))
        )
    for stage, link in graph.recasts:
        n = len(graph.dynamics(stage).states)
        recast.require_limits(link, n, stage.axes)
        meter.charge(work.of_link(n, stage.axes, *link))
    for chunk in chunks:
        segments = [passage.segment for passage in chunk]
        stage = chunk[0].stage
        smooth = [graph.aim.automaton.guards(mode).smooth for mode in stage.modes]
        smooth += [claim.smooth for claim in graph.aim.claims]
        cases = {
            (mode, name, one.part.sides) for p in chunk for (_, mode, name), exits in p.exits.items() for one in exits
        }
        whole = max((graph.aim.automaton.guards(mode).tape for mode in stage.modes), key=lambda tape: len(tape.nodes))
        of_resets = (
            len(cases)
            * len(whole.nodes)
            * (CALL * segments[0].form.orders.center + len(chunk) * segments[0].form.shape.pairs * ENTRY)
        )
        meter.charge(work.of_chunk(graph.dynamics(stage), segments) + of_resets)
        meter.charge(sum(work.of_expansion(one.tape, segments) + work.of_kinks(one, segments) for one in smooth))
        meter.charge(sum(of_passage(graph, passage) for passage in chunk))


def conditions_of(record: dict[str, Any] | None) -> int:
    return len(record["center"]) if record else 0


def of_passage(graph: Graph, passage: Passage) -> float:
    """Each patch, and each proof on it."""
    shape, _, orders, _ = passage.segment.form
    terms = shape.size * (orders.center + 1)
    top = max(shape.top, orders.center)
    n = len(graph.dynamics(passage.stage).states)
    guards = [graph.aim.automaton.guards(mode) for mode in passage.stage.modes]
    rows = 4 + conditions_of(passage.stage.conditions) + max(len(one.nodes) for one in guards)
    patch = PATCH_CALLS * CALL + 20 * (rows + n) * terms * ENTRY
    events = sum(3 + len(one.ways) for one in guards)
    total = (1 + len(graph.aim.claims)) * len(guards) * patch + events * rows * LITERAL * 10
    proofs = [*passage.proofs.values(), *(proof for one in passage.meetings for proof in (one.proof, one.timely))]
    cells = [one.part.cell for one in passage.meetings]
    for way_out in (one for exits in passage.exits.values() for one in exits):
        cells.append(way_out.part.cell)
        proofs += proofs_in(way_out.record)
        total += orders.center**2 * VALUE + (2 * n * 20 * CALL if "bounds" in way_out.record else 0)
        for target, _ in way_out.links:
            entries = (n + conditions_of(target.conditions)) * (terms + target.first.shape.size)
            total += LINK_CALLS * CALL + entries * (20 + n) * ENTRY + work.of_tables(target.first.shape, 0) / 4
    total += sum(patch * (1 + len(cell) * top / 10) for cell in cells) * len(guards)
    objectives = max((len(claim.rough.outputs) for claim in graph.aim.claims), default=1)
    return total + sum(of_proof(proof, terms, top, rows + objectives) for proof in proofs)


def proofs_in(record: dict[str, Any]) -> list[Proof]:
    links = record.get("links", [])
    single = [table.get(key) for table in (record, *links) for key in ("proof", "calm", "on_surface")]
    listed = [
        one for table in (record, *links) for key in ("proofs", "inside", "conditions") for one in table.get(key, [])
    ]
    return [read_proof(one) for one in single + listed if one is not None]


def of_proof(proof: Proof, terms: int, top: int, rows: int) -> float:
    sums = len(proof.sums) if isinstance(proof.sums, list) else 0
    deduction = len(proof.tree) * (3 * CALL + rows * (sums + 3 * rows) * LITERAL)
    return work.of_tree(proof.tree, (2 * rows + sums) * terms, top) + (20 + 4 * sums) * CALL + deduction
