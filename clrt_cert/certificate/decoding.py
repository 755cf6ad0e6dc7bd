"""From the JSON of a valid certificate back to the typed values that it was made from.

This is the inverse of `encoding.py`, and lets an analysis resume from a certificate. It validates nothing, so the
checker must have accepted the certificate first.
"""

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
from clrt_cert.numerics.margins import ROUND_UP_TIGHT
from clrt_cert.numerics.monomials import Shape, basis_of
from clrt_cert.numerics.relaxations import for_maximum

from .records import Counterexample, End, Envelope, Line, Segment, SpeedWitness

Record = dict[str, Any]


def decode_cell(halvings: list[list[int]]) -> Cell:
    """Read a list of pairs [axis, side]."""
    return tuple(Halving(axis, int(side)) for axis, side in halvings)


def decode_counterexample(verdict: Record, version: int) -> Counterexample:
    """Read the verdict of a violated property, from a certificate of that format."""
    return Counterexample(
        start={name: Fraction(text) for name, text in verdict["start"].items()},
        time=Fraction(verdict["time"]),
        trajectory=decode_leg(verdict["trajectory"], (), is_recast=False),
        signal=decode_signal(verdict.get("signal", {})),
        needs_roots=version > 1,
    )


def decode_signal(by_input: dict[str, list[list[str]]]) -> Signal | None:
    """Read the pairs [time, value] of each input, and join them on the times at which any input changes."""
    if not by_input:
        return None
    inputs = [{Fraction(time): Fraction(value) for time, value in pairs} for pairs in by_input.values()]

    def value_at(time: Fraction, changes: dict[Fraction, Fraction]) -> Fraction:
        return changes[max(earlier for earlier in changes if earlier <= time)]

    all_defined = max(min(changes) for changes in inputs)
    times = sorted({time for changes in inputs for time in changes if time >= all_defined})
    values = [tuple(value_at(time, changes) for changes in inputs) for time in times]
    return Signal(tuple(by_input), tuple(times), tuple(values))


def decode_leg(leg: Record, ball_axes: tuple[int, ...], is_recast: bool) -> Line:
    """Read one leg. `is_recast` says that it follows another, and does not start from the initial set."""
    records = leg["segments"]
    end = leg["end"]
    degrees = [record["witness"]["degree"] for record in (*records, records[-1])]
    shapes = [Shape(tuple(leg["grades"]), degree, tuple(leg["linear"]), leg.get("generators", 0)) for degree in degrees]
    cell = decode_cell(leg["cell"])
    absorbed = _absorbed(leg["absorbed"], shapes[0]) if "absorbed" in leg else None
    shared = [(np.array(metric, float), np.linalg.inv(metric)) for metric in leg.get("metrics", [])]

    sets: list[ReachSet] = []
    for record, shape in zip((*records, end), shapes, strict=True):
        centre = _polynomials(record, basis_of(shape, ball_axes).size)
        ball = _ball(record, shared, is_box="boxes" in leg)
        sets.append(ReachSet(shape, ball_axes, centre, ball, cell, absorbed, is_recast=is_recast and not sets))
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
        hull = ROUND_UP_TIGHT * radius / abs(metric)
        return Ellipsoid(metric, radius, shape=radius / metric, hull=hull, inverse_error=0.0)
    metric = np.diag(metric) if metric.ndim == 1 else metric
    return Ellipsoid.of(metric, np.linalg.inv(metric), radius)


def _stiff(witness: Record, start: ReachSet) -> Stiff:
    record = witness["stiff"]
    orders = Orders(*witness["orders"])
    n, terms = start.centre.shape
    framing = None
    if "frame" in record:
        framing = Framing(
            frame=np.array(record["frame"], float),
            blocks=tuple(record["blocks"]),
            gradient=_multiples(record["gradient"], n, (orders.gradient + 1) * n).reshape(n, -1, n),
            weights=_optional_array(record, "weights"),
            lines=_optional_array(record, "lines"),
        )
    path = _multiples(record["path"], n, (orders.centre + 1) * terms).reshape(n, -1, terms)
    return Stiff(record["order"], path, framing)


def _segment(record: Record, start: ReachSet, end: ReachSet) -> Segment:
    witness = record["witness"]
    tube = record["tube"]
    speed = None
    if witness["kind"] == "speed":
        is_backward = witness["direction"] == "backward"
        speed = SpeedWitness(is_backward, witness["inner"], witness["tree"], witness.get("solver"))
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
        weights=_optional_array(witness, "weights"),
        speed=speed,
        trees=witness.get("properties", {}),
        relaxations=np.array(list(map(_relaxation, witness["kinks"]))) if witness.get("kinks") else None,
        property_relaxations={
            name: np.array(table, float) for name, table in witness.get("property_kinks", {}).items()
        },
        property_weights={name: np.array(row, float) for name, row in witness.get("property_weights", {}).items()},
        plain=tuple(witness.get("plain", ())),
        kicks=_kicks(witness["kicks"], start) if "kicks" in witness else None,
        shared=_optional_array(witness, "shared"),
        mixing=_mixing(witness["mixing"]) if start.shape.generators else None,
        stiff=_stiff(witness, start) if "stiff" in witness else None,
        reach=_optional_array(witness, "reach"),
    )


def _optional_array(record: Record, key: str) -> Array | None:
    return np.array(record[key], float) if key in record else None


def _relaxation(kink: int | list[float]) -> list[float]:
    """A kink is given by its relaxation, or by the index of the operand that it equals."""
    if isinstance(kink, list):
        return kink
    difference = 1 if kink == 0 else -1
    return for_maximum(difference, difference)


def _kicks(record: Record, start: ReachSet) -> Array:
    """Their terms are the monomials that the basis lists with a generator."""
    terms = int((start.basis.raised[-1] < start.basis.size).sum())
    return _polynomials(record, terms).reshape(len(start.centre), -1, terms)


def _mixing(entries: list[list[float]]) -> Mixing:
    new, old, shares = np.reshape(entries, (-1, 3)).T
    return Mixing(new.astype(int), old.astype(int), shares)


def _absorbed(record: Record, whole: Shape) -> Absorbed:
    count = len(record["frame"])
    of_xi = whole.first(len(whole.grades) - count)
    shape = Shape(of_xi.grades, record["degree"], of_xi.linear)
    rows, columns = np.tril_indices(count)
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
