"""This reads and prices what a certificate sets out to show, before any rule is applied to a segment."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import rules
from ...arithmetic.interval import Array
from ...cost import work
from ...errors import Place, located, require
from ...format.certificate import Chunk, Leg, Record, chunks_of, read_cell, read_leg, read_shapes
from ...format.files import FORMAT_2_KEYS
from ...format.steps import Slack
from ...problem.model import Model, Property
from ...problem.starts import Region, check_start
from .routes import Piece, routes_of

Map = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]  # perhaps in other processes
Progress = Callable[[float], None] | None  # is told what part of the work is done


@dataclass(frozen=True)
class Obligation:
    """An obligation asks that each route hold every solution from its part of the region, with these properties."""

    place: Place
    region: Region
    first_legs: list[Leg]
    legs: list[Leg]  # the first legs, and then the others
    routes: list[Piece]
    links: "list[rules.recast.routes.Recast]"
    chunks: list[Chunk]
    proved: list[Property]

    @property
    def last_legs(self) -> list[Leg]:
        """These legs end the routes."""
        return list(dict.fromkeys(route.legs[-1] for route in self.routes))

    @property
    def last_step(self) -> Chunk:
        """This is the last segment of a trajectory, as a chunk."""
        return self.legs[-1].segments[-1:]

    @property
    def bounded_legs(self) -> list[Leg]:
        """These legs must state final bounds, or do so."""
        return list(dict.fromkeys([*self.last_legs, *(leg for leg in self.legs if "bounds" in leg.end)]))


def tube_obligation(model: Model, data: Record, region: Region, proved: list[Property]) -> Obligation:
    """The result is for the data's `pieces` and `legs`. If that has a `response`, they follow the nominal solutions."""
    pieces = {Place(f"piece {index}", piece=index): record for index, record in enumerate(data["pieces"])}
    later = {Place(f"leg {index}", leg=index): record for index, record in enumerate(data.get("legs", []))}
    records = pieces | later
    legs = []
    segments = 0
    for place, record in records.items():
        legs.append(leg_in(region, record, place if len(records) > 1 else place._replace(words=None), segments))
        segments += len(record["segments"])
    if "response" in data:
        legs = [rules.inputs.response.with_reach(model, leg) for leg in legs]
    return obligation(model, Place(), region, legs[: len(pieces)], legs, proved)


def trajectory_obligation(model: Model, claim: Property, verdict: Record) -> Obligation:
    """The result asks that a counterexample's trajectory hold the solution from its start."""
    place = Place.of_counterexample(claim.name)
    with located(place):
        region = check_start(model, verdict["start"])
        leg = leg_in(region, verdict["trajectory"], Place(), 0)
        require(leg.first.shape.generators == 0, "format", "a trajectory has no generators")
        if model.inputs or verdict.get("signal"):
            leg = rules.inputs.signals.under_signal(model, leg, verdict.get("signal", {}))
        return obligation(model, place, region, [leg], [leg], [])


def leg_in(region: Region, record: Record, place: Place, first_number: int) -> Leg:
    """The result is the leg that a record describes, for its cell of the region."""
    with located(place):
        ball = region.restricted(read_cell(record["cell"])).ball
        return read_leg(record, place, read_shapes(record, region.dimension, ball), first_number)


def obligation(
    model: Model, place: Place, region: Region, first_legs: list[Leg], legs: list[Leg], proved: list[Property]
) -> Obligation:
    """The result has those legs with their routes, their recasts and their chunks."""
    if region.formulas is not None:
        rules.formulas.starts.require_limits(region.formulas, first_legs)
    by_form = defaultdict(list)  # large chunks are quicker to check
    for segment in (segment for leg in legs for segment in leg.segments):
        if segment.form.shape.generators or segment.record["witness"].keys() & FORMAT_2_KEYS:
            from .further_keys import require_keys_in_place

            require_keys_in_place(model, segment)
        by_form[segment.form].append(segment)
    routes = routes_of(first_legs, legs)
    links = rules.recast.routes.links_of(routes) if any(len(route.legs) > 1 for route in routes) else []
    tapes = [claim.smooth.tape for claim in model.properties]
    chunks = [chunk for alike in by_form.values() for chunk in chunks_of(alike, model, tapes)]
    return Obligation(place, region, first_legs, legs, routes, links, chunks, proved)


def charge(meter: work.Meter, model: Model, task: Obligation) -> None:
    """This adds the time for all rules on an obligation to the meter."""
    for leg in task.first_legs:
        meter.charge(work.of_start(model, task.region, leg))
    for leg in task.bounded_legs:
        meter.charge(work.of_end(leg))
    for link in task.links:
        rules.recast.cost.charge(meter, len(model.states), task.region.dimension, link)
    for chunk in task.chunks:
        meter.charge(work.of_chunk(model, chunk) + work.of_properties(model, chunk, task.proved))


def claims_with(model: Model, data: Record, verdict: str) -> list[Property]:
    """The result has the properties to which the certificate gives that verdict."""
    return [claim for claim in model.properties if data["verdicts"][claim.name]["verdict"] == verdict]


@dataclass(frozen=True)
class Findings:
    """Findings are what checking some segments has measured."""

    slack: dict[str, Slack]  # by rule
    margins: dict[str, Slack]  # by proved property
    bounds: Array  # [segment, state, low or high]
    volumes: Array  # [segment]


def combined(parts: list[Findings], chunks: list[Chunk]) -> Findings:
    """The result has the findings of all those chunks, in the order of the segments' numbers."""
    by_number = np.argsort([segment.number for chunk in chunks for segment in chunk])
    slack = {rule: min(part.slack[rule] for part in parts) for rule in parts[0].slack}
    margins = {name: min(part.margins[name] for part in parts) for name in parts[0].margins}
    bounds = np.concatenate([part.bounds for part in parts])
    volumes = np.concatenate([part.volumes for part in parts])
    return Findings(slack, margins, bounds[by_number], volumes[by_number])
