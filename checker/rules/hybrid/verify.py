"""This applies every rule to a certificate that is a graph of stages, and to its counterexamples."""

from dataclasses import replace

from ...arithmetic.interval import Array
from ...cost.work import Meter
from ...errors import Place, Rejected, located, require
from ...format.certificate import Record
from ...problem.expression import decimal
from ...problem.model import Model, Property
from ...problem.scope import Real
from ...problem.starts import Region
from ...progress import with_progress
from ...theorem import Theorem
from ..ode.obligations import Map, Progress, claims_with
from . import clocks, cost, returns, vacuity, violations
from .automaton import Automaton, instants_of
from .events import Goal
from .graph import Graph, check_graph, chunks_in, read_graph
from .stage_runs import StageRuns


def verify_stages(model: Model, region: Region, data: Record, meter: Meter, run: Map, watch: Progress) -> Theorem:
    """The result is the theorem of a certificate with stages. All is read and priced before it is checked."""
    require(not model.scope.networks, "format", "a model with networks needs 'cells'")
    meter.charge(cost.of_automaton(model, data["model"], data, data.get("span")))
    main = read_graph(goal_of(Automaton(model, returns.read_frozen(model, data)), data), region, data)
    require(not any(claim.is_temporal for claim in main.goal.claims), "formula", "only zonotopes prove a formula")
    counterexamples = read_runs(model, data, claims_with(model, data, "violated"), meter)
    price(main, meter)
    if watch:
        graphs = [main, *counterexamples.values()]
        run = with_progress(run, sum(len(chunks_in(graph)) + len(graph.recasts) for graph in graphs), watch)

    findings, endings = check_graph(main, chunks_in(main), run)
    return Theorem(
        model=model,
        region=region,
        legs=[leg for own in main.legs for leg in own],
        findings=findings,
        verdicts=data["verdicts"],
        starts=check_runs(counterexamples, run),
        work=meter.total,
        pieces=[],
        runs=StageRuns(main.goal, findings.bounds, endings, counterexamples, main),
        is_empty=vacuity.starts_no_run(main),
    )


def read_runs(model: Model, data: Record, claims: list[Property], meter: Meter) -> dict[str, Graph]:
    """The result has the graph of the counterexample to each of those properties. They are read and priced."""
    automaton = Automaton(model)  # the frozen ranges are not proved of a counterexample
    graphs = {}
    for claim in claims:
        verdict = data["verdicts"][claim.name]
        is_graph = "stages" in verdict["run"] and not model.scope.networks
        require(is_graph, "format", "a counterexample has 'tracks' if there are networks, and only beside 'cells'")
        meter.charge(cost.of_automaton(model, data["model"], verdict["run"], verdict["time"]))
        with located(Place.of_counterexample(claim.name)):
            graphs[claim.name] = read_graph(
                *violations.read_violation(automaton, claim, verdict, meter), verdict["run"]
            )
        price(graphs[claim.name], meter)
    return graphs


def price(graph: Graph, meter: Meter) -> None:
    """This meters a graph. Its clocks are checked here, as the other rules are priced with them."""
    meter.charge(cost.of_clocks(graph))
    clocks.check_clocks(graph)
    cost.charge(meter, graph, chunks_in(graph))


def check_runs(graphs: dict[str, Graph], run: Map) -> dict[str, Array]:
    """Each of those graphs breaks its property. The result has their starts."""
    for name, graph in graphs.items():
        with located(Place.of_counterexample(name)):
            violations.check_violation(graph, check_graph(graph, chunks_in(graph), run))
    return {name: graph.region.origin.mid for name, graph in graphs.items()}


def goal_of(automaton: Automaton, data: Record) -> Goal:
    """The result is what the tube's graph must show.

    A graph that stops short proves no property whose window is not over by then. With `until`, none is eventual.
    """
    model = automaton.model
    require(("span" in data) == model.is_endless, "format", "'span' goes with a horizon that has no end")
    end = model.scope.real(data["span"]) if model.is_endless else model.horizon.last
    require(model.horizon.first.surely_at_most(end), "format", "'span' ends before the start time")
    instants = instants_of(model, end, [])
    proved = claims_with(model, data, "proved")
    until = None
    restart = None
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
    return Goal(automaton, instants, until, [up_to(end, claim) for claim in proved], restart=restart)


def up_to(end: Real, claim: Property) -> Property:
    """The result is the property with its window cut at the end, as no clock passes the last instant."""
    return replace(claim, window=claim.window._replace(last=end)) if end.high < claim.window.last.low else claim
