"""This applies every rule to a certificate, and collects what is then known."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from . import rules
from .arithmetic.environment import confirm_arithmetic
from .arithmetic.interval import Array
from .cost import work
from .errors import Place, blaming_the_environment, located, require
from .format.certificate import Chunk, Record, read_cell
from .format.files import check_version, validate_certificate
from .format.steps import Steps
from .problem.expression import decimal
from .problem.model import Model, Property
from .problem.starts import Region, initial_region
from .report import figures
from .rules.ode import initial, obligations, properties, routes, step
from .rules.ode.obligations import Findings, Map, Obligation, Progress, claims_with, combined
from .rules.ode.step import flow_of
from .theorem import Theorem


def verify(
    data: Any,
    expected: Model | None = None,
    jobs: int = 1,
    max_work: float = work.MAX_WORK,
    watch: Progress = None,
) -> Theorem:
    """The result is the theorem that a parsed certificate proves.

    This raises Rejected if it proves none, is not about the `expected` model, or asks for over `max_work` seconds. It
    raises CannotCheck if this machine is at fault, or lacks a folder of rules. It uses `jobs` processes, and tells
    `watch` what part of the chunks and recasts is done.
    """
    with checking(jobs) as run:
        meter = work.Meter(max_work)
        meter.charge(work.of_schema(data))
        validate_certificate(data)
        verdicts = data["verdicts"]
        meter.charge(work.of_model(data["model"], sum(entry["verdict"] == "violated" for entry in verdicts.values())))
        check_version(data)
        model = Model(data["model"], data["states"], data["version"])
        if expected is not None:
            from .problem.statement import check_model

            check_model(model, expected)
        names = [claim.name for claim in model.properties]
        require(sorted(verdicts) == sorted(names), "property", "each needs one verdict")
        region = initial_region(model, initial.check_frame(model.ball, data))
        evidence = "run" if model.is_staged else "trajectory"
        for claim in claims_with(model, data, "violated"):
            has_tracks = "cells" in data and "tracks" in verdicts[claim.name].get("run", {})
            require(has_tracks or evidence in verdicts[claim.name], "format", f"a counterexample needs a {evidence!r}")
        if "cells" in data:
            return rules.zonotope.verify.verify_cells(model, region, data, meter, run, watch)
        require(model.is_staged == ("stages" in data), "format", "modes, jumps, 'eventually' and inf go with 'stages'")
        verify_rest = rules.hybrid.verify.verify_stages if model.is_staged else verify_routes
        return verify_rest(model, region, data, meter, run, watch)


def verify_routes(model: Model, region: Region, data: Record, meter: work.Meter, run: Map, watch: Progress) -> Theorem:
    """The result is the theorem of a certificate with pieces and legs. All is read and priced before it is checked."""
    verdicts = data["verdicts"]
    main = obligations.tube_obligation(model, data, region, claims_with(model, data, "proved"))
    routes.check_cover(main.routes, main.first_legs, [read_cell(cell) for cell in data.get("outside", [])], region)
    trajectories = violations_of(model, data, meter)
    tasks = [main]
    if "response" in data:
        responses = rules.inputs.response.response_obligation(model, data["response"])
        tasks += [responses, responses]  # they are enclosed twice: to be checked, and to be integrated
    for task in tasks:
        obligations.charge(meter, model, task)
    if watch:
        from .progress import with_progress

        run = with_progress(run, sum(len(task.chunks) + len(task.links) for task in [*tasks, *trajectories]), watch)

    effects = None
    if "response" in data:
        check_legs(model, responses, run)
        effects = rules.inputs.response.check_effects(model, responses, main, run)
    findings = check_legs(model, main, run)
    starts = check_violations(model, data, trajectories, run)
    bound = figures.lyapunov_bound(model, main.routes)
    return Theorem(model, region, main.legs, findings, verdicts, starts, meter.total, main.routes, bound, effects)


def violations_of(model: Model, data: Record, meter: work.Meter) -> list[Obligation]:
    """The result has the trajectory of each violated property. They are read and priced."""
    tasks = []
    for claim in claims_with(model, data, "violated"):
        tasks.append(task := obligations.trajectory_obligation(model, claim, data["verdicts"][claim.name]))
        obligations.charge(meter, model, task)
        meter.charge(work.of_chunk(model, task.last_step) + work.of_properties(model, task.last_step, [claim]))
    return tasks


def check_violations(model: Model, data: Record, tasks: list[Obligation], run: Map) -> dict[str, Array]:
    """Each of those trajectories breaks its property. The result has their starts, by the name of that."""
    starts = {}
    for claim, task in zip(claims_with(model, data, "violated"), tasks, strict=True):
        check_violation(model, claim, data["verdicts"][claim.name], task, run)
        starts[claim.name] = task.region.origin.mid
    return starts


@contextmanager
def checking(jobs: int = 1) -> Iterator[Map]:
    """The block runs under the conditions that the rules assume, and gets a `map` that uses that many processes."""
    with blaming_the_environment(), np.errstate(all="ignore"):
        confirm_arithmetic()
        if jobs == 1:
            yield map
            return
        from .workers import map_in_processes

        with map_in_processes(jobs, start_worker) as run:
            yield run


def start_worker() -> None:
    """This puts a worker process under the same conditions."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process to answer
    np.seterr(all="ignore")
    confirm_arithmetic()


def check_legs(model: Model, task: Obligation, run: Map) -> Findings:
    """This is the induction along each route: 'initial' starts it, and 'radius' and 'recast' hand each set on."""
    n = len(model.states)
    with located(task.place):
        routes.check_chain(task.legs, task.routes, model.horizon)
        for leg in task.first_legs:
            with located(leg.place):
                initial.check_initial(model, task.region.restricted(leg.cell), leg.first)
        findings = combined(list(run(partial(check_chunk, model, task.proved), task.chunks)), task.chunks)
        if task.links:
            list(run(partial(rules.recast.links.check_recast, n, task.region.dimension), task.links))
        for leg in task.bounded_legs:
            with located(leg.place):
                step.check_final_bounds(leg, n)
        for leg in task.last_legs:
            for claim in task.proved:
                with located(leg.place._replace(property=claim.name)):
                    properties.check_window(claim, leg)
    return findings


def check_chunk(model: Model, proved: list[Property], chunk: Chunk) -> Findings:
    """This applies the rules for segments, and for the proved properties, to one chunk."""
    steps = Steps(chunk, len(model.states))
    flow = flow_of(model, steps)
    slack = step.check_steps(model, steps, flow)
    margins = {}
    for claim in proved:
        with located(Place(property=claim.name)):
            margins[claim.name] = properties.check_property(claim, steps, flow)
    return Findings(slack, margins, steps.bounds, figures.volumes(steps, len(model.equations)))


def check_violation(model: Model, claim: Property, verdict: Record, task: Obligation, run: Map) -> None:
    """The trajectory is a true solution, and breaks the property in its last segment."""
    check_legs(model, task, run)
    last = Steps(task.last_step, len(model.states))
    with located(task.place):
        properties.check_counterexample(claim, decimal(verdict["time"]), last, flow_of(model, last))
