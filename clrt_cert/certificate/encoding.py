"""The one place where a certificate becomes bytes, and how many of them the checker will read.

docs/certificate.md specifies the JSON. Each segment is encoded once, when its size is first measured, and its bytes are
kept. So the larger objects are joined from bytes: `as_members` encodes values, and `as_object` and `as_array` join
them.
"""

import json
from collections import defaultdict
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from clrt_cert.expressions.decimals import write_decimal
from clrt_cert.flow.sets import Absorbed, ReachSet
from clrt_cert.flow.step import Stiff
from clrt_cert.flow.stepper import Signal
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.relaxations import sides_of

from .records import Certificate, Counterexample, Line, Segment

MAX_BYTES = 256 << 20  # the checker reads no larger file
MAX_BRACKETS = 6_000_000  # nor one with more arrays and objects
TUBES = 0.8  # the share of those limits that the flowpipes may fill
COUNTEREXAMPLES = 0.1  # and the counterexamples. The rest is for the model and the final sets

BYTES_PER_FLOAT = 24  # at most, with its comma
SEGMENTS_PER_RECAST = 3  # a new leg takes about the room of so many segments, with the end of the old one
SEGMENTS_PER_ABSORPTION = 4  # or so many, and one more for each state, if it has a spread
MANTISSA_BITS = 53
SHARED_METRIC = b'"A":null'  # this stands for the index of a metric, which is known only with the whole leg

_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)
_MEASURED: WeakKeyDictionary[Segment, bytes] = WeakKeyDictionary()  # so that a segment is not encoded twice


def encode_certificate(certificate: Certificate) -> bytes:
    """Return the file of a certificate, in the lowest format that will do."""
    version = max(certificate.version, 2 if _needs_format_2(certificate) else 1)
    members = as_members(format="clrt-cert", version=version, method=certificate.method)
    members |= as_members(model=certificate.model, states=certificate.states)
    if certificate.frame is not None:
        members |= as_members(frame=certificate.frame.tolist())
    if certificate.outside:
        members |= as_members(outside=certificate.outside)
    if certificate.response:
        members["response"] = encode_leg(certificate.response)
    members["verdicts"] = as_object({name: encode_verdict(verdict) for name, verdict in certificate.verdicts.items()})
    return as_object(members | _leg_members(certificate.lines)) + b"\n"


def _needs_format_2(certificate: Certificate) -> bool:
    """Tell whether any witness is of a kind that format 1 lacks."""
    for line in certificate.lines:
        for segment in line.segments:
            if segment.sketch or segment.start.is_recast or segment.property_relaxations or segment.stiff:
                return True
    counterexamples = [verdict for verdict in certificate.verdicts.values() if isinstance(verdict, Counterexample)]
    return any(
        counterexample.needs_roots or any(segment.stiff for segment in counterexample.trajectory.segments)
        for counterexample in counterexamples
    )


def encode_lines(lines: list[Line]) -> bytes:
    """Return an object that has only the keys `pieces` and `legs` of a certificate with those lines."""
    return as_object(_leg_members(lines))


def legs_of(lines: list[Line]) -> list[Line]:
    """Return each leg once, in the order of the file: those that start from the initial set, and then the others."""
    legs: dict[Segment, Line] = {}  # by their first segments
    for line in lines:
        if not line.segments:
            continue
        *earlier, last = line.legs
        for segments in earlier:
            legs.setdefault(segments[0], Line(segments, None))
        known = legs.get(last[0])
        legs[last[0]] = Line(last, line.end or (known.end if known else None))
    return sorted(legs.values(), key=lambda leg: leg.segments[0].start.is_recast)


def _leg_members(lines: list[Line]) -> dict[str, bytes]:
    members = defaultdict(list)
    for leg in legs_of(lines):
        members["legs" if leg.segments[0].start.is_recast else "pieces"].append(encode_leg(leg))
    return {key: as_array(legs) for key, legs in members.items()}


def encode_verdict(verdict: bool | Counterexample) -> bytes:
    """Return the verdict of one property. True means that it is proved, and False that it is unknown."""
    if isinstance(verdict, bool):
        return _json({"verdict": "proved" if verdict else "unknown"})
    start = {name: write_decimal(value) for name, value in verdict.start.items()}
    members = as_members(verdict="violated", start=start, time=write_decimal(verdict.time))
    if verdict.signal:
        members |= as_members(signal=encode_signal(verdict.signal))
    return as_object(members | {"trajectory": encode_leg(verdict.trajectory)})


def encode_signal(signal: Signal) -> dict[str, list[list[str]]]:
    """Return for each input the pairs [time, value] at which it changes, as decimals."""
    return {name: _changes(signal, index) for index, name in enumerate(signal.names)}


def _changes(signal: Signal, index: int) -> list[list[str]]:
    changes = []
    previous = None
    for time, values in zip(signal.times, signal.values, strict=True):
        if values[index] != previous:
            previous = values[index]
            changes.append([write_decimal(time), write_decimal(previous)])
    return changes


def encode_leg(leg: Line) -> bytes:
    """Return the object of one leg. Its segments must have no recast between them."""
    last = leg.segments[-1].end
    members = as_members(cell=last.cell, grades=last.shape.grades, linear=last.shape.linear)
    if last.shape.generators:
        members |= as_members(generators=last.shape.generators)
    if last.absorbed:
        members |= as_members(absorbed=_absorbed(last.absorbed))
    bounds = {"bounds": leg.end.bounds.tolist(), "witness": leg.end.trees} if leg.end else {}
    records = [*map(_segment, leg.segments), _json(_set(last) | bounds)]
    metrics: dict[int, Array] = {}  # the shared ones, by their identity
    for position, ball in enumerate([*(segment.start.error for segment in leg.segments), last.error]):
        if ball.is_shared:
            metrics.setdefault(id(ball.metric), ball.metric)
            index = list(metrics).index(id(ball.metric))
            records[position] = records[position].replace(SHARED_METRIC, b'"A":%d' % index, 1)
    if metrics:
        members |= as_members(metrics=[_matrix(metric) for metric in metrics.values()])
    if last.error.is_box:
        members |= as_members(boxes=True)
    return as_object(members | {"segments": as_array(records[:-1]), "end": records[-1]})


def share(segment: Segment) -> float:
    """Return the part of the checker's limits that a segment takes up. The first of a leg also pays for the leg."""
    content = _segment(segment)
    size = len(content)
    ball = segment.end.error
    if ball.is_shared and ball.metric is not segment.start.error.metric:
        size += BYTES_PER_FLOAT * ball.metric.size
    brackets = content.count(b"[") + content.count(b"{")
    own = max(size / MAX_BYTES, brackets / MAX_BRACKETS)
    if not segment.start.is_recast:
        return own
    return (SEGMENTS_PER_ABSORPTION + len(segment.bounds) if segment.start.absorbed else SEGMENTS_PER_RECAST) * own


def _segment(segment: Segment) -> bytes:
    if segment not in _MEASURED:
        envelope = segment.envelope
        record = {
            "t0": write_decimal(segment.t0),
            "t1": write_decimal(segment.t1),
            **_set(segment.start),
            "Lambda": segment.stretch,
            "tube": {"center": envelope.centre.tolist(), "A": _matrix(envelope.metric)},
            "Delta": float(envelope.radius),
            "bounds": segment.bounds.tolist(),
            "witness": _witness(segment),
        }
        _MEASURED[segment] = _json(record)
    return _MEASURED[segment]


def _witness(segment: Segment) -> dict[str, Any]:
    speed = segment.speed
    kind_without_speed = "box" if segment.envelope.metric.ndim == 1 else "sweep"
    witness: dict[str, Any] = {
        "kind": "speed" if speed else kind_without_speed,
        "degree": segment.start.shape.degree,
        "orders": segment.orders,
        "enclosure": segment.enclosure.tolist(),
    }
    if segment.sketch:
        witness["sketch"] = segment.sketch
    if segment.shift:
        witness["shift"] = segment.shift
    if segment.weights is not None:
        witness["weights"] = segment.weights.tolist()
    if speed:
        witness |= {"direction": "backward" if speed.backward else "forward", "inner": speed.inner, "tree": speed.tree}
    if speed and speed.solver:
        witness["solver"] = speed.solver
    if segment.trees:
        witness["properties"] = segment.trees
    if segment.relaxations is not None:
        witness["kinks"] = [
            row if side is None else side
            for row, side in zip(segment.relaxations.tolist(), sides_of(segment.relaxations), strict=True)
        ]
    if segment.property_relaxations:
        witness["property_kinks"] = {name: table.tolist() for name, table in segment.property_relaxations.items()}
    if segment.property_weights:
        witness["property_weights"] = {name: weights.tolist() for name, weights in segment.property_weights.items()}
    if segment.plain:
        witness["plain"] = segment.plain
    if segment.kicks is not None:
        witness["kicks"] = encode_polynomials(segment.kicks.reshape(-1, segment.kicks.shape[-1]))
    if segment.shared is not None:
        witness["shared"] = segment.shared.tolist()
    if mixing := segment.mixing:
        witness["mixing"] = list(zip(mixing.new.tolist(), mixing.old.tolist(), mixing.shares.tolist(), strict=True))
    if segment.stiff:
        witness["stiff"] = _stiff(segment.stiff)
    if segment.reach is not None:
        witness["reach"] = segment.reach.tolist()
    return witness


def _stiff(stiff: Stiff) -> dict[str, Any]:
    witness = {"order": stiff.order, "path": _multiples(stiff.path.reshape(len(stiff.path), -1))}
    if framing := stiff.framing:
        gradient = _multiples(framing.gradient.reshape(len(stiff.path), -1))
        witness |= {"frame": framing.frame.tolist(), "blocks": framing.blocks, "gradient": gradient}
        if framing.weights is not None:
            witness["weights"] = framing.weights.tolist()
        if framing.lines is not None:
            witness["lines"] = framing.lines.tolist()
    return witness


def _absorbed(absorbed: Absorbed) -> dict[str, Any]:
    witness = {"frame": absorbed.frame.tolist(), "weights": absorbed.weights.tolist(), "degree": absorbed.shape.degree}
    return witness | encode_polynomials(absorbed.spread[np.tril_indices(len(absorbed.spread))])


def _set(states: ReachSet) -> dict[str, Any]:
    metric = None if states.error.is_shared else _matrix(states.error.metric)
    return encode_polynomials(states.centre) | {"A": metric, "delta": float(states.error.radius)}


def encode_polynomials(coefficients: Array) -> dict[str, Any]:
    """Return the keys `center`, `units` and `terms` for polynomials [row, term]. Constants need only the first."""
    record: dict[str, Any] = {"center": coefficients[:, 0].tolist()}
    return record | _multiples(coefficients[:, 1:]) if coefficients.shape[1] > 1 and len(coefficients) else record


def _multiples(terms: Array) -> dict[str, Any]:
    """Write each row as whole multiples of its lowest binary digit, and leave out the zeros at its end."""
    fraction, exponent = np.frexp(terms)
    mantissas = np.ldexp(fraction, MANTISSA_BITS).astype(np.int64)
    lowest_digits = np.ldexp(mantissas & -mantissas, exponent - MANTISSA_BITS)
    units = lowest_digits.min(1, where=mantissas != 0, initial=1.0)
    multiples = terms / units[:, None]
    rows = multiples.astype(np.int64) if abs(multiples).max() < 2**MANTISSA_BITS else multiples
    lengths = np.where(terms != 0, np.arange(1, terms.shape[1] + 1), 0).max(1)
    return {
        "units": units.tolist(),
        "terms": [row[:end].tolist() for row, end in zip(rows, lengths.tolist(), strict=True)],
    }


def _matrix(matrix: Array) -> list[Any]:
    return (matrix + 0.0).tolist()  # adding 0 turns −0 into 0


def _json(value: object) -> bytes:
    return _ENCODER.encode(value).encode()


def as_members(**values: object) -> dict[str, bytes]:
    """Encode each value, as a member for `as_object`."""
    return {key: _json(value) for key, value in values.items()}


def as_object(members: dict[str, bytes]) -> bytes:
    """Join encoded values to a JSON object."""
    return b"{%b}" % b",".join(b"%b:%b" % (_json(key), value) for key, value in members.items())


def as_array(items: list[bytes]) -> bytes:
    """Join encoded values to a JSON array."""
    return b"[%b]" % b",".join(items)
