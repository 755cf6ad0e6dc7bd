"""The pieces of a valid certificate of a plain ODE, made ready to go on."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from clrt_cert.certificate.decoding import decode_cell, decode_counterexample, decode_leg
from clrt_cert.certificate.properties import Claim, Undecided
from clrt_cert.certificate.records import Line, Segment
from clrt_cert.errors import InputError
from clrt_cert.reach.control.error_budget import steps_within
from clrt_cert.reach.control.forecast import ErrorForecast
from clrt_cert.reach.control.heuristics import GOALS
from clrt_cert.reach.control.problem import Guidance
from clrt_cert.reach.control.response import Response
from clrt_cert.reach.control.shapes import options_of
from clrt_cert.reach.control.tuning import first_options
from clrt_cert.runtime.budget import Budget

from .cover import UNFINISHED, Cover, holds
from .findings import Falsification
from .heuristics import REACH
from .jobs import Piece
from .problem import Problem


def stored_counterexamples(data: dict[str, Any]) -> Falsification:
    """Return the counterexamples of that certificate."""
    verdicts = {name: verdict for name, verdict in data["verdicts"].items() if "trajectory" in verdict}
    return Falsification({name: decode_counterexample(verdict, data["version"]) for name, verdict in verdicts.items()})


def stored_cover(problem: Problem, data: dict[str, Any], claims: list[str]) -> Cover:
    """Return the certificate's pieces as they stand.

    Each that is short of the horizon is paused. Each of those properties counts as failed where it lacks a witness.
    """
    response = Response.of(decode_leg(data["response"], (), is_recast=False)) if "response" in data else None
    pieces: list[Piece] = []  # one for each leg, which ends with that leg
    continued: set[Piece] = set()
    for key in ("pieces", "legs"):
        is_recast = key == "legs"
        for record in data.get(key, []):
            cell = decode_cell(record["cell"])
            leg = decode_leg(record, problem.region.restricted(cell).ball, is_recast)
            overlapping = (piece for piece in pieces if holds(piece.cell, cell) or holds(cell, piece.cell))
            before = [piece for piece in overlapping if is_recast and piece.reached == leg.segments[0].t0]
            continued.update(before)
            pieces.append(_piece_ending_with(problem, leg, before, claims, response))
    last_pieces = sorted((piece for piece in pieces if piece not in continued), key=lambda piece: piece.cell)
    outside = tuple(map(decode_cell, data.get("outside", [])))
    cells = [*outside, *(piece.cell for piece in last_pieces)]
    if sum(Fraction(1, 2 ** len(cell)) for cell in cells) != 1:
        raise InputError("this certificate cannot be resumed: one of its legs goes on for only some of its solutions")
    return Cover(tuple(last_pieces), outside)


def _explicit_options(problem: Problem, last: Segment, claims: list[str]) -> Guidance:
    settings = problem.settings
    region = problem.region.restricted(last.end.cell)
    options = first_options(problem, region, problem.model.horizon, settings, bool(claims))
    if not settings.degree:
        options = options_of(last.end, last.sketch, options)
    return Guidance(replace(options, first_step=float(last.t1 - last.t0)), GOALS.of_tolerance * settings.tolerance)


def _piece_ending_with(
    problem: Problem, leg: Line, before: list[Piece], claims: list[str], response: Response | None
) -> Piece:
    """Return the piece that ends with that leg, which continues or merges the pieces `before`."""
    last = leg.segments[-1]
    is_stiff = response is not None or any(segment.stiff for segment in leg.segments)
    failures = {name: failure for name in claims if (failure := _missing_witness(problem.claims[name], leg))}
    for piece in before:
        failures |= piece.undecided
    own = Piece(
        cell=last.end.cell,
        segments=leg.segments,
        reached=last.t1,
        stop=UNFINISHED if last.t1 < problem.model.horizon[1] else None,
        guidance=Guidance(is_stiff=True, response=response) if is_stiff else _explicit_options(problem, last, claims),
        end=leg.end,
        undecided=failures,
    )
    if len(before) == 1 and holds(before[0].cell, own.cell):
        (parent,) = before
        return replace(own, segments=parent.segments + leg.segments, sources=parent.sources, merged=parent.merged)
    return replace(own, sources=tuple(before), merged=leg.segments[0].start if before else None)


def _missing_witness(claim: Claim, leg: Line) -> Undecided | None:
    first, last = claim.window
    for segment in leg.segments:
        if segment.t0 <= last and first <= segment.t1 and claim.name not in segment.trees:
            middle = np.zeros(segment.start.axes)
            return Undecided(float(segment.t0), middle, margin=0.0, central=0.0, by_step=False, since=segment.t0)
    return None


def rewound(problem: Problem, cover: Cover, claims: list[str], is_extended: bool, budget: Budget) -> Cover:
    """Return the cover without the segments that lack a witness, or whose error is too large to go on from."""
    seen: set[Segment] = set()
    while waiting := [piece for piece in cover.pieces if piece.segments and piece.segments[-1] not in seen]:
        piece = waiting[0]
        seen.add(piece.segments[-1])
        if segment := _first_unproved(piece, claims) or _first_too_loose(problem, piece, is_extended, budget):
            cover, _ = cover.cut(segment)
    return cover


def _first_unproved(piece: Piece, claims: list[str]) -> Segment | None:
    segments = [segment for part in piece.lineage() for segment in part.segments]
    for since, name in sorted((failure.since, name) for name, failure in piece.undecided.items() if name in claims):
        if found := next((segment for segment in segments if segment.t0 == since and name not in segment.trees), None):
            return found
    return None


def _first_too_loose(problem: Problem, piece: Piece, is_extended: bool, budget: Budget) -> Segment | None:
    last = piece.segments[-1]
    if piece.stop is None or last.end.basis.size == 1 or piece.guidance.is_stiff:
        return None
    time = float(last.t1)
    goal = GOALS.of_tolerance * problem.settings.tolerance
    forecast = ErrorForecast(problem, piece.cell, budget)
    allowed = (
        REACH.max_inherited_error * min(goal, forecast.largest_error(time)) if is_extended else REACH.ruinous_error
    )
    if forecast.error_of(last.end, time) <= allowed:
        return None
    return piece.segments[min(steps_within(forecast, piece.segments, goal, 1.0), len(piece.segments) - 1)]
