"""This estimates the time for a graph of stages, in seconds as in cost/work.py. No rule rests on it."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from ... import rules
from ...arithmetic.basis import Shape
from ...cost import work
from ...cost.work import CALL, ENTRY, LEG, VALUE, members, under
from ...format.certificate import Record
from ...problem.expression import decimal
from ...problem.model import Model, flattened
from ..kinks.cost import of_kinks
from . import vacuity
from .automaton import MAX_INSTANTS
from .constraints import PASSES, Constraint, Proof, all_of, read_proof, rows_in
from .events import CONDITIONS, EventMonitor
from .graph import Graph
from .guards import Guards
from .landing import read_shrunk
from .modes import ranges_of_constants
from .patches import KEPT_EXPANSIONS
from .stages import Exit, Link, Part, Stage, StageStep, followed

LITERAL = 0.3e-6  # looking at one sign in a formula
ITEM = 60e-6  # the schema's work on one value
FORM = 50e-6  # the exact value of one operation
PATCH_CALLS = 80
LINK_CALLS = 400
BOUND_CALLS = 20  # for one lower bound, apart from its tree
SHORT_BITS = 2000  # exact arithmetic on longer numbers takes quadratic time
UNSEEN = ("tree", "sums", "frame", "terms", "tracks")  # the schema does not look into these


class PatchSize(NamedTuple):
    """This is the size of the patches of one step."""

    states: int
    rows: int
    terms: int
    top: int  # the highest exponent
    deduction: float  # the time for the longest


def of_graphs(data: Any) -> float:
    """The result is the time for holding the stages against the schema, which has not seen the data yet."""
    graphs = [data, *(under(verdict, "run") for verdict in members(under(data, "verdicts")))]
    stages = [stage for graph in graphs for stage in members(under(graph, "stages"))]
    waiting = [under(graph, "starts") for graph in graphs]
    waiting += [value for stage in stages if isinstance(stage, dict) for key, value in stage.items() if key != "legs"]
    items = 0
    while waiting:
        items += 1
        value = waiting.pop()
        if isinstance(value, dict):
            waiting += [item for key, item in value.items() if key not in UNSEEN]
        else:
            waiting += members(value)
    return ITEM * items + sum(LEG + work.of_legs(stage) for stage in stages)


def of_automaton(model: Model, data: Record, graph: Record, end: str | None) -> float:
    """The result is the time for the instants up to that end, and for the tapes of each mode and field in use.

    Each text may use all definitions.
    """
    visits = [mode for stage in graph["stages"] for mode in stage["modes"] if mode in model.modes]
    fields = {(tuple(stage["modes"]), stage["pace"]) for stage in graph["stages"]}
    named = length(data.get("definitions", {}))
    equations = {name: named + length(mode.equations) for name, mode in model.modes.items()}
    characters = len(model.states) * sum(equations.get(mode, 0) for modes, _ in fields for mode in modes)

    conditions = {name: named + length(mode.invariant) for name, mode in model.modes.items()}
    sides = {name: inequalities(mode.invariant) for name, mode in model.modes.items()}  # each may walk a whole reset
    guards = [named + length(jump.when) for jump in model.jumps]
    for jump, guard in zip(model.jumps, guards, strict=True):
        if jump.when is not None:
            for name in filter(jump.leaves, model.modes):
                conditions[name] += guard
                sides[name] += inequalities(jump.when)
    resets = [length(jump.reset) for jump in model.jumps]
    constants = length(ranges_of_constants(model))
    for name, ranges in graph.get("frozen", {}).items():
        if name in model.modes:
            conditions[name] += length(ranges) + 2 * length(list(ranges)) + 20 * len(ranges)
            sides[name] += 2 * len(ranges)
    for mode in set(visits):
        characters += equations[mode] + conditions[mode] + constants
        for jump, guard, reset in zip(model.jumps, guards, resets, strict=True):
            if jump.leaves(mode) or jump.target == mode:
                characters += guard + reset + conditions[jump.target or mode]
                characters += sides[jump.target or mode] * (named + reset) // 2

    duration = max(Fraction(0), (model.horizon.high if end is None else decimal(end)) - model.horizon.low)
    periods = [jump.every for jump in model.jumps if jump.every]
    terms = len(model.horizon.first.form)  # each irrational instant has a form of its own
    instants = sum(min(duration // one.low, MAX_INSTANTS) * (1 + terms + len(one.form)) for one in periods)
    instants += sum(len(jump.at) for jump in model.jumps)
    return VALUE * (characters / 4 + instants) + 4 * LITERAL * len(model.jumps) * (len(model.modes) + len(visits))


def inequalities(text: str | None) -> int:
    """The result is the number of inequalities in a text."""
    return 0 if text is None else text.count("<") + text.count(">")


def length(texts: Any) -> int:
    """The result is the number of characters in nested lists and tables of texts."""
    return sum(map(len, flattened(texts)))


def of_clocks(graph: Graph) -> float:
    """The result is the time for the exact values in each stage that has clocks, and in each exit into one."""
    modes = [mode for stage in graph.stages if stage.clocks is not None for mode in stage.modes]
    for _, mode, _, exit_ in followed(graph.stage_steps):
        modes += [mode for link in exit_.links if link.target.clocks is not None]
    tapes = [graph.goal.automaton.guards(mode) for mode in modes]
    return sum((len(one.tape.nodes) + len(one.stays)) * (FORM + len(one.nodes) * LITERAL) for one in tapes)


def charge(meter: work.Meter, graph: Graph, chunks: list[list[StageStep]]) -> None:
    """This adds the time for all rules on the graph to the meter."""
    for start in graph.starts:
        meter.charge(of_start(graph, start))
    start_stages = vacuity.start_stages(graph)
    for stage in graph.stages:
        first = stage.first.shape
        rows = conditions_of(stage)
        size = PatchSize(len(graph.dynamics(stage).states), rows, first.size, first.top, of_deduction(rows, rows))
        meter.charge(PATCH_CALLS * CALL + work.of_tables(first, 0) / 4 + of_proof(stage.forward, size))
        if stage in start_stages:
            guards = graph.goal.automaton.guards(graph.goal.automaton.model.initial_mode)
            size = size._replace(rows=len(guards.nodes), deduction=of_constraint(guards.invariant))
            meter.charge(of_proof(Proof(vacuity.even_tree(stage.axes), []), size))
    for stage, link in graph.recasts:
        n = len(graph.dynamics(stage).states)
        rules.recast.cost.charge(meter, n, stage.axes, link)
    for chunk in chunks:
        charge_chunk(meter, graph, chunk)


def of_start(graph: Graph, start: Exit) -> float:
    """The result is the time for one cell of the initial set to land in its stages."""
    shape = graph.shape
    size = PatchSize(len(graph.goal.automaton.model.states) + 2, 0, shape.size, shape.top, 0.0)
    formulas = work.of_series(graph.region.formulas, shape, 1, 1) if graph.region.formulas else 0
    return formulas + 2 * work.of_tables(shape, 0) + of_part(start.part, shape, size) + of_outcome(start, size)


def charge_chunk(meter: work.Meter, graph: Graph, chunk: list[StageStep]) -> None:
    """This adds the time for the steps of one chunk, with their events and proofs, to the meter."""
    segments = [step.segment for step in chunk]
    guards = [graph.goal.automaton.guards(mode) for mode in chunk[0].stage.modes]
    smooth = [one.smooth for one in guards] + [claim.smooth for claim in graph.goal.claims]
    meter.charge(work.of_chunk(graph.dynamics(chunk[0].stage), segments) + of_resets(graph, chunk))
    meter.charge(sum(work.of_expansion(one.tape, segments) + of_kinks(one, segments) for one in smooth))

    deductions: dict[Stage, list[float]] = {}  # the time for each event
    for step in chunk:
        stage = step.stage
        if stage not in deductions:
            meter.charge(2 * sum(of_monitor(one, len(guards)) for one in guards))
            monitors = [EventMonitor(graph.goal, stage, mode) for mode in stage.modes]
            deductions[stage] = [
                of_constraint(constraint) for monitor in monitors for constraint in constraints_in(monitor)
            ]
        meter.charge(of_stage_step(graph, step, deductions[stage]))


def of_monitor(guards: Guards, modes: int) -> float:
    """The result is the time for listing the events of one mode."""
    constraint = [guards.escaping, guards.restless, guards.ranges, *(guard for _, guard in guards.arrivals)]
    constraint += [
        one
        for transition in guards.transitions.values()
        for one in (transition.trigger, transition.lands, transition.keeps)
    ]
    literals = sum(1 + len(list(rows_in(one))) for one in constraint)
    events = 3 + len(guards.transitions)
    return 4 * events * CALL + literals * (60 + 3 * events + modes) * LITERAL


def constraints_in(monitor: EventMonitor) -> Iterator[Constraint]:
    """This yields the constraint of a property, and that of each event with what a link to a calm stage adds."""
    yield monitor.flowing
    for event in (event for events in monitor.events.values() for event in events):
        yield all_of(event.constraint, event.restless)


def of_constraint(constraint: Constraint) -> float:
    """The result is the time for one deduction from that constraint."""
    rows = list(rows_in(constraint))
    return of_deduction(len(set(rows)), len(rows))


def of_deduction(rows: int, literals: int) -> float:
    """The result is the time for one deduction from that many signs of that many functions."""
    return 3 * PASSES * rows * literals * LITERAL


def of_resets(graph: Graph, chunk: list[StageStep]) -> float:
    """Each case of a reset has tapes of its own, which are expanded for the whole chunk. Only a few are kept."""
    uses = []
    for step in chunk:
        for (_, mode, event), exits in step.exits.items():
            for exit_ in exits:
                surfaces = [link.record.get("surface") for link in exit_.links]
                if exit_.part.sides or "bounds" in exit_.record or exit_.returns:
                    surfaces.append(None)
                uses += [(mode, event, exit_.part.sides, surface) for surface in surfaces]
    distinct = set(uses)
    segments = [step.segment for step in chunk]
    compiling = {}
    expanding = {}
    for mode in {mode for mode, *_ in distinct}:
        guards = graph.goal.automaton.guards(mode)
        compiling[mode] = len(guards.stays) * (len(guards.resets.tape.nodes) + len(guards.tape.nodes)) * VALUE / 8
        tapes = [guards.resets.tape, guards.resets.arguments, guards.smooth.tape]
        expanding[mode] = sum(work.of_expansion(tape, segments) for tape in tapes)
    are_kept = 2 * len(distinct) <= KEPT_EXPANSIONS
    expanded = distinct if are_kept else uses
    return sum(expanding[mode] for mode, *_ in expanded) + sum(compiling[mode] for mode, *_ in uses)


def conditions_of(stage: Stage) -> int:
    """The result is the number of the stage's conditions."""
    return len(stage.conditions["center"]) if stage.conditions else 0


def of_stage_step(graph: Graph, step: StageStep, deductions: list[float]) -> float:
    """The result is the time for each patch, and each proof on it."""
    stage = step.stage
    shape = step.segment.form.shape
    orders = step.segment.form.orders
    claims = graph.goal.claims
    exits = [exit_ for own in step.exits.values() for exit_ in own]
    sides = max((len(exit_.part.sides) for exit_ in exits), default=0)
    rows = CONDITIONS + conditions_of(stage) + sides
    rows += max(len(graph.goal.automaton.guards(mode).nodes) for mode in stage.modes)
    rows += max((len(claim.rough.outputs) for claim in claims), default=1)
    deduction = max(deductions) + of_deduction(sides, sides + rows)
    terms = shape.size * (orders.center + 1)
    size = PatchSize(len(graph.dynamics(stage).states), rows, terms, max(shape.top, orders.center), deduction)

    moments = len(list(step.moments))
    total = sum(deductions) + len(stage.modes) * moments * (of_patch(size) + len(claims) * (of_patch(size) + deduction))
    total += sum(of_proof(proof, size) for proof in step.proofs.values())
    if any(claim.is_eventual for claim in claims) and (pairs := pairs_of_inequalities(graph, stage)):
        total += 2 * of_patch(size) + pairs * (of_patch(size) + deduction + of_slopes(graph, stage))
    if step.ranges:
        bounding = sum(of_proof(read_proof(one), size) for one in step.ranges.get("proofs", []))
        total += len(stage.modes) * (2 * of_patch(size) + 2 * size.states * (BOUND_CALLS * CALL + deduction) + bounding)
    for meeting in step.meetings:
        proofs = of_proof(meeting.proof, size) + of_proof(meeting.timely, size)
        total += len(stage.modes) * (of_part(meeting.part, shape, size) + proofs)
    return total + sum(of_part(exit_.part, shape, size) + of_outcome(exit_, size) for exit_ in exits)


@lru_cache(maxsize=1)
def pairs_of_inequalities(graph: Graph, stage: Stage) -> int:
    """The result bounds the pairs of an inequality of an internal jump into a mode, and one of a jump out of it."""
    total = 0
    for mode in stage.modes if graph.goal.internal_jumps(stage) else ():
        guards = graph.goal.automaton.guards(mode)
        transitions = [
            transition
            for index, transition in guards.transitions.items()
            if graph.goal.automaton.is_internal(index, mode, stage.modes)
        ]
        departures = sum(len(list(rows_in(all_of(transition.guard, transition.lands)))) for transition in transitions)
        arrivals = sum(len(list(rows_in(guard))) for _, guard in guards.arrivals)
        total += departures * (departures + arrivals)
    return total


def of_slopes(graph: Graph, stage: Stage) -> float:
    """The result is the time for compiling the gradient of a row, and evaluating that and each mode's field."""
    return sum(len(graph.goal.automaton.guards(mode).tape.nodes) for mode in stage.modes) * 4 * VALUE


def of_patch(size: PatchSize) -> float:
    """The result is the time to enclose the constraint functions on one patch."""
    return PATCH_CALLS * CALL + 20 * (size.rows + size.states) * size.terms * ENTRY


def of_part(part: Part, shape: Shape, size: PatchSize) -> float:
    """The result is the time to make the patch of a part. A cell that halves an axis of the ball has new monomials."""
    tables = work.of_tables(shape, size.top) if any(axis in shape.ball for axis, _ in part.cell) else 0
    return of_patch(size) + of_halvings(part, size) + of_binomials(part.taus, size.top) + tables + size.deduction


def of_halvings(part: Part, size: PatchSize) -> float:
    """The result is the time to restrict a patch to the part's cell."""
    return len(part.cell) * (20 * CALL + 2 * (size.rows + size.states) * size.terms * size.top * ENTRY)


def of_binomials(numbers: Iterable[Fraction | float], top: int) -> float:
    """The result is the time for an exact table of the powers of those numbers, up to the exponent `top`."""
    bits = top * max(Fraction(number).denominator.bit_length() for number in numbers)
    return top**2 * VALUE * (1 + (bits / SHORT_BITS) ** 2)


def of_outcome(exit_: Exit, size: PatchSize) -> float:
    """The result is the time for what an exit claims: its proofs, its bounds and its links."""
    record = exit_.record
    total = sum(of_proof(read_proof(one), size) for one in [record.get("proof"), *record.get("proofs", [])])
    if exit_.returns:
        total += 2 * (of_patch(size) + 2 * of_halvings(exit_.part, size))
    if "bounds" in record:
        total += of_patch(size) + 2 * size.states * BOUND_CALLS * CALL
    return total + sum(of_link(link, size) + 2 * of_halvings(exit_.part, size) for link in exit_.links)


def of_link(link: Link, size: PatchSize) -> float:
    """The result is the time for the rule 'landing' on one link."""
    target, record = link
    shape = target.first.shape
    bounds = 2 * len(record.get("fresh", [])) + conditions_of(target)
    entries = (size.states + bounds) * (size.terms + shape.size)
    total = (LINK_CALLS + bounds * BOUND_CALLS) * CALL + entries * (20 + size.states) * ENTRY + 3 * size.deduction
    total += work.of_tables(shape, 0) / 4 + len(shape.grades) * shape.top * CALL + 8 * size.states**3 * work.FLOP
    if "shrunk" in record:
        _, offset, scale = read_shrunk(record)
        total += of_binomials([offset, scale], 2 * shape.top)
    proofs = [record[key] for key in ("calm", "on_surface") if key in record]
    proofs += record.get("inside", []) + record.get("conditions", [])
    return total + sum(of_proof(read_proof(one), size) for one in proofs)


def of_proof(proof: Proof, size: PatchSize) -> float:
    """The result is the time to replay one proof."""
    sums = len(proof.sums)
    leaves = (1 + len(proof.tree)) // 2
    summing = sums * (4 * CALL + size.rows * size.terms * ENTRY)
    deducing = leaves * (6 * CALL + size.deduction + (1 + sums) * size.rows * LITERAL)
    return (
        BOUND_CALLS * CALL
        + summing
        + deducing
        + work.of_tree(proof.tree, (2 * size.rows + sums) * size.terms, size.top)
    )
