"""Closing a graph: the candidate invariants grow until an iteration from them ends within them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.reach.findings import Halt
from clrt_cert.reach.transitions.arrivals import Arrival, Location
from clrt_cert.reach.transitions.boxes import cloud
from clrt_cert.reach.transitions.events import Name
from clrt_cert.reach.transitions.families import Family
from clrt_cert.reach.transitions.records import Graph
from clrt_cert.reach.workers import Workers
from clrt_cert.runtime.stops import Stop

from .candidates import CandidateInvariant, candidate_around
from .cuts import with_cuts
from .explorer import SettlingExplorer
from .heuristics import FIXPOINT
from .iteration import first_stages
from .missing_return import FailedClosure


class ReturnKind(NamedTuple):
    """Runs that return to one location by one event share a candidate invariant."""

    location: Location
    event: Name

    @property
    def mode(self) -> str:
        """This is the mode that they return to."""
        return self.location[0]


class InvariantSearch:
    """This search is for the runs that a first explorer has held. Once the graph is `closed`, their exits return."""

    def __init__(self, first: SettlingExplorer, workers: Workers) -> None:
        self.first = first
        self.workers = workers
        self.return_points = first.return_points
        self.units = first.units
        self.model = first.automaton.model
        self.candidates: dict[ReturnKind, CandidateInvariant] = {}
        self.first_returns = self._by_kind(first.held)
        self.last_returns: dict[ReturnKind, list[Arrival]] = {}  # at the end of the last iteration
        self.to_hold = dict(self.first_returns)  # the runs that each candidate must hold

    def closed(self) -> Graph | FailedClosure:
        """Return the first graph with the stages of an iteration that ends within its own start, or why none does."""
        shortfalls: list[float] = []
        for number in range(FIXPOINT.max_iterations):
            for kind in [kind for kind in self.to_hold if kind not in self.candidates]:
                if (candidate := self._new_candidate(kind)) is None:
                    return FailedClosure()
                self.candidates[kind] = candidate
            explorer = self.first.for_an_iteration()
            families = self._iterate(explorer)
            if explorer.halt or len(self.to_hold) > FIXPOINT.max_candidates:
                return FailedClosure(explorer.halt)

            known = {kind: arrivals for kind, arrivals in self.last_returns.items() if kind in self.candidates}
            excess = {kind: self.candidates[kind].excess(arrivals) for kind, arrivals in known.items()}
            if not all(np.isfinite(sides).all() for sides in excess.values()):
                return FailedClosure()
            is_within = self.to_hold.keys() == self.candidates.keys() and not any(map(np.any, excess.values()))
            if is_within and self._link(families):
                return Graph(self.first.graph.starts, self.first.graph.stages + explorer.graph.stages)
            shortfall, state = self._worst(excess)
            shortfalls.append(shortfall)
            self._grow(excess, number, is_within)
            if self._is_hopeless(shortfalls):
                break
        return FailedClosure(state=state)

    @property
    def unsettled(self) -> float:
        """This is how much wider, in the states' units, the runs are at their first return than after an iteration."""
        shrinkage = [_widths(self.to_hold[kind]) - _widths(arrivals) for kind, arrivals in self.last_returns.items()]
        return max([0.0, *(float((own / self.units).max()) for own in shrinkage)])

    def _by_kind(self, arrivals: list[Arrival]) -> dict[ReturnKind, list[Arrival]]:
        found: dict[ReturnKind, list[Arrival]] = {}
        for arrival in map(self.return_points.returning, arrivals):
            found.setdefault(ReturnKind(arrival.location, arrival.exits[0].event.name), []).append(arrival)
        return found

    def _new_candidate(self, kind: ReturnKind) -> CandidateInvariant | None:
        candidate = candidate_around(self.model, self.to_hold[kind], self.units)
        if candidate is None or kind.mode in self.model.frozen:  # no iteration brings a frozen state back from a cut
            return candidate
        harmless = FIXPOINT.harmless_corners * self.first.policy.allowed
        return with_cuts(candidate, self.to_hold[kind], self.return_points, self.units, harmless)

    def _iterate(self, explorer: SettlingExplorer) -> dict[ReturnKind, Family]:
        """Follow the runs from all candidates until they are due to return. Return the first stages of each."""
        families = {}
        for kind in sorted(self.candidates, key=repr):
            found = first_stages(explorer, self.candidates[kind].box, self.to_hold[kind])
            if isinstance(found, Stop):
                explorer.halt = Halt(found, self.return_points.time.middle, kind.mode)
                return {}
            families[kind] = found
        explorer.explore(self.workers)
        self.last_returns = self._by_kind(explorer.held)
        for kind, arrivals in self.last_returns.items():
            self.to_hold[kind] = self.first_returns.get(kind, []) + arrivals
        return families

    def _link(self, families: dict[ReturnKind, Family]) -> bool:
        """Link all returning runs to the first stages of their candidates, or else none. Tell which it was."""
        groups = [*self.first_returns.items(), *self.last_returns.items()]
        returning = [(kind, arrival) for kind, arrivals in groups for arrival in arrivals]
        if all(families[kind].takes_in(arrival) for kind, arrival in returning):
            return True
        for _, arrival in returning:
            for one in arrival.exits:
                one.links = []
        return False

    def _worst(self, excess: dict[ReturnKind, Array]) -> tuple[float, int | None]:
        """Return the most by which a side was missed, in the states' units, and the state that it mostly bounds."""
        worst = 0.0
        state = None
        for kind, sides in excess.items():
            rows = self.candidates[kind].rows[:, :-1] * self.units
            relative = sides / np.linalg.norm(rows, axis=1)
            if relative.max() > worst:
                worst = float(relative.max())
                state = int(abs(rows[relative.argmax()]).argmax())
        return worst, state

    def _grow(self, excess: dict[ReturnKind, Array], iteration: int, is_within: bool) -> None:
        """After the first iteration a candidate is shaped anew, as that shows which directions last.

        If the runs seem to be within it and yet could not be linked, all its sides move.
        """
        gain = FIXPOINT.first_gain * FIXPOINT.gain_growth ** max(0, iteration - 1)
        for kind, sides in excess.items():
            candidate = self.candidates[kind]
            if iteration == 0 and sides.any():
                self.candidates[kind] = self._new_candidate(kind) or candidate
            else:
                self.candidates[kind] = candidate.grown(candidate.least_room if is_within else sides, gain)

    def _is_hopeless(self, shortfalls: list[float]) -> bool:
        half_widths = (abs(candidate.box.directions[:-1]).sum(1) for candidate in self.candidates.values())
        if any((own > FIXPOINT.hopeless_width * self.units).any() for own in half_widths):
            return True
        return len(shortfalls) > FIXPOINT.iterations_before_stall and shortfalls[-1] > FIXPOINT.stalled * shortfalls[-4]


def _widths(arrivals: list[Arrival]) -> Array:
    """Return the sampled width of each state over those runs."""
    return np.ptp(np.hstack([cloud(arrival) for arrival in arrivals])[:-1], axis=1)
