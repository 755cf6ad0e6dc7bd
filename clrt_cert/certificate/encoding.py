"""The one place where a certificate becomes bytes, and how many of them the checker will read."""

import json
from collections import defaultdict
from itertools import groupby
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

MAX_BYTES, MAX_BRACKETS = 256 << 20, 6_000_000  # the checker's limits
TUBES, COUNTEREXAMPLES = 0.8, 0.1  # their shares of the checker's limit; the rest is for the model and the end sets

SHARED = b'"A":null'  # it stands for the index of a metric until the leg is known

_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)
_MEASURED: WeakKeyDictionary[Segment, bytes] = WeakKeyDictionary()  # so that a segment is not encoded twice


def encode_certificate(certificate: Certificate) -> bytes:
    segments = (segment for line in certificate.lines for segment in line.segments)
    is_new = any(segment.sketch or segment.start.is_recast or segment.property_relaxations for segment in segments)
    for found in certificate.verdicts.values():
        is_new |= isinstance(found, Counterexample) and (found.needs_roots or _is_stiff(found.trajectory))
    is_new |= any(map(_is_stiff, certificate.lines))
    version = 2 if is_new else certificate.version
    members = as_members(format="clrt-cert", version=version, method=certificate.method)
    members |= as_members(model=certificate.model, states=certificate.states)
    if certificate.frame is not None:
        members |= as_members(frame=certificate.frame.tolist())
    if certificate.outside:
        members |= as_members(outside=certificate.outside)
    if certificate.response:
        members["response"] = encode_leg(certificate.response)
    members["verdicts"] = as_object({name: encode_verdict(v) for name, v in certificate.verdicts.items()})
    return as_object(members | _leg_members(certificate.lines)) + b"\n"


def _is_stiff(line: Line) -> bool:
    return any(segment.stiff for segment in line.segments)


def encode_lines(lines: list[Line]) -> bytes:
    """An object with their `pieces` and `legs`."""
    return as_object(_leg_members(lines))


def legs_of(lines: list[Line]) -> list[Line]:
    """Each leg once, in the order of the file: those from the initial set, and then the others."""
    legs: dict[Segment, Line] = {}
    for line in lines:
        for leg in line.legs:
            legs.setdefault(leg[0], Line(leg, None))
        legs[leg[0]] = Line(leg, line.end or legs[leg[0]].end)
    return sorted(legs.values(), key=lambda leg: leg.segments[0].start.is_recast)


def _leg_members(lines: list[Line]) -> dict[str, bytes]:
    members = defaultdict(list)
    for leg in legs_of(lines):
        members["legs" if leg.segments[0].start.is_recast else "pieces"].append(encode_leg(leg))
    return {key: as_array(legs) for key, legs in members.items()}


def encode_verdict(verdict: bool | Counterexample) -> bytes:
    if isinstance(verdict, bool):
        return _json({"verdict": "proved" if verdict else "unknown"})
    start = {name: write_decimal(value) for name, value in verdict.start.items()}
    members = as_members(verdict="violated", start=start, time=write_decimal(verdict.time))
    if verdict.signal:
        members |= as_members(signal=encode_signal(verdict.signal))
    return as_object(members | {"trajectory": encode_leg(verdict.trajectory)})


def encode_signal(signal: Signal) -> dict[str, list[list[str]]]:
    return {name: _changes(signal, index) for index, name in enumerate(signal.names)}


def _changes(signal: Signal, index: int) -> list[list[str]]:
    """Of one input."""
    runs = groupby(zip(signal.times, signal.values, strict=True), lambda piece: piece[1][index])
    return [[write_decimal(next(pieces)[0]), write_decimal(value)] for value, pieces in runs]


def encode_leg(leg: Line) -> bytes:
    last = leg.segments[-1].end
    members = as_members(cell=last.cell, grades=last.shape.grades, linear=last.shape.linear)
    if last.shape.generators:
        members |= as_members(generators=last.shape.generators)
    if last.absorbed:
        members |= as_members(absorbed=_absorbed(last.absorbed))
    bounds = {"bounds": leg.end.bounds.tolist(), "witness": leg.end.trees} if leg.end else {}
    records = [*map(_segment, leg.segments), _json(_set(last) | bounds)]
    metrics: dict[int, Array] = {}  # by their identity
    for position, ball in enumerate([*(segment.start.error for segment in leg.segments), last.error]):
        if ball.is_shared:
            metrics.setdefault(id(ball.metric), ball.metric)
            records[position] = records[position].replace(SHARED, b'"A":%d' % list(metrics).index(id(ball.metric)), 1)
    if metrics:
        members |= as_members(metrics=[(metric + 0.0).tolist() for metric in metrics.values()])
    if last.error.is_box:
        members |= as_members(boxes=True)
    return as_object(members | {"segments": as_array(records[:-1]), "end": records[-1]})


def share(segment: Segment) -> float:
    """The part of the checker's limit that it takes up. The first after a recast also pays for that."""
    content = _segment(segment)
    times = 1 if not segment.start.is_recast else 3 if not segment.start.absorbed else 4 + len(segment.bounds)
    ball = segment.end.error
    of_metric = 24 * ball.metric.size if ball.is_shared and ball.metric is not segment.start.error.metric else 0
    return times * max(
        (len(content) + of_metric) / MAX_BYTES, (content.count(b"[") + content.count(b"{")) / MAX_BRACKETS
    )


def _segment(segment: Segment) -> bytes:
    if segment not in _MEASURED:
        envelope = segment.envelope
        record = {
            "t0": write_decimal(segment.t0),
            "t1": write_decimal(segment.t1),
            **_set(segment.start),
            "Lambda": segment.stretch,
            "tube": {"center": envelope.centre.tolist(), "A": (envelope.metric + 0.0).tolist()},
            "Delta": float(envelope.radius),
            "bounds": segment.bounds.tolist(),
            "witness": _witness(segment),
        }
        _MEASURED[segment] = _json(record)
    return _MEASURED[segment]


def _witness(segment: Segment) -> dict[str, Any]:
    speed = segment.speed
    kind = "speed" if speed else "box" if segment.envelope.metric.ndim == 1 else "sweep"
    witness: dict[str, Any] = {"kind": kind, "degree": segment.start.shape.degree}
    witness |= {"orders": segment.orders, "enclosure": segment.enclosure.tolist()}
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
        ends = {"weights": framing.weights, "lines": framing.lines}
        witness |= {key: numbers.tolist() for key, numbers in ends.items() if numbers is not None}
    return witness


def _absorbed(absorbed: Absorbed) -> dict[str, Any]:
    witness = {"frame": absorbed.frame.tolist(), "weights": absorbed.weights.tolist(), "degree": absorbed.shape.degree}
    return witness | encode_polynomials(absorbed.spread[np.tril_indices(len(absorbed.spread))])


def _set(states: ReachSet) -> dict[str, Any]:
    metric = None if states.error.is_shared else (states.error.metric + 0.0).tolist()
    return encode_polynomials(states.centre) | {"A": metric, "delta": float(states.error.radius)}


def encode_polynomials(coefficients: Array) -> dict[str, Any]:
    record: dict[str, Any] = {"center": coefficients[:, 0].tolist()}
    return record | _multiples(coefficients[:, 1:]) if coefficients.shape[1] > 1 and len(coefficients) else record


def _multiples(terms: Array) -> dict[str, Any]:
    """Each row is written as whole multiples of its lowest binary digit, without the zeros at its end."""
    fraction, exponent = np.frexp(terms)
    digits = np.ldexp(fraction, 53).astype(np.int64)
    units = np.ldexp(digits & -digits, exponent - 53).min(1, where=digits != 0, initial=1.0)
    multiples = terms / units[:, None]
    rows = multiples.astype(np.int64) if abs(multiples).max() < 2**53 else multiples
    lengths = np.where(terms != 0, np.arange(1, terms.shape[1] + 1), 0).max(1)
    return {
        "units": units.tolist(),
        "terms": [row[:end].tolist() for row, end in zip(rows, lengths.tolist(), strict=True)],
    }


def _json(value: object) -> bytes:
    return _ENCODER.encode(value).encode()


def as_members(**values: object) -> dict[str, bytes]:
    return {key: _json(value) for key, value in values.items()}


def as_object(members: dict[str, bytes]) -> bytes:
    return b"{%b}" % b",".join(b"%b:%b" % (_json(key), value) for key, value in members.items())


def as_array(items: list[bytes]) -> bytes:
    return b"[%b]" % b",".join(items)
