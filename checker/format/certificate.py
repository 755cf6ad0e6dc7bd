"""This reads a certificate that fits the schema into typed records. That confirms shapes and limits, not claims.

A *segment* is one step in time, and a *leg* is a chain of them for one *cell* of the initial set. A *witness* holds the
hints with which a segment's claims can be confirmed without any search.

Segments are read in chunks of bounded size, and a chunk becomes arrays only while it is being checked.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import rules
from ..arithmetic.basis import Shape
from ..arithmetic.interval import Array
from ..arithmetic.tape import Tape
from ..arithmetic.trees import Tree
from ..errors import Place, Rejected, require
from ..problem.expression import decimal
from ..problem.model import Dynamics, Span

MAX_CODES = 20_000  # in a tree
MAX_DEGREES = 8  # in a leg
MAX_ABSORBED = 200
MAX_COEFFICIENTS = 12_000_000  # for one segment
COEFFICIENTS_AT_ONCE = 3_000_000

Record = dict[str, Any]
Sides = tuple[int | None, ...]  # for each kink, the operand of `max` that it is taken for; None for a relaxation


class Halving(NamedTuple):
    """A halving keeps one half of a cell along one axis of ξ."""

    axis: int
    side: int  # 0 keeps the lower half, 1 the upper


Cell = tuple[Halving, ...]


class Orders(NamedTuple):
    """These are the Taylor orders K, M and L: of the centre's path, the Jacobian and the gradient."""

    center: int
    jacobian: int
    gradient: int


class Speed(NamedTuple):
    """This is the witness of the rule 'tube' by Theorem 3 of the CLRT paper, or by Corollary 1 if it is `backward`."""

    backward: bool
    inner: float
    tree: Tree


class Stiffness(NamedTuple):
    """This describes a stiff step, whose path is in its witness. For any other, the `order` is 0."""

    order: int = 0  # to which the defect is expanded
    blocks: tuple[int, ...] = ()  # their sizes, if it has a frame
    is_boxed: bool = False  # whether the sets of its leg are boxes


class StepForm(NamedTuple):
    """A form is what segments must have in common to be checked together."""

    shape: Shape
    sketch: Shape
    orders: Orders
    sides: Sides
    stiff: Stiffness
    has_box_witness: bool  # for the rule 'tube'


@dataclass(frozen=True)
class Segment:
    """A segment is one step. Its numbers stay in `record` until they are needed, and `after` has the set at its end."""

    leg: Place
    index: int  # within its leg
    number: int  # among the segments of all legs
    times: Span
    form: StepForm
    speed: Speed | None  # None for a sweep
    trees: dict[str, Tree]  # by property
    record: Record
    after: Record
    held: tuple[Fraction, ...] | None = None  # the values that the inputs keep during it, if they are known
    reach: Array | None = None  # if it follows nominal solutions, how far the inputs take any other from those

    def rejection(self, rule: str, message: str) -> Rejected:
        """The result is the rejection of this segment by that rule."""
        return self.blamed_for(Rejected(rule, message))

    def blamed_for(self, error: Rejected) -> Rejected:
        """This places a rejection in this segment, and returns it."""
        error.segment = self.index
        words = f"segment {self.index}, t = {self.record['t0']} to {self.record['t1']}"
        return error.within(Place(words)).within(self.leg)


Chunk = list[Segment]  # with one form


@dataclass(frozen=True)
class Terminal:
    """A terminal is the first or the last set of a leg."""

    leg: Place
    cell: Cell
    time: Fraction
    shape: Shape
    record: Record
    absorbed: Record | None  # the leg's witness for the axes that it has beyond those of ξ
    is_boxed: bool = False


@dataclass(frozen=True, eq=False)
class Leg:
    """A leg is a chain of segments. If it states final bounds, `end_trees` has a low and a high tree for each state."""

    place: Place
    cell: Cell
    segments: list[Segment]
    first: Terminal
    last: Terminal
    end: Record
    end_trees: list[list[Tree]]


def numbers(values: list[Any], name: str, *shape: int) -> Array:
    """The result has each of the values as finite numbers of that shape."""
    cells = np.array(values, dtype=object)
    wanted = f"'{name}' must be {' × '.join(map(str, shape)) or 1} finite number(s)"
    require(cells.shape == (len(values), *shape), "format", wanted)
    require(set(map(type, cells.flat)) <= {int, float}, "format", wanted)
    try:
        floats = cells.astype(float)
    except OverflowError:
        raise Rejected("format", wanted) from None
    require(np.isfinite(floats).all(), "format", wanted)
    return floats


def column(records: list[Record], key: str, *shape: int) -> Array:
    """The result has that key of every record, as finite numbers of that shape."""
    return numbers([record.get(key) for record in records], key, *shape)


def read_tree(value: Any) -> Tree:
    """The result is a subdivision tree, if the value is a list of codes within the limit."""
    require(isinstance(value, list) and len(value) <= MAX_CODES, "format", f"a tree lists at most {MAX_CODES} codes")
    require(all(type(code) is int and code >= 0 for code in value), "format", "a tree's codes are whole numbers")
    return value


def read_cell(halvings: list[list[int]]) -> Cell:
    """The result is the cell that those pairs of an axis and a side leave."""
    return tuple(Halving(axis, int(side)) for axis, side in halvings)


def read_form(witness: Record, shapes: dict[int, Shape], is_boxed: bool) -> StepForm:
    """The result is the form of a segment, from its witness and the leg's shapes by degree."""
    orders = Orders(*witness["orders"])
    is_stiff = is_boxed or "stiff" in witness
    stiff = rules.stiff.records.read_stiffness(witness, orders, is_boxed) if is_stiff else Stiffness()
    in_order = orders.jacobian <= orders.gradient <= orders.center
    require(in_order or stiff.order, "format", "'orders' must be K, M, L with M ≤ L ≤ K")
    require(witness.get("sketch", 0) <= witness["degree"], "format", "'sketch' is above the degree")
    sides = rules.kinks.relaxations.read_sides(witness["kinks"]) if "kinks" in witness else ()
    shape = shapes[witness["degree"]]
    return StepForm(shape, shapes[witness.get("sketch", 0)], orders, sides, stiff, witness["kind"] == "box")


def read_speed(witness: Record) -> Speed | None:
    """The result is a segment's speed witness, if it has one."""
    if witness["kind"] != "speed":
        return None
    inner = float(column([witness], "inner")[0])
    return Speed(witness["direction"] == "backward", inner, read_tree(witness["tree"]))


def read_shapes(data: Record, axes: int, ball: tuple[int, ...]) -> dict[int, Shape]:
    """The result has a leg's shapes by degree. ξ has that many axes, and lies in the unit ball on those listed.

    Any further axes are all absorbed, or all generators.
    """
    further = range(axes, len(data["grades"]))
    generators = data.get("generators", 0)
    is_absorbed = "absorbed" in data and 0 < len(further) <= MAX_ABSORBED and generators == 0
    fits = is_absorbed or ("absorbed" not in data and len(data["grades"]) == axes + generators)
    require(fits, "format", "'grades' needs an entry for each axis of the initial set, and for each further one")
    require(set(further) <= set(data["linear"]), "format", "an absorbed axis or a generator is not 'linear'")
    witnesses = [record["witness"] for record in data["segments"]]
    degrees = {witness["degree"] for witness in witnesses}
    require(len(degrees) <= MAX_DEGREES, "format", "a leg has too many degrees")
    if is_absorbed:
        require(data["absorbed"]["degree"] <= min(degrees), "format", "the spread's degree is above the centre's")
    if generators:
        rules.inputs.generators.require_one_grade(data["grades"][axes:], min(degrees))
    highest = Shape(tuple(data["grades"]), max(degrees), tuple(data["linear"]), ball, generators)
    highest.require_limits()
    sketches = {witness.get("sketch", 0) for witness in witnesses}
    return {degree: replace(highest, degree=degree) for degree in degrees | sketches}


def only_the_set(record: Record) -> Record:
    """The result has only the keys of the set, since a recast sends its sets to another process."""
    return {key: record[key] for key in ("center", "terms", "units", "A", "delta") if key in record}


def read_leg(data: Record, place: Place, shapes: dict[int, Shape], first_number: int) -> Leg:
    """The result is a leg, whose segments are numbered from `first_number` on."""
    records = [*data["segments"], only_the_set(data["end"])]
    if "metrics" in data or "boxes" in data or any(type(record["A"]) is int for record in records):
        records = rules.stiff.records.read_metrics(data, records)
    is_boxed = "boxes" in data
    segments = []
    for index, (record, after) in enumerate(pairwise(records)):
        witness = record["witness"]
        times = Span(decimal(record["t0"]), decimal(record["t1"]))
        trees = {claim: read_tree(tree) for claim, tree in witness.get("properties", {}).items()}
        form = read_form(witness, shapes, is_boxed)
        speed = read_speed(witness)
        segments.append(Segment(place, index, first_number + index, times, form, speed, trees, record, after))

    cell = read_cell(data["cell"])
    absorbed = data.get("absorbed")
    start = only_the_set(segments[0].record)
    first = Terminal(place, cell, segments[0].times.low, segments[0].form.shape, start, absorbed, is_boxed)
    last = Terminal(place, cell, segments[-1].times.high, segments[-1].form.shape, records[-1], absorbed, is_boxed)
    end_trees = [[read_tree(tree) for tree in pair] for pair in data["end"].get("witness", [])]
    return Leg(place, cell, segments, first, last, data["end"], end_trees)


def chunks_of(segments: list[Segment], model: Dynamics, expanded: list[Tape], kept: int = 0) -> Iterator[Chunk]:
    """A *chunk* is a run of segments with one form that fits in memory with any one of the `expanded` tapes.

    That many further series may be `kept` meanwhile.
    """
    n = len(model.states)
    polynomials = max(len(tape.nodes) + len(tape.outputs) for tape in [model.field, *expanded]) + 2 * n + kept
    for form, group in groupby(segments, lambda segment: segment.form):
        require(sum(form.stiff.blocks) in (0, n), "format", "'blocks' must add up to the number of states")
        series = (max(form.orders.center, form.stiff.order) + 1) * polynomials * form.shape.size
        of_step = rules.stiff.records.coefficients_of_stiff_step if form.stiff.order else coefficients_of_explicit_step
        coefficients = series + of_step(model, form)
        tables = 4 * max(0, len(form.shape.grades) - n) * (form.orders.center + 1) * form.shape.size  # of monomials
        fits = coefficients + tables <= MAX_COEFFICIENTS
        require(fits, "format", f"one segment needs over {MAX_COEFFICIENTS} coefficients")
        alike = list(group)
        length = 1 + COEFFICIENTS_AT_ONCE // coefficients
        for start in range(0, len(alike), length):
            yield alike[start : start + length]


def coefficients_of_explicit_step(model: Dynamics, form: StepForm) -> int:
    """The result is how many coefficients one segment holds in memory, beside the series of the field."""
    n = len(model.states)
    forcing = rules.inputs.cost.coefficients_of_forcing(model, form.shape) if model.is_forced else 0
    return (form.orders.center + 1) * (len(model.jacobian.nodes) + 8 * n * n) * form.sketch.size + forcing
