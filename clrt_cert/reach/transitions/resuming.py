"""Going on from a stored graph: its stages are kept, and its open exits become the arrivals that wait.

A stage is kept as far as it is sure to stay valid. With another horizon, that is up to the step in which a run may
reach the earlier of the two ends. After a rejection, it is up to the rejected step. A stage whose pace is "due" is kept
whole or not at all, since that pace depends on its length.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from math import ceil, inf, log2
from typing import TypeVar

import numpy as np

from clrt_cert.certificate.decoding import decode_cell
from clrt_cert.certificate.records import Segment
from clrt_cert.model.model import Model
from clrt_cert.reach.findings import Falsification
from clrt_cert.reach.stored import StoredCertificate
from clrt_cert.runtime.budget import LONG_PATIENCE

from .arrivals import Arrival, Lineage, arrivals_from
from .clocks import Clocks
from .decoding import Record, decode_exit, decode_link, decode_meeting, decode_segments, decode_stage
from .degrees import first_degree
from .events import EventMonitor
from .exits import cut_after
from .explorer import NO_WIDTH, Explorer, first_lineage, start_exit
from .patches import InitialPatch, Patch
from .proofs import Proof
from .records import Exit, Graph, Stage, StoredViolation
from .stored_steps import CannotRestore, StoredStageStep

CLOCK_ROOM = 1e-9  # relative to the times, by how much a kept step stays clear of the end of the horizon

Result = TypeVar("Result")


def or_afresh(search: Callable[[StoredCertificate | None], Result], stored: StoredCertificate | None) -> Result:
    """Return the result of a search from that certificate, or from the initial set if it cannot be gone on from."""
    try:
        return search(stored)
    except CannotRestore:
        return search(None)


def stored_violations(stored: StoredCertificate | None, model: Model) -> Falsification:
    """Return the certificate's counterexamples that still count.

    With a later horizon, one to `eventually` needs the same window, and none may end at the old horizon, where a
    periodic jump may have become due.
    """
    if stored is None or stored.model.is_endless != model.is_endless:
        return Falsification()
    stored_windows = {claim.name: claim.during for claim in stored.model.properties}
    violated = {}
    for claim in model.properties:
        verdict = stored.data["verdicts"][claim.name]
        if "run" not in verdict or (claim.is_eventual and claim.during != stored_windows.get(claim.name)):
            continue
        if not stored.ends_before(model) or Fraction(verdict["time"]) < stored.model.horizon[1]:
            violated[claim.name] = StoredViolation(verdict, stored.data["version"])
    return Falsification(violated)


def restore(explorer: Explorer, stored: StoredCertificate, before: float = inf) -> None:
    """Give a new explorer the stored stages, as far as they are valid for it and end before that time.

    Nothing is kept if the guards have other rows, as they do where one horizon is endless and the other is not.
    """
    model = explorer.automaton.model
    data = stored.data
    if "stages" not in data or stored.model.is_endless != model.is_endless or "frozen" in data or model.frozen:
        return
    stored_end = Fraction(data["span"]) if "span" in data else stored.model.horizon[1]
    if stored_end != model.horizon[1] or "restart" in data:
        before = min(before, float(stored_end), float(model.horizon[1]))
    fresh = (explorer.graph, explorer.waiting)
    if explorer.budget.enforced(_GraphRestorer(explorer, stored, before).restore, LONG_PATIENCE):
        explorer.graph, explorer.waiting = fresh
    explorer.could_be_tighter = not explorer.waiting  # a complete tube is resumed for that, or for an open property


class _GraphRestorer:
    """This decodes the stages in order. Each is reached from earlier ones, which say what is known of its runs."""

    def __init__(self, explorer: Explorer, stored: StoredCertificate, before: float) -> None:
        self.explorer = explorer
        self.automaton = explorer.automaton
        self.stored = stored
        self.before = before - CLOCK_ROOM * (abs(before) + self.automaton.duration) if before < inf else inf
        self.records: list[Record] = stored.data["stages"]
        verdicts = stored.data["verdicts"]
        self.proved = frozenset(claim.name for claim in explorer.claims if verdicts[claim.name]["verdict"] == "proved")
        self.eventual = frozenset(claim.name for claim in explorer.claims if claim.is_eventual)
        self.stages: dict[int, Stage] = {}  # by their stored index
        self.entries: dict[int, list[tuple[Exit, Record]]] = defaultdict(list)  # the links into each, with their exits
        self.lineages: dict[Exit, Lineage] = {}
        self.kept_segments: list[list[Segment]] = []

    def restore(self) -> None:
        explorer = self.explorer
        whole = explorer.graph.starts[0].patch
        assert isinstance(whole, InitialPatch)
        self.kept_segments = [self._valid_segments(index) for index in range(len(self.records))]
        explorer.graph = Graph([], [])
        explorer.waiting = []
        starts = explorer.graph.starts
        for record in self.stored.data["starts"]:
            patch = replace(whole, degree=self.stored.data.get("degree", 1), cell=decode_cell(record.get("cell", [])))
            starts.append(one := start_exit(self.automaton, patch, starts))
            self.lineages[one] = replace(first_lineage(self.automaton), depth=len(patch.cell))
            self._follow_links(one, record, source=-1)
        for index in range(len(self.records)):
            if index in self.entries:
                self._restore_stage(index)
        explorer.waiting += [Arrival((one,), self.lineages[one]) for one in starts if one.is_open]
        for stage in self.stages.values():
            arrivals = arrivals_from(stage.exits, first_lineage(self.automaton))
            explorer.waiting += [replace(arrival, lineage=self.lineages[arrival.exits[0]]) for arrival in arrivals]

    def _valid_segments(self, index: int) -> list[Segment]:
        record = self.records[index]
        segments = decode_segments(record)
        late = (number for number, segment in enumerate(segments) if self._latest_time(record, segment) >= self.before)
        count = next(late, len(segments))
        if self.stored.rejected and self.stored.rejected.stage == index:
            count = min(count, self.stored.rejected.step)
        return [] if count < len(segments) and record.get("pace") == "due" else segments[:count]

    def _latest_time(self, record: Record, segment: Segment) -> float:
        return float(segment.t1 if record.get("pace", "none") == "none" else segment.bounds[self.automaton.n, 1])

    def _follow_links(self, one: Exit, record: Record, source: int) -> None:
        """Keep the links of an exit of the stage `source` if all their stages are kept. Otherwise it is open."""
        links = record.get("links", [])
        targets = [link["to"] for link in links]
        if record.get("returns") or not all(self.kept_segments[target] for target in targets):
            return
        earlier = [target for target in targets if target <= source]
        if earlier and not (self.stages.keys() >= set(earlier) and one.met >= self.eventual):
            return
        for link, target in zip(links, targets, strict=True):
            if target <= source:
                one.links.append(decode_link(link, self.stages[target]))
            else:
                self.entries[target].append((one, link))

    def _restore_stage(self, index: int) -> None:
        record = self.records[index]
        segments = self.kept_segments[index]
        entering = Arrival(tuple(one for one, _ in self.entries[index]), first_lineage(self.automaton))
        stage = self.stages[index] = self._decoded(record, segments, entering)
        stage.met = entering.met
        stage.proved_before = self.proved - self.eventual
        for one, link in self.entries[index]:
            one.links.append(decode_link(link, stage))

        is_cut = len(segments) < sum(len(leg["segments"]) for leg in record["legs"])
        exit_records = [entry for entry in record.get("exits", []) if entry["segment"] < len(segments)]
        exits = [decode_exit(entry, stage) for entry in exit_records]
        stage.exits += exits
        for one, entry in zip(exits, exit_records, strict=True):
            if one.refutation and "proof" not in entry:
                one.refutation = self._refutation_without_until(one, record)
        if is_cut:
            cut_after(stage, len(segments))
        else:
            meetings = [decode_meeting(entry, stage) for entry in record.get("meetings", [])]
            stage.meetings = [meeting for meeting in meetings if meeting.name not in stage.met]
        self.explorer.add_stage(stage)
        self._note_lineages(stage, *self.entries[index][0])
        for one, entry in zip(exits, exit_records, strict=True):
            self._follow_links(one, entry, source=index)

    def _decoded(self, record: Record, segments: list[Segment], entering: Arrival) -> Stage:
        """A certificate lists clocks only if some stage needs them, but later stages may need them from this one."""
        known = entering.clocks_in([self.automaton.guards(mode) for mode in record["modes"]])
        clocks: Clocks = tuple((state, form) for state, form in known if state in record.get("clocks", [state]))
        stage = decode_stage(record, segments, self.automaton, clocks)
        if "clocks" not in record and any(monitor.ties for monitor in stage.monitors):
            stage.scope = replace(stage.scope, clocks=())
            stage.monitors = [EventMonitor(self.automaton, stage.scope, mode) for mode in stage.scope.modes]
        return stage

    def _refutation_without_until(self, one: Exit, stage_record: Record) -> Proof | None:
        """An exit that was left open looks refuted in a certificate, since all its runs are later than `until`."""
        patch = one.patch
        assert isinstance(patch, Patch) and isinstance(patch.stage_step, StoredStageStep)
        until = float(Fraction(self.stored.data["until"])) if "until" in self.stored.data else inf
        if one.event.after is None or self._latest_time(stage_record, patch.stage_step.segment) < until:
            return one.refutation
        return one.refutation if patch.latest < until else patch.rows.refutation(one.event.fact)

    def _note_lineages(self, stage: Stage, entry: Exit, link: Record) -> None:
        """Estimate what the runs of each exit would have brought with them. They entered by that exit and link."""
        inherited = self.lineages[entry]
        first = stage.stage_steps[0].step.start
        degree = round(first.shape.reach)
        is_box = bool(link.get("fresh"))
        exits = [one for one in stage.exits if not one.refutation]
        parts = Counter(map(_undivided_place, exits))
        for one in exits:
            assert isinstance(one.patch, Patch)
            step = one.patch.stage_step.step
            half_widths = abs(step.end.centre[: self.automaton.n, 1:]).sum(1)
            self.lineages[one] = Lineage(
                scale=np.append(np.maximum(half_widths, NO_WIDTH), inherited.scale[-1]),
                degree=degree if degree > first_degree(first.axes) else 0,
                depth=(0 if is_box else inherited.depth) + ceil(log2(parts[_undivided_place(one)])),
                step=float(step.t1 - step.t0),
                is_coarse=inherited.is_coarse or is_box,
            )


def _undivided_place(one: Exit) -> object:
    """Return a key that all exits share which come from halving the same one."""
    patch = one.patch
    assert isinstance(patch, Patch)
    return patch.stage_step, patch.monitor, one.moment, one.event.name, patch.taus, patch.sides
