"""The stages that were built for an arrival before it was divided, kept in case there is no time for its parts."""

from dataclasses import dataclass, replace

from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .arrivals import Arrival
from .families import Family
from .records import Exit, Graph
from .stage_tasks import with_exits


@dataclass(frozen=True, eq=False)
class Division:
    """An arrival was divided, although this family of stages had been built for the whole of it."""

    arrival: Arrival
    family: Family

    def includes(self, one: Exit) -> bool:
        """Tell whether that exit is one of the arrival's, or a part of one."""
        return any(map(one.lies_in, self.arrival.exits))


class Divisions:
    """This record holds the divisions whose stages reach further than the graph does."""

    def __init__(self) -> None:
        self._divisions: list[Division] = []

    def remember(self, arrival: Arrival, undivided: Family | None) -> None:
        """Note that the earliest arrival has been divided, and the longest stages that were built for it, if any."""
        self._divisions = [division for division in self._divisions if division.family.reached > arrival.earliest]
        if undivided is not None and undivided.members:
            self._divisions.append(Division(arrival, undivided))

    def include(self, arrival: Arrival) -> bool:
        """Tell whether there are stages to fall back on for that arrival."""
        return any(division.includes(arrival.exits[0]) for division in self._divisions)

    def undo_one(self, graph: Graph, stop: Stop, budget: Budget) -> Division | None:
        """If the graph ends at a part that was not followed, put the whole exits back in the place of their parts.

        Return that division, with the exits of its stages found. The stages of the parts are then unreached.
        """
        first_open = min(graph.open_exits, key=lambda one: one.patch.earliest, default=None)
        if first_open is None:
            return None
        candidates = [division for division in self._divisions if division.includes(first_open)]
        for division in sorted(candidates, key=lambda division: -division.family.reached):
            self._divisions.remove(division)
            family = with_exits(replace(division.family, stop=stop), budget)
            if isinstance(family, Family) and _ends_after(family, first_open.patch.earliest):
                self._divisions = [other for other in self._divisions if not division.includes(other.arrival.exits[0])]
                for whole in division.arrival.exits:
                    _rejoin(whole)
                return Division(division.arrival, family)
        return None


def _ends_after(family: Family, time: float) -> bool:
    return all(one.patch.earliest > time for member in family.members for one in member.stage.exits if one.is_open)


def _rejoin(whole: Exit) -> None:
    first_part, *other_parts = (one for one in whole.owner if one.lies_in(whole))
    first_part.replace_by([whole])
    whole.links = []
    for part in other_parts:
        part.replace_by([])
