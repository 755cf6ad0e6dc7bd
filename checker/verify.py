"""Apply every rule to a certificate, and collect what is then known."""

import signal
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from . import (
    clocks,
    figures,
    graph_work,
    initial,
    properties,
    recast,
    response,
    returns,
    routes,
    rules,
    starts,
    vacuity,
    violations,
    work,
)
from .automaton import Automaton, instants_of
from .basis import basis_of
from .certificate import Chunk, Leg, Record, column, read_cell
from .environment import confirm_arithmetic
from .errors import Place, Rejected, blaming_the_environment, located, require
from .events import Aim
from .expression import decimal
from .files import check_version, validate_certificate
from .graph import check_graph, chunks_in, read_graph
from .interval import Array
from .model import Model, Property
from .obligations import Obligation, charge, response_obligation, trajectory_obligation, tube_obligation
from .scope import Real
from .segments import Findings, Map, check_steps, combined, flow_of
from .staged import StagedTheorem
from .starts import Region
from .steps import Steps, read_terminal
from .theorem import Piece, Theorem

Watcher = Callable[[float], None] | None


def verify(
    data: Any,
    expected: Model | None = None,
    jobs: int = 1,
    max_work: float = work.MAX_WORK,
    watch: Watcher = None,
) -> Theorem:
    """The theorem that a parsed certificate proves.

    Raises Rejected if it proves none, is not about the `expected` model, or asks for over `max_work` seconds.
    Raises CannotCheck if this machine is at fault. `watch` is told what part of the chunks and links is done.
    """
    with checking(jobs) as run:
        meter = work.Meter(max_work)
        meter.charge(work.of_legs(data) + work.of_signals(data) + graph_work.of_schema(data))
        validate_certificate(data)
        verdicts = data["verdicts"]
        meter.charge(work.of_model(data["model"], sum(entry["verdict"] == "violated" for entry in verdicts.values())))
        check_version(data)
        model = Model(data["model"], data["states"], data["version"])
        if expected is not None:
            check_model(model, expected)
        names = [claim.name for claim in model.properties]
        require(sorted(verdicts) == sorted(names), "property", "each needs one verdict")
        region = starts.initial_region(model, initial.check_frame(model.ball, data))
        require(model.is_staged == ("stages" in data), "format", "modes, jumps, 'eventually' and inf go with 'stages'")
        evidence = "run" if model.is_staged else "trajectory"
        for claim in claims_with(model, data, "violated"):
            require(evidence in verdicts[claim.name], "format", f"a counterexample needs a {evidence!r}")
        return (verify_stages if model.is_staged else verify_routes)(model, region, data, meter, run, watch)


def claims_with(model: Model, data: Record, verdict: str) -> list[Property]:
    return [claim for claim in model.properties if data["verdicts"][claim.name]["verdict"] == verdict]


def verify_routes(model: Model, region: Region, data: Record, meter: work.Meter, run: Map, watch: Watcher) -> Theorem:
    verdicts = data["verdicts"]
    violated = claims_with(model, data, "violated")
    main = tube_obligation(model, data, region, claims_with(model, data, "proved"))
    routes.check_cover(main.routes, main.first_legs, [read_cell(cell) for cell in data.get("outside", [])], region)
    trajectories = [trajectory_obligation(model, claim, verdicts[claim.name]) for claim in violated]
    impulses = response_obligation(model, data["response"]) if "response" in data else None
    tasks = [main, *trajectories, *([impulses] * 2 if impulses else [])]  # the responses are enclosed twice
    for task in tasks:
        charge(meter, model, task)
    for claim, task in zip(violated, trajectories, strict=True):
        meter.charge(work.of_chunk(model, task.last_step) + work.of_properties(model, task.last_step, [claim]))
    run = watched(run, sum(len(task.chunks) + len(task.links) for task in tasks), watch)

    effects = check_effects(model, impulses, main, run) if impulses else None
    findings = check_legs(model, main, run)
    for claim, task in zip(violated, trajectories, strict=True):
        check_violation(model, claim, verdicts[claim.name], task, run)
    pieces = [piece_of(model, route) for route in main.routes]
    points = {claim.name: task.region.origin.mid for claim, task in zip(violated, trajectories, strict=True)}
    return Theorem(model, region, main.legs, pieces, findings, verdicts, points, meter.total, response=effects)


def verify_stages(model: Model, region: Region, data: Record, meter: work.Meter, run: Map, watch: Watcher) -> Theorem:
    verdicts = data["verdicts"]
    violated = claims_with(model, data, "violated")
    meter.charge(graph_work.of_automaton(model, data["model"], data, data.get("span")))
    for verdict in (verdicts[claim.name] for claim in violated):
        meter.charge(graph_work.of_automaton(model, data["model"], verdict["run"], verdict["time"]))
    main = read_graph(aim_of(Automaton(model, returns.read_frozen(model, data)), data), region, data)
    automaton = Automaton(model)  # the frozen ranges are not proved of a counterexample
    runs = {}
    for claim in violated:
        with located(Place.of_counterexample(claim.name)):
            runs[claim.name] = violations.read_violation(automaton, claim, verdicts[claim.name])
    graphs = [main, *runs.values()]
    chunks = [chunks_in(graph) for graph in graphs]
    for graph, own in zip(graphs, chunks, strict=True):
        meter.charge(graph_work.of_clocks(graph))
        clocks.check_clocks(graph)
        graph_work.charge(meter, graph, own)
    run = watched(run, sum(map(len, chunks)) + sum(len(graph.recasts) for graph in graphs), watch)

    findings, endings = check_graph(main, chunks[0], run)
    for (name, graph), own in zip(runs.items(), chunks[1:], strict=True):
        with located(Place.of_counterexample(name)):
            violations.check_violation(graph, check_graph(graph, own, run))
    legs = [leg for own in main.legs for leg in own]
    points = {name: graph.region.origin.mid for name, graph in runs.items()}
    is_empty = vacuity.starts_no_run(main)
    return StagedTheorem(
        model, region, legs, [], findings, verdicts, points, meter.total, main, endings, runs, is_empty=is_empty
    )


def aim_of(automaton: Automaton, data: Record) -> Aim:
    """A graph that stops short proves no property whose window is not over by then. With `until`, none is eventual."""
    model = automaton.model
    require(("span" in data) == model.is_endless, "format", "'span' goes with a horizon that has no end")
    end = model.scope.real(data["span"]) if model.is_endless else model.horizon.last
    require(model.horizon.first.surely_at_most(end), "format", "'span' ends before the start time")
    instants = instants_of(model, end, [])
    proved = claims_with(model, data, "proved")
    until = restart = None
    if "until" in data:
        until = decimal(data["until"])
        require(model.horizon.first.high <= until < end.low, "chain", "'until' is outside the horizon")
        early = [claim for claim in proved if claim.is_eventual or claim.window.high > until]
    elif "restart" in data:
        restart = returns.read_restart(model, instants, decimal(data["restart"]))
        proved = [returns.after_returns(model, claim, restart) for claim in proved]
        early = []
    else:
        early = [claim for claim in proved if not (claim.is_eventual or claim.window.last.surely_at_most(end))]
    if early:
        raise Rejected("property", f"the tube ends too early for {early[0].name!r}").within(
            Place(property=early[0].name)
        )
    return Aim(automaton, instants, until, [up_to(end, claim) for claim in proved], restart=restart)


def up_to(end: Real, claim: Property) -> Property:
    """No clock passes the last instant."""
    return replace(claim, window=claim.window._replace(last=end)) if end.high < claim.window.last.low else claim


@contextmanager
def checking(jobs: int = 1) -> Iterator[Map]:
    """The conditions under which rules are applied, and a `map` that uses that many processes."""
    with blaming_the_environment(), np.errstate(all="ignore"):
        confirm_arithmetic()
        if jobs == 1:
            yield map
            return
        pool = futures.ProcessPoolExecutor(jobs, initializer=start_worker)
        try:
            yield pool.map
        finally:
            pool.shutdown(cancel_futures=True)


def watched(run: Map, items: int, watch: Watcher) -> Map:
    if watch is None:
        return run
    done = count(1)

    def run_and_tell(check: Callable[[Any], Any], some: list[Any]) -> Iterator[Any]:
        for result in run(check, some):
            watch(next(done) / items)
            yield result

    return run_and_tell


def start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process to answer
    np.seterr(all="ignore")
    confirm_arithmetic()


def check_model(model: Model, expected: Model) -> None:
    stated = model.statement()
    for part, value in expected.statement().items():
        require(stated[part] == value, "model", f"the certificate and the model differ in their {part}")


def check_legs(model: Model, task: Obligation, run: Map) -> Findings:
    """By induction along each route: 'initial' is the start, and 'radius' and 'recast' hand each set on to the next."""
    n = len(model.states)
    with located(task.place):
        routes.check_chain(task.legs, task.routes, model.horizon)
        for leg in task.first_legs:
            check_first_leg(model, task, leg)
        findings = combined(list(run(partial(check_chunk, model, task.proved), task.chunks)), task.chunks)
        list(run(partial(recast.check_recast, n, task.region.dimension), task.links))
        for leg in task.bounded_legs:
            with located(leg.place):
                rules.check_final_bounds(leg, basis_of(leg.last.shape), read_terminal(leg.last, n))
        for leg in task.last_legs:
            with located(leg.place):
                for claim in task.proved:
                    with located(Place(property=claim.name)):
                        properties.check_window(claim, leg)
    return findings


def check_first_leg(model: Model, task: Obligation, leg: Leg) -> None:
    with located(leg.place):
        first = read_terminal(leg.first, len(model.states))
        region = task.region.restricted(leg.cell)
        initial.check_initial(model, region, leg.first.shape, first, leg.first.time, leg.first.is_boxed)


def check_chunk(model: Model, proved: list[Property], chunk: Chunk) -> Findings:
    steps = Steps(chunk, len(model.states))
    flow = flow_of(model, steps)
    slack = check_steps(model, steps, flow)
    margins = {}
    for claim in proved:
        with located(Place(property=claim.name)):
            margins[claim.name] = properties.check_property(claim, steps, flow)
    return Findings(slack, margins, steps.bounds, figures.volumes(steps, len(model.equations)))


def check_effects(model: Model, impulses: Obligation, main: Obligation, run: Map) -> response.Response:
    """That leg holds the impulse responses, and each segment of the tube allows for their integral."""
    check_legs(model, impulses, run)
    numbers = [segment.number for chunk in impulses.chunks for segment in chunk]
    parts = np.concatenate(list(run(partial(integrate_chunk, model), impulses.chunks)))
    effects = response.accumulated(impulses.legs[0], parts[np.argsort(numbers)])
    for leg in main.legs:
        response.check_response(effects, leg)
    return effects


def integrate_chunk(model: Model, chunk: Chunk) -> Array:
    steps = Steps(chunk, len(model.states))
    return response.integrals(steps, flow_of(model, steps))


def check_violation(model: Model, claim: Property, verdict: Record, task: Obligation, run: Map) -> None:
    """The trajectory is a true solution, and breaks the property in its last segment."""
    check_legs(model, task, run)
    step = Steps(task.last_step, len(model.states))
    with located(task.place):
        properties.check_counterexample(claim, decimal(verdict["time"]), step, flow_of(model, step))


def piece_of(model: Model, route: routes.Route) -> Piece:
    """ΠΛ bounds the flow's gradient only on a single leg with a point as centre, from the very start time.

    A forced field has no one flow.
    """
    n = len(model.states)
    leg = route.legs[-1]
    (final_bounds,) = column([leg.end], "bounds", n, 2)
    lyapunov = np.nan
    is_one_ball = len(route.legs) == 1 and leg.first.shape.size == 1 and not leg.first.is_boxed
    if is_one_ball and leg.first.time == model.horizon.first.high and not model.is_forced:
        lyapunov = figures.lyapunov_bound(leg, read_terminal(leg.first, n), read_terminal(leg.last, n))
    return Piece(route.cell, route.legs, final_bounds, lyapunov)
