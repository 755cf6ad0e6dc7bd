"""Apply every rule to a certificate, and collect what is then known."""

import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from . import figures, initial, properties, rules, starts, tube, work
from .basis import basis_of
from .certificate import MAX_COEFFICIENTS, Cell, Chunk, Leg, Record, column, read_cell, read_leg
from .environment import confirm_arithmetic
from .errors import blaming_the_environment, located, require
from .expression import decimal
from .files import check_version, validate_certificate
from .flow import enclose
from .model import Model, Property
from .series import during
from .starts import Region
from .steps import Sets, Steps, read_sets
from .theorem import Findings, Piece, Theorem

Map = Callable[[Callable[[Chunk], Findings], list[Chunk]], Iterable[Findings]]


@dataclass(frozen=True)
class Obligation:
    """To be shown: the leg holds every solution that starts in the region, and they all have these properties."""

    place: str | None  # for messages
    cell: Cell
    region: Region
    leg: Leg
    proved: list[Property]


def verify(
    data: Any,
    expected: Model | None = None,
    jobs: int = 1,
    max_work: float = work.MAX_WORK,
    watch: Callable[[float], None] | None = None,
) -> Theorem:
    """The theorem that a parsed certificate proves.

    Raises Rejected if it proves none, is not about the `expected` model, or asks for over `max_work` seconds.
    Raises CannotCheck if this machine is at fault. `watch` is told what part of the chunks is done.
    """
    with checking(jobs) as run:
        validate_certificate(data)
        meter = work.Meter(max_work)
        verdicts = data["verdicts"]
        meter.charge(work.of_model(data["model"], sum(entry["verdict"] == "violated" for entry in verdicts.values())))
        check_version(data)
        model = Model(data["model"], data["states"])
        if expected is not None:
            check_model(model, expected)
        names = [claim.name for claim in model.properties]
        require(sorted(verdicts) == sorted(names), "property", "each needs one verdict")

        region = starts.initial_region(model, initial.check_frame(model.ball, data))
        cells = [read_cell(piece["cell"]) for piece in data["pieces"]]
        initial.check_cover(cells, [read_cell(cell) for cell in data.get("outside", [])], region)
        tubes = [tube_obligation(model, data, region, index) for index in range(len(cells))]
        violated = [claim for claim in model.properties if verdicts[claim.name]["verdict"] == "violated"]
        trajectories = [trajectory_obligation(model, claim, verdicts[claim.name]) for claim in violated]
        for task in tubes + trajectories:
            meter.charge(work.of_ends(model, task.region, task.leg))
            for chunk in task.leg.chunks:
                meter.charge(work.of_chunk(model, chunk, task.proved))
        for claim, task in zip(violated, trajectories, strict=True):
            meter.charge(work.of_chunk(model, last_step(task.leg), [claim]))

        if watch is not None:
            run = watched(run, sum(len(task.leg.chunks) for task in tubes + trajectories), watch)
        pieces = [check_leg(model, task, run) for task in tubes]
        for claim, task in zip(violated, trajectories, strict=True):
            check_violation(model, claim, verdicts[claim.name], task, run)
        points = {claim.name: task.region.origin.mid for claim, task in zip(violated, trajectories, strict=True)}
        return Theorem(model, region, pieces, verdicts, points, meter.total)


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


def watched(run: Map, chunks: int, watch: Callable[[float], None]) -> Map:
    done = count(1)

    def run_and_tell(check: Callable[[Chunk], Findings], some: list[Chunk]) -> Iterator[Findings]:
        for findings in run(check, some):
            watch(next(done) / chunks)
            yield findings

    return run_and_tell


def start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process to answer
    np.seterr(all="ignore")
    confirm_arithmetic()


def check_model(model: Model, expected: Model) -> None:
    stated = model.statement()
    for part, value in expected.statement().items():
        require(stated[part] == value, "model", f"the certificate and the model differ in their {part}")


def tube_obligation(model: Model, data: Record, region: Region, index: int) -> Obligation:
    place = f"piece {index}" if len(data["pieces"]) > 1 else None
    proved = [claim for claim in model.properties if data["verdicts"][claim.name]["verdict"] == "proved"]
    with located(place):
        return obligation(model, data["pieces"][index], region, proved, place)


def trajectory_obligation(model: Model, claim: Property, verdict: Record) -> Obligation:
    place = f"counterexample to {claim.name!r}"
    with located(place):
        return obligation(model, verdict["trajectory"], starts.check_start(model, verdict["start"]), [], place)


def obligation(model: Model, piece: Record, whole: Region, proved: list[Property], place: str | None) -> Obligation:
    cell = read_cell(piece["cell"])
    region = whole.restricted(cell)
    leg = read_leg(piece, model, region.dimension, region.ball)
    if region.formulas is not None:
        coefficients = len(region.formulas.nodes) * leg.chunks[0].shape.with_every_axis().size
        require(coefficients <= MAX_COEFFICIENTS, "format", f"the start needs over {MAX_COEFFICIENTS} coefficients")
    return Obligation(place, cell, region, leg, proved)


def check_leg(model: Model, task: Obligation, run: Map) -> Piece:
    """By induction over the segments: 'initial' is the start, and 'radius' hands each set on to the next."""
    leg = task.leg
    first_shape = leg.chunks[0].shape
    last_shape = leg.chunks[-1].shape
    with located(task.place):
        first = one_set(model, leg.segments[0].record, first_shape.size)
        last = one_set(model, leg.end, last_shape.size)
        rules.check_chain(leg, model.horizon)
        initial.check_initial(model, task.region, first_shape, first, leg.segments[0].times.low)
        findings = combined(list(run(partial(check_chunk, model, task.proved), leg.chunks)))
        rules.check_final_bounds(leg, basis_of(last_shape), last)
        for claim in task.proved:
            properties.check_window(claim, leg)
    (final_bounds,) = column([leg.end], "bounds", len(model.states), 2)
    from_the_start = leg.segments[0].times.low == model.horizon.first.high  # else ΠΛ is about other times too
    lyapunov = figures.lyapunov_bound(leg, first, last) if first_shape.size == 1 and from_the_start else np.nan
    return Piece(task.cell, leg, findings, final_bounds, lyapunov)


def check_chunk(model: Model, proved: list[Property], chunk: Chunk) -> Findings:
    steps = Steps(chunk, len(model.states))
    flow = enclose(model, steps)
    motion = during(flow.solutions[:, :-1])
    slack = {
        "exists": rules.check_exists(steps, flow),
        "stretch": rules.check_stretch(steps, flow),
        "radius": rules.check_radius(steps, flow),
        "tube": tube.check_tube(model, steps, motion),
        "bounds": rules.check_bounds(steps, motion),
    }
    margins = {claim.name: properties.check_property(claim, steps, flow) for claim in proved}
    return Findings(slack, margins, steps.bounds, figures.volume(steps.tube, len(model.equations)))


def check_violation(model: Model, claim: Property, verdict: Record, task: Obligation, run: Map) -> None:
    """The trajectory is a true solution, and breaks the property in its last segment."""
    check_leg(model, task, run)
    step = Steps(last_step(task.leg), len(model.states))
    with located(task.place):
        properties.check_counterexample(claim, decimal(verdict["time"]), step, enclose(model, step))


def last_step(leg: Leg) -> Chunk:
    last = leg.chunks[-1]
    return Chunk(last.segments[-1:], last.after, last.shape)


def one_set(model: Model, record: Record, size: int) -> Sets:
    return read_sets([record], column([record], "delta"), len(model.states), size)[0]


def combined(parts: list[Findings]) -> Findings:
    slack = {rule: min(part.slack[rule] for part in parts) for rule in parts[0].slack}
    margins = {name: min(part.margins[name] for part in parts) for name in parts[0].margins}
    bounds = np.concatenate([part.bounds for part in parts])
    return Findings(slack, margins, bounds, sum(part.volume for part in parts))
