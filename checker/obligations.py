"""What a certificate sets out to show, read and priced before any rule is applied to a segment."""

from collections import defaultdict
from dataclasses import dataclass

from . import recast, work
from .certificate import MAX_COEFFICIENTS, Chunk, Leg, Record, Segment, chunks_of, read_cell, read_leg, read_shapes
from .errors import Place, located, require
from .inputs import under_signal
from .model import Dynamics, Model, Property
from .response import impulses, nominal, with_reach
from .routes import Route, links_of, routes_through
from .starts import Region, check_start


@dataclass(frozen=True)
class Obligation:
    """To be shown: each route holds every solution from its part of the region, and they all have these properties."""

    place: Place
    region: Region
    first_legs: list[Leg]
    legs: list[Leg]  # the first legs, and then the others
    routes: list[Route]
    links: list[recast.Link]
    chunks: list[Chunk]
    proved: list[Property]

    @property
    def last_legs(self) -> list[Leg]:
        return list(dict.fromkeys(route.legs[-1] for route in self.routes))

    @property
    def last_step(self) -> Chunk:
        """Of a trajectory."""
        return self.legs[-1].segments[-1:]

    @property
    def bounded_legs(self) -> list[Leg]:
        """Those that must state final bounds, and any others that do."""
        return list(dict.fromkeys([*self.last_legs, *(leg for leg in self.legs if "bounds" in leg.end)]))


def tube_obligation(model: Model, data: Record, region: Region, proved: list[Property]) -> Obligation:
    """For the `pieces` and `legs` of the data. If that has a `response`, they follow the nominal solutions."""
    pieces = {Place(f"piece {index}", piece=index): record for index, record in enumerate(data["pieces"])}
    later = {Place(f"leg {index}", leg=index): record for index, record in enumerate(data.get("legs", []))}
    records = pieces | later
    legs = []
    segments = 0
    for place, record in records.items():
        legs.append(leg_in(region, record, place if len(records) > 1 else place._replace(words=None), segments))
        segments += len(record["segments"])
    if "response" in data:
        legs = [with_reach(nominal(model, leg), len(model.states)) for leg in legs]
    return obligation(model, Place(), region, legs[: len(pieces)], legs, proved)


def response_obligation(model: Model, record: Record) -> Obligation:
    with located(Place("response")):
        region = impulses(model)
        leg = nominal(model, leg_in(region, record, Place(), 0))
        shapes = {(segment.form.shape.grades, segment.form.shape.degree) for segment in leg.segments}
        is_affine = shapes == {((1,) * len(model.inputs), 1)}
        require(is_affine and not leg.cell, "format", "it needs the whole cube, and the grade and degree 1")
        return obligation(model, Place("response"), region, [leg], [leg], [])


def trajectory_obligation(model: Model, claim: Property, verdict: Record) -> Obligation:
    place = Place.of_counterexample(claim.name)
    with located(place):
        region = check_start(model, verdict["start"])
        leg = leg_in(region, verdict["trajectory"], Place(), 0)
        require(leg.first.shape.generators == 0, "format", "a trajectory has no generators")
        legs = [under_signal(model, leg, verdict.get("signal", {}))]
        return obligation(model, place, region, legs, legs, [])


def leg_in(region: Region, record: Record, place: Place, first_number: int) -> Leg:
    with located(place):
        ball = region.restricted(read_cell(record["cell"])).ball
        return read_leg(record, place, read_shapes(record, region.dimension, ball), first_number)


def obligation(
    model: Model, place: Place, region: Region, first_legs: list[Leg], legs: list[Leg], proved: list[Property]
) -> Obligation:
    if region.formulas is not None:
        terms = max(leg.first.shape.with_every_axis().size for leg in first_legs)
        coefficients = len(region.formulas.nodes) * terms
        require(coefficients <= MAX_COEFFICIENTS, "format", f"the start needs over {MAX_COEFFICIENTS} coefficients")
    for segment in (segment for leg in legs for segment in leg.segments):
        require_keys_in_place(model, segment)
    routes = routes_through(legs)
    links = [recast.Link(before.last, leg.first) for before, leg in links_of(routes)]
    require(not any(side.is_boxed for link in links for side in link), "format", "a leg of boxes has no recast")
    by_form = defaultdict(list)  # large chunks are quicker to check
    for leg in legs:
        for segment in leg.segments:
            by_form[segment.form].append(segment)
    tapes = [claim.smooth.tape for claim in model.properties]
    chunks = [chunk for alike in by_form.values() for chunk in chunks_of(alike, model, tapes)]
    return Obligation(place, region, first_legs, legs, routes, links, chunks, proved)


def require_keys_in_place(model: Dynamics, segment: Segment) -> None:
    """No rule would read a witness for what the model or the leg does not have."""
    require(model.inputs or not segment.form.shape.generators, "format", "only a model with inputs has generators")
    witness = segment.record["witness"]
    idle = set() if segment.form.shape.generators else {"plain", "kicks", "shared", "mixing"}
    if "stiff" in witness:
        idle |= {"kicks", "shared"}
        unread = "weights" if segment.form.shape.generators else "lines"
        require(unread not in witness["stiff"], "format", f"{unread!r} has no place in this stiff step")
    if segment.reach is None:
        idle.add("reach")
    if not model.smooth.kinds:
        idle.add("kinks")
    require(idle.isdisjoint(witness), "format", f"{min(idle & witness.keys(), default='')!r} has no place in this leg")
    for key in ("property_kinks", "property_weights"):
        require(witness.get(key, {}).keys() <= segment.trees.keys(), "format", f"{key!r} names a property with no tree")
        for name, value in witness.get(key, {}).items():
            require(isinstance(value, list), "format", f"{key!r} needs a list for {name!r:.40}")


def charge(meter: work.Meter, model: Model, task: Obligation) -> None:
    n = len(model.states)
    for leg in task.first_legs:
        meter.charge(work.of_start(model, task.region, leg))
    for leg in task.bounded_legs:
        meter.charge(work.of_end(leg))
    for link in task.links:
        recast.require_limits(link, n, task.region.dimension)
        meter.charge(work.of_link(n, task.region.dimension, *link))
    for chunk in task.chunks:
        meter.charge(work.of_chunk(model, chunk) + work.of_properties(model, chunk, task.proved))
