"""Apply every rule to a certificate, and collect what is then known."""

import math
from collections.abc import Callable, Iterable
from concurrent import futures
from contextlib import nullcontext
from functools import cache, partial
from typing import Any

import numpy as np

from . import rules, safety
from .certificate import Sets, Slack, Steps, chunks, column
from .errors import Rejected, failing_as, require
from .expression import decimal
from .files import parse_model, read_bytes, validate_certificate
from .flow import during, enclose, widened
from .interval import Interval
from .model import Model, Property
from .polynomial import POINT, Basis
from .theorem import Piece, Theorem

Map = Callable[..., Iterable[Any]]


@np.errstate(all="ignore")
def check_chunk(model: Model, proved: list[Property], records: list[Any], first: int, basis: Basis) -> Any:
    """Returns the tightest segment of each rule and property, and the sum of the volumes."""
    steps, n = Steps(records, first, basis, len(model.states)), len(model.equations)
    flow = enclose(model, steps)
    motion = during(widened(flow.path, flow.error)[:, :-1])
    slack: dict[str, Slack] = {"exists": rules.check_exists(steps, flow), "stretch": rules.check_stretch(steps, flow)}
    slack |= {"radius": rules.check_radius(steps, flow), "tube": rules.check_tube(model, steps, motion)}
    slack |= {"bounds": rules.check_bounds(steps, motion)}
    slack |= {f"property {claim.name}": safety.check_property(claim, steps, flow) for claim in proved}
    shadows = steps.tube.shape.mid[:, :n].swapaxes(1, 2)  # parameters left out
    sides = np.diagonal(np.linalg.qr(shadows, "r"), 0, 1, 2)
    return slack, float(abs(sides).prod(1).sum()) * math.pi ** (n / 2) / math.gamma(n / 2 + 1)


def check_piece(model: Model, data: dict[str, Any], region: safety.Region, proved: list[Property], run: Map) -> Piece:
    """Every solution that starts in the piece's cell stays in its tube, and has the proved properties."""
    (origin, axes, ball), segments, n = region, data["segments"], len(model.states)
    cell, records = safety.cell_of(data["cell"], region), [*segments, data["end"]]
    require(len(data["grades"]) == len(cell.rad), "format", "'grades' needs an entry for each axis of the initial set")
    ball = [axis for axis in ball if cell.rad[axis] == 1]  # an axis that was divided is an interval from then on
    times = [(decimal(segment["t0"]), decimal(segment["t1"])) for segment in segments]
    parts, bases = zip(
        *chunks(segments, model, cache(partial(Basis, data["grades"], data["linear"], ball))), strict=True
    )
    first, last = (Sets([records[i]], column([records[i]], "delta"), n, bases[i].size)[0] for i in (0, -1))
    rules.check_chain(times, model.horizon)
    rules.check_initial(origin + (axes * Interval(cell.mid)).sum(), axes * Interval(cell.rad), bases[0], first)
    check = partial(check_chunk, model, proved)
    results = list(run(check, [records[part] for part in parts], [part.start for part in parts], bases))
    final = rules.check_final_bounds(data["end"], bases[-1], last)
    for claim in proved:
        require(claim.window[1] <= times[-1][1], "property", f"the tube ends before the window of {claim.name!r} does")
    exponent = rules.lyapunov_bound(segments, first, last, times) if bases[0].size == 1 else np.nan
    slack, volume = {k: min(found[k] for found, _ in results) for k in results[0][0]}, sum(v for _, v in results)
    return Piece(data["cell"], times, column(segments, "bounds", n, 2), final, volume, exponent, slack)


def read_model(path: str) -> Model:
    try:
        return Model(parse_model(read_bytes(path)))
    except Exception as error:
        raise Rejected("input", f"--model {path} is no TOML model: {getattr(error, 'message', error)}") from None


def prove(data: Any, expected: Model | None, run: Map) -> Theorem:
    validate_certificate(data)
    model, verdicts, pieces = Model(data["model"], data["states"]), data["verdicts"], []
    for part, value in (expected.statement() if expected else {}).items():
        require(model.statement()[part] == value, "model", f"the certificate and the model differ in their {part}")
    require(sorted(verdicts) == sorted(p.name for p in model.properties), "property", "each one needs one verdict")
    proved = [claim for claim in model.properties if verdicts[claim.name]["verdict"] == "proved"]
    region = safety.check_frame(model, data)
    safety.check_cover([piece["cell"] for piece in data["pieces"]], data.get("outside", []), region)
    for index, piece in enumerate(data["pieces"]):
        with failing_as("format", "ill-formed", *[f"piece {index}"] * (len(data["pieces"]) > 1)):
            pieces.append(check_piece(model, piece, region, proved, run))
    for claim in (claim for claim in model.properties if verdicts[claim.name]["verdict"] == "violated"):
        with failing_as("format", "ill-formed", f"counterexample to {claim.name!r}"):
            verdict, tube = verdicts[claim.name], verdicts[claim.name]["trajectory"]
            count = len(check_piece(model, tube, safety.check_start(model, verdict["start"]), [], run).times)
            step = Steps([tube["segments"][-1], tube["end"]], count - 1, POINT, len(model.states))
            safety.check_counterexample(claim, decimal(verdict["time"]), step, enclose(model, step))
    return Theorem(model, pieces, verdicts)


@np.errstate(all="ignore")
def verify(data: Any, expected: Model | None = None, jobs: int = 1) -> Theorem:
    """The theorem that a parsed certificate proves. Raises Rejected if it proves none, or is about another model."""
    with failing_as("format", "ill-formed"), futures.ProcessPoolExecutor(jobs) if jobs > 1 else nullcontext() as pool:
        return prove(data, expected, pool.map if pool else map)
