"""This applies every rule to a certificate of the method 'zonotope', and to its counterexamples."""

from math import ceil

import numpy as np

from ...cost.work import Meter
from ...errors import require
from ...format.certificate import Record, read_cell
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
from .replay import Replay, Report, replayed
from .runs import ZonotopeRuns

CELLS_AT_ONCE = 96
CELLS_WORTH_SHARING = 8  # among processes


def verify_cells(model: Model, region: Region, data: Record, meter: Meter, run: Map, watch: Progress) -> Theorem:
    """The result is the theorem of a certificate with cells. Their work is metered as it is done."""
    require(data["version"] > 2 and not model.is_endless, "format", "'cells' need format 3, and a horizon with an end")
    meter.charge(cost.of_automaton(model, data["model"], {"stages": []}, None))
    goal = goal_of(Automaton(model), data)
    cells = [read_cell(record["cell"]) for record in data["cells"]]
    require(are_leaves(cells, 0), "cover", "a piece of the initial set is missing or repeated")
    trajectories = [] if model.is_staged else violations_of(model, data, meter)
    graphs = read_runs(model, data, meter) if model.is_staged else {}

    groups = groups_of(data["cells"], is_shared=run is not map)
    work_left = meter.limit - meter.total
    proved = claims_with(model, data, "proved")
    stated = data.get("margins", {})
    formulas = {claim.name for claim in proved if claim.is_temporal}
    require(stated.keys() == formulas, "format", "'margins' must have just the formulas that are proved")
    every = Replay(model, region, data["programs"], proved, stated, goal.until, [], first=0, max_work=work_left)
    replays = [every._replace(records=data["cells"][group], first=group.start) for group in groups]
    reports: list[Report] = []
    for report in (with_progress(run, len(replays), watch) if watch else run)(replayed, replays):
        meter.charge(report.work)
        reports.append(report)
    starts = check_runs(graphs, run) if model.is_staged else check_violations(model, data, trajectories, run)

    segments = [segment for report in reports for segment in report.segments]
    firsts = np.cumsum([0, *(len(report.segments) for report in reports)]).tolist()
    margins = {
        claim.name: min(
            report.margins[claim.name]._replace(segment=first + report.margins[claim.name].segment)
            for report, first in zip(reports, firsts, strict=False)
        )
        for claim in proved
    }
    bounds = np.reshape([segment.bounds for segment in segments], (-1, len(model.states) + 1, 2))
    volumes = np.diff(bounds[:, : len(model.equations)])[..., 0].prod(1)
    endings = [ending for report in reports for ending in report.endings]
    return Theorem(
        model=model,
        region=region,
        legs=[],
        findings=Findings({}, margins, bounds, volumes),
        verdicts=data["verdicts"],
        starts=starts,
        work=meter.total,
        pieces=[],
        runs=ZonotopeRuns(
            goal, bounds, endings, graphs, cells, segments, [replay._replace(max_work=np.inf) for replay in replays]
        ),
        is_empty=not segments,
    )


def groups_of(records: list[Record], is_shared: bool) -> list[slice]:
    """The result divides the cells evenly among some replays, which may run in different processes."""
    at_once = 2 if is_shared and len(records) >= CELLS_WORTH_SHARING else 1
    count = at_once * ceil(len(records) / (at_once * CELLS_AT_ONCE))
    return [slice(len(records) * group // count, len(records) * (group + 1) // count) for group in range(count)]
