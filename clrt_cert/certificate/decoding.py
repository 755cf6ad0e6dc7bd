"""From the JSON of a valid certificate back to the typed values that it was made from."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from clrt_cert.flow.sets import Absorbed, ReachSet
from clrt_cert.flow.step import Framing, Stiff
from clrt_cert.flow.stepper import Signal
from clrt_cert.flow.taylor.derivatives import Orders
from clrt_cert.flow.taylor.order_reduction import Mixing
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell, Halving
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.monomials import Shape, basis_of
from clrt_cert.numerics.relaxations import for_maximum

from .records import Counterexample, End, Envelope, Line, Segment, SpeedWitness

Record = dict[str, Any]


def decode_cell(halvings: list[list[int]]) -> Cell:
    return tuple(Halving(axis, int(side)) for axis, side in halvings)


def decode_counterexample(verdict: Record, version: int) -> Counterexample:
    start = {name: Fraction(text) for name, text in verdict["start"].items()}
    trajectory = decode_leg(verdict["trajectory"], (), is_recast=False)
    return Counterexample(
        start, Fraction(verdict["time"]), trajectory, decode_signal(verdict.get("signal", {})), version > 1
    )


def decode_signal(by_input: dict[str, list[list[str]]]) -> Signal | None:
    if not by_input:
        return None
    changes = [{Fraction(time): Fraction(value) for time, value in pairs} for pairs in by_input.values()]
    begin = max(map(min, changes))
    times = sorted({time for one in changes for time in one if time >= begin})
    values = [tuple(one[max(earlier for earlier in one if earlier <= time)] for one in changes) for time in times]
    return Signal(tuple(by_input), tuple(times), tuple(values))


def decode_leg(leg: Record, ball_axes: tuple[int, ...], is_recast: bool) -> Line:
    records, end = leg["segments"], leg["end"]
    degrees = [record["witness"]["degree"] for record in (*records, records[-1])]
    shapes = [Shape(tuple(leg["grades"]), degree, tuple(leg["linear"]), leg.get("generators", 0)) for degree in degrees]
    cell, absorbed = decode_cell(leg["cell"]), _absorbed(leg["absorbed"], shapes[0]) if "absorbed" in leg else None
    sets: list[ReachSet] = []
    shared = [(np.array(metric, float), np.linalg.inv(metric)) for metric in leg.get("metrics", [])]
    for record, shape in zip((*records, end), shapes, strict=True):
        centre, ball = _polynomials(record, basis_of(shape, ball_axes).size), _ball(record, shared, "boxes" in leg)
        sets.append(ReachSet(shape, ball_axes, centre, ball, cell, absorbed, is_recast and not sets))
    segments = tuple(_segment(record, *ends) for record, ends in zip(records, pairwise(sets), strict=True))
    if "bounds" not in end:
        return Line(segments, None)
    return Line(segments, End(np.array(end["bounds"], float), tuple((low, high) for low, high in end["witness"])))


def _ball(record: Record, shared: list[tuple[Array, Array]], is_box: bool) -> Ellipsoid:
    """`shared` are the leg's metrics, with their inverses."""
    radius = float(record["delta"])
    if isinstance(record["A"], int):
        return replace(Ellipsoid.of(*shared[record["A"]], radius), is_shared=True)
    metric = np.array(record["A"], float)
    if is_box:
        return Ellipsoid(metric, radius, radius / metric, (1 + 1e-12) * radius / abs(metric), 0.0)
    metric = np.diag(metric) if metric.ndim == 1 else metric
    return Ellipsoid.of(metric, np.linalg.inv(metric), radius)


def _stiff(witness: Record, start: ReachSet) -> Stiff:
    record, (n, terms), (degree, _, of_gradient) = witness["stiff"], start.centre.shape, witness["orders"]
    framing = None
    if "frame" in record:
        gradient = _multiples(record["gradient"], n, (of_gradient + 1) * n).reshape(n, -1, n)
        weights, lines = (np.array(record[key], float) if key in record else None for key in ("weights", "lines"))
        framing = Framing(np.array(record["frame"], float), tuple(record["blocks"]), gradient, weights, lines)
    return Stiff(record["order"], _multiples(record["path"], n, (degree + 1) * terms).reshape(n, -1, terms), framing)


def _segment(record: Record, start: ReachSet, end: ReachSet) -> Segment:
    witness, tube, speed = record["witness"], record["tube"], None
    if witness["kind"] == "speed":
        speed = SpeedWitness(
            witness["direction"] == "backward", witness["inner"], witness["tree"], witness.get("solver")
        )
    return Segment(
        t0=Fraction(record["t0"]),
        t1=Fraction(record["t1"]),
        start=start,
        end=end,
        stretch=record["Lambda"],
        envelope=Envelope(np.array(tube["center"], float), np.array(tube["A"], float), record["Delta"]),
        bounds=np.array(record["bounds"], float),
        orders=Orders(*witness["orders"]),
        sketch=witness.get("sketch", 0),
        enclosure=np.array(witness["enclosure"], float),
        shift=witness.get("shift", 0.0),
        weights=np.array(witness["weights"], float) if "weights" in witness else None,
        speed=speed,
        trees=witness.get("properties", {}),
        relaxations=np.array(list(map(_stand_in, witness["kinks"]))) if witness.get("kinks") else None,
        property_relaxations={
            name: np.array(table, float) for name, table in witness.get("property_kinks", {}).items()
        },
        property_weights={name: np.array(row, float) for name, row in witness.get("property_weights", {}).items()},
        plain=tuple(witness.get("plain", ())),
        kicks=_kicks(witness["kicks"], start) if "kicks" in witness else None,
        shared=np.array(witness["shared"], float) if "shared" in witness else None,
        mixing=_mixing(witness["mixing"]) if start.shape.generators else None,
        stiff=_stiff(witness, start) if "stiff" in witness else None,
        reach=np.array(witness["reach"], float) if "reach" in witness else None,
    )


def _stand_in(kink: int | list[float]) -> list[float]:
    return kink if isinstance(kink, list) else for_maximum(1 - 2 * kink, 1 - 2 * kink)


def _kicks(record: Record, start: ReachSet) -> Array:
    terms = int((start.basis.raised[-1] < start.basis.size).sum())
    return _polynomials(record, terms).reshape(len(start.centre), -1, terms)


def _mixing(entries: list[list[float]]) -> Mixing:
    new, old, shares = np.reshape(entries, (-1, 3)).T
    return Mixing(new.astype(int), old.astype(int), shares)


def _absorbed(record: Record, whole: Shape) -> Absorbed:
    count = len(record["frame"])
    of_xi = whole.first(len(whole.grades) - count)
    shape, (rows, columns) = Shape(of_xi.grades, record["degree"], of_xi.linear), np.tril_indices(count)
    spread = np.zeros((count, count, basis_of(shape, ()).size))
    spread[rows, columns] = spread[columns, rows] = _polynomials(record, spread.shape[2])
    return Absorbed(shape, spread, np.array(record["frame"], float), np.array(record["weights"], float))


def _polynomials(record: Record, size: int) -> Array:
    return np.column_stack([np.array(record["center"], float), _multiples(record, len(record["center"]), size - 1)])


def _multiples(record: Record, rows: int, columns: int) -> Array:
    table = np.zeros((rows, columns))
    for row, terms, unit in zip(table, record.get("terms", []), record.get("units", []), strict=False):
        row[: len(terms)] = np.array(terms, float) * float(unit)
    return table
