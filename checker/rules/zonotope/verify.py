"""This applies every rule to a certificate of the method 'zonotope', and to its counterexamples."""

from itertools import pairwise
from math import ceil

import numpy as np

from ...cost.work import Meter
from ...errors import require
from ...format.certificate import Record, read_cell
from ...format.steps import Slack
from ...problem.model import Model
from ...problem.starts import Region
from ...progress import with_progress
from ...theorem import Theorem
from ...verify import check_violations, violations_of
from ..hybrid import cost
from ..hybrid.automaton import Automaton
from ..hybrid.verify import check_runs, goal_of, read_runs
from ..ode.obligations import Findings, Map, Progress, claims_with
from ..ode.routes import are_leaves
from . import returns
from .moves import Origin
from .replay import Replay, Report, replayed
from .runs import ZonotopeRuns
from .violations import check_tracks

CELLS_AT_ONCE = 96
CELLS_WORTH_SHARING = 8  # among processes


def verify_cells(model: Model, region: Region, data: Record, meter: Meter, run: Map, watch: Progress) -> Theorem:
    """The result is the theorem of a certificate with cells. Their work is metered as it is done."""
    require(data["version"] > 2, "format", "'cells' need format 3")
    meter.charge(cost.of_automaton(model, data["model"], {"stages": []}, data.get("span")))
    goal = goal_of(Automaton(model), data)
    stated = data.get("margins", {})
    formulas = {claim.name for claim in goal.claims if claim.is_temporal}
    require(stated.keys() == formulas, "format", "'margins' must have just the formulas that are proved")
    violated = claims_with(model, data, "violated")
    by_tracks = [claim for claim in violated if "tracks" in data["verdicts"][claim.name].get("run", {})]
    others = data | {"verdicts": data["verdicts"] | {claim.name: {"verdict": "unknown"} for claim in by_tracks}}
    trajectories = [] if model.is_staged else violations_of(model, others, meter)
    graphs = read_runs(model, data, [one for one in violated if one not in by_tracks], meter) if model.is_staged else {}

    cells = [read_cell(record["cell"]) for record in data["cells"]]
    origin = Origin.of(model, region)
    if "round" in data:
        is_whole = all(halving.axis not in region.ball for cell in cells for halving in cell)
        require(is_whole, "cover", "a cell halves an axis of the ball, though that is to stay round")
        origin = origin._replace(ball=len(region.ball))
    first = Replay(goal, origin, data["programs"], stated, data["cells"], 0, meter.limit - meter.total)
    boxes = returns.read_boxes(goal, data) if goal.restart else []
    wholes = returns.laps(first, boxes, data) if goal.restart else [first]
    for whole in wholes:
        own = [read_cell(record["cell"]) for record in whole.records]
        require(are_leaves(own, 0), "cover", "a piece of the initial set is missing or repeated")
    replays = [part for whole in wholes for part in divided(whole, is_shared=run is not map)]
    reports: list[Report] = []
    for report in (with_progress(run, len(replays), watch) if watch else run)(replayed, replays):
        meter.charge(report.work)
        reports.append(report)
    starts = check_runs(graphs, run) if model.is_staged else check_violations(model, others, trajectories, run)
    jumps = {}
    for claim in by_tracks:
        starts[claim.name], jumps[claim.name] = check_tracks(goal.automaton, claim, data["verdicts"][claim.name], meter)

    segments = [segment for report in reports for segment in report.segments]
    firsts = np.cumsum([0, *(len(report.segments) for report in reports)]).tolist()
    margins: dict[str, Slack] = {}
    for report, before in zip(reports, firsts, strict=False):
        for name, least in report.margins.items():
            found = least._replace(segment=before + least.segment)
            margins[name] = min(margins.get(name, found), found)
    bounds = np.reshape([segment.bounds for segment in segments], (-1, len(model.states) + 1, 2))
    volumes = np.diff(bounds[:, : len(model.equations)])[..., 0].prod(1)
    endings = []
    for replay, report in zip(replays, reports, strict=True):
        endings += returns.returned(replay, report.endings, boxes) if goal.restart else report.endings
    unmetered = [replay._replace(max_work=np.inf) for replay in replays]
    return Theorem(
        model=model,
        region=region,
        legs=[],
        findings=Findings({}, margins, bounds, volumes),
        verdicts=data["verdicts"],
        starts=starts,
        work=meter.total,
        pieces=[],
        runs=ZonotopeRuns(goal, bounds, endings, graphs, cells, segments, unmetered, jumps),
        is_empty=not segments,
    )


def divided(whole: Replay, is_shared: bool) -> list[Replay]:
    """The result divides the cells evenly among some replays, which may run in different processes."""
    cells = len(whole.records)
    at_once = 2 if is_shared and cells >= CELLS_WORTH_SHARING else 1
    count = at_once * ceil(cells / (at_once * CELLS_AT_ONCE))
    ends = [cells * group // count for group in range(count + 1)]
    return [whole._replace(records=whole.records[low:high], first=whole.first + low) for low, high in pairwise(ends)]
