"""Closing a graph: the traps grow until a lap from them ends within them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.reach.transitions.arrivals import Arrival
from clrt_cert.reach.transitions.boxes import cloud
from clrt_cert.reach.transitions.explorer import Halt
from clrt_cert.reach.transitions.families import Family
from clrt_cert.reach.transitions.records import Graph
from clrt_cert.runtime.stops import Stop

from .candidates import CandidateInvariant, trap_for
from .cuts import with_cuts
from .explorer import SettlingExplorer
from .iteration import entered
from .return_points import ReturnPoints

MOST_LAPS, MOST_TRAPS = 10, 24
FIRST_GAIN, BOLDER = 1.3, 1.4  # the factor by which a trap grows beyond what was missed, and how that rises
HARMLESS = 5  # times the error that a stage may add, what the corners of a trap may
HUGE = 30  # a trap's width, relative to the units
NO_NEARER = 0.75  # the part of what was missed three laps before, above which the search has stalled

Key = tuple[str, int, tuple[int, ...], object]  # the situation, and the event by which the runs come


@dataclass(frozen=True)
class Miss:
    """Why no graph was closed: a lap could not be finished, or it ended outside along that state."""

    halt: Halt | None = None
    state: int | None = None

    @property
    def cut_short(self) -> Stop | None:
        return self.halt.stop if self.halt and self.halt.stop.from_outside else None


def _by_key(gates: ReturnPoints, arrivals: list[Arrival]) -> dict[Key, list[Arrival]]:
    found: dict[Key, list[Arrival]] = {}
    for arrival in map(gates.returning, arrivals):
        found.setdefault((*arrival.discrete_state[:3], arrival.exits[0].event.name), []).append(arrival)
    return found


class Closer:
    """For the runs that a first explorer has held. After `closed`, their exits return."""

    def __init__(self, first: SettlingExplorer) -> None:
        self.first = first
        self.gates = first.gates
        self.units = first.units
        self.model = first.automaton.model
        self.entries = _by_key(self.gates, first.held)
        self.seen = {key: list(arrivals) for key, arrivals in self.entries.items()}
        self.traps: dict[Key, CandidateInvariant] = {}
        self.latest: dict[Key, list[Arrival]] = {}  # from the last lap

    def closed(self) -> Graph | Miss:
        misses: list[float] = []
        for number in range(MOST_LAPS):
            for key in self.seen.keys() - self.traps.keys():
                if (trap := self._trap(key)) is None:
                    return Miss()
                self.traps[key] = trap
            lap = self.first.for_a_lap()
            families = self._flown(lap)
            if lap.halt or len(self.seen) > MOST_TRAPS:
                return Miss(lap.halt)
            excess = {key: self.traps[key].excess(own) for key, own in self.latest.items() if key in self.traps}
            if not all(np.isfinite(own).all() for own in excess.values()):
                return Miss()
            is_within = self.seen.keys() == self.traps.keys() and not any(own.any() for own in excess.values())
            if is_within and self._linked(families):
                return Graph(self.first.graph.starts, self.first.graph.stages + lap.graph.stages)
            missed, state = self._worst(excess)
            misses.append(missed)
            self._grow(excess, number, is_within)
            if self._is_hopeless(misses):
                break
        return Miss(state=state)

    @property
    def unsettled(self) -> float:
        """How much wider, in the states' units, the runs are at their first return than after a lap."""
        found = [0.0]
        for key, later in self.latest.items():
            wider, narrower = (np.ptp(np.hstack(list(map(cloud, own)))[:-1], axis=1) for own in (self.seen[key], later))
            found.append(float(((wider - narrower) / self.units).max()))
        return max(found)

    def _trap(self, key: Key) -> CandidateInvariant | None:
        trap = trap_for(self.model, self.seen[key], self.units)
        harmless = HARMLESS * self.first.policy.allowed
        if key[0] in self.model.frozen:  # a lap would not bring a frozen state back from a cut
            return trap
        return trap and with_cuts(trap, self.seen[key], self.gates, self.units, harmless)

    def _flown(self, lap: SettlingExplorer) -> dict[Key, Family]:
        families = {}
        for key in sorted(self.traps, key=repr):
            found = entered(lap, self.traps[key].box, self.seen[key])
            if isinstance(found, Stop):
                lap.halt = Halt(found, self.gates.time.middle, key[0], 0)
                return {}
            families[key] = found
        lap.explore()
        self.latest = _by_key(self.gates, lap.held)
        for key, arrivals in self.latest.items():
            self.seen[key] = self.entries.get(key, []) + arrivals
        return families

    def _linked(self, families: dict[Key, Family]) -> bool:
        everyone = [
            (key, one) for own in (self.entries, self.latest) for key, arrivals in own.items() for one in arrivals
        ]
        if all(families[key].takes_in(arrival) for key, arrival in everyone):
            return True
        for one in (one for _, arrival in everyone for one in arrival.exits):
            one.links = []
        return False

    def _worst(self, excess: dict[Key, Array]) -> tuple[float, int | None]:
        """The most by which a side was missed, in the states' units; and the state that this mostly is."""
        found: list[tuple[float, int | None]] = [(0.0, None)]
        for key, own in excess.items():
            rows = self.traps[key].rows[:, :-1] * self.units
            relative = own / np.linalg.norm(rows, axis=1)
            found.append((float(relative.max()), int(abs(rows[relative.argmax()]).argmax())))
        return max(found, key=lambda entry: entry[0])

    def _grow(self, excess: dict[Key, Array], number: int, is_within: bool) -> None:
        """After the first lap a trap is shaped anew, as that shows which directions last.

        If the runs seem to be within it and yet could not be linked, all its sides move.
        """
        gain = FIRST_GAIN * BOLDER ** max(0, number - 1)
        for key, own in excess.items():
            trap = self.traps[key]
            if number == 0 and own.any():
                self.traps[key] = self._trap(key) or trap
            else:
                self.traps[key] = trap.grown(trap.floors if is_within else own, gain)

    def _is_hopeless(self, misses: list[float]) -> bool:
        is_huge = any((abs(trap.box.directions[:-1]).sum(1) > HUGE * self.units).any() for trap in self.traps.values())
        return is_huge or (len(misses) > 5 and misses[-1] > NO_NEARER * misses[-4])
